"""Kernel routes, as an agent installs them and as it reports them for a verdict."""

import marshal
from collections.abc import Iterable
from hashlib import blake2b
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

Destination: TypeAlias = tuple[bytes, int]
"""A packed address and a prefix length."""
NextHops: TypeAlias = tuple[tuple[int, bytes], ...]
"""A route's next hops, as sorted pairs of an interface index and a packed gateway address."""
RouteKey: TypeAlias = tuple[bytes, int, int]
"""What Linux knows a route by: its destination's address and prefix length, and its metric."""
WantedRoute: TypeAlias = tuple[RouteKey, NextHops]
"""A route to install. If it has no next hops, there is to be no route."""


class KernelRoute(NamedTuple):
    """A route as the kernel reports it."""

    destination: Destination
    metric: int
    protocol: int
    next_hops: NextHops
    """This is empty for a route that forwards nothing, such as a blackhole."""


class KernelTable(NamedTuple):
    """All routes that a kernel forwards by, in a form that is quick to read and to compare."""

    ours: dict[RouteKey, NextHops]
    others: list[KernelRoute]
    """If two routes of ours have the same key, this has all of ours too, and `ours` is empty."""


def digest(routes: Iterable[WantedRoute]) -> str:
    """Returns a short text that is the same only for the same routes, in whatever order."""
    return short_hash(sorted(routes))


def short_hash(value: Any) -> str:
    # Version 2 of this format depends on the values alone, and not on which objects are shared.
    return blake2b(marshal.dumps(value, 2), digest_size=16).hexdigest()
