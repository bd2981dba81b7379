"""Chooses the pairs of nodes to probe, and the addresses to probe them at.

A small lab has all its pairs probed. A large one gets a seeded sample that includes every node.
"""

import random
from collections.abc import Iterator
from itertools import pairwise, permutations
from typing import NamedTuple

from roundtable.plan.model import Plan
from roundtable.results.gateways import Gateway, Gateways
from roundtable.results.tables import RoutingTable
from router_agent.protocol.labels import HOP_MASK, INFINITY

ALL_PAIRS_UP_TO = 50
"""The most routers, and the most hosts, of which all pairs are probed."""
LARGEST_PINNED_LAN = 256
"""The most members of a LAN that are all given each other's MAC addresses in a large lab."""

_RANDOM_PER_NODE = 2
_MOST_HOPS = 255
_MOST_PAIRS_WITHIN_LARGE_LANS = 100
"""Each such pair takes two entries in the table of learnt neighbours, which holds about 1,000."""


class RouterSample(NamedTuple):
    """What probing needs to know of one router's table."""

    routes: int
    """How many other routers it has a route to."""
    targets: list[int]
    """Those of them to probe."""
    longest: int
    """The most hops to any of those."""

    @classmethod
    def of(cls, router: int, table: RoutingTable, seed: int) -> "RouterSample":
        """A sample goes from each router to its farthest destination, and to two random ones."""
        labels = table.computed.labels
        lengths = [label & HOP_MASK if label < INFINITY else 0 for label in labels]
        targets = [target for target, length in enumerate(lengths) if 0 < length <= _MOST_HOPS]
        if len(labels) > ALL_PAIRS_UP_TO and len(targets) > _RANDOM_PER_NODE:
            farthest, rng = max(targets, key=lengths.__getitem__), random.Random(f"{seed}/{router}")
            targets = sorted({farthest, *rng.sample(targets, _RANDOM_PER_NODE)})
        routes = len(lengths) - lengths.count(0)
        return cls(routes, targets, max(map(lengths.__getitem__, targets), default=0))


def host_probes(plan: Plan, gateways: Gateways, seed: int) -> Iterator[tuple[int, int, str, bool]]:
    """Yields (source, target, address) for pairs with a host in them that the network connects.

    Each ends with whether an answer has a way back, whichever address the source sends from. Both
    follow from the live cables and from the routers' verified tables. The hosts' own tables have no
    say, since they are what is being tested.
    """
    rng = random.Random(seed)
    for source, target in dict.fromkeys(_host_pairs(plan, gateways, rng)):
        own = [each.address for each in plan.live_addresses(source)]
        senders = own if source in plan.hosts else plan.first_live_addresses(source)
        unanswered = {*senders}.difference(_connected_addresses(plan, gateways, target, source))
        answered = {*map(_version, senders)} - {*map(_version, unanswered)}
        for address in _connected_addresses(plan, gateways, source, target):
            yield source, target, address, _version(address) in answered


def _host_pairs(plan: Plan, gateways: Gateways, rng: random.Random) -> Iterator[tuple[int, int]]:
    """A sample goes from each host to two others, and both ways between it and one router."""
    if len(plan.nodes) <= ALL_PAIRS_UP_TO:
        yield from (pair for pair in permutations(range(len(plan.nodes)), 2) if max(pair) >= plan.n)
        return
    islands: dict[object, list[int]] = {}
    for host in plan.hosts:
        reach = gateways.reach_of_host(host)
        if routers := [router for router in range(plan.n) if reach >> router & 1]:
            router = rng.choice(routers)
            yield from ((host, router), (router, host))
        segments = tuple(id(plan.segments[each.cable]) for each in plan.live_interfaces(host))
        islands.setdefault(reach or segments, []).append(host)
    if len(plan.hosts) <= ALL_PAIRS_UP_TO:
        yield from permutations(plan.hosts, 2)
        return
    allowance = _MOST_PAIRS_WITHIN_LARGE_LANS
    for hosts in [*islands.values()] * _RANDOM_PER_NODE:
        ring = rng.sample(hosts, len(hosts))
        for a, b in pairwise([*ring, ring[0]]):
            if _share_a_large_lan(plan, a, b) and (allowance := allowance - 1) < 0:
                continue
            if a != b:
                yield a, b


def _share_a_large_lan(plan: Plan, a: int, b: int) -> bool:
    segments = (plan.segments[interface.cable] for interface in plan.nodes[a].interfaces)
    return any(
        len(segment) > LARGEST_PINNED_LAN and segment is plan.segments[interface.cable]
        for segment in segments
        for interface in plan.nodes[b].interfaces
    )


def _connected_addresses(plan: Plan, gateways: Gateways, source: int, target: int) -> Iterator[str]:
    """Yields each of the target's addresses that the source should be able to send to."""
    own_versions = {_version(own.address) for own in plan.nodes[source].addresses}
    live_segments = [plan.segments[each.cable] for each in plan.live_interfaces(source)]
    live = {interface.name: interface for interface in plan.live_interfaces(target)}
    for version in sorted(own_versions):
        if source < plan.n:
            reach = gateways.reach(source)
        else:
            reach = _reach_through(gateways, gateways.of(source), version)
        addresses = [own for own in plan.live_addresses(target) if _version(own.address) == version]
        if target < plan.n:
            yield from (own.address for own in addresses[:1] if reach >> target & 1)
            continue
        for address, name in addresses:
            if name not in live:  # The address is on no cable, so no router announces it.
                continue
            is_on_link = any(plan.segments[live[name].cable] is each for each in live_segments)
            ways_in = (g for g in gateways.of(target) if g.interface.name == name)
            if is_on_link or any(reach >> g.router & 1 and g.address(version) for g in ways_in):
                yield address


def _reach_through(gateways: Gateways, ways_out: list[Gateway], version: int) -> int:
    mask = 0
    for gateway in ways_out:
        if gateway.address(version):
            mask |= gateways.reach(gateway.router)
    return mask


def _version(address: str) -> int:
    return 6 if ":" in address else 4
