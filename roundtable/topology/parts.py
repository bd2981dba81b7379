"""The parts of a topology: routers, hosts, LANs with their members, links, demands and groups."""

from dataclasses import dataclass, field, fields
from decimal import Decimal
from typing import Any, NamedTuple, TypeAlias

from roundtable.common.prefix import Prefix

Command: TypeAlias = tuple[str, ...]
"""A program and its arguments. No shell runs it."""
Files: TypeAlias = tuple[tuple[str, str], ...]
"""Absolute paths, each with its text. One that ends in a slash is an empty folder."""


@dataclass(frozen=True, slots=True)
class Node:
    """A router, with the prefixes that it announces, any coordinates, and any programs."""

    name: str
    prefixes: tuple[Prefix, ...] = ()
    position: tuple[float, float] | None = None
    latitude: float | None = None
    longitude: float | None = None
    start: tuple[Command, ...] = ()
    """The programs that run on it for as long as the lab does."""
    wait_for_port: tuple[int, ...] = ()
    """The TCP or UDP ports that those programs must have opened before the lab is ready."""
    machine: str | None = None
    """The machine that it must run on, in a lab that has several."""
    routing: str | None = None
    """`agent`, or `manual` if its routes are the user's to make. By default, the topology's."""
    firewall: bool = False
    """Whether it filters on purpose, so that probes which it may have dropped fail nothing."""
    files: Files = ()
    """The files and folders that it alone sees."""
    down: bool = False
    """Whether it starts with all its cables down."""
    id: int | None = None
    """Its agent's id, which decides its loopback addresses. By default, the lowest free one."""


@dataclass(frozen=True, slots=True)
class Host:
    """An end host. It has no agent, and never forwards. Its fields are as for a `Node`."""

    name: str
    start: tuple[Command, ...] = ()
    wait_for_port: tuple[int, ...] = ()
    position: tuple[float, float] | None = None
    latitude: float | None = None
    longitude: float | None = None
    machine: str | None = None
    firewall: bool = False
    files: Files = ()
    down: bool = False


@dataclass(frozen=True, slots=True)
class Member:
    """A router's or a host's attachment to a LAN. It can be shaped as a link can."""

    name: str
    cost: Decimal = Decimal(1)
    """What it costs this member to send across the LAN."""
    addresses: tuple[str, ...] = ()
    """At most one for each family, without a prefix length. The others are automatic."""
    bandwidth: int | None = None
    delay: float | None = None
    loss: float | None = None
    down: bool = False
    saved: tuple[str, ...] = ()
    jitter: float | None = None
    queue: int | float | None = None
    reverse_bandwidth: int | None = None
    reverse_delay: float | None = None
    reverse_loss: float | None = None
    capacity: int | None = field(default=None, compare=False)
    reverse_capacity: int | None = field(default=None, compare=False)


@dataclass(frozen=True, slots=True)
class Lan:
    """An Ethernet segment that any number of routers and hosts share."""

    name: str
    members: tuple[Member, ...]
    subnets: tuple[Prefix, ...] = ()
    """At most one for each family. The others are automatic."""
    mtu: int | None = None


class Way(NamedTuple):
    """One direction of a link, with the units of `Link`. What is not set is 0."""

    bandwidth: int = 0
    delay: float = 0
    loss: float = 0
    jitter: float = 0
    queue: int | float = 0
    capacity: int = 0


@dataclass(frozen=True, slots=True)
class Link:
    """A link between two routers or hosts.

    `cost` applies from source to target, and `reverse_cost` on the way back.
    """

    source: str
    target: str
    cost: Decimal = Decimal(1)
    reverse_cost: Decimal | None = None
    """It defaults to `cost`. On a one-way link it is always None."""
    one_way: bool = False
    bandwidth: int | None = None
    """Bits per second."""
    delay: float | None = None
    """Seconds."""
    loss: float | None = None
    """The share of packets lost, from 0 to 1."""
    subnets: tuple[Prefix, ...] = ()
    """At most one for each family. The source gets the first address, and the target the second."""
    mtu: int | None = None
    down: bool = False
    """Whether it starts down."""
    saved: tuple[str, ...] = ()
    """The interface that each end had in a lab that was saved: its name, MAC and addresses."""
    jitter: float | None = None
    """The most seconds by which a packet's delay differs from `delay`."""
    queue: int | float | None = None
    """What may wait for the bandwidth: an int is a number of packets, and a float is seconds."""
    reverse_bandwidth: int | None = None
    """This and the next two are for the way back. None means as on the way there, and 0 none."""
    reverse_delay: float | None = None
    reverse_loss: float | None = None
    capacity: int | None = field(default=None, compare=False)
    """The bits per second of the real link that it stands for. It shapes nothing."""
    reverse_capacity: int | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        if self.one_way:
            object.__setattr__(self, "reverse_cost", None)
        elif self.reverse_cost is None:
            object.__setattr__(self, "reverse_cost", self.cost)

    def way(self, is_reverse: bool) -> Way:
        """Returns the shaping and the capacity of one direction."""

        def of(setting: str) -> Any:
            back = getattr(self, f"reverse_{setting}") if is_reverse else None
            return (getattr(self, setting) if back is None else back) or 0

        shaping = of("bandwidth"), of("delay"), of("loss"), self.jitter or 0, self.queue or 0
        return Way(*shaping, capacity=of("bandwidth") or of("capacity"))

    @property
    def most_delay(self) -> float:
        return max(self.delay or 0, self.reverse_delay or 0) + (self.jitter or 0)

    @property
    def most_loss(self) -> float:
        return max(self.loss or 0, self.reverse_loss or 0)


class Demand(NamedTuple):
    """Traffic that one node sends to another."""

    source: str
    target: str
    rate: float
    has_unit: bool = False
    """Whether the rate is in bits per second. Otherwise it is a bare number."""


class Group(NamedTuple):
    """Links that fail together, such as those in one duct. Each is given by its two ends."""

    name: str
    links: tuple[tuple[str, str], ...]


_OF_EVERY_CABLE = {x.name for x in fields(Member)} & {x.name for x in fields(Link)}


def cable_of(member: Member, lan: Lan) -> Link:
    """Returns a member's attachment as a link from it to its LAN."""
    return Link(member.name, lan.name, **_cable_settings(member), mtu=lan.mtu)


def member_of(name: str, link: Link) -> Member:
    """Returns the member that a link to a LAN stands for."""
    return Member(name, **_cable_settings(link))


def _cable_settings(cable: Link | Member) -> dict[str, Any]:
    return {name: getattr(cable, name) for name in _OF_EVERY_CABLE}
