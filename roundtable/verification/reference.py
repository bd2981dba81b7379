"""What networkx says the labels should be. They judge routes, and never supply one."""

from collections.abc import Iterator
from decimal import Decimal
from fractions import Fraction
from typing import TypeAlias

import networkx as nx

from roundtable.plan.model import Plan
from router_agent.protocol.labels import COST_SCALE, INFINITY, one_hop

Labels: TypeAlias = dict[int, list[int]]
"""The labels between all routers, by source and then by destination."""

_Weights: TypeAlias = dict[tuple[int, int], int]
"""What the cheapest link from one router to another adds to a label."""

_MOST_UPDATES = 8
"""When more arcs than this have changed, it is quicker to start afresh."""
_OUTSIDE = -1


class Reference:
    """The right labels for one plan after another. It recomputes only what a change can touch."""

    def __init__(self) -> None:
        self._weights: _Weights = {}
        self._labels: Labels = {}

    def labels(self, plan: Plan) -> Labels:
        """Returns the labels from every router. The next call changes them."""
        old, new = self._weights, _weights(plan)
        changed = sorted({arc for arc, _ in old.items() ^ new.items()})
        is_negative = min([0, *old.values(), *new.values()]) < 0
        # The state is set aside meanwhile, so that an interrupted call leaves nothing half done.
        labels, self._labels = self._labels, {}
        if len(labels) != plan.n or len(changed) > _MOST_UPDATES or (changed and is_negative):
            del labels  # There may not be room for two sets.
            labels = shortest_paths(plan)
        elif changed:
            graph = _graph(plan.n, old)
            for a, b in changed:
                _update(labels, graph, a, b, new.get((a, b), INFINITY))
        self._weights, self._labels = new, labels
        return labels


def shortest_paths(plan: Plan) -> Labels:
    """Computes the labels from nothing."""
    weights = _weights(plan)
    graph, is_negative = _graph(plan.n, weights), min(weights.values(), default=0) < 0
    return {x: _row(graph, x, is_negative) for x in range(plan.n)}


def _row(graph: "nx.DiGraph[int]", source: int, is_negative: bool) -> list[int]:
    if is_negative:
        lengths = nx.single_source_bellman_ford_path_length(graph, source)
    else:
        lengths = nx.single_source_dijkstra_path_length(graph, source)
    return [int(lengths.get(node, INFINITY)) for node in range(len(graph))]


def exits(plan: Plan, node: int) -> Iterator[tuple[int, int, int]]:
    """Yields (port, neighbour, cost in millionths) for each link by which traffic can leave."""
    for port, end in enumerate(plan.ends[node]):
        if end.cost is not None and plan.is_live(end):
            yield port, end.neighbour, millionths(end.cost)


def millionths(cost: Decimal) -> int:
    """Costs are converted here, and not by the protocol's code, so that a slip there shows."""
    return int(Fraction(cost) * COST_SCALE)


def _weights(plan: Plan) -> _Weights:
    weights: _Weights = {}
    for a in range(plan.n):
        for _, b, cost in exits(plan, a):
            weights[a, b] = min(one_hop(cost), weights.get((a, b), INFINITY))
    return weights


def _graph(n: int, weights: _Weights) -> "nx.DiGraph[int]":
    graph: nx.DiGraph[int] = nx.DiGraph()
    graph.add_nodes_from(range(n))
    graph.add_weighted_edges_from((a, b, weight) for (a, b), weight in weights.items())
    return graph


def _update(labels: Labels, graph: "nx.DiGraph[int]", a: int, b: int, weight: int) -> None:
    """Gives the arc from a to b this weight, and brings the labels up to date.

    A label can change only if a shortest path uses the arc, before or after. No shortest path to a,
    or from b, does.
    """
    least = min(weight, graph[a][b]["weight"] if graph.has_edge(a, b) else INFINITY)
    if weight == INFINITY:
        graph.remove_edge(a, b)
    else:
        graph.add_edge(a, b, weight=weight)
    ways_in = [[(u, arc["weight"]) for u, arc in graph.pred[v].items()] for v in range(len(graph))]
    from_b = labels[b]
    for row in labels.values():
        if (to_b := row[a] + least) <= row[b]:
            both = enumerate(zip(from_b, row, strict=True))
            stale = {v for v, (onward, label) in both if to_b + onward <= label}
            _recompute(row, stale, graph, ways_in)


def _recompute(
    row: list[int], stale: set[int], graph: "nx.DiGraph[int]", ways_in: list[list[tuple[int, int]]]
) -> None:
    """Runs Dijkstra's algorithm among the stale destinations, from one node for all others."""
    graph.add_node(_OUTSIDE)
    for v in stale:
        row[v] = INFINITY
    for v in stale:
        entry = INFINITY
        for u, weight in ways_in[v]:
            if row[u] + weight < entry:
                entry = row[u] + weight
        if entry < INFINITY:
            graph.add_edge(_OUTSIDE, v, weight=entry)
    lengths = nx.single_source_dijkstra_path_length(
        graph, _OUTSIDE, weight=lambda _, v, arc: arc["weight"] if v in stale else None
    )
    graph.remove_node(_OUTSIDE)
    for v in stale & lengths.keys():
        row[v] = int(lengths[v])
