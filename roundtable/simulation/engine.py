"""Runs the routers of a plan through an epoch or a mend, with lists in place of links.

An epoch uses the same `Runner` and `Barrier` as the lab, and delivers words in the same order.
"""

from collections.abc import Generator, Iterable, Sequence
from functools import reduce
from heapq import heappop, heappush
from operator import or_
from typing import TypeVar

from roundtable.common.errors import VerificationError
from roundtable.common.text import Progress
from roundtable.plan.model import Plan
from roundtable.results import totals
from router_agent.protocol.barrier import NEVER, RUNNING, Barrier, stride
from router_agent.protocol.mend import DistanceVector
from router_agent.protocol.potentials import find_potentials
from router_agent.protocol.runner import Runner
from router_agent.protocol.steps import Outcome, Step
from router_agent.session.stream import room
from router_agent.wire.snapshot import MendTotal

T = TypeVar("T")


def refuse_negative_cycle(plan: Plan) -> None:
    """Raises NegativeCycleError, naming the cycle, before any lab is built or changed."""
    if any(cost < 0 for _, _, cost in plan.arcs()):
        programs = (
            find_potentials(id, plan.protocol_n, [cost for _, cost, _ in plan.ports(node)], False)
            for node, id in enumerate(plan.agent_ids)
        )
        run_programs(plan, programs, words=plan.protocol_n)


def run_programs(
    plan: Plan, programs: Iterable[Generator[Step, Outcome, T]], words: int
) -> list[Runner[T]]:
    """Runs a part of the protocol at each router, and returns the runners with their results."""
    runners = [
        Runner(program, plan.protocol_n, plan.ports(node), words, trace=False)
        for node, program in enumerate(programs)
    ]
    play(plan, runners, words)
    for node, runner in enumerate(runners):
        if fault := runner.account.fault:
            raise VerificationError(f"the algorithm failed at {plan.name(node)}: {fault}")
    return runners


def play(
    plan: Plan, runners: Sequence[Runner[T]], words: int, progress: Progress | None = None
) -> None:
    """Plays each router's program until all have ended, or one has failed."""
    listeners = [
        [(end.neighbour, end.far_port) for end in plan.listeners(node)] for node in range(plan.n)
    ]
    barrier = Barrier(stride(plan.protocol_n, words))
    while True:
        end = _play_step(plan, runners, listeners, barrier, progress)
        flags = reduce(or_, (runner.report(end).flags for runner in runners))
        if (grant := barrier.decide(flags, NEVER)) is None:
            totals.raise_negative_cycle(plan, [runner.account for runner in runners])
            return
        for runner in runners:
            runner.end_step(grant)


def _play_step(
    plan: Plan,
    runners: Sequence[Runner[T]],
    listeners: Sequence[Sequence[tuple[int, int]]],
    barrier: Barrier,
    progress: Progress | None,
) -> int:
    """Plays one step until all are silent or one fails, and returns the round to go on with.

    Only the nodes with something to do are called: most of the paper's rounds are silent.
    """
    wakes = [NEVER] * len(runners)
    calendar: dict[int, set[int]] = {}
    busy_rounds: list[int] = []
    touched = set(range(len(runners)))
    round, granted = -1, 0
    while True:
        for node in touched:
            wake = runners[node].wake(round + 1)
            if wake == NEVER and runners[node].account.fault:
                return round + 1
            if wake != wakes[node]:
                if wakes[node] in calendar:
                    calendar[wakes[node]].discard(node)
                wakes[node] = wake
                if wake in calendar:
                    calendar[wake].add(node)
                elif wake != NEVER:
                    calendar[wake] = {node}
                    heappush(busy_rounds, wake)
        if not busy_rounds:
            return granted

        round = heappop(busy_rounds)
        touched = calendar.pop(round)
        if touched and round >= granted:
            grant = barrier.decide(RUNNING, round)
            assert grant is not None
            granted = grant.start + grant.rounds
            if progress:
                progress(f"round {runners[0].origin + round:,}")
        for sender, words in [(node, runners[node].send(round)) for node in sorted(touched)]:
            if isinstance(words, dict):
                for port, own in sorted(words.items()):
                    end = plan.ends[sender][port]
                    runners[end.neighbour].receive(round, end.far_port, own)
                    touched.add(end.neighbour)
            elif words:
                for node, port in listeners[sender]:
                    runners[node].receive(round, port, words)
                    touched.add(node)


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
