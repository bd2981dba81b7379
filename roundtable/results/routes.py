"""Routes and paths by the user's names."""

from collections.abc import Callable, Container, Sequence
from dataclasses import dataclass
from decimal import Decimal
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

MAX_PATHS = 64


@dataclass(frozen=True, slots=True)
class Route:
    """One entry of a node's routing table."""

    destination: str
    """A node's name, or a prefix."""
    distance: Decimal | None
    """This and `hops` are None for a host's route to a prefix, and for any uncomputed one."""
    hops: int | None
    via: tuple[str, ...]
    interfaces: tuple[str, ...] = ()
    """In the order of `via`. Parallel links have one each, and neighbours on a LAN share one."""
    addresses: tuple[str, ...] = ()
    """The addresses of the destination, if it is a node."""
    owner: str | None = None
    """The nearest node that announces the destination, if it is a prefix."""
    difference: str = ""
    """How the kernel's route differs from the one that the agent computed."""

    def to_json(self) -> dict[str, Any]:
        data: dict[str, Any] = {"distance": self.distance, "hops": self.hops, "via": list(self.via)}
        if self.owner is not None:
            data["owner"] = self.owner
        if self.difference:
            data["difference"] = self.difference
        return data


@dataclass(frozen=True, slots=True)
class Paths:
    """The ways that packets take from one node to another."""

    paths: tuple[tuple[str, ...], ...]
    broken: tuple[tuple[str, ...], ...]
    """Walks that end at a node with no route, or at one that they have already passed."""
    distance: Decimal | None
    truncated: bool
    """Whether there are more paths than were asked for."""
    warnings: tuple[str, ...] = ()
    """Why some routers on the way may not do what their routes say."""


class Forwarding(NamedTuple):
    """The next hops of each node that packets may pass on their way from one node to a target."""

    end: str
    """The node at which they should arrive. It is the address itself if nobody has that."""
    via: dict[str, tuple[str, ...]]
    obstacles: tuple[str, ...] = ()
    """As the `warnings` of `Paths`."""

    def always_arrives(self, source: str) -> bool:
        """Whether no branch from the source loops or comes to a dead end."""
        try:
            TopologicalSorter(self.via).prepare()
        except CycleError:
            return False
        reached = {source}.union(*self.via.values())
        return all(node == self.end or self.via.get(node) for node in reached)

    def way_to(self, source: str, nodes: Container[str]) -> tuple[str, ...]:
        """Returns how packets get from the source to any of these nodes, or () if they do not."""
        ways: dict[str, tuple[str, ...]] = {source: (source,)}
        for node in (queue := [source]):
            if node in nodes:
                return ways[node]
            for hop in self.via.get(node, ()):
                if hop not in ways:
                    ways[hop] = (*ways[node], hop)
                    queue.append(hop)
        return ()


def walk(source: str, target: str, route_at: Callable[[str], Route | None], limit: int) -> Paths:
    """Follows each node's own route to the target, down every branch."""
    first = route_at(source) if source != target else Route(target, Decimal(0), 0, ())
    paths: list[tuple[str, ...]] = []
    broken: list[tuple[str, ...]] = []
    stack: list[tuple[str, ...]] = [(source,)] if first else []
    while stack and len(paths) + len(broken) < limit:
        path = stack.pop()
        if path[-1] == target:
            paths.append(path)
            continue
        route = None if path[-1] in path[:-1] else route_at(path[-1])
        via: Sequence[str] = route.via if route else ()
        stack += [(*path, hop) for hop in reversed(via)]
        if not via:
            broken.append(path)
    return Paths(tuple(paths), tuple(broken), first.distance if first else None, bool(stack))
