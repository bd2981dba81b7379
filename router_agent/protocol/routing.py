"""A node's whole program, which leads from its own links to its routes with any algorithm."""

from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple, TypeAlias

from router_agent.protocol.check import FAILED, Check, Failures
from router_agent.protocol.handover import Handover
from router_agent.protocol.labels import HOP_BITS, INFINITY, one_hop
from router_agent.protocol.mend import DistanceVector, MendCheck
from router_agent.protocol.next_hops import next_hops
from router_agent.protocol.node import CLOSED, Node, Port, Rewiring
from router_agent.protocol.potentials import find_potentials
from router_agent.protocol.prefixes import (
    Offers,
    OwnPrefixes,
    Prefix,
    chosen_owners,
    ports_towards,
    share_prefixes,
)
from router_agent.protocol.repair import repair
from router_agent.protocol.routes import Routes
from router_agent.protocol.steps import Outcome, Program, ProtocolError, Step, Vote

Algorithm: TypeAlias = Callable[[Node], Program]

MAX_ATTEMPTS = 20
"""Only a faulty algorithm needs this many: by then c is so large that no hop limit binds."""

# The opening vote has these four flags, then a 10-bit epoch stamp, then the stamp's complement.
_NEGATIVE_COSTS, _PREFIXES, _CHANGES, _PLANNED = 1, 2, 4, 8
_STAMP_MASK, _STAMP_AT, _COMPLEMENT_AT = 0x3FF, 4, 14


class Repair(Enum):
    """How the labels of the last epoch are brought up to date after a change."""

    NEVER = auto()
    """They are not. Every epoch runs the whole algorithm."""
    IN_ROUNDS = auto()
    """The next epoch repairs them, in granted rounds (`repair.py`)."""
    AT_ONCE = auto()
    """The nodes mend them among themselves (`mend.py`), and the next epoch checks them."""


class News(Enum):
    """What a node knows of the reason for an epoch, beyond what its ports and prefixes show."""

    NONE = auto()
    CHANGE = auto()
    """Something has changed, so the labels are repaired. With no change, they are redone."""
    PLANNED_CHANGE = auto()
    """Moreover, the old routes still work. They are to be handed over without loss."""
    DRAINING = auto()
    """Moreover, some of the node's cables will go after this epoch."""

    @property
    def is_planned(self) -> bool:
        return self in (News.PLANNED_CHANGE, News.DRAINING)


@dataclass(frozen=True)
class Parameters:
    """The settings of a computation, which are the same at every node."""

    algorithm: Algorithm
    words: int
    seed: int
    hop_factor: float
    fixed_lengths: bool
    repair: Repair
    has_only_clock: bool = False
    """Whether the nodes end each step among themselves (`clocked_runner.py`)."""


class Solution(NamedTuple):
    """What one node's program returns: its routes, and the state that a later repair needs."""

    routes: Routes
    node: Node
    """The node's state as the last attempt left it."""
    attempts: int
    ports: Sequence[Port]
    prefixes: OwnPrefixes
    epoch: int
    """The epoch in whose rounds the labels were computed. Mending them leaves it as it is."""
    is_reduced: bool
    """Whether `node.labels` are in reduced costs, as they are if any cost is negative."""
    rivals: dict[Prefix, Offers]
    """All owners of each prefix that has several, unless this node is one of them."""
    vector: DistanceVector | None
    """What keeps `node` up to date from now on, if anything does."""
    is_interim: bool
    """Whether cables are being drained somewhere, so that another epoch follows once they go."""
    is_rewired: bool = False
    """Whether the node has gained or lost a link since."""

    @property
    def is_superseded(self) -> bool:
        """Whether another mend has begun since the check. Its next hops are newer than `routes`."""
        return self.vector is not None and self.vector.has_moved

    def rewired(self, rewiring: Rewiring) -> "Solution":
        """Returns the solution with its ports renumbered. It changes `node` and `vector`."""
        (self.vector or self.node).rewire(rewiring)
        return self._replace(
            routes=self.routes.rewired(rewiring),
            ports=rewiring.items(self.ports, lambda _: CLOSED),
            is_rewired=True,
        )


class CheckFailed(ProtocolError):
    """An algorithm never got its labels right."""


@dataclass
class Draft:
    """The attempt that a node is at. If the algorithm fails, this shows how far it got."""

    node: Node | None = None
    attempts: int = 1
    potentials: Sequence[int] = ()

    @property
    def routes(self) -> Routes | None:
        if self.node is None or _flaw_in_labels(self.node):
            return None
        return _routes_of(self.node, self.potentials)


def route(
    id: int,
    n: int,
    ports: Sequence[Port],
    prefixes: OwnPrefixes,
    parameters: Parameters,
    epoch: int = 1,
    last: Solution | None = None,
    news: News = News.NONE,
    draft: Draft | None = None,
) -> Generator[Step, Outcome, Solution]:
    """Runs one node's program for one epoch, and returns its Solution.

    The nodes first vote on what is needed. They then find potentials if any cost is negative,
    check, repair or recompute their labels, and share their prefixes if there are any. After a
    planned change they hand the routes over. `last` is the Solution of the latest epoch that this
    node finished. `draft` is kept up to date for the caller.
    """
    draft = draft or Draft()
    if parameters.has_only_clock and news is News.NONE:
        news = News.CHANGE  # It may be in another component, whose votes never come here.
    costs = [port.cost for port in ports]
    if last and last.node.n != n:
        last = None
    has_changed = last is not None and (
        last.is_rewired or (ports, prefixes) != (last.ports, last.prefixes)
    )
    vector = last.vector if last else None
    has_negative_cost = any(cost is not None and cost < 0 for cost in costs)
    _, present = yield Vote(
        (_NEGATIVE_COSTS if has_negative_cost else 0)
        | (_PREFIXES if prefixes.announced else 0)
        | (_CHANGES if has_changed or news is not News.NONE or (vector and vector.has_moved) else 0)
        | (_PLANNED if news.is_planned else 0)
        | _stamp(None if parameters.repair is Repair.NEVER else last)
    )

    potentials = [0] * n
    if present & _NEGATIVE_COSTS:
        potentials = yield from find_potentials(id, n, costs, parameters.fixed_lengths)
        draft.potentials = potentials
    weights = [
        INFINITY if cost is None else one_hop(cost + potentials[neighbour] - potentials[id])
        for neighbour, cost, _ in ports
    ]

    is_reduced, is_exact = bool(present & _NEGATIVE_COSTS), False
    if last and present & _CHANGES and not is_reduced and _stamps_agree(present):
        if vector:
            node, is_exact = vector.node, not (yield MendCheck(vector, ports)).votes
            if is_exact:
                vector.confirm()
                node.decided_by_broadcast, epoch = 0, last.epoch
        else:
            node = Node(id, n, weights, parameters.words, parameters.hop_factor, last.node.seed)
            both = zip(ports, last.ports, strict=True)
            gained = any(new.inbound > old.inbound for new, old in both)
            is_exact = yield from repair(node, last.node, has_changed, gained)
    if not is_exact:
        node = yield from _until_exact(id, n, ports, weights, parameters, draft)
        can_mend = parameters.repair is Repair.AT_ONCE and not is_reduced
        vector = DistanceVector(node, ports) if can_mend else None

    routes = _routes_of(node, draft.potentials)
    offers = (yield from share_prefixes(id, prefixes)) if present & _PREFIXES else {}
    owners = {prefix: chosen_owners(each, routes.labels) for prefix, each in offers.items()}
    for prefix, chosen in owners.items():
        mask = ports_towards(chosen, routes.labels, routes.ports, node.free_ports)
        routes.set_prefix(prefix, chosen[0], mask)
    is_interim = False
    if present & _PLANNED:
        is_interim = bool((yield Handover(id, routes, owners, news is News.DRAINING)).votes)
    rivals = {prefix: each for prefix, each in offers.items() if len(each) > 1}
    return Solution(
        routes, node, draft.attempts, ports, prefixes, epoch, is_reduced, rivals, vector, is_interim
    )


def _routes_of(node: Node, potentials: Sequence[int]) -> Routes:
    """Returns the routes to nodes. With `potentials`, the node's labels are in reduced costs."""
    routes = Routes(list(node.labels), list(next_hops(node, range(node.n)).values()))
    if potentials:
        routes.labels = [
            label if label >= INFINITY else label + (potentials[node.id] - potential << HOP_BITS)
            for label, potential in zip(node.labels, potentials, strict=True)
        ]
    return routes


def _flaw_in_labels(node: Node) -> str:
    """Says why the labels are not n integers that fit in words, as a user's own may not be."""
    labels, fitting = node.labels, range(-2 * INFINITY, 2 * INFINITY)
    if not isinstance(labels, list) or len(labels) != node.n:
        return f"node.labels must be a list of {node.n} labels"
    if {*map(type, labels)} == {int} and min(labels) in fitting and max(labels) in fitting:
        return ""  # This is the usual case, and is here for speed.
    bad = (x for x, label in enumerate(labels) if not (isinstance(label, int) and label in fitting))
    if (to := next(bad, None)) is None:
        return ""
    return f"node.labels[{to}] is {labels[to]!r}; a label is an integer, and INFINITY for no path"


def _stamp(last: Solution | None) -> int:
    """Returns the vote that says which epoch this node's labels are from.

    It holds the epoch's low bits beside their complement. If two different stamps are ORed, some
    bit is set in both halves, which is how `_stamps_agree` notices. A node without labels to repair
    sets every bit.
    """
    if last is None or last.is_reduced:
        return _STAMP_MASK << _STAMP_AT | _STAMP_MASK << _COMPLEMENT_AT
    return (last.epoch & _STAMP_MASK) << _STAMP_AT | (~last.epoch & _STAMP_MASK) << _COMPLEMENT_AT


def _stamps_agree(votes: int) -> bool:
    """Whether all nodes have labels to repair, and from the same epoch."""
    return not votes >> _STAMP_AT & votes >> _COMPLEMENT_AT & _STAMP_MASK


def _until_exact(
    id: int,
    n: int,
    ports: Sequence[Port],
    weights: Sequence[int],
    parameters: Parameters,
    draft: Draft,
) -> Generator[Step, Outcome, Node]:
    """Runs the algorithm until the check passes, and returns the node.

    This is the paper's Las Vegas loop. Each new attempt has new randomness and twice the c.
    """
    hop_factor, failures = parameters.hop_factor, Failures()
    for attempt in range(1, MAX_ATTEMPTS + 1):
        before, seed = draft.node, f"{parameters.seed}/attempt {attempt}"
        node = Node(id, n, weights, parameters.words, hop_factor, seed, ports)
        draft.node, draft.attempts = node, attempt
        if not isinstance(program := parameters.algorithm(node), Iterable):
            raise ProtocolError(f"returned {program!r}; an algorithm must yield its steps")
        yield from program
        if flaw := _flaw_in_labels(node):
            raise ProtocolError(flaw)
        rounds = node.rounds_for(n) if parameters.fixed_lengths else None
        _, votes = yield Check(node, before).lasting(rounds)
        if not votes & FAILED:
            return node
        if failures.is_hopeless_after(votes):
            raise CheckFailed(f"the labels failed the in-network check {attempt} times")
        hop_factor = max(2 * hop_factor, 1 / 16)
    raise CheckFailed(f"the labels failed the in-network check {MAX_ATTEMPTS} times")
