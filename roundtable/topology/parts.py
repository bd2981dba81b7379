"""The parts of a topology: routers, hosts, LANs with their members, and links."""

from dataclasses import dataclass, fields
from decimal import Decimal
from typing import Any, TypeAlias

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


@dataclass(frozen=True, slots=True)
class Lan:
    """An Ethernet segment that any number of routers and hosts share."""

    name: str
    members: tuple[Member, ...]
    subnets: tuple[Prefix, ...] = ()
    """At most one for each family. The others are automatic."""
    mtu: int | None = None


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
    """Seconds, each way."""
    loss: float | None = None
    """The share of packets lost each way, from 0 to 1."""
    subnets: tuple[Prefix, ...] = ()
    """At most one for each family. The source gets the first address, and the target the second."""
    mtu: int | None = None
    down: bool = False
    """Whether it starts down."""
    saved: tuple[str, ...] = ()
    """The interface that each end had in a lab that was saved: its name, MAC and addresses."""

    def __post_init__(self) -> None:
        if self.one_way:
            object.__setattr__(self, "reverse_cost", None)
        elif self.reverse_cost is None:
            object.__setattr__(self, "reverse_cost", self.cost)


_OF_EVERY_CABLE = {x.name for x in fields(Member)} & {x.name for x in fields(Link)}


def cable_of(member: Member, lan: Lan) -> Link:
    """Returns a member's attachment as a link from it to its LAN."""
    return Link(member.name, lan.name, **_cable_settings(member), mtu=lan.mtu)


def member_of(name: str, link: Link) -> Member:
    """Returns the member that a link to a LAN stands for."""
    return Member(name, **_cable_settings(link))


def _cable_settings(cable: Link | Member) -> dict[str, Any]:
    return {name: getattr(cable, name) for name in _OF_EVERY_CABLE}
