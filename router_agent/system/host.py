"""The host as its own agent sees it: a kernel to watch and change, and a configuration file."""

import errno
import logging
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from ipaddress import IPv4Address
from operator import itemgetter

from router_agent.session.environment import InterfaceState
from router_agent.system.channels import HelloSocket
from router_agent.system.kernel import Kernel
from router_agent.system.netlink import Netlink
from router_agent.system.route_changes import pin_neighbour, route_changes
from router_agent.system.route_messages import describe
from router_agent.wire.config import AgentConfig, ConfigError, ConfigFile
from router_agent.wire.routes import ROUTE_PROTOCOL, KernelRoute, WantedRoute, unpack

logger = logging.getLogger(__name__)

_LINKS, _IPV4_ADDRESSES, _IPV4_ROUTES, _IPV6_ADDRESSES, _IPV6_ROUTES = 1, 0x10, 0x40, 0x100, 0x400
_RULES = 0x80 | 0x4_0000
_ALL_EVENTS = _LINKS | _IPV4_ADDRESSES | _IPV4_ROUTES | _IPV6_ADDRESSES | _IPV6_ROUTES | _RULES
"""Addresses are included because Linux sends no event for the IPv4 routes that go with one."""
_NO_EVENTS = 0


class LinuxHost:
    """The `Host` of an agent in the network namespace in which this is made.

    While it is watched, its descriptor becomes readable when anyone else changes a link, an
    address, a route or a rule.
    """

    def __init__(self, config_path: str, hellos: HelloSocket) -> None:
        self._file, self._hellos = ConfigFile(config_path), hellos
        self._stem = os.path.splitext(config_path)[0]
        self._netlink, self._events = Netlink(), Netlink()
        self._events.ignore_changes_by(self._netlink)
        self._kernel = Kernel(self._netlink)
        self._is_watched = False
        self._others: list[KernelRoute] | None = None
        """The routes of others, or None unless the table is known to be as the agent left it."""

    def fileno(self) -> int:
        return self._events.socket.fileno()

    def close(self) -> None:
        self._events.socket.close()
        self._netlink.socket.close()

    def read_config(self) -> AgentConfig:
        return self._file.read()

    def leave_read_back(self, encoded: bytes) -> None:
        """The file is renamed into place, since the last one may still be being read."""
        path = f"{self._stem}.routes"
        with open(f"{path}.new", "wb") as file:
            file.write(encoded)
        os.rename(f"{path}.new", path)
        with suppress(FileNotFoundError):
            os.unlink(f"{self._stem}.touched")

    def require_interfaces(self, config: AgentConfig) -> None:
        """Raises ConfigError unless the host has the control interface and those of the links.

        A network or an exit whose interface is missing counts as down, as in a running agent.
        """
        present, needed = self.interfaces(), {config.control, *(x.interface for x in config.links)}
        for name in config.control, *config.interfaces:
            if name not in present:
                if name in needed:
                    raise ConfigError(f"{self._file.path}: this host has no interface {name!r}")
                logger.warning("this host has no interface %r, so it counts as down", name)

    def interfaces(self) -> dict[str, InterfaceState]:
        return self._kernel.interfaces()

    def watch(self) -> None:
        self._events.listen(_ALL_EVENTS)
        if was_touched := self._events.drain():
            with suppress(OSError):  # This tells the machine that the read-back may be out of date.
                open(f"{self._stem}.touched", "wb").close()
        if was_touched or not self._is_watched:
            self._others = None
        self._is_watched = True

    def stop_watching(self) -> None:
        self._events.listen(_NO_EVENTS)
        self._is_watched = False

    def routes(self) -> list[KernelRoute]:
        return self._kernel.routes()

    def read_back(self, expected: str) -> tuple[str, list[KernelRoute]]:
        found, others = self._kernel.abridged_table()
        self._others = others if found == expected else None
        return found, others

    def send_hello(self, interface: str, address: IPv4Address, mac: str | None) -> None:
        self._hellos.send(interface, address, mac)

    def pin_neighbours(self, neighbours: Iterable[tuple[int, bytes, bytes]]) -> None:
        self._netlink.change(pin_neighbour(*neighbour) for neighbour in neighbours)

    def install_routes(
        self, wanted: Iterable[WantedRoute], sources: Mapping[int, bytes]
    ) -> list[str]:
        ours, others = self._kernel.table()
        wanted = list(wanted)
        refused = self._change(route_changes(map(unpack, ours), wanted, others, sources))
        # A route that has had to give way to another is not where the agent believes it to be.
        taken = {(*route.destination, route.metric) for route in others}
        has_strays = any(route.protocol == ROUTE_PROTOCOL for route in others)
        is_as_wanted = not (refused or has_strays) and taken.isdisjoint(map(itemgetter(0), wanted))
        self._others = others if is_as_wanted else None
        return refused

    def change_routes(
        self, old: Iterable[WantedRoute], new: Iterable[WantedRoute], sources: Mapping[int, bytes]
    ) -> bool:
        if self._others is None or self._events.has_events():
            return False
        return not self._change(route_changes(old, new, self._others, sources))

    def _change(self, requests: Iterable[bytes]) -> list[str]:
        return [
            f"{describe(body)}: {os.strerror(code)}"
            for body, code in self._netlink.change(requests)
            # A deletion finds nothing if the route went with its link, or the hop was the user's.
            if code != errno.ESRCH
        ]
