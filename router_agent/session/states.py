"""The states of an agent in its dealings with the controller, and which may follow which.

In an ordinary epoch an agent goes from BEGINNING to READY, and stays there while it plays tick
after tick. A tick that begins a later epoch is obeyed in any state.
"""

from enum import IntEnum, auto


class State(IntEnum):
    """What an agent is waiting for. Its routes are kept up to date in every state."""

    NEW = auto()
    """It has begun no epoch since it started, and keeps asking for one."""
    BEGINNING = auto()
    """It is looking at its host for a new epoch. It leaves this state before it next sleeps."""
    CONVERGING = auto()
    """It holds back its first report, and so the epoch, until the mend that it began has ended."""
    READY = auto()
    """It has reported on the last tick, and waits for the next. After an epoch it rests here."""
    HELD_UP = auto()
    """It is in the middle of a grant, and keeps asking a neighbour for a round's packet."""
    OUTDATED = auto()
    """Its links have changed, or it has lost its place. It keeps asking for a new epoch."""


# Python 3.11 is slow to find a member through its class, and an agent looks at every wake.
NEW, BEGINNING, CONVERGING, READY, HELD_UP, OUTDATED = State

TRANSITIONS = {
    NEW: (BEGINNING,),
    BEGINNING: (CONVERGING, READY),
    CONVERGING: (READY, OUTDATED, BEGINNING),
    READY: (HELD_UP, OUTDATED, BEGINNING),
    HELD_UP: (READY, OUTDATED, BEGINNING),
    OUTDATED: (BEGINNING,),
}
"""The other states that may follow each state."""
