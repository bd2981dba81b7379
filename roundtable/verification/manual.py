"""Judges a manual router's kernel by what it would do with a packet, whoever has made its routes.

Its agent has computed the right next hops as any other does. A destination is right if the longest
match for each of its addresses leads to some of those, and to no others. Metrics do not count.
"""

from collections.abc import Iterator, Sequence
from ipaddress import ip_address, ip_network

from roundtable.common.prefix import Prefix
from roundtable.plan.model import Plan
from roundtable.results.tables import Mistake, RoutingTable
from router_agent.protocol.routes import Routes
from router_agent.wire.routes import DORMANT, KERNEL_PROTOCOL, OVERRIDE, SELECTIVE, KernelRoute

NO_ROUTE = "is missing"


def audit_manual(
    plan: Plan,
    router: int,
    computed: Routes,
    kernel: Sequence[KernelRoute],
    ifindexes: Sequence[int],
) -> RoutingTable:
    """Returns the router's table. `ifindexes` gives the interface index of each port."""
    table = RoutingTable(computed)
    destinations: dict[Prefix, int | Prefix] = {prefix: prefix for prefix in computed.owners}
    for other in range(plan.n):
        destinations |= {ip_network(own.address): other for own in plan.nodes[other].addresses}
    forwarding = _Forwarding(
        plan, router, kernel, ifindexes, {*destinations, *plan.announced(router)}
    )
    for prefix, to in sorted(destinations.items(), key=lambda item: item[0].version):
        if to == router:
            continue
        right = computed.ports_to(to)
        ways = [(part, *forwarding.way(part)) for part in forwarding.parts(prefix)]
        wrong = [(part, ports, flaw) for part, ports, flaw in ways if flaw or ports & ~right]
        part, ports, flaw = (wrong or ways or [(prefix, right, "")])[0]
        if isinstance(to, int) and prefix.version == 6:
            if ports != table.ports(to):
                table.held_in_ipv6[to] = ports
        elif ports != right:
            table.held[to] = ports
        # Where no path leads, a default route does no harm.
        if wrong and right:
            found = flaw or f"goes {plan.via(router, ports)}"
            found = found if part == prefix else f"to {part} {found}"
            table.mistakes.append(Mistake(to, prefix.version, found))
            difference = f"the IPv{prefix.version} route {found}"
            difference += f", and should go {plan.via(router, right)}"
            table.differences[to] = "; ".join(filter(None, [table.differences.get(to), difference]))
    return table


class _Forwarding:
    """One kernel's routes. `known` has the prefixes that are each judged on their own."""

    def __init__(
        self,
        plan: Plan,
        router: int,
        kernel: Sequence[KernelRoute],
        ifindexes: Sequence[int],
        known: set[Prefix],
    ) -> None:
        self._known, self._routes = known, dict[Prefix, KernelRoute]()
        # Linux tries a route for some TOS or source first, and then the one of the lowest metric.
        for route in sorted(kernel, key=lambda each: (each.protocol != SELECTIVE, each.metric)):
            if route.protocol != DORMANT:
                self._routes.setdefault(ip_network(route.destination), route)
        # The router's own addresses and networks may lie in a wide prefix of another's.
        self._known |= {x for each in plan.nodes[router].interfaces for x in each.networks}
        self._lengths = sorted({(x.version, x.prefixlen) for x in self._routes}, reverse=True)
        ends = list(zip(plan.ends[router], ifindexes, strict=True))
        self._down = {ifindex for end, ifindex in ends if end.interface.cable in plan.down}
        self._port_of = {
            (ifindex, ip_address(address).packed): port
            for port, (end, ifindex) in enumerate(ends)
            for address in (*end.far_interface.all_ips, plan.nodes[end.neighbour].addresses[0][0])
        }

    def parts(self, prefix: Prefix) -> Iterator[Prefix]:
        """Cuts a prefix into pieces of which each has one longest match."""
        if prefix.num_addresses == 1:
            yield prefix
            return
        inner = [x for x in (*self._routes, *self._known) if _is_inside(x, prefix)]
        kernels_own = (x for x in inner if x.is_link_local or x.is_loopback or x.is_multicast)
        excluded = self._known.union(kernels_own).intersection(inner)
        cuts = [x for x in inner if x in self._routes and x not in excluded]
        cuts = [x for x in cuts if not any(_is_inside(x, other) for other in excluded)]
        stack = [prefix]
        while stack:
            if (part := stack.pop()) in excluded:
                continue
            if any(_is_inside(cut, part) for cut in cuts):
                stack += reversed([*part.subnets()])
            else:
                yield part

    def way(self, part: Prefix) -> tuple[int, str]:
        """Returns the ports by which a piece's packets leave, and any flaw that loses them here."""
        lengths = (y for x, y in self._lengths if x == part.version and y <= part.prefixlen)
        matches = (self._routes.get(part.supernet(new_prefix=length)) for length in lengths)
        if (route := next(filter(None, matches), None)) is None:
            return 0, NO_ROUTE
        if route.protocol == SELECTIVE:
            return 0, "picks packets by their TOS or source"
        if (route.protocol, route.metric) == (KERNEL_PROTOCOL, OVERRIDE):
            return 0, "ends here, since this router has that address itself"
        # An address without a gateway is looked for on the link, where a neighbour may have it.
        direct = part.network_address.packed if part.num_addresses == 1 else b""
        ports, flaw = 0, ""
        for ifindex, gateway in route.next_hops:
            if ifindex in self._down:
                continue
            if (port := self._port_of.get((ifindex, gateway or direct))) is not None:
                ports |= 1 << port
            elif gateway:
                flaw = f"goes via {ip_address(gateway)}, which is no neighbouring router"
            else:
                flaw = "has no gateway, and the destination is not on that link"
        return ports, flaw or ("" if ports else "drops the packets")


def _is_inside(inner: Prefix, outer: Prefix) -> bool:
    return inner.prefixlen > outer.prefixlen and inner.network_address in outer
