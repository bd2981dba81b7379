"""Every router's table, kept as numbers and turned into `Route`s on demand."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from ipaddress import IPv4Address, IPv6Address
from typing import NamedTuple

from roundtable.common.prefix import Prefix
from roundtable.plan.model import End, Interface, Plan
from roundtable.results.routes import Route
from router_agent.protocol.labels import INFINITY, distance, hops, unscaled
from router_agent.protocol.next_hops import bits
from router_agent.protocol.routes import Routes

_MOST_ROUTES_KEPT = 1_000_000


class Mistake(NamedTuple):
    """A wrong route of a manual router."""

    to: int | Prefix
    address: str
    """One of the destination's addresses that it is wrong for."""
    found: str
    """What the kernel does with the packets, such as `goes via "b"`."""

    @property
    def version(self) -> int:
        return 6 if ":" in self.address else 4


@dataclass
class RoutingTable:
    """One router's routes as its agent computed them, and where its kernel disagrees.

    A destination is a router's id or an announced prefix. Next hops are a mask of ports.
    """

    computed: Routes
    held: dict[int | Prefix, int] = field(default_factory=dict)
    """The kernel's next hops, for the destinations where they are not the computed ones."""
    differences: dict[int | Prefix, str] = field(default_factory=dict)
    """What is wrong with the kernel's route to each of those destinations, in words."""
    held_in_ipv6: dict[int, int] = field(default_factory=dict)
    """A manual router's IPv6 next hops to routers, where they are not the IPv4 ones."""
    mistakes: list[Mistake] = field(default_factory=list)
    """A manual router's differences, one by one."""

    def ports(self, destination: int | Prefix, version: int = 4) -> int:
        """Returns the next hops that traffic really takes."""
        if version == 6 and isinstance(destination, int) and destination in self.held_in_ipv6:
            return self.held_in_ipv6[destination]
        if destination in self.held:
            return self.held[destination]
        return self.computed.ports_to(destination)


class Reach(NamedTuple):
    """The little that end hosts and probes need to know of a router's table."""

    unreached: str
    """A bit for each router that it has no route to, in hexadecimal. That is short in a message."""
    defaults: tuple[int, ...]
    """The IP versions for which it has a default route to another router."""

    @classmethod
    def of(cls, table: RoutingTable) -> "Reach":
        labels, owners = table.computed.labels, table.computed.owners
        unreached = sum(1 << node for node, label in enumerate(labels) if label >= INFINITY)
        return cls(f"{unreached:x}", tuple(x.version for x in owners if not x.prefixlen))


def by_router(plan: Plan, routes: Routes) -> Routes:
    """Returns an agent's routes with routers' ids in place of agent ids."""
    if plan.protocol_n == plan.n:
        return routes
    return Routes(
        [routes.labels[agent] for agent in plan.agent_ids],
        [routes.ports[agent] for agent in plan.agent_ids],
        {prefix: plan.router_of[agent] for prefix, agent in routes.owners.items()},
        routes.splits,
    )


def by_agent(plan: Plan, routes: Routes) -> Routes:
    """Does the opposite of `by_router`. Nobody has a route to an agent id that is vacant."""
    if plan.protocol_n == plan.n:
        return routes
    routers = list(map(plan.router_of.get, range(plan.protocol_n)))
    return Routes(
        [INFINITY if router is None else routes.labels[router] for router in routers],
        [0 if router is None else routes.ports[router] for router in routers],
        {prefix: plan.agent_ids[router] for prefix, router in routes.owners.items()},
        routes.splits,
    )


class HostRoute(NamedTuple):
    """A route of an end host."""

    prefix: Prefix
    interface: str
    """The interface that it leaves by. It is empty for a route that forwards nothing."""
    gateway: str = ""
    """The next hop's address. It is empty for a subnet that the host is on."""
    router: int | None = None
    """The id of the router that has that address, if one does."""
    metric: int = 0


@dataclass
class HostTable:
    """The routes of one end host, and what is wrong with them."""

    routes: list[HostRoute]
    problems: list[str] = field(default_factory=list)

    def longest_match(self, address: IPv4Address | IPv6Address) -> HostRoute | None:
        matches = (route for route in self.routes if address in route.prefix)
        return min(matches, key=lambda r: (-r.prefix.prefixlen, r.metric), default=None)

    def defaults(self) -> list[HostRoute]:
        """Returns the default routes of both families, each family's preferred one first."""
        defaults = (route for route in self.routes if not route.prefix.prefixlen)
        return sorted(defaults, key=lambda route: (route.prefix.version, route.metric))


class Hop(NamedTuple):
    """One step of a packet, from an interface of one node to an interface of the next."""

    interface: Interface
    neighbour: int
    far_interface: Interface


class Tables(Mapping[str, dict[str, Route]]):
    """All tables, by the user's names: `tables[a][b]` is router a's route to router b.

    `lookup.py` answers the questions that involve hosts or addresses.
    """

    def __init__(
        self,
        plan: Plan,
        by_id: Sequence[RoutingTable],
        hosts: Sequence[HostTable] = (),
        kept_as: int | None = None,
    ) -> None:
        self.plan, self.by_id, self.hosts = plan, by_id, hosts
        self.kept_as = kept_as
        """If the routers' tables stay on a lab's machines, the number that they have there."""
        self._read: dict[str, dict[str, Route]] = {}
        """The tables that have been asked for by name, since `tables[a][b]` is used in loops."""

    def of_host(self, host: int) -> HostTable:
        return self.hosts[host - self.plan.n]

    @cached_property
    def addresses(self) -> list[tuple[str, ...]]:
        """The addresses of each router and host, by id."""
        return [tuple(own.address for own in node.addresses) for node in self.plan.nodes]

    def __len__(self) -> int:
        return self.plan.n

    def __iter__(self) -> Iterator[str]:
        return iter(self.plan.topology.names)

    def __contains__(self, name: object) -> bool:
        topology = self.plan.topology
        return (
            isinstance(name, str) and topology.has_node(name) and topology.id_of(name) < len(self)
        )

    def __repr__(self) -> str:
        return f"<the tables of {len(self)} nodes>"

    def __getitem__(self, name: str) -> dict[str, Route]:
        if name not in self:
            raise KeyError(name)
        if (table := self._read.get(name)) is None:
            if len(self._read) * len(self) > _MOST_ROUTES_KEPT:
                self._read.clear()
            table = self._read[name] = self.routers(name)
        return table.copy()  # The caller may change it.

    def routers(self, name: str) -> dict[str, Route]:
        """Returns a router's routes to routers. This keeps nothing, so it suits a single pass."""
        node = self.plan.topology.id_of(name)
        return {route.destination: route for route in self.routes_to(node, range(len(self)))}

    def prefixes(self, name: str) -> dict[str, Route]:
        """Returns a node's routes to prefixes."""
        node = self.plan.topology.id_of(name)
        table = self.by_id[node]
        known = {*table.computed.owners, *table.differences}
        prefixes = [prefix for prefix in known if not isinstance(prefix, int)]
        prefixes.sort(key=lambda prefix: (prefix.version, prefix))
        return {route.destination: route for route in self.routes_to(node, prefixes)}

    def everything(self, name: str) -> dict[str, Route]:
        """Returns a node's routes to nodes, and then those to prefixes."""
        prefixes = self.prefixes(name)
        return self.routers(name) | {to: route for to, route in prefixes.items() if to not in self}

    def name_hops(self, ways: Iterable[End | Hop]) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """Returns a route's `via` and its `interfaces`, both in the order of the neighbours."""
        in_order, names = sorted(ways, key=lambda x: x.neighbour), self.plan.topology.all_names
        via = dict.fromkeys(names[way.neighbour] for way in in_order)
        return tuple(via), tuple(dict.fromkeys(way.interface.name for way in in_order))

    def routes_to(self, node: int, destinations: Sequence[int | Prefix]) -> Iterator[Route]:
        """Yields a router's routes to those of the routers and prefixes that it has one to."""
        table, names, ends = self.by_id[node], self.plan.topology.names, self.plan.ends[node]

        @cache
        def exits(ports: int) -> tuple[tuple[str, ...], tuple[str, ...]]:
            return self.name_hops(ends[port] for port in bits(ports))

        for to in destinations:
            target = to if isinstance(to, int) else table.computed.owners.get(to)
            label = INFINITY if target is None or target == node else table.computed.labels[target]
            difference = table.differences.get(to, "")
            if label == INFINITY and not difference:
                continue
            via, interfaces = exits(table.ports(to))
            yield Route(
                names[to] if isinstance(to, int) else str(to),
                None if label == INFINITY else unscaled(distance(label)),
                None if label == INFINITY else hops(label),
                via,
                interfaces,
                self.addresses[to] if isinstance(to, int) else (),
                None if isinstance(to, int) or target is None else names[target],
                difference,
            )
