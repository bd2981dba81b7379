"""Adds up the accounts that the routers give of a computation, for the lab and the simulator."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import TypeAlias

from roundtable.common.errors import NegativeCycleError
from roundtable.common.text import count, listed, number
from roundtable.plan.model import End, Plan
from roundtable.results.record import Record, StepTotal
from roundtable.results.tables import Tables
from router_agent.protocol.labels import scaled, unscaled
from router_agent.protocol.runner import Account, StepRecord
from router_agent.wire.settings import Settings
from router_agent.wire.snapshot import MendTotal, Snapshot

MAX_PROBLEMS = 100

_Key: TypeAlias = tuple[int, int | None, str, int]
"""A step's attempt, phase and name, and its number among those that share all three."""


def raise_negative_cycle(plan: Plan, accounts: Sequence[Account]) -> None:
    """Raises NegativeCycleError, if the routers have met such a cycle."""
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
    steps, congestion = step_totals(plan, snapshots)
    return Record(
        engine,
        tables,
        first_problems(problems),
        steps,
        max(snapshot.attempts for snapshot in snapshots),
        congestion,
        max_packet_bytes=max(snapshot.largest_packet for snapshot in snapshots),
        decided_by_broadcast=sum(snapshot.decided_by_broadcast for snapshot in snapshots),
        counters=dict(sum((Counter(snapshot.counters) for snapshot in snapshots), Counter[str]())),
        settings=settings,
        sends=[account.sends for account in accounts],
        sends_by_port=[account.sends_by_port for account in accounts],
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
    routers = list(map(earlier.topology.id_of, record.topology.names))
    record.sends = [earlier.sends[router] for router in routers]
    # Removing the drained links has renumbered the ports.
    old, new = earlier.routes.plan, record.routes.plan
    record.sends_by_port = []
    for router, was in enumerate(routers):
        ports = {_far_end(new, end): port for port, end in enumerate(new.ends[router])}
        record.sends_by_port.append(
            [
                (round, words, ports[far])
                for round, words, port in earlier.sends_by_port[was]
                if (far := _far_end(old, old.ends[was][port])) in ports
            ]
        )


def _far_end(plan: Plan, end: End) -> tuple[str, str]:
    return plan.topology.names[end.neighbour], end.far_interface.name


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


def step_totals(plan: Plan, snapshots: Sequence[Snapshot]) -> tuple[list[StepTotal], int]:
    """Returns the steps, and the most words that crossed one link in all of them.

    The rounds are those of the router that took longest. Others may have taken other steps, in
    another component or after a fault. Their words count under the step of the same name.
    """
    lengths = [sum(step.rounds for step in snapshot.account.steps) for snapshot in snapshots]
    longest = snapshots[lengths.index(max(lengths))]
    rounds = {key: step.rounds for key, step in _named_steps(longest)}
    packets, words, congestion, busiest = Counter[_Key](), Counter[_Key](), Counter[_Key](), 0
    for node, snapshot in enumerate(snapshots):
        ends = enumerate(plan.ends[node])
        listeners = [port for port, end in ends if end.inbound and plan.is_live(end)]
        in_all = Counter[int]()
        for key, step in _named_steps(snapshot):
            by_port = Counter(dict.fromkeys(listeners, step.words))
            by_port.update({port: sent for port, _, sent in step.by_port})
            packets[key] += step.packets * len(listeners) + sum(x for _, x, _ in step.by_port)
            words[key] += by_port.total()
            congestion[key] = max([congestion[key], *by_port.values()])
            in_all.update(by_port)
        busiest = max([busiest, *in_all.values()])
    keys = sorted(rounds | packets, key=lambda key: key[0])
    totals = [
        StepTotal(*x[:3], rounds.get(x, 0), packets[x], words[x], congestion[x]) for x in keys
    ]
    return totals, busiest


def _named_steps(snapshot: Snapshot) -> Iterator[tuple[_Key, StepRecord]]:
    steps, attempts = snapshot.account.steps, snapshot.attempts
    # Each attempt ends with a check. One before those is of a mend, and belongs to the first.
    checks = [index for index, step in enumerate(steps) if step.name == "check"]
    ends_of_attempts = checks[-attempts:][: attempts - 1]
    attempt, seen = 1, Counter[tuple[int, int | None, str]]()
    for index, step in enumerate(steps):
        seen[name := (attempt, step.phase, step.name)] += 1
        yield (*name, seen[name]), step
        attempt += index in ends_of_attempts
