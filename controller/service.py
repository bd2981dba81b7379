"""Answers the requests of a lab's supervisor."""

import threading
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

from controller.conductor import Fault
from controller.rounds import Collection, Rounds, Stuck, Superseded
from roundtable.common.errors import LabError
from roundtable.messages.controller import (
    AwaitEpoch,
    Collect,
    ControllerRequest,
    GetEpoch,
    Hold,
    Judge,
    Judgement,
    Resume,
)
from roundtable.messages.envelope import Answer
from roundtable.plan.model import Plan
from router_agent.session import timing
from router_agent.wire.frames import NOBODY, SUMMARY, WHOLE
from router_agent.wire.packets import UDP_PORT
from router_agent.wire.snapshot import Snapshot

if TYPE_CHECKING:
    from controller.verifier import Verifier


class ControllerService:
    """The controller, as the supervisor reaches it through its socket."""

    def __init__(self, rounds: Rounds) -> None:
        self._rounds = rounds
        self._verifying = threading.Lock()
        self._collected: Collection | None = None
        """What the last `Collect` brought in, until it is judged."""

    @property
    def activity(self) -> str:
        conductor = self._rounds.conductor
        if conductor.finished_at:
            return "verifying"
        return f"round {conductor.rounds:,}" if conductor.rounds else "starting the agents"

    def answer(self, request: ControllerRequest) -> Answer[Any]:
        match request:
            case GetEpoch():
                return request.answer(self._rounds.conductor.epoch)
            case AwaitEpoch(other_than):
                return request.answer(self._rounds.await_other_than(other_than))
            case Hold(revision):
                return request.answer(self._rounds.hold(revision))
            case Resume():
                self._rounds.resume(request)
                return request.answer(None)
            case Collect():
                self._collected = collection = self._collect(request, SUMMARY)
                return request.answer(collection.number)
            case Judge():
                return request.answer(self._judge(request))

    def _collect(self, request: Collect | Judge, form: int) -> Collection:
        self._rounds.resume(request.resume)
        delay = max((link.most_delay for link in request.plan.topology.links), default=0.0)
        # A silent link holds the rounds up until its agents give up on it, which is no fault.
        waiting = (request.settings.dead_interval or 0) - timing.answer_timeout(request.plan.n) / 2
        try:
            return self._rounds.collect(request.resume.revision, delay, form, max(0, waiting))
        except Stuck as stuck:
            raise LabError(_describe(request.plan, stuck.fault)) from None
        except Superseded:
            raise LabError("the network has changed again") from None

    def _judge(self, request: Judge) -> Judgement:
        """Judges by the agents' summaries if it can, and otherwise by their whole tables."""
        collection, self._collected = self._collected, None
        if collection is None or collection.number != request.collection:
            collection = self._collect(request, SUMMARY)
        while True:
            snapshots = list(map(Snapshot.decode, collection.snapshots))
            plan = request.plan.with_unheard(_unheard(request.plan, snapshots))
            with self._verifying:
                record = self._verifier.verify(plan, request.settings, snapshots)
            if record:
                record.counters = dict(Counter(record.counters) + self._rounds.counters)
                number, epoch, finished_at, _ = collection
                return Judgement(epoch, finished_at, record, number, plan.unheard)
            collection = self._collect(request, WHOLE)

    @cached_property
    def _verifier(self) -> "Verifier":
        # The verifier loads networkx, which would take processor time from the first routes.
        from controller.verifier import Verifier

        return Verifier()


def _describe(plan: Plan, fault: Fault | None) -> str:
    """Says why a computation is stuck, in the user's names."""
    if fault is None:
        return "the routes do not settle: a link keeps changing, or an agent keeps restarting"
    agent, n = plan.name(plan.router_of[fault.agent]), plan.protocol_n
    waited = f"{timing.answer_timeout(n):.0f} s"
    waited_in_all = f"{timing.deadlock_timeout(n):.0f} s"
    if fault.is_busy:
        return (
            f"the agent on {agent} has been computing for {waited_in_all} "
            "without finishing a grant; is the algorithm in an endless loop?"
        )
    if fault.is_deadlock:
        return (
            f"the agent on {agent} has finished no grant for {waited_in_all}; "
            "do all nodes of the algorithm yield the same steps?"
        )
    if fault.mute_neighbour == NOBODY:
        return f"the agent on {agent} has not answered for {waited}; is it stopped?"
    ends = f"{agent} and {plan.name(plan.router_of[fault.mute_neighbour])}"
    silence = f"the link between {ends} has carrier but has passed nothing for {waited}"
    if plan.topology.firewalls or plan.topology.manual:
        return f"{silence}; a router's firewall must let UDP port {UDP_PORT} in and out"
    return silence


def _unheard(plan: Plan, snapshots: Sequence[Snapshot]) -> frozenset[tuple[int, int]]:
    """Returns the peers that the agents do not hear, in the form of `Plan.unheard`."""
    return frozenset(
        (plan.agent_ids[router], plan.cable_numbers[far.cable])
        for router, snapshot in enumerate(snapshots)
        for near, _, far in (plan.peers(router) if snapshot.unheard else ())
        if [near.name, far.ipv4] in map(list, snapshot.unheard)
    )
