"""What a user's Mininet was found to hold: nodes, interfaces, routes and segments."""

from dataclasses import dataclass, field
from enum import Enum, auto
from ipaddress import IPv4Address, IPv4Interface, IPv6Address, IPv6Interface
from typing import Any, NamedTuple, TypeAlias

from roundtable.common.prefix import Prefix
from roundtable.common.text import quoted
from roundtable.machine.namespace import Namespace

Ip: TypeAlias = IPv4Address | IPv6Address
Address: TypeAlias = IPv4Interface | IPv6Interface
"""An IP address with its prefix length."""


def is_single(address: Address) -> bool:
    """Returns whether an address is a /32 or a /128."""
    return address.network.num_addresses == 1


class Role(Enum):
    """What a node is to the lab."""

    ROUTER = auto()
    HOST = auto()
    SWITCH = auto()
    OUTSIDER = auto()
    """A node that the lab leaves alone, such as a NAT."""


class NextHop(NamedTuple):
    """One way out that a route has. A route that is on-link has no gateway."""

    interface: str
    gateway: Ip | None


class FoundRoute(NamedTuple):
    """A route in a node's main table that neither the kernel nor a lab put there."""

    prefix: Prefix
    next_hops: tuple[NextHop, ...]
    """It is empty for a route that forwards nothing, such as a blackhole."""
    metric: int = 0

    def __str__(self) -> str:
        what = f"route to {self.prefix}" if self.prefix.prefixlen else "default route"
        ways = (f"via {x.gateway}" if x.gateway else f"on {x.interface}" for x in self.next_hops)
        return f"{what} {' and '.join(ways)}".strip()


@dataclass(eq=False)
class FoundNode:
    """One of Mininet's nodes, with what its kernel holds."""

    mininet: Any
    namespace: Namespace | None = None
    """It is None for a node that shares the script's own network namespace."""
    role: Role = Role.HOST
    interfaces: dict[str, "FoundInterface"] = field(default_factory=dict)
    attached: list["FoundInterface"] = field(default_factory=list)
    """Those of its interfaces that are on a segment."""
    routes: list[FoundRoute] = field(default_factory=list)
    forwards: bool = False

    @property
    def name(self) -> str:
        return str(self.mininet.name)

    def __str__(self) -> str:
        return quoted(self.name)

    @property
    def unattached(self) -> list["FoundInterface"]:
        """Its loopback interface, and any others that are up and lead to no node."""
        others = (each for each in self.interfaces.values() if each not in self.attached)
        return [each for each in others if each.is_up or each.name == "lo"]

    @property
    def first_interface(self) -> "FoundInterface | None":
        """The interface to which Mininet gives the node's `ip=`, and which `IP()` reports."""
        # `Switch.defaultIntf` fails on a switch that has a namespace of its own.
        by_port = self.mininet.intfs
        return self.interfaces.get(by_port[min(by_port)].name) if by_port else None


@dataclass(eq=False)
class FoundInterface:
    """An interface as its kernel has it, since scripts often work behind Mininet's back."""

    node: FoundNode = field(repr=False)
    name: str
    mac: str = ""
    is_up: bool = True
    has_carrier: bool = True
    master: str | None = None
    """The bridge or bond of which it is a port."""
    veth_indexes: tuple[int, int] | None = None
    """For one end of a veth pair: its own interface index, and the other end's."""
    held: tuple[Address, ...] = ()
    """The addresses that the kernel has, apart from those that are for its host or link alone."""
    addresses: list[Address] = field(default_factory=list)
    """The addresses that it should have. They start as `held`, and the stages edit them."""
    link_locals: list[IPv6Address] = field(default_factory=list)
    """Its link-local IPv6 addresses, the oldest first."""
    static_neighbours: dict[Ip, str] = field(default_factory=dict)
    """The MAC addresses that have been made permanent on it, as `autoStaticArp` does."""
    is_tentative: bool = False
    """Whether an IPv6 address of it is still waiting for duplicate address detection."""

    def __str__(self) -> str:
        return f"{self.node} ({self.name})"

    @property
    def ipv4(self) -> list[Address]:
        return [address for address in self.addresses if address.version == 4]

    @property
    def ipv4_in_subnets(self) -> list[Address]:
        """Its IPv4 addresses without any /32, which is for a service and has no neighbours."""
        return [address for address in self.ipv4 if not is_single(address)]

    @property
    def networks(self) -> list[Prefix]:
        return list(dict.fromkeys(address.network for address in self.addresses))

    @property
    def automatic_link_local(self) -> IPv6Address:
        """The address that the kernel gives it each time it comes up (RFC 4291)."""
        raw = bytes.fromhex(self.mac.replace(":", "")).ljust(6, b"\0")
        identifier = bytes([raw[0] ^ 2]) + raw[1:3] + b"\xff\xfe" + raw[3:6]
        return IPv6Address("fe80::") + int.from_bytes(identifier)

    @property
    def link_local(self) -> IPv6Address | None:
        """The one that the lab's routes name. A neighbour may have the same fe80::1."""
        return min(self.link_locals, key=lambda ip: ip != self.automatic_link_local, default=None)

    @property
    def carrier(self) -> "FoundInterface":
        """The interface that sends and receives for this one: its bridge or bond, or itself."""
        return self.node.interfaces.get(self.master or "", self)

    @property
    def ports(self) -> list[Any]:
        """Mininet's objects for this interface, or for its ports if it is a bridge or a bond."""
        found = self.node.interfaces
        listed = self.node.mininet.intfList()
        return [each for each in listed if each.name in found and found[each.name].carrier is self]

    def has(self, ip: Ip) -> bool:
        return ip in self.link_locals or any(address.ip == ip for address in self.addresses)


@dataclass(eq=False)
class Segment:
    """All that one broadcast reaches: a link, or a LAN of switches and bridges."""

    interfaces: list[FoundInterface] = field(default_factory=list)
    switches: list[FoundNode] = field(default_factory=list)
    links: list[Any] = field(default_factory=list)
    """Mininet's links that make it up."""
    is_open: bool = False
    """Whether one of its switches has a port that leads out of Mininet, to unknown machines."""

    def _with_role(self, *roles: Role) -> list[FoundInterface]:
        return [each for each in self.interfaces if each.node.role in roles]

    @property
    def routers(self) -> list[FoundInterface]:
        return self._with_role(Role.ROUTER)

    @property
    def hosts(self) -> list[FoundInterface]:
        return self._with_role(Role.HOST)

    @property
    def outsiders(self) -> list[FoundInterface]:
        """The interfaces that the lab may not change, a switch's own among them."""
        return self._with_role(Role.OUTSIDER, Role.SWITCH)

    @property
    def members(self) -> list[FoundInterface]:
        """The routers' interfaces, and then the hosts'."""
        return [*self.routers, *self.hosts]

    @property
    def networks(self) -> list[Prefix]:
        return list(dict.fromkeys(x for member in self.members for x in member.networks))

    @property
    def is_link(self) -> bool:
        return len(self.members) == 2 and len(self.links) <= 1 and not self.switches

    @property
    def joins_two_routers(self) -> bool:
        return self.is_link and not self.hosts

    def owner_of(self, ip: Ip) -> FoundInterface | None:
        return next((each for each in self.interfaces if each.has(ip)), None)
