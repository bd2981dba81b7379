"""The small requests to a lab's supervisor. `supervisor/service.py` answers them.

They are apart from those in `large_requests.py` so that a quick command need not load plans.
"""

from typing import TypeAlias

from msgspec import Struct

from roundtable.messages.commands import CommandRequest
from roundtable.messages.envelope import Request
from roundtable.results.routes import Forwarding, Paths, Route


class LabState(Struct):
    """How a lab is, as its supervisor sees it."""

    state: str
    """`verified`, `converging` or `failed`."""
    problems: list[str]
    topology: str
    routers: dict[str, int]
    """Each router's agent id, by its name."""
    links: int
    down_nodes: list[str]
    down_links: list[tuple[str, str]]
    down_interfaces: list[str | None]
    counters: dict[str, int]
    hosts: int
    lans: int
    warnings: list[str]
    machines: dict[str, int]
    """How many nodes each machine has, if there are several."""
    verdicts: int
    """How many verdicts the lab has reached. Whenever this rises, its result may be another."""
    silent_links: list[tuple[str, str]]
    verdict_age: float | None
    waiting: list[str]


class CableState(Struct):
    """A link, or a member's attachment to a LAN, as the kernel at its source has it."""

    source: str
    target: str
    interface: str
    """Its name at the source."""
    is_up: bool
    sent: int
    """The bytes that have left the source since the cable was made."""
    received: int
    is_silent: bool = False


class GetState(Request[LabState], frozen=True):
    """Asks how the lab is. The answer waits for a verdict no longer than a second."""


class GetCables(Request[list[CableState]], frozen=True):
    """Asks for every cable, in the order of `Topology.cables`. It never waits for a verdict."""


class GetRoutes(Request[dict[str, Route]], frozen=True):
    """Asks for a node's table, as its kernel holds it."""

    node: str


class GetRoute(Request[Route | None], frozen=True):
    """Asks for one route of a node, as its kernel holds it."""

    node: str
    destination: str


class GetPaths(Request[Paths], frozen=True):
    """Asks for the paths that the kernels' tables give from one node to another."""

    source: str
    target: str
    limit: int
    family: int | None = None


class GetForwarding(Request[Forwarding], frozen=True):
    """Asks for the next hops on those paths."""

    source: str
    target: str
    family: int | None


class GetAddresses(Request[list[str]], frozen=True):
    """Asks for one address in each family at which one node can reach another now."""

    source: str
    target: str
    family: int | None = None


class Connect(Request[str], frozen=True):
    """Tries a TCP connection from a node, and asks what became of it.

    The answer is `accepted`, `reset`, `rejected` (by ICMP), `unroutable` or `unanswered`.
    """

    node: str
    address: str
    port: int


class GetChangeAge(Request[float], frozen=True):
    """Asks how many seconds ago the network last changed, or else was built."""


class GetNamespaces(Request[list[str]], frozen=True):
    """Asks which namespaces a command must enter to run on a node, as paths in the lab's /proc.

    There are none if the node is on another machine.
    """

    node: str


class GetMininetHosts(Request[list[dict[str, str]]], frozen=True):
    """Asks for the namespaces of every host, by kind, for Mininet's prompt to attach to."""


class Detach(Request[None], frozen=True):
    """Lets the lab outlive the process that started it."""


class Stop(Request[None], frozen=True):
    """Ends the lab. No answer comes: the connection ends with the lab."""


SmallRequest: TypeAlias = (
    GetState
    | GetCables
    | GetRoutes
    | GetRoute
    | GetPaths
    | GetForwarding
    | GetAddresses
    | Connect
    | GetChangeAge
    | GetNamespaces
    | GetMininetHosts
    | CommandRequest
    | Detach
    | Stop
)
