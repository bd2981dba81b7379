"""Puts into sentences what `install_routes` has decided, and what it is about to change."""

from collections.abc import Iterable, Iterator

from roundtable.adoption.found import Role
from roundtable.adoption.planning import is_routed
from roundtable.adoption.preparing import needs_checksums
from roundtable.adoption.spanning_tree import SpanningTrees
from roundtable.adoption.static_routes import RouteReview
from roundtable.adoption.survey import Survey


def decisions(survey: Survey, review: RouteReview, trees: SpanningTrees) -> list[str]:
    """Returns the sentences, with those that a user is least likely to expect near the top."""
    first = [*_roles(survey), *_waits(trees), *_routes(survey, review)]
    return [*first, *_addresses(survey), *_settings(survey)]


def _listed(items: Iterable[object]) -> str:
    return ", ".join(map(str, items))


def _roles(survey: Survey) -> Iterator[str]:
    yield f"The routers are {_listed(survey.routers)}."
    if survey.hosts:
        yield f"The end hosts are {_listed(survey.hosts)}; the lab keeps a default route on each."
    for node in survey.nodes:
        if node.role is Role.OUTSIDER:
            if not node.namespace:
                yield f"{node} is left alone, because it has no network namespace of its own."
            else:
                yield f"{node} is left alone, because it is a NAT or is not joined to any router."
    for segment in survey.segments:
        for found in segment.outsiders:
            if found.ipv4 and {*found.networks}.isdisjoint(segment.networks):
                yield (
                    f"{found} cannot be reached: its address {found.ipv4[0]} is not in its LAN's "
                    f"subnet, {segment.members[0].networks[0]}."
                )


def _waits(trees: SpanningTrees) -> Iterator[str]:
    if trees.nodes:
        yield f"The lab waits until the spanning tree of {_listed(trees.nodes)} has settled."


def _routes(survey: Survey, review: RouteReview) -> Iterator[str]:
    for node, route, reason in review.deleted:
        yield f"{node} loses its {route}, because {reason}."
    for node, route in review.restored:
        yield f"{node} gets the {route} that its defaultRoute= asks for."
    for router, uplinks in review.exits.items():
        prefixes = _listed(dict.fromkeys(uplink.prefix for uplink in uplinks))
        yield f"{router} announces {prefixes} while its default route leads out of the lab."
    for node in survey.planned:
        for route in node.routes:
            if route.prefix.prefixlen and route.next_hops:
                yield f"{node} keeps its static {route}, which will not move when a link fails."


def _addresses(survey: Survey) -> Iterator[str]:
    for node in survey.planned:
        for found in node.interfaces.values():
            new = _listed(x for x in found.addresses if x not in found.held)
            old = _listed(x for x in found.held if x not in found.addresses)
            if new:
                yield f"{node} gets {new} on {found.name}{f', in place of {old}' if old else ''}."
            elif old:
                yield f"{node} loses {old} on {found.name}."
            for address in found.addresses if node.role is Role.HOST else ():
                if not is_routed(survey, found, address):
                    yield f"{address} of {found} is not routed: no router is in its subnet."


def _settings(survey: Survey) -> Iterator[str]:
    for found in survey.segment_of:
        if stale := survey.stale_neighbours(found):
            yield f"{found} loses its static ARP entry for {_listed(stale)}, which is out of date."
    for host in survey.hosts:
        if host.forwards and len(host.attached) > 1:
            yield f"{host} stops forwarding, because it is not among the routers."
    for segment in filter(needs_checksums, survey.segments):
        yield (
            f"Checksum offload is turned off towards {_listed(segment.switches)}, "
            "because a switch in user space does not fill in checksums."
        )
