"""Reads an edge list that opens with the number of nodes, and often of links, as exercises do."""

from roundtable.common.text import count
from roundtable.topology.draft import Draft
from roundtable.topology.formats import edge_list
from roundtable.topology.formats.source import Source
from roundtable.topology.formats.tables import (
    Counts,
    broken_promise,
    is_whole,
    names_the_ends,
    take_counts,
)

_MISCOUNT_ADVICE = "; mend the count, or if this line is a link, give --format edge-list"


def fits(source: Source) -> bool:
    """Whether the table opens with counts.

    Two numbers on the first line could also be a link, so they are compared with the rows below.
    Raises InputError if both readings fit.
    """
    rows = source.table.data
    counts, below = take_counts(rows)
    if counts is None or not below:
        return False
    if names_the_ends(below[0].cells):
        return counts.links is not None  # A lone number above a header is a title.
    if sum(len(row.cells) in (2, 3) for row in below) <= len(below) / 2:
        return False
    if counts.links is None or len(rows) - len(below) == 2:
        return True

    names = {name for row in below for name in row.cells[:2]}
    is_node = [str(counts.nodes) in names, str(counts.links) in names]
    pairs = {frozenset(row.cells[:2]) for row in below}
    agrees = counts.links in (len(below), len(pairs)) and (
        counts.nodes == len(names) or bool(_numberings(names, counts.nodes))
    )
    if sum(row.has_cost for row in below) > len(below) / 2:
        # The first line has no cost and most others do, so it is unlikely to be a link. Take it as
        # counts even if they are wrong: `read` then objects, which is better than a false link.
        could_count = counts.nodes > len(names) or not is_node[1]
        is_miscount = could_count and not all(is_node) and len(below) > 1
        return agrees or counts.nodes == len(names) or is_miscount
    if agrees and any(is_node) and counts.nodes != counts.links:
        source.findings.fail(
            counts.line,
            f"this line could be a link, or count {count(counts.nodes, 'node')} and "
            f"{count(counts.links, 'link')}; give --format edge-list or --format counted-list",
        )
    return agrees or (counts.nodes == len(names) and not any(is_node))


def read(source: Source) -> Draft:
    findings = source.findings
    counts, below = take_counts(source.table.data)
    if counts is None:
        findings.fail(source.table.first_line, "expected the number of nodes, and then of links")
    start = below[0].line if below else source.table.data[-1].line + 1
    draft = edge_list.read_rows(source, [row for row in source.table.rows if row.line >= start])
    findings.raise_mistakes()

    nodes, links = len(draft.vertices), len(draft.edges)
    if (counts.nodes, counts.links) == (links, nodes):
        return draft  # The file gives the number of links before the number of nodes.
    if counts.links is None and counts.nodes == links != nodes:
        findings.warn(counts.line, f"{links:,} is read as the number of links, not of nodes")
        return draft
    # A link that has a row for each direction may be counted once.
    pairs = {frozenset((edge.source, edge.target)) for edge in draft.edges}
    if counts.links is not None and counts.links not in (links, len(pairs)):
        findings.fail(counts.line, broken_promise(counts.links, links, "link") + _MISCOUNT_ADVICE)
    if counts.nodes < nodes:
        findings.fail(counts.line, broken_promise(counts.nodes, nodes, "node") + _MISCOUNT_ADVICE)
    if counts.nodes > nodes:
        _add_isolated_nodes(draft, counts)
    return draft


def _numberings(names: set[str], nodes: int) -> list[range]:
    """Returns whichever of the ranges 1 to N and 0 to N - 1 contain all the names."""
    if not all(is_whole(name) and name == str(int(name)) for name in names):
        return []
    numberings = [range(1, nodes + 1), range(nodes)]
    return [numbers for numbers in numberings if all(int(name) in numbers for name in names)]


def _add_isolated_nodes(draft: Draft, counts: Counts) -> None:
    """Adds the nodes that are counted but that no link names, if the nodes are numbered."""
    findings, linked = draft.findings, len(draft.vertices)
    promise = f"this line promises {count(counts.nodes, 'node')}, and the links name {linked:,}"
    numberings = _numberings(set(draft.vertices), counts.nodes)
    if not numberings:
        findings.warn(counts.line, f"{promise}; the others have no names, and are left out")
        return
    findings.check_size(counts.line, nodes=counts.nodes)
    numbers = numberings[0]
    for name in map(str, numbers):
        if name not in draft.vertices:
            draft.add_vertex(name, {}, counts.line)
    if len(numberings) > 1 or counts.links is None:
        findings.warn(
            counts.line, f"{promise}; the nodes are read as {numbers[0]} to {numbers[-1]}"
        )
