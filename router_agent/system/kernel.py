"""Reads a network namespace's interfaces, queues, routes and policy rules. It changes nothing."""

import os
import socket
import struct
from collections.abc import Iterable, Iterator, Mapping, Sequence
from hashlib import sha256
from ipaddress import ip_address
from typing import NamedTuple

from router_agent.session.environment import InterfaceState
from router_agent.system.netlink import Netlink, attribute, attributes, entries
from router_agent.system.route_messages import (
    DST,
    GETROUTE,
    LOCAL_TABLE,
    MAIN_TABLE,
    PRIORITY,
    ROUTE,
    TABLE,
    U32,
    read_tables,
    split_ours,
)
from router_agent.wire.routes import OVERRIDE, Destination, KernelRoute, KernelTable, digest

_GETLINK, _GETADDR, _GETRULE, _GETQDISC = 18, 22, 34, 38
_FAMILIES: dict[int, int] = {socket.AF_INET: 4, socket.AF_INET6: 16}
"""The bytes in an address of each family."""

_ADDRESS = struct.Struct("=BBBBI")
_PEER_ADDRESS, _LOCAL_ADDRESS, _GLOBAL_SCOPE = 1, 2, 0

_LINK = struct.Struct("=BxHiII")
_IFNAME, _CARRIER_CHANGES = 3, 35
_UP_WITH_CARRIER = 0x10001
_EXTENT, _SKIP_STATISTICS = 29, 8
_ALL_LINKS = bytes(_LINK.size) + attribute(_EXTENT, U32.pack(_SKIP_STATISTICS))

_QDISC = struct.Struct("=BxxxiIII")
_QDISC_KIND, _QDISC_STATISTICS, _ROOT = 1, 3, 0xFFFF_FFFF
_DROPPED_PACKETS, _QUEUED_PACKETS = struct.Struct("=12xI"), struct.Struct("=28xI")

_LOOK_UP, _DROP_ACTIONS = 1, (6, 7, 8)
_SUPPRESS_LENGTH, _RULE_PROTOCOL = 14, 21
_SUPPRESS_NOTHING = b"\xff" * 4
_PLAIN_RULE = {DST, PRIORITY, _SUPPRESS_LENGTH, TABLE, _RULE_PROTOCOL}
"""The attributes that a rule may have if it selects by destination alone."""


class Queue(NamedTuple):
    """The queueing discipline at the root of an interface."""

    kind: str
    handle: int
    packets: int
    """How many packets are waiting in it."""


class _Rule(NamedTuple):
    """A policy rule that applies to all traffic for its destination."""

    destination: Destination
    table: int | None
    """The table in which the rule looks routes up. None if the rule drops the traffic."""


class Kernel:
    """A reader of the network namespace in which it was made, or in which `netlink` was."""

    def __init__(self, netlink: Netlink | None = None) -> None:
        self._netlink = netlink or Netlink()
        self._last: tuple[object, tuple[str, list[KernelRoute]]] | None = None
        """What `abridged_table` last saw, and what it returned."""

    def close(self) -> None:
        self._netlink.socket.close()

    def interfaces(self) -> dict[str, InterfaceState]:
        """Returns the interfaces by name."""
        return dict(map(_interface, self._netlink.dump(_GETLINK, _ALL_LINKS)))

    def addresses(self, of_any_ipv4_scope: bool = False) -> dict[int, set[str]]:
        """Returns the addresses of global scope, with their prefix lengths, by interface index."""
        addresses: dict[int, set[str]] = {}
        for message in self._netlink.dump(_GETADDR, bytes(_ADDRESS.size)):
            family, length, _, scope, ifindex = _ADDRESS.unpack_from(message)
            is_wanted = scope == _GLOBAL_SCOPE or (of_any_ipv4_scope and family == socket.AF_INET)
            if is_wanted and family in _FAMILIES:
                found = attributes(message, _ADDRESS.size)
                address = ip_address(found.get(_LOCAL_ADDRESS) or found[_PEER_ADDRESS])
                addresses.setdefault(ifindex, set()).add(f"{address}/{length}")
        return addresses

    def queues(self) -> dict[int, Queue]:
        """Returns the queues by interface index. An interface that has none is left out."""
        queues = {}
        for message in self._netlink.dump(_GETQDISC, bytes(_QDISC.size)):
            _, ifindex, handle, parent, _ = _QDISC.unpack_from(message)
            found = attributes(message, _QDISC.size)
            kind = found[_QDISC_KIND].rstrip(b"\0").decode()
            if parent == _ROOT and kind != "noqueue":
                (packets,) = _QUEUED_PACKETS.unpack_from(found[_QDISC_STATISTICS])
                queues[ifindex] = Queue(kind, handle, packets)
        return queues

    def drops(self) -> dict[int, int]:
        """Returns how many packets each interface's rate limiter has had no room for, by index."""
        drops = {}
        for message in self._netlink.dump(_GETQDISC, bytes(_QDISC.size)):
            if (found := attributes(message, _QDISC.size))[_QDISC_KIND] == b"tbf\0":
                ifindex = _QDISC.unpack_from(message)[1]
                (drops[ifindex],) = _DROPPED_PACKETS.unpack_from(found[_QDISC_STATISTICS])
        return drops

    def routes(self) -> list[KernelRoute]:
        """Returns the main tables of IPv4 and IPv6, and the routes that override them."""
        dumps = {x: self._netlink.dump(GETROUTE, _all_of(x)) for x in _FAMILIES}
        return [route for x, messages in dumps.items() for route in self._decoded(x, messages)]

    def table(self) -> KernelTable:
        """Returns the same routes with ours set apart, which is several times quicker."""
        return self._split([self._netlink.raw_dump(GETROUTE, _all_of(x)) for x in _FAMILIES])

    def abridged_table(self) -> tuple[str, list[KernelRoute]]:
        """Returns the digest of our routes in `table`, and its others.

        Dumps that are the same as last time, byte for byte, are not taken apart again.
        """
        dumps = [self._netlink.raw_dump(GETROUTE, _all_of(x)) for x in _FAMILIES]
        rules = [list(self._rules(*each)) for each in _FAMILIES.items()]
        seen = [sha256(dump).digest() for dump in dumps], rules
        if self._last is None or self._last[0] != seen:
            ours, others = self._split(dumps)
            self._last = seen, (digest(ours), others)
        return self._last[1]

    def _split(self, dumps: Iterable[bytes]) -> KernelTable:
        ours, others = KernelTable([], [])
        for (family, size), dump in zip(_FAMILIES.items(), dumps, strict=True):
            packed, rest = split_ours(dump, size)
            found = None if (messages := entries(rest)) is None else self._decoded(family, messages)
            # An override of more than one address may cover routes of ours, which were left out.
            if found is None or any(
                x.metric == OVERRIDE and not _is_host(x.destination) for x in found
            ):
                return KernelTable([], self.routes())
            ours += packed
            others += found
        return KernelTable(ours, others)

    def _decoded(self, family: int, messages: Iterable[bytes]) -> list[KernelRoute]:
        size = _FAMILIES[family]
        main = (tables := read_tables(messages, size))[MAIN_TABLE]
        return [*main, *_overrides(main, list(self._rules(family, size)), tables)]

    def has_selective_rule(self, family: int) -> bool:
        """Whether a policy rule before the main table selects by more than the destination."""
        return None in self._all_rules(family, _FAMILIES[family])

    def _rules(self, family: int, size: int) -> Iterator[_Rule]:
        """Yields the policy rules that precede the main table and select only by destination."""
        return filter(None, self._all_rules(family, size))

    def _all_rules(self, family: int, size: int) -> Iterator[_Rule | None]:
        """Also yields None for each of the other rules that precede it."""
        try:
            messages = self._netlink.dump(_GETRULE, _all_of(family))
        except OSError:  # A kernel may be built without policy routing.
            yield _Rule((bytes(size), 0), LOCAL_TABLE)
            return
        for message in messages:
            _, length, from_length, tos, _, _, _, action, flags = ROUTE.unpack_from(message)
            found = attributes(message, ROUTE.size)
            suppresses = found.get(_SUPPRESS_LENGTH, _SUPPRESS_NOTHING) != _SUPPRESS_NOTHING
            if from_length or tos or flags or suppresses or found.keys() - _PLAIN_RULE:
                yield None
                continue
            destination = found.get(DST, bytes(size)), length
            (table,) = U32.unpack(found[TABLE])
            if action in _DROP_ACTIONS:
                yield _Rule(destination, None)
            elif action == _LOOK_UP and table != MAIN_TABLE:
                yield _Rule(destination, table)
            elif action == _LOOK_UP and not length:
                return


def _interface(message: bytes) -> tuple[str, InterfaceState]:
    _, _, ifindex, flags, _ = _LINK.unpack_from(message)
    found = attributes(message, _LINK.size, until=_CARRIER_CHANGES)
    is_up = flags & _UP_WITH_CARRIER == _UP_WITH_CARRIER
    (flaps,) = U32.unpack(found[_CARRIER_CHANGES])
    return os.fsdecode(found[_IFNAME].rstrip(b"\0")), InterfaceState(ifindex, is_up, flaps)


def _overrides(
    main: Sequence[KernelRoute], rules: Sequence[_Rule], tables: Mapping[int, Sequence[KernelRoute]]
) -> Iterable[KernelRoute]:
    """Returns routes which, added to the main table, have the effect of the rules before it.

    A route in a rule's table wins even over more specific routes in later tables. Each such route
    that it covers therefore gets an override too.
    """
    found: dict[Destination, KernelRoute] = {}
    for within, table in reversed(rules):
        routes = [KernelRoute(within, 0, 0, ())] if table is None else tables.get(table, ())
        # The last route wins, so the most specific goes last, and of equals the lowest metric.
        for route in sorted(routes, key=lambda route: (route.destination[1], -route.metric)):
            wide, narrow = sorted((within, route.destination), key=lambda d: d[1])
            if not _covers(wide, narrow):
                continue
            later = [] if _is_host(narrow) else [*found, *(each.destination for each in main)]
            for destination in narrow, *(d for d in later if _covers(narrow, d)):
                found[destination] = route._replace(destination=destination, metric=OVERRIDE)
    return found.values()


def _all_of(family: int) -> bytes:
    """Returns the body of a request for all of a family's routes, or for all of its rules."""
    return bytes([family]).ljust(ROUTE.size, b"\0")


def _is_host(destination: Destination) -> bool:
    return destination[1] == 8 * len(destination[0])


def _covers(wide: Destination, narrow: Destination) -> bool:
    (address, length), (inner, inner_length) = wide, narrow
    differing = (int.from_bytes(address) ^ int.from_bytes(inner)).bit_length()
    return length <= inner_length and differing <= 8 * len(address) - length
