"""Works out the right routes from the reference's labels, and compares computed ones with them."""

from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache

from roundtable.common.text import number
from roundtable.plan.model import Plan
from roundtable.results.tables import RoutingTable
from roundtable.verification.explanation import explain
from roundtable.verification.reference import Labels, exits
from router_agent.protocol.labels import HOP_BITS, INFINITY, distance, hops, unscaled
from router_agent.protocol.prefixes import Prefix
from router_agent.protocol.routing import Routes

_MOST_ROWS = 1024
_UNREACHABLE = distance(INFINITY)


def right_routes(plan: Plan, reference: Labels) -> Iterator[Routes]:
    """Yields the routes that each router should have computed."""
    all_positive = all(cost > 0 for _, _, cost in plan.arcs())
    # Each row is read again for every neighbour. A very large lab has no room for all at once.
    distances = lru_cache(_MOST_ROWS)(lambda x: [label >> HOP_BITS for label in reference[x]])
    owners: dict[Prefix, list[int]] = {}
    for node in range(plan.n):
        for prefix in plan.announced(node):
            owners.setdefault(prefix, []).append(node)
    for node in range(plan.n):
        labels, ports = reference[node], _ports_on_shortest_paths(plan, node, distances)
        if not all_positive:
            _drop_ports_that_could_loop(plan, node, ports, reference)
        nearest = {
            prefix: owner
            for prefix, candidates in owners.items()
            if node not in candidates
            and labels[owner := min(candidates, key=labels.__getitem__)] < INFINITY
        }
        yield Routes(labels, ports, nearest)


def problems(plan: Plan, tables: Mapping[int, RoutingTable], reference: Labels) -> Iterator[str]:
    """Yields whatever the routers have computed wrongly."""
    faults = (
        (node, *fault)
        for node, right in enumerate(right_routes(plan, reference))
        if tables[node].computed != right
        for fault in _differences(plan, node, tables[node].computed, right)
    )
    return explain(plan, tables.__getitem__, faults)


def _ports_on_shortest_paths(
    plan: Plan, node: int, distances: Callable[[int], list[int]]
) -> list[int]:
    ports, ours = [0] * plan.n, distances(node)
    for port, neighbour, cost in exits(plan, node):
        bit, theirs = 1 << port, distances(neighbour)
        ports = [
            mask | bit if onward + cost == whole and onward != _UNREACHABLE else mask
            for mask, onward, whole in zip(ports, theirs, ours, strict=True)
        ]
    ports[node] = 0
    return ports


def _drop_ports_that_could_loop(plan: Plan, node: int, ports: list[int], reference: Labels) -> None:
    """Shortest paths can lead round a cycle that costs nothing, so not all may be next hops.

    Take as a router's potential its least distance. Then no link has a negative reduced cost, and
    every link of such a cycle has none. Over those links, a next hop must have fewer hops to go.
    """
    ours = reference[node]
    for port, neighbour, cost in exits(plan, node):
        theirs = reference[neighbour]
        if cost + distance(min(theirs)) == distance(min(ours)):
            for target in range(plan.n):
                if hops(theirs[target]) >= hops(ours[target]):
                    ports[target] &= ~(1 << port)


def _differences(
    plan: Plan, node: int, computed: Routes, right: Routes
) -> Iterator[tuple[int | Prefix, str]]:
    for to, (label, ports) in enumerate(zip(right.labels, right.ports, strict=True)):
        if computed.labels[to] != label:
            yield to, f"computed {_length(computed.labels[to])}, not {_length(label)}"
        elif computed.ports[to] != ports:
            yield to, f"computed {plan.via(node, computed.ports[to])}, not {plan.via(node, ports)}"
    for prefix in right.owners.keys() | computed.owners.keys():
        both = computed.owners.get(prefix), right.owners.get(prefix)
        if both[0] != both[1]:
            taken, nearest = ("nobody" if owner is None else plan.name(owner) for owner in both)
            yield prefix, f"took {taken} for the nearest owner, not {nearest}"


def _length(label: int) -> str:
    if label >= INFINITY:
        return "no route"
    return f"distance {number(unscaled(distance(label)))} in {hops(label)} hops"
