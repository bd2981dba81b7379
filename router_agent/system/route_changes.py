"""Works out the netlink requests that give a kernel the wanted routes and neighbours."""

import struct
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from itertools import chain, starmap

from router_agent.system.netlink import APPEND, CREATE, EXCLUSIVE, REPLACE, attribute, request
from router_agent.system.route_messages import DELROUTE, NEWROUTE, encode_route, family_of
from router_agent.wire.routes import (
    OVERRIDE,
    ROUTE_PROTOCOL,
    SELECTIVE,
    KernelRoute,
    NextHops,
    RouteKey,
    WantedRoute,
)

_ADD = CREATE | EXCLUSIVE
_NEWNEIGH, _DELNEIGH, _PERMANENT = 28, 29, 0x80
_NEIGHBOUR = struct.Struct("=BxxxiHBB")
_NEIGHBOUR_ADDRESS, _NEIGHBOUR_MAC = 1, 2


def route_changes(
    present: Iterable[WantedRoute],
    wanted: Iterable[WantedRoute],
    others: Iterable[KernelRoute],
    sources: Mapping[int, bytes],
) -> Iterator[bytes]:
    """Yields the requests that put `wanted` in place of `present`, which are routes of ours.

    `others` are the kernel's other routes. Any of ours among them count as present too. `sources`
    maps the size of an address, 4 or 16, to the routes' preferred source address.

    The metric is part of a route's identity, so a new metric makes a second route. The old routes
    are deleted last, so that no destination is ever without one.
    """
    listed = [
        ((*to, m), hops, by) for to, m, by, hops in others if m != OVERRIDE and by != SELECTIVE
    ]
    theirs = {key: hops for key, hops, protocol in listed if protocol != ROUTE_PROTOCOL}
    stray = [(key, hops) for key, hops, protocol in listed if protocol == ROUTE_PROTOCOL]
    unwanted: dict[RouteKey, NextHops] = {}
    for key, next_hops in chain(present, stray):
        if key in unwanted:  # Of several routes with one key, Linux deletes the first.
            yield _deletion(key, unwanted[key])
        unwanted[key] = next_hops
    for key, next_hops in wanted:
        while key in theirs:
            key = key[0], key[1], key[2] + 1
        source = sources.get(len(key[0]))
        if (old := unwanted.pop(key, None)) is None:
            yield encode_route(NEWROUTE, _ADD, key, next_hops, source)
        elif old != next_hops:
            yield from _change(key, old, next_hops, source)
    yield from starmap(_deletion, unwanted.items())
    # An old next hop of ours may have been merged into a route that is listed as the user's.
    for key, merged in theirs.items():
        if len(merged) > 1 and _may_be_shared(merged):
            yield _deletion(key, merged)


def _change(key: RouteKey, old: NextHops, new: NextHops, source: bytes | None) -> Iterator[bytes]:
    """Yields the requests that give a route of ours other next hops."""
    if not _may_be_shared(old):
        yield encode_route(NEWROUTE, CREATE | REPLACE, key, new, source)
        return
    if gained := tuple(hop for hop in new if hop not in old):
        yield encode_route(NEWROUTE, CREATE | APPEND, key, gained, source)
    if lost := tuple(hop for hop in old if hop not in new):
        yield _deletion(key, lost)


def _deletion(key: RouteKey, present: NextHops) -> bytes:
    return encode_route(DELROUTE, 0, key, present if _may_be_shared(present) else ())


def pin_neighbour(ifindex: int, address: bytes, mac: bytes) -> bytes:
    """Returns the request that makes a neighbour's MAC address permanent while the link is up."""
    body = _NEIGHBOUR.pack(family_of(address), ifindex, _PERMANENT, 0, 0)
    body += attribute(_NEIGHBOUR_ADDRESS, address) + attribute(_NEIGHBOUR_MAC, mac)
    return request(_NEWNEIGH, CREATE | REPLACE, body)


def forget_neighbour(ifindex: int, address: bytes) -> bytes:
    body = _NEIGHBOUR.pack(family_of(address), ifindex, 0, 0, 0)
    return request(_DELNEIGH, 0, body + attribute(_NEIGHBOUR_ADDRESS, address))


@lru_cache(maxsize=256)  # A router's many routes have few sets of next hops among them.
def _may_be_shared(next_hops: NextHops) -> bool:
    """Whether some of a route's next hops may be ours and others the user's.

    Linux merges IPv6 routes of one destination and metric that have gateways, and reports them all
    under the protocol of the first. Replacing or deleting such a route as a whole would take the
    user's hops with it. A request that names hops deletes only those that have our protocol.
    """
    return bool(next_hops) and all(len(gateway) == 16 for _, gateway in next_hops)
