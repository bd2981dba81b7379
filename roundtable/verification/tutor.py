"""Explains a manual router's mistakes: what it does, what would be right, and what comes of it."""

from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from functools import partial
from ipaddress import ip_address

from roundtable.common.text import number
from roundtable.plan.model import End, Plan
from roundtable.results.tables import Mistake, Tables
from roundtable.verification.manual import DIRECT
from router_agent.protocol.next_hops import bits


def explain_mistakes(tables: Tables, mistakes: Sequence[tuple[int, Mistake]]) -> Iterator[str]:
    """Yields a line for each mistake, which comes after its router."""
    plan = tables.plan
    for router, mistake in mistakes:
        to, computed = mistake.to, tables.by_id[router].computed
        name = f"{plan.name(to)} ({mistake.address})" if isinstance(to, int) else str(to)
        right = DIRECT
        if isinstance(to, int) or to in computed.owners:
            ends = (plan.ends[router][port] for port in bits(computed.ports_to(to)))
            right = "go via " + " or ".join(_next_hop(plan, x, mistake.version) for x in ends)
        yield (
            f"{plan.name(router)} to {name}: the route {mistake.found}, and should {right}; "
            f"{_fate(tables, router, mistake)}"
        )


def _next_hop(plan: Plan, end: End, version: int) -> str:
    far = end.far_interface
    address = far.ipv4 if version == 4 else (*far.ips[1:], far.link_local)[0]
    return f"{plan.name(end.neighbour)} ({address} on {end.interface.name})"


def _fate(tables: Tables, start: int, mistake: Mistake) -> str:
    """Says what becomes of the packets, on the worst of the ways that they may take."""
    plan, to, address = tables.plan, mistake.to, ip_address(mistake.address)

    def onward(router: int, is_real: bool) -> int | Decimal:
        """Returns a router's ports, or else what it costs the router to deliver the packets."""
        table = tables.by_id[router]
        if isinstance(to, int):
            ports = table.ports(to, address.version) if is_real else table.computed.ports[to]
            return Decimal(0) if router == to else ports
        own, held = plan.announced(router), table.held if is_real else {}
        known = (x for x in (*held, *own, *table.computed.owners) if not isinstance(x, int))
        match = max((x for x in known if address in x), key=lambda x: x.prefixlen, default=None)
        if match is None or match in held:
            return 0 if match is None else held[match]
        return own[match] or Decimal(0) if match in own else table.computed.ports_to(match)

    path, cost = _worst_way(plan, start, partial(onward, is_real=True))
    route = " → ".join(map(plan.name, path))
    if path[-1] in path[:-1]:
        return f"packets loop: {route}"
    if cost is None:
        return "packets vanish here" if len(path) == 1 else f"packets vanish at the end of {route}"
    _, least = _worst_way(plan, start, partial(onward, is_real=False))
    if least is None or cost <= least:  # Of several next hops, one is no router.
        return "some packets may be lost"
    return f"packets go the long way: {route} costs {number(cost)}, not {number(least)}"


def _worst_way(
    plan: Plan, start: int, onward_from: Callable[[int], int | Decimal]
) -> tuple[list[int], Decimal | None]:
    """Returns the routers on a way that does not arrive, or else on the dearest, with its cost."""
    arriving: dict[int, tuple[list[int], Decimal]] = {}
    stack = [start]
    while stack:
        if isinstance(ports := onward_from(router := stack[-1]), Decimal):
            arriving[stack.pop()] = [router], ports
            continue
        ends = [plan.ends[router][port] for port in bits(ports)]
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
