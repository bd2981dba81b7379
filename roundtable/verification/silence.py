"""Judges the cables that have carrier and pass nothing. They are allowed if nobody is cut off."""

from collections.abc import Iterator

from roundtable.common.text import quoted
from roundtable.plan.model import Plan
from roundtable.plan.parallel_links import interface_if_parallel
from roundtable.results.gateways import Gateways


def with_total_loss_silent(plan: Plan) -> Plan:
    """Returns the plan as agents would come to see it, if some cables are to lose every packet."""
    lossy = {place for place, cable in enumerate(plan.topology.cables) if cable.most_loss == 1}
    unheard = frozenset(
        (agent, plan.cable_numbers[far.cable])
        for router, agent in enumerate(plan.agent_ids if lossy else ())
        for near, _, far in plan.peers(router)
        if near.cable not in plan.down and lossy & {near.cable, far.cable}
    )
    return plan.with_unheard(unheard)


def warnings(plan: Plan) -> list[str]:
    apart = (_between(plan, a, b) for a, b in sorted(plan.apart) if a < b)
    return [*dict.fromkeys(_describe(plan, cable) for cable in sorted(plan.silent)), *apart]


def _describe(plan: Plan, cable: int) -> str:
    link = plan.topology.cables[cable]
    a, b = quoted(link.source), quoted(link.target)
    if cable < len(plan.topology.links):
        interface = interface_if_parallel(plan, cable)
        which = f" on {interface} of {a}" if interface else ""
        return f"the link between {a} and {b}{which} has carrier but passes nothing"
    if len(members := plan.segments[cable]) == 2:  # Nobody can tell whose cable is at fault.
        return _between(plan, *(interface.cable for _, interface in members))
    return f"the cable from {a} to LAN {b} has carrier but passes nothing"


def _between(plan: Plan, *cables: int) -> str:
    a, b = (plan.topology.cables[cable] for cable in cables)
    ends = f"{quoted(a.source)} and {quoted(b.source)}"
    return f"LAN {quoted(a.target)} has carrier but passes nothing between {ends}"


def problems(plan: Plan, gateways: Gateways) -> Iterator[str]:
    """Names the silence that routes cannot go round."""
    blamed: set[str] = set()
    for router in range(plan.n if plan.unheard else 0):
        for near, peer, far in plan.peers(router):
            cables = {near.cable, far.cable}
            if plan.hears(router, far.cable) or cables & (plan.down | plan.drained):
                continue
            silent = cables & plan.silent
            cause = _describe(plan, min(silent)) if silent else _between(plan, *sorted(cables))
            if not silent and peer in plan.hosts:  # The router goes on delivering to the LAN.
                yield cause
            for source, interface, target in (router, near, peer), (peer, far, router):
                can_send = plan.cost(source, interface) is not None
                if can_send and cause not in blamed and not gateways.connects(source, target):
                    blamed.add(cause)
                    lost = f"{plan.name(source)} has no other way to {plan.name(target)}"
                    yield f"{cause}, and {lost}"
