"""Answers the requests of a lab's supervisor."""

import threading
from collections import Counter
from functools import cached_property
from typing import TYPE_CHECKING, Any

from controller.conductor import Fault
from controller.rounds import Rounds, Stuck, Superseded
from roundtable.common.errors import LabError
from roundtable.messages.controller import (
    AwaitEpoch,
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

if TYPE_CHECKING:
    from controller.verifier import Verifier


class ControllerService:
    """The controller, as the supervisor reaches it through its socket."""

    def __init__(self, rounds: Rounds) -> None:
        self._rounds = rounds
        self._verifying = threading.Lock()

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
            case Judge():
                self._rounds.resume(request.resume)
                return request.answer(self._judge(request))

    def _judge(self, request: Judge) -> Judgement:
        """Judges by the agents' summaries if it can, and otherwise by their whole tables."""
        revision, plan, settings = request.resume.revision, request.plan, request.settings
        delay = max((link.delay or 0.0 for link in plan.topology.links), default=0.0)
        record, form = None, SUMMARY
        while record is None:
            try:
                epoch, end, snapshots = self._rounds.collect(revision, delay, form)
            except Stuck as stuck:
                raise LabError(_describe(plan, stuck.fault)) from None
            except Superseded:
                raise LabError("the network has changed again") from None
            with self._verifying:
                record, form = self._verifier.verify(plan, settings, snapshots), WHOLE
        record.counters = dict(Counter(record.counters) + self._rounds.counters)
        return Judgement(epoch, end, record)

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
    return f"the link between {ends} has carrier but has passed nothing for {waited}"
