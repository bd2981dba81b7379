"""The frames that an agent and the controller exchange, directly over Ethernet.

The controller sends only `Tick` and `Fetch`. Neither has room for a distance, a route or a fact of
the topology. Every frame may be lost or repeated: the controller asks until it has its answer.
"""

import struct
from typing import NamedTuple, TypeAlias

from router_agent.wire.packets import CHECKSUM_BYTES, Malformed, seal, unseal

ETHERTYPE = 0x88B5
"""The IEEE has set this type aside for local experiments."""

CHUNK_BYTES = 1400
CHUNKS_PER_FETCH = 16
NOBODY = 0xFFFF
"""An id that no agent has. It stands for the controller as a sender, and for no neighbour."""
AFRESH = 1
"""Tells the agents to run the whole algorithm in this epoch, and to repair nothing."""

# The forms of a snapshot that the controller can ask for.
SUMMARY = 0
"""A fingerprint stands for the computed routes."""
WHOLE = 1
"""Every route is listed."""


class Tick(NamedTuple):
    """The controller's order to begin an epoch (serial 0) or to play a grant (any later serial).

    The last three fields are those of `protocol.barrier.Grant`. At serial 0, `votes` may be AFRESH.
    """

    epoch: int
    serial: int
    start: int = 0
    rounds: int = 0
    votes: int = 0


class Fetch(NamedTuple):
    """The controller's request for an agent's snapshot, from chunk `first` on.

    The agent takes a new snapshot whenever `request` differs from the last one. It then also reads
    its kernel's routes back, for the machine to audit. All agents are asked for chunk 0 at once, so
    that chunk comes alone. Any other request draws up to CHUNKS_PER_FETCH.
    """

    epoch: int
    request: int
    first: int
    form: int = SUMMARY


class Ready(NamedTuple):
    """An agent's report that it has played a tick. It carries a `protocol.barrier.Report`."""

    epoch: int
    serial: int
    flags: int
    wake: int


class Working(NamedTuple):
    """An agent's answer to a repeated tick, while it is still waiting for a neighbour's packet."""

    epoch: int
    mute_neighbour: int = NOBODY
    """The id of a neighbour that has left the agent's requests unanswered for too long."""


class Changed(NamedTuple):
    """An agent's request for a new epoch: its links have changed, or it has lost its place."""

    epoch: int


class Chunk(NamedTuple):
    """One of the `total` parts of an agent's snapshot, sent in answer to a `Fetch`."""

    epoch: int
    request: int
    number: int
    total: int
    data: bytes


class Busy(NamedTuple):
    """An agent's sign of life while it is computing and cannot answer anyone."""

    epoch: int


Frame: TypeAlias = Tick | Fetch | Ready | Working | Changed | Chunk | Busy

_KINDS: list[type[Frame]] = [Tick, Fetch, Ready, Working, Changed, Chunk, Busy]
_NUMBERS = [len(kind._fields) - 1 if kind is Chunk else len(kind._fields) for kind in _KINDS]
"""For each kind of frame, how many of its fields are 32-bit numbers."""
_ETHERNET = b"\xff" * 6 + b"\x02\x00\x00\x00\x00\x00" + ETHERTYPE.to_bytes(2)
_HEADER = struct.Struct("!3sBHH")
_PREAMBLE = b"RC\x01"


def encode(sender: int, frame: Frame) -> bytes:
    """Returns the whole Ethernet frame. `sender` is an agent's id, or NOBODY for the controller."""
    kind = _KINDS.index(type(frame))
    body = struct.pack(f"!{_NUMBERS[kind]}I", *frame[: _NUMBERS[kind]])
    if isinstance(frame, Chunk):
        body += frame.data
    return _ETHERNET + seal(_HEADER.pack(_PREAMBLE, kind, sender, len(body)) + body)


def decode(data: bytes) -> tuple[int, Frame]:
    """Returns the sender and the frame. Raises Malformed if `data` is not a valid frame."""
    data = data[len(_ETHERNET) :]
    try:
        preamble, kind, sender, length = _HEADER.unpack_from(data)
        # Ethernet pads short frames, so the stated length decides where ours ends.
        body = unseal(data[: _HEADER.size + length + CHECKSUM_BYTES])[_HEADER.size :]
        fields = struct.unpack_from(f"!{_NUMBERS[kind]}I", body)
    except (struct.error, IndexError):
        raise Malformed("garbage") from None
    rest = body[4 * _NUMBERS[kind] :]
    if _KINDS[kind] is Chunk:
        fields += (rest,)
    elif rest:
        raise Malformed("garbage")
    if preamble != _PREAMBLE:
        raise Malformed("garbage")
    return sender, _KINDS[kind](*fields)
