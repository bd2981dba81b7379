"""The record of one computation: its tables, its verdict and what it cost."""

from dataclasses import dataclass, field

from roundtable.results import lookup
from roundtable.results.routes import MAX_PATHS, Paths
from roundtable.results.tables import Tables
from roundtable.topology.model import Topology
from router_agent.wire.settings import Settings
from router_agent.wire.snapshot import MendTotal

FORMAT = 1
"""The version of the JSON and of the trace that are written from a record."""


@dataclass(frozen=True, slots=True)
class StepTotal:
    """The cost of one step of the protocol, over all routers."""

    attempt: int
    phase: int | None
    """The paper's phase, or None for a step that belongs to no one phase."""
    name: str
    rounds: int
    packets: int
    """The packets that carried words, counted over all links."""
    words: int
    congestion: int
    """The most words that crossed one link in one direction."""


@dataclass(frozen=True, slots=True)
class Probes:
    """A count of the datagrams that were sent across the data plane to test the routes."""

    pairs: int
    """The number of ordered pairs that have a route."""
    probed: int
    """How many of those pairs were probed, in each address family."""
    lost: int
    longest_hops: int
    host_pairs: int = 0
    """How many ordered pairs with a host in them were probed. The counts above are of routers."""
    host_pairs_lost: int = 0
    filtered: int = 0
    """How many of the lost pairs, of either kind, may have met a node with `firewall: true`."""
    firewalls: tuple[str, ...] = ()
    """The names of those nodes."""


@dataclass
class Record:
    """The data of a result. Users get it as a `Result`, which can also write itself to files."""

    engine: str
    """`lab` or `simulator`."""
    routes: Tables
    problems: list[str]
    steps: list[StepTotal]
    attempts: int
    congestion: int
    """The most words that crossed one link in one direction, over all steps."""
    max_packet_bytes: int
    decided_by_broadcast: int
    """How many labels filtered broadcast improved in the last attempt."""
    counters: dict[str, int]
    """The packets that were dropped, by reason, and those repeated, since the agents started."""
    settings: Settings
    sends: list[list[tuple[int, int]]] = field(repr=False)
    """If the run was traced: for each router, the rounds in which it sent, with how many words."""
    seconds: dict[str, float] = field(default_factory=dict)
    probes: Probes | None = None
    warnings: list[str] = field(default_factory=list)
    """What the lab could not do as the topology asked."""
    mend: MendTotal = field(default_factory=MendTotal)
    """What the fast repair sent before the rounds. No other figure here includes it."""
    waiting: list[str] = field(default_factory=list)
    """The manual routers whose routes are not right yet."""
    is_only_waiting: bool = False
    """Whether there are problems, and all of them are on those routers' account."""
    family: int | None = None
    """4 or 6, if manual routers were judged and probes were sent in that family alone."""
    sends_by_port: list[list[tuple[int, int, int]]] = field(default_factory=list, repr=False)
    """As `sends`, for words that were for one link alone. Each is followed by its port."""
    is_unfinished: bool = False
    """Whether the algorithm failed. The tables then have its labels, and were never installed."""

    @property
    def verified(self) -> bool:
        return not self.problems

    @property
    def is_usable(self) -> bool:
        """Whether all is right that Roundtable is responsible for."""
        return self.verified or self.is_only_waiting

    @property
    def topology(self) -> Topology:
        return self.routes.plan.topology

    @property
    def silent_links(self) -> list[tuple[str, str]]:
        """The two names of each cable that has carrier and passes nothing."""
        return self.routes.plan.ends_of(self.routes.plan.silent)

    @property
    def rounds(self) -> int:
        return sum(step.rounds for step in self.steps)

    @property
    def packets(self) -> int:
        return sum(step.packets for step in self.steps)

    def paths(self, source: str, target: str, limit: int = MAX_PATHS) -> Paths:
        """Follows the tables from one node to another, down every equal-cost branch."""
        return lookup.paths(self.routes, source, target, limit)
