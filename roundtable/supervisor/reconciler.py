"""Decides what a running lab does next. It does no I/O, and is told the time.

The lab owes its user three things: machines that follow the plan, a verdict on the routes as they
are now, and the programs of every node. Each event changes what is owed, and `_decide` then starts
whichever jobs can pay some of it. A job that fails leaves its debt standing, so it is tried again.

A verdict takes four jobs. It is begun again if the network changes before the last has ended.

    JudgeRouters ──► JudgeHosts ──► Probe ──► Look, to see that no cable has changed meanwhile

A change that drains cables is made in two parts. The first two of those jobs move the traffic away,
and the change is then completed, and judged.

    Make ──► JudgeRouters ──► JudgeHosts ──► Complete ──► a verdict
"""

import logging
from collections import deque
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field, replace
from typing import TypeAlias

from roundtable.common.errors import LabError, RoundtableError
from roundtable.messages.controller import Resume
from roundtable.messages.large_requests import ChangeOutcome, Started
from roundtable.plan.diff import Diff
from roundtable.plan.draining import while_draining
from roundtable.plan.model import Plan
from roundtable.plan.parallel_links import cables_named
from roundtable.results.totals import take_computation, verdict_in_words
from roundtable.supervisor import events as ev
from roundtable.supervisor.events import Job, Lane, Reply, Request, Verdict
from roundtable.topology.changes import Change, SetLink, SetNode, describe_change
from roundtable.topology.model import Topology
from router_agent.session import timing

logger = logging.getLogger(__name__)

PlanAfter: TypeAlias = Callable[[Plan, Change | Topology], Plan]
"""Returns the plan that a change leads to, or raises the reason to refuse it."""

_RETRY_PAUSE = 1.0
"""The seconds for which a lane rests after a failure, unless a user is waiting for it."""
_SETTLING_PAUSE = 0.1
_MOST_RESTARTS = 20
"""How often links may change under a verdict before the lab gives up on reaching it."""


@dataclass
class _Attempt:
    """A verdict that is being reached."""

    begun_at: float
    requests: list[Request] = field(default_factory=list)
    """Those that it is to answer. They all came before its first job."""
    job: Job | None = None
    """The job that it has got to, which may be waiting for its lane. None before the first."""
    verdict: Verdict | None = None
    restarts: int = 0
    newest_epoch: int = 0
    """The highest that has been heard of meanwhile."""
    has_seen_flap: bool = False
    may_have_missed_news: bool = False
    last_try_at: float = 0.0


@dataclass
class _Draining:
    """A change that has been made as far as it can be while traffic leaves some cables."""

    rest: Diff
    request: ev.ChangeRequest | None
    moved: Verdict | None = None
    """The verdict on the routes that avoid those cables, if it has come to one."""
    is_over: bool = False


class Reconciler:
    """The owner of a running lab's state.

    Its driver calls `handle` for each event, one at a time, and carries out the work that it
    returns. `settling` is the seconds for which wrong routes may be only the kernels catching up
    with a change. `dead_interval` is the agents'.
    """

    def __init__(
        self,
        plan: Plan,
        plan_after: PlanAfter,
        settling: float,
        now: float,
        dead_interval: float | None = None,
    ) -> None:
        self._noticing = (dead_interval or 0) + timing.HELLO
        """The most seconds that agents take to see that a link has fallen silent, or is back."""
        self._plan_after, self._settling, self._now = plan_after, settling, now

        # What is wanted, and how much of it has been built.
        self.plan = plan
        self.events = plan.topology.events
        """The events of the topology that the lab started with, or that was last applied."""
        self._revision = Resume(0, plan.protocol_n, plan.agent_ids, None)
        self._half_left: list[Plan] = []
        """The plans that changes have left only in part, because a commit failed."""
        self._draining: _Draining | None = None
        self._owed_programs = _with_programs(plan, range(len(plan.nodes)))

        # What is known.
        self.verdict: Verdict | None = None
        self._verdicts = self._epoch = 0
        self._judged_at: float | None = None
        self._computed: Verdict | None = None
        """The epoch that moved the traffic, until the rest of its change has been judged."""
        self._is_stale = True
        """Whether something has happened that the verdict does not take account of."""
        self._failure: Exception | None = None
        """Why the last try to reach a verdict failed, if it did."""
        self._unjudged_since: float | None = now
        """When the last change began, unless a verdict has been reached since."""
        self._cables_changed_at = now
        self._must_look = self._has_cable_news = False

        # Who is waiting, from first to last stage.
        self._queue: deque[ev.ChangeRequest | ev.VerifyRequest] = deque()
        self._to_play: deque[ev.PlayRequest] = deque()
        self._next_change: ev.ChangeRequest | None = None
        self._for_next_attempt: list[Request] = []
        self._attempt: _Attempt | None = None
        self._for_programs: list[Request] = []
        self._catching_up: list[Request] = []

        # What is being done.
        self._under_way: dict[Hashable, Job] = {}
        self._resting_until: dict[Hashable, float] = {}
        self._standing: dict[Hashable, Job] = {Lane.EPOCHS: ev.WatchEpochs(0)}
        """The jobs to start whenever their lanes are free."""
        self._work: list[Job | Reply] = []

    @property
    def deadline(self) -> float | None:
        """When to send `TimerRanOut`, if nothing else has happened. None if there is no need."""
        return min(self._resting_until.values(), default=None)

    @property
    def status(self) -> ev.Status:
        problems: list[str] = []
        if self._failure:
            state, problems = "failed", [str(self._failure)]
        elif self._is_stale or self.verdict is None:
            state = "converging"
        else:
            record = self.verdict.record
            problems = record.problems
            state = "waiting" if record.is_only_waiting else "failed" if problems else "verified"
        programs = self._owed_programs, self._are_programs_due
        age = None if self._judged_at is None else self._now - self._judged_at
        ages = age, self._now - self._cables_changed_at
        return ev.Status(state, problems, self.plan, self._verdicts, *programs, *ages)

    def is_needed(self, job: Job) -> bool:
        """Whether a job of a verdict still serves one. Any thread may ask."""
        return (attempt := self._attempt) is not None and attempt.job is job

    def handle(self, event: ev.Event, now: float) -> list[Job | Reply]:
        self._now, self._work = now, []
        self._resting_until = {lane: end for lane, end in self._resting_until.items() if end > now}
        if isinstance(event, ev.Outcome):
            del self._under_way[event.job.lane]
            self._take_outcome(event)
        elif isinstance(event, ev.EpochSeen):
            self._note_epoch(event.epoch)
        elif isinstance(event, ev.Tampered):
            self._is_stale |= event.verdict is self.verdict
        elif isinstance(event, Request):
            self._take_request(event)
        self._decide()
        return self._work

    # Taking events in.

    def _take_request(self, request: Request) -> None:
        match request:
            case ev.StatusRequest():
                self._reply([request], self.status)
            case ev.CatchUpRequest() if self._failure and not request.is_patient:
                self._reply([request], self._failure)
            case ev.CatchUpRequest():
                self._catching_up.append(request)
                # News of a cable may be on its way, and the answer has to come after it.
                self._must_look |= self._has_cable_news or Lane.MACHINES in self._under_way
            case ev.PlayRequest():
                self._to_play.append(request)
                self._stop_resting()
            case _:
                self._queue.append(request)

    def _take_outcome(self, outcome: ev.Outcome) -> None:
        match outcome:
            case ev.Made():
                self._note_made(*outcome)
            case ev.Looked(job, found):
                self._note_cables(job, found)
            case ev.Judged(job, verdict) if self._attempt and self.is_needed(job):
                self._advance(self._attempt, verdict)
            case ev.EpochEnded(_, epoch):
                self._standing[Lane.EPOCHS] = ev.WatchEpochs(epoch)
                self._note_epoch(epoch)
            case ev.Done(ev.WatchCables()):
                self._note_flap()
            case ev.Done(ev.Announce() as job) if self._standing[job.lane] is job:
                del self._standing[job.lane]
            case ev.Done(ev.Complete(diff, revision)):
                del self._half_left[0]
                is_seen = revision is None or diff.is_seen_by_agents
                self._revise(diff.agents_affected if is_seen else None)
                self._failure = self._failure if self._half_left else None
            case ev.Done(ev.StartPrograms(_, nodes)):
                self._owed_programs = [name for name in self._owed_programs if name not in nodes]
                if not self._owed_programs:
                    self._reply(self._for_programs, self.verdict)
            case ev.Failed(job, error):
                self._note_failure(job, error)

    def _note_made(self, job: ev.Make, routed_at: float | None, error: Exception | None) -> None:
        diff, request, change = job.diff, job.request, job.request.change
        is_judged = self.verdict and self._unjudged_since is None
        before = ChangeOutcome(routed_at, self._is_verified if is_judged else None)
        self.plan, self._unjudged_since, self._cables_changed_at = diff.new, job.begun_at, self._now
        if isinstance(change, Topology):
            self.events = change.events
        still_there = filter(diff.new.topology.has_node, self._owed_programs)
        self._owed_programs = [*still_there, *_with_programs(diff.new, diff.nodes_added)]
        first = diff.agents_affected if diff.needs_epoch(change) else None
        self._revise(first, afresh=job.whole.is_too_much_to_repair(change))
        if diff is not job.whole:
            waiting = request if isinstance(request, ev.ChangeRequest) else None
            self._draining = _Draining(Diff(diff.new, job.whole.new), waiting)
        if error:
            self._half_left += (diff.old, diff.new) if self._draining else (diff.old,)
            self.plan, self._draining = job.whole.new, None
            self._for_next_attempt.append(request)
            self._note_failure(ev.Complete(diff), error)
        elif isinstance(request, ev.PlayRequest):
            self._reply([request], Started(self._now, before))
        elif not self._draining:
            self._for_next_attempt.append(request)

    def _note_cables(self, job: ev.Look, found: Plan) -> None:
        attempt, found = self._attempt, found.with_unheard(self.plan.unheard)
        if found != self.plan:
            _log_cables(self.plan, found)
            self.plan, self._cables_changed_at, self._is_stale = found, self._now, True
            if attempt and attempt.job:
                attempt.job, attempt.restarts = None, attempt.restarts + 1
                if attempt.restarts == _MOST_RESTARTS:
                    self._give_up(LabError("the routes do not settle: a link keeps changing"))
                    self._rest(Lane.VERDICT)
        elif attempt and attempt.verdict and self.is_needed(job):
            self._conclude(attempt, attempt.verdict)

    def _note_flap(self) -> None:
        """An interface has changed. If it has changed back, it may still have spoilt a verdict."""
        self._has_cable_news, self._cables_changed_at = True, self._now
        self._is_stale |= not self._is_verified
        if self._attempt:
            self._attempt.has_seen_flap = True

    def _note_epoch(self, epoch: int) -> None:
        if epoch > self._epoch:
            self._epoch, self._is_stale = epoch, True
            if self._attempt and self._attempt.job:
                self._attempt.newest_epoch = epoch
            else:
                self._must_look = True  # Only a cable's change is likely to have caused it.

    def _note_failure(self, job: Job, error: Exception) -> None:
        if isinstance(job, ev.JudgeRouters | ev.JudgeHosts | ev.Probe) and not self.is_needed(job):
            return  # It may well have tripped over the change that made it needless.
        if not isinstance(error, RoundtableError):
            logger.error("%s failed", type(job).__name__, exc_info=error)
            error = LabError(f"{type(error).__name__}: {error}")
        if not isinstance(job, ev.Make):
            self._rest(job.lane)
        match job:
            case ev.Make():
                self._revise(None)  # The controller is holding the rounds.
                self._reply([job.request], error)
            case ev.Complete(_, revision):
                if revision is not None:
                    self._revise(None)
                self._give_up(LabError(f"a change is only partly made: {error}"))
            case ev.Look():
                self._has_cable_news |= job.moves_hosts
                self._reply([self._next_change] if self._next_change else [], error)
                self._next_change = None
                self._give_up(error)
            case ev.JudgeRouters() | ev.JudgeHosts() if self._draining:
                self._draining.is_over = True  # The verdict on the whole change will say why.
            case ev.JudgeRouters() | ev.JudgeHosts() | ev.Probe():
                self._give_up(error)
            case ev.StartPrograms():
                self._reply(self._for_programs, error)
            case ev.WatchEpochs() | ev.WatchCables():
                # A controller that has been restarted may even count its epochs from 0 again.
                self._epoch, self._is_stale, self._has_cable_news = 0, True, True
                if self._attempt:
                    self._attempt.may_have_missed_news = True

    # Deciding what to do.

    def _decide(self) -> None:
        self._admit()
        if self._is_free(Lane.MACHINES) and not self._is_stale and not self._must_look:
            self._reply(self._catching_up, self._failure or self.verdict)
        is_cut_short = self._to_play or self._next_change or self._failure
        draining = self._draining
        if self._is_free(Lane.MACHINES) and draining and (draining.is_over or is_cut_short):
            self._end_draining(draining)
        while self._is_free(Lane.MACHINES) and (request := self._change_that_is_due()):
            self._begin_change(request)
            self._admit()
        if self._is_free(Lane.MACHINES) and self._half_left:
            self._start(ev.Complete(Diff(self._half_left[0], self.plan)))
        self._pursue_verdict()
        if self._is_free(Lane.MACHINES) and (self._must_look or self._has_cable_news):
            self._start(self._look())
        if self._are_programs_due and self._is_free(Lane.PROGRAMS):
            self._start(ev.StartPrograms(self.plan, self._owed_programs))
        plan = self.plan
        if plan.hosts or plan.topology.lans or plan.machines:
            for machine in range(len(plan.machines) or 1):
                self._standing.setdefault(machine, ev.WatchCables(machine))
        for lane, job in self._standing.items():
            if self._is_free(lane):
                self._start(job)

    def _admit(self) -> None:
        """Takes requests in their order. A change waits until those before it are answered."""
        while self._queue and not self._next_change:
            request = self._queue[0]
            if isinstance(request, ev.VerifyRequest):
                self._for_next_attempt.append(request)
            elif self._is_anyone_served:
                return
            else:
                self._next_change = request
            self._queue.popleft()
            self._must_look = True
            self._stop_resting()

    def _change_that_is_due(self) -> ev.ChangeRequest | ev.PlayRequest | None:
        """One that is played goes first, and does not spend time on a look at the cables."""
        if self._to_play:
            return self._to_play.popleft()
        if self._must_look and not self._half_left:
            return None
        request, self._next_change = self._next_change, None
        return request

    def _begin_change(self, request: ev.ChangeRequest | ev.PlayRequest) -> None:
        change = request.change
        try:
            new = self._plan_after(self.plan, change)
            whole = Diff.of(self.plan, new, change)
            between = None if self._half_left else while_draining(whole)
            whole = replace(whole, old=_as_if_up(self.plan, change)) if between is None else whole
            diff = whole if between is None else replace(whole, new=between)
            if self._half_left and diff.nodes_added:
                # It might get the name or the id of a node that has yet to be taken away.
                raise LabError(f"no node can be added while {self._failure}")
        except Exception as refusal:
            self._reply([request], refusal)
            return
        what = "a new topology" if isinstance(change, Topology) else describe_change(change)
        logger.info("change: %s", what)
        self._drop_attempt()
        self._computed = None
        self._start(ev.Make(diff, self._revision.revision + 1, request, self._now, whole))

    def _end_draining(self, draining: _Draining) -> None:
        rest, self._draining, self._computed = draining.rest, None, draining.moved
        self._drop_attempt()
        self._stop_resting()
        self._for_next_attempt += filter(None, [draining.request])
        self.plan, self._must_look = rest.new.with_unheard(self.plan.unheard), True
        self._owed_programs = list(filter(rest.new.topology.has_node, self._owed_programs))
        self._half_left.append(rest.old)
        self._start(ev.Complete(rest, self._revision.revision + 1))

    def _drop_attempt(self) -> None:
        self._for_next_attempt += self._attempt.requests if self._attempt else []
        self._attempt, self._is_stale = None, True

    def _pursue_verdict(self) -> None:
        if not self._attempt and (self._is_stale or self._for_next_attempt):
            self._attempt = _Attempt(self._now)
        if not (attempt := self._attempt):
            return
        is_plan_sure = self._is_free(Lane.MACHINES) and not self._must_look
        if attempt.job is None and is_plan_sure and self._is_free(Lane.VERDICT):
            attempt.requests += self._for_next_attempt
            self._for_next_attempt = []
            attempt.job = ev.JudgeRouters(self.plan, self._revision)
            attempt.newest_epoch, attempt.has_seen_flap = 0, False
            attempt.last_try_at = self._now
        if attempt.job and self._is_free(attempt.job.lane):
            if isinstance(attempt.job, ev.Look):
                attempt.job = self._look()
            self._start(attempt.job)

    def _advance(self, attempt: _Attempt, verdict: Verdict) -> None:
        attempt.verdict = verdict
        match attempt.job:
            case ev.JudgeRouters():
                if (unheard := verdict.record.routes.plan.unheard) != self.plan.unheard:
                    _log_cables(self.plan, found := self.plan.with_unheard(unheard))
                    self.plan = found
                attempt.job = ev.JudgeHosts(verdict)
            case ev.JudgeHosts() if self._draining:
                self._draining.moved, self._draining.is_over = verdict, True
            case ev.JudgeHosts():
                requests = (x for x in attempt.requests if isinstance(x, ev.VerifyRequest))
                attempt.job = ev.Probe(verdict, any(each.finds_additions for each in requests))
            case _:
                attempt.job = ev.Look(self.plan, moves_hosts=False)

    def _conclude(self, attempt: _Attempt, verdict: Verdict) -> None:
        """Makes a verdict the lab's, unless it is bad and kernels or agents may yet catch up."""
        record, now = verdict.record, self._now
        last_change = min(self._cables_changed_at, attempt.begun_at + self._settling)
        are_agents_behind = (
            verdict.may_pass and attempt.last_try_at < attempt.begun_at + self._noticing
        )
        if not record.verified and (now < last_change + self._settling or are_agents_behind):
            attempt.job = None
            self._rest(Lane.VERDICT, _SETTLING_PAUSE)
            return
        started = attempt.begun_at if self._unjudged_since is None else self._unjudged_since
        routed_at = (self._computed or verdict).finished_at
        if self._computed:
            take_computation(record, self._computed.record)
        record.seconds = {
            "build": 0.0,
            "converge": max(0.0, routed_at - started),
            "verify": now - (routed_at if self._computed else max(routed_at, attempt.begun_at)),
        }
        last = self.verdict and (self.verdict.epoch, self.verdict.record.waiting)
        if not record.waiting or last != (verdict.epoch, record.waiting):  # `--wait` repeats these.
            logger.info("epoch %d: %s", verdict.epoch, verdict_in_words(record))
        self.verdict, self._verdicts = verdict, self._verdicts + 1
        self._attempt = self._failure = self._unjudged_since = self._computed = None
        self._judged_at = now
        self._epoch = max(verdict.epoch, attempt.newest_epoch)
        is_spoilt = attempt.has_seen_flap and not record.verified
        self._is_stale = self._epoch > verdict.epoch or is_spoilt or attempt.may_have_missed_news
        for request in attempt.requests:
            may_wait = not isinstance(request, ev.VerifyRequest) or request.awaits_programs
            if may_wait and self._are_programs_due:
                self._for_programs.append(request)
            else:
                self._reply([request], verdict)

    def _give_up(self, error: Exception) -> None:
        """Tells all who wait that there is no verdict. A fault of the lab's own may pass."""
        if str(error) != str(self._failure):
            logger.info("no verdict: %s", error)
        attempt, self._attempt, self._failure = self._attempt, None, error
        # Another error, such as a negative cycle, lasts until the agents play another epoch.
        self._is_stale = isinstance(error, LabError) or bool(attempt and attempt.newest_epoch)
        self._must_look |= self._is_stale
        if attempt:
            self._reply(attempt.requests, error)
        if not attempt or not attempt.job:
            self._reply(self._for_next_attempt, error)
        self._reply(self._catching_up, error)

    # Small parts of the above.

    @property
    def _is_verified(self) -> bool:
        return self.verdict is not None and self.verdict.record.verified

    @property
    def _is_anyone_served(self) -> bool:
        """Whether a change would take a verdict away from someone, or a node from its programs."""
        is_busy = isinstance(self._under_way.get(Lane.MACHINES), ev.Make) or self._draining
        waiting = self._for_next_attempt or (self._attempt and self._attempt.requests)
        return bool(is_busy or waiting or self._for_programs or Lane.PROGRAMS in self._under_way)

    @property
    def _are_programs_due(self) -> bool:
        """They wait for a verdict. A lab whose first one is bad is about to be ended."""
        is_usable = self.verdict and self.verdict.record.is_usable
        is_judged = self._unjudged_since is None and (is_usable or self._revision.revision)
        return bool(self._for_programs or (self._owed_programs and is_judged))

    def _revise(self, first: Iterable[int] | None, afresh: bool = False) -> None:
        """Completes a revision. The arguments are those of `Resume`."""
        plan, number = self.plan, self._revision.revision + 1
        called = None if first is None else tuple(first)
        self._revision = Resume(number, plan.protocol_n, plan.agent_ids, called, afresh)
        self._standing[Lane.REVISIONS] = ev.Announce(self._revision)

    def _look(self) -> ev.Look:
        job = ev.Look(self.plan, moves_hosts=self._has_cable_news)
        self._must_look = self._has_cable_news = False
        return job

    def _is_free(self, lane: Hashable) -> bool:
        return lane not in self._under_way and lane not in self._resting_until

    def _start(self, job: Job) -> None:
        self._under_way[job.lane] = job
        self._work.append(job)

    def _rest(self, lane: Hashable, seconds: float = _RETRY_PAUSE) -> None:
        self._resting_until[lane] = self._now + seconds

    def _stop_resting(self) -> None:
        for lane in Lane.MACHINES, Lane.VERDICT:
            self._resting_until.pop(lane, None)

    def _reply(self, requests: list[Request], value: object) -> None:
        """Answers these requests, and empties their list."""
        self._work += (Reply(request, value) for request in requests)
        requests.clear()


def _with_programs(plan: Plan, nodes: Iterable[int]) -> list[str]:
    settings = plan.topology.all_nodes
    return [settings[node].name for node in nodes if settings[node].start]


def _as_if_up(plan: Plan, change: Change | Topology) -> Plan:
    """Someone may have taken only one end of a link down. The lab must then take both down."""
    match change:
        case SetLink(up=False):
            cables = cables_named(plan, change)
        case SetNode(node, up=False):
            cables = plan.cables_of(plan.topology.id_of(node))
        case _:
            return plan
    return replace(plan, down_links=plan.down_links - cables) if plan.down_links & cables else plan


def _log_cables(old: Plan, found: Plan) -> None:
    for index in sorted(found.down ^ old.down | found.silent ^ old.silent):
        link = found.topology.cables[index]
        state = "down" if index in found.down else "silent" if index in found.silent else "up"
        logger.info("found link %s - %s %s", link.source, link.target, state)
    for router, uplink in found.down_uplinks ^ old.down_uplinks:
        name, state = found.name(router), "down" if (router, uplink) in found.down_uplinks else "up"
        logger.info("found the way from %s to %s %s", name, uplink.prefix, state)
