"""The network in Graphviz's DOT language."""

from collections.abc import Iterator

from roundtable.common.text import number, printable
from roundtable.report.vertices import cable_ends, lan_vertices
from roundtable.results.record import Record

_DOWN = ", style=dashed, color=firebrick, fontcolor=firebrick"
_SILENT = ", style=dotted, color=magenta3, fontcolor=magenta3"
_HOST = ", shape=box"
_LAN = ", shape=hexagon, style=filled, fillcolor=lightcyan2"


def dot_lines(result: Record) -> Iterator[str]:
    """A link is a line if it costs the same each way, and otherwise an arrow for each way."""
    plan, topology = result.routes.plan, result.topology
    yield "digraph {\n"
    yield f"  graph [label={_string(topology.name)}, fontname=Helvetica, overlap=false];\n"
    yield "  node [fontname=Helvetica];\n"
    yield "  edge [fontname=Helvetica, fontsize=10];\n"

    # Names go in labels only, because a DOT identifier cannot spell every string.
    for node, name in enumerate(topology.all_names):
        shape = _HOST if node in plan.hosts else ""
        style = _DOWN if node in plan.down_nodes else ""
        yield f"  n{node} [label={_string(name)}{shape}{style}];\n"
    for vertex, lan in zip(lan_vertices(topology), topology.lans, strict=True):
        yield f"  n{vertex} [label={_string(lan.name)}{_LAN}];\n"

    for index, (a, b) in enumerate(cable_ends(topology)):
        link = topology.cables[index]
        note, style = (" (down)", _DOWN) if index in plan.down else ("", "")
        if index in plan.silent:
            note, style = " (silent)", _SILENT
        if link.reverse_cost is None:
            edges = [(a, b, f"{number(link.cost)} (one way)", "")]
        elif link.reverse_cost == link.cost:
            edges = [(a, b, number(link.cost), ", dir=none")]
        else:
            edges = [(a, b, number(link.cost), ""), (b, a, number(link.reverse_cost), "")]
        for tail, head, label, direction in edges:
            yield f'  n{tail} -> n{head} [label="{label}{note}"{direction}{style}];\n'
    yield "}\n"


def _string(text: str) -> str:
    """Graphviz expands both backslash sequences and HTML entities in a label."""
    escaped = printable(text).replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;")
    return f'"{escaped}"'
