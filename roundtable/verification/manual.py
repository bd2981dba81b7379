"""Judges a manual router's kernel by what it would do with a packet, whoever has made its routes.

Its agent has computed the right next hops as any other does. A destination is right if the longest
match for each of its addresses leads to some of those, and to no others. Metrics do not count.
"""

from collections.abc import Iterator, Mapping, Sequence
from ipaddress import ip_address, ip_network
from itertools import product

from roundtable.common.prefix import Prefix
from roundtable.plan.model import Plan
from roundtable.results.tables import Mistake, RoutingTable
from router_agent.protocol.routes import Routes
from router_agent.wire.routes import DORMANT, KERNEL_PROTOCOL, OVERRIDE, SELECTIVE, KernelRoute

DIRECT = "deliver straight to the network, which is this router's own"


def audit_manual(
    plan: Plan,
    router: int,
    computed: Routes,
    kernel: Sequence[KernelRoute],
    by_name: Mapping[str, int],
) -> RoutingTable:
    """Returns the router's table. `by_name` gives the index of each of its interfaces."""
    table = RoutingTable(computed)
    destinations: dict[Prefix, int | Prefix] = {prefix: prefix for prefix in computed.owners}
    for other in range(plan.n):
        destinations |= {ip_network(own.address): other for own in plan.nodes[other].addresses}
    known = {*destinations, *plan.announced(router)}
    forwarding = _Forwarding(plan, router, kernel, by_name, known)

    def note(to: int | Prefix, part: Prefix, found: str, right: str) -> None:
        table.mistakes.append(Mistake(to, str(part.network_address), found))
        difference = f"the IPv{part.version} route {found}, and should {right}"
        table.differences[to] = "; ".join(filter(None, [table.differences.get(to), difference]))

    for prefix, to in sorted(destinations.items(), key=lambda item: item[0].version):
        if to == router:
            continue
        right, (ports, _) = computed.ports_to(to), forwarding.way(prefix)
        if isinstance(to, int) and prefix.version == 6:
            table.held_in_ipv6 |= {to: ports} if ports != table.ports(to) else {}
        elif ports != right:
            table.held[to] = ports
        table.held |= {cut: forwarding.way(cut)[0] for cut in forwarding.cuts(prefix)}
        # Where no path leads, a default route does no harm.
        for part in forwarding.parts(prefix) if right else ():
            ports, flaw = forwarding.way(part)
            if flaw or ports & ~right:
                found = flaw or f"goes {plan.via(router, ports)}"
                found = found if part == prefix else f"to {part} {found}"
                note(to, part, found, f"go {plan.via(router, right)}")
                break
    for subnet in {x: None for each in plan.live_interfaces(router) for x in each.subnets}:
        for part in subnet, *forwarding.cuts(subnet):
            if not forwarding.delivers(part):
                table.held[part], flaw = forwarding.way(part)
                note(part, part, flaw or f"goes {plan.via(router, table.held[part])}", DIRECT)
    for prefix in plan.constant_prefixes(router):
        for part in prefix, *forwarding.cuts(prefix):
            if ports := forwarding.way(part)[0]:
                table.held[part] = ports
                note(part, part, f"goes {plan.via(router, ports)}", DIRECT)
    return table


class _Forwarding:
    """One kernel's routes. `known` has the prefixes that are each judged on their own."""

    def __init__(
        self,
        plan: Plan,
        router: int,
        kernel: Sequence[KernelRoute],
        by_name: Mapping[str, int],
        known: set[Prefix],
    ) -> None:
        self._routes: dict[Prefix, KernelRoute] = {}
        # Linux tries a route for some TOS or source first, and then the one of the lowest metric.
        for route in sorted(kernel, key=lambda each: (each.protocol != SELECTIVE, each.metric)):
            if route.protocol != DORMANT:
                self._routes.setdefault(ip_network(route.destination), route)
        self._lengths = sorted({(x.version, x.prefixlen) for x in self._routes}, reverse=True)
        # The router's own addresses and networks may lie in a wide prefix of another's.
        interfaces = plan.nodes[router].interfaces
        self._own = {ip_address(ip).packed for each in interfaces for ip in each.all_ips}
        self._known = known.union(
            (x for each in interfaces for x in (*each.networks, *map(ip_network, each.ips))),
            (x for x in self._routes if x.is_link_local or x.is_loopback or x.is_multicast),
        )
        self._others = [prefix for prefix in self._routes if prefix not in self._known]
        self._attached = [(x, by_name.get(y.name)) for y in interfaces for x in y.subnets]
        ends = [(end, by_name.get(end.interface.name, 0)) for end in plan.ends[router]]
        self._down = {ifindex for end, ifindex in ends if end.interface.cable in plan.down}
        self._port_of = {
            (ifindex, ip_address(address).packed): port
            for port, (end, ifindex) in enumerate(ends)
            for address in (*end.far_interface.all_ips, plan.nodes[end.neighbour].addresses[0][0])
        }

    def cuts(self, prefix: Prefix) -> list[Prefix]:
        """Returns the routes that take a piece out of a prefix, and are not judged on their own."""
        if not (inner := [other for other in self._others if _is_inside(other, prefix)]):
            return []
        judged = [other for other in self._known if _is_inside(other, prefix)]
        return [cut for cut in inner if not any(_is_inside(cut, other) for other in judged)]

    def parts(self, prefix: Prefix) -> Iterator[Prefix]:
        """Cuts a prefix into pieces of which each has one longest match."""
        cuts, stack = self.cuts(prefix), [prefix]
        while stack:
            if (part := stack.pop()) != prefix and part in self._known:
                continue
            if any(_is_inside(cut, part) for cut in cuts):
                stack += reversed([*part.subnets()])
            else:
                yield part

    def delivers(self, part: Prefix) -> bool:
        """Whether packets for a piece of one of the router's own subnets are sent onto that."""
        interfaces = (ifindex for x, ifindex in self._attached if part.network_address in x)
        itself = {b"", part.network_address.packed} if part.num_addresses == 1 else {b""}
        route = self._match(part)
        return bool(
            route and route.next_hops and {*route.next_hops} <= {*product(interfaces, itself)}
        )

    def _match(self, part: Prefix) -> KernelRoute | None:
        lengths = (y for x, y in self._lengths if x == part.version and y <= part.prefixlen)
        matches = (self._routes.get(part.supernet(new_prefix=length)) for length in lengths)
        return next(filter(None, matches), None)

    def way(self, part: Prefix) -> tuple[int, str]:
        """Returns the ports by which a piece's packets leave, and any flaw that loses them here."""
        if (route := self._match(part)) is None:
            return 0, "is missing"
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
            elif gateway in self._own:
                flaw = f"goes via {ip_address(gateway)}, which is this router's own address"
            elif gateway in (address for _, address in self._port_of):
                flaw = f"goes via {ip_address(gateway)}, but by the wrong interface"
            elif gateway:
                flaw = f"goes via {ip_address(gateway)}, which is no neighbouring router"
            else:
                flaw = "has no gateway, and the destination is not on that link"
        return ports, flaw or ("" if ports else "drops the packets")


def _is_inside(inner: Prefix, outer: Prefix) -> bool:
    return inner.prefixlen > outer.prefixlen and inner.network_address in outer
