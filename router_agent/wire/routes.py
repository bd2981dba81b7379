"""Kernel routes, as an agent installs them and as it reports them for a verdict."""

import marshal
import struct
from collections.abc import Iterable, Iterator
from hashlib import sha256
from typing import Any, NamedTuple, TypeAlias

ROUTE_PROTOCOL = 181
"""The protocol number of the agent's routes (`ip route show proto 181`). It changes no others."""

KERNEL_PROTOCOL = 2
"""Marks the routes that Linux makes for an interface's own addresses."""

SELECTIVE = -1
"""The protocol that marks a route as serving only packets of some TOS or source. None is ours."""

DORMANT = -2
"""The protocol that marks someone else's route as one that Linux skips, for want of carrier."""

OVERRIDE = -1
"""The metric that marks a route as coming before all those of the main table."""

_BY_VALUE = 2
"""The version of marshal's format that does not depend on which objects are shared."""

Destination: TypeAlias = tuple[bytes, int]
"""A packed address and a prefix length."""
NextHops: TypeAlias = tuple[tuple[int, bytes], ...]
"""A route's next hops, as sorted pairs of an interface index and a packed gateway address."""
RouteKey: TypeAlias = tuple[bytes, int, int]
"""What Linux knows a route by: its destination's address and prefix length, and its metric."""
WantedRoute: TypeAlias = tuple[RouteKey, NextHops]
"""A route as an agent asks for it."""


class KernelRoute(NamedTuple):
    """A route as the kernel reports it."""

    destination: Destination
    metric: int
    protocol: int
    next_hops: NextHops
    """This is empty for a route that forwards nothing, such as a blackhole."""


class KernelTable(NamedTuple):
    """All routes that a kernel forwards by, in a form that is quick to read and to compare."""

    ours: list[bytes]
    """The agent's routes, each packed as `pack` does it."""
    others: list[KernelRoute]
    """If ours cannot be judged apart from the rest, they are here too, and `ours` is empty."""


METRIC = struct.Struct("=I")


def pack(route: WantedRoute) -> bytes:
    """Returns a route as its address, its metric and its `ending`.

    A verdict handles every route of a lab three times. In this form that takes one object for each
    route, and routes can be packed by column, since a router's routes have few endings among them.
    """
    (address, length, metric), next_hops = route
    return address + METRIC.pack(metric) + ending(len(address), length, next_hops)


def pack_columns(
    addresses: Iterable[bytes], metrics: Iterable[int], endings: Iterable[bytes]
) -> Iterator[bytes]:
    return map(b"".join, zip(addresses, map(METRIC.pack, metrics), endings, strict=True))


def ending(size: int, length: int, next_hops: NextHops) -> bytes:
    """Packs the rest of a route to a prefix of this length, whose address has `size` bytes."""
    return marshal.dumps(next_hops, _BY_VALUE) + bytes([length, size])


def unpack(packed: bytes) -> WantedRoute:
    length, size = packed[-2:]
    (metric,) = METRIC.unpack_from(packed, size)
    return (packed[:size], length, metric), marshal.loads(packed[size + METRIC.size : -2])


def digest(packed: Iterable[bytes]) -> str:
    """Returns a short text that is the same only for the same routes, in whatever order."""
    return short_hash(sorted(packed))


def short_hash(value: Any) -> str:
    return sha256(marshal.dumps(value, _BY_VALUE)).hexdigest()[:32]
