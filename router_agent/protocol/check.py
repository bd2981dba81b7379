"""The Las Vegas check (the Remark in section 1).

Neighbours tell each other their final labels. They are all exact if and only if each is the
best that the node's neighbours offer.
"""

from collections.abc import Sequence

from router_agent.protocol.labels import INFINITY
from router_agent.protocol.node import Node
from router_agent.protocol.steps import Step, Word

FAILED, _DIFFERS, _MAY_DIFFER = 1, 2, 4
_MOST_ALIKE, _MOST_ALIKE_BY_CHANCE = 2, 8


class Check(Step):
    """The step in which a node sends the labels that it has not yet sent, and votes its verdict."""

    name = "check"

    def __init__(self, node: Node, before: Node | None = None) -> None:
        """`before` is the node as the attempt before this one left it."""
        self._node = node
        self._flags = _DIFFERS if before is None or before.labels != node.labels else 0
        self._flags |= _MAY_DIFFER if node.depends_on_attempt else 0
        self.limit = node.rounds_for(node.n)
        self._unsent = [
            (source, 0, label)
            for source, (label, told) in enumerate(zip(node.labels, node.table.told, strict=True))
            if label != told
        ]

    def due(self) -> int | None:
        return 0 if self._unsent else None

    def send(self, round: int, room: int) -> Sequence[Word]:
        words = self._unsent[-room:]
        del self._unsent[-room:]
        return words

    def receive(self, round: int, port: int, words: Sequence[Word]) -> None:
        heard = self._node.table.heard[port]
        for source, _, label in words:
            heard[source] = label

    def vote(self) -> int:
        return verdict(self._node) | self._flags


class Failures:
    """Counts the attempts in a row that have failed with the same labels at every node."""

    def __init__(self) -> None:
        self._alike = 0

    def is_hopeless_after(self, votes: int) -> bool:
        """An algorithm that uses randomness or c is given longer to fail in another way."""
        self._alike = 1 if votes & _DIFFERS else self._alike + 1
        return self._alike >= (_MOST_ALIKE_BY_CHANCE if votes & _MAY_DIFFER else _MOST_ALIKE)


def verdict(node: Node) -> int:
    """Returns 0 if each label is the best that the neighbours offer, and FAILED otherwise.

    The neighbours must have sent all their labels by then.
    """
    offered = [INFINITY] * node.n
    for weight, heard in zip(node.weights, node.table.heard, strict=True):
        offered = [
            ours if ours <= (theirs := label + weight) else theirs
            for ours, label in zip(offered, heard, strict=True)
        ]
    offered[node.id] = 0
    return 0 if offered == node.labels else FAILED
