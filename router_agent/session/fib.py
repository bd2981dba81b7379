"""An agent's forwarding information base: the routes that it has given to its kernel."""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import lru_cache
from itertools import chain, compress, count, repeat
from operator import ne
from typing import TypeAlias

from router_agent.protocol.next_hops import bits
from router_agent.protocol.prefixes import Prefix
from router_agent.session.environment import Host
from router_agent.wire.config import AgentConfig
from router_agent.wire.routes import (
    KernelRoute,
    NextHops,
    WantedRoute,
    digest,
    ending,
    pack,
    pack_columns,
)

Entry: TypeAlias = tuple[int, int]
"""A route's metric, and the mask of its ports. With no port, there is no route."""
NO_ROUTE = 0, 0


class _Family(dict[int, NextHops]):
    """One address family. It maps a mask of ports to next hops, of which there are few kinds."""

    def __init__(self, size: int, config: AgentConfig, ifindexes: Sequence[int]) -> None:
        first = config.first_ipv4 if size == 4 else config.first_ipv6
        self.size = size
        self.addresses = () if first is None else _loopbacks(int(first), size, config.n)
        """Each router's address. It is empty if routers are reached only by their prefixes."""
        self._gateways = {
            port: (ifindexes[port], gateway.packed)
            for port, link in enumerate(config.links)
            if (gateway := link.ipv4 if size == 4 else link.ipv6)
        }

    def __missing__(self, mask: int) -> NextHops:
        gateways = (self._gateways[port] for port in bits(mask) if port in self._gateways)
        return self.setdefault(mask, tuple(sorted(gateways)))


@lru_cache(maxsize=2)
def _loopbacks(first: int, size: int, n: int) -> Sequence[bytes]:
    return [(first + id).to_bytes(size) for id in range(n)]


class Fib:
    """The routes to routers and to prefixes, as the kernel should now have them.

    While nobody else touches the kernel's table, a change costs only the routes that differ.
    Otherwise the whole table is read, and put right.
    """

    def __init__(self, config: AgentConfig, host: Host, ifindexes: Sequence[int]) -> None:
        self._host, self._is_manual = host, config.manual
        self.metrics: list[int] = []
        """By router, as `ports` is. A large lab has a million routes, hence the columns."""
        self.ports: list[int] = []
        self.prefixes: dict[Prefix, Entry] = {}
        self.refused: list[str] = []
        """A description of each route that the kernel has refused."""
        self.set_links(config, ifindexes)

    def set_links(self, config: AgentConfig, ifindexes: Sequence[int]) -> None:
        """Gives masks of ports another meaning. The next write is of the whole table."""
        self._families = [_Family(size, config, ifindexes) for size in (4, 16)]
        self._sources = {x.size: x.addresses[config.id] for x in self._families if x.addresses}
        self._digest: str | None = None
        self._is_written = False

    def replace(self, metrics: list[int], ports: list[int], prefixes: dict[Prefix, Entry]) -> None:
        """Makes these the only routes."""
        if not self._is_written:
            self.metrics, self.ports, self.prefixes = metrics, ports, prefixes
            self._write_all()
            return
        old, new = zip(self.metrics, self.ports, strict=True), zip(metrics, ports, strict=True)
        routers = {x: (metrics[x], ports[x]) for x in compress(count(), map(ne, old, new))}
        wanted = dict.fromkeys(self.prefixes, NO_ROUTE) | prefixes
        self.update(routers, {x: y for x, y in wanted.items() if self.prefixes.get(x) != y})

    def update(self, routers: Mapping[int, Entry], prefixes: Mapping[Prefix, Entry]) -> None:
        """Changes these routes."""
        old = self._routes(routers, prefixes)
        for router, entry in routers.items():
            self.metrics[router], self.ports[router] = entry
        for prefix, entry in prefixes.items():
            self.prefixes[prefix] = entry
            if entry == NO_ROUTE:
                del self.prefixes[prefix]
        self._digest, new = None, self._routes(routers, prefixes)
        if not (self._is_written and self._host.change_routes(old, new, self._sources)):
            self._write_all()

    def read_back(self) -> tuple[str, list[KernelRoute]]:
        """Returns the digest of the agent's routes as the kernel has them, and all other routes."""
        if self._digest is None and self._is_written and not self._is_manual:
            self._digest = digest(self._packed())
        return self._host.read_back(self._digest or "unknown")

    def _write_all(self) -> None:
        wanted = self._routes(range(len(self.ports)), self.prefixes)
        self.refused, self._is_written = self._host.install_routes(wanted, self._sources), True

    def _routes(
        self, routers: Collection[int], prefixes: Iterable[Prefix]
    ) -> Iterator[WantedRoute]:
        """Returns the routes to these, as they are at the time of the call."""
        if self._is_manual:
            return iter(())
        metrics, ports = [self.metrics[x] for x in routers], [self.ports[x] for x in routers]
        parts: list[Iterable[WantedRoute]] = []
        for family in self._families:
            if family.addresses:
                keys = zip(
                    map(family.addresses.__getitem__, routers), repeat(8 * family.size), metrics
                )
                next_hops = list(map(family.__getitem__, ports))
                parts.append(compress(zip(keys, next_hops, strict=True), next_hops))
        return chain(*parts, self._to_prefixes(prefixes))

    def _to_prefixes(self, prefixes: Iterable[Prefix]) -> list[WantedRoute]:
        routes = []
        for prefix in prefixes:
            metric, ports = self.prefixes.get(prefix, NO_ROUTE)
            if next_hops := self._families[prefix.version == 6][ports]:
                routes.append(
                    ((prefix.network_address.packed, prefix.prefixlen, metric), next_hops)
                )
        return routes

    def _packed(self) -> Iterator[bytes]:
        parts: list[Iterable[bytes]] = [map(pack, self._to_prefixes(self.prefixes))]
        for family in self._families:
            if addresses := family.addresses[: len(self.ports)]:
                size, masks = family.size, set(self.ports)
                by_mask = {
                    x: ending(size, 8 * size, family[x]) if family[x] else b"" for x in masks
                }
                endings = list(map(by_mask.__getitem__, self.ports))
                parts.append(compress(pack_columns(addresses, self.metrics, endings), endings))
        return chain(*parts)
