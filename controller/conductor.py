"""The controller's side of the control protocol, with no I/O and the clock passed in.

An epoch is one computation. Tick 0 begins it; each later tick is the barrier's answer to all
agents' reports. Any agent whose links change, or who has lost its place, causes a new epoch.
A tick is repeated to whoever has not answered, for ever: a fault is reported but never final.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from router_agent import timing
from router_agent.frames import NOBODY, Changed, Frame, Ready, Tick, Working
from router_agent.protocol.barrier import NEVER, Barrier, stride

Send: TypeAlias = Callable[[int | None, Frame], None]
"""To one agent, or with None to all."""


class Fault(NamedTuple):
    agent: int
    mute_neighbour: int = NOBODY
    """Set when the agent answers, and it is this link that does not."""
    is_deadlock: bool = False
    """All answer, and nobody gets on."""


class Conductor:
    def __init__(self, n: int, words: int, send: Send) -> None:
        self._n, self._stride, self._send = n, stride(n, words), send
        self._tick = Tick(0, 0)
        self._silences: dict[int, float] = {}
        """For each agent that owes a report: how long it has been asked in vain."""
        self._mute_links: dict[int, int] = {}
        self._flags, self._wake, self._wait, self._stall = 0, NEVER, 0.0, 0.0
        self.rounds = 0
        self.deadline: float | None = None
        self.finished_at: float | None = None

    @property
    def epoch(self) -> int:
        return self._tick.epoch

    @property
    def fault(self) -> Fault | None:
        for agent, silence in self._silences.items():
            if silence > timing.patience(self._n):
                return Fault(agent)
        if self._mute_links:
            return Fault(*min(self._mute_links.items()))
        if self._stall > timing.deadlock(self._n):
            return Fault(min(self._silences), is_deadlock=True)
        return None

    def begin(self, now: float, after: int = 0) -> None:
        self._barrier = Barrier(self._stride)
        self.rounds, self.finished_at = 0, None
        self._issue(Tick(max(self.epoch, after) + 1, 0), now)

    def receive(self, agent: int, frame: Frame, now: float) -> None:
        tick, is_awaited = self._tick, agent in self._silences
        if frame.epoch > tick.epoch or (isinstance(frame, Ready) and frame[:2] > tick[:2]):
            self.begin(now, after=frame.epoch)  # The agents knew a controller before this one.
        elif isinstance(frame, Changed):
            if frame.epoch < tick.epoch and tick.serial == 0 and is_awaited:
                self._send(agent, tick)  # It will look at its links when it begins.
            else:
                self.begin(now)
        elif isinstance(frame, Working) and frame.epoch == tick.epoch and is_awaited:
            self._silences[agent] = 0
            self._mute_links.pop(agent, None)
            if frame.mute_neighbour < self._n:
                self._mute_links[agent] = frame.mute_neighbour
        elif isinstance(frame, Ready) and frame[:2] == tick[:2] and is_awaited:
            self._take_report(agent, frame, now)

    def repeat(self, now: float) -> None:
        """Call at the deadline."""
        self._stall += self._wait
        for agent in self._silences:
            # Counted in waits, not by the clock, so that a pause of ours blames nobody.
            self._silences[agent] += self._wait
        if 2 * len(self._silences) > self._n:
            self._send(None, self._tick)
        else:
            for agent in self._silences:
                self._send(agent, self._tick)
        self._wait = timing.next_repeat(self._wait, self._n)
        self.deadline = now + self._wait

    def _take_report(self, agent: int, report: Ready, now: float) -> None:
        del self._silences[agent]
        self._stall = 0
        self._mute_links.pop(agent, None)
        self._flags |= report.flags
        self._wake = min(self._wake, report.wake)
        if self._silences:
            # The fewer are left to share the processors, the sooner silence means a lost frame.
            self._wait = 2 * timing.first_repeat(len(self._silences))
            self.deadline = now + self._wait
        elif (grant := self._barrier.decide(self._flags, self._wake)) is None:
            self.deadline, self.finished_at = None, now
        else:
            self.rounds += grant.rounds
            self._issue(Tick(self.epoch, self._tick.serial + 1, *grant), now)

    def _issue(self, tick: Tick, now: float) -> None:
        self._tick, self._flags, self._wake, self._stall = tick, 0, NEVER, 0
        self._silences, self._mute_links = dict.fromkeys(range(self._n), 0.0), {}
        self._wait = 2 * timing.first_repeat(self._n)
        self.deadline = now + self._wait
        self._send(None, tick)
