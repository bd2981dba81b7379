"""Reads node-link JSON, as networkx, TopoHub and D3 write it."""

import json
import math
from collections import Counter
from typing import Any

from roundtable.topology import limits
from roundtable.topology.draft import Draft, Edge, Vertex, attribute_key, first_of, tidy
from roundtable.topology.findings import Findings, shown
from roundtable.topology.formats.source import Source
from roundtable.topology.metric import great_circle_km
from roundtable.topology.quantities import is_number, parse_flag

_LINK_LISTS = ("edges", "links")


def read(source: Source) -> Draft | None:
    """Reads node-link data. Returns None for other JSON, which may be Roundtable's own format."""
    findings = source.findings
    document = _parse(source.text, findings)
    if not isinstance(document, dict):
        findings.fail(None, 'a JSON topology is an object with "nodes" and "links" or "edges"')
    top = tidy(document.items())
    if not _is_node_link(top):
        return None
    if sum(key in top for key in _LINK_LISTS) != 1:
        findings.fail(None, 'node-link JSON has its links under one of "edges" and "links"')
    nodes, links = top.get("nodes", []), first_of(top, _LINK_LISTS)
    if not isinstance(nodes, list) or not isinstance(links, list):
        findings.fail(None, "the nodes and the links must each be a list")
    findings.check_size(None, len(nodes), len(links))

    for key in ("hosts", "lans"):
        if key in top:
            advice = 'to use it, give links as "from" and "to", and nodes as names'
            findings.warn(None, f'this is node-link JSON, so "{key}" is ignored; {advice}')

    draft = Draft(findings)
    directed, multigraph = (
        findings.attempt(key, parse_flag, top[key]) if key in top else None
        for key in ("directed", "multigraph")
    )
    # Unless the file declares parallel links, an entry and its opposite are one link.
    draft.may_list_both_directions = not directed and not multigraph
    draft.is_undirected = directed is False
    is_arc = bool(directed or not multigraph)
    for number, link in enumerate(links, 1):
        attributes = tidy(link.items()) if isinstance(link, dict) else {}
        if "source" in attributes and "target" in attributes:
            a, b = _key(attributes.pop("source")), _key(attributes.pop("target"))
            draft.add_edge(Edge(a, b, attributes, f"link {number}", is_arc))
        else:
            findings.mistake(f"link {number}", 'a link needs a "source" and a "target"')
    if nodes:
        _add_nodes(draft, nodes)
        _detect_geographic_positions(draft)
    else:
        draft.add_ends()
    _add_demands(draft, top.get("graph"), is_both_ways=not directed)
    return draft


def _add_demands(draft: Draft, graph: object, is_both_ways: bool) -> None:
    """Reads TopoHub's demands. In the loads that it publishes, each is sent both ways."""
    if not (demands := graph.get("demands") if isinstance(graph, dict) else None):
        return
    rows = demands.values() if isinstance(demands, dict) else [None]
    if not all(isinstance(row, dict) and all(map(is_number, row.values())) for row in rows):
        draft.findings.warn(
            None, "the graph's \"demands\" are left out; they are not TopoHub's form"
        )
        return
    for a, row in demands.items():
        for b, rate in row.items():
            ways = [(a, b), (b, a)] if is_both_ways else [(a, b)]
            draft.demands += ((f"the demand from {a} to {b}", *ends, rate) for ends in ways)


def _parse(text: str, findings: Findings) -> object:
    def unrepeated(pairs: list[tuple[str, object]]) -> dict[str, object]:
        if len(entries := dict(pairs)) < len(pairs):
            key = Counter(key for key, _ in pairs).most_common(1)[0][0]
            findings.fail(None, f"{shown(key)} stands twice in one object; make them one")
        return entries

    if sum(map(text.count, ",[{")) > limits.VALUES:
        findings.fail(None, limits.TOO_MANY_VALUES)
    try:
        # Numbers stay text, so that costs are exact and ids are as typed.
        document = json.loads(text, parse_float=str, parse_int=str, object_pairs_hook=unrepeated)
    except json.JSONDecodeError as error:
        cause = f"not valid JSON: {error.msg} (column {error.colno})"
        # Python 3.13 and later point at a last comma, and earlier ones at the bracket after it.
        before, rest = text[: error.pos + 1].rstrip("]}").rstrip(), text[error.pos :]
        if text.startswith(("/", "#"), error.pos):
            cause += "; JSON has no comments"
        elif before.endswith(",") and rest.removeprefix(",").lstrip().startswith(("]", "}")):
            cause += "; remove the comma after the last entry"
        findings.fail(error.lineno, cause)
    except RecursionError:
        findings.fail(None, limits.TOO_DEEP)
    level: list[Any] = [[document]]
    for _ in range(limits.NESTING + 1):
        members = (outer.values() if isinstance(outer, dict) else outer for outer in level)
        level = [value for values in members for value in values if isinstance(value, dict | list)]
    if level:
        findings.fail(None, limits.TOO_DEEP)
    return document


def _is_node_link(top: dict[str, object]) -> bool:
    if top.keys() & {"edges", "directed", "multigraph"}:
        return True
    for key, marks in (("links", {"source", "target"}), ("nodes", {"id"})):
        match top.get(key):
            case [dict(first), *_] if marks & set(map(attribute_key, first)):
                return True
    return False


def _key(value: object) -> str:
    """Returns a node's id as text. A list is spelt as the tuple that networkx made it from.

    The nodes of a grid, for example, are tuples.
    """
    return f"({', '.join(map(_key, value))})" if isinstance(value, list) else str(value)


def _add_nodes(draft: Draft, nodes: list[object]) -> None:
    entries = [tidy(node.items() if isinstance(node, dict) else [("id", node)]) for node in nodes]
    # D3 gives nodes no ids. Its links refer to them by name, or by index from zero.
    ends = {end for edge in draft.edges for end in (edge.source, edge.target)}
    by_name = not all(end.isdigit() for end in ends)
    for index, attributes in enumerate(entries):
        key = attributes.get("id", attributes.get("name", index) if by_name else index)
        draft.add_vertex(_key(key), attributes, f"node {index + 1}")


def _detect_geographic_positions(draft: Draft) -> None:
    """Takes `pos` as longitude and latitude if most links' `dist` agrees with that reading.

    TopoHub's `pos` is geographic in most networks but not in all, and nothing else tells which.
    """
    try:
        points = {key: _point(vertex) for key, vertex in draft.vertices.items()}
        agreeing = sum(
            math.isclose(
                great_circle_km(points[edge.source], points[edge.target]),
                float(str(edge.attributes["dist"])),
                rel_tol=0.05,
            )
            for edge in draft.edges
        )
    except (KeyError, TypeError, ValueError):
        return
    if agreeing > len(draft.edges) / 2:
        for key, vertex in draft.vertices.items():
            degrees = dict(zip(("longitude", "latitude"), points[key], strict=True))
            draft.vertices[key] = Vertex({**vertex.attributes, **degrees}, vertex.place)


def _point(vertex: Vertex) -> tuple[float, float]:
    position: Any = vertex.attributes["pos"]
    x, y = map(float, position)
    return x, y
