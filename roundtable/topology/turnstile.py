"""Graphs on which smallest-first Bellman-Ford takes a number of rounds quadratic in n.

Follow the words, which go against the traffic. They run down a lane of n/2 nodes, each of which
offers the hub a cheaper way than the one before. So one source in the lane makes the hub announce
a better label in every round, n/2 times over.

The other sources wait at gates. A gate hears the hub, and what it hears about earlier sources is
smaller than the labels that it holds, so it passes those on first and its own must wait. The costs
let three sources into the lane at a time, which is enough to leave the hub no silent round for
the rest to slip through. That makes about n/8 turns of n/2 rounds, or n²/16.

A hop limit cuts each of those streams short, which is how the paper's algorithm escapes.
"""

import random

import networkx as nx

from roundtable.common.errors import InputError
from roundtable.topology.limits import check_size

_AT_A_TIME = 3
_WAY_BACK = 10**9
"""This is too dear to matter, and makes it an ordinary connected network."""


def turnstile(rng: random.Random, n: int) -> "nx.DiGraph[str]":
    """Returns an edge for each link, with its `costs` there and back."""
    check_size(n)
    if not (gates := (n - n // 2 - 1) // (_AT_A_TIME + 1)):
        raise InputError("a turnstile needs at least 9 nodes")
    lane = n - 1 - gates * (_AT_A_TIME + 1)
    rank = 10 * lane  # More than any way through the lane costs.
    words = [(f"lane{i}", f"lane{i + 1}", 1) for i in range(lane - 1)]
    words += [(f"lane{i}", "hub", 2 * (lane - i)) for i in range(lane)]
    for gate in range(gates):
        words += ("hub", f"gate{gate}", (_AT_A_TIME - 1) * rank), (f"gate{gate}", "lane0", 1)
        for source in range(gate * _AT_A_TIME, (gate + 1) * _AT_A_TIME):
            words.append((f"source{source}", f"gate{gate}", source * rank + 1))
    graph: nx.DiGraph[str] = nx.DiGraph()
    graph.add_nodes_from(name for *ends, _ in words for name in ends)
    graph.add_edges_from((b, a, {"costs": (cost, _WAY_BACK)}) for a, b, cost in words)
    return graph
