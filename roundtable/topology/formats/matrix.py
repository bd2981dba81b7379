"""Reads a cost matrix, in which the cell in row a and column b is the cost from a to b.

The cells may form a square or a triangle, past any title, size line and headings. Each possible
layout is tried, and the best is chosen.
"""

import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from decimal import Decimal
from functools import lru_cache
from itertools import product
from math import isqrt

from roundtable.common.errors import InputError
from roundtable.common.text import count
from roundtable.topology import limits
from roundtable.topology.draft import Draft, Edge
from roundtable.topology.findings import Findings, shown
from roundtable.topology.formats.source import Source
from roundtable.topology.formats.tables import (
    DELIMITERS,
    WHITE_SPACE,
    Row,
    broken_promise,
    counts_up,
    decimal_mark,
    is_whole,
    looks_numeric,
    names_the_ends,
    plain,
    split,
    whole_numbers,
)
from roundtable.topology.quantities import NUMBER

# Programs that have no infinity write 999 or the like, or the largest integer of a type.
_INFINITY_STAND_IN = re.compile(r"9{3,}(?:\.0*)?|32767|65535|2147483647|4294967295")

Cells = dict[tuple[int, int], str]
"""The cells off the diagonal, by row and column."""


_BLANKS = frozenset(["", "-", "--", ".", "_", "\N{EN DASH}", "\N{EM DASH}"])
_NO_LINK = _BLANKS | {"inf", "+inf", "infinity", "\N{INFINITY}", "oo", "x"}
_NO_LINK |= {"na", "n/a", "nan", "none", "null"}
_MOST_ROWS_ABOVE = 4


@dataclass
class _Layout:
    """One possible reading of a table as a matrix."""

    names: list[str]
    rows: list[Row]
    """The rows in the order of `names`, each with a cell for every node."""
    delimiter: str
    top: Row | None
    """The row of column headings."""
    has_side: bool
    """Whether the rows have headings."""
    has_diagonal: bool
    """False for a triangle that leaves its diagonal out."""
    size: int | None
    """The number of nodes, if a line above the matrix states it."""
    titles: list[Row] = field(default_factory=list)
    faults: list[tuple[int, str]] = field(default_factory=list)
    """The line and the cause of each thing that does not fit."""


def fits(source: Source) -> bool:
    """Whether the table is a cost matrix. Raises InputError if it could be an edge list too.

    A square of numbers is not enough. A node is at no distance from itself, so the diagonal must
    hold no costs, unless the headings or the symmetry leave no doubt.
    """
    data = source.table.data
    if not (layout := _best_layout(source)):
        return False
    if _has_plain_headings(layout):
        return True
    if any(names_the_ends(row.cells) for row in data[:5]) and not (layout.top and layout.has_side):
        return False
    size, rows = len(layout.names), [row.cells for row in layout.rows]
    if len(layout.faults) > (0 if size < 4 else size // 4):
        return False
    is_bare = not (layout.top or layout.has_side or layout.size)
    is_symmetric = all(rows[a][b] == rows[b][a] for a in range(size) for b in range(a))
    if not all(_suits_diagonal(row[index]) for index, row in enumerate(rows)):
        return size > 3 and is_symmetric
    if not layout.has_diagonal and (is_bare or size < 3):
        return False
    below = [row for row in data if row.line >= (layout.top or layout.rows[0]).line]
    is_edge_list_too = all(
        len(row.cells) in (2, 3) and all(map(looks_numeric, row.cells)) for row in below
    )
    if is_edge_list_too and not (layout.size and is_symmetric):
        other = "counted-list" if layout.size else "edge-list"
        cause = "this could be a cost matrix or an edge list"
        source.findings.fail(below[0].line, f"{cause}; give --format matrix or --format {other}")
    return True


def read(source: Source) -> Draft:
    findings, table = source.findings, source.table
    layout = _best_layout(source)
    if layout is None:
        findings.fail(table.first_line, "a matrix has a row and a column for each node")
    for line, cause in layout.faults:
        findings.mistake(line, cause)
    findings.raise_mistakes()
    _warn_of_guesses(layout, findings)

    spellings = {cell for row in layout.rows for cell in row.cells}
    mark = decimal_mark(spellings)
    respelt = {cell: plain(cell.lower(), mark, layout.delimiter) for cell in spellings}
    cells = {
        (a, b): respelt[cell]
        for a, row in enumerate(layout.rows)
        for b, cell in enumerate(row.cells)
        if a != b
    }
    half = _filled_half(cells, layout, findings)
    draft = Draft(findings)
    for index, (name, row) in enumerate(zip(layout.names, layout.rows, strict=True)):
        draft.add_vertex(name, {}, row.line)
        # This makes a self-loop, which `assemble` drops with a warning.
        if not _suits_diagonal(row.cells[index]):
            draft.add_edge(Edge(name, name, {"cost": respelt[row.cells[index]]}, row.line))
    for (a, b), cost in _links(half or cells, layout, findings).items():
        ends, line = (layout.names[a], layout.names[b]), layout.rows[a].line
        draft.add_edge(Edge(*ends, {"cost": cost}, line, directed=not half))
    return draft


def _value(cell: str) -> Decimal | None:
    return Decimal(cell) if NUMBER.fullmatch(cell) else None


def _suits_diagonal(cell: str) -> bool:
    """Whether the cell is 0 or a mark for no link, as a cell on the diagonal should be."""
    is_mark = cell.lower() in _NO_LINK or bool(_INFINITY_STAND_IN.fullmatch(cell))
    return is_mark or _value(cell.replace(",", ".")) in (0, -1)


def _has_plain_headings(layout: _Layout) -> bool:
    """Whether the same words head the rows and the columns, as they could in no edge list."""
    top = layout.top
    if not (top and layout.has_side) or any(map(looks_numeric, layout.names)):
        return False
    if len(top.cells) < 4:
        return len(layout.names) == 3 and len(layout.faults) < 2
    return not (layout.faults and names_the_ends(top.cells))


def _warn_of_guesses(layout: _Layout, findings: Findings) -> None:
    for title in layout.titles:
        if not layout.top:
            findings.warn(title.line, f"{shown(' '.join(title.cells))} is read as a title")
    is_numbered = layout.has_side and counts_up(layout.names)
    if is_numbered and layout.top and layout.top.cells[0] == layout.rows[0].cells[0]:
        message = "the first row and column are read as headings; if they are costs, begin with 0"
        findings.warn(layout.top.line, message)
    first = layout.rows[0]
    is_numbered = counts_up(first.cells) and counts_up([row.cells[0] for row in layout.rows])
    if is_numbered and not (layout.top or layout.has_side or layout.size) and len(first.cells) > 3:
        message = "the first row and column are read as costs; if they are headings, empty the"
        findings.warn(first.line, f"{message} corner cell")


def _filled_half(cells: Cells, layout: _Layout, findings: Findings) -> Cells:
    """Returns the cells on one side of the diagonal if the other side is empty, and else none."""
    upper = {(a, b): cell for (a, b), cell in cells.items() if a < b}
    lower = {(a, b): cell for (a, b), cell in cells.items() if a > b}
    for filled, other in ((upper, lower), (lower, upper)):
        marks = set(other.values()) - _BLANKS
        if any(map(_value, filled.values())) and all(_value(mark) == 0 for mark in marks):
            if marks:
                message = "one half of the matrix is all zeros, so each link is read as both ways"
                findings.warn(layout.rows[0].line, f"{message}; for one-way links, write inf there")
            return filled
    return {}


def _links(cells: Cells, layout: _Layout, findings: Findings) -> Cells:
    """Returns the cells that hold costs. Warns of a number that could also mean "no link"."""

    def warn(spellings: set[str], message: str) -> None:
        if found := next(((a, cell) for (a, _), cell in cells.items() if cell in spellings), None):
            findings.warn(layout.rows[found[0]].line, f"{shown(found[1])} is read as {message}")

    values = {cell: _value(cell) for cell in set(cells.values())}
    numbers = sorted({value for value in values.values() if value is not None})
    words = values.keys() & _NO_LINK
    zeros = {cell for cell, value in values.items() if value == 0}
    minus_ones = {cell for cell, value in values.items() if value == -1}
    if any(number < 0 and number != -1 for number in numbers):
        if not words and not zeros:
            warn(minus_ones, "a cost, as other costs are negative; for no link, write inf")
        minus_ones = set()
    if sum(map(bool, (words, zeros, minus_ones))) > 1:
        for marks in (zeros, minus_ones):
            warn(marks, "no link, as are other marks here; for such a cost, use an edge list")
    no_link = words | zeros | minus_ones

    stand_ins = set(filter(_INFINITY_STAND_IN.fullmatch, values))
    if not no_link and len(numbers) > 1 and numbers[-1] >= max(Decimal(99), 5 * numbers[-2]):
        stand_ins |= {cell for cell, value in values.items() if value == numbers[-1]}
    warn(stand_ins, "a cost; if it means no link, write inf instead")
    return {place: cell for place, cell in cells.items() if cell not in no_link}


@lru_cache(maxsize=4096)
def _is_entry(cell: str) -> bool:
    """Whether the cell is a number or a mark for no link. It is cached for speed."""
    return cell.lower() in _NO_LINK or looks_numeric(cell)


def _best_layout(source: Source) -> _Layout | None:
    """Returns the first layout without faults, or else the one with the fewest for its size."""
    if len(source.table.data) > isqrt(2 * limits.VALUES):  # Even a triangle would be too large.
        return None
    flawed = []
    for layout in _layouts(source):
        if not layout.faults:
            return layout
        flawed.append(layout)
    return min(flawed, key=lambda layout: len(layout.faults) / len(layout.names), default=None)


def _layouts(source: Source) -> Iterator[_Layout]:
    # An empty cell means something here, so the delimiter that suits an edge list may not do.
    for delimiter in DELIMITERS:
        rows = []
        if delimiter in source.text or delimiter == WHITE_SPACE:
            with suppress(InputError):
                rows = split(source.text, source.suffix, Findings(""), delimiter).data
        widest = max((row.width for row in rows), default=0)
        if widest < max(2, len(rows) // 2 - _MOST_ROWS_ABOVE):
            continue
        while not any(row.cells[0] for row in rows) and not _is_entry(rows[-1].cells[1]):
            # Drop an empty first column, which is only a margin.
            rows = [Row(row.line, row.cells[1:], row.width - 1) for row in rows]
        yield from _layouts_below_titles(rows, delimiter)


def _layouts_below_titles(rows: list[Row], delimiter: str) -> Iterator[_Layout]:
    """Yields the layouts that result as more and more leading rows are taken for titles or size."""
    titles: list[Row] = []
    size, size_line = None, 0
    for start, first in enumerate(rows[:-1][: _MOST_ROWS_ABOVE + 1]):
        for has_top, has_side in product((True, False), repeat=2):
            top, body = (first, rows[start + 1 :]) if has_top else (None, rows[start:])
            if layout := _layout_with_headings(top, body, has_side, size, delimiter):
                layout.titles = list(titles)
                if size is not None and size != len(layout.names):
                    cause = broken_promise(size, len(layout.names), "node")
                    layout.faults.append((size_line, cause))
                yield layout
                if has_top and has_side and _are_words(layout.names):
                    return
        if size is None and len(numbers := whole_numbers(first)) in (1, 2):
            size, size_line = numbers[0], first.line
        elif all(map(_is_entry, first.cells[1:] or first.cells)):
            return
        else:
            titles.append(first)


def _layout_with_headings(
    top: Row | None, body: list[Row], has_side: bool, size: int | None, delimiter: str
) -> _Layout | None:
    """Lays out `body` with or without headings. Returns None if they do not suit a matrix."""
    side = [row.cells[0] for row in body]
    if top and has_side:
        names = _shared_headings(top, body)
    elif top or has_side:
        names = top.cells if top else side
        if len(names) != len(body) or not (_are_words(names) or counts_up(names)):
            return None
    else:
        names = list(map(str, range(len(body))))
    if len(names) < 2 or len(set(names)) < len(names) or not all(names):
        return None

    faults = []
    if has_side:
        stray = "this row's heading {} is repeated, or heads no column"
        by_name: dict[str, Row] = {}
        for row in body:
            if row.cells[0] in by_name or row.cells[0] not in names:
                faults.append((row.line, stray.format(shown(row.cells[0]))))
            by_name[row.cells[0]] = Row(row.line, row.cells[1:], row.width - 1)
        line = (top or body[0]).line
        faults += [(line, f"{shown(name)} heads no row") for name in names if name not in by_name]
        body = [by_name.get(name, Row(line, [], len(names))) for name in names]
    elif not top and (triangle := _with_empty_corner_row(body, size)):
        body, names = triangle, [*names, str(len(names))]

    indents, has_diagonal = _triangle(body)
    if indents and has_side and not top and not _are_words(names):
        return None  # Numbered rows of uneven length are an adjacency list.
    rows = []
    for row, indent in zip(body, indents or [0] * len(body), strict=True):
        # Under headings, an editor may have dropped the empty cells at the end of a row.
        may_be_short = indents or (top and has_side and delimiter != WHITE_SPACE)
        if len(row.cells) > len(names) or (row.width < len(names) and not may_be_short):
            cause = f"{count(len(row.cells), 'cell')} in a matrix of {count(len(names), 'node')}"
            faults.append((row.line, cause))
        elif odd := next((cell for cell in row.cells if not _is_entry(cell)), None):
            faults.append((row.line, f"{shown(odd)} is neither a cost nor a mark for no link"))
        cells = [""] * indent + row.cells + [""] * len(names)
        rows.append(Row(row.line, cells[: len(names)], len(names)))
    return _Layout(names, rows, delimiter, top, has_side, has_diagonal, size, faults=faults)


def _are_words(cells: list[str]) -> bool:
    return sum(not _is_entry(cell) for cell in cells) >= len(cells) / 2


def _shared_headings(top: Row, body: list[Row]) -> list[str]:
    """Returns the column headings without the corner cell, if most of them head a row too."""
    side = {row.cells[0] for row in body}
    start = 0 if top.cells[0] in side and len(top.cells) <= len(body) else 1
    if set(top.cells[-len(body) :]) == side:
        start = len(top.cells) - len(body)  # The corner may be several words.
    names = top.cells[start:]
    if not _are_words(names):
        # A symmetric matrix also repeats its first row in its first column, but its corner
        # is a cell of the diagonal.
        corner, diagonal = top.cells[0], [*body[0].cells, ""][1]
        is_diagonal = _is_entry(corner) and corner not in _BLANKS
        is_diagonal |= corner == diagonal and not counts_up(names)
        if set(names) != side or not all(map(is_whole, names)) or (start and is_diagonal):
            return []
    return names if len(side.intersection(names)) > len(names) / 2 else []


def _triangle(rows: list[Row]) -> tuple[list[int] | None, bool]:
    """Returns how many cells each row lacks on its left, and whether the diagonal is present.

    The first is None if the rows do not form a triangle.
    """
    widths, size = [row.width for row in rows], len(rows)
    for omitted in (0, 1):
        if widths == [index + 1 - omitted for index in range(size)]:
            return [0] * size, not omitted
        if widths == [size - index - omitted for index in range(size)]:
            return [index + omitted for index in range(size)], not omitted
    return None, True


def _with_empty_corner_row(rows: list[Row], size: int | None) -> list[Row] | None:
    """Adds the empty row that a triangle lacks if it has neither a diagonal nor headings.

    Such a triangle has one row fewer than it has nodes. Returns None for any other rows.
    """
    indents, _ = _triangle(rows)
    if indents is None:
        return None
    is_upper = any(indents)
    edge = {row.cells[0 if is_upper else -1].lower() for row in rows}
    if size == len(rows) or (size is None and edge <= {"0", "0.0", *_NO_LINK}):
        return None
    empty = Row(rows[0].line, [])
    return [*rows, empty] if is_upper else [empty, *rows]
