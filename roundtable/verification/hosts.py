"""Compares what the end hosts' kernels hold, and all routed addresses, with what they should."""

from collections.abc import Iterator, Mapping, Sequence
from ipaddress import ip_address, ip_network

from roundtable.common.prefix import Prefix
from roundtable.plan.model import Plan
from roundtable.results.gateways import Gateways
from roundtable.results.tables import HostRoute, HostTable
from router_agent.wire.routes import DORMANT, KERNEL_PROTOCOL, OVERRIDE, ROUTE_PROTOCOL, KernelRoute


def missing_addresses(plan: Plan, node: int, held: Mapping[str, set[str]]) -> Iterator[str]:
    """Names each planned address that an interface with carrier lacks. `held` is by interface."""
    on_loopback = {address.partition("/")[0] for address in held.get("lo", ())}
    for address, name in plan.nodes[node].addresses:
        if name == "lo" and address not in on_loopback:
            yield f"{plan.name(node)} lacks its address {address} on lo"
    for interface in (x for x in plan.nodes[node].interfaces if x.cable not in plan.down):
        found = held.get(interface.name, set())
        for address in interface.addresses:
            if address not in found:
                others = [
                    x for x in found - {*interface.addresses} if (":" in x) == (":" in address)
                ]
                instead = f"; it has {', '.join(sorted(others))}" if others else ""
                yield f"{plan.name(node)} lacks its address {address} on {interface.name}{instead}"


def audit_host(
    plan: Plan,
    gateways: Gateways,
    host: int,
    kernel: Sequence[KernelRoute],
    interface_names: Mapping[int, str],
) -> HostTable:
    """Returns a host's table as its kernel holds it, with whatever is wrong with it.

    A route that someone else added is wrong only if it keeps the host from part of the lab.
    """
    by_owner: dict[int, list[HostRoute]] = {}
    for protocol, route in _usable_routes(plan, host, kernel, interface_names):
        by_owner.setdefault(protocol, []).append(route)
    table = HostTable([route for routes in by_owner.values() for route in routes])
    ours, connected = by_owner.pop(ROUTE_PROTOCOL, []), by_owner.pop(KERNEL_PROTOCOL, [])
    name, wanted = plan.name(host), gateways.wanted(host)

    # The metric is left out, because ours is raised where one of the user's routes has the same.
    held = {route[:3] for route in (*ours, *connected)}
    for route in (*gateways.connected(host), *wanted):
        # An address that is a /32 or a /128 needs no route of its own, and often has none.
        if route[:3] not in held and (route.gateway or route.prefix.num_addresses > 1):
            table.problems.append(f"{name} has no {_describe(plan, route)}")
    right = {route[:3] for route in wanted}
    table.problems += (
        f"{name} has an extra {_describe(plan, route)}" for route in ours if route[:3] not in right
    )
    planned = {route[:3] for route in gateways.connected(host)}
    others = [route for routes in by_owner.values() for route in routes]
    for route in (*others, *(route for route in connected if route[:3] not in planned)):
        if lost := _destination_lost(gateways, host, table, route):
            table.problems.append(
                f"{name} cannot reach {lost}: someone else added the {_describe(plan, route)}"
            )
    return table


def _usable_routes(
    plan: Plan, host: int, kernel: Sequence[KernelRoute], interface_names: Mapping[int, str]
) -> Iterator[tuple[int, HostRoute]]:
    """Yields each next hop of the kernel's table with its protocol, except those that are down."""
    interfaces = {interface.name: interface for interface in plan.nodes[host].interfaces}
    for destination, metric, protocol, next_hops in kernel:
        prefix = ip_network(destination)
        is_local_address = protocol == KERNEL_PROTOCOL and metric == OVERRIDE
        if is_local_address or protocol == DORMANT or prefix.is_link_local or prefix.is_loopback:
            continue
        for ifindex, packed in next_hops or [(0, b"")]:
            name = interface_names.get(ifindex, "")
            if name == "lo" and protocol == KERNEL_PROTOCOL and prefix.num_addresses == 1:
                continue  # IPv6 lists a service address of the host's own in the main table too.
            gateway, router = str(ip_address(packed)) if packed else "", None
            if interface := interfaces.get(name):
                if interface.cable in plan.dead:
                    continue
                on_segment = plan.segments[interface.cable] if gateway else []
                routers = ((node, far) for node, far in on_segment if node < plan.n)
                router = next((v for v, far in routers if gateway in far.all_ips), None)
            yield protocol, HostRoute(prefix, name, gateway, router, metric)


def _destination_lost(
    gateways: Gateways, host: int, table: HostTable, route: HostRoute
) -> Prefix | None:
    """Returns a part of the lab whose traffic this route takes and does not deliver, if any."""
    live = gateways.of(host)
    via = next(
        (g for g in live if g.interface.name == route.interface and g.has(route.gateway)), None
    )
    if via and gateways.reach(via.router) == gateways.reach_of_host(host):
        return None
    on_link = {each.prefix: each.interface for each in gateways.connected(host)}
    delivered = gateways.destinations(via.router) if via else frozenset()
    reachable = {*on_link}.union(*(gateways.destinations(gateway.router) for gateway in live))
    families = {prefix.version for prefix in on_link}
    for prefix in sorted(reachable - delivered, key=str):
        if prefix.version != route.prefix.version or prefix.version not in families:
            continue
        if not route.gateway and on_link.get(prefix) == route.interface:
            continue
        narrower = max(prefix, route.prefix, key=lambda each: each.prefixlen)
        ends = narrower.network_address, narrower.broadcast_address
        if any(end in prefix and table.longest_match(end) == route for end in ends):
            return narrower
    return None


def _describe(plan: Plan, route: HostRoute) -> str:
    prefix = route.prefix
    what = f"route to {prefix}" if prefix.prefixlen else f"IPv{prefix.version} default route"
    if route.router is not None:
        return f"{what} via {plan.name(route.router)}"
    if route.gateway:
        return f"{what} via {route.gateway}, which is no router of the lab"
    return f"{what} on {route.interface}" if route.interface else f"{what}, which forwards nothing"
