"""The plan: a topology at one moment, with every id, interface and address written out.

A *node* is a router or a host; routers have the ids below n. A *cable* is a link, or a member's
attachment to a LAN, and is known by its place in `Topology.cables`. A *segment* is all that one
broadcast reaches: a link or a whole LAN.

Ids and places count from 0 without gaps, so they move when something is removed. What a running lab
must not see move is written out: addresses, names, each router's *agent id*, and each cable's
*number*. In a first plan those two equal the id and the place.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from decimal import Decimal
from enum import Enum
from functools import cached_property, lru_cache
from ipaddress import ip_network
from typing import NamedTuple

from roundtable.common.prefix import Prefix
from roundtable.common.text import quoted
from roundtable.plan.names import HostNames
from roundtable.topology.model import Topology
from router_agent.protocol.next_hops import bits
from router_agent.protocol.node import Port

CONTROL_INTERFACE = "rt-control"
"""The name of each router's interface on the controller's switch."""
USUAL_MTU = 1500


class AgentMode(Enum):
    """Whether each agent has a process of its own, or shares one of a process for each core."""

    SEPARATE = "separate"
    SHARED = "shared"
    SEPARATE_IF_ROOM = "separate if there is room"
    """The user has not chosen."""
    SHARED_FOR_ROOM = "shared for want of room"
    """The user has not chosen, and separate agents would not fit in memory."""

    @property
    def is_shared(self) -> bool:
        return self in (AgentMode.SHARED, AgentMode.SHARED_FOR_ROOM)


class Interface(NamedTuple):
    """A node's network interface on one cable."""

    name: str
    cable: int
    mac: str
    addresses: tuple[str, ...]
    """Each has its prefix length. The first is the IPv4 address at which neighbours reach it."""
    link_local: str | None
    """Its link-local IPv6 address, or None where IPv6 is off."""
    subnets: tuple[Prefix, ...] = ()
    """Those of its subnets that are routed. A router announces them while the cable is up."""
    added_link_locals: tuple[str, ...] = ()
    """The link-local addresses that a user's script gave it, such as fe80::1."""

    @property
    def ipv4(self) -> str:
        return self.addresses[0].partition("/")[0]

    @property
    def ips(self) -> list[str]:
        """Its addresses without their prefix lengths."""
        return [address.partition("/")[0] for address in self.addresses]

    @property
    def all_ips(self) -> list[str]:
        """Those, and its link-local addresses: all by which a neighbour can name it."""
        return [*self.ips, *filter(None, [self.link_local]), *self.added_link_locals]

    @property
    def networks(self) -> list[Prefix]:
        """The subnet of each of its addresses."""
        return list(map(_subnet_of, self.addresses))


@lru_cache(maxsize=1 << 14)  # Parsing is slow, and each verdict asks about every host's addresses.
def _subnet_of(address: str) -> Prefix:
    return ip_network(address, strict=False)


class End(NamedTuple):
    """One end of an adjacency between two routers. Its place among its router's ends is its port.

    A link between routers is one adjacency. A LAN has one for each pair of its routers, so several
    ends can share an interface.
    """

    neighbour: int
    far_port: int
    """The port number of the adjacency's other end, on the neighbour."""
    cost: Decimal | None
    """The cost of traffic that leaves here, or None if none can."""
    inbound: bool
    """Whether traffic can arrive here."""
    interface: Interface
    far_interface: Interface

    @property
    def is_on_lan(self) -> bool:
        return self.interface.cable != self.far_interface.cable


class OwnAddress(NamedTuple):
    """An address that belongs to one node alone, and so can be used to reach it."""

    address: str
    interface: str


class Uplink(NamedTuple):
    """A router's way to one of its prefixes, by an interface that may fail."""

    interface: str
    prefix: Prefix

    @property
    def is_exit(self) -> bool:
        """Whether it rests on a default route. Otherwise the prefix is the interface's subnet."""
        return not self.prefix.prefixlen


class PlannedNode(NamedTuple):
    """The interfaces and addresses of a router or a host."""

    interfaces: tuple[Interface, ...]
    addresses: tuple[OwnAddress, ...]
    """The one that best stands for the node comes first."""
    users_gateways: tuple[str, ...] = ()
    """For a host in a user's own Mininet: the gateways of default routes that the user gave it."""
    names: HostNames = HostNames("", "")
    """The names that resolve to it. A node of a user's own Mininet is given none."""
    machine: int = 0
    """The place in `Plan.machines` of the machine that it runs on."""
    uplinks: tuple[Uplink, ...] = ()
    """For a router in a user's own Mininet. It announces these prefixes only while they work."""


class PlannedMachine(NamedTuple):
    """One of the machines that a lab is spread over."""

    name: str
    """As the user typed it, or as the Dask scheduler knows it."""
    address: str
    """Where its tunnels end."""
    memory: int
    """The bytes that it had free when the lab started."""


@dataclass(frozen=True)
class Plan:
    """All that is needed to build a network, to configure its agents and to judge its tables."""

    topology: Topology
    nodes: tuple[PlannedNode, ...]
    """The routers and then the hosts, by id."""
    loopback_blocks: tuple[Prefix, ...] = ()
    """The IPv4 block and the IPv6 one, if agent id i has address i + 1 of each on its loopback.

    Agents then route to every router's loopback addresses without announcing them.
    """
    down_links: frozenset[int] = frozenset()
    """The cables that have been taken down."""
    down_nodes: frozenset[int] = frozenset()
    agent_ids: tuple[int, ...] = ()
    """Each router's id in the protocol, in rising order. A router that is removed leaves a gap."""
    protocol_n: int = 0
    """The n that agents are told. It is above every agent id, and never falls."""
    cable_numbers: tuple[int, ...] = ()
    """Each cable's number, which no other cable of this lab has ever had."""
    cables_made: int = 0
    """The number that the next new cable gets."""
    lan_numbers: tuple[int, ...] = ()
    """Each LAN's number, which is that of its first cable ever, and stays when that one goes."""
    machines: tuple[PlannedMachine, ...] = ()
    """Empty if the lab runs on the user's own machine alone."""
    tunnel_mtu: int = 0
    """The largest packet that a link or a LAN can carry from one of those machines to another."""
    down_uplinks: frozenset[tuple[int, Uplink]] = frozenset()
    """The uplinks that have been found not to work, each after its router."""
    agent_mode: AgentMode = AgentMode.SEPARATE
    unheard: frozenset[tuple[int, int]] = frozenset()
    """Who gets no answer to its hellos: an agent's id, and the number of the other end's cable."""
    drained: frozenset[int] = frozenset()
    """The cables that still work, but that traffic is to leave because they are about to go."""

    def __post_init__(self) -> None:
        if not self.agent_ids:
            n, cables = self.n, len(self.topology.cables)
            vars(self).update(agent_ids=tuple(range(n)), protocol_n=n)
            vars(self).update(cable_numbers=tuple(range(cables)), cables_made=cables)

    @property
    def n(self) -> int:
        """The number of routers."""
        return len(self.topology.nodes)

    @cached_property
    def first_loopbacks(self) -> tuple[str, ...]:
        """The loopback addresses of agent id 0, if they come from blocks."""
        return tuple(str(block[1]) for block in self.loopback_blocks)

    @property
    def hosts(self) -> range:
        """The ids of the hosts."""
        return range(self.n, len(self.nodes))

    @cached_property
    def router_of(self) -> dict[int, int]:
        """The id of the router that each agent runs on, by agent id."""
        return {agent: router for router, agent in enumerate(self.agent_ids)}

    @cached_property
    def down(self) -> frozenset[int]:
        """The cables that are down, either themselves or because one of their nodes is."""
        return self.down_links.union(*map(self.cables_of, self.down_nodes))

    @cached_property
    def silent(self) -> frozenset[int]:
        """The cables that have carrier and pass nothing, going by who does not hear whom.

        On a LAN those are the cables of the routers that hear nobody, and of the hosts that none of
        the other routers hears.
        """
        found: set[int] = set()
        numbers = {number for _, number in self.unheard}
        suspects = (x for x, number in enumerate(self.cable_numbers) if number in numbers)
        for segment in {id(self.segments[x]): self.segments[x] for x in suspects}.values():
            plugs = [(node, each.cable) for node, each in segment if each.cable not in self.down]
            hearing = []
            for router, own in ((node, cable) for node, cable in plugs if node < self.n):
                others = [cable for node, cable in plugs if node != router]
                if others and not any(self.hears(router, cable) for cable in others):
                    found.add(own)
                else:
                    hearing.append(router)
            hosts = (cable for node, cable in plugs if hearing and node >= self.n)
            found.update(x for x in hosts if not any(self.hears(router, x) for router in hearing))
        return frozenset(found)

    @cached_property
    def apart(self) -> frozenset[tuple[int, int]]:
        """The pairs of routers' cables to one LAN that pass packets, but not to each other."""
        pairs = {
            (end.interface.cable, end.far_interface.cable)
            for router in range(self.n if self.unheard else 0)
            for end in self.ends[router]
            if not self.hears(router, end.far_interface.cable)
        }
        return frozenset(x for a, b in pairs if not {a, b} & self.dead for x in ((a, b), (b, a)))

    @cached_property
    def dead(self) -> frozenset[int]:
        """The cables that no route may use."""
        return self.down | self.silent | self.drained

    def hears(self, router: int, cable: int) -> bool:
        """Whether a router's hellos are answered by the node that this cable leads it to."""
        return (self.agent_ids[router], self.cable_numbers[cable]) not in self.unheard

    def peers(self, router: int) -> Iterator[tuple[Interface, int, Interface]]:
        """Yields the routers and hosts on a router's segments, between the two interfaces."""
        for near in self.nodes[router].interfaces:
            yield from ((near, x, far) for x, far in self.segments[near.cable] if x != router)

    @cached_property
    def plugs(self) -> list[list[tuple[int, Interface]]]:
        """For each cable, its nodes with their interfaces. An attachment to a LAN has only one."""
        plugs: list[list[tuple[int, Interface]]] = [[] for _ in self.topology.cables]
        for node, planned in enumerate(self.nodes):
            for interface in planned.interfaces:
                plugs[interface.cable].append((node, interface))
        return plugs

    @cached_property
    def segments(self) -> list[list[tuple[int, Interface]]]:
        """For each cable, the nodes on its segment, each with its interface there.

        The cables of one LAN share one list, which is in the order of the LAN's members.
        """
        segments = self.plugs[: len(self.topology.links)]
        for lan in self.topology.lans:
            attachments = self.plugs[len(segments) : len(segments) + len(lan.members)]
            segments += [[plug for each in attachments for plug in each]] * len(lan.members)
        return segments

    @cached_property
    def ends(self) -> list[list[End]]:
        """Each router's ends, by port. An adjacency keeps its ports while it is down."""
        n = self.n
        adjacent = [
            [
                (interface, neighbour, far)
                for interface in self.nodes[node].interfaces
                for neighbour, far in self.segments[interface.cable]
                if neighbour < n and neighbour != node
            ]
            for node in range(n)
        ]
        port_of = {
            (node, near.cable, far.cable): port
            for node, own in enumerate(adjacent)
            for port, (near, _, far) in enumerate(own)
        }
        return [
            [
                End(
                    neighbour,
                    port_of[neighbour, far.cable, near.cable],
                    self.cost(node, near),
                    self.cost(neighbour, far) is not None,
                    near,
                    far,
                )
                for near, neighbour, far in own
            ]
            for node, own in enumerate(adjacent)
        ]

    @cached_property
    def spans(self) -> list[frozenset[int]]:
        """For each cable, the machines that its segment has nodes on."""
        by_segment: dict[int, frozenset[int]] = {}
        for segment in self.segments:
            if id(segment) not in by_segment:
                by_segment[id(segment)] = frozenset(self.nodes[x].machine for x, _ in segment)
        return [by_segment[id(segment)] for segment in self.segments]

    @cached_property
    def segment_numbers(self) -> list[int]:
        """For each cable, the number of its link or of its LAN."""
        numbers = list(self.cable_numbers[: len(self.topology.links)])
        for lan, number in zip(self.topology.lans, self.lan_numbers, strict=True):
            numbers += [number] * len(lan.members)
        return numbers

    def mtu(self, cable: int) -> int:
        """Returns the MTU that a cable really has. A tunnel may allow less than was asked for."""
        wanted = self.topology.cables[cable].mtu or USUAL_MTU
        return min(wanted, self.tunnel_mtu) if len(self.spans[cable]) > 1 else wanted

    def nodes_on(self, machine: int) -> list[int]:
        return [node for node, planned in enumerate(self.nodes) if planned.machine == machine]

    def cost(self, node: int, interface: Interface) -> Decimal | None:
        """Returns what it costs a node to send by one of its interfaces, or None if it cannot."""
        cable = self.topology.cables[interface.cable]
        return cable.cost if cable.source == self.topology.all_names[node] else cable.reverse_cost

    def is_live(self, end: End) -> bool:
        cables = end.interface.cable, end.far_interface.cable
        return self.dead.isdisjoint(cables) and cables not in self.apart

    def live_interfaces(self, node: int) -> list[Interface]:
        return [each for each in self.nodes[node].interfaces if each.cable not in self.dead]

    def live_addresses(self, node: int) -> list[OwnAddress]:
        """Returns those of a node's addresses that are on no dead cable or uplink."""
        planned = self.nodes[node]
        dead = {each.name for each in planned.interfaces if each.cable in self.dead}
        dead.update(x.interface for at, x in self.down_uplinks if at == node and not x.is_exit)
        return [own for own in planned.addresses if own.interface not in dead]

    def first_live_addresses(self, node: int) -> list[str]:
        """Returns a node's first live address in each family."""
        live = [own.address for own in self.live_addresses(node)]
        return list({":" in address: address for address in reversed(live)}.values())

    def constant_prefixes(self, router: int) -> tuple[Prefix, ...]:
        """Returns the prefixes that a router announces whatever has failed."""
        by_uplink = {uplink.prefix for uplink in self.nodes[router].uplinks}
        return tuple(x for x in self.topology.nodes[router].prefixes if x not in by_uplink)

    def announced(self, router: int) -> dict[Prefix, Decimal | None]:
        """Returns a router's prefixes, less those it has lost, and the subnets that it delivers.

        Each subnet comes with the router's cost onto it, if it can send there.
        """
        uplinks = self.nodes[router].uplinks
        beyond = (each.prefix for each in uplinks if (router, each) not in self.down_uplinks)
        costs: dict[Prefix, Decimal | None] = dict.fromkeys(
            [*self.constant_prefixes(router), *beyond]
        )
        attached = (
            x for x in self.nodes[router].interfaces if x.subnets and self._delivers(router, x)
        )
        offers = [(self.cost(router, each), each.subnets) for each in attached]
        for cost, subnets in sorted(offers, key=lambda x: (x[0] is not None, x[0] or 0)):
            costs |= {subnet: cost for subnet in subnets if subnet not in costs}
        return costs

    def abandoned(self, router: int) -> frozenset[Prefix]:
        """Returns the subnets that a router is attached to with carrier, but leaves to others."""
        if not (self.unheard or self.drained):
            return frozenset()
        attached = (each for each in self.nodes[router].interfaces if each.cable not in self.down)
        subnets = frozenset(subnet for each in attached for subnet in each.subnets)
        return subnets.difference(self.announced(router))

    def _delivers(self, router: int, interface: Interface) -> bool:
        """A router that hears nobody gives a subnet up only if another may do better."""
        if interface.cable in self.down or interface.cable in self.drained:
            return False
        if not self.unheard:
            return True
        others = [(x, far.cable) for x, far in self.segments[interface.cable] if x != router]
        if any(self.hears(router, cable) for _, cable in others):
            return True
        is_link = interface.cable < len(self.topology.links)
        return {x < self.n for x, _ in others} != ({True} if is_link else {True, False})

    def links(self) -> Iterator[tuple[int, End]]:
        """Yields each adjacency once, as its lower-numbered router and its end there."""
        for node, ends in enumerate(self.ends):
            for end in ends:
                if node < end.neighbour:
                    yield node, end

    def ports(self, router: int) -> list[Port]:
        """Returns a router's adjacencies, with costs in millionths and None where they are dead."""
        return [
            Port.of(end.neighbour, end.cost, end.inbound, is_up=self.is_live(end))
            for end in self.ends[router]
        ]

    def agent_ports(self, router: int) -> list[Port]:
        """Returns the same as the router's agent sees it, with its neighbours' agent ids."""
        ports = self.ports(router)
        if self.protocol_n == self.n:
            return ports
        return [port._replace(neighbour=self.agent_ids[port.neighbour]) for port in ports]

    def listeners(self, router: int) -> list[End]:
        """Returns the ends that carry a router's words, which travel against the traffic."""
        return [end for end in self.ends[router] if end.inbound and self.is_live(end)]

    def arcs(self) -> Iterator[tuple[int, int, int]]:
        """Yields (from, to, cost in millionths) wherever a router can send to another."""
        for node in range(self.n):
            for neighbour, cost, _ in self.ports(node):
                if cost is not None:
                    yield node, neighbour, cost

    def name(self, node: int) -> str:
        """Returns a node's name, quoted for a message."""
        return quoted(self.topology.all_names[node])

    def via(self, router: int, ports: int) -> str:
        """Names the neighbours on a mask of a router's ports, for a message."""
        names = [self.name(self.ends[router][port].neighbour) for port in bits(ports)]
        return f"via {', '.join(names)}" if names else "via no neighbour"

    def with_dead_cables(self, dead: frozenset[int]) -> "Plan":
        """Returns the plan in which these cables are down, and no others.

        A node stays down only if all of its cables still are.
        """
        if dead == self.down:
            return self
        nodes = frozenset(node for node in self.down_nodes if self.cables_of(node) <= dead)
        only_with_nodes = replace(self, down_nodes=nodes).down - self.down_links
        return replace(self, down_links=dead - only_with_nodes, down_nodes=nodes)

    def with_unheard(self, unheard: frozenset[tuple[int, int]]) -> "Plan":
        return self if unheard == self.unheard else replace(self, unheard=unheard)

    def ends_of(self, cables: frozenset[int]) -> list[tuple[str, str]]:
        """Returns the two names of each of these cables."""
        return [(x.source, x.target) for x in map(self.topology.cables.__getitem__, sorted(cables))]

    def cables_of(self, node: int) -> frozenset[int]:
        return frozenset(interface.cable for interface in self.nodes[node].interfaces)


NOTHING = Plan(Topology("", (), ()), ())
"""The plan that comes before a lab's first."""
