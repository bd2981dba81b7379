"""Turns a Draft, which is a graph as another tool wrote it, into a Topology.

This is the work that all imported formats share: naming the nodes, reading their coordinates,
choosing the costs, and joining two opposite arcs (directed edges) into one link.
"""

from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Sequence
from dataclasses import replace
from decimal import Decimal
from functools import lru_cache
from typing import Any

from roundtable.common.errors import InputError
from roundtable.common.text import quoted
from roundtable.topology import limits
from roundtable.topology.costs import read_cost
from roundtable.topology.demands import Written, vetted_demands
from roundtable.topology.draft import Draft, Edge, Vertex, attribute_key, first_of
from roundtable.topology.findings import Findings, Place, shown
from roundtable.topology.metric import COST_KEYS, capacity_of, choose_costs
from roundtable.topology.model import Link, Node, Topology
from roundtable.topology.parsing import parse_name
from roundtable.topology.quantities import (
    TWO_WAY,
    is_number,
    parse_coordinate,
    parse_flag,
    parse_number,
    parse_shaping,
)
from roundtable.topology.rules import warn_if_doubled, without_self_loops
from roundtable.topology.suspect_names import Mention, warn_of_suspect_names

# The words by which an edge's attributes may give its direction.
_ONE_WAY = "directed directional unidirectional one_way oneway simplex"
_BOTH_WAYS = "undirected bidirectional bidirected bidir two_way twoway both both_ways mutual"
_WORDS = dict.fromkeys(_ONE_WAY.split(), True) | dict.fromkeys(_BOTH_WAYS.split(), False)
"""Each may be a value, or a key whose value is true or false."""
_SIGNS = {"->": True, "\N{RIGHTWARDS ARROW}": True, "uni": True}
_SIGNS |= {"<->": False, "\N{LEFT RIGHT ARROW}": False, "bi": False}
_FLAGS = dict.fromkeys(["true", "yes", "on", "t", "y", "1", "1.0"], True)
_FLAGS |= dict.fromkeys(["false", "no", "off", "f", "n", "0", "0.0"], False)

_KINDS = ("type", "edge_type", "link_type")
"""Gephi writes "Directed" under such a key, and others the kind of cable."""
_DIRECTIONS = ("direction", "directionality", "dir")

_REVERSE_SHAPING = tuple(f"reverse_{key}" for key in TWO_WAY)


def assemble(draft: Draft, name: str, cost: str | None) -> Topology:
    """Builds the Topology. `cost` is the value of `--cost`. Mistakes go to `draft.findings`."""
    findings = draft.findings
    names = _name_vertices(draft)
    nodes = {key: _node(names[key], vertex, findings) for key, vertex in draft.vertices.items()}
    edges = []
    for edge in draft.edges:
        unknown = [end for end in (edge.source, edge.target) if end not in nodes]
        for end in unknown:
            findings.mistake(edge.place, f"no node has the id {shown(end)}")
        if not unknown:
            edges.append(edge)
    costs, cost_source = choose_costs(edges, nodes, cost, findings)
    keeps_reverse_cost = cost is None or attribute_key(cost) in COST_KEYS
    _vet_names(draft, names, edges)
    links = _links(zip(edges, costs, strict=True), names, keeps_reverse_cost, draft)
    kept = without_self_loops(links, findings)
    rows = (Written(at, names.get(a, a), names.get(b, b), x) for at, a, b, x in draft.demands)
    demands = vetted_demands(rows, list(names.values()), findings)
    return Topology(name, tuple(nodes.values()), kept, cost_source=cost_source, demands=demands)


def _vet_names(draft: Draft, names: dict[str, str], edges: list[Edge]) -> None:
    places = {names[key]: vertex.place for key, vertex in draft.vertices.items()}
    listed = {names[key] for key, vertex in draft.vertices.items() if vertex.is_listed}
    mentions = (
        Mention(names[x.source], names[x.target], any(map(is_number, x.attributes.values())))
        for x in edges
    )
    warn_of_suspect_names(places, listed, mentions, draft.findings)


def _links(
    costed: Iterable[tuple[Edge, Decimal]],
    names: dict[str, str],
    keeps_reverse_cost: bool,
    draft: Draft,
) -> list[tuple[Place, Link]]:
    """Makes a link of each edge, or of two that are the directions of one link."""
    findings = draft.findings
    links: list[tuple[Place, Link]] = []
    # The arcs whose opposite has not been seen yet, as indices into `links`.
    waiting: dict[tuple[str, str, object], deque[int]] = defaultdict(deque)
    # The edges that go both ways by themselves, by whether an opposite edge joined them.
    joined: list[tuple[Place, Link]] = []
    unjoined: list[tuple[Place, Link]] = []
    for edge, cost in costed:
        stated = is_directed(edge, findings)
        link, is_arc = _link(edge, stated, names, cost, keeps_reverse_cost, draft)
        # Arcs join only their like. One that says it goes both ways has its cost both ways.
        is_symmetric = stated is False or (stated is None and draft.is_undirected)
        like = (link.one_way, is_symmetric and (cost, str(first_of(edge.attributes, COST_KEYS))))
        if is_arc and (opposites := waiting.get((edge.target, edge.source, like))):
            index = opposites.popleft()
            place, first = links[index]
            links[index] = place, _joined(first, link, edge.place, findings)
            if not link.one_way:
                joined.append((edge.place, link))
            continue
        if is_arc:
            waiting[edge.source, edge.target, like].append(len(links))
        elif not link.one_way and "reverse_cost" not in edge.attributes:
            unjoined.append((edge.place, link))
        links.append((edge.place, link))
    for index in sorted(index for indices in waiting.values() for index in indices):
        place, link = links[index]
        if link.source == link.target:
            continue
        if not link.one_way:
            unjoined.append((place, link))
        else:
            arc = f"the link from {quoted(link.source)} to {quoted(link.target)}"
            message = f"{arc} is one-way: the graph is directed, and has no edge back"
            findings.warn(place, message, kind="one-way")
    if draft.may_list_both_directions and joined and unjoined:
        place, link = joined[0]
        findings.warn(
            place,
            f"this is read as the way back of the link from {quoted(link.target)} to "
            f'{quoted(link.source)}; if it is a second link, add "multigraph": true',
        )
    warn_if_doubled(unjoined, len(links), "mark the graph as directed", findings)
    return links


def _link(
    edge: Edge,
    stated: bool | None,
    names: dict[str, str],
    cost: Decimal,
    keeps_reverse_cost: bool,
    draft: Draft,
) -> tuple[Link, bool]:
    """Returns the edge as a link, and whether it is an arc that an opposite arc may join.

    `stated` is whether the edge's own attributes call it directed.
    """
    findings, attributes = draft.findings, edge.attributes
    flag = attributes.get("one_way")
    one_way = flag is not None and bool(findings.attempt(edge.place, parse_flag, flag))
    back = attributes.get("reverse_cost")
    if one_way and back is not None:
        findings.mistake(edge.place, "a one_way link cannot have a reverse_cost")
    if stated is not None and (back is not None if stated else one_way):
        taken = "its reverse_cost makes it go both ways" if stated else "one_way makes it one-way"
        findings.warn(edge.place, f"this link's direction is ignored, since {taken}", "direction")
    is_arc = bool(edge.directed or stated) and not one_way and back is None
    if is_arc:
        by_default = not (draft.is_table or draft.may_list_both_directions)
        one_way = by_default if stated is None else stated
    reverse_cost = (
        read_cost(back, edge.place, findings) if keeps_reverse_cost and back is not None else None
    )
    shaping = _shaping(edge, findings) if draft.is_table else {}
    if "bandwidth" not in shaping:
        shaping["capacity"] = capacity_of(edge, findings)
    if not shaping.get("reverse_bandwidth"):
        shaping["reverse_capacity"] = capacity_of(edge, findings, is_reverse=True)
    link = Link(names[edge.source], names[edge.target], cost, reverse_cost, one_way, **shaping)
    return link, is_arc


def _shaping(edge: Edge, findings: Findings) -> dict[str, Any]:
    """Returns the edge's bandwidth, delay and loss each way. Only a value with a unit counts."""
    shaping: dict[str, Any] = {}
    for key in filter(edge.attributes.__contains__, (*TWO_WAY, *_REVERSE_SHAPING)):
        value = edge.measure(key)
        if key in TWO_WAY and not is_number(value):
            shaping[key] = findings.attempt(edge.place, TWO_WAY[key], value)
            continue
        try:
            if not is_number(value):
                shaping[key] = parse_shaping(key, value)
            elif parse_number(value, key):
                message = f"{key} {shown(value)} has no unit, so the lab does not apply it"
                findings.warn(edge.place, message, kind=f"bare {key}")
            elif key not in TWO_WAY:
                shaping[key] = 0
        except InputError as error:
            findings.warn(edge.place, f"{error}; the lab does not apply this {key}", f"odd {key}")
    return shaping


def _joined(first: Link, back: Link, place: Place, findings: Findings) -> Link:
    """Merges two opposite arcs into one link with a cost for each direction."""
    reverses = (*_REVERSE_SHAPING, "reverse_capacity")
    if any(getattr(arc, key) is not None for arc in (first, back) for key in reverses):
        if (first.way(False), first.way(True)) != (back.way(True), back.way(False)):
            message = "this link's two rows differ in speed, delay or loss, so the first's are used"
            findings.warn(place, message, kind="two ways back")
        return replace(first, reverse_cost=back.cost, one_way=False)
    shaping = {}
    for key in TWO_WAY:
        there, here = getattr(first, key), getattr(back, key)
        shaping[key] = here if there is None else there
        if here is not None and here != shaping[key]:
            message = f"a link has one {key} for both directions, so the first row's is used"
            findings.warn(place, message, kind=f"two {key}")
    if back.capacity != first.capacity:
        shaping["reverse_capacity"] = back.capacity
    return replace(first, reverse_cost=back.cost, one_way=False, **shaping)


def _node(name: str, vertex: Vertex, findings: Findings) -> Node:
    attributes = vertex.attributes
    degrees = (
        first_of(attributes, ("latitude", "lat")),
        first_of(attributes, ("longitude", "lon", "lng", "long")),
    )
    point: Any = first_of(attributes, ("pos", "position"))
    if point is None:
        point = attributes.get("x"), attributes.get("y")
    elif isinstance(point, str):  # Graphviz writes "1.5,2".
        point = point.strip("()[]!").split(",")
    elif not isinstance(point, Sequence):  # networkx's layouts are numpy arrays.
        point = point.tolist() if hasattr(point, "tolist") else ()
    if on_earth := _coordinates(degrees, ("latitude", "longitude"), vertex.place, findings):
        return Node(name, latitude=on_earth[0], longitude=on_earth[1])
    return Node(
        name, position=_coordinates(point, ("position", "position"), vertex.place, findings)
    )


def _coordinates(
    values: Sequence[object], kinds: tuple[str, str], place: Place, findings: Findings
) -> tuple[float, float] | None:
    """Parses two coordinates, or returns None if either is missing or bad.

    A bad one is only a warning, because routes seldom depend on coordinates.
    """
    if len(values) < 2 or values[0] is None or values[1] is None:
        return None
    try:
        return parse_coordinate(values[0], kinds[0]), parse_coordinate(values[1], kinds[1])
    except InputError as error:
        findings.warn(place, f"{error}, so the node has no coordinates", kind="coordinates")
        return None


def _name_vertices(draft: Draft) -> dict[str, str]:
    """Returns each vertex's name, by id.

    The name is the vertex's label, or LABEL_ID if several share that label, or the id if it has no
    label. A made-up name depends on the node's id and not on its place in the file, so that it
    survives sorting, and is the same in the GML and the GraphML of one network.
    """
    findings = draft.findings
    labels = {key: _label(vertex) for key, vertex in draft.vertices.items()}
    uses = Counter(filter(None, labels.values()))
    names = {key: label for key, label in labels.items() if uses[label] == 1}
    taken = set(names.values())
    for key in sorted(labels.keys() - names.keys()):
        label = labels[key]
        name = f"{label}_{key}" if label else f"node_{key}" if key in taken else key
        while name in taken and len(name) <= limits.NAME_LENGTH:
            name += "_"
        taken.add(name)
        names[key] = name

    for key, vertex in draft.vertices.items():
        label, name = labels[key], names[key]
        findings.attempt(vertex.place, parse_name, name)
        if uses[label] > 1:
            message = f"{uses[label]} nodes are labelled {shown(label)}, so this is {shown(name)}"
            findings.warn(vertex.place, message, kind="repeated label")
        elif uses and not label:
            message = f"this node has no label, so it is named {shown(name)}"
            findings.warn(vertex.place, message, kind="no label")
    return names


def _label(vertex: Vertex) -> str:
    label = first_of(vertex.attributes, ("label", "name"))
    if isinstance(label, list) and label:
        label = label[0]
    return label if isinstance(label, str) and label.strip() else ""


def is_directed(edge: Edge, findings: Findings) -> bool | None:
    """Whether the edge says that it goes one way only. None means that it does not say."""
    for key in filter(may_give_a_direction, edge.attributes):
        value, meaning = str(edge.attributes[key]).strip().lower(), _WORDS.get(_bare(key))
        if meaning is not None and value in _FLAGS:
            return _FLAGS[value] == meaning
        if (said := _WORDS.get(attribute_key(value), _SIGNS.get(value))) is not None:
            return said
        if key not in _KINDS:
            choice = '"directed" or "undirected"' if meaning is None else "true or false"
            message = f"{key} {shown(edge.attributes[key])} is ignored; write {choice}"
            findings.warn(edge.place, message, kind="direction")
    return None


def _bare(key: str) -> str:
    return key.removeprefix("is").strip("_?")


@lru_cache(maxsize=1024)
def may_give_a_direction(key: str) -> bool:
    """`one_way` is not among these keys: it makes a whole link, which no opposite edge joins.

    The cache is for speed: the same few keys recur on every edge.
    """
    return key != "one_way" and (_bare(key) in _WORDS or key in _KINDS or key in _DIRECTIONS)
