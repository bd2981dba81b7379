"""Explains a manual router's mistakes: what it does, what would be right, and what comes of it."""

from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal

from roundtable.common.prefix import Prefix
from roundtable.common.text import number
from roundtable.plan.model import End, Plan
from roundtable.results.tables import Mistake, RoutingTable, Tables
from router_agent.protocol.next_hops import bits


def explain_mistakes(tables: Tables, mistakes: Sequence[tuple[int, Mistake]]) -> Iterator[str]:
    """Yields a line for each mistake, which comes after its router."""
    plan = tables.plan
    for router, (to, version, found) in mistakes:
        name = str(to)
        if isinstance(to, int):
            name = f"{plan.name(to)} ({plan.nodes[to].addresses[version == 6].address})"
        right = [plan.ends[router][x] for x in bits(tables.by_id[router].computed.ports_to(to))]
        hops = " or ".join(_next_hop(plan, end, version) for end in right)
        yield (
            f"{plan.name(router)} to {name}: the route {found}, and should go via {hops}; "
            f"{_fate(tables, router, to, version)}"
        )


def _next_hop(plan: Plan, end: End, version: int) -> str:
    far = end.far_interface
    address = far.ipv4 if version == 4 else (*far.ips[1:], far.link_local)[0]
    return f"{plan.name(end.neighbour)} ({address} on {end.interface.name})"


def _fate(tables: Tables, start: int, to: int | Prefix, version: int) -> str:
    """Says what becomes of the packets, on the worst of the ways that they may take."""
    plan = tables.plan

    def really(table: RoutingTable) -> int:
        return table.ports(to, version)

    def rightly(table: RoutingTable) -> int:
        return table.computed.ports_to(to)

    path, cost = _worst_way(tables, start, to, really)
    route = " → ".join(map(plan.name, path))
    if path[-1] in path[:-1]:
        return f"packets loop: {route}"
    if cost is None:
        return "packets vanish here" if len(path) == 1 else f"packets vanish at the end of {route}"
    _, least = _worst_way(tables, start, to, rightly)
    if least is None or cost <= least:  # Of several next hops, one is no router.
        return "some packets may be lost"
    return f"packets go the long way: {route} costs {number(cost)}, not {number(least)}"


def _worst_way(
    tables: Tables, start: int, to: int | Prefix, ports_in: Callable[[RoutingTable], int]
) -> tuple[list[int], Decimal | None]:
    """Returns the routers on a way that does not arrive, or else on the dearest, with its cost."""
    plan = tables.plan
    arriving: dict[int, tuple[list[int], Decimal]] = {}
    stack = [start]
    while stack:
        table = tables.by_id[router := stack[-1]]
        own = {} if isinstance(to, int) else plan.announced(router)
        if router == to or to in own:
            last = None if isinstance(to, int) else own[to]
            arriving[stack.pop()] = [router], last or Decimal(0)
            continue
        is_known = isinstance(to, int) or to in table.computed.owners
        ends = [plan.ends[router][port] for port in bits(ports_in(table) if is_known else 0)]
        if not (ends := [end for end in ends if end.cost is not None and plan.is_live(end)]):
            return stack, None
        if (onward := next((x for x in ends if x.neighbour not in arriving), None)) is None:
            ways = ((end.cost or 0, *arriving[end.neighbour]) for end in ends)
            cost, way = max((first + rest, way) for first, way, rest in ways)
            arriving[stack.pop()] = [router, *way], cost
        elif onward.neighbour in stack:
            return [*stack, onward.neighbour], None
        else:
            stack.append(onward.neighbour)
    return arriving[start]
