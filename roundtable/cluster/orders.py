"""What `over_ssh.py` and the program that it starts on a machine say to each other.

Each message is a line. The program is first sent `versions()`, and then answers each of these:

1. An `Order`, with the address at which ssh arrived.
2. The landmarks of `addresses.py`, with its `sources` towards them.
3. A `Place`, with the address at which Dask then listens.
"""

from importlib.metadata import version
from typing import NamedTuple

from roundtable.cluster.ports import Ports
from roundtable.messages.envelope import VERSION

ANSWER = b"roundtable-dask says "
"""This comes before each answer, and sets it apart from whatever a login script prints."""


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
