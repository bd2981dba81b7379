"""Fails each link or each router in turn, and ranks the failures by the harm that they do."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, partial
from typing import TypeAlias, Unpack

from msgspec.structs import replace

from roundtable.api.base_lab import BaseLab
from roundtable.api.lab import Lab
from roundtable.api.options import Options, Source, agent_mode, read_machines, read_options
from roundtable.api.simulated_lab import SimulatedLab
from roundtable.common.errors import InputError, VerificationError
from roundtable.common.process_pool import process_pool
from roundtable.common.text import Progress
from roundtable.plan import memory
from roundtable.plan.building import plan_to_run
from roundtable.plan.model import Plan
from roundtable.plan.parallel_links import source_interface
from roundtable.results.tables import Tables
from roundtable.topology import load
from roundtable.topology.changes import SetLink, SetNode
from router_agent.protocol.labels import INFINITY, distance

_Outage: TypeAlias = SetLink | SetNode


@dataclass(frozen=True)
class Failure:
    """The harm that one failure does. A *pair* is an ordered pair of routers that are both up.

    The three figures are None if the tables after the failure were not verified.
    """

    link: tuple[str, str] | None
    """The two ends of the link that failed, or a router and the LAN that it left."""
    node: str | None
    """The router that failed, if it was not a link."""
    pairs_cut_off: int | None = None
    """How many pairs had a route, and now have none."""
    routes_changed: int | None = None
    """How many pairs still have a route, but with another distance or other next hops."""
    worst_stretch: float | None = None
    """The largest new distance ÷ old distance, among pairs whose old distance was positive."""
    problems: tuple[str, ...] = ()
    interface: str | None = None
    """If links failed singly: this one's interface at the first of its ends."""

    @property
    def verified(self) -> bool:
        return not self.problems

    @property
    def severity(self) -> tuple[bool, int, float, int]:
        """A key by which worse failures sort later. One that was not verified is the worst."""
        figures = self.pairs_cut_off or 0, self.worst_stretch or 0, self.routes_changed or 0
        return not self.verified, *figures


def sweep(
    topology: Source,
    *,
    nodes: bool = False,
    singly: bool = False,
    simulate: bool = False,
    cost: str | None = None,
    format: str | None = None,
    machines: str | Sequence[str] | None = None,
    cluster: str | None = None,
    progress: Progress | None = None,
    **options: Unpack[Options],
) -> list[Failure]:
    """Fails each link between routers in turn, or with `nodes` each router. The worst comes first.

    Parallel links fail together, or with `singly` one at a time.

    It starts a lab of its own for this, or with `simulate` a simulator on each core. Those are
    on `machines` or a `cluster`, if either is given.
    """
    if nodes and singly:
        raise InputError("only links can fail singly; leave out either nodes or singly")
    loaded = load(topology, cost=cost, format=format)
    read_options(options)  # A mistake in them is refused before any process starts.
    names = read_machines(machines, cluster)
    is_here = not names and not cluster
    plan = plan_to_run(loaded, None if simulate else agent_mode(options), is_here)
    outages = _outages(plan, nodes, singly)
    if not simulate and loaded.manual:
        raise InputError("a sweep does not wait for manual routers; simulate it instead")
    if not simulate:
        with Lab.up(
            loaded, machines=machines, cluster=cluster, progress=progress, **options
        ) as lab:
            return _ranked(map(_Trials(lambda: lab), outages), len(outages), progress)

    trials = _Trials(partial(SimulatedLab, loaded, **options))
    bytes_each = 2 * memory.needed(loaded, lab=None)  # Each keeps the first tables beside its own.
    if is_here:
        processes = min(len(outages), memory.processes_that_fit(bytes_each))
        pool = process_pool(trials, max(1, processes))
    else:
        from roundtable.cluster.pool import cluster_pool

        pool = cluster_pool(trials, names, cluster, bytes_each)
    with pool as run:
        return _ranked(run(outages), len(outages), progress)


class _Trials:
    """Tries one outage after another on a lab, which it gets from `make_lab` at the first."""

    def __init__(self, make_lab: Callable[[], BaseLab]) -> None:
        self._make_lab = make_lab

    @cached_property
    def _start(self) -> tuple[BaseLab, Tables]:
        lab = self._make_lab()
        return lab, lab.result.with_all_tables().routes

    def __call__(self, outage: _Outage) -> Failure:
        lab, before = self._start
        if isinstance(outage, SetLink):
            named = partial(
                Failure, (outage.source, outage.target), None, interface=outage.interface
            )
        else:
            named = partial(Failure, None, outage.node)
        try:
            failure = named(*_harm(before, lab.make_change(outage).routes))
        except VerificationError as error:
            failure = named(problems=tuple(str(error).split("\n")))
        lab.make_change(replace(outage, up=True))
        return failure


def _harm(before: Tables, after: Tables) -> tuple[int, int, float]:
    """Returns the three figures of a `Failure`, read from the tables on each side of it."""
    routers = [node for node in range(after.plan.n) if node not in after.plan.down_nodes]
    cut_off = changed = 0
    stretch = Fraction(1)
    for source in routers:
        old, new = before.by_id[source].computed, after.by_id[source].computed
        for target in routers:
            if old.labels[target] == new.labels[target] and old.ports[target] == new.ports[target]:
                continue
            was, now = distance(old.labels[target]), distance(new.labels[target])
            if new.labels[target] == INFINITY:
                cut_off += 1
            elif was != now or old.ports[target] != new.ports[target]:
                changed += 1
                if was > 0 and now * stretch.denominator > was * stretch.numerator:
                    stretch = Fraction(now, was)
    return cut_off, changed, float(stretch)


def _outages(plan: Plan, nodes: bool, singly: bool) -> list[_Outage]:
    """Lists what is to fail, in the file's order."""
    if nodes:
        return [SetNode(name, up=False) for name in plan.topology.names]
    between_routers = sorted({end.interface.cable for ends in plan.ends for end in ends})
    outages: dict[int | frozenset[str], _Outage] = {}
    for index in between_routers:
        ends = plan.topology.cables[index].source, plan.topology.cables[index].target
        if singly:
            outages[index] = SetLink(*ends, up=False, interface=source_interface(plan, index))
        else:
            outages.setdefault(frozenset(ends), SetLink(*ends, up=False))
    return list(outages.values())


def _ranked(failures: Iterable[Failure], total: int, progress: Progress | None) -> list[Failure]:
    found: list[Failure] = []
    for failure in failures:
        found.append(failure)
        if progress:
            progress(f"tried {len(found):,} of {total:,} failures")
    return sorted(found, key=lambda failure: failure.severity, reverse=True)
