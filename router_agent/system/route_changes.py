"""Works out the netlink requests that give a kernel the wanted routes and neighbours."""

import struct
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from itertools import starmap

from router_agent.system.netlink import APPEND, CREATE, EXCLUSIVE, REPLACE, attribute, request
from router_agent.system.route_messages import DELROUTE, NEWROUTE, encode_route, family_of
from router_agent.wire.routes import (
    OVERRIDE,
    ROUTE_PROTOCOL,
    SELECTIVE,
    KernelTable,
    NextHops,
    RouteKey,
    WantedRoute,
)

_ADD = CREATE | EXCLUSIVE
_NEWNEIGH, _DELNEIGH, _PERMANENT = 28, 29, 0x80
_NEIGHBOUR = struct.Struct("=BxxxiHBB")
_NEIGHBOUR_ADDRESS, _NEIGHBOUR_MAC = 1, 2


class MainTable:
    """The kernel's main routing table, and the requests that change our routes in it.

    It assumes that each request succeeds. `sources` maps the size of an address, 4 or 16, to the
    routes' preferred source address.
    """

    def __init__(self, table: KernelTable) -> None:
        """It takes `table` over, and changes it."""
        self._ours = table.ours
        self._theirs: dict[RouteKey, NextHops] = {}
        self._clean_up: list[bytes] = []
        """Deletes all but the last of our routes that share a destination and a metric."""
        for destination, metric, protocol, next_hops in table.others:
            key = *destination, metric
            if metric == OVERRIDE or protocol == SELECTIVE:
                continue
            if protocol != ROUTE_PROTOCOL:
                self._theirs[key] = next_hops
                continue
            if key in self._ours:
                self._clean_up.append(_deletion(key, self._ours[key]))
            self._ours[key] = next_hops
        self._keys: dict[tuple[bytes, int], RouteKey] | None = None
        """Our route of the lowest metric to each destination, once `reroute` has needed it."""

    def replace(
        self, wanted: Iterable[WantedRoute], sources: Mapping[int, bytes]
    ) -> Iterator[bytes]:
        """Yields the requests that leave exactly `wanted` as our routes. This uses the table up.

        The metric is part of a route's identity, so a new metric makes a second route. The old
        routes are deleted last, so that no destination is ever without one.
        """
        yield from self._clean_up
        unwanted, theirs = self._ours, self._theirs
        for key, next_hops in wanted:
            if next_hops:
                if key in theirs:
                    key = self._free(key)
                if (present := unwanted.pop(key, None)) is None:  # This is `_change`, made quick.
                    yield encode_route(NEWROUTE, _ADD, key, next_hops, sources.get(len(key[0])))
                elif present != next_hops:
                    yield from _change(key, present, next_hops, sources)
        yield from starmap(_deletion, unwanted.items())
        # An old next hop of ours may have been merged into a route that is listed as the user's.
        for key, present in theirs.items():
            if len(present) > 1 and _may_be_shared(present):
                yield _deletion(key, present)

    def reroute(
        self, wanted: Iterable[WantedRoute], sources: Mapping[int, bytes]
    ) -> Iterator[bytes]:
        """Yields the requests that change these routes in place, and leave all others alone."""
        if self._keys is None:
            yield from self._clean_up
            self._clean_up = []
            # Linux lists the lowest metric first.
            self._keys = {key[:2]: key for key in reversed(self._ours)}
        for new_key, next_hops in wanted:
            key = self._keys.pop(new_key[:2], new_key)
            present = self._ours.pop(key, None)
            if present is not None and (not next_hops or key in self._theirs):
                yield _deletion(key, present)
                present = None
            if next_hops:
                key = self._keys[key[:2]] = self._free(key)
                self._ours[key] = next_hops
                if present != next_hops:
                    yield from _change(key, present, next_hops, sources)

    def _free(self, key: RouteKey) -> RouteKey:
        """Raises the metric until no route of anyone else's has the key."""
        while key in self._theirs:
            key = key[0], key[1], key[2] + 1
        return key


def _change(
    key: RouteKey, present: NextHops | None, next_hops: NextHops, sources: Mapping[int, bytes]
) -> list[bytes]:
    """Returns the requests that give a route of ours these next hops. It may not exist yet."""
    source = sources.get(len(key[0]))
    if present is None:
        return [encode_route(NEWROUTE, _ADD, key, next_hops, source)]
    if not _may_be_shared(present):
        return [encode_route(NEWROUTE, CREATE | REPLACE, key, next_hops, source)]
    requests = []
    if new := tuple(hop for hop in next_hops if hop not in present):
        requests.append(encode_route(NEWROUTE, CREATE | APPEND, key, new, source))
    if old := tuple(hop for hop in present if hop not in next_hops):
        requests.append(_deletion(key, old))
    return requests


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
