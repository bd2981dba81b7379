"""Makes the topology and the plan of a surveyed Mininet, with the user's names and addresses."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from ipaddress import ip_network
from itertools import count
from typing import Any

from roundtable.adoption.model import Address, FoundInterface, FoundNode, Role, Segment, is_single
from roundtable.adoption.static_routes import RouteReview
from roundtable.adoption.survey import Survey
from roundtable.common.errors import InputError
from roundtable.common.prefix import Prefix
from roundtable.common.text import quoted
from roundtable.plan.model import Interface, OwnAddress, Plan, PlannedNode, Uplink
from roundtable.results.gateways import FIRST_METRIC
from roundtable.topology.costs import parse_cost
from roundtable.topology.model import Host, Lan, Link, Member, Node, Topology

_SECONDS = {"s": 1.0, "m": 1e-3, "u": 1e-6, "": 1e-6}
"""The units of time that tc knows, by their first letter."""


def plan_for(survey: Survey, review: RouteReview) -> Plan:
    """Returns the plan. Call it once every interface has its final addresses."""
    routers = (Node(x.name, _prefixes(survey, x, review)) for x in survey.routers)
    topology = Topology(
        "mininet",
        tuple(routers),
        tuple(_links(survey)),
        hosts=tuple(Host(host.name) for host in survey.hosts),
        lans=tuple(_lans(survey)),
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
        for found in _plugs(segment):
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


def _plugs(segment: Segment) -> list[FoundInterface]:
    """Returns a segment's members in the topology's order. A link's are as `addLink` had them."""
    if segment.is_link and segment.links:
        first = segment.links[0].intf1.node
        return sorted(segment.members, key=lambda member: member.node.mininet is not first)
    return segment.members


def _links(survey: Survey) -> Iterator[Link]:
    for segment in survey.segments:
        if segment.is_link:
            a, b = _plugs(segment)
            names, ends = (a.node.name, b.node.name), _ends(segment.links)
            costs = _cost(a, segment), _cost(b, segment)
            yield Link(*names, *costs, delay=_delay(ends), loss=_loss(ends))


def _lans(survey: Survey) -> Iterator[Lan]:
    taken = {node.name for node in survey.planned}
    for segment in survey.segments:
        if segment.is_link:
            continue
        base = _lan_name(segment)
        variants = (base if number == 1 else f"{base}-{number}" for number in count(1))
        name = next(x for x in variants if x not in taken)
        taken.add(name)
        own = {found: [x.link for x in found.ports if x.link] for found in segment.members}
        attachments = {link for cables in own.values() for link in cables}
        # A member's traffic may also cross any link between the LAN's switches.
        trunks = [link for link in segment.links if link not in attachments]
        members = []
        for found in segment.members:
            ends = _ends([*own[found], *trunks])
            cost = _cost(found, segment)
            members.append(Member(found.node.name, cost, delay=_delay(ends), loss=_loss(ends)))
        yield Lan(name, tuple(members))


def _lan_name(segment: Segment) -> str:
    if segment.switches:
        return segment.switches[0].name
    hub = max(segment.members, key=lambda member: len(member.ports))
    return hub.name if hub.name.startswith(hub.node.name) else f"{hub.node.name}-{hub.name}"


def _cost(found: FoundInterface, segment: Segment) -> Decimal:
    """`addLink` passes `cost=` to both ends, and `params1` and `params2` to one end each.

    IPMininet's name for a cost is `igp_metric`.
    """
    costs = []
    for port in (port for port in found.ports if port.link):
        a, b = (quoted(end.node.name) for end in (port.link.intf1, port.link.intf2))
        try:
            costs.append(parse_cost(port.params.get("cost", port.params.get("igp_metric", 1))))
        except InputError as error:
            raise InputError(f"link {a} - {b}: {error}") from None
        if costs[-1] < 0 and (found in segment.hosts or (segment.is_link and segment.hosts)):
            raise InputError(f"link {a} - {b}: a host's link cannot have a negative cost")
    return min(costs, default=Decimal(1))


def _ends(cables: Iterable[Any]) -> list[Any]:
    return [end for link in cables for end in (link.intf1, link.intf2)]


def _delay(ends: list[Any]) -> float | None:
    """Returns the mean one-way delay of these `TCLink`s in a row, so that probes wait for it."""
    texts = (str(end.params.get("delay")) for end in ends)
    matches = filter(None, (re.fullmatch(r"(\d*\.?\d+) *([smu]?)[a-z]*", x) for x in texts))
    return sum(float(match[1]) * _SECONDS[match[2]] for match in matches) / 2 or None


def _loss(ends: list[Any]) -> float | None:
    """Returns the worst loss, which excuses a lost probe. A link that loses all has no excuse."""
    shares = (float(end.params.get("loss") or 0) / 100 for end in ends)
    return max((share for share in shares if 0 < share < 1), default=None)
