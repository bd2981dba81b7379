"""The paper's DistThrough primitive, on the simulator."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from decimal import Decimal

from roundtable.api.options import Source, read_options
from roundtable.common.errors import InputError
from roundtable.common.text import quoted
from roundtable.plan import memory
from roundtable.plan.building import make_plan, refuse_too_many_routers
from roundtable.results import totals
from roundtable.results.record import StepTotal
from roundtable.simulation.engine import refuse_negative_cycle, run_programs
from roundtable.topology import load
from router_agent.protocol import dist_through as protocol
from router_agent.protocol.labels import INFINITY, distance, one_hop, scaled, unscaled
from router_agent.protocol.node import Node
from router_agent.wire.snapshot import Snapshot


@dataclass(frozen=True)
class Through:
    """The distances that DistThrough found, and what finding them cost."""

    distances: dict[str, dict[str, Decimal]]
    """By source and then by node. A node to which no path was found is left out."""
    rounds: int
    """This and `congestion` count the primitive alone."""
    congestion: int
    steps: list[StepTotal]
    """The Bellman-Ford that meets the primitive's premise, and then the primitive."""


def dist_through(
    topology: Source,
    sources: Iterable[str],
    between: Iterable[str],
    *,
    hop_limit: int | None = None,
    words: int = 1,
    seed: int = 0,
    cost: str | None = None,
    format: str | None = None,
) -> Through:
    """Finds, for each source a and node v, the least dist(a, b) + dist(b, v) over `between`.

    With a `hop_limit` h it takes Õ(|sources| + h) rounds instead of Õ(n). The answer is then
    exact wherever a best b has a shortest path to v of at most h hops. Elsewhere it is the length
    of some path through `between`, or absent.
    """
    read_options({"words": words, "seed": seed})
    if hop_limit is not None and hop_limit < 1:
        raise InputError(f"the hop limit must be at least 1, not {hop_limit}")
    if isinstance(sources, str) or isinstance(between, str):
        raise InputError("sources and between are collections of names, not single names")
    original = load(topology, cost=cost, format=format)
    a, b = set(map(original.id_of, sources)), set(map(original.id_of, between))
    if (last := max(a | b, default=0)) >= len(original.nodes):
        raise InputError(f"{quoted(original.all_names[last])} is a host; name only routers")
    refuse_too_many_routers(original)
    memory.require_room(original, lab=None)
    refuse_negative_cycle(make_plan(original))

    # The protocol runs against the traffic, so turning the links gives the paper's direction.
    turned = tuple(replace(link, source=link.target, target=link.source) for link in original.links)
    plan = make_plan(replace(original, links=turned))
    n, depth = plan.n, min(plan.n, hop_limit or plan.n)

    def node(id: int) -> Node:
        # A LAN has no direction to turn, so its costs are taken from the far ends instead.
        costs = (
            plan.cost(end.neighbour, end.far_interface) if end.is_on_lan else end.cost
            for end in plan.ends[id]
        )
        weights = [INFINITY if cost is None else one_hop(scaled(cost)) for cost in costs]
        return Node(id, n, weights, words, hop_factor=1, seed=str(seed))

    programs = (protocol.dist_through(node(v), v in a, v in b, len(a), depth) for v in range(n))
    runners = run_programs(plan, programs, words)
    steps, _ = totals.step_totals(plan, [Snapshot(x.account, None, attempts=1) for x in runners])
    distances = {
        original.names[source]: {
            name: unscaled(distance(runner.result[source]))
            for name, runner in zip(original.names, runners, strict=True)
            if runner.result and runner.result[source] < INFINITY
        }
        for source in sorted(a)
    }
    return Through(distances, steps[-1].rounds, steps[-1].congestion, steps)
