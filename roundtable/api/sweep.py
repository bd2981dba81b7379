"""Fails each link or each router in turn, and ranks the failures by the harm that they do."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property, partial
from itertools import combinations
from typing import NamedTuple, Unpack

from msgspec import structs

from roundtable.api.base_lab import BaseLab, require_verified
from roundtable.api.lab import Lab
from roundtable.api.link_loads import required_demands
from roundtable.api.options import Options, Source, agent_mode, read_machines, read_options
from roundtable.api.result import Result
from roundtable.api.simulated_lab import SimulatedLab
from roundtable.common.errors import InputError, VerificationError
from roundtable.common.process_pool import process_pool
from roundtable.common.text import Progress
from roundtable.plan import memory
from roundtable.plan.building import plan_to_run
from roundtable.plan.model import Plan
from roundtable.plan.parallel_links import source_interface
from roundtable.results.loads import LinkLoad, Loads, Matrix, load_links
from roundtable.results.tables import Tables
from roundtable.topology import load
from roundtable.topology.changes import SetLink, SetNode
from roundtable.topology.editing import cables_between
from roundtable.topology.loading import Demands
from router_agent.protocol.labels import INFINITY, distance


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
    links: tuple[tuple[str, str], ...] = ()
    """The links that failed together, if it was two of them or a group."""
    interfaces: tuple[str | None, ...] = ()
    """If two links failed singly: the interface of each at the first of its ends."""
    group: str | None = None
    max_load: float | None = None
    """This and the next three are None without demands, and are as in a `Traffic`."""
    max_utilisation: float | None = None
    unrouted: float | None = None
    busiest: LinkLoad | None = None

    @property
    def verified(self) -> bool:
        return not self.problems

    @property
    def severity(self) -> tuple[bool, int, float, int]:
        """A key by which worse failures sort later. One that was not verified is the worst."""
        figures = self.pairs_cut_off or 0, self.worst_stretch or 0, self.routes_changed or 0
        return not self.verified, *figures


@dataclass(frozen=True)
class WorstCase:
    """The greatest load that one direction of a link ever has, and the failure that causes it."""

    link: LinkLoad
    failure: Failure | None
    """None if no failure loads the link more than it is loaded with nothing failed."""


class Sweep(list[Failure]):
    """The failures of a sweep, with the worst first."""

    def __init__(self, failures: Iterable[Failure] = ()) -> None:
        super().__init__(failures)
        self.worst_cases: list[WorstCase] = []
        """With demands, one for each direction of each link. The busiest comes first."""
        self.unit: str | None = None
        """As in a `Traffic`."""
        self.warnings: list[str] = []


_NO_FAILURE = Failure(None, None)
_ROUNDING = 1 + 1e-9


class _Outage(NamedTuple):
    """What is to fail at one time."""

    named: Failure
    changes: tuple[SetLink | SetNode, ...]


def sweep(
    topology: Source,
    *,
    nodes: bool = False,
    singly: bool = False,
    pairs: bool = False,
    groups: bool = False,
    demands: Demands | None = None,
    unit: str | None = None,
    rank: str | None = None,
    simulate: bool = False,
    cost: str | None = None,
    format: str | None = None,
    machines: str | Sequence[str] | None = None,
    cluster: str | None = None,
    progress: Progress | None = None,
    **options: Unpack[Options],
) -> Sweep:
    """Fails each link between routers in turn, or with `nodes` each router. The worst comes first.

    Parallel links fail together, or with `singly` one at a time. `pairs` fails every two links, and
    `groups` each of the topology's groups.

    With demands, which are as for `Lab.traffic`, it also gives loads. `rank="load"` sorts by those.

    It starts a lab of its own for this, or with `simulate` a simulator on each core. Those are
    on `machines` or a `cluster`, if either is given.
    """
    if rank not in (None, "harm", "load"):
        raise InputError(f"rank must be harm or load, not {rank!r}")
    loaded = load(topology, cost=cost, format=format)
    read_options(options)  # A mistake in them is refused before any process starts.
    names = read_machines(machines, cluster)
    is_here = not names and not cluster
    plan = plan_to_run(loaded, None if simulate else agent_mode(options), is_here)
    outages = outages_of(plan, nodes, singly, pairs, groups)
    report, matrix = Sweep(), None
    if demands is not None or unit or loaded.demands or rank == "load":
        found, report.warnings = required_demands(demands, loaded, unit, options.get("seed", 0))
        matrix = Matrix(plan.topology, found)
    finish = partial(_gather, report, plan, matrix, len(outages), rank, progress)
    if matrix:
        outages.insert(0, _Outage(_NO_FAILURE, ()))
    if not simulate and loaded.manual:
        raise InputError("a sweep does not wait for manual routers; simulate it instead")
    if not simulate:
        with Lab.up(
            loaded, machines=machines, cluster=cluster, progress=progress, **options
        ) as lab:
            return finish(map(_Trials(lambda: lab, matrix), outages))

    trials = _Trials(partial(SimulatedLab, loaded, **options), matrix)
    bytes_each = 2 * memory.needed(loaded, lab=None)  # Each keeps the first tables beside its own.
    if is_here:
        processes = min(len(outages), memory.processes_that_fit(bytes_each))
        pool = process_pool(trials, max(1, processes))
    else:
        from roundtable.cluster.pool import cluster_pool

        pool = cluster_pool(trials, names, cluster, bytes_each)
    with pool as run:
        return finish(iter(run(outages)))


class _Trials:
    """Tries one outage after another on a lab, which it gets from `make_lab` at the first."""

    def __init__(self, make_lab: Callable[[], BaseLab], matrix: Matrix | None) -> None:
        self._make_lab, self._matrix = make_lab, matrix
        self._made: tuple[SetLink | SetNode, ...] = ()

    @cached_property
    def _start(self) -> tuple[BaseLab, Tables]:
        lab = self._make_lab()
        return lab, lab.result.with_all_tables().routes

    def __call__(self, outage: _Outage) -> tuple[Failure, list[float]]:
        """Returns the failure, and with demands each arc's load during it."""
        lab, before = self._start
        try:
            after = self._go_over(lab, outage.changes).routes
        except VerificationError as error:
            return replace(outage.named, problems=tuple(str(error).split("\n"))), []
        cut_off, changed, stretch = _harm(before, after)
        failure = replace(
            outage.named, pairs_cut_off=cut_off, routes_changed=changed, worst_stretch=stretch
        )
        if not self._matrix:
            return failure, []
        loads = load_links(after, self._matrix)
        return replace(failure, unrouted=sum(loads.unrouted.values(), 0.0)), loads.by_arc

    def _go_over(self, lab: BaseLab, changes: tuple[SetLink | SetNode, ...]) -> Result:
        """What the last outage had too stays down, which halves the work for pairs."""
        steps = [structs.replace(x, up=True) for x in self._made if x not in changes]
        steps += (change for change in changes if change not in self._made)
        self._made = changes
        for step in steps[:-1]:
            with suppress(VerificationError):  # Only the verdict on the whole outage counts.
                lab.make_change(step)
        return lab.make_change(steps[-1]) if steps else require_verified(lab.result)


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


def outages_of(plan: Plan, nodes: bool, singly: bool, pairs: bool, groups: bool) -> list[_Outage]:
    """Lists what is to fail, in the file's order. What is down from the start stays so."""
    topology = plan.topology
    if nodes + pairs + groups > 1 or (singly and (nodes or groups)):
        raise InputError("choose one of nodes, pairs and groups; only links can fail singly")
    if nodes:
        names = (name for id, name in enumerate(topology.names) if id not in plan.down_nodes)
        return [_Outage(Failure(None, name), (SetNode(name, up=False),)) for name in names]
    if groups:
        if not topology.groups:
            raise InputError("the topology has no groups; list some under `groups`")
        return [
            _Outage(
                Failure(None, None, links=links, group=name),
                tuple(dict.fromkeys(x for ends in links for x in _failing(plan, *ends))),
            )
            for name, links in topology.groups
        ]
    single = list(_single_links(plan, singly))
    if not pairs:
        return single
    both = []
    for (a, first), (b, second) in combinations(single, 2):
        assert a.link
        assert b.link
        interfaces = (a.interface, b.interface) if singly else ()
        both.append(
            _Outage(
                Failure(None, None, links=(a.link, b.link), interfaces=interfaces), first + second
            )
        )
    return both


def _single_links(plan: Plan, singly: bool) -> Iterator[_Outage]:
    seen = set()
    for index in sorted({end.interface.cable for ends in plan.ends for end in ends} - plan.down):
        ends = plan.topology.cables[index].source, plan.topology.cables[index].target
        if singly:
            name = source_interface(plan, index)
            yield _Outage(
                Failure(ends, None, interface=name), (SetLink(*ends, False, False, name),)
            )
        elif frozenset(ends) not in seen:
            seen.add(frozenset(ends))
            yield _Outage(Failure(ends, None), _failing(plan, *ends))


def _failing(plan: Plan, a: str, b: str) -> tuple[SetLink, ...]:
    """Returns the changes that fail the links between two ends, and that can be undone."""
    if not plan.down_links or not (cables := cables_between(plan.topology, a, b)) & plan.down_links:
        return (SetLink(a, b, up=False),)
    live = ((plan.topology.cables[x], source_interface(plan, x)) for x in cables - plan.down_links)
    return tuple(SetLink(x.source, x.target, up=False, interface=name) for x, name in live)


def _gather(
    report: Sweep,
    plan: Plan,
    matrix: Matrix | None,
    total: int,
    rank: str | None,
    progress: Progress | None,
    trials: Iterator[tuple[Failure, list[float]]],
) -> Sweep:
    """Fills in the report as the trials come in. With demands, the first is of no failure."""
    arcs = 2 * len(plan.topology.cables)
    # With a load of 1, each arc's utilisation is the factor that turns any load into one.
    unit_loads = Loads(plan, matrix.has_unit, [1.0] * arcs).links if matrix else []
    factors = [link.utilisation or 0.0 for link in unit_loads]
    worst: dict[int, tuple[float, Failure | None]] = {}

    def loaded(arc: int, amount: float) -> LinkLoad:
        link = unit_loads[arc]
        return replace(
            link,
            load=amount,
            utilisation=amount / link.capacity if factors[arc] and link.capacity else None,
        )

    if matrix:
        intact, by_arc = next(trials)
        if not intact.verified:
            raise VerificationError("\n".join(intact.problems))
        worst = {arc: (amount, None) for arc, amount in enumerate(by_arc)}
    for failure, by_arc in trials:
        if by_arc:
            arc = max(range(arcs), key=lambda arc: (by_arc[arc] * factors[arc], by_arc[arc]))
            busiest = loaded(arc, by_arc[arc])
            most = (busiest.utilisation or 0.0) if any(factors) else None
            failure = replace(failure, max_load=max(by_arc), max_utilisation=most, busiest=busiest)
        for arc, amount in enumerate(by_arc):
            if amount > worst[arc][0] * _ROUNDING:
                worst[arc] = amount, failure
        report.append(failure)
        if progress:
            progress(f"tried {len(report):,} of {total:,} failures")
    report.sort(key=lambda failure: failure.severity, reverse=True)
    if rank == "load":
        report.sort(key=lambda x: x.busiest.busyness if x.busiest else (math.inf, 0), reverse=True)
    cases = (WorstCase(loaded(arc, most), failure) for arc, (most, failure) in worst.items())
    report.worst_cases = sorted(cases, key=lambda case: case.link.busyness, reverse=True)
    report.unit = "bit/s" if matrix and matrix.has_unit else None
    return report
