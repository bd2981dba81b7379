"""Sets of destinations as bit masks, and those masks as words."""

from collections.abc import Iterable
from itertools import compress, count

from router_agent.protocol.steps import Word

_MASK_BITS = 64
_DIGITS_TO_BITS = bytes.maketrans(b"01", b"\0\1")


def mask_of(targets: Iterable[int]) -> int:
    return sum(1 << target for target in targets)


def members(mask: int) -> set[int]:
    """Undoes `mask_of`. For hundreds of bits, this is far quicker than taking them one by one."""
    lowest_first = f"{mask:b}"[::-1].encode().translate(_DIGITS_TO_BITS)
    return set(compress(count(), lowest_first))


def to_words(detail: int, mask: int) -> list[Word]:
    """Each word is (a first destination, `detail`, a bit for it and for each of the next 63)."""
    firsts = range(0, mask.bit_length(), _MASK_BITS)
    return [(at, detail, part) for at in firsts if (part := (mask >> at) % (1 << _MASK_BITS))]


def from_word(first: int, value: int, n: int) -> int:
    return (value % (1 << _MASK_BITS) << first) % (1 << n)
