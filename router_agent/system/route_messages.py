"""Encodes and decodes routes in rtnetlink messages. The names are those of <linux/rtnetlink.h>."""

import socket
import struct
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping
from functools import lru_cache

from router_agent.system.netlink import DUMP_INTERRUPTED, HEADER, attribute, attributes, request
from router_agent.wire.routes import (
    DORMANT,
    KERNEL_PROTOCOL,
    ROUTE_PROTOCOL,
    SELECTIVE,
    KernelRoute,
    NextHops,
    RouteKey,
    WantedRoute,
    pack,
)

NEWROUTE, DELROUTE, GETROUTE = 24, 25, 26
DST, OIF, GATEWAY, PRIORITY, PREFSRC, MULTIPATH, TABLE, VIA = 1, 4, 5, 6, 7, 9, 15, 18
MAIN_TABLE, LOCAL_TABLE = 254, 255
UNICAST, LOCAL, THROW = 1, 2, 9
DEAD, CLONED = 0x1, 0x200

ROUTE = struct.Struct("=BBBBBBBBI")
"""Family, destination length, source length, TOS, table, protocol, scope, type and flags."""
U32 = struct.Struct("=I")
_NEXT_HOP = struct.Struct("=HBBi")
_METRIC = struct.Struct("=HHI")
_PROTOCOL_AT, _ANY_SCOPE, _ANY_TYPE = 5, 255, 0
_LOOPBACK_NETWORK = 127
_ATTRIBUTE_HEADER = 4


def family_of(address: bytes) -> int:
    return socket.AF_INET if len(address) == 4 else socket.AF_INET6


def describe(body: bytes) -> str:
    """Returns the destination of a route request as text, such as `10.0.0.1/32`."""
    address, length = attributes(body, ROUTE.size)[DST], ROUTE.unpack_from(body)[1]
    return f"{socket.inet_ntop(family_of(address), address)}/{length}"


def encode_route(
    kind: int, flags: int, key: RouteKey, next_hops: NextHops, source: bytes | None = None
) -> bytes:
    """Returns a request about one of our routes, with any next hops and preferred source."""
    address, length, metric = key
    start = _up_to_address(kind, flags, len(address), length, next_hops, source)
    return start + address + _METRIC.pack(8, PRIORITY, metric)


@lru_cache(maxsize=256)  # A router's many routes have few sets of next hops among them.
def _up_to_address(
    kind: int, flags: int, size: int, length: int, next_hops: NextHops, source: bytes | None
) -> bytes:
    family = family_of(bytes(size))
    # Someone may have added a route of another scope or type under our protocol.
    scope, type = (_ANY_SCOPE, _ANY_TYPE) if kind == DELROUTE else (0, UNICAST)
    body = ROUTE.pack(family, length, 0, 0, MAIN_TABLE, ROUTE_PROTOCOL, scope, type, 0)
    body += encode_hops(next_hops, source) + attribute(DST, bytes(size))[:-size]
    return request(kind, flags, body, more=size + _METRIC.size)


def encode_hops(next_hops: NextHops, source: bytes | None) -> bytes:
    """Returns the attributes for a route's next hops, and for any preferred source."""
    preferred = attribute(PREFSRC, source) if source else b""
    if len(next_hops) == 1:
        ifindex, gateway = next_hops[0]
        return attribute(OIF, U32.pack(ifindex)) + attribute(GATEWAY, gateway) + preferred
    hops = b""
    for ifindex, gateway in next_hops:
        via = attribute(GATEWAY, gateway)
        hops += _NEXT_HOP.pack(_NEXT_HOP.size + len(via), 0, 0, ifindex) + via
    return attribute(MULTIPATH, hops) + preferred if hops else b""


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
        hops.append((ifindex, _gateway(attributes(multipath[:length], _NEXT_HOP.size))))
        multipath = multipath[length:]
    return tuple(sorted(hops))


def _gateway(found: Mapping[int, bytes]) -> bytes:
    """VIA holds the IPv6 gateway of an IPv4 route, after two bytes for its family."""
    return found.get(GATEWAY) or found.get(VIA, b"")[2:]


def read_tables(messages: Iterable[bytes], size: int) -> defaultdict[int, list[KernelRoute]]:
    """Returns the routes of one family's dump, by table. `size` is that of an address, in bytes."""
    tables: defaultdict[int, list[KernelRoute]] = defaultdict(list)
    for table, route in filter(None, (_decode(message, size) for message in messages)):
        tables[table].append(route)
    return tables


def split_ours(dump: bytes, size: int) -> tuple[list[bytes], bytes]:
    """Returns our routes in a raw dump, packed as in a `KernelTable`, and the rest of the dump.

    Every verdict reads every route of a lab, so this is written for speed. Most of a router's
    routes differ only in their address and metric. A message is therefore cut up around those two
    fields, and the remainder is decoded once, however many routes share it.
    """
    ours, rest, offset, words = [], [], 0, memoryview(dump).cast("I")
    cutters: dict[int, Callable[[bytes, int], tuple[bytes, ...]]] = {}
    """By a message's length, how to cut it up. A wrong guess finds no known remainder."""
    endings: dict[tuple[bytes, bytes, bytes], bytes] = {}
    while offset < len(dump):
        length = words[offset >> 2]
        if cut := cutters.get(length):
            before, address, between, metric, after = cut(dump, offset)
            if known := endings.get((before, between, after)):
                ours.append(address + metric + known)
                offset += length
                continue
        message = dump[offset : (offset := offset + (length + 3 & ~3))]
        if (route := _own_route(message, size)) is None:
            rest.append(message)
            continue
        ours.append(pack(route))
        if layout := _layout(message, size):
            cutters[length] = layout.unpack_from
            before, _, between, _, after = layout.unpack(message)
            endings[before, between, after] = ours[-1][size + U32.size :]
    return ours, b"".join(rest)


def _own_route(message: bytes, size: int) -> WantedRoute | None:
    _, kind, flags, _, _ = HEADER.unpack_from(message)
    if kind != NEWROUTE or flags & DUMP_INTERRUPTED:
        return None
    if message[HEADER.size + _PROTOCOL_AT] != ROUTE_PROTOCOL:  # This only saves time.
        return None
    match _decode(message[HEADER.size :], size):
        case table, route if (table, route.protocol) == (MAIN_TABLE, ROUTE_PROTOCOL):
            return (*route.destination, route.metric), route.next_hops
    return None


def _decode(message: bytes, size: int) -> tuple[int, KernelRoute] | None:
    """Returns a route and its table, or None for one that has no say in forwarding."""
    family, length, from_length, tos, table, protocol, _, kind, flags = ROUTE.unpack_from(message)
    if family != family_of(bytes(size)) or flags & CLONED:
        return None
    get = (found := attributes(message, ROUTE.size)).get
    if protocol != ROUTE_PROTOCOL and is_dead(flags, get(MULTIPATH)):
        if protocol == KERNEL_PROTOCOL or table != MAIN_TABLE:
            return None
        protocol = DORMANT  # It is listed only because no route of ours can have its metric.
    address = get(DST) or bytes(size)
    if table != MAIN_TABLE:
        (table,) = U32.unpack(get(TABLE, b""))
        is_loopback = size == 4 and address[0] == _LOOPBACK_NETWORK
        is_own_address = kind == LOCAL and not is_loopback
        if kind == THROW or (table == LOCAL_TABLE and not is_own_address):
            return None
    next_hops = decode_hops(kind, get(MULTIPATH), get(OIF), _gateway(found))
    (metric,) = U32.unpack(get(PRIORITY, bytes(U32.size)))
    protocol = SELECTIVE if from_length or tos else protocol
    return table, KernelRoute((address, length), metric, protocol, next_hops)


def _layout(message: bytes, size: int) -> struct.Struct | None:
    """Returns the layout that cuts out the message's address and then its metric, if it can."""
    starts, offset = {}, HEADER.size + ROUTE.size
    while offset < len(message):
        length, kind = struct.unpack_from("=HH", message, offset)
        starts[kind] = offset + _ATTRIBUTE_HEADER
        offset += length + 3 & ~3
    address, metric = starts.get(DST, 0), starts.get(PRIORITY, 0)
    if not 0 < address < metric:
        return None
    between, after = metric - address - size, len(message) - metric - U32.size
    return struct.Struct(f"={address}s{size}s{between}s{U32.size}s{after}s")
