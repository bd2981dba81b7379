"""What an agent knows of its own links: which have carrier, and whose neighbours are there."""

import logging
from collections.abc import Iterable

from router_agent.protocol.next_hops import bits
from router_agent.protocol.node import Rewiring
from router_agent.protocol.prefixes import Prefix
from router_agent.session import timing
from router_agent.session.environment import Host, InterfaceState
from router_agent.session.lockstep import LockStep
from router_agent.wire.config import AgentConfig, ConfigError
from router_agent.wire.routes import DORMANT, ROUTE_PROTOCOL, SELECTIVE

logger = logging.getLogger(__name__)


class Links:
    """The state of an agent's links when they were last read. Sets of ports are bit masks."""

    def __init__(self, config: AgentConfig, host: Host, lockstep: LockStep) -> None:
        self._links, self._host, self._lockstep = config.links, host, lockstep
        interfaces = host.interfaces()
        self.ifindexes = [interfaces[link.interface].ifindex for link in config.links]
        self.has_lans = any(link.shared for link in config.links)
        self.interfaces: dict[str, InterfaceState | None] = {}
        """The state of each interface that the configuration names. A deleted one has None."""
        self.live = 0
        """The ports that are up, and whose neighbours are there."""
        self.absent = 0
        """The ports whose neighbours have left their LAN."""
        self.next_hello: float | None = None

    def rewire(self, rewiring: Rewiring, config: AgentConfig) -> None:
        """Takes other links. A new one counts as down until the next `read`.

        Raises ConfigError, and changes nothing, if the host lacks a new link's interface.
        """
        interfaces = self._host.interfaces()

        def ifindex_of(port: int) -> int:
            if (name := config.links[port].interface) not in interfaces:
                raise ConfigError(f"this host has no interface {name!r}")
            return interfaces[name].ifindex

        self.ifindexes, self._links = rewiring.items(self.ifindexes, ifindex_of), config.links
        self.has_lans = any(link.shared for link in config.links)
        self.live, self.absent = rewiring.masks([self.live, self.absent])
        self.next_hello = None

    def read(self, names: Iterable[str]) -> int:
        """Reads these interfaces again, and returns the ports whose interfaces have changed.

        A link that went down has lost its routes and its pinned neighbours, however soon it came
        back. So a flap counts as a change.
        """
        by_name, before, was_live = self._host.interfaces(), self.interfaces, self.live
        self.interfaces = {name: by_name.get(name) for name in names}
        with_carrier = changed = 0
        for port, link in enumerate(self._links):
            interface = self.interfaces[link.interface]
            if interface and interface.is_up and interface.ifindex == self.ifindexes[port]:
                with_carrier |= 1 << port
            if interface != before.get(link.interface):
                changed |= 1 << port
        self._lockstep.presume_present(changed)
        self.absent = self._lockstep.absent
        self.live = with_carrier & ~self.absent

        for port in bits(was_live ^ self.live if before else 0):
            link, state = self._links[port], "up" if self.live >> port & 1 else "down"
            logger.info("the link to agent %d on %s is %s", link.neighbour, link.interface, state)
        return changed

    def is_up(self, name: str) -> bool:
        interface = self.interfaces[name]
        return interface is not None and interface.is_up

    def leads_to(self, name: str, prefix: Prefix) -> bool:
        """Returns whether an interface is up, and the host's own best route to a prefix uses it."""
        if not (interface := self.interfaces[name]) or not interface.is_up:
            return False
        routes = (
            route
            for route in self._host.routes()
            if route.destination == (prefix.network_address.packed, prefix.prefixlen)
            and route.protocol not in (ROUTE_PROTOCOL, DORMANT, SELECTIVE)
        )
        best = min(routes, key=lambda route: route.metric, default=None)
        return best is not None and any(index == interface.ifindex for index, _ in best.next_hops)

    def pin_neighbours(self, ports: int) -> None:
        """Gives the kernel the MAC addresses of these ports' neighbours."""
        if ports:
            self._host.pin_neighbours(
                (self.ifindexes[port], address.packed, bytes.fromhex(link.mac.replace(":", "")))
                for port, link in enumerate(self._links)
                for address in (link.ipv4, link.ipv6)
                if ports >> port & 1 and link.mac and address
            )

    def greet_absent(self, now: float) -> None:
        """Sends a hello to the neighbours that have left a LAN, if one is due."""
        if not self.absent:
            self.next_hello = None
        elif self.next_hello is None or now >= self.next_hello:
            self._lockstep.greet_absent()
            self.next_hello = now + timing.HELLO
