"""The controller's side of the control protocol. It does no I/O, and is told the time.

An epoch is one computation of the routes. Tick 0 begins it. When every agent has reported on a
tick, the barrier decides the next. An agent whose links change, or that has lost its place, causes
a new epoch. A tick is repeated for as long as any agent has not answered, so the computation
resumes by itself once a fault is mended.

Agents whose links have changed get tick 0 before the others, and report when their mend has ended.
Waking the others any sooner would take the processors away from the mend.

Every repeat draws an answer from each agent that it reaches. On a slow machine, answers could pile
up faster than they are read, and the switch would drop the very reports that are awaited. So a tick
is repeated only once the answers have stopped coming.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeAlias

from router_agent.protocol.barrier import NEVER, Barrier, stride
from router_agent.session import timing
from router_agent.wire.frames import AFRESH, NOBODY, Busy, Changed, Frame, Ready, Tick, Working

Send: TypeAlias = Callable[[int | None, Frame], None]
"""Sends a frame to the agent with the given id, or to all agents if the id is None."""

SWITCH_QUEUE = 512
"""The most packet-ins that Open vSwitch is sure to hold."""


class Fault(NamedTuple):
    """Why a computation is held up."""

    agent: int
    mute_neighbour: int = NOBODY
    """If set, the agent answers, but its link to this neighbour passes nothing."""
    is_deadlock: bool = False
    """Whether all agents answer, yet none finishes its grant."""
    is_busy: bool = False
    """Whether the deadlock is because this agent computes without end."""


class Conductor:
    """The round barrier's driver: it sends ticks, gathers reports and begins new epochs."""

    def __init__(self, n: int, words: int, send: Send) -> None:
        self._words, self._send = words, send
        self._tick = Tick(0, 0)
        self._waited = 0.0
        """The seconds spent in waits that ran out. Timeouts use this rather than real time, so that
        no agent is blamed when the controller itself was paused.
        """
        self._awaited: dict[int, float] = {}
        """The agents that owe a report, each with the value of `_waited` when it was last heard."""
        self._first: set[int] = set()
        """The agents that must report on tick 0 before it is sent to all."""
        self._last_busy: dict[int, float] = {}
        self._last_report = 0.0
        self._mute_links: dict[int, int] = {}
        self._flags, self._wake, self._wait = 0, NEVER, 0.0
        self.rounds = 0
        """How many rounds have been granted in this epoch."""
        self.deadline: float | None = None
        """When to call `repeat`. None while no report is awaited."""
        self.finished_at: float | None = None
        """When this epoch finished. None until it has."""
        self.set_agents(n, range(n))

    def set_agents(self, n: int, agents: Sequence[int]) -> None:
        """Takes the ids of the agents that there are now, and their n. `begin` must follow."""
        self.n, self.stride = n, stride(n, self._words)
        self.agents = dict.fromkeys(agents)
        self._first.intersection_update(agents)

    @property
    def epoch(self) -> int:
        return self._tick.epoch

    @property
    def fault(self) -> Fault | None:
        """Why the epoch is held up, if it has been for too long.

        Nobody is blamed while reports still arrive, since the rest may be waiting for a processor.
        """
        long_ago = self._waited - timing.answer_timeout(self.n)
        if self._last_report >= long_ago:
            return None
        for agent, last_heard in self._awaited.items():
            if last_heard < long_ago and (agent in self._first or not self._first):
                return Fault(agent)
        busy = {agent for agent, time in self._last_busy.items() if time >= long_ago}
        for agent, neighbour in sorted(self._mute_links.items()):
            if neighbour not in busy:
                return Fault(agent, neighbour)
        if self._waited - self._last_report > timing.deadlock_timeout(self.n):
            return Fault(
                min(busy or self._first or self._awaited), is_deadlock=True, is_busy=bool(busy)
            )
        return None

    def begin(
        self, now: float, after: int = 0, changed: Iterable[int] = (), afresh: bool = False
    ) -> None:
        """Begins a new epoch, with a number above both the present one and `after`.

        `changed` lists agents whose links are known to have changed. With `afresh` there is no
        mend to wait for, so all agents are called at once.
        """
        self._first = set() if afresh else self._first.union(changed)
        self._barrier = Barrier(self.stride)
        self.rounds, self.finished_at = 0, None
        self._issue(Tick(max(self.epoch, after) + 1, 0, votes=AFRESH if afresh else 0), now)

    def receive(self, agent: int, frame: Frame, now: float) -> None:
        """Handles a frame from an agent."""
        tick, is_awaited = self._tick, agent in self._awaited
        if isinstance(frame, Ready | Working) and self.deadline is not None:
            self.deadline = now + self._wait
        if isinstance(frame, Busy):
            self._last_busy[agent] = self._waited
            if is_awaited:
                self._awaited[agent] = self._waited
        elif frame.epoch > tick.epoch or (isinstance(frame, Ready) and frame[:2] > tick[:2]):
            self.begin(now, after=frame.epoch)  # An earlier controller got further than this one.
        elif isinstance(frame, Changed):
            if frame.epoch < tick.epoch and tick.serial == 0 and is_awaited:
                self._send(agent, tick)  # The agent has yet to begin this epoch, which will do.
                if self._first:
                    self._first.add(agent)
            else:
                self.begin(now, changed=[agent])
        elif isinstance(frame, Working) and frame.epoch == tick.epoch and is_awaited:
            self._awaited[agent] = self._waited
            self._mute_links.pop(agent, None)
            if frame.mute_neighbour in self.agents:
                self._mute_links[agent] = frame.mute_neighbour
        elif isinstance(frame, Ready) and frame[:2] == tick[:2] and is_awaited:
            self._take_report(agent, frame, now)

    def repeat(self, now: float) -> None:
        """Sends the tick again to the agents that have not reported. Call this at `deadline`."""
        self._waited += self._wait
        # If the answers of all have overflowed the switch, the same ones would be lost again.
        self._send_tick(may_broadcast=len(self.agents) <= SWITCH_QUEUE)
        self._wait = timing.next_repeat(self._wait, self.n)
        self.deadline = now + self._wait

    def _take_report(self, agent: int, report: Ready, now: float) -> None:
        del self._awaited[agent]
        self._last_report = self._waited
        self._mute_links.pop(agent, None)
        self._flags |= report.flags
        self._wake = min(self._wake, report.wake)
        if self._first == {agent} and self._awaited:
            self._awaited = dict.fromkeys(self._awaited, self._waited)
            self._send(None, self._tick)
        self._first.discard(agent)
        if self._awaited:
            # With fewer agents left to share the processors, silence means a lost frame sooner.
            self._wait = 2 * timing.first_repeat(len(self._awaited))
            self.deadline = now + self._wait
        elif (grant := self._barrier.decide(self._flags, self._wake)) is None:
            self.deadline, self.finished_at = None, now
        else:
            self.rounds += grant.rounds
            self._issue(Tick(self.epoch, self._tick.serial + 1, *grant), now)

    def _issue(self, tick: Tick, now: float) -> None:
        self._tick, self._flags, self._wake, self._last_report = tick, 0, NEVER, self._waited
        self._awaited, self._mute_links = dict.fromkeys(self.agents, self._waited), {}
        self._wait = 2 * timing.first_repeat(self.n)
        self.deadline = now + self._wait
        self._send_tick(may_broadcast=True)

    def _send_tick(self, may_broadcast: bool) -> None:
        if may_broadcast and not self._first and 2 * len(self._awaited) > len(self.agents):
            self._send(None, self._tick)
        else:
            for agent in self._first or self._awaited:
                self._send(agent, self._tick)
