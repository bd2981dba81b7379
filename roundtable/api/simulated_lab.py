"""The simulator's two public faces: one computation, and a lab that can be queried and changed."""

from typing import Unpack

from roundtable.api.base_lab import BaseLab, require_verified, vetted_family
from roundtable.api.events import Play, PlayedEvent
from roundtable.api.options import Options, Source, read_options
from roundtable.api.result import Result, failures_with_results
from roundtable.common.errors import InputError, VerificationError
from roundtable.common.text import Progress
from roundtable.plan.building import plan_to_run
from roundtable.plan.comparing import Difference, differences
from roundtable.plan.diff import Diff
from roundtable.plan.model import Plan
from roundtable.results import lookup
from roundtable.results.routes import MAX_PATHS, Forwarding, Paths, Route
from roundtable.simulation.refusals import plan_after, rehearsed
from roundtable.simulation.simulator import Simulation
from roundtable.topology import Topology, load
from roundtable.topology.changes import Change, Event, describe_change
from roundtable.topology.model import Demand


@failures_with_results()
def simulate(
    topology: Source,
    *,
    cost: str | None = None,
    format: str | None = None,
    progress: Progress | None = None,
    **options: Unpack[Options],
) -> Result:
    """Computes and verifies every node's table, in the same rounds as a lab would."""
    simulation = Simulation(*read_options(options))
    plan = plan_to_run(load(topology, cost=cost, format=format), lab=None)
    return Result.of(simulation.start(plan, progress))


class SimulatedLab(BaseLab):
    """A lab's queries and changes, on the simulator. It cannot run commands."""

    @failures_with_results()
    def __init__(
        self,
        topology: Source,
        *,
        cost: str | None = None,
        format: str | None = None,
        **options: Unpack[Options],
    ) -> None:
        self._simulation = Simulation(*read_options(options))
        plan = plan_to_run(load(topology, cost=cost, format=format), lab=None)
        self._result = require_verified(Result.of(self._simulation.start(plan)))
        """That of the last computation which came to an end. Queries read its tables."""
        self._failure: VerificationError | None = None
        """How the algorithm failed, if it did so after the latest change."""
        self._events = plan.topology.events

    @property
    def _plan(self) -> Plan:
        latest: Result = self._failure.result if self._failure else self._result
        return latest.routes.plan

    @property
    def result(self) -> Result:
        if self._failure:
            raise self._failure.with_traceback(None)
        return self._result

    def verify(self, *, wait: str | float | None = None, family: int | None = None) -> Result:
        return self.result

    def routes(self, node: str) -> dict[str, Route]:
        return lookup.routes(self._result.routes, node)

    def route(self, node: str, destination: str) -> Route | None:
        return lookup.route(self._result.routes, node, destination)

    def paths(
        self, source: str, target: str, limit: int = MAX_PATHS, *, family: int | None = None
    ) -> Paths:
        return lookup.paths(self._result.routes, source, target, limit, vetted_family(family))

    def forwarding(self, source: str, target: str, family: int | None) -> Forwarding:
        return lookup.forwarding(self._result.routes, source, target, family)

    def ping(self, source: str, target: str, *, family: int | None = None) -> bool:
        """Returns whether the tables lead there and back."""
        return lookup.is_answered(self._result.routes, source, target, vetted_family(family))

    def down(self) -> None:
        """There is nothing to end."""

    def make_change(self, change: Change) -> Result:
        self._make(change)
        return require_verified(self.result)

    def _apply(self, topology: Topology) -> Result:
        self._make(topology)
        self._events = topology.events
        return require_verified(self.result)

    def _compare(self, topology: Topology) -> list[Difference]:
        return differences(Diff(self._plan, plan_after(self._plan, topology)))

    def _measure(self, demands: tuple[Demand, ...], seconds: float) -> tuple[float, list[float]]:
        raise InputError("a simulation sends no packets, so it cannot measure")

    def _play(
        self, events: tuple[Event, ...] | None, progress: Progress | None, series: bool
    ) -> Play:
        """The simulator has no clock. It meets each change in full, and skips the other events."""
        chosen, reports = self._events if events is None else events, Play()
        for at, change in rehearsed(chosen, self._plan, plan_after):
            if not isinstance(change, Change):
                continue
            self._make(change)
            words = describe_change(change)
            is_verified = not self._failure and self._result.verified
            seconds = None if self._failure else self._result.seconds["converge"]
            reports.append(PlayedEvent(at, words, 0.0, seconds, False, is_verified))
            if progress:
                progress(f"event {len(reports):,} of {len(chosen):,}, at {at:g} s: {words}")
        return reports

    def _make(self, change: Change | Topology) -> None:
        """As in a lab, the change stays made even if the algorithm then fails."""
        old, new = self._plan, plan_after(self._plan, change)
        try:
            with failures_with_results():
                record = self._simulation.change(old, new, change)
        except VerificationError as error:
            self._failure = error
        else:
            self._result, self._failure = Result.of(record), None
