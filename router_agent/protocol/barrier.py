"""The round barrier. It sees an OR and a minimum of what nodes report, and nothing else."""

import math
from typing import NamedTuple

NEVER = 0xFFFF_FFFF

VOTES = (1 << 24) - 1
RUNNING = 1 << 24
FAULTY = 1 << 25


class Report(NamedTuple):
    flags: int
    wake: int
    """The step's next round in which the node has something to send, or NEVER."""


class Grant(NamedTuple):
    """Play `rounds` rounds of the step from `start`. With none, the step ends at `start`."""

    start: int
    rounds: int
    votes: int = 0


def stride(n: int, words: int) -> int:
    """Rounds to a grant.

    A grant costs a few rounds of work and the last one of a step is half wasted, so the best
    stride grows with the root of a step's length. Strict CONGEST counts every round exactly.
    """
    return 1 if words == 1 else max(4, math.isqrt(n) // 2)


class Barrier:
    def __init__(self, stride: int) -> None:
        self._stride = stride
        self._granted = 0

    def decide(self, flags: int, wake: int) -> Grant | None:
        """The next grant, from the OR of all flags and the earliest wake. None when all is over."""
        if flags & FAULTY or not flags & RUNNING:
            return None
        if wake == NEVER:
            rounds, self._granted = self._granted, 0
            return Grant(rounds, 0, flags & VOTES)
        self._granted = wake + self._stride  # Silent rounds are skipped, but they count.
        return Grant(wake, self._stride)
