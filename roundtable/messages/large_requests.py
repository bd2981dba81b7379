"""The requests to a lab's supervisor that carry a whole plan or all tables, one way or the other.

`supervisor/service.py` answers them.
"""

from typing import NamedTuple, TypeAlias

from roundtable.messages.envelope import Request
from roundtable.messages.forms import PackedTable
from roundtable.plan.comparing import Difference
from roundtable.plan.model import Plan
from roundtable.results.record import Record
from roundtable.topology.changes import Change, Event, ExpectOutage
from roundtable.topology.model import Demand, Topology
from router_agent.wire.settings import Settings


class RecordRequest(Request[Record], frozen=True, kw_only=True):
    """The base of the requests that are answered with a verdict."""

    wants_tables: bool = True
    """If not, a large lab keeps its routers' tables for a while, for `GetTables` to fetch."""


class Build(RecordRequest, frozen=True):
    """Builds the plan's network, routes it and starts its programs. It gets the first verdict."""

    plan: Plan
    settings: Settings
    pcap: str | None
    """The folder to record packets in, if any."""
    folder: str
    """The working folder of the programs that the topology starts."""
    environment: dict[str, str]
    """Their environment."""
    machines: tuple[str, ...] = ()
    """The ssh destinations to spread the lab over, if any."""
    cluster: str | None = None
    """Or else the address of a Dask scheduler whose workers to use."""


class Adopt(RecordRequest, frozen=True):
    """Routes the network that a user's script has built. The answer is the first verdict."""

    plan: Plan
    settings: Settings
    namespaces: list[int]
    """Each node's network namespace, as a descriptor that the supervisor has inherited."""
    decisions: list[str]
    """What `install_routes` decided and changed, for the log."""


class MakeChange(RecordRequest, frozen=True):
    """Changes the network. The answer is the verdict on the routes that follow."""

    change: Change


class Apply(RecordRequest, frozen=True):
    """Makes the network match a topology. The answer is the verdict on the routes that follow."""

    topology: Topology


class Compare(Request[list[Difference]], frozen=True):
    """Asks what `Apply` would change, or why it would be refused. Nothing is touched."""

    topology: Topology


class Rehearse(Request[list[Event]], frozen=True):
    """Makes sure that events can be played, and returns them in the order of their times."""

    events: tuple[Event, ...] | None
    """None stands for those of the lab's own topology."""


class ChangeOutcome(NamedTuple):
    """What has become of a change so far. Its time is by the machine's monotonic clock."""

    routed_at: float | None
    """When every router had installed routes that passed the in-network check, if all have."""
    verified: bool | None
    """None if there is no verdict."""


class Started(NamedTuple):
    """A change has been made, and the agents are meeting it."""

    made_at: float
    before: ChangeOutcome
    """What had become of the change before this one."""


class StartChange(Request[Started], frozen=True):
    """Changes the network, and waits for no verdict, neither before nor after."""

    change: Change


class AwaitOutcome(Request[ChangeOutcome], frozen=True):
    """Waits for the verdict on the last change."""


class Verify(RecordRequest, frozen=True):
    """Asks for a fresh verdict on the tables as they are now."""

    family: int | None = None


class Outage(NamedTuple):
    """What a change did to a flow."""

    had_begun: bool
    """Whether the flow arrived before the change."""
    seconds: float | None = None
    """The longest time for which it was interrupted. None if it has not returned."""


class MeasureOutage(Request[Outage], frozen=True):
    """Makes a change during a flow."""

    check: ExpectOutage


class MeasureTraffic(Request[tuple[float, list[float]]], frozen=True):
    """Sends demands through the lab. The answer is as `Traffic.scale`, and each arc's load."""

    demands: tuple[Demand, ...]
    seconds: float


class LinkCounters(NamedTuple):
    """One direction of a cable, with the bytes that it has carried and the packets it dropped."""

    source: str
    target: str
    interface: str | None
    """The interface of the cable's own source, if the cable has a parallel one."""
    sent: int
    drops: int


class GetCounters(Request[list[LinkCounters]], frozen=True):
    """Asks for every cable's counters. It never waits for a verdict."""


class GetResult(RecordRequest, frozen=True):
    """Asks for the latest verdict, or for a fresh one if any kernel has changed since."""


class GetTables(Request[dict[int, PackedTable]], frozen=True):
    """Asks for some of the routers' tables that a lab's machines keep under a number."""

    number: int
    routers: list[int]


class GetPlan(Request[Plan], frozen=True):
    """Asks for the plan that the lab now follows."""


LargeRequest: TypeAlias = (
    Build
    | Adopt
    | MakeChange
    | Apply
    | Compare
    | Rehearse
    | StartChange
    | AwaitOutcome
    | Verify
    | MeasureOutage
    | MeasureTraffic
    | GetCounters
    | GetResult
    | GetTables
    | GetPlan
)
