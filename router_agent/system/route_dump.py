"""Decodes the kernel's dump of one address family's routes.

Every verdict reads every route of a lab, so this is written for speed. Most of a router's routes
differ only in their address and metric. A message is therefore cut up around those two fields, and
the rest is decoded once, however many routes share it.
"""

import struct
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

from router_agent.system.netlink import attributes
from router_agent.system.route_messages import (
    CLONED,
    DST,
    GATEWAY,
    LOCAL,
    LOCAL_TABLE,
    MAIN_TABLE,
    MULTIPATH,
    OIF,
    PRIORITY,
    ROUTE,
    TABLE,
    THROW,
    U32,
    decode_hops,
    family_of,
    is_dead,
)
from router_agent.wire.routes import (
    DORMANT,
    KERNEL_PROTOCOL,
    ROUTE_PROTOCOL,
    SELECTIVE,
    KernelRoute,
    NextHops,
)

_LOOPBACK_NETWORK = 127
_ATTRIBUTE_HEADER = 4


class _Remainder(NamedTuple):
    """What a route in the main table says, apart from its address and metric."""

    length: int
    protocol: int
    next_hops: NextHops


def read_tables(messages: Iterable[bytes], size: int) -> defaultdict[int, list[KernelRoute]]:
    """Returns the routes by table. `size` is that of the family's addresses, in bytes."""
    tables: defaultdict[int, list[KernelRoute]] = defaultdict(list)
    main, new_route = tables[MAIN_TABLE], tuple.__new__  # This skips a call in Python.
    layouts: dict[int, struct.Struct] = {}
    """By a message's length, how to cut it up. A wrong guess finds no known remainder."""
    remainders: dict[tuple[bytes, bytes, bytes], _Remainder] = {}
    for message in messages:
        if layout := layouts.get(len(message)):
            before, address, between, metric, after = layout.unpack(message)
            if remainder := remainders.get((before, between, after)):
                length, protocol, hops = remainder
                main.append(new_route(KernelRoute, ((address, length), metric, protocol, hops)))
                continue
        if decoded := _decode(message, size):
            table, route = decoded
            tables[table].append(route)
            if table == MAIN_TABLE and (layout := _layout(message, size)):
                layouts[len(message)] = layout
                before, _, between, _, after = layout.unpack(message)
                remainder = _Remainder(route.destination[1], route.protocol, route.next_hops)
                remainders[before, between, after] = remainder
    return tables


def _decode(message: bytes, size: int) -> tuple[int, KernelRoute] | None:
    """Returns a route and its table, or None for one that has no say in forwarding."""
    family, length, from_length, tos, table, protocol, _, kind, flags = ROUTE.unpack_from(message)
    if family != family_of(bytes(size)) or flags & CLONED:
        return None
    get = attributes(message, ROUTE.size).get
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
    next_hops = decode_hops(kind, get(MULTIPATH), get(OIF), get(GATEWAY))
    (metric,) = U32.unpack(get(PRIORITY, bytes(U32.size)))
    protocol = SELECTIVE if from_length or tos else protocol
    return table, KernelRoute((address, length), metric, protocol, next_hops)


def _layout(message: bytes, size: int) -> struct.Struct | None:
    """Returns the layout that cuts out the message's address and then its metric, if it can."""
    starts, offset = {}, ROUTE.size
    while offset < len(message):
        length, kind = struct.unpack_from("=HH", message, offset)
        starts[kind] = offset + _ATTRIBUTE_HEADER
        offset += length + 3 & ~3
    address, metric = starts.get(DST, 0), starts.get(PRIORITY, 0)
    if not 0 < address < metric:
        return None
    between, after = metric - address - size, len(message) - metric - U32.size
    return struct.Struct(f"={address}s{size}s{between}sI{after}s")
