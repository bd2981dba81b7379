"""Judges the cables that have carrier and pass nothing. They are allowed if nobody is cut off."""

from collections.abc import Iterator

from roundtable.common.text import quoted
from roundtable.plan.model import Plan
from roundtable.results.gateways import Gateways


def with_total_loss_silent(plan: Plan) -> Plan:
    """Returns the plan as agents would come to see it, if some cables are to lose every packet."""
    lossy = {place for place, cable in enumerate(plan.topology.cables) if cable.loss == 1}
    unheard = frozenset(
        (agent, plan.cable_numbers[far.cable])
        for router, agent in enumerate(plan.agent_ids if lossy else ())
        for near, _, far in plan.peers(router)
        if near.cable not in plan.down and lossy & {near.cable, far.cable}
    )
    return plan.with_unheard(unheard)


def warnings(plan: Plan) -> list[str]:
    return [describe(plan, cable) for cable in sorted(plan.silent)]


def describe(plan: Plan, cable: int) -> str:
    link = plan.topology.cables[cable]
    a, b = quoted(link.source), quoted(link.target)
    is_link = cable < len(plan.topology.links)
    what = f"the link between {a} and {b}" if is_link else f"the cable from {a} to LAN {b}"
    return f"{what} has carrier but passes nothing"


def problems(plan: Plan, gateways: Gateways) -> Iterator[str]:
    """Names the silent cables that routes cannot go round, and silence that no cable explains."""
    blamed: set[int] = set()
    for router in range(plan.n if plan.unheard else 0):
        for near, peer, far in plan.peers(router):
            cables = {near.cable, far.cable}
            if plan.hears(router, far.cable) or cables & (plan.down | plan.drained):
                continue
            if not (silent := cables & plan.silent):
                lan = quoted(plan.topology.cables[near.cable].target)
                yield (
                    f"{plan.name(router)} does not hear {plan.name(peer)} on LAN {lan}, "
                    "though both have carrier"
                )
            ways = (router, near, peer), (peer, far, router)
            for source, interface, target in ways if silent - blamed else ():
                can_send = plan.cost(source, interface) is not None
                if can_send and not gateways.connects(source, target):
                    blamed |= silent
                    lost = f"{plan.name(source)} has no other way to {plan.name(target)}"
                    yield f"{describe(plan, min(silent))}, and {lost}"
                    break
