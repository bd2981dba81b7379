"""The plan that follows from a change to a running network, or from a new topology for it."""

from dataclasses import replace

from roundtable.plan.addresses import refuse_unroutable
from roundtable.plan.building import make_plan, refuse_too_many_routers
from roundtable.plan.model import Plan
from roundtable.plan.placement import with_new_nodes_placed
from roundtable.topology.changes import (
    Change,
    SetCost,
    SetLink,
    SetNode,
    Shape,
)
from roundtable.topology.editing import cables_between, edited
from roundtable.topology.model import Topology


def after(plan: Plan, change: Change | Topology) -> Plan:
    """Raises InputError if the change cannot be made."""
    topology = plan.topology
    match change:
        case SetNode(name, up):
            node = {topology.id_of(name)}
            return replace(
                plan, down_nodes=plan.down_nodes - node if up else plan.down_nodes | node
            )
        case SetLink(a, b, up):
            cables, down = cables_between(topology, a, b), plan.down_links
            return replace(plan, down_links=down - cables if up else down | cables)
        case SetCost() | Shape():
            return replace(plan, topology=edited(topology, change))
        case Topology():
            topology = change
        case _:
            topology = edited(topology, change)
    refuse_too_many_routers(topology)
    new = make_plan(topology, plan)
    refuse_unroutable(new)
    return with_new_nodes_placed(new, plan) if plan.machines else new
