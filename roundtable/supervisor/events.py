"""What the reconciler hears, and what it answers with.

It hears *requests*, which come from users, and *outcomes*, which end its jobs. It answers with
*jobs*, which are carried out in threads, and with *replies* to the requests.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import ClassVar, NamedTuple, TypeAlias

from roundtable.messages.controller import Resume
from roundtable.plan.diff import Diff
from roundtable.plan.model import Plan
from roundtable.results.record import Record
from roundtable.results.tables import Reach
from roundtable.topology.changes import Change
from roundtable.topology.model import Topology
from roundtable.verification.sampling import RouterSample


class Verdict(NamedTuple):
    """The judgement of one epoch's routes. Each of the three jobs that reach it adds a part."""

    record: Record
    epoch: int
    finished_at: float
    """When the last agent had installed its routes."""
    samples: Sequence[RouterSample]
    """By router, where its probes are to go."""
    reaches: Sequence[Reach]
    """By router, what the hosts' routes are chosen by."""
    may_pass: bool = False
    """Whether probes and agents disagree on a link's silence. Agents take a while to tell."""
    unsettled: Sequence[int] = ()
    """The manual routers that have mistakes."""
    of_tables: Sequence[str] = ()
    """Once it has been probed: the problems that it had before, which are not those routers'."""


class Status(NamedTuple):
    """How a lab is at one moment."""

    state: str
    """`verified`, `converging` or `failed`."""
    problems: list[str]
    plan: Plan
    verdicts: int
    """How many verdicts have been reached."""
    owed_programs: list[str]
    """The nodes whose programs have yet to be started, or to open their ports."""
    are_programs_due: bool
    """Whether those are being started. Otherwise they wait for a verdict."""
    verdict_age: float | None
    """The seconds since the latest verdict was reached."""
    change_age: float
    """The seconds since the network last changed, or else was built."""


# Requests. Each is a distinct object, by which its reply finds the thread that waits for it.


@dataclass(eq=False)
class ChangeRequest:
    """Asks for a change, in its turn. The reply is the `Verdict` on the routes that follow."""

    change: Change | Topology


@dataclass(eq=False)
class PlayRequest:
    """Asks for a change that waits for no verdict, before or after. The reply is `Started`."""

    change: Change


@dataclass(eq=False)
class VerifyRequest:
    """Asks for a `Verdict` that is begun after this request."""

    finds_additions: bool = False
    """Whether it fails if a user's own Mininet has gained something that is not routed."""
    awaits_programs: bool = False
    """Whether the reply also waits until all programs have started, as that of a change does."""


@dataclass(eq=False)
class CatchUpRequest:
    """Asks for a `Verdict` on the lab as it is. The latest one will do, if it still holds."""

    is_patient: bool
    """Whether it waits for another try, if the last try to reach a verdict failed."""


@dataclass(eq=False)
class StatusRequest:
    """Asks for the `Status`, and waits for nothing."""


Request: TypeAlias = ChangeRequest | PlayRequest | VerifyRequest | CatchUpRequest | StatusRequest


class Reply(NamedTuple):
    """The answer to a request, or the exception that it is to raise."""

    request: Request
    value: object


# Jobs.


class Lane(Enum):
    """Of the jobs in one lane, only one is under way at a time."""

    MACHINES = auto()
    """Whatever alters the machines, or must not see half of a change."""
    VERDICT = auto()
    PROGRAMS = auto()
    REVISIONS = auto()
    EPOCHS = auto()


@dataclass(eq=False)
class Make:
    """Makes a change, while the controller holds the rounds for this revision."""

    lane: ClassVar = Lane.MACHINES
    diff: Diff
    revision: int
    request: ChangeRequest | PlayRequest
    begun_at: float
    whole: Diff
    """The whole change. `diff` stops short of that if some cables are first to be drained."""


@dataclass(eq=False)
class Complete:
    """Commits the rest of a change that failed half-way, or whose cables have been drained."""

    lane: ClassVar = Lane.MACHINES
    diff: Diff
    revision: int | None = None
    """If it is set, the controller is to hold the rounds for this revision."""


@dataclass(eq=False)
class Look:
    """Asks the kernels which cables are down. Anyone may have run `ip link`."""

    lane: ClassVar = Lane.MACHINES
    plan: Plan
    moves_hosts: bool
    """Whether hosts are also to leave dead cables at once, before the routers have new tables."""


@dataclass(eq=False)
class JudgeRouters:
    """Waits for the agents to finish, and judges their tables and their kernels."""

    lane: ClassVar = Lane.VERDICT
    plan: Plan
    revision: Resume


@dataclass(eq=False)
class JudgeHosts:
    """Gives the hosts the routes that suit the routers' tables, and reads them back."""

    lane: ClassVar = Lane.MACHINES
    verdict: Verdict


@dataclass(eq=False)
class Probe:
    """Sends datagrams along the routes, unless they are wrong already."""

    lane: ClassVar = Lane.VERDICT
    verdict: Verdict
    finds_additions: bool


@dataclass(eq=False)
class StartPrograms:
    """Starts those programs of these nodes that have not been started."""

    lane: ClassVar = Lane.PROGRAMS
    plan: Plan
    nodes: list[str]


@dataclass(eq=False)
class Announce:
    """Tells the controller that a revision is complete. It may be busy, stopped or restarting."""

    lane: ClassVar = Lane.REVISIONS
    revision: Resume


@dataclass(eq=False)
class WatchEpochs:
    """Waits until another epoch has ended. Agents cause epochs when someone changes a link."""

    lane: ClassVar = Lane.EPOCHS
    other_than: int


@dataclass(eq=False)
class WatchCables:
    """Waits until an interface changes. No agent sees those of hosts, or beyond a tunnel."""

    machine: int

    @property
    def lane(self) -> Hashable:
        return self.machine


Job: TypeAlias = (
    Make | Complete | Look | JudgeRouters | JudgeHosts | Probe | StartPrograms | Announce
    | WatchEpochs | WatchCables
)  # fmt: skip


# Outcomes. Every job ends with exactly one.


class Made(NamedTuple):
    """A change has gone past the point from which it could be undone."""

    job: Make
    routed_at: float | None
    """When the agents finished the routes for the change before, if they did."""
    error: Exception | None = None
    """Why it is only partly made, if it is."""


class Looked(NamedTuple):
    """The cables have been looked at."""

    job: Look
    found: Plan
    """The job's plan, with its cables up or down as the kernels have them."""


class Judged(NamedTuple):
    """A part has been added to a verdict."""

    job: JudgeRouters | JudgeHosts | Probe
    verdict: Verdict


class EpochEnded(NamedTuple):
    """The agents have installed new routes."""

    job: WatchEpochs
    epoch: int


class Done(NamedTuple):
    """A job that has nothing to report has succeeded."""

    job: Complete | StartPrograms | Announce | WatchCables


class Failed(NamedTuple):
    """A job has raised an exception. If it was to make a change, nothing has changed."""

    job: Job
    error: Exception


Outcome: TypeAlias = Made | Looked | Judged | EpochEnded | Done | Failed


class EpochSeen(NamedTuple):
    """A query has asked the controller for its epoch, which may not have ended yet."""

    epoch: int


class Tampered(NamedTuple):
    """A query has found that someone has changed a route or an address since this verdict."""

    verdict: Verdict


class TimerRanOut(NamedTuple):
    """The reconciler's deadline has passed."""


Event: TypeAlias = Request | Outcome | EpochSeen | Tampered | TimerRanOut
