"""A spanning tree of each component, and its use to end a step where there is only a clock.

This is no part of the paper, which fixes every step's length from n. The tree's words cross a
one-way link in both directions. Each is (TREE, its kind, a value), and has a packet to itself.
"""

from collections.abc import Callable, Iterable, Sequence

from router_agent.protocol.steps import ByPort, Outcome, Step, Word

TREE = 0xFFFF
"""This is no node's id, so it tells the tree's words from those of any other step."""

_OFFER, _ECHO, _START, _QUIET, _END = range(5)
_ROOT_AT, _DEPTH_MASK = 16, 0xFFFF


class SpanningTree(Step):
    """The step that builds a breadth-first tree from the smallest id, by echoes with extinction.

    A node *offers* its neighbours the smallest root that it has heard of. When all but its parent
    have named that root too, it *echoes* to its parent, with the greatest depth below it. Only the
    smallest id is echoed by all. It then sends the height down, by which all know when to *start*.
    """

    name = "spanning-tree"

    def __init__(self, id: int, ports: Iterable[int]) -> None:
        self._root, self._ports = id, list(ports)
        self._heard: dict[int, tuple[int, int, int]] = {}
        """By port, the root, the depth and the kind of the latest offer or echo."""
        self._has_news = self._must_offer = True
        self._has_echoed = False
        self.parent: int | None = None
        self.children: list[int] = []
        self.depth = self.height = 0
        self.ends_at: int | None = None
        self.outcome = Outcome(0, 0)

    def due(self) -> int | None:
        return 0 if self._has_news else None

    def receive(self, round: int, port: int, words: Sequence[Word]) -> None:
        (_, kind, value), self._has_news = words[0], True
        if kind == _START:
            self._start(round + 1, height=value)
        else:
            self._heard[port] = value >> _ROOT_AT, value & _DEPTH_MASK, kind

    def send(self, round: int, room: int) -> ByPort:
        self._has_news = False
        if self.ends_at is not None:
            return _to(self.children, _START, self.height)
        self._join_smallest_root()
        others = [port for port in self._ports if port != self.parent]
        if self._must_offer and others:
            self._must_offer, self._has_news = False, True  # They may all have answered already.
            return _to(others, _OFFER, self._root << _ROOT_AT | self.depth)
        answers = {x: y for x, y in self._heard.items() if x != self.parent and y[0] == self._root}
        if self._has_echoed or len(answers) < len(others):
            return {}
        self._has_echoed = True
        self.children = [port for port, (_, _, kind) in answers.items() if kind == _ECHO]
        deepest = max((answers[child][1] for child in self.children), default=self.depth)
        if self.parent is not None:
            return _to([self.parent], _ECHO, self._root << _ROOT_AT | deepest)
        self._start(round, height=max(1, deepest))  # Even a lone node's steps take a round.
        return _to(self.children, _START, self.height)

    def _join_smallest_root(self) -> None:
        offers = ((root, depth, port) for port, (root, depth, _) in self._heard.items())
        if (best := min(offers, default=None)) and best[0] < self._root:
            self._root, self.depth, self.parent = best[0], best[1] + 1, best[2]
            self._must_offer, self._has_echoed = True, False

    def _start(self, round: int, height: int) -> None:
        """`round` is the one in which this node passes the word on."""
        self.height, self.ends_at = height, round + height - self.depth


def pause_after(round: int, height: int) -> int:
    """Returns the rounds between two convergecasts. They grow rarer, so a long step has few."""
    return max(1, height // 2, round // 32)


class Silence:
    """One node's part in finding that a step has fallen silent, and in collecting its votes.

    Every so many rounds, a convergecast asks whether all nodes have been idle since round t. In a
    tree of height h, a node of depth d answers in round t + h - d, just after its children. It says
    *quiet* only if they all did, it has neither sent nor received since t, and it has nothing to
    send. Otherwise it says nothing, so these words never take the place of the step's own.

    If the root is quiet too, nobody can ever send again. It sends the *end* down with the OR of the
    votes, and all nodes begin their next step in round t + 2h.
    """

    def __init__(self, tree: SpanningTree, not_before: int) -> None:
        self._tree, self._idle_since = tree, not_before
        self._asked_about, self._lag = not_before, tree.height - tree.depth
        """The round t of the next convergecast that this node can answer, and how much later."""
        self._answers_for = self._answers = self._votes = 0
        """The round in which the children's latest answers are due, their number, and their OR."""
        self._must_tell = False
        self.ends_at: int | None = None
        self.outcome = Outcome(0, 0)

    def note_activity(self, round: int) -> None:
        self._idle_since = max(self._idle_since, round + 1)

    def due(self, round: int) -> int:
        """Returns the next round in which to call `send`, so long as the step is idle."""
        if self.ends_at is not None:
            return round if self._must_tell else self.ends_at
        while self._asked_about < max(self._idle_since, round - self._lag):
            self._asked_about += pause_after(self._asked_about, self._tree.height)
        return self._asked_about + self._lag

    def receive(self, round: int, word: Word) -> None:
        _, kind, votes = word
        if kind == _END:
            self._end(round + 1, votes)
            return
        if self._answers_for != round + 1:
            self._answers_for, self._answers, self._votes = round + 1, 0, 0
        self._answers += 1
        self._votes |= votes

    def send(self, round: int, vote: Callable[[], int]) -> ByPort:
        tree = self._tree
        if self.ends_at is None:
            if tree.children and (self._answers_for, self._answers) != (round, len(tree.children)):
                return {}
            if tree.parent is not None:
                return _to([tree.parent], _QUIET, self._votes | vote())
            self._end(round, self._votes | vote())
        self._must_tell = False
        return _to(tree.children, _END, self.outcome.votes)

    def _end(self, round: int, votes: int) -> None:
        """`round` is the one in which this node passes the word on."""
        self.ends_at, self._must_tell = round + self._lag, True
        self.outcome = Outcome(self.ends_at - 2 * self._tree.height, votes)


def _to(ports: Iterable[int], kind: int, value: int) -> ByPort:
    return {port: [(TREE, kind, value)] for port in ports}
