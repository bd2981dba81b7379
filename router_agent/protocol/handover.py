"""Moves traffic to new routes in an order that loses no packet. This is no part of the paper.

For each destination, a node goes over to its new next hops only after all of those have gone over
to theirs. A packet therefore follows old routes, which have no loop, until it meets a node that has
gone over, and from there a new path that is complete. That holds so long as the old routes work.

A destination that has no new route is about to be cut off. If that is because cables are being
drained, its old routes stay until those have gone, since hosts may have yet to leave a gateway.

A word is part of the mask of destinations for which the sender has newly gone over.
"""

from collections.abc import Mapping, Sequence

from router_agent.protocol.masks import from_word, mask_of, members, to_words
from router_agent.protocol.next_hops import bits
from router_agent.protocol.prefixes import Prefix
from router_agent.protocol.routes import Routes
from router_agent.protocol.steps import Step, Word


class Handover(Step):
    """The step in which nodes go over to `routes`. `owners` has those chosen for each prefix.

    Whoever plays it must call `take_due` after each `send`, and install those routes before the
    words leave. The nodes vote on whether any `is_draining` a cable.
    """

    name = "handover"

    def __init__(
        self, id: int, routes: Routes, owners: Mapping[Prefix, Sequence[int]], is_draining: bool
    ) -> None:
        self.routes, self._is_draining = routes, is_draining
        by_mask: dict[int, list[int]] = {}
        for target, ports in enumerate(routes.ports):
            by_mask.setdefault(ports, []).append(target)
        self._awaited: dict[int, int] = {}
        """By port, the destinations for which we will use the neighbour, once it has gone over."""
        self._pending = 1 << id
        for ports, targets in by_mask.items():
            for port in bits(ports):
                self._awaited[port] = self._awaited.get(port, 0) | mask_of(targets)
                self._pending |= self._awaited[port]
        self._prefixes = {prefix: mask_of(chosen) for prefix, chosen in owners.items()}
        self._unsent = self._due = 0

    def due(self) -> int | None:
        return 0 if self._unsent or self._ready else None

    def send(self, round: int, room: int) -> Sequence[Word]:
        ready = self._ready
        self._pending ^= ready
        self._due |= ready
        words = to_words(0, self._unsent | ready)
        self._unsent = sum(value << first for first, _, value in words[room:])
        return words[:room]

    def receive(self, round: int, port: int, words: Sequence[Word]) -> None:
        if port in self._awaited:
            for first, _, value in words:
                self._awaited[port] &= ~from_word(first, value, len(self.routes.ports))

    def vote(self) -> int:
        return int(self._is_draining)

    def take_due(self) -> tuple[set[int], list[Prefix]]:
        """Returns the nodes and the prefixes whose new routes have become safe to install."""
        due, self._due = self._due, 0
        prefixes = [x for x, owners in self._prefixes.items() if not owners & self._pending]
        for prefix in prefixes:
            del self._prefixes[prefix]
        return members(due), prefixes

    @property
    def _ready(self) -> int:
        ready = self._pending
        for awaited in self._awaited.values():
            ready &= ~awaited
        return ready
