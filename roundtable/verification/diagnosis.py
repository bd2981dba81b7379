"""Explains a computation that failed, for whoever wrote its algorithm."""

import traceback
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from itertools import islice

import networkx as nx

from roundtable.common.errors import VerificationError
from roundtable.common.on_demand import OnDemand
from roundtable.common.text import count, quoted
from roundtable.plan.model import Plan
from roundtable.results import totals
from roundtable.results.gateways import Gateways
from roundtable.results.tables import Reach, RoutingTable, Tables, by_router
from roundtable.verification.comparison import length_in_words
from roundtable.verification.reference import Labels, exits
from router_agent.protocol.labels import INFINITY, hops, one_hop
from router_agent.protocol.routes import Routes
from router_agent.protocol.runner import Account
from router_agent.wire.settings import Settings
from router_agent.wire.snapshot import Snapshot

_OTHER_STEPS = "the nodes did not take the same steps"


def has_failed(plan: Plan, settings: Settings, snapshots: Sequence[Snapshot]) -> bool:
    """Whether any router met a fault, or did not take the same steps as the others."""
    if any(snapshot.account.fault for snapshot in snapshots):
        return True
    accounts = [snapshot.account for snapshot in snapshots]
    return any(_steps_differ(group, accounts) for group in _in_step(plan, settings))


def failure(
    engine: str, plan: Plan, settings: Settings, snapshots: Sequence[Snapshot], right: Labels
) -> VerificationError:
    """Returns the error to raise. Its result has the labels so far, with wrong ones marked."""
    accounts = [snapshot.account for snapshot in snapshots]
    faulty = [node for node, account in enumerate(accounts) if account.fault]
    first = min(faulty, key=lambda node: accounts[node].fault_round, default=0)
    judged = _judged(plan, settings, accounts, accounts[first].failed_the_check)

    nothing = Routes([INFINITY] * plan.protocol_n, [0] * plan.protocol_n)
    routes = [snapshot.routes or nothing for snapshot in snapshots]
    by_id = [RoutingTable(by_router(plan, each)) for each in routes]
    for node, table in enumerate(by_id):
        for to, (found, label) in enumerate(zip(table.computed.labels, right[node], strict=True)):
            if found != label and node in judged:
                table.differences[to] = _difference(found, label)
            table.computed.labels[to] = min(found, INFINITY)

    problems = [*islice(_first_other_steps(plan, settings, accounts), 1)]
    if problems or not faulty:
        problems = problems or [f"{_OTHER_STEPS}: their number or their lengths differ"]
        if accounts[first].fault_frames:
            problems += _fault(plan.name(first), accounts[first])
    elif accounts[first].failed_the_check:
        strays = _labels_for_vacant_ids(plan, {node: routes[node] for node in sorted(judged)})
        problems = [accounts[first].fault, *_wrong_labels(plan, by_id, right, strays)]
    else:
        problems = list(_fault(plan.name(first), accounts[first]))
    gateways = Gateways(plan, OnDemand(plan.n, lambda router: Reach.of(by_id[router])))
    tables = Tables(plan, by_id, list(map(gateways.table, plan.hosts)))
    error = VerificationError("\n".join(problems))
    error.result = totals.assemble(engine, tables, settings, snapshots, problems)
    error.result.is_unfinished = True
    return error


def _difference(found: int, right: int) -> str:
    words = "a label above INFINITY" if found > INFINITY else length_in_words(found)
    return f"found {words}, but the right answer is {length_in_words(right)}"


def _in_step(plan: Plan, settings: Settings) -> Iterable[Collection[int]]:
    """Returns the groups of routers that must take the same steps."""
    if not settings.has_only_clock:
        return [range(plan.n)]
    graph: nx.Graph[int] = nx.Graph((a, b) for a, b, _ in plan.arcs())
    graph.add_nodes_from(range(plan.n))
    return map(sorted, nx.connected_components(graph))


def _steps_differ(group: Collection[int], accounts: Sequence[Account]) -> bool:
    return len({tuple(step[:3] for step in accounts[node].steps) for node in group}) > 1


def _judged(
    plan: Plan, settings: Settings, accounts: Sequence[Account], is_for_check: bool
) -> set[int]:
    """Returns the routers whose labels may be called wrong.

    Where components go at their own pace, one that fails cuts the others short in the middle of
    their work. Their labels are unfinished, which is no mistake of theirs.
    """

    def is_to_blame(group: Collection[int]) -> bool:
        if is_for_check:
            return any(accounts[node].failed_the_check for node in group)
        return any(accounts[node].fault for node in group) or _steps_differ(group, accounts)

    return {node for group in filter(is_to_blame, _in_step(plan, settings)) for node in group}


def _first_other_steps(
    plan: Plan, settings: Settings, accounts: Sequence[Account]
) -> Iterator[str]:
    """Names a router that took another step than most did, for each place at which one did."""
    for group in _in_step(plan, settings):
        for steps in zip(*(accounts[node].steps for node in group), strict=False):
            names = [step.name for step in steps]
            usual, *others = (name for name, _ in Counter(names).most_common())
            if others:
                odd, normal = (plan.name([*group][names.index(x)]) for x in (others[-1], usual))
                taken = f"{odd} took {quoted(others[-1])} where {normal} took {quoted(usual)}"
                yield f"{_OTHER_STEPS}: {taken}"


def _fault(router: str, account: Account) -> Iterator[str]:
    yield f"the algorithm failed at {router} in round {account.fault_round:,}: {account.fault}"
    for frame in traceback.format_list([(*frame, None) for frame in account.fault_frames]):
        yield from frame.rstrip().split("\n")


def _labels_for_vacant_ids(plan: Plan, routes: Mapping[int, Routes]) -> list[tuple[int, str]]:
    """Describes each label for an id that no router has, after the router that holds it."""
    vacant = [id for id in range(plan.protocol_n) if id not in plan.router_of]
    return [
        (node, f"the vacant id {id}, which no router has: {_difference(each.labels[id], INFINITY)}")
        for node, each in routes.items()
        for id in vacant
        if each.labels[id] != INFINITY
    ]


def _wrong_labels(
    plan: Plan, by_id: Sequence[RoutingTable], right: Labels, strays: Sequence[tuple[int, str]]
) -> Iterator[str]:
    """Names one wrong label, and counts the others. `strays` are those for vacant ids."""
    wrong = [(node, to) for node, x in enumerate(by_id) for to in x.differences if type(to) is int]
    if wrong:
        yield from _likeliest_origin(plan, by_id, right, wrong)
    elif strays:
        yield f"{plan.name(strays[0][0])} to {strays[0][1]}"
    else:
        return
    holders = [node for node, _ in (*wrong, *strays)]
    routers = count(len(set(holders)), "router")
    others = f"{count(len(holders) - 1, 'other label')} {'is' if len(holders) == 2 else 'are'}"
    yield f"{others} wrong, at {routers} in all" if holders[1:] else "no other label is wrong"


def _likeliest_origin(
    plan: Plan, by_id: Sequence[RoutingTable], right: Labels, wrong: Sequence[tuple[int, int]]
) -> Iterator[str]:
    """Names the wrong label of the fewest hops, since others are likely to have come from it."""

    def fewest_hops(pair: tuple[int, int]) -> int:
        labels = by_id[pair[0]].computed.labels[pair[1]], right[pair[0]][pair[1]]
        return min((hops(label) for label in labels if label < INFINITY), default=plan.n)

    node, to = min(wrong, key=fewest_hops)
    yield f"{plan.name(node)} to {plan.name(to)}: {by_id[node].differences[to]}"
    if node != to and right[node][to] < INFINITY:
        path = " → ".join(map(plan.name, _shortest_path(plan, node, to, right)))
        yield f"a shortest path is {path}"


def _shortest_path(plan: Plan, node: int, to: int, right: Labels) -> Iterator[int]:
    yield node
    while node != to:
        whole = right[node][to]
        node = next(x for _, x, cost in exits(plan, node) if right[x][to] + one_hop(cost) == whole)
        yield node
