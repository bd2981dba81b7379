"""Carries a mend's words over one link, once and in order, whatever the link loses or reorders.

Packets with words are numbered from 1 in the header's round field, and a bare acknowledgement has
0 there. Every packet begins with a word that holds the link's session and two counts: the packets
that the sender has *received*, which stops retransmission, and those that it has *finished* with,
which `diffusion.py` uses to find the end of the mend. The session shares the word's detail with two
flags: that the sender asks for a release, and that the mend is urgent.

A session lasts while the link is up. An end that sees the link return takes the next number, and
the other end follows even if it saw nothing, as on a LAN. Both then start from nothing.
"""

import math
from collections.abc import Callable, Sequence
from typing import TypeAlias

from router_agent.protocol.steps import Word
from router_agent.session import timing
from router_agent.wire.packets import MEND, POLL

Transmit: TypeAlias = Callable[[int, int, Sequence[Word]], None]
"""Sends a packet of this kind, with this number and these words."""

LAST_SESSION, _ASKS_FOR_RELEASE, _URGENT = 0x3FFF, 0x4000, 0x8000
_WINDOW = 32
"""The most packets on their way at once. The receiver's socket must hold them all."""


def room(bound: int) -> int:
    """Returns how many of a mend's words fit in a packet that may hold `bound` words."""
    return bound - 1


def session_of(words: Sequence[Word]) -> int:
    return words[0][1] & LAST_SESSION


def says_urgent(words: Sequence[Word]) -> bool:
    return bool(words[0][1] & _URGENT)


class Stream:
    """Both directions of one session on one link."""

    def __init__(self, session: int, n: int, bound: int, transmit: Transmit) -> None:
        self.session = session
        self._n, self._room, self._transmit = n, room(bound), transmit
        self._queue: dict[int, Sequence[Word]] = {}
        """The packets that the neighbour has not received, by number. Some may not be sent yet."""
        self._queued = self._sent = self._they_received = self._they_finished = 0
        self._early: dict[int, Sequence[Word]] = {}
        """The packets that have arrived ahead of a missing one, by number."""
        self._received = self._finished = 0
        self._acknowledged = 0, 0
        """The two counts, as the neighbour was last told them."""
        self.we_ask_for_release = self.they_ask_for_release = self.is_urgent = False
        self.acknowledge_at: float | None = None
        self.repeat_at: float | None = None
        self.unanswered = 0
        """How often in a row `repeat` has drawn no answer."""
        self._wait = timing.first_repeat(n)

    @property
    def is_busy(self) -> bool:
        """Whether the neighbour has yet to finish with something that we have written."""
        return self._they_finished < self._queued

    def write(self, words: Sequence[Word]) -> None:
        """Queues the words in as many packets as they need, and at least one."""
        for first in range(0, len(words) or 1, self._room):
            self._queued += 1
            self._queue[self._queued] = words[first : first + self._room]

    def read(self, kind: int, number: int, words: Sequence[Word], now: float) -> list[Word] | None:
        """Takes in a packet. Returns the words that are now in order, or None if no packet is."""
        received, finished = divmod(words[0][2], 1 << 32)
        self.unanswered = 0
        if self._they_finished < finished:
            self._they_finished = min(finished, self._sent)
            self.they_ask_for_release |= bool(words[0][1] & _ASKS_FOR_RELEASE)
        while self._they_received < min(received, self._sent):
            self._they_received += 1
            del self._queue[self._they_received]
            self.repeat_at, self._wait = None, timing.first_repeat(self._n)

        if kind == POLL or 0 < number <= self._received:
            self.acknowledge_at = now  # Our last acknowledgement may have been lost.
        elif self._received < number <= self._received + _WINDOW:
            self._early[number] = words[1:]
        if self._received + 1 not in self._early:
            return None
        in_order: list[Word] = []
        while self._received + 1 in self._early:
            self._received += 1
            in_order += self._early.pop(self._received)
        if self._received - self._acknowledged[0] >= _WINDOW // 2:
            self.acknowledge_at = now
        return in_order

    def finish(self) -> None:
        """Marks all that has been received as finished with."""
        self._finished = self._received

    def send(self, now: float, round_trip: float, delay: float) -> None:
        """Sends what the window allows, and an acknowledgement if one is due. Sets the timers.

        An acknowledgement waits for up to `delay` seconds for words that it can travel with.
        """
        while self._sent < min(self._queued, self._they_received + _WINDOW):
            if self._sent == self._they_received:
                self.repeat_at = None  # It was running for a poll, and this packet is newer.
            self._sent += 1
            self._send(MEND, self._sent)
        if self._acknowledged != (self._received, self._finished):
            self.acknowledge_at = min(self.acknowledge_at or math.inf, now + delay)
        if self.acknowledge_at is not None and now >= self.acknowledge_at:
            self._send(MEND, 0)
        if not self.is_busy:
            self.repeat_at = None
        elif self.repeat_at is None:
            self.repeat_at = now + self._wait + round_trip

    def repeat(self) -> int:
        """Sends again what may have been lost, and returns how many packets that was.

        If the neighbour has it all, it is asked whether it has finished. That also shows whether
        it is still there.
        """
        missing = range(self._they_received + 1, self._sent + 1)
        for number in missing:
            self._send(MEND, number)
        if not missing:
            self._send(POLL, 0)
        self.unanswered += 1
        self.repeat_at, self._wait = None, timing.next_repeat(self._wait, self._n)
        return len(missing)

    def _send(self, kind: int, number: int) -> None:
        self._acknowledged, self.acknowledge_at = (self._received, self._finished), None
        flags = self.we_ask_for_release * _ASKS_FOR_RELEASE | self.is_urgent * _URGENT
        head = 0, flags | self.session, self._received << 32 | self._finished
        self._transmit(kind, number, [head, *self._queue[number]] if number else [head])
