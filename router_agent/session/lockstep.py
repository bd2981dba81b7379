"""Keeps an agent in the same round as its neighbours.

In every granted round, one packet goes each way on each live link. The packet is empty when the
sender has no words for that link. A round ends when every neighbour's packet has arrived. No agent
can therefore get more than one round ahead of a neighbour, and each need keep only its last two
packets. An agent that misses a packet asks for it.

`send` and `collect` are the agent's hot path: it wakes for each round with cold caches, and most
packets are empty. They touch as little as they can, and do not decode an empty packet.
"""

from collections import Counter
from collections.abc import Sequence
from typing import TypeAlias

from router_agent.protocol.runner import Sent
from router_agent.protocol.steps import Word
from router_agent.session import timing
from router_agent.session.environment import Clock
from router_agent.session.neighbour import Neighbour, timestamp
from router_agent.wire import packets
from router_agent.wire.config import AgentConfig
from router_agent.wire.packets import ASK, MEND, REPEAT, TIMESTAMP, WAIT, WORDS, Packet, empty

Arrivals: TypeAlias = list[tuple[int, Sequence[Word]]]
"""The words that arrived in one round, as pairs of a port and its words."""

_Sent: TypeAlias = tuple[int, Sent, float]
"""A round, the words that we sent in it, and when. It is a plain tuple, for speed."""

_NO_ROUND = -1
_MOST_EARLY_PACKETS = 2
"""A neighbour that keeps to the protocol can have sent only this round's packet and the next."""
_MOST_AT_ONCE = 64
"""A flood on one link must not keep the agent from everything else."""


class LockStep:
    """One agent's exchange of packets with all its neighbours, one round at a time.

    Each dropped packet is counted in `counters`, under its reason.
    """

    def __init__(self, config: AgentConfig, clock: Clock, counters: Counter[str]) -> None:
        self._id, self._most_words = config.id, config.settings.words
        self._has_tree = config.settings.has_only_clock
        self._is_two_way = self._has_tree or config.settings.is_plug_in
        """Whether words can come against their usual flow on a one-way link."""
        self._clock, self._counters = clock, counters
        self.mend_packets: list[tuple[Neighbour, Packet]] = []
        """A mend's packets share the links. They wait here, so that all are taken in at once."""
        self.set_neighbours((), config.n)
        self.begin(0, live=0)

    def set_neighbours(self, neighbours: Sequence[Neighbour], n: int) -> None:
        """Takes other neighbours, by port. No round can be played until the next `begin`."""
        self._neighbours, self._n = neighbours, n
        self.mend_packets = [each for each in self.mend_packets if each[0] in neighbours]

    def ask_for_echo(self, neighbour: Neighbour) -> None:
        """Sends a request that shows whether the neighbour's agent is there, and times the link."""
        self._transmit(neighbour, ASK, timestamp(self._clock()))

    def begin(self, epoch: int, live: int) -> None:
        """Forgets the last epoch and starts this one. `live` has a bit for each port that is up."""
        self._epoch = epoch
        # The simulator also delivers words in the order of ids, so both give the same result.
        self._live = sorted(
            (neighbour for neighbour in self._neighbours if live >> neighbour.port & 1),
            key=lambda neighbour: neighbour.id,
        )
        self._sent: _Sent = _NO_ROUND, (), 0.0
        self._sent_before: _Sent = self._sent
        self._arrivals: Arrivals = []
        self._held_since: float | None = None
        """When we sent our packet of the round that is held up. None if no round is held up."""
        self.largest_packet = 0
        for neighbour in self._neighbours:
            neighbour.collected = _NO_ROUND
            neighbour.inbox.clear()
        for neighbour in self._live:
            neighbour.connect()

    def send(self, round: int, words: Sent) -> None:
        """Sends this round's packet on every live link."""
        self._sent_before, self._sent = self._sent, (round, words, self._clock())
        self._arrivals = []
        nothing = empty(self._id, self._epoch, round)
        if isinstance(words, dict):
            for neighbour in self._live:
                self._transmit(neighbour, WORDS, round, own := _words_for(neighbour, words))
                if own:
                    self.largest_packet = max(self.largest_packet, packets.packet_bytes(len(own)))
            return
        packet = WORDS, self._id, self._epoch, round, words
        data = packets.encode(packet, self._most_words) if words else nothing
        for neighbour in self._live:
            neighbour.send(data if neighbour.hears_words else nothing)
            if words and neighbour.hears_words and len(data) > self.largest_packet:
                self.largest_packet = len(data)

    def collect(self, wait: bool) -> Arrivals | None:
        """Returns the words of the round last sent, or None while a packet is missing.

        With `wait`, it sleeps on one link at a time, because waking costs more than a round's work.
        It stops waiting when a packet is overdue, or when a different one arrives in its place.
        """
        round = self._sent[0]
        for neighbour in self._live:
            if neighbour.collected == round:
                continue
            if wait and round not in neighbour.inbox:
                data = neighbour.channel.wait()
                if data == empty(neighbour.id, self._epoch, round):
                    neighbour.collected, neighbour.was_heard = round, True
                    continue
                if data is None:
                    return None
                self.accept(neighbour, data)
            if (words := neighbour.inbox.pop(round, None)) is None:
                return None
            neighbour.collected = round
            if words:
                self._arrivals.append((neighbour.port, words))
        self._held_since = None
        return self._arrivals

    def hold(self) -> None:
        """Starts the retransmit timers, because `collect` has given up waiting for a packet."""
        self._held_since = sent_at = self._sent[2]
        for neighbour in self._live:
            neighbour.timer.start(sent_at)
            neighbour.unanswered_since = None
            neighbour.presence.restart_count()

    @property
    def deadline(self) -> float:
        """When to call `ask_again`, while a round is held up."""
        return min((neighbour.timer.deadline for neighbour in self._late()), default=0.0)

    def ask_again(self, now: float) -> None:
        """Asks for this round's packet from each neighbour whose timer has run out."""
        for neighbour in self._live:
            self.read(neighbour)
        for neighbour in self._late():
            if now >= neighbour.timer.deadline:
                neighbour.connect()
                # Until the link has been timed, the packet may well be on its way.
                if neighbour.timer.round_trip is not None:
                    self._transmit(neighbour, ASK, self._sent[0])
                self.ask_for_echo(neighbour)
                neighbour.timer.expire(now)
                neighbour.note_request(now)
                if neighbour.unanswered_since is None:
                    neighbour.unanswered_since = now

    def mute_neighbour(self, now: float) -> int | None:
        """Returns the id of a neighbour that has left our requests unanswered for too long."""
        limit = now - timing.link_timeout(self._n)
        for neighbour in self._late():
            if neighbour.unanswered_since is not None and neighbour.unanswered_since < limit:
                return neighbour.id
        return None

    def read(self, neighbour: Neighbour) -> None:
        """Handles the packets that have arrived from a neighbour."""
        for _ in range(_MOST_AT_ONCE):
            if (data := neighbour.channel.receive()) is None:
                return
            self.accept(neighbour, data)
            if self._held_since is not None and self._sent[0] in neighbour.inbox:
                return  # This was the awaited packet. Looking for another would mostly be in vain.

    def accept(self, neighbour: Neighbour, data: bytes) -> None:
        """Handles one packet from a neighbour."""
        neighbour.was_heard = True
        try:
            packet = packets.decode(data, self._most_words, self._n, self._has_tree)
            kind, sender, epoch, round, words = packet
            if sender != neighbour.id:
                raise packets.Malformed("wrong_sender")
            if round & TIMESTAMP and kind in (ASK, WAIT):
                self._take_timed(neighbour, kind, round)
                return
            if neighbour.presence.is_absent:
                self.ask_for_echo(neighbour)
            if kind >= MEND:
                self.mend_packets.append((neighbour, packet))
                return
            if epoch != self._epoch:
                raise packets.Malformed("stale_epoch")
            if words and neighbour.link.cost is None and not self._is_two_way:
                raise packets.Malformed("wrong_sender")
        except packets.Malformed as reason:
            self._counters[str(reason)] += 1
            return

        if kind == ASK:
            self._answer(neighbour, round)
            return
        neighbour.unanswered_since = None
        if kind == WAIT:
            return
        if round <= neighbour.collected or round in neighbour.inbox:
            self._counters["duplicate"] += 1
            return
        if kind == REPEAT:
            neighbour.timer.note_loss()
        elif self._held_since is not None and round == self._sent[0]:
            neighbour.timer.note_lateness(self._clock() - self._held_since)
        neighbour.inbox[round] = words
        if len(neighbour.inbox) > _MOST_EARLY_PACKETS:
            del neighbour.inbox[max(neighbour.inbox)]
            self._counters["garbage"] += 1

    def _late(self) -> list[Neighbour]:
        round = self._sent[0]
        return [each for each in self._live if each.collected < round and round not in each.inbox]

    def _take_timed(self, neighbour: Neighbour, kind: int, stamp: int) -> None:
        """Handles a request for an echo, or an echo, whatever its epoch."""
        if kind == WAIT:
            now, neighbour.unanswered_since = self._clock(), None
            neighbour.presence.note_echo(now - neighbour.timer.take_echo(stamp, now), now)
            return
        self._transmit(neighbour, WAIT, stamp)
        if neighbour.presence.is_absent:
            self.ask_for_echo(neighbour)

    def _answer(self, neighbour: Neighbour, round: int) -> None:
        """Repeats the round's packet, unless it is yet to be sent or is still on its way."""
        for sent_round, words, sent_at in self._sent_before, self._sent:
            if sent_round == round and not neighbour.timer.has_crossed(sent_at, self._clock()):
                self._transmit(neighbour, REPEAT, round, _words_for(neighbour, words))
                self._counters["repeated"] += 1
                return
        self._transmit(neighbour, WAIT, round)

    def _transmit(
        self, neighbour: Neighbour, kind: int, round: int, words: Sequence[Word] = ()
    ) -> None:
        packet = kind, self._id, self._epoch, round, words
        neighbour.send(packets.encode(packet, self._most_words))


def _words_for(neighbour: Neighbour, sent: Sent) -> Sequence[Word]:
    if isinstance(sent, dict):
        return sent.get(neighbour.port, ())
    return sent if neighbour.hears_words else ()
