"""Reads a table with a link in each row: CSV, TSV, white space, Rocketfuel's `weights.intra`."""

import ast
import re
from collections import Counter
from collections.abc import Container
from dataclasses import replace
from typing import NamedTuple

from roundtable.common.text import count, suggestion
from roundtable.topology.draft import Draft, Edge, attribute_key, tidy
from roundtable.topology.findings import Findings, shown
from roundtable.topology.formats import edge_list_shape
from roundtable.topology.formats.source import Source
from roundtable.topology.formats.tables import (
    WHITE_SPACE,
    Column,
    Row,
    column,
    decimal_mark,
    looks_numeric,
    may_name_an_end,
    names_the_ends,
    plain,
)
from roundtable.topology.metric import COST_KEYS, REVERSE_SPEED_KEYS, SPEED_KEYS
from roundtable.topology.quantities import TWO_WAY, is_number, is_rate_unit, is_unit_of
from roundtable.topology.suspect_names import is_placeholder

_ENDS = [Column("source"), Column("target")]
_DEFAULT_COLUMNS = [*_ENDS, Column("cost")]
_LINK_SETTINGS = (*COST_KEYS, *TWO_WAY, "reverse_cost", "one_way")
_MEASURES = {*SPEED_KEYS, *REVERSE_SPEED_KEYS, *TWO_WAY, *(f"reverse_{key}" for key in TWO_WAY)}
"""The columns whose headings may give a unit."""
_HEADER_SEARCH_ROWS = 200


class Listing(NamedTuple):
    """The columns of a table that has two nodes in each row, and the rows below its header."""

    columns: list[Column]
    header_line: int
    """The number of the last line above the rows, or 0 if there is none."""
    rows: list[Row]

    @property
    def has_header(self) -> bool:
        return self.columns is not _DEFAULT_COLUMNS


def read(source: Source) -> Draft:
    return read_rows(source, source.table.rows)


def read_rows(source: Source, rows: list[Row]) -> Draft:
    """Reads `rows` as links. They may begin with a title and a header."""
    listing = below_header(source, rows)
    if not listing.has_header:
        edge_list_shape.vet([row for row in listing.rows if not row.is_comment], source)
    draft = draft_of(source, listing)
    _warn_of_unused_columns(source, listing)
    if units := _units(listing, draft.edges, source.findings):
        draft.edges = [replace(edge, units=units) for edge in draft.edges]
    draft.add_ends()
    return draft


def below_header(source: Source, rows: list[Row], nodes: Container[str] = ()) -> Listing:
    """Finds any header. A row that begins with two of `nodes` is not guessed to be one."""
    first = rows[:_HEADER_SEARCH_ROWS]
    is_spaced = source.table.delimiter == WHITE_SPACE
    columns, line = _header(
        [*map(_units_joined, first)] if is_spaced else first, nodes, source.findings
    )
    header = next((row.cells for row in first if row.line == line), None)
    # Concatenated files repeat the header.
    return Listing(columns, line, [row for row in rows if row.line > line and row.cells != header])


def draft_of(source: Source, listing: Listing) -> Draft:
    """Makes an edge of each row. Its numbers are respelt, and lack the units of their headings."""
    findings, delimiter = source.findings, source.table.delimiter
    columns, _, rows = listing
    records: list[tuple[int, str, str, dict[str, str]]] = []
    targets = {cell for row in rows if not row.is_comment for cell in row.cells[1:2]}
    for row in rows:
        if row.is_comment:
            is_name = is_placeholder(row.cells[0]) or row.cells[0] in targets
            if is_name or (row.has_cost and row.cells[0][1:2].strip()):
                message = f"read as a comment, since it begins with {row.cells[0][0]}"
                findings.warn(row.line, message, kind="comment")
        elif fields := _fields(row, columns, delimiter, findings):
            records.append((row.line, fields.pop("source"), fields.pop("target"), fields))
            findings.check_size(row.line, links=len(records))

    draft = Draft(findings, is_table=True)
    measures = (
        cell for *_, fields in records for key, cell in fields.items() if key in _LINK_SETTINGS
    )
    mark = decimal_mark(measures) or decimal_mark(c for *_, f in records for c in f.values())
    for line, a, b, fields in records:
        attributes: dict[str, object] = {k: plain(c, mark, delimiter) for k, c in fields.items()}
        if columns is _DEFAULT_COLUMNS and fields.get("cost", "").startswith("{"):
            attributes = _dictionary(fields["cost"], line, findings)
        draft.add_edge(Edge(a, b, attributes, line, directed=True))
    return draft


def _units(listing: Listing, edges: list[Edge], findings: Findings) -> dict[str, str]:
    """Returns the unit of each column that has one. The way back has that of the way there."""
    units = {}
    for key, unit in listing.columns:
        if not unit or key not in _MEASURES:
            continue
        kind = key.removeprefix("reverse_")
        if is_unit_of(kind, unit):
            units[key] = unit
        elif any(is_number(edge.attributes.get(key)) for edge in edges):
            example = {"delay": "ms", "loss": "%"}.get(kind, "Mbit/s")
            message = f"{shown(unit)} in the heading of {key} is ignored: it is not a unit such as"
            outcome = ", and bare speeds are read as Mbit/s" if kind in SPEED_KEYS else ""
            findings.warn(listing.header_line, f"{message} {example}{outcome}")
    return {f"reverse_{key}": unit for key, unit in units.items()} | units


def _warn_of_unused_columns(source: Source, listing: Listing) -> None:
    """Warns of a column that seems to hold costs or speeds, under a heading that is not read."""
    keys, line = [key for key, _ in listing.columns], listing.header_line
    if source.cost is None and keys[2:] in (["w"], ["c"], ["d"], ["wt"]):
        advice = f"give --cost {keys[2]} if it is the cost"
        source.findings.warn(line, f"the column {shown(keys[2])} is not used; {advice}")
    for key in keys:
        is_speed = any(word in SPEED_KEYS or is_rate_unit(word) for word in key.split("_"))
        if is_speed and key not in _MEASURES and key != attribute_key(source.cost):
            advice = 'for speeds, write a heading such as "capacity (Gbit/s)" or "reverse_capacity"'
            source.findings.warn(line, f"the column {shown(key)} is not used; {advice}")


def _units_joined(row: Row) -> Row:
    """Joins `delay` and `(ms)` into one heading again, in a header that white space has split."""
    if not names_the_ends(row.cells):
        return row
    text = re.sub(
        r"\n[(\[][^()\[\]]*[)\]]", lambda x: x[0].replace("\n", " "), "\n".join(row.cells)
    )
    return row._replace(cells=text.split("\n"))


def _header(rows: list[Row], nodes: Container[str], findings: Findings) -> tuple[list[Column], int]:
    """Returns the columns, and the number of the last line above the data (0 if there is none)."""
    for index, row in enumerate(rows):
        cells = row.cells[1:] if row.cells[0] in ("#", "%") else row.cells
        if row.is_comment and not _comment_is_header(cells, rows[index + 1 :]):
            continue
        if names_the_ends(cells) and not _is_title_above_header(row, rows[index + 1 :]):
            for title in rows[:index]:
                if title.has_cost and all(title.cells) and not title.is_comment:
                    findings.warn(title.line, "left out, as it is above the header", kind="above")
            return _checked_columns([column(cell) for cell in cells], row.line, findings), row.line
        if len(row.cells) in (2, 3) and _shares_a_node(row, rows[index + 1 :]):
            break  # The links have begun, so a later row "start end" is a link and no header.
    data = [row for row in rows if not row.is_comment]
    if data and sum(cell in nodes for cell in data[0].cells[:2]) == 2:
        return _DEFAULT_COLUMNS, 0
    return _guessed_header(data, findings)


def _guessed_header(rows: list[Row], findings: Findings) -> tuple[list[Column], int]:
    """Does the work of `_header` where no row has known headings such as "from" and "to"."""
    title_line = 0
    while len(rows) > 1 and _is_title(rows[0], rows[1:]):
        title_line = rows[0].line
        findings.warn(title_line, f"{shown(' '.join(rows.pop(0).cells))} is read as a title")
    if len(rows) < 2 or not _is_header(rows[0], rows[1:]):
        return _DEFAULT_COLUMNS, title_line
    line, cells = rows[0].line, rows[0].cells
    columns = [column(cell) for cell in cells]
    ends = [index for index, cell in enumerate(cells) if may_name_an_end(cell)]
    if len(ends) != 2 or len(cells) == 2:
        ends = [0, 1]
        if columns[0].key in _LINK_SETTINGS or columns[1].key in _LINK_SETTINGS:
            findings.fail(line, 'the header needs two columns of nodes, such as "from" and "to"')
        headings = f"{shown(cells[0])} and {shown(cells[1])}"
        findings.warn(line, f'{headings} are read as the headings "from" and "to"')
    columns[ends[0]], columns[ends[1]] = _ENDS
    return _checked_columns(columns, line, findings), line


def _comment_is_header(cells: list[str], below: list[Row]) -> bool:
    """Whether a comment names the columns, as numpy and SNAP write them.

    A remark such as "from A to B" does not.
    """
    data = next((row for row in below if not row.is_comment), None)
    opens_with_ends = [column(cell).key for cell in cells[:2]] == ["source", "target"]
    return data is not None and opens_with_ends and len(cells) == len(data.cells)


def _is_title_above_header(row: Row, below: list[Row]) -> bool:
    """Whether the real header follows this row.

    A title such as "Links from Bern to Basel" has a "from" and a "to", and so looks like a header.
    """
    return bool(below) and below[0].cells != row.cells and names_the_ends(below[0].cells)


def _shares_a_node(row: Row, below: list[Row]) -> bool:
    """Whether one of the row's first two cells is the end of a link in a row below."""
    return any(name in other.cells[:2] for other in below for name in row.cells[:2] if name)


def _is_title(row: Row, below: list[Row]) -> bool:
    if _shares_a_node(row, below):
        return False
    costed = len(below) > 1 and all(other.has_cost for other in below)
    return len(row.cells) == 1 or (len(row.cells) == 2 and costed)


def _is_header(row: Row, below: list[Row]) -> bool:
    """Whether a row of unknown words is a header, judging by how it differs from those below."""
    if len(row.cells) < 2 or row.has_cost:
        return False
    if any(column(cell).key in COST_KEYS for cell in row.cells[2:]):
        return True
    if _shares_a_node(row, below):
        return False
    if column(row.cells[1]).key in COST_KEYS:
        return True
    if len(row.cells) > 2:
        return any(looks_numeric(cell) for other in below for cell in other.cells[2:])
    ends_below = [cell for other in below for cell in other.cells[:2]]
    if all(map(str.isdigit, ends_below)):
        return not any(map(str.isdigit, row.cells))
    return all(map(may_name_an_end, row.cells)) and not any(map(may_name_an_end, ends_below))


def _checked_columns(columns: list[Column], line: int, findings: Findings) -> list[Column]:
    """Returns the columns, having refused duplicates and warned of a misspelt cost heading."""
    keys = Counter(key for key, _ in columns if key)
    for key, times in keys.items():
        if times > 1:
            findings.fail(line, f"{times} columns mean {shown(key)}; rename all but one")
    if not keys.keys() & COST_KEYS:
        for key in keys:
            if key not in _LINK_SETTINGS and (hint := suggestion(key, COST_KEYS[:2])):
                findings.warn(line, f"the column {shown(key)} is not used as the cost{hint}")
    return columns


def _fields(
    row: Row, columns: list[Column], delimiter: str, findings: Findings
) -> dict[str, str] | None:
    """Returns the row's cells by column key, or reports why it is no link and returns None."""
    if len(row.cells) > len(columns):
        if columns is _DEFAULT_COLUMNS:
            cause = f"{count(len(row.cells), 'cell')} where from, to and cost are expected"
            cause += "; name further columns in a header"
        else:
            cause = f"{count(len(row.cells), 'cell')} under {count(len(columns), 'heading')}"
        if delimiter in (",", WHITE_SPACE):
            cause += f"; quote a value that holds a {'comma' if delimiter == ',' else 'space'}"
        findings.mistake(row.line, cause)
        return None
    fields = {key: cell for (key, _), cell in zip(columns, row.cells, strict=False) if cell}
    if not fields.keys() & {"source", "target", *_LINK_SETTINGS}:
        findings.warn(row.line, "this row names no node, and is left out", kind="no node")
        return None
    if "source" not in fields or "target" not in fields:
        found = shown(delimiter.join(row.cells))
        findings.mistake(row.line, f"a link needs two nodes, and this row has {found}")
        return None
    if "" in fields:
        message = f"{shown(fields.pop(''))} is left out: its column has no heading"
        findings.warn(row.line, message, kind="no heading")
    return fields


def _dictionary(cell: str, line: int, findings: Findings) -> dict[str, object]:
    """Parses attributes such as `{'weight': 2}`, which networkx's write_edgelist appends."""
    try:
        return tidy(ast.literal_eval(cell).items())
    except (AttributeError, MemoryError, RecursionError, SyntaxError, TypeError, ValueError):
        findings.mistake(line, f"{shown(cell)} is not a dictionary of plain values")
        return {}
