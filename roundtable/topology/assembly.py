"""Turns a Draft, which is a graph as another tool wrote it, into a Topology.

This is the work that all imported formats share: naming the nodes, reading their coordinates,
choosing the costs, and joining two opposite arcs (directed edges) into one link.
"""

from collections import defaultdict, deque
from collections.abc import Iterable, Sequence
from dataclasses import replace
from decimal import Decimal
from typing import Any

from roundtable.common.errors import InputError
from roundtable.common.text import quoted
from roundtable.topology.costs import read_cost
from roundtable.topology.directions import is_directed
from roundtable.topology.draft import Draft, Edge, Vertex, attribute_key, first_of
from roundtable.topology.findings import Findings, Place, shown
from roundtable.topology.metric import COST_KEYS, choose_costs
from roundtable.topology.model import Link, Node, Topology
from roundtable.topology.naming import name_vertices
from roundtable.topology.quantities import SHAPING, is_number, parse_coordinate, parse_flag
from roundtable.topology.rules import without_self_loops
from roundtable.topology.suspect_names import Mention, warn_of_suspect_names


def assemble(draft: Draft, name: str, cost: str | None) -> Topology:
    """Builds the Topology. `cost` is the value of `--cost`. Mistakes go to `draft.findings`."""
    findings = draft.findings
    names = name_vertices(draft)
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
    return Topology(name, tuple(nodes.values()), kept, cost_source=cost_source)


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
    _warn_if_doubled(unjoined, len(links), findings)
    return links


def _warn_if_doubled(unjoined: list[tuple[Place, Link]], total: int, findings: Findings) -> None:
    """Warns if most links go both ways and yet are listed again from their other end."""
    ends = {(link.source, link.target) for _, link in unjoined if link.source != link.target}
    doubled = [(place, link) for place, link in unjoined if (link.target, link.source) in ends]
    if len(doubled) > total / 2:
        place, link = doubled[0]
        findings.warn(
            place,
            f"{quoted(link.source)} and {quoted(link.target)} get a link for each direction that "
            "is listed, as do most pairs; if each pair has one link, mark the graph as directed",
        )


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
    is_arc = bool(edge.directed or stated) and not one_way and back is None
    if is_arc:
        by_default = not (draft.is_table or draft.may_list_both_directions)
        one_way = by_default if stated is None else stated
    reverse_cost = (
        read_cost(back, edge.place, findings) if keeps_reverse_cost and back is not None else None
    )
    shaping = _shaping(edge, findings) if draft.is_table else {}
    link = Link(names[edge.source], names[edge.target], cost, reverse_cost, one_way, **shaping)
    return link, is_arc


def _shaping(edge: Edge, findings: Findings) -> dict[str, Any]:
    """Returns the edge's bandwidth, delay and loss. Only a value that has a unit counts."""
    shaping = {}
    for key, parse in SHAPING.items():
        if (value := edge.attributes.get(key)) is None:
            continue
        if not is_number(value):
            shaping[key] = findings.attempt(edge.place, parse, value)
        elif str(value).strip("0."):
            message = f"{key} {shown(value)} has no unit, so the lab does not apply it"
            findings.warn(edge.place, message, kind=f"bare {key}")
    return shaping


def _joined(first: Link, back: Link, place: Place, findings: Findings) -> Link:
    """Merges two opposite arcs into one link with a cost for each direction."""
    shaping = {}
    for key in SHAPING:
        there, here = getattr(first, key), getattr(back, key)
        shaping[key] = here if there is None else there
        if here is not None and here != shaping[key]:
            message = f"a link has one {key} for both directions, so the first row's is used"
            findings.warn(place, message, kind=f"two {key}")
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
