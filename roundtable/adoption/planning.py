"""Makes the topology and the plan of a surveyed Mininet, with the user's names and addresses."""

from collections import Counter
from collections.abc import Iterator, Mapping
from ipaddress import ip_network

from roundtable.adoption import cables
from roundtable.adoption.found import Address, FoundInterface, FoundNode, Role, is_single
from roundtable.adoption.static_routes import RouteReview
from roundtable.adoption.survey import Survey
from roundtable.common.errors import InputError
from roundtable.common.prefix import Prefix
from roundtable.plan.model import Interface, OwnAddress, Plan, PlannedNode, Uplink
from roundtable.results.gateways import FIRST_METRIC
from roundtable.topology.model import Host, Node, Topology


def plan_for(survey: Survey, review: RouteReview) -> Plan:
    """Returns the plan. Call it once every interface has its final addresses."""
    routers = (Node(x.name, _prefixes(survey, x, review)) for x in survey.routers)
    topology = Topology(
        "mininet",
        tuple(routers),
        tuple(cables.links(survey)),
        hosts=tuple(Host(host.name) for host in survey.hosts),
        lans=tuple(cables.lans(survey)),
    )
    interfaces = dict(_interfaces(survey))
    # Traffic for a subnet that is in two places may rightly end at either.
    places = Counter(subnet for segment in survey.segments for subnet in segment.networks)
    for router in survey.routers:
        on_cables = {subnet for each in router.attached for subnet in each.networks}
        places.update({x for each in router.unattached for x in each.networks} - on_cables)
    nodes = (
        PlannedNode(
            tuple(interfaces[found] for found in node.attached),
            tuple(_own_addresses(survey, node, places)),
            tuple(_users_gateways(node)) if node.role is Role.HOST else (),
            uplinks=_uplinks(node, review) if node.role is Role.ROUTER else (),
        )
        for node in survey.planned
    )
    return Plan(topology, tuple(nodes))


def reported_address(found: FoundInterface) -> Address | None:
    """Returns the address that Mininet's `IP()` is to give for an interface."""
    known = {port.ip for port in found.ports}
    return min(found.ipv4, key=lambda address: str(address.ip) not in known, default=None)


def is_routed(survey: Survey, found: FoundInterface, address: Address) -> bool:
    """Returns whether a host's address is one at which its neighbours, at least, can reach it."""
    if found not in survey.segment_of:
        return False
    segment = survey.segment_of[found]

    def is_on_link_for(other: FoundInterface) -> bool:
        if is_single(address):
            return any(address.ip in subnet for subnet in other.networks)
        return address.network in other.networks

    if routers := segment.routers:
        return any(map(is_on_link_for, routers))
    return all(map(is_on_link_for, segment.hosts))


def _prefixes(survey: Survey, router: FoundNode, review: RouteReview) -> tuple[Prefix, ...]:
    """Returns what a router announces besides the subnets of its cables."""
    prefixes = [subnet for each in router.unattached for subnet in each.networks]
    first = router.first_interface.carrier if router.first_interface else None
    # The subnet of `router.IP()` is withdrawn with its link, but `pingAll` still asks for it.
    if first in router.attached and first and len(survey.routers) > 1:
        rivals = (x for x in survey.routers if x is not router)
        address = reported_address(first)
        is_alone = len(survey.segment_of[first].members) == 1
        is_anycast = (
            address
            and is_alone
            and any(each.has(address.ip) for rival in rivals for each in rival.interfaces.values())
        )
        if address and not is_anycast:
            prefixes.append(ip_network(address.ip))
    return tuple(dict.fromkeys([*prefixes, *(x.prefix for x in review.exits.get(router, ()))]))


def _uplinks(router: FoundNode, review: RouteReview) -> tuple[Uplink, ...]:
    """Returns a router's exits, and the networks that it loses with an interface.

    An interface that starts without carrier, and is no exit, is only there to hold its addresses.
    """
    exits = review.exits.get(router, [])
    outward = {uplink.interface for uplink in exits}
    others = [each for each in router.unattached if each.name != "lo"]
    fallible = [each for each in others if each.has_carrier or each.name in outward]
    constant = {x for each in router.unattached if each not in fallible for x in each.networks}
    subnets = (
        Uplink(each.name, x) for each in fallible for x in each.networks if x not in constant
    )
    return tuple(dict.fromkeys([*exits, *subnets]))


def _interfaces(survey: Survey) -> Iterator[tuple[FoundInterface, Interface]]:
    cable, uses_ipv6 = 0, survey.uses_ipv6
    for segment in survey.segments:
        routers = segment.routers
        for found in cables.plugs(segment):
            carries_transit = len(routers) > 1 and found in routers
            if uses_ipv6 and carries_transit and found.link_local is None:
                raise InputError(f"IPv6 is in use, but is off on {found.name} of {found.node}")
            link_local = str(found.link_local) if found.link_local else None
            addresses, subnets = tuple(map(str, found.addresses)), tuple(found.networks)
            added = tuple(str(ip) for ip in found.link_locals if ip != found.automatic_link_local)
            planned = Interface(found.name, cable, found.mac, addresses, link_local, subnets, added)
            yield found, planned
            cable += 0 if segment.is_link else 1
        cable += 1 if segment.is_link else 0


def _own_addresses(
    survey: Survey, node: FoundNode, places: Mapping[Prefix, int]
) -> Iterator[OwnAddress]:
    """Yields the addresses at which a node, and no other, is reached."""

    def rank(found: FoundInterface) -> int:
        if found not in node.attached:
            return 0 if found.name == "lo" else 3
        if node.role is Role.HOST:
            return 1 if found is node.first_interface else 2
        return 2 if survey.segment_of[found].joins_two_routers else 1

    for found in sorted([*node.attached, *node.unattached], key=rank):
        for address in found.addresses:
            if node.role is Role.ROUTER:
                counts = places[address.network] == 1
            else:
                counts = is_routed(survey, found, address)
            if counts:
                yield OwnAddress(str(address.ip), found.name)


def _users_gateways(host: FoundNode) -> Iterator[str]:
    """Yields the gateway of each default route that comes before the lab's, the best first.

    The unspecified address stands for a route without a gateway, such as one into a tunnel.
    """
    for route in sorted(host.routes, key=lambda route: route.metric):
        if not route.prefix.prefixlen and route.metric <= FIRST_METRIC:
            gateways = [hop.gateway for hop in route.next_hops if hop.gateway]
            yield from map(str, gateways or [route.prefix.network_address])
