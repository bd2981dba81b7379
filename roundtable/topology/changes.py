"""The changes that can be made to a running network, and the checks that go between them."""

import shlex
from decimal import Decimal
from typing import Any, NamedTuple

from msgspec import UNSET, Struct, UnsetType

from roundtable.common.errors import InputError
from roundtable.common.text import link_name, number
from roundtable.topology.parts import Link
from roundtable.topology.quantities import SHAPING


class Entry(Struct, frozen=True, tag=True):
    """A change or a check. In a message between processes, its class's name is its tag."""


class SetLink(Entry, frozen=True):
    """A change that takes a link down or up: `{link_down: [a, b]}` or `{link_up: [a, b]}`."""

    source: str
    target: str
    up: bool
    drain: bool = False
    """Whether traffic is moved away before the link goes down."""
    interface: str | None = None

    def __post_init__(self) -> None:
        _refuse_draining_up(self)


class SetCost(Entry, frozen=True):
    """A change to a link's cost.

    `{cost: [a, b, 5]}` sets both directions, and `{cost: [a, b, 5, 7]}` gives each its own cost.
    """

    source: str
    target: str
    cost: Decimal
    reverse_cost: Decimal | None = None
    interface: str | None = None


class SetNode(Entry, frozen=True):
    """A change that takes a node down or up: `{node_down: a}` or `{node_up: a}`."""

    node: str
    up: bool
    drain: bool = False
    """Whether traffic is moved away before the node goes down."""

    def __post_init__(self) -> None:
        _refuse_draining_up(self)


def _refuse_draining_up(change: SetLink | SetNode) -> None:
    if change.up and change.drain:
        raise InputError("only what goes down can be drained")


class AddLink(Entry, frozen=True):
    """A change that adds a link, or joins a node to a LAN: `{link_add: [a, b, 5]}`."""

    link: Link


class RemoveLink(Entry, frozen=True):
    """A change that removes the links between two nodes: `{link_remove: [a, b]}`."""

    source: str
    target: str
    interface: str | None = None


class Shape(Entry, frozen=True):
    """A change that reshapes a link: `{shape: [a, b], bandwidth: 1Mbit, delay: none}`.

    A setting that is None is removed, and one that is UNSET stays as it is.
    """

    source: str
    target: str
    bandwidth: int | UnsetType | None = UNSET
    delay: float | UnsetType | None = UNSET
    loss: float | UnsetType | None = UNSET
    interface: str | None = None
    jitter: float | UnsetType | None = UNSET
    queue: int | float | UnsetType | None = UNSET
    reverse_bandwidth: int | UnsetType | None = UNSET
    """This and the next two are from the target to the source. Otherwise both ways are set."""
    reverse_delay: float | UnsetType | None = UNSET
    reverse_loss: float | UnsetType | None = UNSET

    @property
    def settings(self) -> dict[str, Any]:
        """The settings that change."""
        return {key: value for key in SHAPING if (value := getattr(self, key)) is not UNSET}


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
LinkChange = SetLink | SetCost | RemoveLink | Shape
"""The changes to every link between two ends, or only to the one on the source's `interface`."""


class StartFlow(Entry, frozen=True):
    """An event that starts a flow: `{flow: [a, b], for: 10s}`. It is TCP, or with a `rate` UDP."""

    source: str
    target: str
    seconds: int
    rate: int | None = None
    family: int | None = None
    congestion: str | None = None
    """TCP's congestion control, such as `reno`."""


class RunCommand(Entry, frozen=True):
    """An event that starts a command on a node: `{node: a, run: ./measure.sh}`."""

    node: str
    command: tuple[str, ...]


Action = Change | StartFlow | RunCommand


class Event(NamedTuple):
    """A change, a flow or a command at a time: `{at: 2s, link_down: [a, b]}`."""

    at: float
    """The seconds from the start of the play."""
    change: Action


def describe_change(change: Action) -> str:
    """Returns a change, a flow or a command in a few words."""
    match change:
        case StartFlow(a, b, _, rate):
            return f"{'UDP' if rate else 'TCP'} flow from {a} to {b}"
        case RunCommand(node, command):
            return f"on {node}, run {shlex.join(command)}"
        case SetLink():
            return f"{_link(change)} {_state(change)}"
        case SetCost(cost=cost, reverse_cost=back):
            both = number(cost) + ("" if back is None else f", and {number(back)} back")
            return f"{_link(change)} costs {both}"
        case SetNode(node):
            return f"node {node} {_state(change)}"
        case AddLink(link):
            return f"add link {link.source} - {link.target}"
        case RemoveLink():
            return f"remove {_link(change)}"
        case Shape():
            return f"set the {' and '.join(change.settings)} of {_link(change)}"
        case AddNode(node, is_host):
            return f"add {'host' if is_host else 'router'} {node}"
        case RemoveNode(node):
            return f"remove node {node}"


def _link(change: LinkChange) -> str:
    return f"link {link_name(change.source, change.target, change.interface)}"


def _state(change: SetLink | SetNode) -> str:
    return "up" if change.up else "down, drained first" if change.drain else "down"


# The target of a check is a node's name, or else an address. A `family` is 4 or 6.


class ExpectPath(Entry, frozen=True):
    """A check that the installed routes contain a path: `{path: [a, b, c]}`."""

    nodes: tuple[str, ...]
    family: int | None = None


class ExpectAvoid(Entry, frozen=True):
    """A check that there are paths, and that none crosses a node: `{from: a, to: c, avoid: b}`."""

    source: str
    target: str
    avoided: tuple[str, ...]
    family: int | None = None


class ExpectDistance(Entry, frozen=True):
    """A check of the distance between two nodes: `{from: a, to: c, distance: 6}`."""

    source: str
    target: str
    distance: Decimal
    family: int | None = None


class ExpectPing(Entry, frozen=True):
    """A check that a ping is answered, by default in both address families: `{ping: [a, c]}`."""

    source: str
    target: str
    family: int | None = None


class ExpectUnreachable(Entry, frozen=True):
    """A check that the source has no route to the target: `{unreachable: [a, c]}`."""

    source: str
    target: str
    family: int | None = None


class ExpectConnect(Entry, frozen=True):
    """A check that a TCP connection is accepted: `{connect: [a, c], port: 80}`."""

    source: str
    target: str
    port: int
    family: int | None = None


class ExpectBlocked(Entry, frozen=True):
    """A check that a TCP port, or else a ping, is routed but not answered: `{blocked: [a, c]}`."""

    source: str
    target: str
    port: int | None = None
    family: int | None = None


class ExpectVerified(Entry, frozen=True):
    """A check that the whole lab is verified within a time: `{verify: 30s}`."""

    within: float
    family: int | None = None


class ExpectOutage(Entry, frozen=True):
    """A change, and a check of how long it interrupts a flow: `flow: [a, c], max_outage: 1s`."""

    change: Change
    source: str
    target: str
    max_outage: float | None = None
    family: int | None = None


class ExpectCommand(Entry, frozen=True):
    """A check that runs a command on a node, and tests its exit status and output.

    It is written `{node: a, run: [ping, -c1, c], status: 0, output: "1 received"}`. `run` is a list
    of arguments, or one string that is split as a shell would split it. No shell runs it.
    """

    node: str
    command: tuple[str, ...]
    status: int = 0
    output: str = ""
    """Text that standard output or standard error must contain."""


ExpectOfRoutes = ExpectPath | ExpectAvoid | ExpectDistance | ExpectUnreachable
ExpectOfPackets = ExpectPing | ExpectConnect | ExpectBlocked
Check = ExpectOfRoutes | ExpectOfPackets | ExpectVerified | ExpectOutage | ExpectCommand | Change


def change_in(check: Check | Action) -> Change | None:
    """Returns the change that a check or an event makes, if it makes one."""
    if isinstance(check, ExpectOutage):
        return check.change
    return check if isinstance(check, Change) else None


def describe(check: Check) -> str:
    """Returns a check or a change in a few words."""
    family = getattr(check, "family", None)
    return _describe(check) + (f", in IPv{family}" if family else "")


def _describe(check: Check) -> str:
    match check:
        case ExpectPath(nodes):
            return f"path {' → '.join(nodes)}"
        case ExpectAvoid(a, b, avoided):
            return f"paths from {a} to {b} avoid {', '.join(avoided)}"
        case ExpectDistance(a, b, distance):
            return f"distance from {a} to {b} is {number(distance)}"
        case ExpectPing(a, b):
            return f"ping from {a} to {b}"
        case ExpectUnreachable(a, b):
            return f"{a} cannot reach {b}"
        case ExpectConnect(a, b, port):
            return f"connect from {a} to {b}, port {port}"
        case ExpectBlocked(a, b, port):
            return f"{f'port {port}' if port else 'ping'} from {a} to {b} is blocked"
        case ExpectVerified(within):
            return f"verified within {within:g} s" if within else "verified"
        case ExpectOutage(change, a, b, most):
            limit = "" if most is None else f" out for at most {most:g} s"
            return f"{describe_change(change)}, with a flow from {a} to {b}{limit}"
        case ExpectCommand(node, command):
            return f"on {node}, run {shlex.join(command)}"
        case _:
            return describe_change(check)
