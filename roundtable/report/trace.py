"""The trace of a run: who sent how many words on which link, round by round."""

from collections.abc import Iterator
from typing import Any

from roundtable.common.errors import InputError
from roundtable.results.record import FORMAT, Record

ALL_PORTS = -1


def senders_by_round(result: Record) -> dict[int, list[tuple[int, int, int]]]:
    """Returns the rounds that were not silent. Each has senders, counts of words, and ports."""
    if not result.settings.trace:
        raise InputError("this run kept no trace; ask for one with trace=True")
    rounds: dict[int, list[tuple[int, int, int]]] = {}
    for node, sends in enumerate(result.sends):
        for round, words in sends if result.routes.plan.listeners(node) else ():
            rounds.setdefault(round, []).append((node, words, ALL_PORTS))
        for round, words, port in result.sends_by_port[node]:
            rounds.setdefault(round, []).append((node, words, port))
    return dict(sorted(rounds.items()))


def trace(result: Record) -> Iterator[dict[str, Any]]:
    """Yields the lines of `--trace`: one for each round, and one for a silence of any length.

    `link` is the sender's cable. On a LAN, a sender's words are listed once for each neighbour.
    """
    plan, names = result.routes.plan, result.topology.names
    listeners = [plan.listeners(node) for node in range(plan.n)]
    busy = list(senders_by_round(result).items())[::-1]
    round = end = 0
    for step in result.steps:
        end += step.rounds
        while round < end:
            links, rounds = [], 1
            if busy and busy[-1][0] == round:
                links = [
                    {
                        "link": at.interface.cable,
                        "from": names[node],
                        "to": names[at.neighbour],
                        "words": words,
                    }
                    for node, words, port in busy.pop()[1]
                    for at in (listeners[node] if port == ALL_PORTS else [plan.ends[node][port]])
                ]
            else:
                rounds = min(busy[-1][0] if busy else end, end) - round
            yield {
                "format": FORMAT,
                "round": round,
                "rounds": rounds,
                "attempt": step.attempt,
                "phase": step.phase,
                "step": step.name,
                "links": links,
            }
            round += rounds
