"""What `ssh.py` and the program that it starts on a machine say to each other.

Each message is a line. The program is first sent `versions()`, and then answers each of these:

1. An `Order`, with the address at which ssh arrived.
2. The landmarks of `addresses.py`, with its `sources` towards them.
3. A `Place`, with the address at which Dask then listens.

Blank lines in between renew its lease.
"""

import math
import os
from contextlib import suppress
from importlib.metadata import version
from typing import NamedTuple

from roundtable.cluster.ports import Ports
from roundtable.common.errors import InputError
from roundtable.messages.envelope import VERSION

ANSWER = b"roundtable-dask says "
"""This comes before each answer, and sets it apart from whatever a login script prints."""
_VARIABLE = "ROUNDTABLE_LEASE"
RENEWAL_SECONDS = 1.0

_USUAL_SECONDS, _LEAST_SECONDS = 30, 6


class Order(NamedTuple):
    """What to start."""

    name: str
    certificate: tuple[str, str]
    lease: float
    ports: Ports
    bytes_each: int
    """If not 0, it asks for a worker on each core, or as many as have room for this many bytes."""


class Place(NamedTuple):
    """Where to start it."""

    host: str
    scheduler: str | None
    """The scheduler's address, for a worker. None asks for the scheduler itself."""


def versions() -> str:
    """Returns what must be the same on all machines."""
    return f"Roundtable {version('roundtable')} (messages {VERSION}), Dask {version('distributed')}"


def lease_seconds() -> float:
    """Returns how long anything on another machine lives on without word from the supervisor.

    The supervisor gives up on a machine after half as long, so it never trusts one that has ended.
    """
    text = os.environ.get(_VARIABLE) or str(_USUAL_SECONDS)
    with suppress(ValueError):
        if _LEAST_SECONDS <= (seconds := float(text)) < math.inf:
            return seconds
    raise InputError(f"{_VARIABLE} must be a number of seconds from {_LEAST_SECONDS}, not {text!r}")
