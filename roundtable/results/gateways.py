"""Chooses the end hosts' routes and names, from the tables that the routers have computed.

A host has no agent. Like a DHCP server, the lab gives it a default route on each interface that has
a router. The first of those goes through the router that reaches most of the network. Where the
network is in pieces, or has one-way links, a destination that is better served by another of the
host's routers gets a route of its own.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from ipaddress import IPv4Network, IPv6Network, ip_network
from typing import NamedTuple

from roundtable.common.prefix import Prefix
from roundtable.plan.model import Interface, Plan
from roundtable.results.tables import HostRoute, HostTable, Reach
from router_agent.protocol.next_hops import bits

FIRST_METRIC = 2000
"""This is above the metrics that `ip route add` gives, so a route of the user's comes first."""

_DEFAULT: dict[int, Prefix] = {4: IPv4Network("0.0.0.0/0"), 6: IPv6Network("::/0")}


class Gateway(NamedTuple):
    """A router that a host can send to."""

    router: int
    interface: Interface
    """The host's interface towards it."""
    far_interface: Interface

    def address(self, version: int) -> str | None:
        """Returns the next hop for one family, or None if the two do not share that family."""
        ours = [subnet for subnet in self.interface.networks if subnet.version == version]
        theirs = zip(self.far_interface.ips, self.far_interface.networks, strict=True)
        # An IPv6 next hop is link-local, so it also serves a host that has only a /128.
        singles = [subnet[0] for subnet in ours if subnet.prefixlen == 128]
        shared = next((ip for ip, x in theirs if x in ours or any(y in x for y in singles)), None)
        return shared and (self.far_interface.link_local if version == 6 else shared)

    def has(self, address: str) -> bool:
        return address in self.far_interface.all_ips


class Gateways:
    """The routers as the hosts of one plan see them.

    The tables may be older than the plan. A host then already avoids a router whose cable is down.
    """

    def __init__(self, plan: Plan, reaches: Sequence[Reach]) -> None:
        self._plan, self._reaches = plan, reaches
        # Many hosts share a router, and each host is asked about many times.
        self.of = cache(self._of)
        self.reach = cache(self._reach)
        self.destinations = cache(self._destinations)
        self._answering = cache(self._destinations_that_answer)

    def _of(self, host: int) -> list[Gateway]:
        """Returns the routers on a host's live segments, the best first.

        The best reaches the most routers. Among equals, the host's cheaper cable wins, then the
        router with the lower cost towards the host, and then the earlier one in the topology.
        """
        plan = self._plan
        gateways = [
            Gateway(node, interface, far)
            for interface in plan.live_interfaces(host)
            for node, far in plan.segments[interface.cable]
            if node < plan.n and far.cable not in plan.dead
        ]
        return sorted(
            gateways,
            key=lambda gateway: (
                -self.reach(gateway.router).bit_count(),
                plan.cost(host, gateway.interface),
                plan.cost(gateway.router, gateway.far_interface),
            ),
        )

    def reach_of_host(self, host: int) -> int:
        """Returns a bit for each router that any of a host's gateways reaches."""
        mask = 0
        for gateway in self.of(host):
            mask |= self.reach(gateway.router)
        return mask

    def connects(self, source: int, target: int) -> bool:
        """Returns whether routers lead from one node to another."""
        n = self._plan.n
        reach = self.reach(source) if source < n else self.reach_of_host(source)
        ways_in = [target] if target < n else [gateway.router for gateway in self.of(target)]
        return any(reach >> router & 1 for router in ways_in)

    def table(self, host: int) -> HostTable:
        """Returns the table that a host should have."""
        return HostTable([*self.connected(host), *self.wanted(host)])

    def connected(self, host: int) -> list[HostRoute]:
        """Returns the routes that the kernel makes itself, for the subnets that a host is on."""
        live = self._plan.live_interfaces(host)
        return [
            HostRoute(subnet, each.name) for each in live for subnet in dict.fromkeys(each.networks)
        ]

    def wanted(self, host: int) -> list[HostRoute]:
        """Returns the routes that the lab must install on a host."""
        gateways = self.of(host)
        return [route for version in (4, 6) for route in self._routes(host, gateways, version)]

    def _routes(self, host: int, gateways: list[Gateway], version: int) -> Iterator[HostRoute]:
        # A default route is of use only at a router that has one too, if any does.
        in_order = sorted(gateways, key=lambda g: not self._has_default(g.router, version))
        next_hops = {
            gateway: address for gateway in in_order if (address := gateway.address(version))
        }

        def route(prefix: Prefix, via: Gateway, rank: int = 0) -> HostRoute:
            metric = FIRST_METRIC + rank
            return HostRoute(prefix, via.interface.name, next_hops[via], via.router, metric)

        best_by_interface: dict[str, Gateway] = {}
        for gateway in next_hops:
            best_by_interface.setdefault(gateway.interface.name, gateway)
        for rank, gateway in enumerate(best_by_interface.values()):
            yield route(_DEFAULT[version], gateway, rank)

        default = self._default_in_effect(host, list(next_hops), version)
        specific = self._exceptions(list(next_hops), default)
        for gateway in next_hops:
            for prefix in self._addresses_of_detached_routers(gateway):
                specific.setdefault(prefix, gateway)
        on_link = {route.prefix for route in self.connected(host)}
        for prefix in sorted(
            (x for x in specific.keys() - on_link if x.version == version), key=str
        ):
            yield route(prefix, specific[prefix])

    def _exceptions(
        self, gateways: list[Gateway], default: Gateway | None
    ) -> dict[Prefix, Gateway]:
        """Returns the destinations that the default route does not serve, each with its gateway.

        The gateway decides a packet's source address, so one that the destination can answer comes
        before one that merely reaches it.
        """
        by_reach: dict[int, Gateway] = {}
        for gateway in [default, *gateways] if default else gateways:
            by_reach.setdefault(self.reach(gateway.router), gateway)
        if default and len(by_reach) == 1:
            return {}
        best: dict[Prefix, Gateway] = {}
        for destinations in self._answering, self.destinations:
            for gateway in by_reach.values():
                for prefix in destinations(gateway.router):
                    best.setdefault(prefix, gateway)
        # A wide prefix that goes another way must not take the narrower ones inside it along.
        announced = (prefix for node in self._plan.topology.nodes for prefix in node.prefixes)
        wide = [prefix for prefix in announced if best.get(prefix, default) != default]
        return {
            prefix: gateway
            for prefix, gateway in best.items()
            if gateway != default or any(prefix.network_address in each for each in wide)
        }

    def _has_default(self, router: int, version: int) -> bool:
        own = self._plan.announced(router)
        return version in self._reaches[router].defaults or _DEFAULT[version] in own

    def _default_in_effect(self, host: int, ours: list[Gateway], version: int) -> Gateway | None:
        """Returns None if the user's default route leads out of the lab, or to a lost router."""
        for address in self._plan.nodes[host].users_gateways:
            if (":" in address) == (version == 6):
                return next((gateway for gateway in ours if gateway.has(address)), None)
        return ours[0] if ours else None

    def _addresses_of_detached_routers(self, gateway: Gateway) -> Iterator[Prefix]:
        """A router that has left the host's LAN may still announce its address there."""
        plan = self._plan
        for node, interface in plan.segments[gateway.interface.cable]:
            if node < plan.n and interface.cable in plan.dead:
                yield from self.destinations(gateway.router) & {*map(ip_network, interface.ips)}

    def _reach(self, router: int) -> int:
        """Returns a bit for each router that this one reaches, itself included."""
        return (1 << self._plan.n) - 1 - int(self._reaches[router].unreached, 16)

    def _destinations(self, router: int) -> frozenset[Prefix]:
        """Returns all that a router delivers or has a route to, apart from default routes."""
        return self._owned_by(bits(self.reach(router)))

    def _destinations_that_answer(self, router: int) -> frozenset[Prefix]:
        """Returns those of a router's destinations that have a way back to it."""
        return self._owned_by(v for v in bits(self.reach(router)) if self.reach(v) >> router & 1)

    def _owned_by(self, routers: Iterable[int]) -> frozenset[Prefix]:
        plan, prefixes = self._plan, set[Prefix]()
        for router in routers:
            prefixes.update(plan.announced(router))
            if plan.first_loopbacks:
                prefixes.update(ip_network(own.address) for own in plan.nodes[router].addresses)
        return frozenset(prefix for prefix in prefixes if prefix.prefixlen)


def hidden_addresses(plan: Plan, gateways: Gateways) -> list[frozenset[str]]:
    """Returns, for each node by id, the addresses that names should not resolve to there.

    Programs such as ping try only the first address that a name resolves to. So a node is not told
    of an address that it cannot reach, as long as the host has another that it can.
    """
    with_several = [host for host in plan.hosts if len(plan.nodes[host].interfaces) > 1]

    def segment_of(interface: Interface) -> int:
        """A segment is known by its first cable."""
        return plan.segments[interface.cable][0][1].cable

    @cache
    def routers_on(segment: int) -> int:
        live = (node for node, each in plan.segments[segment] if each.cable not in plan.dead)
        return sum({1 << node for node in live if node < plan.n})

    @cache
    def hidden(reach: int, on_link: frozenset[int]) -> frozenset[str]:
        addresses: set[str] = set()
        for host in with_several:
            live = plan.live_interfaces(host)
            reached = [
                x for x in live if segment_of(x) in on_link or reach & routers_on(segment_of(x))
            ]
            if shown := reached or live:
                # A host that is moving has the same addresses on two interfaces.
                held = {address for each in plan.nodes[host].interfaces for address in each.ips}
                addresses |= held.difference(*(each.ips for each in shown))
        return frozenset(addresses)

    def view_from(node: int) -> frozenset[str]:
        reach = gateways.reach_of_host(node) if node in plan.hosts else gateways.reach(node)
        # A segment with a router is covered by `reach`, so most nodes share one view.
        segments = map(segment_of, plan.live_interfaces(node))
        return hidden(reach, frozenset(x for x in segments if not routers_on(x)))

    return [view_from(node) if with_several else frozenset() for node in range(len(plan.nodes))]
