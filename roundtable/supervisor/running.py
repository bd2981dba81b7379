"""A lab while it runs: it takes changes, and keeps a verdict on the latest epoch.

A change that is played does not wait for the verdict on the one before. So a verdict is reached
without the network's lock, and is thrown away if the network has changed meanwhile.
"""

import logging
import threading
import time
from collections.abc import Iterable
from contextlib import suppress

from roundtable.common.errors import LabError, RoundtableError
from roundtable.machine.end_hosts import crowded_lans
from roundtable.messages import worker as work
from roundtable.messages.controller import Judgement
from roundtable.messages.large_requests import Aftermath, Started
from roundtable.plan.diff import Diff
from roundtable.plan.model import Plan
from roundtable.plan.placement import lowered_mtus
from roundtable.results.record import Record
from roundtable.results.totals import verdict_in_words
from roundtable.supervisor.network import Network
from roundtable.supervisor.verdicts import Examiner, Verdict
from roundtable.topology.changes import Change, describe_change
from roundtable.topology.model import Topology

logger = logging.getLogger(__name__)

_SETTLING_PAUSE = 0.1
_ADOPTED_SETTLING_SECONDS = 2.5
"""Linux may take a second to act on the carrier of a veth that we did not make, and a switch's port
is dead until then. The hello that finds the neighbour again may take another second."""
_MOST_TRIES = 20
"""How often links may change under a verdict before the lab gives up on reaching one."""


class RunningLab:
    """A network, and the latest verdict on its routes."""

    def __init__(self, network: Network) -> None:
        """Waits for the first verdict."""
        self.network, self.workers, self._control = network, network.workers, network.control
        self.events = network.plan.topology.events
        """The events of the topology that the lab started with, or that was last applied."""
        self.verdicts = 0
        self.warnings: list[str] = []
        """What the machines could not do as the plan asked, and the programs that have failed."""
        self.examiner = Examiner(network)
        self._judging = threading.RLock()
        self._failure = ""
        """Why the last try to reach a verdict failed, if it did."""
        self._judged_revision = -1
        self._awaits_verdict = threading.Event()
        self._watches_cables = False
        self._link_events = self._link_events_judged = 0
        """How many bursts of them there have been, and how many the verdict takes account of."""
        self._judge()
        for keep_judging in self._judge_every_epoch, self._judge_what_nobody_awaits:
            threading.Thread(target=keep_judging, daemon=True).start()
        self._watch_cables_if_needed()

    @property
    def plan(self) -> Plan:
        return self.network.plan

    @property
    def record(self) -> Record:
        return self.verdict.record

    def change(self, change: Change | Topology) -> Record:
        """Makes a change or applies a topology, and returns the verdict on what follows."""
        with self._judging:
            with self.network.lock:
                diff, _ = self._make(change, self.network.observe())
            record = self._judge()
            self.start_programs(diff.new, diff.nodes_added)
            return record

    def start_programs(self, plan: Plan, nodes: Iterable[int]) -> None:
        """Those that open a port go first, so that other nodes' programs find them ready."""
        settings = plan.topology.all_nodes
        with_programs = [node for node in nodes if settings[node].start]
        for is_server in True, False:
            if group := [x for x in with_programs if bool(settings[x].wait_for_port) == is_server]:
                self.examiner.activity = "starting the programs"
                try:
                    self.workers.ask_all(work.StartPrograms(plan, group))
                finally:
                    self.examiner.activity = ""

    def refresh_warnings(self) -> None:
        """Brings `warnings` up to date, and with it the warnings of the latest record."""
        found = (each for answer in self.workers.ask_all(work.GetWarnings()) for each in answer)
        self.warnings[:] = dict.fromkeys(
            [*lowered_mtus(self.plan), *crowded_lans(self.plan), *found]
        )

    def start_change(self, change: Change) -> Started:
        """Makes a change as soon as it can, and leaves the verdict to another thread."""
        with self.network.lock:
            is_judged = self._judged_revision == self.network.revision
            verified = self.record.verified if is_judged else None
            _, routed_at = self._make(change, self.plan)
            self._awaits_verdict.set()
            return Started(self.network.cables_changed_at, Aftermath(routed_at, verified))

    def await_aftermath(self) -> Aftermath:
        """Waits for the verdict on the last change."""
        self._judge_if_stale()
        return Aftermath(self._finished_at, self.record.verified)

    def verify(self) -> Record:
        """Returns a fresh verdict on the tables as they are now."""
        with self._judging:
            record = self._judge()
            if self.network.is_adopted:
                record.problems += self.workers.ask(0, work.FindAdditions(self.plan))
            return record

    def state(self) -> tuple[str, list[str]]:
        """Returns `verified`, `converging` or `failed`, and the problems, without waiting."""
        try:
            is_current = self._verdict_is_current()
        except LabError as error:
            return "failed", [str(error)]
        if self._failure:
            return "failed", [self._failure]
        if not is_current:
            return "converging", []
        return "verified" if self.record.verified else "failed", self.record.problems

    def catch_up(self) -> None:
        """Waits for the agents if they are computing. If they cannot finish, it returns anyway."""
        if self._watches_cables:
            self.workers.ask_all(work.AwaitLinkEventsHandled())
        if self._link_events != self._link_events_judged or self.state()[0] == "converging":
            with suppress(RoundtableError):
                self._judge_if_stale()

    def _make(self, change: Change | Topology, old: Plan) -> tuple[Diff, float | None]:
        new = self.network.plan_after(old, change)
        what = "a new topology" if isinstance(change, Topology) else describe_change(change)
        logger.info("change: %s", what)
        try:
            diff, routed_at = self.network.make(change, new)
        except Exception:
            self._awaits_verdict.set()  # The change has been undone, or is partly made.
            raise
        if isinstance(change, Topology):
            self.events = change.events
        self._watch_cables_if_needed()
        return diff, routed_at

    def _verdict_is_current(self) -> bool:
        epoch = self._control.epoch()
        judged = self._judged_epoch, self._judged_revision
        return epoch.is_finished and (epoch.number, self.network.revision) == judged

    def _judge_if_stale(self) -> None:
        with self._judging:
            events, is_current = self._link_events, False
            with suppress(LabError):
                is_current = self._verdict_is_current()
            try:
                if is_current and events != self._link_events_judged:
                    # A flap leaves the plan as it was, but may have spoilt the last verdict.
                    is_as_judged = self.network.observe() == self.record.routes.plan
                    is_current = is_as_judged and self.record.verified
                if not is_current:
                    self._judge()
            finally:
                self._link_events_judged = events

    def _judge_every_epoch(self) -> None:
        """Judges the epochs that agents cause themselves, when someone else changes a link."""
        seen = self._judged_epoch
        while True:
            try:
                seen = self._control.await_other_than(seen)
                self._judge_if_stale()
            except LabError:
                seen = self._judged_epoch
                time.sleep(1)  # The cause may pass. Until then, `state` reports it.
            except RoundtableError:
                continue  # This epoch will never verify, so wait for the next.

    def _judge_what_nobody_awaits(self) -> None:
        """Some changes, such as a new delay or a host's lost cable, cause no epoch."""
        while self._awaits_verdict.wait():
            self._awaits_verdict.clear()
            with suppress(RoundtableError):
                self._judge_if_stale()

    def _watch_cables_if_needed(self) -> None:
        """No agent sees a host leave or join a LAN, or the far end of a tunnel go down."""
        plan = self.plan
        if not self._watches_cables and (plan.hosts or plan.topology.lans or plan.machines):
            self._watches_cables = True
            for machine in range(len(plan.machines) or 1):
                threading.Thread(target=self._watch_cables, args=(machine,), daemon=True).start()

    def _watch_cables(self, machine: int) -> None:
        """It never waits for a verdict, which may itself be waiting for it to pass on a carrier."""
        network = self.network
        while True:
            try:
                self.workers.ask(machine, work.NextLinkEvents())
                with network.lock:
                    network.cables_changed_at, found = time.monotonic(), network.as_found()
                    if found.hosts:
                        self.workers.ask_all(work.FollowCables(found))
                    self._link_events += 1
                self._awaits_verdict.set()
            except LabError:
                time.sleep(1)

    def _judge(self) -> Record:
        """Waits for the agents to finish, and makes the verdict on their tables the lab's."""
        asked, network = time.monotonic(), self.network
        try:
            revision, (epoch, finished, record), verdict = self._reach_verdict()
            while not record.verified and self._may_be_settling(asked):
                time.sleep(_SETTLING_PAUSE)
                revision, (epoch, finished, record), verdict = self._reach_verdict()
            self.refresh_warnings()
        except RoundtableError as error:
            if str(error) != self._failure:
                logger.info("no verdict: %s", error)
            self._failure = str(error)
            raise
        started = asked if revision == self._judged_revision else network.revised_at
        record.warnings = self.warnings
        record.seconds = {
            "build": 0.0,
            "converge": max(0.0, finished - started),
            "verify": time.monotonic() - max(finished, asked),
        }
        self.examiner.keep(verdict)
        self.verdict: Verdict = verdict
        self._finished_at, self._failure = finished, ""
        self._judged_epoch, self._judged_revision = epoch, revision
        self.verdicts += 1
        logger.info("epoch %d: %s", epoch, verdict_in_words(record))
        return record

    def _may_be_settling(self, asked: float) -> bool:
        """Whether a wrong table may be only the kernels catching up with a recent change."""
        seconds = _ADOPTED_SETTLING_SECONDS if self.network.is_adopted else 0.0
        return time.monotonic() < min(self.network.cables_changed_at, asked + seconds) + seconds

    def _reach_verdict(self) -> tuple[int, Judgement, Verdict]:
        """Returns a verdict that held when it was reached, and the revision that it is about."""
        network, tries = self.network, 0

        def is_obsolete() -> bool:
            return network.revision != revision

        while tries < _MOST_TRIES:
            with network.lock:
                revision, for_controller = network.revision, self._control.revision
                # The lab has just looked at the cables, if it has just changed them.
                plan = network.observe() if revision == self._judged_revision else network.plan
            try:
                judgement = self._control.judge(for_controller, plan)
                verdict = judgement and self.examiner.complete(judgement.record, is_obsolete)
            except Exception:
                if not is_obsolete():
                    raise
                continue
            with network.lock:
                if not is_obsolete():
                    # A verdict holds only if nobody else changed a link while it was reached.
                    if judgement and verdict and network.observe() == plan:
                        return revision, judgement, verdict
                    tries += 1
        raise LabError("the routes do not settle: a link keeps changing")
