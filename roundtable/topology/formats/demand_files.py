"""Reads a file of demands: YAML, REPETITA's `.demands`, a matrix or a table."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

from roundtable.common.text import count, quoted
from roundtable.topology.demands import Written, written_in_yaml
from roundtable.topology.draft import first_of
from roundtable.topology.formats import edge_list
from roundtable.topology.formats.source import Source
from roundtable.topology.formats.tables import (
    Row,
    check_count,
    column,
    decimal_mark,
    is_whole,
    looks_numeric,
    names_the_ends,
    plain,
)
from roundtable.topology.model import Topology
from roundtable.topology.quantities import is_number, is_rate_unit

_RATES = (
    "rate",
    "demand",
    "traffic",
    "load",
    "volume",
    "bandwidth",
    "bw",
    "value",
    "weight",
    "cost",
)
"""The headings that a table's rates may have. Without any heading, the third column is `cost`."""
_MOST_ROWS_ABOVE = 4


def read(source: Source, topology: Topology) -> Iterator[Written]:
    if source.suffix in (".yaml", ".yml") or re.search(r"(?m)^demands *:", source.text):
        from roundtable.topology.formats import yaml_tree  # PyYAML is slow to import.

        top = yaml_tree.parse(source.text, source.findings).content
        return written_in_yaml(
            top.get("demands") if isinstance(top, dict) else None, source.findings
        )
    if re.match(r"(?i)DEMANDS[ \t]+\d+\s", source.head):
        return _repetita(source, topology.names)
    return _matrix(source, topology) or _table(source)


def _repetita(source: Source, routers: Sequence[str]) -> Iterator[Written]:
    """Routers are numbered as in the `.graph`, and rates are in kbit/s, as its speeds are."""
    numbered = enumerate(map(str.split, source.text.split("\n")), 1)
    (line, (_, promised, *_)), *rows = (x for x in numbered if x[1] and x[1][0][0] != "#")
    rows = rows[1:] if rows and not is_number(rows[0][1][-1]) else rows
    check_count(line, int(promised), len(rows), "demand", source.findings)
    highest = max((int(x) for _, cells in rows for x in cells[1:3] if is_whole(x)), default=0)
    if len(rows) > highest and highest < len(routers) - 1:
        cause = f"the demands name only the first {highest + 1:,} of {len(routers):,} routers"
        source.findings.warn(line, f"{cause}; are they for this topology?")
    for line, cells in rows:
        if len(cells) != 4 or not all(map(is_whole, cells[1:3])):
            source.findings.mistake(line, "expected the columns label src dest bw")
        elif (last := max(ends := [*map(int, cells[1:3])])) >= len(routers):
            cause = f"unknown node {last}: the topology's are numbered up to {len(routers) - 1}"
            source.findings.mistake(line, cause)
        else:
            yield Written(line, routers[ends[0]], routers[ends[1]], f"{cells[3]}kbit")


def _table(source: Source) -> Iterator[Written]:
    edges = edge_list.read_rows(source, source.table.rows, with_units=_RATES).edges
    rates = [first_of(edge.attributes, _RATES) for edge in edges]
    if edges and all(rate is None for rate in rates):
        source.findings.fail(
            source.table.data[0].line,
            "no column has the rates; a table needs the headings from, to and rate, and a matrix "
            "needs the names of nodes above and on the left",
        )
    for edge, rate in zip(edges, rates, strict=True):
        if rate is None:
            source.findings.mistake(edge.place, "this demand has no rate")
        else:
            unit = first_of(edge.attributes, ("unit", "units")) or ""
            yield Written(edge.place, edge.source, edge.target, f"{rate}{unit}" if unit else rate)


def _matrix(source: Source, topology: Topology) -> Iterator[Written] | None:
    """Returns None unless the table is a matrix, in which row a and column b is from a to b."""
    rows = source.table.data
    if any(names_the_ends(row.cells) for row in rows[: _MOST_ROWS_ABOVE + 1]):
        return None
    bare = _bare_matrix(source, rows, topology)
    for above, top in enumerate(rows[: _MOST_ROWS_ABOVE + 1]):
        body = rows[above + 1 :]
        if headings := _headings(top, body, topology):
            if bare and not above:
                cause = "this matrix may or may not have headings; write from\\to in its corner"
                source.findings.fail(top.line, cause)
            return _headed_matrix(source, top, headings, body)
    return bare


def _headings(top: Row, body: list[Row], topology: Topology) -> list[str]:
    """Returns the targets that a row names, or nothing if it is not the top of a matrix."""
    corner, *beside = top.cells
    side, headings = {row.cells[0] for row in body}, top.cells[-len(body) :]
    # Rows and columns may name different nodes, if the corner cannot begin a demand.
    is_surely_corner = not corner or "\\" in corner or is_rate_unit(corner) or len(beside) != 2
    has_corner = is_surely_corner and not (topology.has_node(corner) or is_number(corner))
    if has_corner and body and all(map(topology.has_node, beside)):
        return beside
    is_square = len(body) > 1 and 2 * len(side & {*headings}) > len(body)
    # In a list of three demands, the ends of the first may also begin the other two.
    return headings if is_square and (len(beside) != 2 or not topology.has_node(corner)) else []


def _headed_matrix(
    source: Source, top: Row, headings: list[str], body: list[Row]
) -> Iterator[Written]:
    corner = top.cells[0] if len(top.cells) > len(headings) else ""
    if re.match(r"(?i)(to|dst|dest\w*|target)\s*[\\/]", corner):
        source.findings.fail(top.line, "the rows must be the sources; transpose this matrix")
    for name, times in Counter(headings).items():
        if times > 1:
            source.findings.fail(top.line, f"{quoted(name)} heads more than one column")
    unit = corner if is_rate_unit(corner) else column(corner).unit
    rows = [(x.cells[0], Row(x.line, x.cells[1:], x.width - 1)) for x in body]
    return _cells(source, rows, headings, unit)


def _bare_matrix(source: Source, rows: list[Row], topology: Topology) -> Iterator[Written] | None:
    """Without headings, a matrix has a row for each router, in the topology's order."""
    names = topology.names
    if len(rows) != len(names) or any(row.width != len(names) for row in rows):
        return None
    if not all(looks_numeric(cell) or not cell for row in rows for cell in row.cells[:2]):
        return None
    if len(names) == 3 and all(topology.has_node(x) for row in rows for x in row.cells[:2]):
        cause = "this could be a matrix or three demands; give it headings"
        source.findings.fail(rows[0].line, cause)
    return _cells(source, list(zip(names, rows, strict=True)), names, "")


def _cells(
    source: Source, rows: list[tuple[str, Row]], targets: Sequence[str], unit: str
) -> Iterator[Written]:
    mark = decimal_mark(cell for _, row in rows for cell in row.cells)
    for name, (line, cells, width) in rows:
        if len(cells) > len(targets):
            cause = f"{count(len(cells), 'cell')} in a matrix of {count(len(targets), 'column')}"
            source.findings.mistake(line, cause)
        elif width < len(targets):
            source.findings.mistake(line, "this row is short; write 0 where there is no demand")
        for target, cell in zip(targets, cells, strict=False):
            rate = plain(cell if cell.strip("-") else "0", mark, source.table.delimiter)
            yield Written(line, name, target, rate + unit if unit and is_number(rate) else rate)
