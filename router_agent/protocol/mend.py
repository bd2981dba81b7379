"""After a change, mend the labels as words arrive, with no rounds. This is no part of the paper.

Theory of operation. A label is *supported* while some neighbour's offer, which is its label plus
the link, is no larger. Every link adds a hop, so labels cannot support each other in a circle.
A node *withdraws* a label that has lost its support, takes the best offer that is left, and tells
its neighbours both things at once. From there on it is Bellman-Ford.

The danger is an offer that depends on the failed link too, but whose withdrawal is still on its
way. So news of a loss travels as a *wave*, which names its origin: the node whose link changed.
A node can tell from labels alone which offers lead through the origin, since such a label is the
label to the origin plus the origin's own. It *doubts* those offers: it drops them, and tells their
senders. They do the same, and send their labels again. After one change among two-way links, no
stale offer is ever taken, and the news crosses the network only once.

One-way links can fool that test, and so can changes that overlap, such as those around a failed
router. A node that loses a label for the second time therefore *holds* it: it takes no offer until
`release`, by when the stale ones have died out. So nothing counts to infinity.

A neighbour has no use for a label that is no smaller than its own. Such a label is *deferred* until
that neighbour withdraws its own, or until the check is near. This halves the work that traffic has
to wait for.

A `DistanceVector` relies on each link to deliver its words once and in order. Its result is not
trusted: `MendCheck` tests it in a granted round, and if that fails the whole algorithm runs.
"""

import marshal
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from hashlib import blake2b
from typing import TypeAlias

from router_agent.protocol.check import FAILED, verdict
from router_agent.protocol.labels import HOP_BITS, HOP_MASK, INFINITY, one_hop
from router_agent.protocol.masks import from_word, mask_of, members, to_words
from router_agent.protocol.next_hops import next_hops
from router_agent.protocol.node import CLOSED, Node, Port, Rewiring
from router_agent.protocol.steps import Step, Word

# A word's detail says what kind it is.
LABEL = 0
"""The word is (destination, LABEL, the sender's label)."""
WITHDRAWN, DOUBTED = 1, 2
"""The word is part of a mask of destinations, as `masks.py` has it."""
WAVE = 3
"""The word is (origin, WAVE, the origin's number for the wave). It follows the wave's masks."""
RELEASE = 4
"""The word is (0, RELEASE, 0). Whatever carries the words sends it, and acts on it."""

_FINGERPRINT_BYTES = 11
"""This is as many whole bytes as fit in a word's value."""

_Wave: TypeAlias = tuple[int, int]


@dataclass
class _News:
    """What one node tells another of a wave. Each field has a bit for each destination."""

    withdrawn: int = 0
    """The sender has lost these labels."""
    doubted: int = 0
    """The sender has dropped these labels of the receiver's."""


class DistanceVector:
    """One node's side of a mend. It keeps the labels of `node` up to date between computations.

    Call `set_ports` and `receive` for all that has happened, and then `flush`. No cost may be
    negative.
    """

    def __init__(self, node: Node, ports: Sequence[Port]) -> None:
        self.node, self.ports = node, list(ports)
        self.has_moved = False
        """Whether anything has happened since the labels were last put to the check."""
        self.holds = 0
        """How often a label has come to be held."""
        self.is_abandoned = False
        """Set this if words may have been lost for good, so that the check fails."""
        self._waves_started = 0
        self._tested: dict[_Wave, int] = {}
        """For each wave, a mask of the destinations whose offers have been tested."""
        self._incoming: dict[int, _News] = {}
        """By port, the masks that have arrived ahead of the word that names their wave."""
        self._outgoing: defaultdict[tuple[int, _Wave], _News] = defaultdict(_News)
        self._lost: set[int] = set()
        """The destinations whose labels have been withdrawn since the last check."""
        self._held: set[int] = set()
        self._improved: set[int] = set()
        """The destinations whose labels have become smaller since the last flush."""
        self._deferred: defaultdict[int, set[int]] = defaultdict(set)
        """By port, the destinations whose labels were of no use to the neighbour, and not sent."""
        self._wanted: defaultdict[int, set[int]] = defaultdict(set)
        """By port, the destinations whose labels the neighbour has come to need."""
        self._told: set[int] = set()
        """The destinations whose labels have been sent since the last check."""
        self._touched: set[int] = set()
        """The destinations whose next hops may have changed."""

    @property
    def is_settled(self) -> bool:
        """Whether this node has said all that it has to say."""
        return not (self.is_abandoned or self._outgoing or self._improved or self.has_unsent_labels)

    @property
    def has_unsent_labels(self) -> bool:
        return any(self._deferred.values()) or any(self._wanted.values())

    @property
    def awaits_release(self) -> bool:
        return bool(self._held)

    def release(self) -> None:
        """Takes offers for all labels again. Call it when all else has died down."""
        held, self._held = self._held, set()
        self._reconsider(held)

    def confirm(self) -> None:
        """Forgets the mend, because all nodes have passed the check and no word is on its way."""
        if not self.has_moved:
            self.release()
            self._tested, self._lost, self._told, self._touched = {}, set(), set(), set()

    def set_ports(self, ports: Sequence[Port]) -> None:
        """Takes in the node's links as they are now, and starts a wave for what is lost."""
        if ports == self.ports:
            return
        node, weights = self.node, []
        for index, (old, new) in enumerate(zip(self.ports, ports, strict=True)):
            if old.is_up and not new.is_up:
                self._close(index)
            elif new.inbound and not old.inbound:
                self._wanted[index] = set(range(node.n))
            weights.append(INFINITY if new.cost is None else one_hop(new.cost))
        self.ports, node.weights, self.has_moved = list(ports), weights, True

        self._waves_started += 1
        wave, lost = (node.id, self._waves_started), self._unsupported(range(node.n))
        self._tested[wave] = mask_of(lost)
        self._doubt(lost, wave)
        self._withdraw(lost, wave)
        self._reconsider(range(node.n))

    def restart_link(self, port: int) -> None:
        """Acts as if the link had failed and returned. The neighbour believes that it has."""
        ports = self.ports
        self.set_ports([CLOSED if index == port else each for index, each in enumerate(ports)])
        self.set_ports(ports)

    def rewire(self, rewiring: Rewiring) -> None:
        """Fails the links that are gone, and renumbers the rest. New ports start out closed."""
        kept = rewiring.kept
        self.set_ports([x if kept >> port & 1 else CLOSED for port, x in enumerate(self.ports)])
        self.node.rewire(rewiring)
        self.ports = rewiring.items(self.ports, lambda _: CLOSED)
        self._incoming = rewiring.keys(self._incoming)
        self._deferred = defaultdict(set, rewiring.keys(self._deferred))
        self._wanted = defaultdict(set, rewiring.keys(self._wanted))
        outgoing, self._outgoing = self._outgoing, defaultdict(_News)
        for (old, wave), news in outgoing.items():
            if (port := rewiring.port(old)) is not None:
                self._outgoing[port, wave] = news

    def receive(self, port: int, words: Iterable[Word]) -> None:
        """Takes in the next words from the neighbour on this port."""
        self.has_moved = True
        node, held = self.node, self._held
        labels, heard, weight = node.labels, node.table.heard[port], node.weights[port]
        for subject, kind, value in words:
            if kind == LABEL:
                heard[subject] = value
                offer = value + weight
                if offer >> HOP_BITS <= labels[subject] >> HOP_BITS and subject not in held:
                    self._touched.add(subject)
                    if offer < labels[subject] and offer & HOP_MASK < node.n:
                        labels[subject] = offer
                        self._improved.add(subject)
            elif kind in (WITHDRAWN, DOUBTED):
                news = self._incoming.setdefault(port, _News())
                mask = from_word(subject, value, node.n)
                if kind == WITHDRAWN:
                    news.withdrawn |= mask
                else:
                    news.doubted |= mask
            elif kind == WAVE and port in self._incoming:
                self._take_news(port, (subject, value), self._incoming.pop(port))

    def flush(self, may_defer: bool) -> dict[int, list[Word]]:
        """Returns the words to send, by port."""
        outbox: defaultdict[int, list[Word]] = defaultdict(list)
        for (port, (origin, number)), news in self._outgoing.items():
            masks = to_words(WITHDRAWN, news.withdrawn) + to_words(DOUBTED, news.doubted)
            outbox[port] += *masks, (origin, WAVE, number)
        self._outgoing.clear()

        labels = self.node.labels
        for port, heard in enumerate(self.node.table.heard):
            if not self.ports[port].inbound:
                continue
            unsent = self._improved.union(self._wanted.pop(port, ()))
            if not may_defer:
                unsent.update(self._deferred.pop(port, ()))
                urgent = [target for target in unsent if labels[target] != INFINITY]
            elif unsent:
                urgent = [target for target in unsent if labels[target] < heard[target]]
                self._deferred[port] |= unsent
                self._deferred[port].difference_update(urgent)
            else:
                continue
            self._told.update(urgent)
            outbox[port] += [(target, LABEL, labels[target]) for target in urgent]
        self._improved = set()
        return outbox

    def take_next_hops(self) -> dict[int, int]:
        """Returns masks of next hops for the destinations that were touched since the last call.

        A destination without a label is left out. Its old route is better than none while a new
        label is on its way.
        """
        labels, touched, self._touched = self.node.labels, self._touched, set()
        return next_hops(self.node, [target for target in touched if labels[target] != INFINITY])

    def _close(self, port: int) -> None:
        self.node.table.heard[port] = [INFINITY] * self.node.n
        for by_port in self._incoming, self._deferred, self._wanted:
            by_port.pop(port, None)
        for key in [key for key in self._outgoing if key[0] == port]:
            del self._outgoing[key]

    def _take_news(self, port: int, wave: _Wave, news: _News) -> None:
        withdrawn, doubted = members(news.withdrawn), members(news.doubted)
        heard = self.node.table.heard[port]
        for target in withdrawn:
            heard[target] = INFINITY
        self._wanted[port].update(doubted, self._deferred[port] & withdrawn)

        # A label that has been tested once is no longer the one that led through the origin.
        tested = self._tested.get(wave, 0)
        self._tested[wave] = tested | news.doubted
        untested = doubted - members(news.doubted & tested)
        self._doubt(untested, wave, sparing=port)
        lost = self._unsupported(withdrawn | untested)
        self._withdraw(lost, wave)
        self._reconsider(lost)

        # The neighbour has dropped what it doubted, unless a newer label has crossed its news.
        if reply := self._outgoing.get((port, wave)):
            reply.withdrawn &= ~news.doubted | mask_of(self._told & doubted)
            if reply == _News():
                del self._outgoing[port, wave]

    def _unsupported(self, targets: Iterable[int]) -> list[int]:
        node, labels = self.node, self.node.labels
        lost = [target for target in targets if labels[target] != INFINITY and target != node.id]
        self._touched.update(lost)
        for weight, heard in zip(node.weights, node.table.heard, strict=True):
            lost = [target for target in lost if heard[target] + weight > labels[target]]
        return lost

    def _doubt(self, targets: Iterable[int], wave: _Wave, sparing: int | None = None) -> None:
        """Drops the offers that lead through the wave's origin, as these labels of ours do."""
        labels, origin = self.node.labels, wave[0]
        targets = [target for target in targets if labels[target] != INFINITY]
        for port, heard in enumerate(self.node.table.heard):
            if port == sparing or INFINITY in (heard[origin], labels[origin]):
                continue
            further = heard[origin] - labels[origin]
            if stale := [target for target in targets if heard[target] == labels[target] + further]:
                for target in stale:
                    heard[target] = INFINITY
                self._outgoing[port, wave].doubted |= mask_of(stale)
                self._wanted[port].update(self._deferred[port].intersection(stale))

    def _withdraw(self, lost: Sequence[int], wave: _Wave) -> None:
        labels, mask = self.node.labels, mask_of(lost)
        if again := self._lost.intersection(lost):
            self._held |= again
            self.holds += len(again)
        self._lost.update(lost)
        for target in lost:
            labels[target] = INFINITY
        for index, port in enumerate(self.ports):
            if port.inbound and mask:
                self._outgoing[index, wave].withdrawn |= mask

    def _reconsider(self, targets: Iterable[int]) -> None:
        """Takes the best offer that has been heard for each destination that is not held."""
        node, labels = self.node, self.node.labels
        targets = [target for target in targets if target not in self._held]
        self._touched.update(targets)
        for weight, heard in zip(node.weights, node.table.heard, strict=True):
            for target in targets:
                offer = heard[target] + weight
                if offer < labels[target] and offer & HOP_MASK < node.n:
                    labels[target] = offer
                    self._improved.add(target)


class MendCheck(Step):
    """The step in which a node sends the fingerprint of its labels, and votes its verdict.

    `check.py` has each node send the labels that its neighbours have not heard. After a mend they
    should have heard them all, so one round for a fingerprint that proves it is enough. The test is
    then the same: each label must be the best that the neighbours offer.

    `ports` are the node's links in this epoch, which the mend must have taken in.
    """

    name = "check"
    limit = 1

    def __init__(self, vector: DistanceVector, ports: Sequence[Port]) -> None:
        self._vector, self._node = vector, vector.node
        self._is_sure = vector.is_settled and vector.ports == ports
        vector.has_moved = False
        self._has_sent = False
        self._fingerprints: dict[int, int] = {}

    def due(self) -> int | None:
        return None if self._has_sent else 0

    def send(self, round: int, room: int) -> Sequence[Word]:
        self._has_sent = True
        return [(self._node.id, 0, _fingerprint(self._node.labels))]

    def receive(self, round: int, port: int, words: Sequence[Word]) -> None:
        self._fingerprints[port] = words[0][2]

    def vote(self) -> int:
        node = self._node
        if not self._is_sure or self._vector.has_moved:
            return FAILED
        for port, (weight, heard) in enumerate(zip(node.weights, node.table.heard, strict=True)):
            if weight != INFINITY and self._fingerprints.get(port) != _fingerprint(heard):
                return FAILED
        return verdict(node)


def _fingerprint(labels: list[int]) -> int:
    encoded = marshal.dumps(labels, 2)  # In version 2, equal values give equal bytes.
    return int.from_bytes(blake2b(encoded, digest_size=_FINGERPRINT_BYTES).digest())
