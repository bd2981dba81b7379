"""What an agent knows of its own links: which have carrier, and whose neighbours are there."""

import logging
from dataclasses import replace

from router_agent.protocol.next_hops import bits
from router_agent.protocol.node import Rewiring
from router_agent.protocol.prefixes import Prefix
from router_agent.session import timing
from router_agent.session.environment import Host, InterfaceState, OpenChannel
from router_agent.session.lockstep import LockStep
from router_agent.session.neighbour import Neighbour, SendFailures
from router_agent.wire.config import AgentConfig, ConfigError
from router_agent.wire.routes import DORMANT, ROUTE_PROTOCOL, SELECTIVE

logger = logging.getLogger(__name__)


class Links:
    """An agent's configuration, its neighbours and its links. Sets of ports are bit masks."""

    def __init__(
        self,
        config: AgentConfig,
        host: Host,
        open_channel: OpenChannel,
        lockstep: LockStep,
        failures: SendFailures,
    ) -> None:
        self.config, self._host, self._lockstep = config, host, lockstep
        self._open_channel, self._failures = open_channel, failures
        self.neighbours = [self._new_neighbour(config, port) for port in range(len(config.links))]
        lockstep.set_neighbours(self.neighbours, config.n)
        self.newcomers: list[Neighbour] = []
        """The neighbours on the links that were added since the last epoch ended."""
        interfaces = host.interfaces()
        self.ifindexes = [interfaces[link.interface].ifindex for link in config.links]
        self.has_lans = any(link.shared for link in config.links)
        self.interfaces: dict[str, InterfaceState | None] = {}
        """The state of each interface that the configuration names. A deleted one has None."""
        self.live = 0
        """The ports that are up, and whose neighbours are there."""
        self.absent = 0
        """The ports whose neighbours have left their LAN."""
        self.announced: tuple[Prefix, ...] = ()
        """The prefixes that this router can deliver."""
        self.next_hello: float | None = None

    def reconfigure(self, config: AgentConfig) -> Rewiring | None:
        """Takes another configuration. Returns how the ports are renumbered, if links came or went.

        Raises ConfigError, and changes nothing, if the agent cannot go over to this one.
        """
        if _fixed_part(config) != _fixed_part(self.config):
            raise ConfigError("only n, links and prefixes can change while the agent runs")
        if rewiring := config.rewiring_from(self.config):
            self._rewire(rewiring, config)
        self.config = config
        self._lockstep.set_neighbours(self.neighbours, config.n)
        return rewiring

    def _rewire(self, rewiring: Rewiring, config: AgentConfig) -> None:
        """Drops the links that are gone. A new one counts as down until the next `read`."""
        interfaces, old = self._host.interfaces(), self.neighbours

        def ifindex_of(port: int) -> int:
            if (name := config.links[port].interface) not in interfaces:
                raise ConfigError(f"this host has no interface {name!r}")
            return interfaces[name].ifindex

        self.ifindexes = rewiring.items(self.ifindexes, ifindex_of)
        for neighbour in old:
            if rewiring.port(neighbour.port) is None:
                logger.info("the link to agent %d is removed", neighbour.id)
                neighbour.channel.close()
        self.neighbours = rewiring.items(old, lambda port: self._new_neighbour(config, port))
        self.newcomers = [x for x in self.neighbours if x in self.newcomers or x not in old]
        for port, neighbour in enumerate(self.neighbours):
            neighbour.port = port
        self.has_lans = any(link.shared for link in config.links)
        self.live, self.absent = rewiring.masks([self.live, self.absent])
        self.next_hello = None

    def _new_neighbour(self, config: AgentConfig, port: int) -> Neighbour:
        link = config.links[port]
        return Neighbour(port, link, self._open_channel(link), config.n, self._failures)

    def read(self) -> int:
        """Reads the interfaces again, and returns the ports whose interfaces have changed.

        A link that went down has lost its routes and its pinned neighbours, however soon it came
        back. So a flap counts as a change.
        """
        by_name, before, was_live = self._host.interfaces(), self.interfaces, self.live
        self.interfaces = {name: by_name.get(name) for name in self.config.interfaces}
        with_carrier = changed = 0
        for port, link in enumerate(self.config.links):
            interface = self.interfaces[link.interface]
            if interface and interface.is_up and interface.ifindex == self.ifindexes[port]:
                with_carrier |= 1 << port
            if interface != before.get(link.interface):
                changed |= 1 << port
                if presence := self.neighbours[port].presence:
                    presence.presume_present()  # Its silence may have been our own interface's.
        self.absent = self._lockstep.absent
        self.live = with_carrier & ~self.absent
        self.announced = self.config.announced(self._is_up, self._leads_to)

        for port in bits(was_live ^ self.live if before else 0):
            link, state = self.config.links[port], "up" if self.live >> port & 1 else "down"
            logger.info("the link to agent %d on %s is %s", link.neighbour, link.interface, state)
        return changed

    def _is_up(self, name: str) -> bool:
        interface = self.interfaces[name]
        return interface is not None and interface.is_up

    def _leads_to(self, name: str, prefix: Prefix) -> bool:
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
                for port, link in enumerate(self.config.links)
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


def _fixed_part(config: AgentConfig) -> AgentConfig:
    """Returns the configuration without all that may change at any time."""
    return replace(config, n=0, links=(), prefixes=(), networks=(), exits=())
