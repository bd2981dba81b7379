"""Lays out a graph that has no coordinates. Points are complex numbers, x + yj.

Pairs of nodes are moved, one pair at a time and in ever smaller steps, towards being as far apart
as they are in hops. networkx's own force layouts need NumPy and SciPy, which nothing else here
does. Whatever hangs from a single point, such as a LAN's hosts, goes in a fan around that point.
"""

import cmath
import math
import random
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from typing import TypeAlias

import networkx as nx

Graph: TypeAlias = "nx.Graph[int]"

_PASSES = 40
# For speed, a node is placed relative only to its nearest few nodes and to a set of landmark nodes,
# which makes the work linear in the number of nodes.
_NEAREST = 16
_LANDMARKS = 40
_GAP = 1.5
_MOST_IN_ONE_ROW = 10
_CROWDING_RANGE = 2.2
"""A fan turns away from the points within this many times its radius."""


def lay_out(graph: Graph) -> dict[int, complex]:
    """Returns a point for each node, such that a link is about 1 long.

    Components are arranged in rows, the largest first.
    """
    components = sorted(map(sorted, nx.connected_components(graph)), key=len, reverse=True)
    drawings = [_turned_horizontal(_relax(graph, nodes)) for nodes in components]
    boxes = [bounds(drawing) for drawing in drawings]
    area = sum((size.real + _GAP) * (size.imag + _GAP) for _, size in boxes)
    places: dict[int, complex] = {}
    x = y = row_height = 0.0
    for drawing, (corner, size) in zip(drawings, boxes, strict=True):
        if x and x + size.real > 1.3 * math.sqrt(area):
            x, y, row_height = 0, y + row_height + _GAP, 0
        places |= {node: at - corner + complex(x, y) for node, at in drawing.items()}
        x, row_height = x + size.real + _GAP, max(row_height, size.imag)
    return places


def bounds(places: dict[int, complex]) -> tuple[complex, complex]:
    """Returns the points' bounding box, as its corner of least x and y, and its size."""
    xs, ys = [at.real for at in places.values()], [at.imag for at in places.values()]
    return complex(min(xs), min(ys)), complex(max(xs) - min(xs), max(ys) - min(ys))


def _relax(graph: Graph, nodes: list[int]) -> dict[int, complex]:
    """Lays out one component, starting from random points."""
    rng = random.Random(0)
    places = {node: complex(rng.random(), rng.random()) for node in nodes}
    pulls = _pulls(graph, nodes)
    longest = max((hops for _, _, hops, _ in pulls), default=1)
    for done in range(_PASSES):
        rate = longest**2 * (0.02 / longest**2) ** (done / (_PASSES - 1))
        rng.shuffle(pulls)
        for node, other, hops, weight in pulls:
            if apart := places[node] - places[other]:
                places[node] += apart * (hops / abs(apart) - 1) * min(1, rate * weight)
    return places


def _pulls(graph: Graph, nodes: list[int]) -> list[tuple[int, int, int, float]]:
    """Returns the pairs to adjust, as (node to move, other node, hops between them, weight)."""
    pulls: dict[tuple[int, int], tuple[int, float]] = {}
    # A distant landmark stands for all the nodes around it, so it gets their weight.
    share = max(1, len(nodes) / _LANDMARKS)
    to_landmarks = dict.fromkeys(nodes, len(nodes))
    for _ in range(min(_LANDMARKS, len(nodes))):
        landmark = max(nodes, key=to_landmarks.__getitem__)
        for node, hops in nx.single_source_shortest_path_length(graph, landmark).items():
            to_landmarks[node] = min(to_landmarks[node], hops)
            if hops:
                pulls[node, landmark] = hops, min(share, hops) / hops**2
    for node in nodes:
        hops_to = {node: 0}
        for parent, other in islice(nx.bfs_edges(graph, node), _NEAREST):
            hops = hops_to[other] = hops_to[parent] + 1
            pulls[node, other] = pulls[other, node] = hops, 1 / hops**2
    return [(*pair, *pull) for pair, pull in pulls.items()]


def _turned_horizontal(places: dict[int, complex]) -> dict[int, complex]:
    """Rotates a drawing so that its long axis lies across the screen."""
    centre = sum(places.values()) / len(places)
    tilt = cmath.phase(sum((at - centre) ** 2 for at in places.values())) / 2
    return {node: (at - centre) * cmath.rect(1, -tilt) for node, at in places.items()}


def take_fans(graph: Graph, candidates: Iterable[int]) -> dict[int, list[int]]:
    """Removes the candidates that have just one neighbour, and returns them by that neighbour.

    Of two candidates that have only each other, the later hangs from the earlier.
    """
    fans: dict[int, list[int]] = {}
    taken = set()
    for vertex in sorted(candidates, reverse=True):
        if len(graph[vertex]) == 1 and (hub := next(iter(graph[vertex]))) not in taken:
            fans.setdefault(hub, []).insert(0, vertex)
            taken.add(vertex)
    graph.remove_nodes_from(taken)
    return dict(sorted(fans.items()))


def fan_out(
    graph: Graph, places: dict[int, complex], fans: Mapping[int, Sequence[int]], radius: float
) -> None:
    """Adds a point for each member of each fan, clear of its hub's links and of nearby points."""
    obstacles = list(places.values())
    for hub, members in fans.items():
        centre = places[hub]
        near = [at for at in obstacles if 0 < abs(at - centre) < _CROWDING_RANGE * radius]
        near += [places[other] for other in graph[hub] if other in places]
        headings = _free_headings([cmath.phase(at - centre) for at in near], len(members))
        rows = math.ceil(math.sqrt(len(members) / _MOST_IN_ONE_ROW))
        for index, (member, heading) in enumerate(zip(members, headings, strict=True)):
            places[member] = centre + cmath.rect(radius * (1 + index % rows / rows), heading)
            # Only a member with a fan of its own needs room, and hosts are too many to compare.
            if len(graph[member]) > 1:
                obstacles.append(places[member])


def _free_headings(taken: Sequence[float], wanted: int) -> list[float]:
    """Shares out headings among the gaps between those taken, so that the least angle is widest."""
    if not taken:
        return [math.tau * index / wanted for index in range(wanted)]
    starts = sorted(set(taken))
    ends = [*starts[1:], starts[0] + math.tau]
    widths = [end - start for start, end in zip(starts, ends, strict=True)]
    shares = [0] * len(starts)
    for _ in range(wanted):
        shares[max(range(len(starts)), key=lambda gap: widths[gap] / (shares[gap] + 2))] += 1
    headings = []
    for start, width, share in zip(starts, widths, shares, strict=True):
        # A few members in a wide gap stay together, and so point away from everything else.
        step = min(width / (share + 1), math.tau / 5)
        headings += [start + width / 2 + step * (i - (share - 1) / 2) for i in range(share)]
    return headings
