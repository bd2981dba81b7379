"""Generates topologies from specifications such as `ring:64` or `waxman:50,seed=3,costs=1..100`."""

import math
import random
import re
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from itertools import product
from typing import Any, TypeAlias

import networkx as nx

from roundtable.common.errors import InputError
from roundtable.topology.findings import Findings, shown
from roundtable.topology.limits import NODES, check_size
from roundtable.topology.model import Link, Node, Topology
from roundtable.topology.turnstile import turnstile

Graph: TypeAlias = "nx.Graph[Any]"

_WAXMAN_NODES = 2000  # The Waxman model tries every pair of nodes, so it takes quadratic time.


def _line(rng: random.Random, nodes: int) -> Graph:
    check_size(nodes)
    line: Graph = nx.path_graph(nodes)
    return line


def _ring(rng: random.Random, nodes: int) -> Graph:
    if nodes < 3:
        raise InputError("a ring needs at least 3 nodes")
    check_size(nodes)
    ring: Graph = nx.cycle_graph(nodes)
    return ring


def _grid(rng: random.Random, rows: int, columns: int, periodic: bool = False) -> Graph:
    check_size(rows * columns)
    grid: Graph = nx.grid_2d_graph(rows, columns, periodic=periodic)
    for row, column in grid:
        grid.nodes[row, column]["pos"] = float(column), float(row)
    return nx.convert_node_labels_to_integers(grid)


def _torus(rng: random.Random, rows: int, columns: int) -> Graph:
    return _grid(rng, rows, columns, periodic=True)


def _tree(rng: random.Random, nodes: int, children: int = 2) -> Graph:
    check_size(nodes)
    tree: Graph = nx.full_rary_tree(min(children, nodes), nodes)
    return tree


def _fat_tree(rng: random.Random, ports: int) -> Graph:
    """Builds the switches of Al-Fares, Loukissas and Vahdat's k-ary fat tree."""
    if ports % 2:
        raise InputError("a fat tree needs an even number of ports")
    half = ports // 2
    check_size(5 * half**2, ports**3 // 2)
    tree: Graph = nx.empty_graph(f"core{core}" for core in range(half**2))
    for pod, i, j in product(range(ports), range(half), range(half)):
        tree.add_edge(f"core{i * half + j}", f"agg{pod}-{i}")
        tree.add_edge(f"agg{pod}-{i}", f"edge{pod}-{j}")
    return tree


def _waxman(rng: random.Random, nodes: int) -> Graph:
    """Builds a Waxman graph, and connects each stray component by its shortest possible link."""
    if not 2 <= nodes <= _WAXMAN_NODES:
        raise InputError(f"waxman makes from 2 nodes up to a limit of {_WAXMAN_NODES:,}")
    # alpha sets how far links reach. Shrinking it with more nodes keeps the mean degree near four.
    graph: Graph = nx.waxman_graph(nodes, beta=0.8, alpha=0.7 / math.sqrt(nodes), seed=rng)
    points = nx.get_node_attributes(graph, "pos")
    main_component, *others = sorted(
        map(sorted, nx.connected_components(graph)), key=len, reverse=True
    )
    for stray_nodes in others:
        pairs = product(stray_nodes, main_component)
        graph.add_edge(*min(pairs, key=lambda pair: math.dist(points[pair[0]], points[pair[1]])))
        main_component += stray_nodes
    return graph


def _barabasi_albert(rng: random.Random, nodes: int, links_each: int = 2) -> Graph:
    if links_each >= nodes:
        raise InputError(f"with {links_each} links for each new node, more nodes are needed")
    check_size(nodes, (nodes - links_each) * links_each)
    graph: Graph = nx.barabasi_albert_graph(nodes, links_each, seed=rng)
    return graph


@dataclass(frozen=True)
class Generator:
    """A family of topologies: the function that builds one, and how its size is written."""

    build: Callable[..., Graph]
    sizes: tuple[int, ...]
    """How many numbers the size may have: `(1, 2)` allows both `tree:7` and `tree:7x3`."""
    form: str
    summary: str


GENERATORS = {
    "line": Generator(_line, (1,), "N", "N nodes in a row"),
    "ring": Generator(_ring, (1,), "N", "N nodes in a circle"),
    "grid": Generator(_grid, (2,), "RxC", "R rows and C columns"),
    "torus": Generator(_torus, (2,), "RxC", "a grid whose sides wrap around"),
    "tree": Generator(_tree, (1, 2), "N[xB]", "N nodes, with B children each (2)"),
    "fat-tree": Generator(_fat_tree, (1,), "K", "the switches of a fat tree with K ports each"),
    "waxman": Generator(_waxman, (1,), "N", "N random points, near ones linked more often"),
    "turnstile": Generator(turnstile, (1,), "N", "N nodes that make Bellman-Ford slow"),
    "barabasi-albert": Generator(
        _barabasi_albert, (1, 2), "N[xM]", "N nodes, each attached to M well-linked ones (2)"
    ),
}


def generate(spec: str, findings: Findings) -> Topology:
    """Builds the topology that `spec` describes. Its kind must be a key of GENERATORS."""
    kind, _, rest = spec.partition(":")
    size, *options = (part.strip() for part in rest.split(","))
    generator = GENERATORS[kind]
    sizes = size.lower().split("x")
    if len(sizes) not in generator.sizes or not all(
        re.fullmatch("0*[1-9][0-9]*", s) for s in sizes
    ):
        findings.fail(None, f"write it as {kind}:{generator.form}, with whole numbers from 1 up")
    seed, cost_range = _options(options, findings)
    rng = random.Random(seed)
    try:
        # Any number this long is past the limits, and int() refuses the very longest.
        graph = generator.build(rng, *(int(s) if len(s) < 20 else 2 * NODES for s in sizes))
    except InputError as error:
        findings.fail(None, str(error))

    names = {key: key if isinstance(key, str) else f"n{key}" for key in graph}
    nodes = tuple(Node(names[key], position=at.get("pos")) for key, at in graph.nodes.items())
    if not cost_range and (own := nx.get_edge_attributes(graph, "costs")):
        links = tuple(Link(a, b, Decimal(x), Decimal(y)) for (a, b), (x, y) in own.items())
        return Topology(spec, nodes, links, cost_source="the generator's own")
    low, high = cost_range or (1, 1)
    links = tuple(Link(names[a], names[b], Decimal(rng.randint(low, high))) for a, b in graph.edges)
    source = f"random, from {low} to {high}, seed {seed}" if cost_range else "1 for every link"
    return Topology(spec, nodes, links, cost_source=source)


def _options(options: list[str], findings: Findings) -> tuple[int, tuple[int, int] | None]:
    """Returns the seed, and the range of random costs if one was asked for."""
    seed, cost_range = 0, None
    for option in options:
        key = option.partition("=")[0]
        if match := re.fullmatch(r"seed=([0-9]{1,20})", option):
            seed = int(match[1])
        elif match := re.fullmatch(r"costs=([0-9]{1,12})(?:\.\.|-)([0-9]{1,12})", option):
            cost_range = int(match[1]), int(match[2])
            if cost_range[0] > cost_range[1]:
                findings.mistake(None, f"{shown(option)} must give the lower cost first")
        elif key in ("seed", "costs"):
            findings.mistake(None, f"write {shown(option)} like seed=7 or costs=1..100")
        else:
            findings.unknown(None, "option", key, ("seed", "costs"))
    findings.raise_mistakes()
    return seed, cost_range
