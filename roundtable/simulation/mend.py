"""Carries a mend's words between simulated routers, over links that lose nothing."""

from collections.abc import Sequence

from roundtable.plan.model import Plan
from router_agent.protocol.mend import DistanceVector
from router_agent.session.stream import room
from router_agent.wire.snapshot import MendTotal


def mend(plan: Plan, vectors: Sequence[DistanceVector], bound: int) -> list[MendTotal]:
    """Shows each router its links in the plan, and runs until all are silent.

    Returns what each router sent. There is no mend unless every router has a distance vector and no
    cost is negative. `bound` is the most words that a packet holds.
    """
    totals = [MendTotal() for _ in range(plan.n)]
    if len(vectors) < plan.n or any(cost < 0 for _, _, cost in plan.arcs()):
        return totals
    for node, vector in enumerate(vectors):
        vector.set_ports(plan.agent_ports(node))
    for may_defer in True, False:
        awake = set(range(plan.n))
        while awake:
            outboxes = [(node, vectors[node].flush(may_defer)) for node in sorted(awake)]
            awake = set()
            for node, outbox in outboxes:
                for port, words in outbox.items():
                    end = plan.ends[node][port]
                    for first in range(0, len(words), room(bound)):
                        part = words[first : first + room(bound)]
                        totals[node].count(1 + len(part))
                        vectors[end.neighbour].receive(end.far_port, part)
                        awake.add(end.neighbour)
            if not awake:
                awake = {node for node, vector in enumerate(vectors) if vector.awaits_release}
                for node in awake:
                    vectors[node].release()
    return totals
