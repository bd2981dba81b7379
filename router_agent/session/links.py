"""What an agent knows of its own links: which have carrier, and whose neighbours are there."""

import logging
from dataclasses import replace
from typing import NamedTuple

from router_agent.protocol.next_hops import bits
from router_agent.protocol.node import Rewiring
from router_agent.protocol.prefixes import OwnPrefixes, Prefix
from router_agent.session.environment import Clock, Host, InterfaceState, OpenChannel
from router_agent.session.lockstep import LockStep
from router_agent.session.neighbour import Neighbour, SendFailures
from router_agent.session.presence import Hellos, Presence
from router_agent.wire.config import AgentConfig, ConfigError, HostConfig
from router_agent.wire.routes import DORMANT, ROUTE_PROTOCOL, SELECTIVE

logger = logging.getLogger(__name__)


class View(NamedTuple):
    """All that an agent's routes depend on at its own end, at one moment."""

    config: AgentConfig
    live: int
    prefixes: OwnPrefixes
    unheard: frozenset[tuple[str, str]]


class Links:
    """An agent's configuration, its neighbours and its links. Sets of ports are bit masks."""

    def __init__(
        self,
        config: AgentConfig,
        host: Host,
        open_channel: OpenChannel,
        lockstep: LockStep,
        failures: SendFailures,
        clock: Clock,
    ) -> None:
        self.config, self._host, self._lockstep = config, host, lockstep
        self._open_channel, self._failures, self._clock = open_channel, failures, clock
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
        self.hellos = Hellos(config.settings.dead_interval, self._ask_agent)
        self._hosts: dict[HostConfig, Presence] = {}
        self.unheard = self.hellos.unheard
        """The peers that were absent when the links were last read."""
        self.prefixes = OwnPrefixes({})

    @property
    def view(self) -> View:
        return View(self.config, self.live, self.prefixes, self.unheard)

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
        (self.live,) = rewiring.masks([self.live])

    def _new_neighbour(self, config: AgentConfig, port: int) -> Neighbour:
        link = config.links[port]
        channel, presence = self._open_channel(link), Presence(link, self._host)
        return Neighbour(port, link, channel, presence, config.n, self._failures)

    def _ask_agent(self, peer: Presence) -> None:
        for neighbour in self.neighbours:
            if neighbour.presence is peer:
                neighbour.connect()
                self._lockstep.ask_for_echo(neighbour)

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
        self._watch_peers(before)
        absent = sum(x.presence.is_absent << x.port for x in self.neighbours)
        self.live = with_carrier & ~absent
        self.prefixes = self.config.own_prefixes(self._is_up, self._leads_to, self._silent())

        for port in bits(was_live ^ self.live if before else 0):
            link, state = self.config.links[port], "up" if self.live >> port & 1 else "down"
            state = "silent" if (absent & with_carrier) >> port & 1 else state
            logger.info("the link to agent %d on %s is %s", link.neighbour, link.interface, state)
        return changed

    def _watch_peers(self, before: dict[str, InterfaceState | None]) -> None:
        hosts, now = self.config.hosts, self._clock()
        self._hosts = {x: self._hosts.get(x) or Presence(x, self._host) for x in hosts}
        peers = [*(each.presence for each in self.neighbours), *self._hosts.values()]
        for peer in peers:
            if self.interfaces[name := peer.key[0]] != before.get(name):
                peer.note_answer(now)  # Its silence may have been our own interface's.
        self.hellos.watch((peer for peer in peers if self._is_up(peer.key[0])), now)
        self.unheard = self.hellos.unheard

    def _silent(self) -> set[str]:
        """Returns the interfaces on which we hear nobody, and another router may do better.

        Of two routers alone on a LAN, neither can tell whose cable is at fault.
        """
        config = self.config
        with_hosts = {host.interface for host in config.hosts}
        shared = {x.interface for x in config.links if not x.shared or x.interface in with_hosts}
        peers = *(each.presence for each in self.neighbours), *self._hosts.values()
        return shared - {peer.key[0] for peer in peers if not peer.is_absent}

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


def _fixed_part(config: AgentConfig) -> AgentConfig:
    """Returns the configuration without all that may change at any time."""
    return replace(config, n=0, links=(), prefixes=(), networks=(), exits=(), planned_change=0)
