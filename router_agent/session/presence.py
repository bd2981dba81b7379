"""Finds out whether the neighbours and the hosts on an agent's links are still there.

A link can keep its carrier and pass nothing, and a router that leaves a LAN takes no carrier from
the others. So an agent sends each of its *peers* a hello in every half of the dead interval. A
hello is an ARP probe (RFC 5227), which the peer's kernel answers. The peer need not wake, and may
be a host or an agent that is paused. An answer shows that the link passes packets both ways.

After one missed hello, many more follow in the other half of the interval, so that loss does not
look like silence. A neighbour's agent is then asked too, in case only ARP is being dropped.
"""

import math
from collections.abc import Callable, Iterable

from router_agent.session import timing
from router_agent.session.environment import Host
from router_agent.wire.config import HostConfig, LinkConfig

_HELLOS = 40
"""A peer is absent only if it misses this many in a row. At 50% loss, that is 1 in 100,000."""
_BROADCAST_EVERY = 4
"""Some hellos go to the whole segment, in case the peer has been given another MAC address."""

_REQUESTS = 6
"""The unanswered requests after which a neighbour on a LAN is absent. They take 0.3 s or more."""
_REQUESTS_IF_LOSSY = 16
_MOST_REQUESTS = 40
"""A neighbour that has never been heard gets this many, since its link may be a very slow one."""


class Presence:
    """Whether an agent believes that one peer is there.

    A neighbour that has left a LAN is missed sooner than by hellos. Its leaving causes an epoch, in
    whose first round the others ask for its packet, and a few unanswered requests make it absent.
    """

    def __init__(self, peer: LinkConfig | HostConfig, host: Host) -> None:
        self._peer, self._host = peer, host
        self.key = peer.interface, str(peer.ipv4)
        self._absent_since: float | None = None
        self.heard_at = self.greeted_at = self.next_hello = 0.0
        self.missed = 0
        """How many hellos it has left unanswered since `greeted_at`."""
        self.round_trip = 0.0
        """How long it last took to answer."""
        self._requests, self._allowed = 0, _REQUESTS

    @property
    def is_absent(self) -> bool:
        return self._absent_since is not None

    def greet(self) -> None:
        is_broadcast = (self.missed + 1) % _BROADCAST_EVERY == 0
        peer = self._peer
        self._host.send_hello(peer.interface, peer.ipv4, None if is_broadcast else peer.mac)

    def note_answer(self, now: float) -> None:
        if self.missed and not self.is_absent:
            self.round_trip = now - self.greeted_at
        self._absent_since, self.heard_at, self.missed, self._requests = None, now, 0, 0

    def note_echo(self, asked_at: float, now: float) -> None:
        """Records that a neighbour's agent has answered a request that was sent at this time."""
        if self._absent_since is not None and asked_at < self._absent_since:
            # It was there all along, but slow. Without more patience, that could repeat for ever.
            self._allowed = min(2 * self._allowed, _MOST_REQUESTS)
        self.note_answer(now)

    def note_request(self, now: float, was_ever_heard: bool, is_lossy: bool) -> None:
        """Records that we are asking a neighbour on a LAN for a late packet, and greets it too."""
        least = _MOST_REQUESTS if not was_ever_heard else _REQUESTS_IF_LOSSY if is_lossy else 0
        if self._requests >= max(self._allowed, least):
            self.give_up(now)
        self._requests += 1
        self.greet()

    def restart_count(self) -> None:
        """Forgets the requests of earlier rounds."""
        self._requests = 0

    def give_up(self, now: float) -> None:
        if not self.is_absent:
            self._absent_since = now


class Hellos:
    """Sends one agent's hellos, and gives up on the peers that do not answer them.

    `ask_agent` sends a request that only draws an echo, if the peer has an agent. Without a
    `dead_interval`, only absent peers are greeted, to find out when they are back.
    """

    def __init__(self, dead_interval: float | None, ask_agent: Callable[[Presence], None]) -> None:
        self._dead_interval, self._ask_agent = dead_interval or math.inf, ask_agent
        self._peers: dict[tuple[str, str], Presence] = {}
        self._greet_all_at = 0.0 if dead_interval else math.inf
        self.deadline = math.inf
        """When `advance` must be called."""

    @property
    def unheard(self) -> frozenset[tuple[str, str]]:
        """The keys of the absent peers."""
        return frozenset(key for key, peer in self._peers.items() if peer.is_absent)

    def watch(self, peers: Iterable[Presence], now: float) -> None:
        """Takes the peers on the interfaces that have carrier. Absent ones are greeted at once."""
        before, self._peers = self._peers, {peer.key: peer for peer in peers}
        for key, peer in self._peers.items():
            if before.get(key) is not peer:
                peer.note_answer(now)
            elif peer.is_absent:
                peer.next_hello = now
        self._set_deadline()

    def take_answers(self, keys: Iterable[tuple[str, str]], now: float) -> None:
        for peer in filter(None, map(self._peers.get, keys)):
            peer.note_answer(now)
        self._set_deadline()

    def doubts(self, peer: Presence, now: float) -> bool:
        """Returns whether the peer may be found absent soon. Unless it may, it gets a hello now."""
        if peer.missed or self._dead_interval == math.inf:
            return bool(peer.missed)
        self._greet(peer, now)
        self._set_deadline()
        return False

    def advance(self, now: float) -> None:
        """Sends the hellos that are due."""
        if is_time_for_all := now >= self._greet_all_at:
            self._greet_all_at = now + self._dead_interval / 2
        for peer in self._peers.values():
            if now >= peer.next_hello if peer.missed or peer.is_absent else is_time_for_all:
                if peer.missed >= _HELLOS and now >= peer.heard_at + self._dead_interval:
                    peer.give_up(now)
                self._greet(peer, now)
        self._set_deadline()

    def _greet(self, peer: Presence, now: float) -> None:
        peer.greet()
        if peer.is_absent or peer.missed >= _HELLOS // 2:
            self._ask_agent(peer)
        half = self._dead_interval / 2
        if peer.is_absent:
            wait = min(timing.HELLO, half)
        elif not peer.missed:  # A slow link is given the time that it last took.
            peer.greeted_at, wait = now, min(1.25 * peer.round_trip, half / 2) + half / _HELLOS
        else:  # The rest are spread over the time that is left, but never sent in a burst.
            left = max(peer.heard_at + self._dead_interval, peer.greeted_at + half) - now
            wait = max(left / max(1, _HELLOS - peer.missed), half / _HELLOS / 4)
        peer.missed, peer.next_hello = peer.missed + 1, now + wait

    def _set_deadline(self) -> None:
        retries = (x.next_hello for x in self._peers.values() if x.missed or x.is_absent)
        self.deadline = min(self._greet_all_at, *retries, math.inf) if self._peers else math.inf
