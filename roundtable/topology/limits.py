"""Limits on a topology's size, far above real use, that keep a bad file from filling memory."""

from roundtable.common.errors import InputError

FILE_BYTES = 64 * 2**20
NODES = 200_000
LINKS = 500_000
MEMBERS = 1000
NAME_LENGTH = 255
NESTING = 64
LINE_LENGTH = 100_000
VALUES = 6_000_000
ALIASED_VALUES = 2_000_000
MISTAKES = 100
MIN_MTU = 1280
MAX_MTU = 9216


def check_size(nodes: int = 0, links: int = 0) -> None:
    if nodes > NODES:
        raise InputError(f"more than {NODES:,} nodes, which is the limit")
    if links > LINKS:
        raise InputError(f"more than {LINKS:,} links, which is the limit")


TOO_MANY_VALUES = f"more than {VALUES:,} values, which is the limit"
TOO_DEEP = f"nested more than {NESTING} levels deep, which is the limit"
