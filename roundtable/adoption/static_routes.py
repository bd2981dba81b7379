"""Reviews the routes that a script added: which lead nowhere, and which lead out of the lab."""

from dataclasses import dataclass, field
from enum import Enum, auto
from ipaddress import ip_network

from roundtable.adoption.addresses import typed_gateway
from roundtable.adoption.model import FoundInterface, FoundNode, FoundRoute, NextHop, Role, Segment
from roundtable.adoption.survey import Survey
from roundtable.plan.model import Uplink


class _Leads(Enum):
    """Where a next hop takes traffic."""

    NOWHERE = auto()
    TO_A_ROUTER = auto()
    OUT_OF_THE_LAB = auto()
    ONTO_A_SEGMENT = auto()


@dataclass
class RouteReview:
    """What is to become of the script's routes."""

    deleted: list[tuple[FoundNode, FoundRoute, str]] = field(default_factory=list)
    """Each comes with the reason, in words."""
    restored: list[tuple[FoundNode, FoundRoute]] = field(default_factory=list)
    """The routes from `defaultRoute=` that the kernel refused, and that new addresses allow."""
    exits: dict[FoundNode, list[Uplink]] = field(default_factory=dict)
    """The default routes that each router announces, because its own lead out of the lab."""
    gateways: dict[tuple[FoundNode, Uplink], FoundInterface] = field(default_factory=dict)
    """The interface that each exit leads to, if that is one of Mininet's."""


def review_routes(survey: Survey) -> RouteReview:
    """Leaves each node in the survey with the routes that it is to have.

    Call it once every interface has its final addresses.
    """
    review = RouteReview()
    for node in survey.planned:
        for route in list(node.routes):
            if reason := _why_dead(survey, node, route):
                node.routes.remove(route)
                review.deleted.append((node, route, reason))
        if typed := _refused_default(survey, node):
            node.routes.append(typed)
            review.restored.append((node, typed))

    defaults = [(x, route) for x in survey.routers for route in x.routes if _is_default(route)]
    inward = []
    for router, route in defaults:
        out = [x for x in route.next_hops if _leads(survey, router, x) is _Leads.OUT_OF_THE_LAB]
        for hop in out:
            uplink = Uplink(hop.interface, route.prefix)
            review.exits.setdefault(router, []).append(uplink)
            segment = _segment_of(survey, router, hop)
            if segment and hop.gateway and (owner := segment.owner_of(hop.gateway)):
                review.gateways.setdefault((router, uplink), owner)
        if route.next_hops and not out:
            inward.append((router, route))
    announced = {uplink.prefix for uplinks in review.exits.values() for uplink in uplinks}
    for router, route in inward:
        if route.prefix in announced:
            router.routes.remove(route)
            review.deleted.append((router, route, "its agent computes the way out of the lab"))
    return review


def _is_default(route: FoundRoute) -> bool:
    return not route.prefix.prefixlen


def _why_dead(survey: Survey, node: FoundNode, route: FoundRoute) -> str:
    """Returns why a route cannot work, or "" if it can."""
    for hop in route.next_hops:
        leads = _leads(survey, node, hop)
        if leads is _Leads.NOWHERE:
            return f"no router on {hop.interface} has the address {hop.gateway}"
        if leads is _Leads.ONTO_A_SEGMENT and _is_default(route):
            return "it names no gateway"
    return ""


def _segment_of(survey: Survey, node: FoundNode, hop: NextHop) -> Segment | None:
    found = node.interfaces.get(hop.interface)
    return survey.segment_of.get(found.carrier) if found else None


def _leads(survey: Survey, node: FoundNode, hop: NextHop) -> _Leads:
    segment = _segment_of(survey, node, hop)
    if segment is None:
        return _Leads.OUT_OF_THE_LAB
    if hop.gateway is None:
        return _Leads.ONTO_A_SEGMENT
    owner = segment.owner_of(hop.gateway)
    if owner is None:
        return _Leads.OUT_OF_THE_LAB if segment.is_open else _Leads.NOWHERE
    if owner.node is node:
        return _Leads.NOWHERE
    if owner.node.role is Role.ROUTER:
        return _Leads.TO_A_ROUTER
    if owner.node.role is Role.HOST and node.role is Role.HOST:
        passes_it_on = owner.node.forwards and len(owner.node.attached) == 1
        return _Leads.OUT_OF_THE_LAB if passes_it_on else _Leads.NOWHERE
    return _Leads.OUT_OF_THE_LAB


def _refused_default(survey: Survey, node: FoundNode) -> FoundRoute | None:
    gateway, everything = typed_gateway(node), ip_network("0.0.0.0/0")
    if not gateway or gateway.version != 4 or any(x.prefix == everything for x in node.routes):
        return None
    for found in node.attached:
        hop = NextHop(found.name, gateway)
        was_on_link = any(gateway in address.network for address in found.held)
        if found.is_up and not was_on_link and any(gateway in x for x in found.networks):
            leads = _leads(survey, node, hop)
            # Between routers, the agents know better.
            is_for_a_host = leads is _Leads.TO_A_ROUTER and node.role is Role.HOST
            if is_for_a_host or leads is _Leads.OUT_OF_THE_LAB:
                return FoundRoute(everything, (hop,))
    return None
