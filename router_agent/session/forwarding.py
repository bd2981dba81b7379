"""Decides the next hops and metrics of an agent's routes, at the end of an epoch and after it."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from router_agent.protocol.labels import COST_SCALE, HOP_BITS, INFINITY
from router_agent.protocol.next_hops import alternate, bits
from router_agent.protocol.node import Rewiring
from router_agent.protocol.prefixes import Prefix
from router_agent.protocol.routing import Solution
from router_agent.session.fib import NO_ROUTE, Entry, Fib

_MAX_METRIC = 2**32 - 256
"""Leaves room to raise a metric when one of the user's routes already has it."""


def _metrics(labels: Iterable[int]) -> list[int]:
    """Returns each route's metric: the label's distance, rounded up and kept within range.

    The least metric is 1, because Linux turns an IPv6 metric of 0 into 1024.
    """
    whole = [-(-(label >> HOP_BITS) // COST_SCALE) for label in labels]
    return [1 if x < 1 else x if x < _MAX_METRIC else _MAX_METRIC for x in whole]


class Forwarding:
    """The routes of one solution, and the changes made to them since.

    Between epochs only next hops change, which is all that traffic needs. A new metric makes a new
    route for Linux, and most routes that a failure touches change in nothing else.
    """

    def __init__(self, solution: Solution, fib: Fib) -> None:
        self.solution, self._fib = solution, fib
        routes = solution.routes
        self._routes = replace(routes, ports=list(routes.ports), owners=dict(routes.owners))
        self._moved: set[int] = set()
        """The routers to which the kernel has yet to be given new next hops."""
        self._moved_prefixes: set[Prefix] = set()

    def install(self) -> None:
        """Gives the kernel the solution's routes, in place of all earlier ones."""
        metrics, ports = _metrics(self._routes.labels), list(self._routes.ports)
        prefixes = {x: (metrics[to], ports[to]) for x, to in self._routes.owners.items()}
        self._fib.replace(metrics, ports, prefixes)

    def detour(self, live: int) -> None:
        """Takes traffic off the ports that are not in `live`.

        A route keeps its remaining equal-cost next hops. If it has none, it takes a loop-free
        alternate, and failing that it is removed.
        """
        ports, node, live_ports = self._routes.ports, self.solution.node, list(bits(live))
        for target, mask in enumerate(ports):
            if mask & ~live:
                if not mask & live and (port := alternate(node, target, live_ports)) is not None:
                    mask = 1 << port
                ports[target] = mask & live
                self._moved.add(target)

    def rewire(self, rewiring: Rewiring) -> None:
        """Renumbers the ports of the routes and of the solution. Call `detour` first."""
        self.solution = self.solution.rewired(rewiring)
        self._routes.ports = rewiring.masks(self._routes.ports)
        self._moved.update(range(len(self._routes.ports)))

    def restore(self, flapped: int) -> None:
        """Puts back the routes through these ports, which Linux removed when they went down."""
        if flapped:
            self._moved.update(to for to, mask in enumerate(self._routes.ports) if mask & flapped)

    def follow(self, next_hops: Mapping[int, int]) -> None:
        """Takes masks of next hops from a mend, and chooses the nearest owners again."""
        ports, owners, labels = self._routes.ports, self._routes.owners, self.solution.node.labels
        for target, mask in next_hops.items():
            if ports[target] != mask:
                ports[target] = mask
                self._moved.add(target)
        for prefix, rivals in self.solution.rivals.items():
            nearest = min(rivals, key=labels.__getitem__)
            if labels[nearest] != INFINITY and nearest != owners[prefix]:
                owners[prefix] = nearest
                self._moved_prefixes.add(prefix)

    def flush(self) -> None:
        """Gives the kernel the next hops that have changed."""
        if self._moved or self._moved_prefixes:
            moved, owners, fib = self._moved, self._routes.owners, self._fib
            prefixes = self._moved_prefixes | {x for x, owner in owners.items() if owner in moved}
            fib.update(
                {to: self._entry(to, (fib.metrics[to], fib.ports[to])) for to in moved},
                {x: self._entry(owners[x], fib.prefixes.get(x, NO_ROUTE)) for x in prefixes},
            )
            self._moved, self._moved_prefixes = set(), set()

    def _entry(self, target: int, present: Entry) -> Entry:
        """Returns the route towards a router. One that is already there keeps its metric."""
        metric, had_ports = present
        if not had_ports:
            solution = self.solution
            labels = solution.node.labels if solution.vector else solution.routes.labels
            (metric,) = _metrics([labels[target]])
        return metric, self._routes.ports[target]
