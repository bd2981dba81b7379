"""Works out, without changing anything, how a user's Mininet is to be routed."""

from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from typing import Any

from roundtable.adoption.decisions import decisions
from roundtable.adoption.numbering import assign_addresses
from roundtable.adoption.overlaps import refuse_clashes, separate_subnets
from roundtable.adoption.planning import plan_for
from roundtable.adoption.preparing import prepare
from roundtable.adoption.reading import has_carrier_now
from roundtable.adoption.spanning_tree import SpanningTrees
from roundtable.adoption.static_routes import review_routes
from roundtable.adoption.survey import Survey
from roundtable.adoption.typed import restore_typed_addresses
from roundtable.adoption.wiring import nodes_and_links
from roundtable.common.text import quoted
from roundtable.machine.namespace import Namespace, allow_many_files
from roundtable.plan.building import refuse_too_many_routers
from roundtable.plan.model import Plan
from roundtable.simulation.engine import refuse_negative_cycle
from roundtable.topology.changes import SetLink
from roundtable.topology.editing import cables_between


class Proposal:
    """A plan for a Mininet, and the changes to its nodes that the plan needs."""

    def __init__(self, survey: Survey) -> None:
        self._survey = survey
        restore_typed_addresses(survey)
        separate_subnets(survey)
        refuse_clashes(survey)  # Now a refusal can name only addresses that the user chose.
        assign_addresses(survey)
        refuse_clashes(survey)
        self._review = review_routes(survey)
        self.plan = plan_for(survey, self._review)
        refuse_too_many_routers(self.plan.topology)
        refuse_negative_cycle(self.plan)
        self.trees = SpanningTrees(survey)
        self.decisions = decisions(survey, self._review, self.trees)
        self.namespaces = [node.namespace.descriptor for node in survey.planned if node.namespace]
        """A descriptor for each planned node's network namespace, by id."""

    def carry_out(self) -> None:
        """Changes the nodes' addresses, routes and settings."""
        prepare(self._survey, self._review)

    def raise_switch_ports(self, change: SetLink) -> None:
        """Raises the far end of a member's cable to a LAN, which the lab's processes cannot reach.

        `net.configLinkStatus` takes both ends down.
        """
        cables = cables_between(self.plan.topology, change.source, change.target)
        for node, planned in zip(self._survey.planned, self.plan.nodes, strict=True):
            for name, cable, *_ in planned.interfaces:
                near = node.mininet.nameToIntf.get(name)
                if (
                    cable in cables
                    and cable >= len(self.plan.topology.links)
                    and near
                    and near.link
                ):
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


@contextmanager
def proposal_for(net: Any, routers: Iterable[Any] | None) -> Iterator[Proposal]:
    """Yields the proposal, or raises InputError. Its namespaces are open until the block ends."""
    allow_many_files()
    with closing(Survey(net)) as survey:
        survey.read(routers)
        yield Proposal(survey)
