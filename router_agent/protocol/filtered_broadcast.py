"""Random filtered broadcast (Algorithm 2), one instance for each source, all at once.

Each between-node b holds an estimate for a source s, and every node v knows dist(b, v). At the
end v knows the least estimate(s, b) + dist(b, v). A word is the paper's M(s, b):
(s, b, estimate). A node passes on only what improves its output, and because between-nodes start
in a random order, that happens O(log² n) times for each source.
"""

from collections.abc import Iterable, Mapping, Sequence
from heapq import heappop, heappush
from random import Random

from router_agent.protocol.hierarchy import draw_level
from router_agent.protocol.labels import INFINITY
from router_agent.protocol.node import Node
from router_agent.protocol.steps import Step, Word


class FilteredBroadcast(Step):
    """The step that runs Algorithm 2 at one node. It leaves a label for each source in `output`."""

    name = "filtered-broadcast"

    def __init__(
        self,
        node: Node,
        estimates: Mapping[int, int],
        starts: Iterable[tuple[int, int]],
        slot: int = 1,
    ) -> None:
        """`estimates` maps a source to this node's estimate. Only a between-node has any.

        `starts` gives each (round, source) at which the node offers an estimate. One round of
        Algorithm 2 takes `slot` real rounds, which the instances share.
        """
        self._id = node.id
        self._distances = node.labels
        self._estimates = estimates
        self._starts = sorted(starts, reverse=True)
        self._slot = slot
        self._queue: list[tuple[int, int, Word]] = []
        self.output = [INFINITY] * node.n

    def due(self) -> int | None:
        queue, starts = self._queue, self._starts
        while queue and queue[0][1] > self.output[queue[0][2][0]]:
            heappop(queue)  # A better message has taken its place.
        if queue and starts:
            return min(queue[0][0], starts[-1][0])
        return queue[0][0] if queue else starts[-1][0] if starts else None

    def send(self, round: int, room: int) -> Sequence[Word]:
        while self._starts and self._starts[-1][0] <= round:
            source = self._starts.pop()[1]
            self._start(round, (source, self._id, self._estimates[source]))
        queue = self._queue
        words: list[Word] = []
        while queue and queue[0][0] <= round and len(words) < room:
            _, value, word = heappop(queue)
            if value <= self.output[word[0]]:
                words.append(word)
        return words

    def _start(self, round: int, word: Word) -> None:
        """Offers this node's own estimate, which is step (i) of Algorithm 2.

        The paper sets the output outright, but the smaller value has to be kept.
        """
        source, _, estimate = word
        self.output[source] = min(self.output[source], estimate)
        heappush(self._queue, (round, self.output[source], word))

    def receive(self, round: int, port: int, words: Sequence[Word]) -> None:
        """Queues each word that improves the output, which is step (ii) of Algorithm 2."""
        output, distances = self.output, self._distances
        for word in words:
            source, between, estimate = word
            value = estimate + distances[between]
            if value < output[source]:
                output[source] = value
                heappush(self._queue, (round - round % self._slot + self._slot, value, word))


class OverlappedBroadcast(FilteredBroadcast):
    """Filtered broadcast for the adaptive schedule.

    Its iterations start one round apart, and it drops any word that is worse than the node's label.
    """

    def __init__(self, node: Node, estimates: Mapping[int, int]) -> None:
        first_round = node.log_n - draw_level(node)
        super().__init__(node, estimates, [(first_round, source) for source in estimates])
        # A message as good as the node's label must pass, for the nodes beyond the hop limit.
        self.output = [min(label + 1, INFINITY) for label in node.labels]

    def _start(self, round: int, word: Word) -> None:
        if word[2] < self.output[word[0]]:
            super()._start(round, word)


def scheduled_rounds(node: Node, instances: int, depth: int) -> int:
    """Returns the length of `as_written`: O(dilation + congestion log n), by Ghaffari's theorem."""
    dilation = (node.log_n + 1) * depth
    return (instances * node.log_n + dilation) * node.rounds_for(node.log_n)


def as_written(
    node: Node, estimates: Mapping[int, int], instances: int, depth: int, phase: int = 0
) -> FilteredBroadcast:
    """Returns the filtered broadcast exactly as the paper schedules it.

    Iterations log n down to 0 take `depth` rounds each, and every instance starts after a random
    delay. The delays spread a congestion of `instances` log² n over slots of log n words.
    """
    slot = node.rounds_for(node.log_n)
    starts = []
    if estimates:
        # All nodes must agree on an instance's delay, so it comes from the shared seed.
        shared = Random(f"{node.seed}/delays {phase}")
        delays = shared.choices(range(instances * node.log_n), k=node.n)
        for source in estimates:
            for iteration in range(draw_level(node) + 1):  # The nested B_j that hold this node.
                start = delays[source] + (node.log_n - iteration) * depth
                starts.append((start * slot, source))
    step = FilteredBroadcast(node, estimates, starts, slot)
    step.lasting(scheduled_rounds(node, instances, depth))
    return step


def adopt(node: Node, output: Sequence[int]) -> None:
    """Replaces each label that the broadcast's `output` improves on (Algorithm 1, line 3)."""
    labels = node.labels
    for source, label in enumerate(output):
        if label < labels[source]:
            labels[source] = label
            node.decided_by_broadcast += 1
