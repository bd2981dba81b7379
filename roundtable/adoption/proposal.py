"""Works out, without changing anything, how a user's Mininet is to be routed, and says so."""

from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from typing import Any

from roundtable.adoption.addresses import settle_addresses
from roundtable.adoption.kernel import has_carrier_now
from roundtable.adoption.model import Role
from roundtable.adoption.node_setup import needs_checksums, prepare
from roundtable.adoption.plan import is_routed, plan_for
from roundtable.adoption.spanning_tree import SpanningTrees
from roundtable.adoption.static_routes import RouteReview, review_routes
from roundtable.adoption.survey import Survey, nodes_and_links
from roundtable.common.text import quoted
from roundtable.machine.namespace import Namespace, allow_many_files
from roundtable.plan.building import refuse_too_many_routers
from roundtable.plan.model import Plan
from roundtable.plan.parallel_links import cables_named
from roundtable.simulation.engine import refuse_negative_cycle
from roundtable.topology.changes import SetLink


class Proposal:
    """A plan for a Mininet, and the changes to its nodes that the plan needs."""

    def __init__(self, net: Any, routers: Iterable[Any] | None, opened: ExitStack) -> None:
        """Raises InputError to refuse the network. Its namespaces are open while `opened` is."""
        allow_many_files()
        survey = self._survey = Survey(net, routers, opened)
        settle_addresses(survey)
        self._review = review_routes(survey)
        self.plan = plan_for(survey, self._review)
        refuse_too_many_routers(self.plan.topology)
        refuse_negative_cycle(self.plan)
        self.trees = SpanningTrees(survey)
        self.decisions = list(_decisions(survey, self._review, self.trees))
        self.namespaces = [node.namespace.descriptor for node in survey.planned if node.namespace]
        """A descriptor for each planned node's network namespace, by id."""

    def carry_out(self) -> None:
        """Changes the nodes' addresses, routes and settings."""
        prepare(self._survey, self._review)

    def raise_switch_ports(self, change: SetLink) -> None:
        """Raises the far end of a member's cable to a LAN, which the lab's processes cannot reach.

        `net.configLinkStatus` takes both ends down.
        """
        topology = self.plan.topology
        cables = cables_named(self.plan, change)
        for node, planned in zip(self._survey.planned, self.plan.nodes, strict=True):
            for name, cable, *_ in planned.interfaces:
                near = node.mininet.nameToIntf.get(name)
                if cable in cables and cable >= len(topology.links) and near and near.link:
                    far = near.link.intf2 if near.link.intf1 is near else near.link.intf1
                    with closing(Namespace.of(far.node.pid)) as namespace:
                        namespace.set_link(far.name, up=True)

    def additions(self) -> list[str]:
        """Names the links added since the survey that the lab cannot see, having no end in it."""
        known, planned = set(self._survey.links), {node.mininet for node in self._survey.planned}
        new = (link for link in nodes_and_links(self._survey.net)[1] if link not in known)
        return [
            f"{quoted(a.name)} has a new link, to {quoted(b.name)}; "
            "call lab.refresh() to have it routed"
            for a, b in ((link.intf1.node, link.intf2.node) for link in new)
            if planned.isdisjoint((a, b))
        ]

    def lost_gateways(self, plan: Plan) -> Iterator[str]:
        """Names the exits that are announced in `plan`, though their gateways are unplugged.

        A switch hides that from the router, and the lab's processes cannot see the gateway.
        """
        for (router, uplink), gateway in self._review.gateways.items():
            is_announced = (plan.topology.id_of(router.name), uplink) not in plan.down_uplinks
            if is_announced and not has_carrier_now(gateway):
                yield (
                    f"{router} announces {uplink.prefix}, but its gateway {gateway} is down; "
                    f"delete the default route of {router} to have it withdrawn"
                )


def _decisions(survey: Survey, review: RouteReview, trees: SpanningTrees) -> Iterator[str]:
    """Yields what has been decided and will be changed, in sentences, the least expected first."""
    yield from _roles(survey)
    if trees.nodes:
        yield f"The lab waits until the spanning tree of {_listed(trees.nodes)} has settled."
    yield from _routes(survey, review)
    yield from _addresses(survey)
    yield from _settings(survey)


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
                if found not in survey.segment_of:
                    yield f"{address} of {found} is not routed: it is on none of Mininet's links."
                elif not is_routed(survey, found, address):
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
