"""The changes that can be made to a running network, by a command, a check or an event."""

from decimal import Decimal
from typing import Any, NamedTuple

from msgspec import UNSET, Struct, UnsetType, structs

from roundtable.common.text import number
from roundtable.topology.parts import Link


class Entry(Struct, frozen=True, tag=True):
    """A change or a check. In a message between processes, its class's name is its tag."""


class SetLink(Entry, frozen=True):
    """A change that takes a link down or up: `{link_down: [a, b]}` or `{link_up: [a, b]}`."""

    source: str
    target: str
    up: bool


class SetCost(Entry, frozen=True):
    """A change to a link's cost.

    `{cost: [a, b, 5]}` sets both directions, and `{cost: [a, b, 5, 7]}` gives each its own cost.
    """

    source: str
    target: str
    cost: Decimal
    reverse_cost: Decimal | None = None


class SetNode(Entry, frozen=True):
    """A change that takes a node down or up: `{node_down: a}` or `{node_up: a}`."""

    node: str
    up: bool


class AddLink(Entry, frozen=True):
    """A change that adds a link, or joins a node to a LAN: `{link_add: [a, b, 5]}`."""

    link: Link


class RemoveLink(Entry, frozen=True):
    """A change that removes every link between two nodes: `{link_remove: [a, b]}`."""

    source: str
    target: str


class Shape(Entry, frozen=True):
    """A change that reshapes a link: `{shape: [a, b], bandwidth: 1Mbit, delay: none}`.

    A setting that is None is removed, and one that is UNSET stays as it is.
    """

    source: str
    target: str
    bandwidth: int | UnsetType | None = UNSET
    delay: float | UnsetType | None = UNSET
    loss: float | UnsetType | None = UNSET

    @property
    def settings(self) -> dict[str, Any]:
        """The settings that change."""
        _, _, *settings = structs.asdict(self).items()
        return {key: value for key, value in settings if value is not UNSET}


class AddNode(Entry, frozen=True):
    """A change that adds a router, `{node_add: a}`, or a host, `{node_add: a, host: true}`."""

    node: str
    is_host: bool = False


class RemoveNode(Entry, frozen=True):
    """A change that removes a router or a host with all its cables: `{node_remove: a}`."""

    node: str


Edit = AddLink | RemoveLink | Shape | AddNode | RemoveNode
"""The changes that only a lab which has built its own network can make."""
Change = SetLink | SetCost | SetNode | Edit


class Event(NamedTuple):
    """A change at a time: `{at: 2s, link_down: [a, b]}`."""

    at: float
    """The seconds from the start of the play."""
    change: Change


def describe_change(change: Change) -> str:
    """Returns a change in a few words."""
    match change:
        case SetLink(a, b, up):
            return f"link {a} - {b} {'up' if up else 'down'}"
        case SetCost(a, b, cost, back):
            both = number(cost) + ("" if back is None else f", and {number(back)} back")
            return f"link {a} - {b} costs {both}"
        case SetNode(node, up):
            return f"node {node} {'up' if up else 'down'}"
        case AddLink(link):
            return f"add link {link.source} - {link.target}"
        case RemoveLink(a, b):
            return f"remove link {a} - {b}"
        case Shape(a, b):
            return f"set the {' and '.join(change.settings)} of link {a} - {b}"
        case AddNode(node, is_host):
            return f"add {'host' if is_host else 'router'} {node}"
        case RemoveNode(node):
            return f"remove node {node}"
