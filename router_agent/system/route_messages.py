"""The layout of a route in an rtnetlink message. The names are those of <linux/rtnetlink.h>."""

import socket
import struct
from functools import cache, lru_cache

from router_agent.system.netlink import attribute, attributes
from router_agent.wire.routes import ROUTE_PROTOCOL, Destination, NextHops

NEWROUTE, DELROUTE, GETROUTE = 24, 25, 26
DST, OIF, GATEWAY, PRIORITY, PREFSRC, MULTIPATH, TABLE = 1, 4, 5, 6, 7, 9, 15
MAIN_TABLE, LOCAL_TABLE = 254, 255
UNICAST, LOCAL, THROW = 1, 2, 9
DEAD, CLONED = 0x1, 0x200

ROUTE = struct.Struct("=BBBBBBBBI")
"""Family, destination length, source length, TOS, table, protocol, scope, type and flags."""
U32 = struct.Struct("=I")
_NEXT_HOP = struct.Struct("=HBBi")
_METRIC = struct.Struct("=HHI")


def family_of(address: bytes) -> int:
    return socket.AF_INET if len(address) == 4 else socket.AF_INET6


def describe(body: bytes) -> str:
    """Returns the destination of a route request as text, such as `10.0.0.1/32`."""
    address, length = attributes(body, ROUTE.size)[DST], ROUTE.unpack_from(body)[1]
    return f"{socket.inet_ntop(family_of(address), address)}/{length}"


def encode_key(destination: Destination, metric: int) -> bytes:
    """Returns the start of a request, which identifies one of our routes. Next hops may follow."""
    address, length = destination
    return (
        _before_address(len(address), length)
        + address
        + _METRIC.pack(_METRIC.size, PRIORITY, metric)
    )


@cache
def _before_address(size: int, length: int) -> bytes:
    route = ROUTE.pack(
        family_of(bytes(size)), length, 0, 0, MAIN_TABLE, ROUTE_PROTOCOL, 0, UNICAST, 0
    )
    return route + attribute(DST, bytes(size))[:-size]


@lru_cache(maxsize=256)  # A router's many routes have few sets of next hops among them.
def encode_hops(next_hops: NextHops, source: bytes | None = None) -> bytes:
    """Returns the attributes for a route's next hops, and for any preferred source."""
    preferred = attribute(PREFSRC, source) if source else b""
    if len(next_hops) == 1:
        ifindex, gateway = next_hops[0]
        return attribute(OIF, U32.pack(ifindex)) + attribute(GATEWAY, gateway) + preferred
    hops = b""
    for ifindex, gateway in next_hops:
        via = attribute(GATEWAY, gateway)
        hops += _NEXT_HOP.pack(_NEXT_HOP.size + len(via), 0, 0, ifindex) + via
    return attribute(MULTIPATH, hops) + preferred


def is_dead(flags: int, multipath: bytes | None) -> bool:
    """Returns whether Linux skips a route. One with several next hops has flags for each."""
    while multipath:
        length, flags, _, _ = _NEXT_HOP.unpack_from(multipath)
        multipath = multipath[length:] if flags & DEAD else None
    return bool(flags & DEAD)


def decode_hops(
    kind: int, multipath: bytes | None, interface: bytes | None, gateway: bytes | None
) -> NextHops:
    """Returns a route's next hops, given its type and its MULTIPATH, OIF and GATEWAY attributes."""
    if kind != UNICAST:
        return ()
    if multipath is None:
        return ((U32.unpack(interface)[0], gateway or b""),) if interface else ()
    hops = []
    while multipath:
        length, _, _, ifindex = _NEXT_HOP.unpack_from(multipath)
        hops.append((ifindex, attributes(multipath[:length], _NEXT_HOP.size).get(GATEWAY, b"")))
        multipath = multipath[length:]
    return tuple(sorted(hops))
