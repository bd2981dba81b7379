"""Adds up the accounts that the routers give of a computation, for the lab and the simulator."""

from collections import Counter
from collections.abc import Iterable, Sequence
from itertools import islice

from roundtable.common.errors import NegativeCycleError, VerificationError
from roundtable.common.text import count, listed, number
from roundtable.plan.model import Plan
from roundtable.results.record import Record, StepTotal
from roundtable.results.tables import Tables
from router_agent.protocol.labels import scaled, unscaled
from router_agent.protocol.runner import Account
from router_agent.wire.settings import Settings
from router_agent.wire.snapshot import MendTotal, Snapshot

MAX_PROBLEMS = 100


def raise_failure(plan: Plan, accounts: Sequence[Account]) -> None:
    """Raises the error that kept the routers from finishing, if there was one."""
    for node, account in enumerate(accounts):
        if account.fault:
            raise VerificationError(f"the algorithm failed at {plan.name(node)}: {account.fault}")
    if any(account.negative_cycle for account in accounts):
        raise NegativeCycleError(_describe_cycle(plan, [a.cycle_port for a in accounts]))


def _describe_cycle(plan: Plan, ports: Sequence[int | None]) -> str:
    """Names a negative cycle, given the port on which each router last improved its potential.

    Any cycle that those ports form is a negative one.
    """
    visited_from: dict[int, int] = {}
    for start in range(plan.n):
        trail, node = [], start
        while node not in visited_from and (port := ports[node]) is not None:
            visited_from[node] = start
            trail.append((node, plan.ends[node][port]))
            node = trail[-1][1].neighbour
        if visited_from.get(node) == start:
            cycle = trail[[at for at, _ in trail].index(node) :]
            first = min(range(len(cycle)), key=lambda index: cycle[index][0])
            cycle = cycle[first:] + cycle[:first]
            names = " → ".join(plan.name(at) for at, _ in [*cycle, cycle[0]])
            total = sum(scaled(end.cost) for _, end in cycle if end.cost is not None)
            return (
                f"negative cycle: {names} costs {number(unscaled(total))}, "
                "so there are no shortest paths"
            )
    raise AssertionError("the nodes reported a negative cycle, but their ports form none")


def assemble(
    engine: str,
    tables: Tables,
    settings: Settings,
    snapshots: Sequence[Snapshot],
    problems: Iterable[str],
) -> Record:
    """Returns the record of a computation whose tables have been judged."""
    plan, accounts = tables.plan, [snapshot.account for snapshot in snapshots]
    speakers = [account for node, account in enumerate(accounts) if plan.listeners(node)]
    return Record(
        engine,
        tables,
        first_problems(problems),
        step_totals(plan, accounts, snapshots[0].attempts),
        snapshots[0].attempts,
        congestion=max((sum(step.words for step in a.steps) for a in speakers), default=0),
        max_packet_bytes=max(snapshot.largest_packet for snapshot in snapshots),
        decided_by_broadcast=sum(snapshot.decided_by_broadcast for snapshot in snapshots),
        counters=dict(sum((Counter(snapshot.counters) for snapshot in snapshots), Counter[str]())),
        settings=settings,
        sends=[account.sends for account in accounts],
        mend=MendTotal(
            packets=sum(snapshot.mend.packets for snapshot in snapshots),
            words=sum(snapshot.mend.words for snapshot in snapshots),
            max_packet_bytes=max(snapshot.mend.max_packet_bytes for snapshot in snapshots),
        ),
    )


def take_computation(record: Record, earlier: Record) -> None:
    """Gives a record the rounds and packets of an earlier epoch, which had computed its routes."""
    record.steps, record.attempts, record.mend = earlier.steps, earlier.attempts, earlier.mend
    record.congestion, record.max_packet_bytes = earlier.congestion, earlier.max_packet_bytes
    record.decided_by_broadcast = earlier.decided_by_broadcast
    sends = dict(zip(earlier.topology.names, earlier.sends, strict=True))
    record.sends = [sends[name] for name in record.topology.names]


def first_problems(problems: Iterable[str]) -> list[str]:
    first = list(islice(problems, MAX_PROBLEMS + 1))
    return [*first[:MAX_PROBLEMS], "and more"] if len(first) > MAX_PROBLEMS else first


def verdict_in_words(record: Record) -> str:
    """Returns one line for a log."""
    if record.verified:
        return f"verified, after {count(record.rounds, 'round')}"
    if record.is_only_waiting:
        return f"waiting for the routes of {listed(record.waiting)}"
    return f"NOT verified: {record.problems[0]}"


def step_totals(plan: Plan, accounts: Sequence[Account], attempts: int = 1) -> list[StepTotal]:
    listeners = [len(plan.listeners(node)) for node in range(plan.n)]
    if len({tuple(step[:3] for step in account.steps) for account in accounts}) > 1:
        raise VerificationError("the algorithm is at fault: the nodes did not take the same steps")
    # Each attempt ends with a check. One before those is of a mend, and belongs to the first.
    checks = [index for index, step in enumerate(accounts[0].steps) if step.name == "check"]
    ends_of_attempts = checks[-attempts:-1]
    totals, attempt = [], 1
    for index, (name, phase, rounds, _, _) in enumerate(accounts[0].steps):
        sent = [
            (a.steps[index], links) for a, links in zip(accounts, listeners, strict=True) if links
        ]
        totals.append(
            StepTotal(
                attempt=attempt,
                phase=phase,
                name=name,
                rounds=rounds,
                packets=sum(step.packets * links for step, links in sent),
                words=sum(step.words * links for step, links in sent),
                congestion=max((step.words for step, _ in sent), default=0),
            )
        )
        if index in ends_of_attempts:
            attempt += 1
    return totals
