"""Works out the right routes from the reference's labels, and compares computed ones with them."""

from collections.abc import Callable, Iterator, Mapping
from functools import lru_cache, reduce
from operator import or_
from typing import TypeAlias

from roundtable.common.text import count, number
from roundtable.plan.model import Plan
from roundtable.results.tables import RoutingTable
from roundtable.verification.explanation import explain
from roundtable.verification.reference import Labels, exits, millionths
from router_agent.protocol.labels import HOP_BITS, INFINITY, distance, hops, unscaled
from router_agent.protocol.prefixes import Prefix
from router_agent.protocol.routes import Routes

_MOST_ROWS = 1024
_UNREACHABLE = distance(INFINITY)

_Offers: TypeAlias = dict[int, int | None]
"""The routers that announce a prefix, each with its cost onto it if that is a subnet."""


def right_routes(plan: Plan, reference: Labels) -> Iterator[Routes]:
    """Yields the routes that each router should have computed."""
    all_positive = all(cost > 0 for _, _, cost in plan.arcs())
    # Each row is read again for every neighbour. A very large lab has no room for all at once.
    distances = lru_cache(_MOST_ROWS)(lambda x: [label >> HOP_BITS for label in reference[x]])
    offers: dict[Prefix, _Offers] = {}
    for node in range(plan.n):
        for prefix, cost in plan.announced(node).items():
            offers.setdefault(prefix, {})[node] = None if cost is None else millionths(cost)
    for node in range(plan.n):
        routes = Routes(reference[node], _ports_on_shortest_paths(plan, node, distances))
        free, abandoned = 0, plan.abandoned(node)
        if not all_positive:
            free = _drop_ports_that_could_loop(plan, node, routes.ports, reference)
        for prefix, owners in offers.items():
            reached = {x: cost for x, cost in owners.items() if routes.labels[x] < INFINITY}
            if reached and node not in owners:
                halves = (x for x in prefix.subnets() if not _is_offered(offers.get(x, {}), routes))
                for part in halves if prefix in abandoned else [prefix]:
                    routes.set_prefix(part, *_way_to_prefix(routes, reached, free))
        yield routes


def _is_offered(owners: _Offers, routes: Routes) -> bool:
    return any(routes.labels[owner] < INFINITY for owner in owners)


def _way_to_prefix(routes: Routes, owners: _Offers, free_ports: int) -> tuple[int, int]:
    """Returns the nearest of the owners that a prefix's traffic goes to, and the next hops.

    A subnet's goes wherever the distance and the cost onto it are least together. Any other
    prefix's goes to the nearest owner alone.
    """
    labels, ports = routes.labels, routes.ports
    whole = {x: distance(labels[x]) + cost for x, cost in owners.items() if cost is not None}
    if len(whole) < len(owners) or len(owners) == 1:
        return (nearest := min(owners, key=labels.__getitem__)), ports[nearest]
    best = [owner for owner in whole if whole[owner] == min(whole.values())]
    over_free_links = ports[min(best, key=lambda owner: hops(labels[owner]))] & free_ports
    over_others = reduce(or_, (ports[owner] for owner in best)) & ~free_ports
    return min(best, key=labels.__getitem__), over_free_links | over_others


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


def _drop_ports_that_could_loop(plan: Plan, node: int, ports: list[int], reference: Labels) -> int:
    """Shortest paths can lead round a cycle that costs nothing, so not all may be next hops.

    Take as a router's potential its least distance. Then no link has a negative reduced cost, and
    every link of such a cycle has none. Over those links, a next hop must have fewer hops to go.
    Returns a bit for the port of each such link.
    """
    ours, free = reference[node], 0
    for port, neighbour, cost in exits(plan, node):
        theirs = reference[neighbour]
        if cost + distance(min(theirs)) == distance(min(ours)):
            free |= 1 << port
            for target in range(plan.n):
                if hops(theirs[target]) >= hops(ours[target]):
                    ports[target] &= ~(1 << port)
    return free


def _differences(
    plan: Plan, node: int, computed: Routes, right: Routes
) -> Iterator[tuple[int | Prefix, str]]:
    for to, (label, ports) in enumerate(zip(right.labels, right.ports, strict=True)):
        if computed.labels[to] != label:
            lengths = length_in_words(computed.labels[to]), length_in_words(label)
            yield to, "computed {}, not {}".format(*lengths)
        elif computed.ports[to] != ports:
            yield to, f"computed {plan.via(node, computed.ports[to])}, not {plan.via(node, ports)}"
    for prefix in right.owners.keys() | computed.owners.keys():
        both = computed.owners.get(prefix), right.owners.get(prefix)
        if both[0] != both[1]:
            taken, nearest = ("nobody" if owner is None else plan.name(owner) for owner in both)
            yield prefix, f"took {taken} for the nearest owner, not {nearest}"
        elif (ports := computed.ports_to(prefix)) != (wanted := right.ports_to(prefix)):
            yield prefix, f"computed {plan.via(node, ports)}, not {plan.via(node, wanted)}"


def length_in_words(label: int) -> str:
    if label >= INFINITY:
        return "no route"
    return f"distance {number(unscaled(distance(label)))} in {count(hops(label), 'hop')}"
