"""All that one node knows: its ports and its labels."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from functools import cached_property
from random import Random
from typing import Generic, NamedTuple, TypeVar

from router_agent.protocol.labels import INFINITY, distance, scaled

T = TypeVar("T")


class Port(NamedTuple):
    """A node's end of a link, as the protocol sees it."""

    neighbour: int
    cost: int | None
    """The cost of leaving by this port. If None, no traffic can leave and no word arrives."""
    inbound: bool
    """Whether traffic can arrive by it, and so whether the neighbour hears our words."""

    @classmethod
    def of(cls, neighbour: int, cost: Decimal | None, inbound: bool, is_up: bool) -> "Port":
        return cls(
            neighbour, scaled(cost) if is_up and cost is not None else None, is_up and inbound
        )

    @property
    def is_up(self) -> bool:
        return self.inbound or self.cost is not None


CLOSED = Port(-1, None, False)
"""A port that leads nowhere."""


class Rewiring(NamedTuple):
    """How a node's ports are renumbered when it gains or loses a link, and keeps its labels.

    To the protocol, a removed link is one that has failed, and a new link is one that was down
    until now. All that is left is to move what is kept for each port to the port's new number.
    """

    old_ports: tuple[int | None, ...]
    """For each port, the number that it had. It is None for a new link."""

    @property
    def kept(self) -> int:
        """A bit for the old number of each port that stays."""
        return sum(1 << old for old in self.old_ports if old is not None)

    def items(self, by_port: Sequence[T], for_new: Callable[[int], T]) -> list[T]:
        """Renumbers a list. `for_new` makes the item of a new port, given its number."""
        numbered = enumerate(self.old_ports)
        return [for_new(port) if old is None else by_port[old] for port, old in numbered]

    def keys(self, by_port: Mapping[int, T]) -> dict[int, T]:
        """Renumbers the keys of a map."""
        numbered = enumerate(self.old_ports)
        return {port: by_port[old] for port, old in numbered if old is not None and old in by_port}

    def port(self, old: int) -> int | None:
        """Returns a port's new number, or None if it is gone."""
        return self.old_ports.index(old) if old in self.old_ports else None

    def masks(self, masks: Sequence[int]) -> list[int]:
        """Renumbers the bits of each mask. A table has only a few different ones."""
        kept = [(port, old) for port, old in enumerate(self.old_ports) if old is not None]
        moved = {mask: sum((mask >> old & 1) << port for port, old in kept) for mask in set(masks)}
        return [moved[mask] for mask in masks]


class Table:
    """A node's labels, and those that it has exchanged with its neighbours, indexed by source.

    `best` holds its current labels, `told` the last that it sent, and `heard[port]` the last that
    it received on that port.
    """

    def __init__(self, n: int, ports: int) -> None:
        self.best = [INFINITY] * n
        self.told = [INFINITY] * n
        self.heard = [[INFINITY] * n for _ in range(ports)]


class _PerAttempt(Generic[T]):
    """A field of a node that is new in each attempt. Reading it sets `depends_on_attempt`."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._stored_as = f"_{name}"

    def __get__(self, node: "Node | None", owner: type) -> T:
        if node is None:
            raise AttributeError  # This tells `dataclass` that the field has no default.
        node.depends_on_attempt = True
        value: T = getattr(node, self._stored_as)
        return value

    def __set__(self, node: "Node", value: T) -> None:
        setattr(node, self._stored_as, value)


@dataclass
class Node:
    """One node's state during one attempt. An algorithm's job is to fill `labels`."""

    id: int
    n: int
    weights: Sequence[int]
    """What to add to a label heard on each port. It is INFINITY where no traffic can leave."""
    words: int
    """The most words that a packet holds."""
    hop_factor: _PerAttempt[float] = _PerAttempt()
    """The paper's c."""
    seed: _PerAttempt[str] = _PerAttempt()
    """A random seed that is the same at every node, and new in each attempt."""
    ports: Sequence[Port] = field(default=(), repr=False, compare=False)
    """The ports as they were when the attempt began."""

    def __post_init__(self) -> None:
        self.neighbours = {number: x.neighbour for number, x in enumerate(self.ports) if x.is_up}
        """The id at the far end of each port that is up."""
        self.depends_on_attempt = False
        """Whether the algorithm has looked at anything that another attempt would change."""
        self.table = Table(self.n, len(self.weights))
        self.labels = self.table.best
        self.decided_by_broadcast = 0
        self.log_n = max(1, math.ceil(math.log2(self.n)))

    @cached_property
    def random(self) -> Random:
        return Random(f"{self.seed}/node {self.id}")

    @property
    def free_ports(self) -> int:
        """A bit for each port whose link costs nothing."""
        return sum(1 << port for port, weight in enumerate(self.weights) if not distance(weight))

    def rewire(self, rewiring: Rewiring) -> None:
        self.weights = rewiring.items(self.weights, lambda _: INFINITY)
        self.neighbours = rewiring.keys(self.neighbours)
        self.table.heard = rewiring.items(self.table.heard, lambda _: [INFINITY] * self.n)

    def rounds_for(self, words: int) -> int:
        """Returns how many rounds it takes to send this many words."""
        return -(-words // self.words)
