"""Fetches every agent's snapshot. It does no I/O, and is told the time by its caller."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from controller.conductor import SWITCH_QUEUE, Fault, Send
from router_agent.session import timing
from router_agent.wire.frames import CHUNKS_PER_FETCH, SUMMARY, Chunk, Fetch

_SPARE_FETCHES = 8
_WINDOW = SWITCH_QUEUE // CHUNKS_PER_FETCH - _SPARE_FETCHES
"""How many agents are asked for later chunks at once. Those fit in the switch's queue."""


@dataclass
class _Transfer:
    """The progress of fetching one agent's snapshot."""

    chunks: dict[int, bytes] = field(default_factory=dict)
    asked_up_to: int = 0
    """The number of the last chunk that the latest `Fetch` asked for."""
    deadline: float = 0
    silence: float = 0
    """The seconds for which the agent has been waited for since it was last heard."""


class Collector:
    """One collection of the snapshots of a finished epoch.

    All agents get one request for their first chunk, since the switch visits every port for each
    frame that it is sent. That chunk is usually the whole of a summary. Any others are fetched from
    a few agents at a time.

    `request` must differ from that of the last collection, so that the agents take new snapshots.
    `form` is as in a `Fetch`.
    """

    def __init__(
        self,
        agents: Sequence[int],
        epoch: int,
        request: int,
        send: Send,
        now: float,
        form: int = SUMMARY,
    ) -> None:
        self._form = form
        self._n, self.epoch, self.request, self._send = agents[-1] + 1, epoch, request, send
        first_deadline = now + 2 * timing.first_repeat(self._n)
        self._transfers = {agent: _Transfer(deadline=first_deadline) for agent in agents}
        """Those in which the agent owes an answer."""
        self._in_line: dict[int, _Transfer] = {}
        """Those that have their first chunk, and wait their turn for the rest."""
        self._in_window: set[int] = set()
        self._quiet_at = now
        """When the chunks will have stopped coming, unless another one comes first."""
        self.snapshots: dict[int, bytes] = {}
        send(None, Fetch(epoch, request, 0, form))

    @property
    def is_complete(self) -> bool:
        return not self._transfers

    @property
    def deadline(self) -> float | None:
        """When to call `repeat`. None once every snapshot has arrived.

        While any chunks are coming, a late one may be queued behind them. Asking for it again
        would only lengthen the queue.
        """
        first = min((transfer.deadline for transfer in self._transfers.values()), default=None)
        return None if first is None else max(first, self._quiet_at)

    @property
    def fault(self) -> Fault | None:
        """Names an agent that has been silent for too long, if there is one."""
        timeout = timing.answer_timeout(self._n)
        return next((Fault(a) for a, t in self._transfers.items() if t.silence > timeout), None)

    def receive(self, agent: int, chunk: Chunk, now: float) -> None:
        self._quiet_at = now + 2 * timing.first_repeat(self._n)
        transfer = self._transfers.get(agent)
        if transfer is None or (chunk.epoch, chunk.request) != (self.epoch, self.request):
            return
        transfer.chunks[chunk.number], transfer.silence = chunk.data, 0
        if len(transfer.chunks) == chunk.total:
            self.snapshots[agent] = b"".join(data for _, data in sorted(transfer.chunks.items()))
            del self._transfers[agent]
            self._in_window.discard(agent)
        elif agent not in self._in_window:
            self._in_line[agent] = self._transfers.pop(agent)
        elif chunk.number == transfer.asked_up_to:
            self._ask(agent, now)
        if self._in_line and len(self._in_window) < _WINDOW:
            self._start_next(now)

    def note_busy(self, agent: int) -> None:
        """Restarts an agent's timeout, because it has said that it is busy."""
        if transfer := self._transfers.get(agent):
            transfer.silence = 0

    def repeat(self, now: float) -> None:
        """Asks again each agent whose chunks are overdue."""
        for agent, transfer in self._transfers.items():
            if now >= transfer.deadline:
                transfer.silence += 2 * timing.first_repeat(self._n)
                self._ask(agent, now)

    def _start_next(self, now: float) -> None:
        agent, self._transfers[agent] = self._in_line.popitem()
        self._in_window.add(agent)
        self._ask(agent, now)

    def _ask(self, agent: int, now: float) -> None:
        """Asks for the agent's chunks from the first missing one on."""
        transfer = self._transfers[agent]
        first = min(set(range(len(transfer.chunks) + 1)) - transfer.chunks.keys())
        transfer.asked_up_to = first + CHUNKS_PER_FETCH - 1
        transfer.deadline = now + 2 * timing.first_repeat(self._n)
        self._send(agent, Fetch(self.epoch, self.request, first, self._form))
