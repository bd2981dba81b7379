"""The workers of a lab on several machines: starting them, asking them, and keeping them alive."""

import logging
import secrets
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, TypeVar
from urllib.parse import urlsplit

from roundtable.cluster import addresses, station
from roundtable.cluster.dask_cluster import DaskCluster
from roundtable.cluster.orders import RENEWAL_SECONDS, versions
from roundtable.common.errors import LabError, RoundtableError
from roundtable.common.text import quoted
from roundtable.launching.doctor import Finding
from roundtable.machine.capture import Append
from roundtable.machine.tunnels import UDP_PORT, VNIS
from roundtable.messages.envelope import Request, decode, encode
from roundtable.messages.transport import value_of
from roundtable.messages.worker import Join, RenewLease, TryTunnel
from roundtable.plan.model import Plan, PlannedMachine
from roundtable.plan.placement import placed
from roundtable.topology.limits import MIN_MTU

R = TypeVar("R")

logger = logging.getLogger(__name__)


class RemoteWorkers:
    """The supervisor's `Workers`, reached through Dask.

    A lab cannot go on without any one of its machines. When one is lost, the lab is ended on all
    the others, and every request fails with the name of the one.
    """

    def __init__(self, captures: Append | None = None) -> None:
        self._cluster, self._captures = DaskCluster(), captures
        self._lab = f".{secrets.token_hex(6)}"
        """The name of this lab's workers on their machines."""
        self._names: list[str] = []
        self._renewing: list[threading.Lock] = []
        self._stopping = threading.Lock()
        self.activity, self.clock_offset = "", 0.0
        self._quickest_renewal = float("inf")

    def start(self, machines: Sequence[str], scheduler: str | None, plan: Plan) -> Plan:
        """Starts a worker on each machine, and returns the plan spread over them."""
        surveys = self.survey(machines, scheduler, is_thorough=False)
        lacks = (
            f"machine {quoted(name)}: {each.lack}; run: {each.mend}"
            for name, survey in surveys.items()
            for each in survey.findings
            if each.lack
        )
        if reasons := "\n".join(lacks):
            raise LabError(reasons)
        found = zip(surveys.items(), self._addresses, strict=True)
        plan = placed(plan, [PlannedMachine(name, at, x.memory) for (name, x), at in found])
        mtu, broken = self.open_tunnels()
        if broken:
            raise LabError("\n".join(each.lack for each in broken))
        return replace(plan, tunnel_mtu=mtu)

    def survey(
        self, machines: Sequence[str], scheduler: str | None, is_thorough: bool
    ) -> dict[str, station.Survey]:
        """Connects to the machines, and returns what each has."""
        self._cluster.connect(machines, scheduler)
        self._names = list(self._cluster.machines)
        surveys = self._cluster.call(self._names, station.survey, is_thorough)
        for survey in surveys:
            if survey.versions == versions():
                survey.findings.insert(0, Finding(survey.versions))
            else:
                lack = f"it has {survey.versions}, and yours has {versions()}"
                survey.findings.insert(0, Finding("version", lack, "git pull; scripts/setup"))
        return dict(zip(self._names, surveys, strict=True))

    def open_tunnels(self) -> tuple[int, list[Finding]]:
        """Starts the workers and joins them. Returns the tunnels' MTU, and what is wrong."""
        level = logging.getLevelName(logging.root.level)
        self._cluster.call(self._names, station.start_worker, self._lab, self._cluster.lease, level)
        self._renewing = [threading.Lock() for _ in self._names]
        for machine in range(len(self._names)):
            threading.Thread(target=self._keep_renewing, args=(machine,), daemon=True).start()
        first_vni = secrets.randbelow(VNIS)
        mtu = min(self.ask(x, Join(x, self._addresses, first_vni)) for x in range(len(self._names)))
        if mtu < MIN_MTU:
            lack = f"the machines' network leaves tunnels an MTU of {mtu:,}, and IPv6 needs 1,280"
            return mtu, [Finding("tunnels", lack)]
        return mtu, list(self._broken_tunnels(self.ask_all(TryTunnel(mtu))))

    def ask(self, machine: int, request: Request[R], is_quick: bool = False) -> R:
        return self._ask([self._names[machine]], request, is_quick)[0]

    def ask_all(self, request: Request[R]) -> list[R]:
        return self._ask(self._names, request)

    def require_all(self) -> None:
        for machine in range(len(self._names)):
            self._renew(machine)

    def flush_captures(self) -> None:
        with suppress(LabError):
            if self._captures and self._renewing:
                self.require_all()

    def stop(self) -> None:
        """Returns once the lab has ended on every machine that still answers."""
        with self._stopping:
            self.flush_captures()
            self._cluster.close(partial(station.end_worker, self._lab) if self._names else None)

    def _ask(self, names: Sequence[str], request: Request[R], is_quick: bool = False) -> list[R]:
        arguments = self._lab, encode(request)
        replies = self._cluster.call(names, station.relay, *arguments, is_quick=is_quick)
        values: list[Any] = []
        for name, reply in zip(names, replies, strict=True):
            if reply is None:
                worker = f"the lab's worker on machine {quoted(name)}"
                reason = f"{worker} has ended, so the lab cannot go on"
                self._cluster.give_up(reason)
                raise LabError(reason)
            values.append(value_of(decode(reply, request.reply_type())))
        return values

    @cached_property
    def _addresses(self) -> tuple[str, ...]:
        """Where each machine's tunnels end. A user's own Dask workers may listen anywhere."""
        known = {name: urlsplit(x[0]).hostname or "" for name, x in self._cluster.machines.items()}
        landmarks = addresses.landmarks(known.values())
        sources = self._cluster.call(self._names, addresses.sources, landmarks)
        return tuple(addresses.choose(known, sources).values())

    def _broken_tunnels(self, missed: Sequence[Sequence[int]]) -> Iterator[Finding]:
        pairs = {(min(a, b), max(a, b)) for a, others in enumerate(missed) for b in others}
        for a, b in sorted(pairs):
            ends = f"machines {quoted(self._names[a])} and {quoted(self._names[b])}"
            advice = f"let UDP port {UDP_PORT} through their firewalls"
            yield Finding("tunnels", f"no VXLAN passes between {ends}; {advice}")

    def _keep_renewing(self, machine: int) -> None:
        try:
            while True:
                self._renew(machine)
                time.sleep(RENEWAL_SECONDS)
        except LabError as error:
            if not self._stopping.locked():
                logger.warning("%s", error)
                self.stop()

    def _renew(self, machine: int) -> None:
        """Renews a worker's lease, and takes in its log and its captures."""
        with self._renewing[machine]:
            asked = time.monotonic()
            news = self.ask(machine, RenewLease(), is_quick=True)
            taken = time.monotonic() - asked
            sys.stderr.writelines(f"{line} [{self._names[machine]}]\n" for line in news.log)
            for name, records in news.captures:
                with suppress(RoundtableError):  # A full disk must not stop the lab.
                    if self._captures:
                        self._captures(name, records)
            if machine == 0:
                self.activity = news.activity
                # The quickest answer tells most exactly when the other clock was read. An old one
                # counts for a little less each time, since clocks drift apart.
                self._quickest_renewal *= 1.01
                if taken <= self._quickest_renewal:
                    self._quickest_renewal = taken
                    self.clock_offset = news.clock - asked - taken / 2


def examine(machines: Sequence[str], scheduler: str | None) -> list[Finding]:
    """`doctor` for several machines. It goes as far as a lab's start does before it builds."""
    workers, findings = RemoteWorkers(), list[Finding]()
    try:
        for name, survey in workers.survey(machines, scheduler, is_thorough=True).items():
            findings += (x._replace(subject=f"{name}: {x.subject}") for x in survey.findings)
            findings.append(Finding(f"{name}: {survey.memory / 1e9:,.1f} GB of memory free"))
        if not any(finding.lack and finding.required for finding in findings):
            mtu, broken = workers.open_tunnels()
            findings += broken or [Finding(f"tunnels, with an MTU of {mtu:,}")]
    except LabError as error:
        findings += (Finding("machines", line) for line in str(error).split("\n"))
    finally:
        workers.stop()
    return findings
