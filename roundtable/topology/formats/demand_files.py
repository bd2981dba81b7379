"""Reads a file of demands: YAML, JSON, REPETITA's `.demands`, a matrix or a table."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence

from roundtable.common.text import count, quoted, suggestion
from roundtable.topology.assembly import is_directed, may_give_a_direction
from roundtable.topology.demands import Written, written_in_yaml
from roundtable.topology.draft import Edge, attribute_key, first_of
from roundtable.topology.findings import Findings, Place, shown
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
from roundtable.topology.quantities import NUMBER, is_number, is_unit_of, parse_flag, with_unit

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
_RATE = "|".join(_RATES)
_REVERSE_RATE = re.compile(rf"(?:reverse|return|back)_?(?:{_RATE})|(?:{_RATE})_?(?:back|reverse)")
_ENDS = {"ingress": "from", "sender": "from", "egress": "to", "receiver": "to", "sink": "to"}
"""The headings for the ends of a demand, beside those that the ends of a link may have."""
_TARGETS = re.compile(r"(?i)(?:to|dst|dest\w*|target|egress|receiver|sink)s?(?![a-z])")
# This finds what is meant as a unit among other words, whether or not it is one that can be read.
_UNIT = re.compile(
    rf"(?i)(?<![^\s_,:])(?:x?{NUMBER.pattern}\s*)?(?!b\b(?!/s))"
    r"[kmgt]?i?(?:bits?|bytes?|b)(?:ps|/\w+)?(?![^\s_,:])"
)
_BYTES = re.compile(r"(?i:byte|octet)|(?<![A-Za-z])[kKMGT]?i?B(?:ps|PS)?\b")
_SHAPES = (
    "a table needs the headings from, to and rate, and a matrix needs the names of nodes above "
    "and on the left"
)
_MOST_ROWS_ABOVE = 4


def is_json_graph(source: Source) -> bool:
    """Whether the file is a whole topology in JSON, which has demands in its own format's way."""
    keys = r'(?i)"(nodes|edges|links)"\s*:'
    return source.suffix == ".json" and bool(re.search(keys, source.text))


def read(source: Source, topology: Topology) -> Iterator[Written]:
    if source.suffix in (".yaml", ".yml", ".json") or re.search(r"(?m)^demands *:", source.text):
        return _yaml(source)
    if re.match(r"(?i)DEMANDS[ \t]+\d+\s", source.head):
        return _repetita(source, topology.names)
    return _matrix(source, topology) or _table(source, topology)


def _yaml(source: Source) -> Iterator[Written]:
    """Reads a list of demands, which is the whole file or is under its key `demands`."""
    from roundtable.topology.formats import yaml_tree  # PyYAML is slow to import.

    top = yaml_tree.parse(source.text, source.findings)
    if not isinstance(top.content, dict):
        return written_in_yaml(top, source.findings)
    if "demands" not in top.content:
        for key, value in top.content.items():
            if suggestion(key, ["demands"]):
                source.findings.unknown(value.key_line, "key", key, ["demands"])
    return written_in_yaml(top.content.get("demands"), source.findings)


def _repetita(source: Source, routers: Sequence[str]) -> Iterator[Written]:
    """Routers are numbered as in the `.graph`, and rates are in kbit/s, as its speeds are."""
    numbered = enumerate(map(str.split, source.text.split("\n")), 1)
    (line, (_, promised, *_)), *rows = (x for x in numbered if x[1] and x[1][0][0] != "#")
    if rows and not is_number(rows[0][1][-1]):
        (header_line, headings), *rows = rows
        if [column(cell).key for cell in headings[1:3]] == ["target", "source"]:
            source.findings.fail(header_line, "expected the columns label src dest bw")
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


def _table(source: Source, topology: Topology) -> Iterator[Written]:
    findings, nodes = source.findings, set(topology.all_names)
    rows = [_with_usual_headings(row, nodes) for row in source.table.rows]
    listing = edge_list.below_header(source, rows, nodes)
    if not (data := [row for row in listing.rows if not row.is_comment]):
        return
    if not listing.has_header and all(len(row.cells) > 3 for row in data):
        findings.fail(data[0].line, f"this row has {len(data[0].cells)} cells; {_SHAPES}")
    edges = edge_list.draft_of(source, listing).edges
    notes = dict(listing.columns)
    filled = {key for edge in edges for key in edge.attributes}
    there = next((key for key in _RATES if key in notes), "")
    if there not in filled:
        findings.raise_mistakes()
        findings.fail(source.table.data[0].line, f"no column has the rates; {_SHAPES}")
    back = next(filter(_REVERSE_RATE.fullmatch, notes), "")

    # The way back has the unit of the way there, unless its own heading gives one.
    units = {there: _unit(notes[there], listing.header_line, findings)}
    units[back] = _unit(notes.get(back, ""), listing.header_line, findings) or units[there]
    for key in notes:
        is_read = key in (there, back, "id", "unit", "units", "one_way") or may_give_a_direction(
            key
        )
        if not is_read and any(_is_quantity(edge.attributes.get(key)) for edge in edges):
            message = f"the column {shown(key)} is not used; the rates are in {shown(there)}"
            findings.warn(listing.header_line, message)

    for edge in edges:
        if there not in edge.attributes:
            findings.mistake(edge.place, "this demand has no rate")
            continue
        rate = _rate(edge, there, units[there], findings)
        yield Written(edge.place, edge.source, edge.target, rate)
        if back in edge.attributes:
            rate = _rate(edge, back, units[back], findings)
        elif not _runs_both_ways(edge, findings):
            continue
        yield Written(edge.place, edge.target, edge.source, rate)


def _is_quantity(cell: object) -> bool:
    """Whether the cell is a number, with or without a unit."""
    return is_number(cell) or bool(re.fullmatch(rf"{NUMBER.pattern}\s*[A-Za-z/]+", str(cell)))


def _with_usual_headings(row: Row, nodes: set[str]) -> Row:
    """Respells a header as an edge list's: `ingress` as `from`, and `Mbps` as `rate (Mbps)`."""
    if sum(cell in nodes for cell in row.cells) > 1 or any(map(looks_numeric, row.cells)):
        return row

    def respelt(cell: str) -> str:
        words, unit = _words_and_unit(cell)
        if cell in nodes or column(cell).unit:
            return cell
        if unit:
            return f"{words or 'rate'} ({unit})"
        return _ENDS.get(re.sub("_?(node|router)$", "", attribute_key(cell)), cell)

    return row._replace(cells=[*map(respelt, row.cells)])


def _words_and_unit(heading: str) -> tuple[str, str]:
    """Splits a heading into its words, and what is in brackets or else looks like a unit."""
    heading = heading[:200]
    found = re.search(r"[(\[]([^()\[\]]*)[)\]]", heading)
    outside = heading.replace(found[0], "") if found else heading
    if unit := _UNIT.search(outside):
        words = outside[: unit.start()].removesuffix(" in ") + outside[unit.end() :]
        return words.strip(" _,:"), unit[0]
    return (outside.strip(), found[1].strip()) if found and outside else (heading, "")


def _unit(text: str, place: Place, findings: Findings) -> str:
    """Returns the text if it is a unit of rates. Otherwise it says why not, and returns nothing."""
    if not text or is_unit_of("rate", text):
        return text
    if _BYTES.search(text):
        findings.fail(place, f"{shown(text)} counts bytes; give rates in bits, such as Mbit/s")
    message = f"{shown(text)} is ignored: it is not a unit such as Mbit/s"
    findings.warn(place, message, kind="no unit")
    return ""


def _rate(edge: Edge, key: str, heading_unit: str, findings: Findings) -> object:
    """Returns a row's rate, with the unit of its cell, its heading or the column `unit`."""
    cell = edge.attributes[key]
    own = _unit(str(first_of(edge.attributes, ("unit", "units")) or ""), edge.place, findings)
    rate = with_unit(cell, heading_unit)
    if own and _is_quantity(cell) and not is_number(rate):
        findings.mistake(edge.place, f"the rate {shown(rate)} has a second unit, {shown(own)}")
    return with_unit(rate, own)


def _runs_both_ways(edge: Edge, findings: Findings) -> bool:
    if (flag := edge.attributes.get("one_way")) is not None:
        return findings.attempt(edge.place, parse_flag, flag) is False
    return is_directed(edge, findings) is False


def _matrix(source: Source, topology: Topology) -> Iterator[Written] | None:
    """Returns None unless the table is a matrix, in which row a and column b is from a to b."""
    rows, nodes = source.table.data, set(topology.all_names)
    first = rows[: _MOST_ROWS_ABOVE + 1]
    if any(names_the_ends(_with_usual_headings(row, nodes).cells) for row in first):
        return None
    bare = _bare_matrix(source, rows, topology)
    for above in range(len(first)):
        top, *body = _without_empty_columns(rows[above:])
        if headings := _headings(top, body, topology):
            if bare and not above:
                cause = "this matrix may or may not have headings; write from\\to in its corner"
                source.findings.fail(top.line, cause)
            return _headed_matrix(source, top, headings, body)
    return bare


def _without_empty_columns(rows: list[Row]) -> list[Row]:
    """Drops the margins and spacers of a spreadsheet, which have neither a heading nor cells."""
    blank = (index for index, cell in enumerate(rows[0].cells) if not cell)
    empty = {i for i in blank if not any(any(row.cells[i : i + 1]) for row in rows)}
    if not empty:
        return rows
    return [
        Row(line, [cell for i, cell in enumerate(cells) if i not in empty], width - len(empty))
        for line, cells, width in rows
    ]


def _headings(top: Row, body: list[Row], topology: Topology) -> list[str]:
    """Returns the targets that a row names, or nothing if it is not the top of a matrix.

    A heading may be misspelt or in another case here, so that it is reported as an unknown node.
    """
    corner, *beside = top.cells
    side, headings = {row.cells[0].casefold() for row in body}, top.cells[-len(body) :]
    nodes = {name.casefold() for name in topology.all_names}
    is_node = corner.casefold() in nodes
    # Rows and columns may name different nodes, if the corner cannot begin a demand.
    is_surely_corner = not corner or "\\" in corner or _UNIT.search(corner) or len(beside) != 2
    has_corner = is_surely_corner and not (is_node or is_number(corner))
    if has_corner and body:
        if all(name.casefold() in nodes for name in beside):
            return beside
        # White space may have split the corner, so the rows tell how many cells are headings.
        columns = max(1, *(row.width - 1 for row in body))
        last = beside[-columns:]
        if columns > 2 and 2 * sum(name.casefold() in nodes for name in last) > columns:
            return last
    is_square = len(body) > 1 and 2 * len(side & {x.casefold() for x in headings}) > len(body)
    # In a list of three demands, the ends of the first may also begin the other two.
    return headings if is_square and (len(beside) != 2 or not is_node) else []


def _headed_matrix(
    source: Source, top: Row, headings: list[str], body: list[Row]
) -> Iterator[Written]:
    findings = source.findings
    # White space may have split the corner into several cells.
    words, unit = _words_and_unit(" ".join(top.cells[: -len(headings)]))
    if _TARGETS.match(words):
        if re.search(r"[\\/]", words):
            findings.fail(top.line, "the rows must be the sources; transpose this matrix")
        findings.fail(
            top.line,
            f"{shown(words)} in the corner may describe the rows or the columns; "
            "make the rows the sources, and write from\\to there",
        )
    for name, times in Counter(headings).items():
        if not name:
            findings.fail(top.line, "a column has rates and no heading; name its node")
        if times > 1:
            findings.fail(top.line, f"{quoted(name)} heads more than one column")
    rows = [(x.cells[0], Row(x.line, x.cells[1:], x.width - 1)) for x in body]
    return _cells(source, rows, headings, _unit(unit, top.line, findings))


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
            yield Written(line, name, target, with_unit(rate, unit))
