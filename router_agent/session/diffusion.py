"""Runs the protocol's `DistanceVector` over real links, and finds out when the mend has ended.

A mend is what Dijkstra and Scholten call a diffusing computation. An agent whose own links change
is a *root*. It keeps the next epoch waiting until all that it set off has died down, which it
learns by their rule: an idle agent that receives a packet does not mark it finished until its own
packets have been. So when every root is idle, no packet of the mend is left anywhere, and the check
can begin. An agent with deferred labels sends them when the epoch begins, and is a root for that.

The same acknowledgements say when held labels can be released. A timer could not, since a busy
machine may take any time to clear the stale offers away. An agent that holds labels asks for a
release as it finishes, and so does each agent above it. A root that has become idle grants the
request, which goes back down the same way, and the mend goes on.

A mend is *urgent* if a link has failed, and packets say so. Kernels then follow it at once. Any
other only prepares the labels, since the old routes still work and will be handed over in rounds.

An agent that cannot go on says ABORT to its neighbours, which pass it on. The check then fails,
and the whole algorithm runs.
"""

import logging
from collections import Counter
from collections.abc import Sequence
from functools import partial

from router_agent.protocol.mend import RELEASE, DistanceVector
from router_agent.protocol.node import Port, Rewiring
from router_agent.protocol.steps import Word
from router_agent.session import timing
from router_agent.session.links import Links
from router_agent.session.neighbour import Neighbour
from router_agent.session.stream import LAST_SESSION, Stream, says_urgent, session_of
from router_agent.wire import packets
from router_agent.wire.packets import ABORT, Packet
from router_agent.wire.snapshot import MendTotal

logger = logging.getLogger(__name__)

_RELEASE = 0, RELEASE, 0
_MOST_REPEATS = 12
"""A neighbour that answers none of this many repeats ends the mend, unless its link may be about
to be found silent. They take 1.5 s or more."""
_MOST_REPEATS_ON_A_LAN = 44
"""This gives `Presence` time to find that the neighbour has left, which the mend can handle."""


class _Sender:
    """Sends and counts the packets of one epoch's mends.

    Streams hold this, and not their `Diffusion`. That would be a cycle, which would keep every old
    table of labels in memory, since an agent seldom collects garbage.
    """

    def __init__(self, id: int, epoch: int, bound: int) -> None:
        self._id, self._epoch, self._bound = id, epoch, bound
        self.total = MendTotal()

    def send(self, neighbour: Neighbour, kind: int, number: int, words: Sequence[Word]) -> None:
        neighbour.send(packets.encode((kind, self._id, self._epoch, number, words), self._bound))
        self.total.count(len(words))


class Diffusion:
    """One agent's part in all mends of the labels that were computed in `epoch`.

    Call `set_ports` and `receive` for all that has happened, and then `advance`.
    """

    def __init__(
        self, vector: DistanceVector, epoch: int, links: Links, counters: Counter[str]
    ) -> None:
        self.vector, self.epoch = vector, epoch
        self._n, self._bound = links.config.n, links.config.settings.words
        self._links, self._counters = links, counters
        self._sender = _Sender(links.config.id, epoch, self._bound)
        self._sessions = [0] * len(links.neighbours)
        self._streams: dict[int, Stream] = {}
        """By port. A stream is made when it is first used, and dropped when its link fails."""
        self._root_until: float | None = None
        """While this agent is a root, the time at which it will give up."""
        self._parent: int | None = None
        """The port whose packet ended our idleness, unless we are a root."""
        self._next_hops_at: float | None = None
        """When the next hops that have changed are to be handed over."""
        self._times_put_off = 0
        self._holds = 0
        """The vector's count of holds when this agent was last idle."""
        self._was_busy = False
        self._is_check_near = self._is_urgent = False
        self.deadline: float | None = None
        """When `advance` must be called. None if it need not be."""

    @property
    def is_root(self) -> bool:
        return self._root_until is not None

    def set_ports(self, ports: Sequence[Port], now: float, is_urgent: bool) -> None:
        """Takes in the agent's own links as they are now."""
        if ports == self.vector.ports or self.vector.is_abandoned:
            return
        if any(port.cost is not None and port.cost < 0 for port in ports):
            self._abort("a cost is negative")
            return
        for index, (old, new) in enumerate(zip(self.vector.ports, ports, strict=True)):
            if old.is_up and not new.is_up:
                self._streams.pop(index, None)
            elif new.is_up and not old.is_up:
                if self._sessions[index] == LAST_SESSION:
                    self._abort("a link has used up its session numbers")
                    return
                self._sessions[index] += 1
                self._links.neighbours[index].connect()
                if not new.inbound:  # No labels go this way, but the session's number must.
                    self._stream(index).write(())
        self.vector.set_ports(ports)
        self._start(now, is_urgent)

    def rewire(self, rewiring: Rewiring, now: float, is_urgent: bool) -> None:
        """Follows the vector, which has just been rewired and may have news of a lost link."""
        self._sessions = rewiring.items(self._sessions, lambda _: 0)
        self._streams = rewiring.keys(self._streams)
        if not self.vector.is_abandoned:
            self._start(now, is_urgent)

    def begin_epoch(self, now: float) -> None:
        """From now until `end_epoch`, no label is deferred and no acknowledgement is delayed."""
        self._is_check_near = True
        if self.vector.is_abandoned:
            return
        if self.vector.has_unsent_labels:
            self._become_root(now)
        elif self.deadline is not None:
            self.deadline = now

    def end_epoch(self) -> MendTotal:
        """Returns what this agent has sent since the last epoch ended."""
        sent, self._sender.total, self._is_check_near = self._sender.total, MendTotal(), False
        self._is_urgent = False
        return sent

    def receive(self, port: int, packet: Packet, now: float) -> None:
        """Takes in a packet of this epoch's mends."""
        kind, _, _, number, words = packet
        if kind == ABORT:
            self._abort("")
            return
        if not words:
            self._counters["garbage"] += 1
            return
        if not self.vector.ports[port].is_up or session_of(words) < self._sessions[port]:
            return
        if session_of(words) > self._sessions[port]:
            self._sessions[port] = session_of(words)
            self._streams.pop(port, None)
            self.vector.restart_link(port)
        self._links.neighbours[port].presence.restart_count()
        if (in_order := self._stream(port).read(kind, number, words, now)) is not None:
            self.vector.receive(port, in_order)
            self._is_urgent |= says_urgent(words)
            if self._streams[port].we_ask_for_release and _RELEASE in in_order:
                self._streams[port].we_ask_for_release = False
                if self.vector.holds == self._holds:  # Otherwise the news is still coming in.
                    self._release(now)
            self._next_hops_at = now + timing.next_hop_delay(self._n)
            if self._parent is None and not self.is_root:
                self._parent = port
        self.deadline = now

    def advance(self, now: float) -> dict[int, int]:
        """Sends whatever is due. Returns any new masks of next hops, by destination."""
        if self._root_until is not None and now >= self._root_until:
            self._abort("it has taken too long")
        for port, stream in list(self._streams.items()):
            is_overdue = stream.repeat_at is not None and now >= stream.repeat_at
            if is_overdue and not self.vector.is_abandoned:
                self._repeat(self._links.neighbours[port], stream, now)
        if self.vector.is_abandoned:
            return {}
        self._write_news()
        if self.is_root and self._needs_release and not self._is_busy:
            self._release(now)
            self._write_news()
        if not (is_busy := self._is_busy):
            self._become_idle(now)
        self._was_busy = is_busy

        are_next_hops_due = self._time_next_hops(now)
        deadlines = [self._root_until, self._next_hops_at]
        is_holding = self.vector.awaits_release
        delay = 0.0 if self._is_check_near else timing.acknowledgement_delay(self._n, is_holding)
        for port, stream in self._streams.items():
            stream.is_urgent = self._is_urgent
            if port != self._parent:
                stream.finish()
            stream.send(now, self._links.neighbours[port].timer.allowance, delay)
            deadlines += stream.acknowledge_at, stream.repeat_at
        self.deadline = min((each for each in deadlines if each is not None), default=None)
        return self.vector.take_next_hops() if are_next_hops_due and self._is_urgent else {}

    @property
    def _is_busy(self) -> bool:
        return any(stream.is_busy for stream in self._streams.values())

    @property
    def _needs_release(self) -> bool:
        are_others_asking = any(each.they_ask_for_release for each in self._streams.values())
        return are_others_asking or self.vector.awaits_release

    def _write_news(self) -> None:
        for port, words in self.vector.flush(may_defer=not self._is_check_near).items():
            if words:
                self._stream(port).write(words)

    def _time_next_hops(self, now: float) -> bool:
        """Returns whether the labels have been left alone for long enough to install next hops.

        On a busy machine, better labels may be waiting for a processor. Installing next hops that
        they replace would make it busier still, so an agent that wakes late waits once more.
        Nobody waits once the check is near, because the mend has then died down.
        """
        if self._next_hops_at is None or (now < self._next_hops_at and not self._is_check_near):
            return False
        is_machine_busy = now > self._next_hops_at + timing.LATE and not self._is_check_near
        is_put_off = is_machine_busy and self._times_put_off < timing.most_postponements(self._n)
        self._next_hops_at = now + timing.next_hop_delay(self._n) if is_put_off else None
        self._times_put_off = self._times_put_off + 1 if is_put_off else 0
        return not is_put_off

    def _release(self, now: float) -> None:
        self.vector.release()
        self._next_hops_at = now + timing.next_hop_delay(self._n)
        for stream in self._streams.values():
            if stream.they_ask_for_release:
                stream.they_ask_for_release = False
                stream.write([_RELEASE])

    def _become_idle(self, now: float) -> None:
        if self._parent in self._streams:
            to_parent = self._streams[self._parent]
            to_parent.we_ask_for_release |= self._needs_release
            if self._was_busy:  # Delaying this one would delay the end of the mend at every hop.
                to_parent.acknowledge_at = now
        self._root_until = self._parent = None
        self._holds = self.vector.holds

    def _start(self, now: float, is_urgent: bool) -> None:
        self._is_urgent |= is_urgent
        self._next_hops_at = now
        self._become_root(now)

    def _become_root(self, now: float) -> None:
        self._root_until, self._parent = now + timing.mend_timeout(self._n), None
        self.deadline = now

    def _repeat(self, neighbour: Neighbour, stream: Stream, now: float) -> None:
        may_be_silent = stream.unanswered and self._links.hellos.doubts(neighbour.presence, now)
        most = _MOST_REPEATS_ON_A_LAN if neighbour.link.shared else _MOST_REPEATS
        if stream.unanswered >= most and not may_be_silent:
            self._abort(f"agent {neighbour.id} does not answer")
            return
        neighbour.note_request(now)
        neighbour.connect()
        if repeated := stream.repeat():
            self._counters["mend_repeated"] += repeated

    def _abort(self, reason: str) -> None:
        """Ends the mending of this epoch's labels. Only the agent that began it gives a reason."""
        if reason:
            logger.info("giving up the mend, because %s", reason)
        self.vector.is_abandoned, self._root_until, self.deadline = True, None, None
        for neighbour, port in zip(self._links.neighbours, self.vector.ports, strict=True):
            if port.is_up:
                self._sender.send(neighbour, ABORT, 0, ())

    def _stream(self, port: int) -> Stream:
        if port not in self._streams:
            transmit = partial(self._sender.send, self._links.neighbours[port])
            self._streams[port] = Stream(self._sessions[port], self._n, self._bound, transmit)
        return self._streams[port]
