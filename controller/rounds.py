"""Gives the conductor and the collector a clock, and lets other threads wait on them.

The supervisor counts its changes to the network as *revisions*. It has the controller `hold` while
it makes one, so that no epoch runs on half of a change, and `resume` afterwards. Both may be asked
for twice or too late, and then do nothing.
"""

import logging
import secrets
import threading
import time
from collections import Counter
from typing import NamedTuple, NoReturn

from controller.collector import Collector
from controller.conductor import Conductor, Fault, Send
from roundtable.messages.controller import Resume
from router_agent.session import timing
from router_agent.wire import frames
from router_agent.wire.packets import Malformed

logger = logging.getLogger(__name__)

_MOST_EPOCHS = 50
"""`collect` gives up when it has seen this many epochs, since the routes are not settling."""
_CONFIRMATION = 1.5
"""The seconds that `collect` waits before it reports a fault, which may just have been mended."""
_CONNECT_TIMEOUT = 30
_FAULT_CHECK_INTERVAL = 0.25
_DROP_LOG_INTERVAL = 10
"""The least seconds between two warnings about frames that were dropped for the same reason."""
_SHORTEST_WAIT = 2 * timing.first_repeat(1)
"""No deadline is ever set less far ahead than this."""


class Stuck(Exception):
    """The agents cannot finish an epoch, or cannot deliver their snapshots."""

    def __init__(self, fault: Fault | None) -> None:
        self.fault = fault
        """What holds the agents up. None if the trouble is that new epochs keep beginning."""


class Superseded(Exception):
    """The network has changed again, so nobody wants a verdict on the revision that was awaited."""


class Collection(NamedTuple):
    """Every agent's snapshot of one finished epoch."""

    number: int
    """It is random, so not even a controller that has been restarted uses one again."""
    epoch: int
    finished_at: float
    snapshots: list[bytes]


class Rounds:
    """The running barrier: a `Conductor` with a lock, a timer thread and a switch to send by."""

    def __init__(self, n: int, words: int) -> None:
        self._revision = self._held_for = 0
        """The last revision that is complete, and the last one that has been announced."""
        self.counters: Counter[str] = Counter()
        """How many frames have been dropped, by reason."""
        self._next_drop_warning: dict[str, float] = {}
        self._progress = threading.Condition()
        """Guards the conductor and the collector, and is notified when either makes progress."""
        self._collecting = threading.Lock()
        self._to_switch: Send | None = None
        self.conductor = Conductor(n, words, self._send)
        self._collector: Collector | None = None
        threading.Thread(target=self._run_timer, daemon=True).start()

    def connect(self, to_switch: Send) -> None:
        """Sends through a newly connected switch from now on, and begins an epoch."""
        logger.info("a switch has connected")
        with self._progress:
            self._to_switch = to_switch
            self.conductor.begin(time.monotonic())
            logger.info("epoch %d began, because a switch connected", self.conductor.epoch)
            self._progress.notify_all()

    def hold(self, revision: int) -> float | None:
        """Ignores the agents until this revision is complete. They repeat whatever matters.

        Returns when they finished their routes for the revision before it, if they have.
        """
        with self._progress:
            self._held_for = max(self._held_for, revision)
            self._progress.notify_all()
            return self.conductor.finished_at if revision == self._revision + 1 else None

    def resume(self, news: Resume) -> None:
        """Goes on with the agents that there are now, and begins an epoch if they need one."""
        with self._progress:
            if news.revision <= self._revision:
                return
            conductor, has_missed_one = self.conductor, news.revision > self._revision + 1
            self._revision = news.revision
            if news.first is not None or has_missed_one:
                conductor.set_agents(news.n, news.agents)
                if conductor.epoch:  # Otherwise one begins when the switch connects.
                    conductor.begin(time.monotonic(), changed=news.first or (), afresh=news.afresh)
                    logger.info("epoch %d began, because of a change", conductor.epoch)
            self._progress.notify_all()

    def deliver(self, agent: int, data: bytes) -> None:
        """Handles a frame that arrived on this agent's port of the switch."""
        try:
            sender, frame = frames.decode(data)
            is_unknown = agent >= self.conductor.n and not self._is_held
            if sender != agent or is_unknown or isinstance(frame, frames.Tick | frames.Fetch):
                raise Malformed("wrong_sender")
        except Malformed as reason:
            self._count_drop(agent, str(reason))
            return
        conductor, now = self.conductor, time.monotonic()
        with self._progress:
            if self._is_held or agent not in conductor.agents:
                return
            epoch, finished_at = conductor.epoch, conductor.finished_at
            if isinstance(frame, frames.Busy) and self._collector:
                self._collector.note_busy(agent)
            if not isinstance(frame, frames.Chunk):
                conductor.receive(agent, frame, now)
            elif self._collector:
                self._collector.receive(agent, frame, now)
                if self._collector.is_complete:
                    self._progress.notify_all()
            if conductor.epoch != epoch:
                logger.info("epoch %d began, because of agent %d", conductor.epoch, agent)
                self._progress.notify_all()
            elif conductor.finished_at != finished_at:
                logger.info("epoch %d finished after %d granted rounds", epoch, conductor.rounds)
                self._progress.notify_all()

    def await_other_than(self, epoch: int) -> int:
        """Sleeps until an epoch other than this one has finished, and returns its number."""
        with self._progress:
            self._progress.wait_for(
                lambda: self.conductor.finished_at and self.conductor.epoch != epoch
            )
            return self.conductor.epoch

    def collect(
        self, revision: int, delay: float = 0.0, form: int = frames.SUMMARY, grace: float = 0.0
    ) -> Collection:
        """Waits for a finished epoch, and returns its snapshots.

        `form` is as in a `Fetch`. `delay` is the one-way delay of the slowest link. A fault
        raises Stuck only when it has lasted longer than a grant takes on that link, and `grace`
        seconds more. An agent keeps one snapshot at a time, so calls that overlap take turns.
        """
        with self._collecting, self._progress:
            conductor, asked_at = self.conductor, time.monotonic()
            grant_time = 2 * delay * conductor.stride + grace
            epochs_seen: set[int] = set()
            collector, last_without_fault = None, asked_at
            try:
                while len(epochs_seen) < _MOST_EPOCHS:
                    if max(self._revision, self._held_for) > revision:
                        raise Superseded
                    epoch, finished_at = conductor.epoch, conductor.finished_at
                    epochs_seen.add(epoch)
                    if finished_at is None:
                        self._collector = collector = None
                    elif collector is None or collector.epoch != epoch:
                        request, now = secrets.randbits(32), time.monotonic()
                        self._collector = collector = Collector(
                            [*conductor.agents], epoch, request, self._send, now, form
                        )
                        self._progress.notify_all()
                    elif collector.is_complete:
                        snapshots = [collector.snapshots[agent] for agent in conductor.agents]
                        return Collection(collector.request, epoch, finished_at, snapshots)
                    fault = (collector or conductor).fault
                    if fault is None:
                        last_without_fault = time.monotonic()
                    elif time.monotonic() > max(
                        asked_at + _CONFIRMATION, last_without_fault + grant_time
                    ):
                        raise Stuck(fault)
                    if epoch == 0 and time.monotonic() > asked_at + _CONNECT_TIMEOUT:
                        raise TimeoutError("the switch has not connected to the controller")
                    self._progress.wait(_FAULT_CHECK_INTERVAL)
                raise Stuck(None)
            finally:
                self._collector = None

    @property
    def _is_held(self) -> bool:
        return self._held_for > self._revision

    def _count_drop(self, agent: int, reason: str) -> None:
        self.counters[reason] += 1
        if (now := time.monotonic()) >= self._next_drop_warning.get(reason, now):
            self._next_drop_warning[reason] = now + _DROP_LOG_INTERVAL
            total = self.counters[reason]
            logger.warning("dropped a frame from agent %d: %s (%d so far)", agent, reason, total)

    def _send(self, agent: int | None, frame: frames.Frame) -> None:
        if self._to_switch:
            self._to_switch(agent, frame)

    def _run_timer(self) -> NoReturn:
        """Call `repeat` on the conductor or the collector, whenever its deadline passes."""
        with self._progress:
            while True:
                active = self._collector if self.conductor.deadline is None else self.conductor
                deadline = active.deadline if active and not self._is_held else None
                now = time.monotonic()
                if active and deadline and now >= deadline:
                    active.repeat(now)
                else:
                    # Each report may bring the deadline forward. Looking again in time for the
                    # earliest possible one costs less than being woken by every report.
                    self._progress.wait(min(deadline - now, _SHORTEST_WAIT) if deadline else None)
