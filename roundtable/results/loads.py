"""Works out the load that demands put on each link, by following the tables as packets would.

A router splits what it has for a destination equally over its next hops, as its kernel does with
many flows. Each direction of a cable is an *arc*: cable c has arc 2c from its source, and 2c + 1.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import NamedTuple, TypeAlias

from roundtable.common.prefix import Address
from roundtable.plan.model import End, Plan
from roundtable.plan.parallel_links import interface_if_parallel
from roundtable.results import lookup
from roundtable.results.tables import Hop, Tables
from roundtable.topology.model import Demand, Topology
from router_agent.protocol.next_hops import bits

_Steps: TypeAlias = tuple[tuple[int, tuple[int, ...]], ...]
"""A node's next hops, each as the neighbour and the arcs that lead there."""


@dataclass(frozen=True)
class LinkLoad:
    """The load on one direction of a link, or of an attachment to a LAN."""

    source: str
    target: str
    load: float
    """It has the demands' unit: bits per second, or none."""
    capacity: int | None
    """Bits per second."""
    utilisation: float | None
    """The load ÷ the capacity. It is None without a capacity, or if the demands have no unit."""
    interface: str | None = None
    """The source's interface, if the link has a parallel one."""
    measured: float | None = None
    """What the counters of a real lab gave, scaled back to the demands."""

    @property
    def busyness(self) -> tuple[float, float]:
        """A key by which busier ones sort later: by utilisation, and without one by load."""
        return self.utilisation or 0.0, self.load


class Matrix:
    """Demands by the ids of their nodes. It serves any tables of the same topology."""

    def __init__(self, topology: Topology, demands: Iterable[Demand]) -> None:
        self.by_target: dict[int, dict[int, float]] = {}
        self.has_unit, ids = False, {name: id for id, name in enumerate(topology.all_names)}
        for source, target, rate, has_unit in demands:
            self.has_unit = has_unit
            rates = self.by_target.setdefault(ids[target], {})
            rates[ids[source]] = rates.get(ids[source], 0.0) + rate
        self.total = sum(sum(rates.values()) for rates in self.by_target.values())


class Inflow(NamedTuple):
    """The demands that go to one address of one node."""

    target: int
    address: Address | None
    """None stands for a router's own first address."""
    rates: Mapping[int, float]


@dataclass
class Loads:
    """Where a matrix's traffic goes under one set of tables."""

    plan: Plan
    has_unit: bool
    by_arc: list[float]
    unrouted: dict[tuple[int, int], float] = field(default_factory=dict)
    """By source and target, the demand that does not arrive."""

    @cached_property
    def links(self) -> list[LinkLoad]:
        """By arc."""
        return [self.link(arc) for arc in range(len(self.by_arc))]

    def link(self, arc: int) -> LinkLoad:
        plan, (place, is_reverse) = self.plan, divmod(arc, 2)
        cable, load = plan.topology.cables[place], self.by_arc[arc]
        source, target = (
            (cable.target, cable.source) if is_reverse else (cable.source, cable.target)
        )
        capacity, interface = cable.way(bool(is_reverse)).capacity or None, None
        if interface_if_parallel(plan, place):
            interface = dict(plan.plugs[place])[plan.topology.id_of(source)].name
        share = load / capacity if capacity and self.has_unit else None
        return LinkLoad(source, target, load, capacity, share, interface)


def load_links(tables: Tables, matrix: Matrix) -> Loads:
    found = Loads(tables.plan, matrix.has_unit, [0.0] * 2 * len(tables.plan.topology.cables))
    forwarding = _Forwarding(tables)
    for inflow in inflows(tables, matrix):
        steps = forwarding.towards(inflow)
        order = _upstream_first(steps)
        # Going backwards gives the share of each node's traffic that arrives.
        arrives = {inflow.target: 1.0}
        for node in reversed(order):
            if len(hops := steps[node]) == 1:  # This is the usual case, and is here for speed.
                arrives[node] = arrives.get(hops[0][0], 0.0)
            elif hops:
                arrives[node] = sum([arrives.get(x, 0.0) for x, _ in hops]) / len(hops)
        carried = defaultdict(float, {x: y for x, y in inflow.rates.items() if arrives.get(x)})
        for node in order:
            if (hops := steps[node]) and (total := carried[node]):
                share = total / len(hops)
                for neighbour, arcs in hops:
                    carried[neighbour] += share
                    for arc in arcs:
                        found.by_arc[arc] += share
        for source, rate in inflow.rates.items():
            if (share := arrives.get(source, 0.0)) < 1:
                found.unrouted[source, inflow.target] = rate * (1 - share)
    return found


def inflows(tables: Tables, matrix: Matrix) -> Iterable[Inflow]:
    """A host with several interfaces gets each source's traffic at the address that `path` uses."""
    for target, rates in matrix.by_target.items():
        if target < tables.plan.n:
            yield Inflow(target, None, rates)
            continue
        by_address: dict[Address | None, dict[int, float]] = defaultdict(dict)
        for source, rate in rates.items():
            by_address[lookup.address_for(tables, source, target)][source] = rate
        yield from (Inflow(target, address, each) for address, each in by_address.items())


class _Forwarding:
    """The next hops of every node, in the form in which loads are added up."""

    def __init__(self, tables: Tables) -> None:
        self._tables, self._plan, self._by_id = tables, tables.plan, list(tables.by_id)
        self._of_ports = cache(self._steps_of_ports)

    def towards(self, inflow: Inflow) -> dict[int, _Steps]:
        """Returns the next hops of each node that this traffic may come to."""
        tables, plan, (target, address, rates) = self._tables, self._plan, inflow
        if target < plan.n:
            address, subnet = lookup.address_for(tables, target, target), None
        else:
            own = (x for each in plan.nodes[target].interfaces for x in each.subnets)
            subnet = next((x for x in own if address and address in x), None)
        steps: dict[int, _Steps] = {target: ()}
        for node in (queue := list(rates)):
            if node in steps:
                continue
            # The first two cases are the third's too, and are there for speed.
            table = self._by_id[node] if node < plan.n else None
            if table and target < plan.n:
                steps[node] = self._of_ports(node, table.ports(target))
            elif table and subnet and subnet in table.computed.owners and not table.held:
                steps[node] = self._of_ports(node, table.ports(subnet))
            elif address and (node < plan.n or node in rates):
                steps[node] = self._steps(node, lookup.next_hops(tables, node, target, address))
            else:
                steps[node] = ()
            queue += [neighbour for neighbour, _ in steps[node]]
        return steps

    def _steps_of_ports(self, router: int, ports: int) -> _Steps:
        ends = [self._plan.ends[router][port] for port in bits(ports)]
        return self._steps(router, [end for end in ends if self._plan.is_live(end)])

    def _steps(self, node: int, hops: Iterable[End | Hop]) -> _Steps:
        topology, steps = self._plan.topology, []
        for hop in hops:
            near, far = hop.interface.cable, hop.far_interface.cable
            first = 2 * near + (topology.cables[near].source != topology.all_names[node])
            steps.append((hop.neighbour, (first,) if near == far else (first, 2 * far + 1)))
        return tuple(steps)


def _upstream_first(steps: Mapping[int, _Steps]) -> list[int]:
    """Returns the nodes, each before its next hops. A loop is cut where it is first closed.

    Falling distance would do, but for negative costs and the mistakes of manual routers.
    """
    order, seen = [], set()
    for start in steps:
        stack = [start]
        while stack:
            if (node := stack.pop()) < 0:
                order.append(~node)
            elif node not in seen:
                seen.add(node)
                stack.append(~node)
                stack += [neighbour for neighbour, _ in steps[node]]
    return order[::-1]
