"""Puts what is wrong with routers' tables into words, and says where packets then go round."""

from collections.abc import Callable, Iterable, Iterator
from graphlib import CycleError, TopologicalSorter
from typing import TypeAlias

from roundtable.common.prefix import Prefix
from roundtable.plan.model import Plan
from roundtable.results.tables import RoutingTable
from router_agent.protocol.next_hops import bits

Fault: TypeAlias = tuple[int, int | Prefix, str]
"""A router, a destination, and what is wrong with the route from the one to the other."""


def explain(
    plan: Plan, table_of: Callable[[int], RoutingTable], faults: Iterable[Fault]
) -> Iterator[str]:
    """Yields a line for each fault, and then one for each loop that they cause."""
    at_fault: dict[int | Prefix, list[int]] = {}
    for router, to, what in faults:
        at_fault.setdefault(to, []).append(router)
        yield f"{plan.name(router)} to {_name(plan, to)}: {what}"
    # Right routes cannot form a loop, so only the ways on from wrong ones need be followed.
    for to in sorted(at_fault, key=str):
        forwards: dict[int, list[int]] = {}
        while routers := at_fault[to]:
            if (router := routers.pop()) not in forwards:
                table = table_of(router)
                is_known = isinstance(to, int) or to in table.held or to in table.computed.owners
                ports = bits(table.ports(to) if is_known else 0)
                forwards[router] = [plan.ends[router][port].neighbour for port in ports]
                routers += forwards[router]
        try:
            TopologicalSorter(dict(sorted(forwards.items()))).prepare()
        except CycleError as error:
            loop = " → ".join(map(plan.name, reversed(error.args[1])))
            yield f"packets to {_name(plan, to)} go round {loop}"


def _name(plan: Plan, destination: int | Prefix) -> str:
    return plan.name(destination) if isinstance(destination, int) else str(destination)
