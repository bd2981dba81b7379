"""Compares what a router's kernel holds with what its agent computed."""

from collections.abc import Collection, Container, Iterable, Mapping, Sequence
from functools import cache, lru_cache
from ipaddress import IPv4Address, IPv6Address, ip_network
from itertools import compress
from operator import itemgetter
from socket import AF_INET, AF_INET6, inet_pton

from roundtable.plan.model import Plan, Uplink
from roundtable.results.tables import RoutingTable
from roundtable.verification.manual import audit_manual
from router_agent.protocol.labels import COST_SCALE, HOP_BITS
from router_agent.protocol.next_hops import bits
from router_agent.protocol.prefixes import Prefix
from router_agent.protocol.routes import Routes
from router_agent.wire.config import AgentConfig
from router_agent.wire.routes import (
    DORMANT,
    KERNEL_PROTOCOL,
    ROUTE_PROTOCOL,
    SELECTIVE,
    Destination,
    KernelRoute,
    NextHops,
    digest,
    ending,
    pack,
    pack_columns,
)
from router_agent.wire.snapshot import ReadBack

_MAX_METRIC = 4_294_967_040


def audit(
    plan: Plan,
    config: AgentConfig,
    computed: Routes,
    kernel: Sequence[KernelRoute],
    by_name: Mapping[str, int],
) -> RoutingTable:
    """Returns the router's table, with every difference between `computed` and `kernel` noted.

    Routes that someone else added count only where they decide how one of the lab's destinations
    is reached. `by_name` gives the index of each of the router's interfaces.
    """
    router = plan.router_of[config.id]
    if config.manual:
        return audit_manual(plan, router, computed, kernel, by_name)
    findings = _Audit(plan, config, computed, ifindexes_of(plan, router, by_name))
    findings.dormant = {(x.destination, x.metric) for x in kernel if x.protocol == DORMANT}
    in_effect, ours_hidden = _in_effect([x for x in kernel if x.protocol != SELECTIVE])
    findings.require_connected(in_effect)
    selective = [route for route in kernel if route.protocol == SELECTIVE]
    undecided = {route.destination for route in selective}
    for to, destination, target in _destinations(plan, config, computed):
        findings.compare(to, destination, target, in_effect.pop(destination, None), ours_hidden)
        if destination in undecided:
            undecided.remove(destination)
            findings.note_selective(to, destination)
    in_parts = (route for route in selective if route.destination in undecided)
    findings.judge_others([*in_effect.values(), *in_parts])
    return findings.table


def audit_digest(plan: Plan, config: AgentConfig, read: ReadBack) -> RoutingTable | None:
    """Like `audit`, given only the digest of the agent's own routes and everyone else's routes.

    Returns None unless the agent's routes are exactly the right ones and none of them has a rival.
    It then takes the whole table to say what is wrong, if anything is.
    """
    computed, of_ours, others, ifindexes, _ = read
    if config.manual or of_ours != digest(_right_routes(plan, config, computed, ifindexes)):
        return None
    if any(route.protocol in (SELECTIVE, ROUTE_PROTOCOL) for route in others):
        return None
    findings = _Audit(plan, config, computed, ifindexes)
    in_effect, _ = _in_effect(others)
    findings.require_connected(in_effect)
    for to, destination, target in _destinations(plan, config, computed, among=in_effect.keys()):
        if held := in_effect.pop(destination, None):
            if computed.ports[target]:
                return None
            findings.compare(to, destination, target, held, set())
    findings.judge_others(in_effect.values())
    return findings.table


def ifindexes_of(plan: Plan, router: int, by_name: Mapping[str, int]) -> list[int]:
    """Returns the interface index of each of a router's ports. A missing interface has 0."""
    return [by_name.get(end.interface.name, 0) for end in plan.ends[router]]


def uplink_works(uplink: Uplink, live: Mapping[str, int], kernel: Sequence[KernelRoute]) -> bool:
    """Says whether an uplink is to be announced. `live` has the indexes of the live interfaces."""
    if not uplink.is_exit or uplink.interface not in live:
        return uplink.interface in live
    in_effect, _ = _in_effect([x for x in kernel if x.protocol not in (ROUTE_PROTOCOL, SELECTIVE)])
    default = in_effect.get((uplink.prefix.network_address.packed, 0))
    return default is not None and live[uplink.interface] in dict(default.next_hops)


def _metrics(labels: Iterable[int]) -> list[int]:
    """Returns the metric that the manual promises for each label: its distance, rounded up."""
    whole = [((label >> HOP_BITS) + COST_SCALE - 1) // COST_SCALE for label in labels]
    return [x if 1 <= x <= _MAX_METRIC else 1 if x < 1 else _MAX_METRIC for x in whole]


def _right_routes(
    plan: Plan, config: AgentConfig, computed: Routes, ifindexes: Sequence[int]
) -> list[bytes]:
    """Returns what the kernel should hold. The agent's own code for this is on trial, so unused."""
    metrics, ports = _metrics(computed.labels), computed.ports
    routes: list[bytes] = []
    for size, first in (4, config.first_ipv4), (16, config.first_ipv6):
        gateways = (link.ipv4 if size == 4 else link.ipv6 for link in config.links)
        # No kernel has a gateway of one byte, so a port that lacks one spoils the digest.
        by_port = [(i, x.packed if x else b"?") for i, x in zip(ifindexes, gateways, strict=True)]
        masks = {*ports, *computed.splits.values()}
        hops = {mask: tuple(sorted(by_port[port] for port in bits(mask))) for mask in masks}
        if first is not None:
            addresses = map(itemgetter(0), _loopbacks(first, plan.agent_ids))
            endings = {mask: ending(size, 8 * size, each) for mask, each in hops.items()}
            routes += compress(
                pack_columns(addresses, metrics, map(endings.__getitem__, ports)), ports
            )
        routes += (
            pack(((prefix.network_address.packed, prefix.prefixlen, metrics[to]), hops[mask]))
            for prefix, to in computed.owners.items()
            if prefix.max_prefixlen == 8 * size and (mask := computed.ports_to(prefix))
        )
    return routes


class _Audit:
    """Gathers the differences between one router's kernel and its computed routes."""

    def __init__(
        self, plan: Plan, config: AgentConfig, computed: Routes, ifindexes: Sequence[int]
    ) -> None:
        self.table = RoutingTable(computed)
        self.dormant: set[tuple[Destination, int]] = set()
        """The destinations and metrics of the routes that Linux keeps, but does not use."""
        self._plan, self._config, self._computed = plan, config, computed
        self._router = plan.router_of[config.id]
        self._stray = stray = 1 << len(config.links)
        """The bit that stands for any next hop that is not a neighbour."""
        ends = plan.ends[self._router]
        port_of = {
            (ifindex, inet_pton(AF_INET6 if ":" in gateway else AF_INET, gateway)): port
            for port, (end, ifindex) in enumerate(zip(ends, ifindexes, strict=True))
            for gateway in end.far_interface.all_ips
        }

        @cache
        def ports_of(hops: NextHops) -> int:
            return sum({1 << port_of[hop] if hop in port_of else stray for hop in hops})

        self._ports_of = ports_of
        self._announced: dict[tuple[int, int], set[Prefix]] = {}
        """The announced prefixes, by IP version and prefix length."""
        for prefix in *computed.owners, *plan.announced(self._router):
            self._announced.setdefault((prefix.version, prefix.prefixlen), set()).add(prefix)

    def compare(
        self,
        to: int | Prefix,
        destination: Destination,
        target: int,
        held: KernelRoute | None,
        ours_hidden: set[Destination],
    ) -> None:
        """Judges the kernel's route to one of the lab's destinations."""
        wanted = self._computed.ports_to(to)
        if held is None:
            if wanted:
                self._note(to, destination, 0, "is missing from the kernel")
            return
        ports, is_ours = self._ports_of(held.next_hops), held.protocol == ROUTE_PROTOCOL
        if not wanted:
            if not is_ours and target == self._router:
                return
            difference = "in the kernel is extra: there is no path"
        elif ports != wanted:
            whose = "in the kernel" if is_ours else "that someone else added"
            difference = f"{whose} goes {self._way(ports)}, not {self._way(wanted)}"
        elif is_ours and held.metric != (right := self._metric(destination, target)):
            difference = f"in the kernel has metric {held.metric}, not {right}"
        elif is_ours and destination in ours_hidden:
            difference = "has an extra copy in the kernel"
        else:
            return
        self._note(to, destination, ports, difference)

    def require_connected(self, in_effect: Container[Destination]) -> None:
        """Fails a subnet whose own route has been deleted. A user's Mininet may do without it."""
        interfaces = self._plan.live_interfaces(self._router) if self._plan.loopback_blocks else ()
        for subnet in (subnet for interface in interfaces for subnet in interface.subnets):
            if (destination := (subnet.network_address.packed, subnet.prefixlen)) not in in_effect:
                self._note(subnet, destination, 0, "is missing from the kernel")

    def note_selective(self, to: int | Prefix, destination: Destination) -> None:
        """Fails a destination that has a route for only some packets. Linux tries that first."""
        difference = "that someone else added picks packets by their TOS or source"
        self._note(to, destination, self._computed.ports_to(to), difference)

    def judge_others(self, routes: Iterable[KernelRoute]) -> None:
        """Judges the routes to anything else. Some may be parts of an announced prefix."""
        for route in routes:
            if route.protocol == ROUTE_PROTOCOL:
                part, ports = ip_network(route.destination), self._ports_of(route.next_hops)
                self._note(part, route.destination, ports, "in the kernel is extra")
            elif self._announced:
                prefix = self._longest_match(part := ip_network(route.destination))
                is_connected = route.protocol == KERNEL_PROTOCOL
                if prefix and not (is_connected and (not prefix.prefixlen or self._is_own(part))):
                    self._judge_part(route, part, prefix)

    def _is_own(self, part: Prefix) -> bool:
        """Whether this is in one of the router's own networks, which a wider prefix may cover.

        An interface that is down counts too, since it keeps the local route to its address.
        """
        interfaces = self._plan.nodes[self._router].interfaces
        own = (network for each in interfaces for network in (*each.networks, *each.subnets))
        is_inside = any(part[0] in network and part[-1] in network for network in own)
        return is_inside or part.is_link_local or part.is_loopback or part.is_multicast

    def _judge_part(self, route: KernelRoute, part: Prefix, prefix: Prefix) -> None:
        ports = self._ports_of(route.next_hops)
        goes = f"to {part} that someone else added goes {self._way(ports)}"
        if prefix in self._computed.owners:
            if ports != (wanted := self.table.ports(prefix)):
                self._note(prefix, route.destination, wanted, f"{goes}, not {self._way(wanted)}")
        elif ports & ~self._stray:
            # Inside its own prefix, a router may send traffic anywhere but to another router.
            self._note(prefix, route.destination, 0, f"{goes}, away from the prefix's owner")

    def _longest_match(self, part: Prefix) -> Prefix | None:
        """Returns the announced prefix whose traffic a route to `part` takes."""
        for version, length in sorted(self._announced, reverse=True):
            if version == part.version and length <= part.prefixlen:
                wider = part.supernet(new_prefix=length)
                if wider in self._announced[version, length]:
                    return wider
        return None

    def _metric(self, destination: Destination, target: int) -> int:
        (right,) = _metrics([self._computed.labels[target]])
        while (destination, right) in self.dormant:
            right += 1
        return right

    def _way(self, ports: int) -> str:
        return "elsewhere" if ports & self._stray else self._plan.via(self._router, ports)

    def _note(self, to: int | Prefix, destination: Destination, ports: int, what: str) -> None:
        self.table.held.setdefault(to, ports & ~self._stray)
        difference = f"the IPv{4 if len(destination[0]) == 4 else 6} route {what}"
        known = self.table.differences.get(to)
        self.table.differences[to] = f"{known}; {difference}" if known else difference


def _in_effect(
    kernel: Sequence[KernelRoute],
) -> tuple[dict[Destination, KernelRoute], set[Destination]]:
    """Returns the route in use for each destination, and where one of ours lies unused."""
    in_effect: dict[Destination, KernelRoute] = {}
    hidden = []
    for route in kernel:
        if route.protocol == DORMANT:
            continue
        if (rival := in_effect.setdefault(route.destination, route)) is not route:
            if route.metric < rival.metric:
                in_effect[route.destination], route = route, rival
            hidden.append(route)
    return in_effect, {route.destination for route in hidden if route.protocol == ROUTE_PROTOCOL}


def _destinations(
    plan: Plan, config: AgentConfig, computed: Routes, among: Collection[Destination] | None = None
) -> list[tuple[int | Prefix, Destination, int]]:
    """Returns each destination with its key in the kernel's table and the router it leads to.

    With `among`, it may leave out those whose keys are not there.
    """
    found: list[tuple[int | Prefix, Destination, int]] = []
    for first in filter(None, (config.first_ipv4, config.first_ipv6)):
        routers = _loopbacks(first, plan.agent_ids)
        keys = routers if among is None else (key for key in among if key in routers)
        found += ((routers[key], key, routers[key]) for key in keys)
    for prefix, owner in computed.owners.items():
        found.append((prefix, (prefix.network_address.packed, prefix.prefixlen), owner))
    return found


@lru_cache(maxsize=2)
def _loopbacks(
    first: IPv4Address | IPv6Address, agent_ids: tuple[int, ...]
) -> dict[Destination, int]:
    """Maps each router's loopback address in one family to its id, in the order of the ids."""
    return {((first + id).packed, first.max_prefixlen): node for node, id in enumerate(agent_ids)}
