"""What a program is made of."""

from collections.abc import Generator, Mapping, Sequence
from typing import NamedTuple, TypeAlias

Word: TypeAlias = tuple[int, int, int]
"""The unit that nodes send: a node id, a detail from 0 to 65,535 and a signed 96-bit value."""
ByPort: TypeAlias = Mapping[int, Sequence[Word]]
"""Words for single links, by port. They cross a one-way link in either direction."""


class ProtocolError(Exception):
    """An algorithm broke the rules of the model, or never got its labels right."""


class Outcome(NamedTuple):
    """What `yield step` returns. It is the same at every node."""

    rounds: int
    votes: int
    """The OR of every node's `vote()`."""


class Step:
    """A stretch of rounds in which every node follows one rule.

    It ends when no node has anything left to send. Rounds count from 0 in each step.
    """

    name = "step"
    phase: int | None = None
    limit: int | None = None
    """Nothing is sent from this round on."""
    fixed = False
    """Whether the step lasts `limit` rounds even when the network falls silent sooner."""

    def due(self) -> int | None:
        """Returns the round in which this node next sends, unless it hears more before then.

        0 means at once, and None that it has nothing to send.
        """
        return None

    def send(self, round: int, room: int) -> Sequence[Word] | ByPort:
        """Returns at most `room` words for all neighbours, or for each port. Called when due."""
        return ()

    def receive(self, round: int, port: int, words: Sequence[Word]) -> None:
        """Takes in the words that the neighbour on `port` sent in this round."""

    def vote(self) -> int:
        """Returns up to 24 flag bits. Those of all nodes are ORed when the step ends."""
        return 0

    def lasting(self, rounds: int | None) -> "Step":
        """Fixes the step's length in advance, as the CONGEST model requires, and returns it.

        With None, the step still ends when the network falls silent.
        """
        if rounds is not None:
            self.limit, self.fixed = rounds, True
        return self


class Vote(Step):
    """A step that sends nothing, and only has the flags of all nodes ORed."""

    name = "vote"

    def __init__(self, flags: int) -> None:
        self._flags = flags

    def vote(self) -> int:
        return self._flags


Program: TypeAlias = Generator[Step, Outcome, None]
