"""`install_routes`: our agents and controller, on a Mininet that the user has built."""

import sys
import textwrap
import time
from collections.abc import Iterable
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, NamedTuple, Unpack

from roundtable.adoption.proposal import Proposal
from roundtable.api.base_lab import require_verified
from roundtable.api.connection import Connection
from roundtable.api.lab import Lab
from roundtable.api.options import Options, agent_mode, lab_settings
from roundtable.api.result import Result
from roundtable.common.errors import LabError, VerificationError
from roundtable.launching import doctor
from roundtable.messages.large_requests import Adopt
from roundtable.plan import memory
from roundtable.topology.changes import Change, SetLink

_MOST_PRINTED_LINES = 20
_LONGEST_PRINTED_LINE = 300
_RELEARNING_SECONDS = 5
"""How long switches and agents may take to find their neighbours once a spanning tree has moved."""
_RELEARNING_PAUSE = 0.2


class _Arguments(NamedTuple):
    """What `install_routes` was called with."""

    routers: list[str] | None
    name: str | None
    quiet: bool | None
    options: Options

    def after(self, earlier: "_Arguments") -> "_Arguments":
        """Returns these arguments, with an earlier call's for those that were left out."""
        return _Arguments(
            earlier.routers if self.routers is None else self.routers,
            self.name or earlier.name,
            earlier.quiet if self.quiet is None else self.quiet,
            earlier.options | self.options,
        )


class _AdoptedLab(Lab):
    """A lab on a user's Mininet. Its processes are replaced each time the network is surveyed."""

    _proposal: Proposal

    def __init__(self, net: Any, arguments: _Arguments) -> None:
        self._net, self.arguments = net, arguments
        self._start(arguments, old=None)

    @property
    def has_ended(self) -> bool:
        return self._connection.has_ended

    @property
    def decisions(self) -> list[str]:
        return list(self._proposal.decisions)

    def verify(self, *, wait: str | float | None = None, family: int | None = None) -> Result:
        result = super().verify(wait=wait, family=family)
        if not result.verified and self._proposal.trees.nodes:
            result = self._verify_once_trees_settle()
        unseen = *self._proposal.additions(), *self._proposal.lost_gateways(result.routes.plan)
        return replace(result, problems=[*result.problems, *unseen])

    def make_change(self, change: Change) -> Result:
        if isinstance(change, SetLink) and change.up and not self.has_ended:
            self._proposal.raise_switch_ports(change)
        try:
            return super().make_change(change)
        except VerificationError:
            if not self._proposal.trees.nodes:
                raise
        return require_verified(self._verify_once_trees_settle())

    def refresh(self) -> Result:
        if _labs.get(self._net) is not self:
            raise LabError("the lab has ended")
        return self.restart(self.arguments)

    def restart(self, arguments: _Arguments) -> Result:
        return self._start(arguments, old=self._connection)

    def _verify_once_trees_settle(self) -> Result:
        self._proposal.trees.settle()
        deadline = time.monotonic() + _RELEARNING_SECONDS
        while not (result := super().verify()).verified and time.monotonic() < deadline:
            time.sleep(_RELEARNING_PAUSE)
        return result

    def _start(self, arguments: _Arguments, old: Connection | None) -> Result:
        settings = lab_settings(arguments.options)
        doctor.require_machine()
        with ExitStack() as opened:
            proposal = Proposal(self._net, arguments.routers, opened)
            mode, namespaces = agent_mode(arguments.options), proposal.namespaces
            mode = memory.mode_to_fit(proposal.plan.topology, mode, memory.available())
            plan = replace(proposal.plan, agent_mode=mode)
            with Connection.starting(arguments.name, settings, None, namespaces, old) as connection:
                if not arguments.quiet:
                    _print(proposal.decisions)
                proposal.trees.settle()
                proposal.carry_out()
                request = Adopt(plan, settings, namespaces, proposal.decisions)
                result = Result.of(connection.call(request))
        super().__init__(connection)
        self.arguments, self._proposal = arguments, proposal
        if not result.verified:
            connection.down()
        return require_verified(result)


_labs: dict[Any, _AdoptedLab] = {}
"""The latest lab of each Mininet, until that Mininet stops."""


def install_routes(
    net: Any,
    *,
    routers: Iterable[Any] | None = None,
    name: str | None = None,
    quiet: bool | None = None,
    **options: Unpack[Options],
) -> Lab:
    """Routes a started Mininet, and returns once the routes are verified.

    `routers` defaults to `net.routers`, or else to the nodes with more than one link. The lab keeps
    the routes right until `net.stop()`. Whatever is refused is refused before anything has changed.
    What was decided goes to standard error, unless `quiet` is set.

    If the Mininet has a running lab, this refreshes that lab and returns it. Arguments that are
    left out then keep their earlier values.
    """
    names = None if routers is None else list(map(str, routers))
    arguments = _Arguments(names, name, quiet, options)
    earlier = _labs.get(net)
    if earlier and not earlier.has_ended:
        earlier.restart(arguments.after(earlier.arguments))
        return earlier
    _labs[net] = _AdoptedLab(net, arguments)
    if earlier is None:
        _end_lab_with(net)
    return _labs[net]


def _end_lab_with(net: Any) -> None:
    stop_mininet = net.stop

    def stop_both() -> None:
        try:
            if lab := _labs.pop(net, None):
                lab.down()
        finally:
            stop_mininet()

    net.stop = stop_both


def _print(decisions: list[str]) -> None:
    lines = [textwrap.shorten(x, _LONGEST_PRINTED_LINE) for x in decisions[:_MOST_PRINTED_LINES]]
    if more := len(decisions) - len(lines):
        lines.append(f"lab.decisions has {more:,} more.")
    for line in lines:
        print(f"roundtable: {line}", file=sys.stderr)
