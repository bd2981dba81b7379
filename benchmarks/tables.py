"""A copy of one router's kernel routes to the other routers' loopback addresses."""

import socket
from collections.abc import Mapping
from typing import TypeAlias

from roundtable.machine.namespace import Namespace
from roundtable.plan.model import Plan
from roundtable.topology import loopbacks
from router_agent.system.netlink import attribute, attributes
from router_agent.system.route_messages import (
    GATEWAY,
    GETROUTE,
    MAIN_TABLE,
    MULTIPATH,
    OIF,
    PRIORITY,
    ROUTE,
    U32,
    decode_hops,
)

Route: TypeAlias = tuple[int, int]
"""A metric, and the next hops as a bit mask over the router's interfaces."""

_LENGTH, _TABLE, _TYPE = 1, 4, 7
_ADDRESS = ROUTE.size + 12
"""Linux starts a route with its table and its destination. Fixed offsets are there for speed."""
_METRIC_HEADER = attribute(PRIORITY, bytes(4))[:4]


def loopback_ids(n: int, family: int) -> dict[bytes, int]:
    """Returns each router's id by its loopback address in one family."""
    first = loopbacks.USUAL[4 if family == socket.AF_INET else 6][1]
    return {(first + node).packed: node for node in range(n)}


class Table:
    """One family's routes on one router, as read from its kernel or followed from its events."""

    def __init__(
        self, plan: Plan, node: int, host: Namespace, family: int, ids: Mapping[bytes, int]
    ) -> None:
        self.node, self._host, self._family, self._ids = node, host, family, ids
        self._address_size = 4 if family == socket.AF_INET else 16
        with host.kernel() as kernel:
            states = kernel.interfaces()
        planned = enumerate(plan.nodes[node].interfaces)
        self._bits = {states[each.name].ifindex: 1 << place for place, each in planned}
        self._masks: dict[bytes, int] = {}  # Many routes share few sets of next hops.
        self._routes: list[tuple[Route, ...]] = [()] * plan.n
        self._live = 0

    def set_live_interfaces(self, plan: Plan) -> None:
        """Linux announces nothing when an interface takes routes with it, so the plan must tell."""
        planned = enumerate(plan.nodes[self.node].interfaces)
        self._live = sum(1 << place for place, each in planned if each.cable not in plan.dead)

    def read(self) -> None:
        """Replaces the copy with what the kernel holds."""
        with self._host.netlink() as netlink:
            messages = netlink.dump(GETROUTE, bytes([self._family]).ljust(ROUTE.size, b"\0"))
        self._routes = [()] * len(self._routes)
        for target, route in filter(None, map(self._parse, messages)):
            self._routes[target] += (route,)

    def follow(self, message: bytes, is_new: bool) -> int | None:
        """Applies one event. Returns its destination, or None if that is no router's loopback."""
        if (parsed := self._parse(message)) is None:
            return None
        target, (metric, hops) = parsed
        held = self._routes[target]
        if is_new:
            kept = [route for route in held if route[0] != metric] + [(metric, hops)]
        else:
            kept = [x for x in held if x[0] != metric or (x[1] ^ hops) & self._live]
        self._routes[target] = tuple(kept)
        return target

    def next_hops(self, target: int) -> int:
        """Returns the live next hops of the route in effect, which has the lowest metric."""
        for _, hops in sorted(self._routes[target]):
            if hops & self._live or not hops:  # A route without next hops rejects the packet.
                return hops & self._live
        return 0

    def _parse(self, message: bytes) -> tuple[int, Route] | None:
        size = self._address_size
        if message[_LENGTH] != 8 * size or message[_TABLE] != MAIN_TABLE:
            return None
        offset = _ADDRESS + size
        target = self._ids.get(message[_ADDRESS:offset])
        if target is None or target == self.node:
            return None
        metric = 0
        if message.startswith(_METRIC_HEADER, offset):
            (metric,) = U32.unpack_from(message, offset + 4)
            offset += 8
        if (hops := self._masks.get(rest := message[offset:])) is None:
            get = attributes(rest, 0).get
            decoded = decode_hops(message[_TYPE], get(MULTIPATH), get(OIF), get(GATEWAY))
            hops = self._masks[rest] = sum({self._bits.get(index, 0) for index, _ in decoded})
        return target, (metric, hops)
