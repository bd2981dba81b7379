"""Reaching one neighbour: the channel to it, and when to ask it again."""

import logging
from collections.abc import Sequence

from router_agent.protocol.steps import Word
from router_agent.session import timing
from router_agent.session.environment import Host, NeighbourChannel
from router_agent.session.presence import Presence
from router_agent.wire.config import LinkConfig
from router_agent.wire.packets import TIMESTAMP

logger = logging.getLogger(__name__)

_TICKS_PER_SECOND = 10_000
_MARGIN = 1.25
_LONGEST_ALLOWANCE = 2.0
"""The most seconds allowed for a slow neighbour, so that one long pause is not expected again."""


def timestamp(now: float) -> int:
    """Returns the time in the form that an ASK carries in place of a round number."""
    return TIMESTAMP | int(now * _TICKS_PER_SECOND) % TIMESTAMP


class RetransmitTimer:
    """The timer that says when the packet from one neighbour is overdue.

    A packet can be late for three reasons. It may be lost, and then asking at once is best. The
    link may be slow: the timer allows for its round trip, which it measures as TCP does with
    timestamps. Or the neighbour may itself be waiting, for a slow link or a slow machine: the timer
    allows for as long as that neighbour has lately taken.
    """

    def __init__(self, n: int) -> None:
        self._n = n
        self.round_trip: float | None = None
        """The link's round trip in seconds. It is not measured until a packet has been late."""
        self._usual_lateness = 0.0
        """How late the neighbour's packets have recently been, although none was lost."""
        self.has_lost = False
        self._since = self._backoff = 0.0
        self._has_asked = False

    @property
    def deadline(self) -> float:
        """When to ask the neighbour for its packet."""
        usual = max(self.round_trip or 0.0, 0.0 if self._has_asked else self._usual_lateness)
        return self._since + self._backoff + _MARGIN * min(usual, _LONGEST_ALLOWANCE)

    @property
    def allowance(self) -> float:
        """The seconds to allow for a packet's way there and its answer's way back."""
        return _MARGIN * min(self.round_trip or 0.0, _LONGEST_ALLOWANCE)

    def start(self, now: float) -> None:
        """Starts the timer. `now` is when we sent our own packet of the round."""
        self._since, self._backoff, self._has_asked = now, timing.first_repeat(self._n), False

    def expire(self, now: float) -> None:
        """Restarts the timer with a longer wait, because we have just asked for the packet."""
        self._since, self._has_asked = now, True
        self._backoff = timing.next_repeat(self._backoff, self._n)

    def take_echo(self, stamp: int, now: float) -> float:
        """Measures the round trip from a `timestamp` of ours that came back, and returns it."""
        self.round_trip = (timestamp(now) - stamp) % TIMESTAMP / _TICKS_PER_SECOND
        return self.round_trip

    def has_crossed(self, sent_at: float, now: float) -> bool:
        """Whether a request that arrives now was sent before our packet could reach the asker."""
        return now - sent_at < min(self.round_trip or 0.0, _LONGEST_ALLOWANCE)

    def note_lateness(self, seconds: float) -> None:
        """Records that a packet arrived this long after we sent ours, without being repeated."""
        if not self.has_lost:
            self._usual_lateness = max(seconds, self._usual_lateness / 2)

    def note_loss(self) -> None:
        """Records that a packet had to be repeated, and stops allowing for lateness.

        On a lossy network, neighbours are late because they wait on their own timers. Allowing for
        that would make every timer longer than the last.
        """
        self.has_lost, self._usual_lateness = True, 0.0


class SendFailures:
    """A log of failed sends that records each error once for each interface and epoch.

    So a dead link cannot fill the log. A failure needs nothing more: it counts as a loss, and the
    receiver asks again.
    """

    def __init__(self, host: Host) -> None:
        self._host = host
        self._logged: set[tuple[str, int | None]] = set()

    def begin_epoch(self) -> None:
        self._logged.clear()

    def to_neighbour(self, link: LinkConfig, error: OSError) -> None:
        if not self._is_first(link.interface, error):
            return
        # A send often fails before the agent has heard that the link is down, so ask the host.
        interface = self._host.interfaces().get(link.interface)
        # A refusal means only that the neighbour's agent has yet to start.
        is_fault = interface and interface.is_up and not isinstance(error, ConnectionRefusedError)
        level = logging.WARNING if is_fault else logging.INFO
        logger.log(
            level, "cannot send to agent %d on %s: %s", link.neighbour, link.interface, error
        )

    def to_controller(self, interface: str, error: OSError) -> None:
        if self._is_first(interface, error):
            logger.warning("cannot send to the controller on %s: %s", interface, error)

    def _is_first(self, interface: str, error: OSError) -> bool:
        key = interface, error.errno
        is_first = key not in self._logged
        self._logged.add(key)
        return is_first


class Neighbour:
    """The channel to one neighbour, and the state of the rounds that are played over it."""

    def __init__(
        self,
        port: int,
        link: LinkConfig,
        channel: NeighbourChannel,
        presence: Presence,
        n: int,
        failures: SendFailures,
    ) -> None:
        self.port, self.link, self.channel, self._failures = port, link, channel, failures
        self.id, self.hears_words = link.neighbour, link.inbound
        self.collected = -1
        """The last round whose packet `LockStep.collect` has taken."""
        self.inbox: dict[int, Sequence[Word]] = {}
        """The words of packets that have been read but not yet collected, by round."""
        self.timer = RetransmitTimer(n)
        self.unanswered_since: float | None = None
        """When we first asked for a late packet, if the neighbour has not replied since."""
        self.was_heard = False
        self.presence = presence

    def note_request(self, now: float) -> None:
        """Call this when asking for something that is overdue."""
        if self.link.shared:
            self.presence.note_request(now, self.was_heard, self.timer.has_lost)

    def connect(self) -> None:
        """Opens the channel afresh, unless the neighbour has been heard on it.

        A channel keeps the address that its link had when it connected, which may have been too
        early. So call this before each attempt to reach the neighbour.
        """
        if not self.was_heard:
            try:
                self.channel.connect()
            except OSError as error:
                self._failures.to_neighbour(self.link, error)

    def send(self, data: bytes) -> None:
        """Sends a packet. A failure is logged, and otherwise counts as a loss."""
        try:
            self.channel.send(data)
        except OSError as error:
            self._failures.to_neighbour(self.link, error)
