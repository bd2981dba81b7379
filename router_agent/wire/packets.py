"""The packets that neighbours exchange: a 16-byte header, 16-byte words and a checksum."""

import struct
from collections.abc import Sequence
from itertools import starmap
from operator import itemgetter
from typing import TypeAlias
from zlib import crc32

from router_agent.protocol.spanning_tree import TREE
from router_agent.protocol.steps import Word

UDP_PORT = 18110
MININET_HTB = 0x5_0000
"""The handle of a Mininet `TCLink`'s htb qdisc. A packet with this priority skips its queues."""
CHECKSUM_BYTES = 4

_PREAMBLE = b"RT\x01"
_HEADER = struct.Struct("!3sBHHII")
_WORD = struct.Struct("!HHiQ")
_PLAIN_WORD = struct.Struct("!HH4xQ")
"""A word whose value fits in 64 bits, as nearly all do. These are packed with no Python loop."""
_OVERHEAD, _WORD_BYTES = _HEADER.size + CHECKSUM_BYTES, _WORD.size

_DEFAULT_PAYLOAD, _ETHERNET_UDP_PAYLOAD = 1200, 1472

DEFAULT_WORDS = (_DEFAULT_PAYLOAD - _OVERHEAD) // _WORD_BYTES
MAX_WORDS = (_ETHERNET_UDP_PAYLOAD - _OVERHEAD) // _WORD_BYTES
"""The most words that fit in one Ethernet frame."""

# The kinds of packet. For speed they are plain numbers, and a `Packet` is a plain tuple.
WORDS = 0
"""The sender's packet of a round, which may hold no words."""
REPEAT = 1
"""A round's words, sent again in answer to ASK."""
ASK = 2
"""A request to repeat a round's packet, which has not arrived."""
WAIT = 3
"""The answer to ASK from an agent that has not reached that round."""
MEND = 4
"""Words of a mend, or an acknowledgement of some. `session/stream.py` has the layout."""
POLL = 5
"""An acknowledgement in a mend that asks for one in return."""
ABORT = 6
"""The news that the sender takes no part in mending the labels of this epoch."""

TIMESTAMP = 1 << 31
"""This bit marks an ASK's round as a clock reading. WAIT echoes it, which times the link."""

Packet: TypeAlias = tuple[int, int, int, int, Sequence[Word]]
"""A packet's kind, sender, epoch, round and words."""


class Malformed(ValueError):
    """A received packet or frame must be dropped. The message names the counter that records it."""


def packet_bytes(words: int) -> int:
    return _OVERHEAD + _WORD_BYTES * words


def seal(body: bytes) -> bytes:
    """Append a checksum. A veth pair does not check UDP's, and gives raw Ethernet none."""
    return body + crc32(body).to_bytes(CHECKSUM_BYTES)


def unseal(data: bytes) -> bytes:
    """Checks and removes the checksum that `seal` appended."""
    body = data[:-CHECKSUM_BYTES]
    if crc32(body).to_bytes(CHECKSUM_BYTES) != data[-CHECKSUM_BYTES:]:
        raise Malformed("garbage")
    return body


def encode(packet: Packet, bound: int) -> bytes:
    """Encodes a packet. Raises ValueError if it has more than `bound` words."""
    kind, sender, epoch, round, words = packet
    if len(words) > bound:
        raise ValueError(f"{len(words)} words in a packet that may hold {bound}")
    try:
        body = b"".join(starmap(_PLAIN_WORD.pack, words))
    except struct.error:
        body = b"".join(
            _WORD.pack(v, detail, *divmod(value, 1 << 64)) for v, detail, value in words
        )
    return seal(_HEADER.pack(_PREAMBLE, kind, sender, len(words), epoch, round) + body)


def empty(sender: int, epoch: int, round: int) -> bytes:
    """Returns a round's packet with no words. This equals what `encode` gives, and is faster."""
    header = _HEADER.pack(_PREAMBLE, WORDS, sender, 0, epoch, round)
    return header + crc32(header).to_bytes(CHECKSUM_BYTES)


def decode(data: bytes, bound: int, n: int, has_tree: bool = False) -> Packet:
    """Decodes a packet of at most `bound` words about `n` nodes, or raises Malformed.

    With `has_tree`, it may have one word of the spanning tree's instead.
    """
    count, rest = divmod(len(data) - _OVERHEAD, _WORD_BYTES)
    if len(data) > _OVERHEAD + _WORD_BYTES * bound:
        raise Malformed("oversized")
    if count < 0 or rest:
        raise Malformed("garbage")
    body = unseal(data)
    preamble, kind, sender, stated, epoch, round = _HEADER.unpack_from(body)
    if preamble != _PREAMBLE or kind > ABORT or stated != count:
        raise Malformed("garbage")
    words = _decode_words(body[_HEADER.size :]) if count else []
    if words and max(map(itemgetter(0), words)) >= n:
        is_trees = has_tree and kind <= REPEAT and count == 1 and words[0][0] == TREE
        if not is_trees:
            raise Malformed("garbage")
    return kind, sender, epoch, round, words


def _decode_words(data: bytes) -> list[Word]:
    if not any(memoryview(data).cast("I")[1::4]):  # The high 32 bits of each value.
        return list(_PLAIN_WORD.iter_unpack(data))
    return [(v, detail, high << 64 | low) for v, detail, high, low in _WORD.iter_unpack(data)]
