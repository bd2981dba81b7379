"""Reads GML, as the Topology Zoo, networkx, igraph and yEd write it.

We parse it ourselves because `networkx.read_gml` refuses repeated labels, undeclared parallel links
and anything beyond ASCII, turns decimals into floats, and keeps no line numbers.
"""

import html
import re
from collections.abc import Iterator
from dataclasses import replace

from roundtable.topology import limits
from roundtable.topology.draft import Draft, Edge, as_drawn, attribute_key, tidy
from roundtable.topology.findings import Findings, shown
from roundtable.topology.formats.source import Source

Block = dict[str, object]

_GAP = r"(?:\s++|\#[^\n]*+)*+"
_ITEM = re.compile(
    rf"""{_GAP} (?P<item>
        (?P<close>\]) | (?P<end>\Z)
      | (?P<key>[^\W\d][\w.-]*+) {_GAP}
        (?: (?P<open>\[) | "(?P<text>[^"]*+)" | (?P<word>[^\s\[\]"]++) )
      | (?P<junk>\S++) )""",
    re.VERBOSE,
)
# html.unescape alone would also take the "&reg" of "Core&regional" for an entity.
_ENTITY = re.compile(r"&(?:#[0-9]{1,7}|#[xX][0-9a-fA-F]{1,6}|\w{1,31});")
_DRAWN_IN_YED = re.compile(r'Creator\s+"(?:yFiles|yEd)|(?:sourceArrow|targetArrow)\s+"')
# For each value of GML's `arrow`, the arrowheads at the source and at the target.
_ARROWS = {"first": ("arrow", "none"), "last": ("none", "arrow"), "both": ("arrow", "arrow")}


def read(source: Source) -> Draft:
    text, findings = source.text, source.findings
    draft = Draft(findings)
    graph: Block | None = None
    for path, block, line in _blocks(text, findings):
        if path == ["graph", "node"]:
            _add_node(draft, block, line)
        elif path == ["graph", "edge"]:
            _add_edge(draft, block, line)
        elif path == ["graph"]:
            if graph is not None:
                findings.fail(line, "a second graph; a file holds one")
            graph = block
    if graph is None:
        findings.fail(None, 'not valid GML: there is no "graph [ ... ]"')
    if graph.get("directed") == "1":
        draft.edges = [replace(edge, directed=True) for edge in draft.edges]
        if _DRAWN_IN_YED.search(text):
            draft.edges = list(map(_with_arrowheads, draft.edges))
    return draft


def _with_arrowheads(edge: Edge) -> Edge:
    """Directs an edge by the arrowheads in yEd's `graphics` block.

    The block names only the arrowheads that the line has. An edge without the block is left
    directed, because yEd draws it with an arrow.
    """
    drawing = edge.attributes.get("graphics")
    if not isinstance(drawing, dict):
        return edge
    at_source, at_target = _ARROWS.get(str(drawing.get("arrow")), ("none", "none"))
    return as_drawn(
        edge, drawing.get("sourceArrow", at_source), drawing.get("targetArrow", at_target)
    )


def _add_node(draft: Draft, block: Block, line: int) -> None:
    key = block.get("id")
    if not isinstance(key, str):
        draft.findings.mistake(line, "a node needs one id")
        return
    if isinstance(drawing := block.get("graphics"), dict):
        block = {axis: drawing[axis] for axis in "xy" if axis in drawing} | block
    draft.add_vertex(key, block, line)


def _add_edge(draft: Draft, block: Block, line: int) -> None:
    source, target = block.pop("source", None), block.pop("target", None)
    if isinstance(source, str) and isinstance(target, str):
        draft.add_edge(Edge(source, target, block, line))
    else:
        draft.findings.mistake(line, "an edge needs one source and one target")


def _blocks(text: str, findings: Findings) -> Iterator[tuple[list[str], Block, int]]:
    """Yields each `key [ ... ]` as it closes: the keys leading to it, its content and its line."""
    path: list[str] = []
    enclosing: list[tuple[Block, int]] = []
    block: Block = {}
    line, counted = 1, 0
    for values, item in enumerate(_ITEM.finditer(text)):
        line += text.count("\n", counted, item.start("item"))
        counted = item.start("item")
        if values > limits.VALUES:
            findings.fail(line, limits.TOO_MANY_VALUES)
        if item["open"]:
            path.append(attribute_key(item["key"]))
            enclosing.append((block, line))
            block = {}
            if len(path) > limits.NESTING:
                findings.fail(line, limits.TOO_DEEP)
        elif item["key"]:
            _put(block, item["key"], item["word"] or _unescaped(item["text"]))
        elif item["close"] and path:
            closed, (block, opened) = block, enclosing.pop()
            yield path, tidy(closed.items()), opened
            if (key := path.pop()) not in ("node", "edge"):
                _put(block, key, closed)
        elif item["end"] is None:
            found = shown(text[counted : counted + 80].partition("\n")[0])
            findings.fail(line, f"not valid GML: expected a key and its value at {found}")
    if path:
        cause = f'not valid GML: "{path[-1]} [" is never closed; is the file cut short?'
        findings.fail(enclosing[-1][1], cause)


def _put(block: Block, key: str, value: object) -> None:
    """Stores a value. A repeated key makes a list, because that is how GML writes one."""
    if key not in block:
        block[key] = value
    elif isinstance(earlier := block[key], list):
        earlier.append(value)
    else:
        block[key] = [earlier, value]


def _unescaped(text: str) -> str:
    return _ENTITY.sub(lambda entity: html.unescape(entity[0]), text) if "&" in text else text
