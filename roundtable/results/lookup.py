"""Answers questions about the tables by name or by address, as the kernels would forward.

Routers have routes to routers and to prefixes. Traffic for a host follows the route to the host's
subnet, and the router on that subnet delivers it. A host's own traffic goes to its gateway.
"""

from collections.abc import Callable
from decimal import Decimal
from functools import cache
from ipaddress import ip_address, ip_interface
from itertools import permutations

from roundtable.common.errors import InputError
from roundtable.common.prefix import Address, Prefix, as_address
from roundtable.plan.addresses import addresses_in_use, answering_addresses
from roundtable.plan.model import Plan
from roundtable.results.routes import Forwarding, Paths, Route, walk
from roundtable.results.tables import Hop, HostRoute, Tables
from router_agent.protocol.labels import scaled, unscaled
from router_agent.protocol.next_hops import bits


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
        if address := as_address(destination):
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


def paths(
    tables: Tables, source: str, destination: str, limit: int, family: int | None = None
) -> Paths:
    """Follows the tables from a node to a node or an address, down every equal-cost branch."""
    return walk(source, *_routes_on_the_way(tables, source, destination, family), limit)


def forwarding(tables: Tables, source: str, destination: str, family: int | None) -> Forwarding:
    end, route_at = _routes_on_the_way(tables, source, destination, family)
    via: dict[str, tuple[str, ...]] = {}
    for node in (queue := [source]):
        if node not in via and node != end and (found := route_at(node)):
            via[node] = found.via
            queue += found.via
    return Forwarding(end, via)


def _routes_on_the_way(
    tables: Tables, source: str, destination: str, family: int | None
) -> tuple[str, Callable[[str], Route | None]]:
    """Returns the node that packets should end at, and a function for each node's route there."""
    plan, topology = tables.plan, tables.plan.topology
    start, address = topology.id_of(source), as_address(destination)
    if address and not topology.has_node(destination):
        if family not in (None, address.version):
            raise InputError(f"{address} is not an IPv{family} address")
        if (target := _holder(tables, start, address)) is None:
            return destination, lambda name: _longest_match(tables, topology.id_of(name), address)
    else:
        target = topology.id_of(destination)
        # What a manual router's packets cost is known only by following them.
        if max(start, target) < plan.n and not (family or topology.manual):
            return destination, lambda x: next(tables.routes_to(topology.id_of(x), [target]), None)
        address = address_for(tables, start, target, family or 4)

    @cache
    def route_at(name: str) -> Route | None:
        return _towards(tables, topology.id_of(name), target, address) if address else None

    return topology.all_names[target], route_at


def holder_of(plan: Plan, target: str) -> int:
    """Returns the node that has a name, or an address of its own. Raises InputError."""
    if plan.topology.has_node(target) or not (address := as_address(target)):
        return plan.topology.id_of(target)
    if (node := _own_holder(plan, address)) is None:
        raise InputError(f"no node has the address {address}")
    return node


def _own_holder(plan: Plan, address: Address) -> int | None:
    text = str(address)
    for node, planned in enumerate(plan.nodes):
        on_cables = (ip for interface in planned.interfaces for ip in interface.ips)
        if text in (*on_cables, *(own.address for own in planned.addresses)):
            return node
    return None


def _holder(tables: Tables, source: int, address: Address) -> int | None:
    """Returns the node that has an address, or else the owner of the prefix that it is in."""
    if (node := _own_holder(plan := tables.plan, address)) is not None:
        return node
    subnets = [x for node in plan.nodes for each in node.interfaces for x in each.subnets]
    offers = [(x, router) for router, node in enumerate(plan.topology.nodes) for x in node.prefixes]
    if any(address in subnet for subnet in subnets):
        return None
    longest = max((prefix.prefixlen for prefix, _ in offers if address in prefix), default=None)
    owners = [router for x, router in offers if x.prefixlen == longest and address in x]
    reached = [(len(way), x) for x in owners if (way := _follow(tables, source, x, address))]
    return source if source in owners else min(reached)[1] if reached else next(iter(owners), None)


def is_answered(tables: Tables, source: str, destination: str, family: int | None = None) -> bool:
    """Returns whether a packet arrives, and its answer finds the address that it was sent from."""
    plan, topology = tables.plan, tables.plan.topology
    a, address = topology.id_of(source), as_address(destination)
    if address and not topology.has_node(destination):
        b = _holder(tables, a, address)
        in_use = {*answering_addresses(plan).values(), *addresses_in_use(plan)}
        if b is None or str(address) not in in_use or a == b:
            return a == b and str(address) in in_use
    else:
        b = topology.id_of(destination)
        if a == b or max(a, b) < plan.n:
            return all(paths(tables, x, y, 1).paths for x, y in permutations((source, destination)))
        address = address_for(tables, a, b, family or 4)
    if not (address and _follow(tables, a, b, address)):
        return False
    first = next_hops(tables, a, b, address)[0]
    # A router sends from its loopback address, except to a subnet that it is on.
    is_on_link = any(address in subnet for subnet in first.interface.networks)
    own = first.interface.ips if a in plan.hosts or is_on_link else tables.addresses[a]
    senders = (x for x in map(ip_address, own) if x.version == address.version)
    return any(_follow(tables, b, a, sender) for sender in senders)


def address_for(tables: Tables, source: int, target: int, version: int = 4) -> Address | None:
    """Returns the live address of the target's that the source reaches most cheaply."""
    plan = tables.plan
    live = {"lo", *(interface.name for interface in plan.live_interfaces(target))}
    candidates = [x for x in plan.nodes[target].addresses if (":" in x.address) == (version == 6)]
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
    if target < plan.n and str(address) in tables.addresses[target]:
        ports = tables.by_id[node].ports(target, address.version)
    elif (prefix := _longest_prefix(tables, node, address)) is None:
        return []
    elif prefix in tables.by_id[node].computed.owners or prefix in tables.by_id[node].held:
        ports = tables.by_id[node].ports(prefix)
    else:
        on_subnet = (each for each in plan.live_interfaces(node) if prefix in each.networks)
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
    """Returns a node's route to an address of the target's, with what following it costs.

    A host's default route matches everything, so it counts only if the packet then arrives, or if a
    manual router may be why it does not.
    """
    hops, costs = next_hops(tables, node, target, address), _follow(tables, node, target, address)
    if not hops or (not costs and node in tables.plan.hosts and not tables.plan.topology.manual):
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
