"""Answers questions about the tables by name or by address, as the kernels would forward.

Routers have routes to routers and to prefixes. Traffic for a host follows the route to the host's
subnet, and the router on that subnet delivers it. A host's own traffic goes to its gateway.
"""

from contextlib import suppress
from decimal import Decimal
from functools import cache
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_interface
from itertools import permutations
from typing import TypeAlias

from roundtable.common.prefix import Prefix
from roundtable.results.routes import Paths, Route, walk
from roundtable.results.tables import Hop, HostRoute, Tables
from router_agent.protocol.labels import scaled, unscaled
from router_agent.protocol.next_hops import bits

Address: TypeAlias = IPv4Address | IPv6Address


def routes(tables: Tables, name: str) -> dict[str, Route]:
    """Returns a node's whole table by destination: routers first, and then prefixes."""
    plan = tables.plan
    node = plan.topology.id_of(name)
    if node in plan.hosts:
        in_order = sorted(
            tables.of_host(node).routes, key=lambda r: (r.prefix.version, r.prefix, -r.metric)
        )
        return {str(route.prefix): _of_host(tables, route) for route in in_order}
    found = tables.everything(name)
    for interface in plan.live_interfaces(node):
        for subnet in interface.subnets:
            found.setdefault(str(subnet), _delivered(name, subnet, (interface.name,)))
    return found


def route(tables: Tables, source: str, destination: str) -> Route | None:
    """Returns a node's route to a router, a host, an announced prefix or an address."""
    plan, topology = tables.plan, tables.plan.topology
    node = topology.id_of(source)
    if not topology.has_node(destination):
        if address := _as_address(destination):
            return _longest_match(tables, node, address)
        known = routes(tables, source)
        own = (prefix for router in topology.nodes for prefix in router.prefixes)
        subnets = (x for each in plan.nodes for i in each.interfaces for x in i.subnets)
        if destination in known or destination in map(str, (*own, *subnets)):
            if node in plan.hosts:
                return _longest_match(tables, node, ip_interface(destination).ip)
            return known.get(destination)
    target = topology.id_of(destination)
    if node < plan.n and target < plan.n:
        return next(tables.routes_to(node, [target]), None)
    address = address_for(tables, node, target)
    return _towards(tables, node, target, address) if address and node != target else None


def paths(tables: Tables, source: str, destination: str, limit: int) -> Paths:
    """Follows the tables from one node to another, down every equal-cost branch."""
    plan, id_of = tables.plan, tables.plan.topology.id_of
    target, start = id_of(destination), id_of(source)
    address = address_for(tables, start, target) if max(start, target) >= plan.n else None

    @cache
    def route_at(name: str) -> Route | None:
        if id_of(name) < plan.n and target < plan.n:
            return next(tables.routes_to(id_of(name), [target]), None)
        return _towards(tables, id_of(name), target, address) if address else None

    return walk(source, destination, route_at, limit)


def is_answered(tables: Tables, source: str, destination: str) -> bool:
    """Returns whether a packet arrives, and its answer finds the address that it was sent from."""
    plan = tables.plan
    a, b = plan.topology.id_of(source), plan.topology.id_of(destination)
    if a == b or max(a, b) < plan.n:
        return all(paths(tables, x, y, 1).paths for x, y in permutations((source, destination)))
    if not ((address := address_for(tables, a, b)) and _follow(tables, a, b, address)):
        return False
    first = next_hops(tables, a, b, address)[0]
    # A router sends from its loopback address, except to a subnet that it is on.
    is_from_interface = a in plan.hosts or first.neighbour == b
    sender = first.interface.ipv4 if is_from_interface else plan.nodes[a].addresses[0].address
    return bool(_follow(tables, b, a, ip_address(sender)))


def address_for(tables: Tables, source: int, target: int) -> Address | None:
    """Returns the live IPv4 address of the target's that the source reaches most cheaply."""
    plan = tables.plan
    live = {"lo", *(interface.name for interface in plan.live_interfaces(target))}
    candidates = [own for own in plan.nodes[target].addresses if ":" not in own.address]
    candidates = [own for own in candidates if own.interface in live]
    if target in plan.hosts:
        # The target answers by its first default route, so that interface wins a tie.
        preferred = [route.interface for route in tables.of_host(target).defaults()]
        rank = {name: preferred.index(name) for name in preferred}
        candidates.sort(key=lambda own: rank.get(own.interface, len(preferred)))
    addresses = [ip_address(own.address) for own in candidates]
    if len(addresses) > 1:
        ways = {address: _follow(tables, source, target, address) for address in addresses}
        addresses.sort(key=lambda address: (not ways[address], sum(map(scaled, ways[address]))))
    return addresses[0] if addresses else None


def next_hops(tables: Tables, node: int, target: int, address: Address) -> list[Hop]:
    """Returns where a node sends a packet for one of the target's addresses."""
    plan = tables.plan
    if node in plan.hosts:
        if (match := tables.of_host(node).longest_match(address)) is None:
            return []
        return _across(tables, node, match.interface, match.gateway or str(address))
    if target < plan.n:
        ports = tables.by_id[node].ports(target)
    elif (prefix := _longest_prefix(tables, node, address)) is None:
        return []
    elif prefix in tables.by_id[node].computed.owners or prefix in tables.by_id[node].held:
        ports = tables.by_id[node].ports(prefix)
    else:
        on_subnet = (each for each in plan.live_interfaces(node) if prefix in each.subnets)
        return [hop for each in on_subnet for hop in _across(tables, node, each.name, str(address))]
    ends = (plan.ends[node][port] for port in bits(ports))
    return [Hop(end.interface, end.neighbour, end.far_interface) for end in ends]


def _across(tables: Tables, node: int, interface: str, address: str) -> list[Hop]:
    """Returns the hop to whoever has this address on the segment of one of a node's interfaces."""
    plan = tables.plan
    return [
        Hop(near, neighbour, far)
        for near in plan.live_interfaces(node)
        if near.name == interface
        for neighbour, far in plan.segments[near.cable]
        if far.cable not in plan.dead and address in far.all_ips
    ]


def _follow(tables: Tables, source: int, target: int, address: Address) -> list[Decimal]:
    """Returns the cost of each hop on the first path, or nothing if that does not arrive."""
    costs: list[Decimal] = []
    node, passed = source, set()
    while node != target:
        is_transit_host = node != source and node in tables.plan.hosts
        hops = [] if node in passed or is_transit_host else next_hops(tables, node, target, address)
        if not hops:
            return []
        passed.add(node)
        costs.append(tables.plan.cost(node, hops[0].interface) or Decimal(0))
        node = hops[0].neighbour
    return costs


def _towards(tables: Tables, node: int, target: int, address: Address) -> Route | None:
    """Returns the route between two nodes of which at least one is a host.

    A host's default route matches everything, so it counts only if the packet then arrives.
    """
    hops, costs = next_hops(tables, node, target, address), _follow(tables, node, target, address)
    if not hops or (not costs and node in tables.plan.hosts):
        return None
    via, interfaces = tables.name_hops(hops)
    return Route(
        tables.plan.topology.all_names[target],
        unscaled(sum(map(scaled, costs))) if costs else None,
        len(costs) or None,
        via,
        interfaces,
        tables.addresses[target],
    )


def _longest_match(tables: Tables, node: int, address: Address) -> Route | None:
    plan = tables.plan
    if node in plan.hosts:
        match = tables.of_host(node).longest_match(address)
        return match and _of_host(tables, match)
    name = plan.topology.names[node]
    for first in map(ip_address, plan.first_loopbacks or ()):
        target = plan.router_of.get(int(address) - int(first))
        if first.version == address.version and target is not None:
            if target == node:
                return _delivered(name, ip_interface(address).network, ("lo",))
            if found := next(tables.routes_to(node, [target]), None):
                return found
    if (prefix := _longest_prefix(tables, node, address)) is None:
        return None
    interfaces = tuple(each.name for each in plan.live_interfaces(node) if prefix in each.networks)
    return next(tables.routes_to(node, [prefix]), None) or _delivered(name, prefix, interfaces)


def _longest_prefix(tables: Tables, router: int, address: Address) -> Prefix | None:
    """Looks among the prefixes that a router has routes to, announces, or is connected to."""
    plan, table = tables.plan, tables.by_id[router]
    live = plan.live_interfaces(router)
    connected = (subnet for each in live for subnet in each.networks)
    extra = (prefix for prefix in table.held if not isinstance(prefix, int))
    known = (*table.computed.owners, *extra, *plan.announced(router), *connected)
    return max((x for x in known if address in x), key=lambda x: x.prefixlen, default=None)


def _delivered(router: str, prefix: Prefix, interfaces: tuple[str, ...]) -> Route:
    """Returns the route to a prefix that the router delivers itself."""
    return Route(str(prefix), Decimal(0), 0, (), interfaces, owner=router)


def _of_host(tables: Tables, route: HostRoute) -> Route:
    """A host knows no distances, except that of a subnet that it is on."""
    names = tables.plan.topology.all_names
    if not route.interface:
        return Route(str(route.prefix), None, None, ())
    if not route.gateway:
        return Route(str(route.prefix), Decimal(0), 0, (), (route.interface,))
    via = route.gateway if route.router is None else names[route.router]
    return Route(str(route.prefix), None, None, (via,), (route.interface,))


def _as_address(text: str) -> Address | None:
    with suppress(ValueError):
        return ip_address(text)
    return None
