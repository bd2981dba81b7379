"""The requests from a lab's supervisor to its controller. `controller/service.py` answers them."""

from typing import NamedTuple, TypeAlias

from roundtable.messages.envelope import Request
from roundtable.plan.model import Plan
from roundtable.results.record import Record
from router_agent.wire.settings import Settings


class Judgement(NamedTuple):
    """The controller's verdict on one epoch."""

    epoch: int
    finished_at: float
    """When the last agent had installed its routes, by the machine's monotonic clock."""
    record: Record
    """It has no tables."""
    collection: int
    """The number of the collection of snapshots that it rests on."""
    unheard: frozenset[tuple[int, int]]
    """As in a plan. The routes have been judged with these in place of the plan's own."""


class GetEpoch(Request[int], frozen=True):
    """Asks for the number of the current epoch, which may not have ended."""


class AwaitEpoch(Request[int], frozen=True):
    """Waits until some other epoch has finished. The answer is its number."""

    other_than: int

    wants_heartbeats = False  # An idle lab waits here for ever, and should use no processor time.


class Hold(Request[float | None], frozen=True):
    """Stops the rounds while the lab makes this revision.

    The answer is the `finished_at` of the routes for the revision before, if they are finished.
    """

    revision: int


class Resume(Request[None], frozen=True):
    """Says that a revision is complete, and which agents the lab has now."""

    revision: int
    n: int
    agents: tuple[int, ...]
    first: tuple[int, ...] | None
    """The agents whose links have changed. The others wait for their mend, and then all play a new
    epoch. It is None if no agent can tell that anything has changed."""
    afresh: bool = False
    """Whether so much has changed that the agents are not to repair their labels."""


class Collect(Request[int], frozen=True):
    """Waits for an epoch on a revision to finish, and has every agent take a snapshot of it.

    The answer is the collection's number. The agents have then left their read-backs, so the
    machines can audit those while the controller judges. It fails as `Judge` does.
    """

    resume: Resume
    """The controller may not have had this yet, if it was restarted or stopped."""
    plan: Plan
    settings: Settings


class Judge(Request[Judgement], frozen=True):
    """Waits for an epoch on a revision to finish, and judges the routes that it computed.

    The controller uses the plan only for that, and passes nothing of it on to any agent. It fails
    if a later revision comes first.
    """

    resume: Resume
    plan: Plan
    settings: Settings
    collection: int | None = None
    """The snapshots to judge by. If they are gone, or do not suffice, new ones are taken."""


ControllerRequest: TypeAlias = GetEpoch | AwaitEpoch | Hold | Resume | Collect | Judge
