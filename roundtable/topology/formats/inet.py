"""Reads the Inet generator's output: `N M`, N rows of `id x y`, and M rows of `from to weight`."""

from roundtable.topology.draft import Draft, Edge
from roundtable.topology.formats.source import Source
from roundtable.topology.formats.tables import check_count, counts_up, take_counts


def fits(source: Source) -> bool:
    counts, below = take_counts(source.table.data)
    if counts is None or counts.links in (None, len(below)) or not 1 < counts.nodes < len(below):
        return False
    nodes, links = below[: counts.nodes], below[counts.nodes :]
    ids = [row.cells[0] for row in nodes]
    if not counts_up(ids) or any(len(row.cells) != 3 for row in nodes):
        return False
    # If the number of links is wrong too, the file can still be told from an edge list by an x
    # coordinate that is no node's id.
    return counts.links == len(links) or not {row.cells[1] for row in nodes} <= set(ids)


def read(source: Source) -> Draft:
    findings = source.findings
    counts, below = take_counts(source.table.data)
    if counts is None or counts.links is None:
        findings.fail(source.table.first_line, "expected the numbers of nodes and of links")
    draft = Draft(findings, is_table=True)
    nodes, links = below[: counts.nodes], below[counts.nodes :]
    check_count(counts.line, counts.nodes, len(nodes), "node", findings)
    check_count(counts.line, counts.links, len(links), "link", findings)
    for row in nodes:
        match row.cells:
            case [key, x, y]:
                draft.add_vertex(key, {"x": x, "y": y}, row.line)
            case _:
                findings.mistake(row.line, "expected a node's id, x and y")
    for row in links:
        match row.cells:
            case [a, b, *weight] if len(weight) < 2:
                attributes = {"weight": weight[0]} if weight else {}
                draft.add_edge(Edge(a, b, attributes, row.line, directed=True))
            case _:
                findings.mistake(row.line, "expected a link's two nodes and its weight")
    return draft
