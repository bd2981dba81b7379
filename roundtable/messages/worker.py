"""The requests from a lab's supervisor to the worker on each of its machines.

`machine/worker.py` answers them. A request that names nodes or cables concerns, on each machine,
only those that are there. On one machine they are plain calls, and on several they go through Dask.
"""

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from roundtable.messages.commands import CommandRequest
from roundtable.messages.controller import ControllerRequest
from roundtable.messages.envelope import Request
from roundtable.messages.large_requests import GetTables
from roundtable.messages.small_requests import Connect, GetNamespaces, Stop
from roundtable.plan.diff import Diff
from roundtable.plan.model import Plan, Uplink
from roundtable.results.tables import HostTable, Reach
from roundtable.verification.sampling import RouterSample
from router_agent.wire.routes import KernelRoute
from router_agent.wire.settings import Settings

# Starting.


class Join(Request[int], frozen=True):
    """Opens the tunnel to the other machines' workers. The answer is its largest MTU."""

    here: int
    addresses: tuple[str, ...]
    first_vni: int


class TryTunnel(Request[list[int]], frozen=True):
    """Gives that tunnel its MTU. The answer lists the machines that a full packet misses."""

    mtu: int


class BuildNodes(Request[None], frozen=True):
    """Builds a first plan. The first machine also starts the controller."""

    plan: Plan
    settings: Settings
    is_captured: bool
    folder: str
    """The working folder of the topology's programs, if the machine has one of this name."""
    environment: dict[str, str] | None
    """Their environment. None stands for the worker's own."""


class AdoptNodes(Request[None], frozen=True):
    """Takes over the nodes of a user's Mininet, by the descriptors of their namespaces."""

    plan: Plan
    settings: Settings
    namespaces: list[int]


class StartAgents(Request[None], frozen=True):
    """Starts the agents and the switch. The first machine answers once the controller listens."""

    plan: Plan


class ConnectSwitch(Request[None], frozen=True):
    """Connects the switch to the controller."""


class StartPrograms(Request[None], frozen=True):
    """Starts the programs that these nodes have yet to start, and waits for their ports."""

    plan: Plan
    nodes: list[str]


# Changing.


class Prepare(Request[None], frozen=True):
    """Builds what is new in a plan, with its cables down, and reshapes the cables that stay."""

    diff: Diff


class EndPrograms(Request[None], frozen=True):
    """Ends the programs of nodes that are about to be drained and removed."""

    nodes: list[str]


class Discard(Request[None], frozen=True):
    """Undoes `Prepare`, however far it got."""

    diff: Diff


class Commit(Request[None], frozen=True):
    """Does the rest of the work that `Prepare` began. It can be repeated, if it fails."""

    diff: Diff


# Cables.


class Cables(NamedTuple):
    """What one machine sees of the cables that end on it."""

    dead: frozenset[int]
    held_down: frozenset[int]
    """Those that it keeps without carrier, because their ends on another machine are down."""
    down_uplinks: frozenset[tuple[int, Uplink]] = frozenset()


class FindCables(Request[Cables], frozen=True):
    """Asks the kernels which cables are down."""

    plan: Plan


class HoldDown(Request[None], frozen=True):
    """Takes the carrier from these links, and gives it back to any others. VXLAN passes none on."""

    plan: Plan
    cables: frozenset[int]


class NextLinkEvents(Request[None], frozen=True):
    """Waits until an interface changes. It also says that the last changes have been handled."""

    wants_heartbeats = False


class AwaitLinkEventsHandled(Request[None], frozen=True):
    """Waits until all changes so far have been handled."""


class CountBytes(Request[dict[str, dict[str, tuple[int, int]]]], frozen=True):
    """Asks for the bytes sent and received, by node and then by interface."""


# Judging.


class RouterFindings(NamedTuple):
    """One machine's audit of its routers, and the little that others need of their tables."""

    differing: list[int]
    """The routers whose kernels do not hold what their agents computed."""
    refusals: list[str]
    """What kernels said of routes that they would not take."""
    samples: dict[int, RouterSample]
    reaches: dict[int, Reach]


class AuditRouters(Request[RouterFindings], frozen=True):
    """Audits the snapshots that the agents have left, and keeps their tables under a number."""

    plan: Plan
    number: int
    still_wanted: list[int]
    """The earlier numbers whose tables are to be kept too."""


class HaveKernelsChanged(Request[bool], frozen=True):
    """Asks whether any router's kernel differs from the table that is kept under this number."""

    number: int


class FindTampering(Request[bool], frozen=True):
    """Asks the same of hosts too, but only as far as that is cheap to find out."""

    number: int


class HostFindings(NamedTuple):
    """The tables of one machine's hosts, and the addresses that its nodes have lost."""

    tables: dict[int, HostTable]
    problems: list[str]


class JudgeHosts(Request[HostFindings], frozen=True):
    """Gives the hosts the routes that suit the routers' tables, and reads them back."""

    plan: Plan
    reaches: Sequence[Reach]


class FollowCables(Request[None], frozen=True):
    """Moves hosts away from dead cables at once, before the routers have new tables."""

    plan: Plan


class ReadKernel(Request[tuple[list[KernelRoute], dict[str, int]]], frozen=True):
    """Asks for a node's routes, and for the index of each of its interfaces."""

    node: str


class FindObstacles(Request[dict[str, list[tuple[int, str]]]], frozen=True):
    """Asks what keeps routers from forwarding as their routes say: each IP version, and why."""

    routers: list[str]


class FindAdditions(Request[list[str]], frozen=True):
    """Asks what has been added to a user's Mininet since it was planned."""

    plan: Plan


# Probing.


class Probe(NamedTuple):
    """One datagram that must arrive, and usually be answered."""

    source: int
    target: int
    address: str
    port: int
    """The UDP port that it should go to. 0 means any port, which makes it ordinary traffic."""
    is_direct: bool = False
    """Whether it must go straight to a neighbour, whatever the routes say."""
    is_answered: bool = False
    """Whether it counts only once its answer has come back."""


class ExpectProbes(Request[dict[int, int]], frozen=True):
    """Opens sockets for the probes that come here. The answer is their ports, by probe's number."""

    names: Sequence[str]
    probes: Sequence[Probe]
    nonce: int


class SendProbes(Request[list[int]], frozen=True):
    """Sends the probes that leave from here, and answers those that come.

    The answer lists those that have newly come to their end on this machine.
    """

    ports: dict[int, int]
    """The port of each probe that is still outstanding, by its number."""
    seconds: float


class EndProbes(Request[list[int]], frozen=True):
    """Closes the probes' sockets. The answer has those of `lost` that did reach their targets."""

    lost: list[int]


class ReceiveFlows(Request[int], frozen=True):
    """Starts to listen for flows of numbered datagrams on a node. The answer is the port."""

    key: int
    """It names these flows in the other requests."""
    node: str
    flows: int


class SendFlows(Request[None], frozen=True):
    """Starts to send them, each from a port of its own, and to the addresses in turn."""

    key: int
    node: str
    addresses: list[str]
    port: int
    flows: int
    interval: float


class FlowCounts(NamedTuple):
    """How far flows have got, as far as one machine can see."""

    sent: int
    """The number of the last datagram that each has sent."""
    latest: list[int]
    """For each, the highest number that has arrived."""
    longest_gap: int
    """The most datagrams in a row that any has lost."""


class ReadFlows(Request[FlowCounts], frozen=True):
    """Asks how far the flows have got."""

    key: int
    forgets_gaps: bool = False


class EndFlows(Request[None], frozen=True):
    """Ends the flows. They end by themselves after ten minutes."""

    key: int


class Counted(NamedTuple):
    """The bytes that one direction of a cable has carried, and the packets that found no room."""

    cable: int
    is_reverse: bool
    sent: int
    drops: int


class CountTraffic(Request[list[Counted]], frozen=True):
    """Asks for the counters of the directions that this machine can see."""

    plan: Plan


class Offer(NamedTuple):
    """What one node is to send in each slice of a measurement."""

    node: str
    addresses: list[str]
    datagrams: list[float]
    """For each address, how many on average."""


class PrepareOffers(Request[None], frozen=True):
    """Gets ready to send these, and has the `sinks` discard what comes to them."""

    key: int
    offers: list[Offer]
    sinks: list[str]


class SendSlice(Request[None], frozen=True):
    """Sends one slice of the offers. `EndFlows` ends them."""

    key: int


class Queues(NamedTuple):
    """The state of one node's queueing disciplines."""

    is_busy: bool
    """Whether packets wait in any."""
    idle: frozenset[str]
    """The interfaces that have a queue, with nothing in it."""


class FindQueues(Request[dict[str, Queues]], frozen=True):
    """Asks about the queues of these nodes."""

    nodes: Sequence[str]


# Keeping in touch.


class GetWarnings(Request[list[str]], frozen=True):
    """Asks what the machine could not do as planned, and which programs have failed."""


class ListHosts(Request[list[dict[str, str]]], frozen=True):
    """Asks for the paths of every node's namespaces, for Mininet's prompt."""

    plan: Plan


class News(NamedTuple):
    """What a worker on another machine has gathered since it was last asked."""

    log: list[str]
    captures: list[tuple[str, bytes]]
    """Records, each after the name of the pcap file to add them to."""
    activity: str
    clock: float
    """The time by that machine's monotonic clock."""


class RenewLease(Request[News], frozen=True):
    """Keeps a worker on another machine alive. One that is not asked for too long ends itself."""


WorkerRequest: TypeAlias = (
    Join | TryTunnel | BuildNodes | AdoptNodes | StartAgents | ConnectSwitch | StartPrograms
    | Prepare | EndPrograms | Discard | Commit
    | FindCables | HoldDown | NextLinkEvents | AwaitLinkEventsHandled | CountBytes
    | AuditRouters | GetTables | HaveKernelsChanged | JudgeHosts | FollowCables | ReadKernel
    | FindTampering | FindObstacles | FindAdditions
    | ExpectProbes | SendProbes | EndProbes | FindQueues
    | Connect | ReceiveFlows | SendFlows | ReadFlows | EndFlows
    | CountTraffic | PrepareOffers | SendSlice
    | GetWarnings | GetNamespaces | ListHosts | CommandRequest | ControllerRequest
)  # fmt: skip
RemoteRequest: TypeAlias = WorkerRequest | RenewLease | Stop
