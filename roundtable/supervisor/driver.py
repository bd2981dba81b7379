"""Gives the reconciler a thread and a clock, and carries out its jobs.

One thread owns the reconciler, and takes its events from a queue. Each job has a thread of its own,
which ends by posting the job's outcome, whatever has happened.
"""

import logging
import threading
import time
from concurrent.futures import Future
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, NoReturn, assert_never

from roundtable.common.errors import LabError
from roundtable.messages import worker as work
from roundtable.messages.controller import AwaitEpoch
from roundtable.plan.model import Plan
from roundtable.simulation.refusals import plan_after
from roundtable.supervisor import events as ev
from roundtable.supervisor import network
from roundtable.supervisor.judge import Judge
from roundtable.supervisor.reconciler import Reconciler
from roundtable.supervisor.workers import Workers
from router_agent.wire.settings import Settings

logger = logging.getLogger(__name__)

_ADOPTED_SETTLING_SECONDS = 2.5
"""Linux may take a second to act on the carrier of a veth that we did not make, and a switch's port
is dead until then. The hello that finds the neighbour again may take another second."""
_ACTIVITIES = {ev.Probe: "probing", ev.StartPrograms: "starting the programs"}


class Driver:
    """A running lab, as the threads that answer its users see it."""

    def __init__(
        self, plan: Plan, workers: Workers, settings: Settings, is_adopted: bool, started: float
    ) -> None:
        """`is_adopted` says that a user's own Mininet has built the nodes and the cables."""
        self.workers, self.judge = workers, Judge(workers, settings)
        self.plan_after = partial(plan_after, lab_words=settings.words, is_adopted=is_adopted)
        settling = _ADOPTED_SETTLING_SECONDS if is_adopted else 0.0
        self.state = Reconciler(plan, self.plan_after, settling, started, settings.dead_interval)
        """Other threads may read its plan, its events and its verdict, which are never altered."""
        self._events: SimpleQueue[ev.Event] = SimpleQueue()
        self._replies: dict[ev.Request, Future[Any]] = {}
        self._jobs: set[ev.Job] = set()
        threading.Thread(target=self._run, daemon=True).start()

    @property
    def activity(self) -> str:
        return max((_ACTIVITIES.get(type(job), "") for job in self._jobs.copy()), default="")

    def post(self, event: ev.Event) -> None:
        self._events.put(event)

    def ask(self, request: ev.Request, timeout: float | None = None) -> Any:
        """Waits for the reply to a request. If that is an exception, it is raised."""
        reply = self._replies[request] = Future()
        self.post(request)
        return reply.result(timeout)

    def _run(self) -> NoReturn:
        try:
            while True:
                for item in self.state.handle(self._next_event(), time.monotonic()):
                    if isinstance(item, ev.Reply):
                        self._reply(*item)
                    else:
                        threading.Thread(target=self._work, args=(item,), daemon=True).start()
        except Exception as error:
            # Its state can no longer be trusted. The lab stays up, so that its log can be read.
            logger.exception("the supervisor has failed")
            failure = LabError(f"the lab's supervisor has failed ({error!r}); see its log")
        while True:
            for request in list(self._replies):
                self._reply(request, failure)
            self._events.get()

    def _next_event(self) -> ev.Event:
        deadline = self.state.deadline
        try:
            return self._events.get(timeout=deadline and max(0, deadline - time.monotonic()))
        except Empty:
            return ev.TimerRanOut()

    def _reply(self, request: ev.Request, value: object) -> None:
        reply = self._replies.pop(request)
        if isinstance(value, Exception):
            reply.set_exception(value)
        else:
            reply.set_result(value)

    def _work(self, job: ev.Job) -> None:
        self._jobs.add(job)
        try:
            outcome = self._carry_out(job)
        except Exception as error:
            outcome = ev.Failed(job, error)
        self._jobs.remove(job)
        self.post(outcome)

    def _carry_out(self, job: ev.Job) -> ev.Outcome:
        workers, judge = self.workers, self.judge
        match job:
            case ev.Make(diff, revision):
                return ev.Made(job, *network.make(workers, diff, revision, job.whole))
            case ev.Look(plan, moves_hosts):
                return ev.Looked(job, network.look(workers, plan, moves_hosts))
            case ev.JudgeRouters(plan, revision):
                return ev.Judged(job, judge.routers(plan, revision))
            case ev.JudgeHosts(verdict):
                return ev.Judged(job, judge.hosts(verdict))
            case ev.Probe(verdict, finds_additions):
                is_needed = partial(self.state.is_needed, job)
                return ev.Judged(job, judge.probe(verdict, finds_additions, is_needed))
            case ev.WatchEpochs(other_than):
                return ev.EpochEnded(job, workers.ask(0, AwaitEpoch(other_than)))
            case ev.WatchCables(machine):
                workers.ask(machine, work.NextLinkEvents())
            case ev.Complete(diff, revision):
                network.complete(workers, diff, revision)
            case ev.StartPrograms(plan, nodes):
                network.start_programs(workers, plan, nodes)
            case ev.Announce(revision):
                workers.ask(0, revision)
            case _:
                assert_never(job)
        return ev.Done(job)
