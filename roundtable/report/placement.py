"""Decides where everything is drawn: by geography, by `position`, or else by a computed layout.

The backbone is placed first. It is the routers, whatever has coordinates, and the LANs and hosts
that join several of those. The other LANs then fan out from their routers, and the other hosts from
their LANs or routers.
"""

import cmath
import math
import statistics
from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import pairwise

import networkx as nx

from roundtable.report.layout import Graph, bounds, fan_out, lay_out, take_fans
from roundtable.report.vertices import cable_ends, lan_vertices
from roundtable.topology.model import Topology

_GOLDEN_ANGLE = math.pi * (3 - math.sqrt(5))
_SMOOTHING_PASSES = 30


@dataclass(frozen=True)
class Placement:
    """The points at which routers, hosts and LANs are drawn, and how they were chosen."""

    method: str
    """One of `geography`, `position` and `layout`."""
    points: list[complex]
    """A distinct point for each vertex, roughly in the unit square. As on screens, y grows down."""
    guessed: list[int]
    """The routers whose points were guessed, because they lack the coordinates that others have."""


def place(topology: Topology) -> Placement:
    n, lans = len(topology.nodes), lan_vertices(topology)
    graph: Graph = nx.Graph()
    graph.add_nodes_from(range(lans.stop))
    graph.add_edges_from(cable_ends(topology))
    method, given = _coordinates(topology)

    backbone = graph.copy() if len(graph) > n else graph
    host_fans = take_fans(backbone, [v for v in range(n, lans.start) if v not in given])
    lan_fans = take_fans(backbone, lans)
    places = _fitted(given or lay_out(backbone))
    _guess_the_rest(backbone, places)
    if given:
        _step_aside(backbone, places, [v for v in backbone if v >= n and v not in given])
    gap = 0.14 / math.sqrt(len(backbone))
    if not given and (host_fans or lan_fans):
        gap = max(gap, 0.7 * _usual_link_length(backbone, places))
    places = _separated(places, gap, keep_close=bool(given))

    if host_fans or lan_fans:
        # In a small network most fans point outwards, where there is room for them to be large.
        share = min(0.8, max(0.36, 2 / math.sqrt(len(backbone) + len(lans))))
        radius = share * _usual_spacing(places)
        fan_out(graph, places, lan_fans, radius)
        fan_out(graph, places, host_fans, radius * (0.3 + share / 2))
        places = _separated(places, radius / 8, keep_close=True)
    guessed = [router for router in range(n) if given and router not in given]
    return Placement(method, [places[vertex] for vertex in graph], guessed)


def _coordinates(topology: Topology) -> tuple[str, dict[int, complex]]:
    """Returns the method of placement, and the points that the user gave for it."""
    choices = {"geography": _projected(topology), "position": _positioned(topology)}
    method = max(choices, key=lambda method: len(choices[method]))
    given = choices[method]
    # Guessing most of a network from a few known points makes a worse picture than ignoring them.
    if len(set(given.values())) < 2 or 3 * len(given) < len(topology.nodes):
        return "layout", {}
    return method, given


def _usual_link_length(graph: Graph, places: dict[int, complex]) -> float:
    return statistics.median([abs(places[a] - places[b]) for a, b in graph.edges] or [0])


def _usual_spacing(places: dict[int, complex]) -> float:
    """Returns the median distance from a point to the nearest other, among a sample of points."""
    points = list(places.values())
    return statistics.median(
        min((abs(at - other) for other in points if other != at), default=1)
        for at in points[:: 1 + len(points) // 100]
    )


def _step_aside(graph: Graph, places: dict[int, complex], movable: list[int]) -> None:
    """Moves LANs and hosts off the line between their neighbours, if something else is on it."""
    lanes: Counter[tuple[int, int]] = Counter()
    for vertex in movable:
        around = sorted(graph[vertex], key=lambda v: (places[v].real, places[v].imag))
        if len(around) < 2:
            continue
        a, b = around[0], around[-1]
        along = places[b] - places[a]
        hides_one = any(abs(places[v] - places[vertex]) < abs(along) / 10 for v in around)
        lane = lanes[a, b] + (graph.has_edge(a, b) or hides_one)
        lanes[a, b] += 1
        if len(around) == 2 or hides_one:
            places[vertex] -= 0.3j * along * math.ceil(lane / 2) * (-1) ** lane


def _projected(topology: Topology) -> dict[int, complex]:
    """Projects the nodes that have a latitude and a longitude onto the plane.

    The projection is equirectangular, and true to scale at the network's middle latitude.
    """
    known = {
        index: (node.longitude, node.latitude)
        for index, node in enumerate(topology.all_nodes)
        if node.longitude is not None and node.latitude is not None
    }
    if not known:
        return {}
    longitudes, latitudes = map(sorted, zip(*known.values(), strict=True))
    # The map starts after any gap of over 180°, so that the date line does not split a network
    # around the Pacific.
    gaps = [(east - west, east) for west, east in pairwise(longitudes)]
    edge = next((east for gap, east in gaps if gap > 180), longitudes[0])
    squeeze = max(0.2, math.cos(math.radians((latitudes[0] + latitudes[-1]) / 2)))
    return {node: complex((x - edge) % 360 * squeeze, -y) for node, (x, y) in known.items()}


def _positioned(topology: Topology) -> dict[int, complex]:
    known = {at: node.position for at, node in enumerate(topology.all_nodes) if node.position}
    # Scale before anything else, because the difference of two huge floats can overflow.
    largest = max((abs(part) for at in known.values() for part in at), default=0) or 1
    return {node: complex(x / largest, -y / largest) for node, (x, y) in known.items()}


def _fitted(places: dict[int, complex]) -> dict[int, complex]:
    """Moves and scales the points into the unit square."""
    corner, size = bounds(places)
    return {node: (at - corner) / (max(size.real, size.imag) or 1) for node, at in places.items()}


def _guess_the_rest(graph: Graph, places: dict[int, complex]) -> None:
    """Adds a point amid its neighbours for each node that has none.

    Components without any known point are laid out below the others.
    """
    guessed = [n for layer in nx.bfs_layers(graph, list(places)) for n in layer if n not in places]
    for node in guessed * _SMOOTHING_PASSES:
        around = [places[other] for other in graph[node] if other in places]
        places[node] = sum(around) / len(around)
    if unplaced := [node for node in graph if node not in places]:
        below = 1j * (bounds(places)[1].imag + 0.08)
        size = min(1, math.sqrt(len(unplaced) / len(graph)))
        for node, at in _fitted(lay_out(graph.subgraph(unplaced))).items():
            places[node] = below + at * size


def _separated(places: dict[int, complex], gap: float, keep_close: bool) -> dict[int, complex]:
    """Moves each node that would hide another outwards along a spiral, until it has room.

    With `keep_close`, nodes that are merely close stay where they are, as zooming in separates
    them.
    """
    # For speed, points are filed in a grid, and only those in adjacent cells are compared.
    cells: defaultdict[tuple[int, int], list[complex]] = defaultdict(list)

    def cell(at: complex) -> tuple[int, int]:
        return math.floor(at.real / gap), math.floor(at.imag / gap)

    def has_room(at: complex, room: float) -> bool:
        x, y = cell(at)
        near = (cells[x + dx, y + dy] for dx in (-1, 0, 1) for dy in (-1, 0, 1))
        return all(abs(at - other) >= room for others in near for other in others)

    turns: Counter[complex] = Counter()
    separated = {}
    for node, start in places.items():
        at, room = start, gap / 50 if keep_close else gap
        while not has_room(at, room):
            turns[start] += 1
            at = start + cmath.rect(gap * math.sqrt(turns[start]), turns[start] * _GOLDEN_ANGLE)
            room = 0.9 * gap
        cells[cell(at)].append(at)
        separated[node] = at
    return separated
