"""A breadth-first tree from node 0, and a convergecast that counts its nodes.

Both steps send different words on different links. The labels are then left to `in_order.py`.
"""

from collections.abc import Sequence

from in_order import InOrder

from router_agent.protocol import ByPort, Node, Program, Step, Word

ROOT = 0
INVITE, ACCEPT = range(2)


class BreadthFirstTree(Step):
    """A node accepts the first invitation that it gets, and invites all its other neighbours."""

    name = "tree"

    def __init__(self, node: Node) -> None:
        self.node = node
        self.parent: int | None = None
        self.children: set[int] = set()
        self.has_joined = self.must_speak = node.id == ROOT

    def due(self) -> int | None:
        return 0 if self.must_speak else None

    def send(self, round: int, room: int) -> ByPort:
        self.must_speak = False
        return {
            port: [(ROOT, ACCEPT if port == self.parent else INVITE, 0)]
            for port in self.node.neighbours
        }

    def receive(self, round: int, port: int, words: Sequence[Word]) -> None:
        if words[0][1] == ACCEPT:
            self.children.add(port)
        elif not self.has_joined:
            self.parent, self.has_joined, self.must_speak = port, True, True


class Convergecast(Step):
    """A node that has heard from all its children tells its parent the size of its subtree."""

    name = "convergecast"

    def __init__(self, tree: BreadthFirstTree) -> None:
        self.parent, self.awaited = tree.parent, set(tree.children)
        self.size, self.has_sent = 1, False

    def due(self) -> int | None:
        return None if self.awaited or self.has_sent else 0

    def send(self, round: int, room: int) -> ByPort:
        self.has_sent = True
        return {} if self.parent is None else {self.parent: [(ROOT, 0, self.size)]}

    def receive(self, round: int, port: int, words: Sequence[Word]) -> None:
        self.awaited.remove(port)
        self.size += words[0][2]


def census(node: Node) -> Program:
    yield (tree := BreadthFirstTree(node))
    yield (count := Convergecast(tree))
    if node.id == ROOT:
        print(f"the root has counted {count.size} nodes")
    yield InOrder(node)
