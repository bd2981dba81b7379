"""A network as the user describes it. Every file format and generator results in these types."""

from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property

from roundtable.common.errors import InputError
from roundtable.common.prefix import Prefix
from roundtable.common.text import quoted, suggestion
from roundtable.topology.changes import Check, Event
from roundtable.topology.parts import Command as Command
from roundtable.topology.parts import Demand as Demand
from roundtable.topology.parts import Group as Group
from roundtable.topology.parts import Host as Host
from roundtable.topology.parts import Lan as Lan
from roundtable.topology.parts import Link as Link
from roundtable.topology.parts import Member as Member
from roundtable.topology.parts import Node as Node
from roundtable.topology.parts import cable_of

COST_DECIMALS = 6
MAX_COST = Decimal(10**12)


@dataclass(frozen=True)
class Topology:
    """A network's routers, hosts, links and LANs, and the checks and events to run on it.

    The routers are in `nodes`, and a router's index there is its id. Hosts are numbered after them.
    """

    name: str
    nodes: tuple[Node, ...]
    links: tuple[Link, ...]
    checks: tuple[Check, ...] = ()
    cost_source: str = field(default="as given", compare=False)
    """Where the costs came from, in words for the summary."""
    warnings: tuple[str, ...] = field(default=(), compare=False)
    """Messages about what the reader guessed, changed or left out."""
    hosts: tuple[Host, ...] = ()
    lans: tuple[Lan, ...] = ()
    events: tuple[Event, ...] = ()
    routing: str = "agent"
    """That of each router which does not give its own."""
    loopbacks: tuple[Prefix, ...] = ()
    """Where the routers' addresses come from, at most one block for each family."""
    demands: tuple[Demand, ...] = ()
    groups: tuple[Group, ...] = ()

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The routers' names, by id."""
        return tuple(node.name for node in self.nodes)

    @property
    def all_nodes(self) -> tuple[Node | Host, ...]:
        """The routers and then the hosts, by id."""
        return (*self.nodes, *self.hosts)

    @cached_property
    def all_names(self) -> tuple[str, ...]:
        """The routers' names and then the hosts', by id."""
        return tuple(node.name for node in self.all_nodes)

    @cached_property
    def manual(self) -> frozenset[int]:
        """The ids of the routers whose routes are the user's to make."""
        ways = (node.routing or self.routing for node in self.nodes)
        return frozenset(id for id, routing in enumerate(ways) if routing == "manual")

    @cached_property
    def firewalls(self) -> frozenset[int]:
        return frozenset(id for id, node in enumerate(self.all_nodes) if node.firewall)

    @cached_property
    def cables(self) -> tuple[Link, ...]:
        """Everything that can go down: the links, and then a link from each member to its LAN."""
        return (*self.links, *(cable_of(x, lan) for lan in self.lans for x in lan.members))

    @cached_property
    def _ids(self) -> dict[str, int]:
        return {name: index for index, name in enumerate(self.all_names)}

    def has_node(self, name: str) -> bool:
        """Whether a router or a host has this name."""
        return name in self._ids

    def has_lan(self, name: str) -> bool:
        return any(lan.name == name for lan in self.lans)

    def id_of(self, name: str) -> int:
        """Returns the id of a router or a host."""
        if name in self._ids:
            return self._ids[name]
        if self.has_lan(name):
            raise InputError(f"{quoted(name)} is a LAN; name one of its members")
        raise InputError(f"unknown node {quoted(name)}{suggestion(name, self.all_names)}")
