"""Turns the protocol's routes into those that the kernel should hold, and keeps it to them."""

import logging
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain, repeat

from router_agent.protocol.labels import COST_SCALE, HOP_BITS, INFINITY
from router_agent.protocol.next_hops import alternate, bits
from router_agent.protocol.node import Rewiring
from router_agent.protocol.prefixes import Prefix
from router_agent.protocol.routing import Solution
from router_agent.session.environment import Host
from router_agent.wire.config import AgentConfig
from router_agent.wire.routes import NextHops, WantedRoute

logger = logging.getLogger(__name__)

_MAX_METRIC = 2**32 - 256
"""Leaves room to raise a metric when one of the user's routes already has it."""


def _metrics(labels: Iterable[int]) -> list[int]:
    """Returns each route's metric: the label's distance, rounded up and kept within range.

    The least metric is 1, because Linux turns an IPv6 metric of 0 into 1024.
    """
    whole = [-(-(label >> HOP_BITS) // COST_SCALE) for label in labels]
    return [1 if x < 1 else x if x < _MAX_METRIC else _MAX_METRIC for x in whole]


class _Family(dict[int, NextHops]):
    """One address family. It maps a mask of ports to next hops, of which there are few kinds."""

    def __init__(self, size: int, config: AgentConfig, ifindexes: Sequence[int]) -> None:
        first = config.first_ipv4 if size == 4 else config.first_ipv6
        self.size, self.first = size, None if first is None else int(first)
        self._gateways = {
            port: (ifindexes[port], gateway.packed)
            for port, link in enumerate(config.links)
            if (gateway := link.ipv4 if size == 4 else link.ipv6)
        }

    def __missing__(self, mask: int) -> NextHops:
        gateways = (self._gateways[port] for port in bits(mask) if port in self._gateways)
        return self.setdefault(mask, tuple(sorted(gateways)))


class Forwarding:
    """The routes of one solution in the host's kernel, and the changes made to them since.

    Between epochs only next hops change, which is all that traffic needs. A new metric makes a new
    route for Linux, and most routes that a failure touches change in nothing else.
    """

    def __init__(
        self, solution: Solution, config: AgentConfig, host: Host, ifindexes: Sequence[int]
    ) -> None:
        self.solution, self._host = solution, host
        routes = solution.routes
        self._routes = replace(routes, ports=list(routes.ports), owners=dict(routes.owners))
        self._families = [_Family(size, config, ifindexes) for size in (4, 16)]
        self._sources = {
            family.size: (family.first + config.id).to_bytes(family.size)
            for family in self._families
            if family.first is not None
        }
        self._moved: set[int] = set()
        """The routers to which the kernel has yet to be given new next hops."""
        self._moved_prefixes: set[Prefix] = set()

    def install(self) -> list[str]:
        """Gives the kernel the solution's routes, and describes each that it refused."""
        routes = self._routes
        wanted = self._wanted(range(len(routes.ports)), routes.owners, routes.labels)
        refused = self._host.install_routes(wanted, self._sources)
        if refused:
            count, first = len(refused), refused[0]
            logger.warning("the kernel refused the route to %s (%d refused in all)", first, count)
        return refused

    def detour(self, live: int) -> None:
        """Takes traffic off the ports that are not in `live`.

        A route keeps its remaining equal-cost next hops. If it has none, it takes a loop-free
        alternate, and failing that it is removed.
        """
        ports, node, live_ports = self._routes.ports, self.solution.node, list(bits(live))
        for target, mask in enumerate(ports):
            if mask & ~live:
                if not mask & live and (port := alternate(node, target, live_ports)) is not None:
                    mask = 1 << port
                ports[target] = mask & live
                self._moved.add(target)

    def rewire(self, rewiring: Rewiring, config: AgentConfig, ifindexes: Sequence[int]) -> None:
        """Renumbers the ports of the routes and of the solution. Call `detour` first."""
        self.solution = self.solution.rewired(rewiring)
        self._routes.ports = rewiring.masks(self._routes.ports)
        self._families = [_Family(size, config, ifindexes) for size in (4, 16)]

    def restore(self, flapped: int) -> None:
        """Puts back the routes through these ports, which Linux removed when they went down."""
        self._moved.update(to for to, mask in enumerate(self._routes.ports) if mask & flapped)

    def follow(self, next_hops: Mapping[int, int]) -> None:
        """Takes masks of next hops from a mend, and chooses the nearest owners again."""
        ports, owners, labels = self._routes.ports, self._routes.owners, self.solution.node.labels
        for target, mask in next_hops.items():
            if ports[target] != mask:
                ports[target] = mask
                self._moved.add(target)
        for prefix, rivals in self.solution.rivals.items():
            nearest = min(rivals, key=labels.__getitem__)
            if labels[nearest] != INFINITY and nearest != owners[prefix]:
                owners[prefix] = nearest
                self._moved_prefixes.add(prefix)

    def flush(self) -> None:
        """Gives the kernel the next hops that have changed."""
        if self._moved or self._moved_prefixes:
            moved, owners, solution = self._moved, self._routes.owners, self.solution
            prefixes = self._moved_prefixes | {x for x, owner in owners.items() if owner in moved}
            labels = solution.node.labels if solution.vector else solution.routes.labels
            self._host.reroute(self._wanted(moved, prefixes, labels), self._sources)
            self._moved, self._moved_prefixes = set(), set()

    def _wanted(
        self, routers: Collection[int], prefixes: Collection[Prefix], labels: Sequence[int]
    ) -> Iterator[WantedRoute]:
        """Returns the routes to these routers and prefixes. It works by column, for speed."""
        ports, owners = self._routes.ports, self._routes.owners
        metrics, masks = _metrics(map(labels.__getitem__, routers)), [ports[x] for x in routers]
        parts: list[Iterable[WantedRoute]] = []
        for family in self._families:
            size, first = family.size, family.first
            if first is not None:
                addresses = [(first + router).to_bytes(size) for router in routers]
                keys = zip(addresses, repeat(8 * size), metrics)
                parts.append(zip(keys, map(family.__getitem__, masks), strict=True))
            owned = {x: owners[x] for x in prefixes if x.max_prefixlen == 8 * size}
            costs = zip(owned.items(), _metrics(labels[x] for x in owned.values()), strict=True)
            parts.append(
                [
                    ((prefix.network_address.packed, prefix.prefixlen, metric), family[ports[to]])
                    for (prefix, to), metric in costs
                ]
            )
        return chain(*parts)
