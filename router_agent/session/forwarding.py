"""Decides the next hops and metrics of an agent's routes, at the end of an epoch and after it."""

from collections.abc import Iterable, Mapping

from router_agent.protocol.labels import COST_SCALE, HOP_BITS, INFINITY
from router_agent.protocol.next_hops import alternate, bits
from router_agent.protocol.node import Rewiring
from router_agent.protocol.prefixes import Prefix, chosen_owners, ports_towards
from router_agent.protocol.routes import Routes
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


def in_columns(routes: Routes) -> tuple[list[int], list[int], dict[Prefix, Entry]]:
    """Returns routes in the form that `Fib.replace` takes."""
    metrics = _metrics(routes.labels)
    prefixes = {x: (metrics[owner], routes.ports_to(x)) for x, owner in routes.owners.items()}
    return metrics, list(routes.ports), prefixes


class Forwarding:
    """The routes of one solution, and the changes made to them since.

    Between epochs only next hops change, which is all that traffic needs. A new metric makes a new
    route for Linux, and most routes that a failure touches change in nothing else.
    """

    def __init__(self, solution: Solution, fib: Fib) -> None:
        self.solution, self._fib = solution, fib
        routes = solution.routes
        self.routes = Routes(routes.labels, [*routes.ports], {**routes.owners}, {**routes.splits})
        """The next hops as they are now."""
        self._moved: set[int] = set()
        """The routers to which the kernel has yet to be given new next hops."""
        self._moved_prefixes: set[Prefix] = set()

    def install(self) -> None:
        """Gives the kernel the solution's routes, in place of all earlier ones."""
        self._fib.replace(*in_columns(self.routes))

    def keep_lost_routes(self, old: Routes) -> None:
        """Adds the earlier routes to whatever the solution has none to. `install` must follow."""
        new = self.routes
        for router, ports in enumerate(old.ports):
            new.ports[router] = new.ports[router] or ports
        for prefix in (
            old.owners.keys() - new.owners.keys() - self.solution.prefixes.announced.keys()
        ):
            new.set_prefix(prefix, old.owners[prefix], old.ports_to(prefix))

    def go_over(self, new: Routes, routers: Iterable[int], prefixes: Iterable[Prefix]) -> None:
        """Takes these next hops from a later solution at once. A new router waits for `install`."""
        self.flush()
        fib, ports, labels = self._fib, self.routes.ports, new.labels
        moving = [x for x in routers if x < len(ports) and new.ports[x] != ports[x]]
        prefixes = [x for x in prefixes if new.ports_to(x) != fib.prefixes.get(x, NO_ROUTE)[1]]
        if moving or prefixes:
            for router in moving:
                ports[router] = new.ports[router]
            metrics = iter(
                _metrics(labels[x] for x in (*moving, *map(new.owners.__getitem__, prefixes)))
            )
            fib.update(
                {router: (next(metrics), ports[router]) for router in moving},
                {prefix: (next(metrics), new.ports_to(prefix)) for prefix in prefixes},
            )

    def deliver(self, own: Iterable[Prefix]) -> None:
        """Removes the routes to prefixes that this router has come to deliver itself.

        In IPv6 they would otherwise come before the kernel's own route to the subnet.
        """
        if gained := [prefix for prefix in own if prefix in self._fib.prefixes]:
            self._fib.update({}, dict.fromkeys(gained, NO_ROUTE))

    def detour(self, live: int) -> bool:
        """Takes traffic off the ports that are not in `live`, and returns whether there was any.

        A route keeps its remaining equal-cost next hops. If it has none, it takes a loop-free
        alternate, and failing that it is removed.
        """
        ports, node, live_ports = self.routes.ports, self.solution.node, list(bits(live))
        for target, mask in enumerate(ports):
            if mask & ~live:
                if not mask & live and (port := alternate(node, target, live_ports)) is not None:
                    mask = 1 << port
                ports[target] = mask & live
                self._moved.add(target)
        for prefix, mask in list(self.routes.splits.items()):
            if mask & ~live:
                owner = self.routes.owners[prefix]
                self.routes.set_prefix(prefix, owner, mask & live or ports[owner])
                self._moved_prefixes.add(prefix)
        return bool(self._moved or self._moved_prefixes)

    def rewire(self, of_labels: Rewiring, of_next_hops: Rewiring) -> None:
        """Renumbers the ports of the routes and of the solution. Call `detour` first."""
        self.solution = self.solution.rewired(of_labels)
        self.routes = self.routes.rewired(of_next_hops)
        self._moved.update(range(len(self.routes.ports)))

    def restore(self, flapped: int) -> None:
        """Puts back the routes through these ports, which Linux removed when they went down."""
        if flapped:
            self._moved.update(to for to, mask in enumerate(self.routes.ports) if mask & flapped)

    def follow(self, next_hops: Mapping[int, int]) -> None:
        """Takes masks of next hops from a mend, and chooses among the owners of prefixes again."""
        ports = self.routes.ports
        for target, mask in next_hops.items():
            if ports[target] != mask:
                ports[target] = mask
                self._moved.add(target)
        self._choose_owners()

    def flush(self) -> None:
        """Gives the kernel the next hops that have changed."""
        if self._moved or self._moved_prefixes:
            moved, routes, fib = self._moved, self.routes, self._fib
            prefixes = self._moved_prefixes | {x for x, to in routes.owners.items() if to in moved}
            fib.update(
                {x: self._entry(x, x, (fib.metrics[x], fib.ports[x])) for x in moved},
                {
                    x: self._entry(x, routes.owners[x], fib.prefixes.get(x, NO_ROUTE))
                    for x in prefixes
                },
            )
            self._moved, self._moved_prefixes = set(), set()

    @property
    def _labels(self) -> list[int]:
        solution = self.solution
        return solution.node.labels if solution.vector else solution.routes.labels

    def _choose_owners(self) -> None:
        """A prefix keeps its owner while a mend has withdrawn the labels of all."""
        routes, labels, free_ports = self.routes, self._labels, self.solution.node.free_ports
        for prefix, offers in self.solution.rivals.items():
            chosen = chosen_owners(offers, labels)
            chosen = [routes.owners[prefix]] if labels[chosen[0]] == INFINITY else chosen
            ports = ports_towards(chosen, labels, routes.ports, free_ports)
            if ports != self._fib.prefixes.get(prefix, NO_ROUTE)[1]:
                self._moved_prefixes.add(prefix)
            routes.set_prefix(prefix, chosen[0], ports)

    def _entry(self, destination: int | Prefix, router: int, present: Entry) -> Entry:
        """Returns the route to a destination at a router. One that is there keeps its metric."""
        metric, had_ports = present
        if not had_ports:
            (metric,) = _metrics([self._labels[router]])
        return metric, self.routes.ports_to(destination)
