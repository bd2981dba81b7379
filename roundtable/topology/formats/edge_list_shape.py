"""Checks that rows without a header look like an edge list.

Any two words make a link, so a file in an unknown format would otherwise be read without complaint.
These checks are not tied to any format: each looks for one pattern that is rare in a real list of
links.
"""

import re
from collections import Counter
from collections.abc import Callable

from roundtable.common.text import count
from roundtable.topology.draft import attribute_key
from roundtable.topology.findings import shown
from roundtable.topology.formats.source import Source
from roundtable.topology.formats.tables import Row, counts_up, looks_numeric, whole_numbers
from roundtable.topology.metric import COST_KEYS

Doubt = tuple[Row, str] | None
"""The row that looks wrong and a message that says why, or None if nothing does."""

_KEYWORDS = {"node", "nodes", "vertex", "link", "links", "edges", "host", "switch", "router"}
_ADDRESS = re.compile(r"[0-9]{1,3}(?:\.[0-9]{1,3}){3}(?:/[0-9]{1,2})?")
_TIME = re.compile(r"(?:[6-9][0-9]{8}|1[0-9]{9})(?:\.[0-9]+)?")  # Unix time, 1989 to 2033.
_DATE = re.compile(r"(?:19|20)[0-9]{2}(?:0[1-9]|1[0-2])(?:0[1-9]|[12][0-9]|3[01])")


def vet(rows: list[Row], source: Source) -> None:
    """Raises InputError if many rows cannot be links, and otherwise warns of the first doubt."""
    findings = source.findings
    uses_costs = source.cost is None or attribute_key(source.cost) in COST_KEYS
    misfits = [
        row
        for row in rows
        if len(row.cells) not in (2, 3) or (uses_costs and len(row.cells) == 3 and not row.has_cost)
    ]
    if len(misfits) > max(2, len(rows) // 3):
        findings.fail(
            misfits[0].line,
            f"this does not look like an edge list: {shown(' '.join(misfits[0].cells))} and "
            f"{count(len(misfits) - 1, 'more row')} are not two nodes and a cost; name further "
            "columns in a header, or say what the file is with --format",
        )
    if misfits or not rows:
        return  # edge_list reports each misfit itself.
    if doubt := _doubt_uneven_rows(rows):
        findings.warn(doubt[0].line, doubt[1])
    elif source.format is None:
        checks: list[Callable[[list[Row]], Doubt]] = [_doubt_costs] if uses_costs else []
        checks += [
            _doubt_count_line,
            _doubt_node_table,
            _doubt_declarations,
            _doubt_adjacency_list,
            _doubt_matrix,
            _doubt_unconnected_rows,
        ]
        if doubt := next(filter(None, (check(rows) for check in checks)), None):
            advice = "if the file is an edge list as it stands, give --format edge-list"
            findings.warn(doubt[0].line, f"{doubt[1]}; {advice}")


def _doubt_uneven_rows(rows: list[Row]) -> Doubt:
    """Looks for a mixture of rows with a cost and rows without one."""
    short = [row for row in rows if row.width == 2]
    full = [row for row in rows if len(row.cells) == 3 and not row.cells[2].startswith("{")]
    if not short or not full:
        return None
    odd, usual = (short, full) if len(short) <= len(full) else (full, short)
    return odd[0], (
        f"this row has {len(odd[0].cells)} cells and line {usual[0].line} has "
        f"{len(usual[0].cells)}; both are read as links, at cost 1 where none is given; "
        "if the file is no edge list, see --format"
    )


def _doubt_count_line(rows: list[Row]) -> Doubt:
    """Looks for counts on the first line that `counted_list` did not accept.

    They may disagree with the rows below, or include a third number.
    """
    first, numbers = rows[0], whole_numbers(rows[0])
    names = {name for row in rows[1:] for name in row.cells[:2]}
    if len(numbers) < 2 or numbers[0] != len(names) or len(rows) < 4:
        return None
    has_new_node = not names.issuperset(first.cells[:2])
    # As a link, a count line would bring a node of its own or repeat another link.
    is_repeat = any(set(row.cells) == set(first.cells) for row in rows[1:])
    is_near = abs(numbers[1] - (len(rows) - 1)) == 1 and is_repeat
    is_miscount = len(numbers) == 2 and ((numbers[1] >= len(names) and has_new_node) or is_near)
    if is_miscount or numbers[1] == len(rows) - 1 or numbers[1:] == [len(names), len(rows) - 1]:
        return first, "this line is read as a link, but may count the nodes and the links"
    return None


def _doubt_node_table(rows: list[Row]) -> Doubt:
    """Looks for rows that each give a node and its values, such as its coordinates."""
    message = "{} is read as a node, but its column looks like values, not nodes"
    if len(rows) > 1 and all(_is_name_and_number(row) for row in rows):
        return rows[0], message.format(shown(rows[0].cells[1]))
    ids, values = [row.cells[0] for row in rows], [row.cells[1] for row in rows]
    is_numbered = len(rows) > 2 and counts_up(ids) and all(row.has_cost for row in rows)
    if is_numbered and len(set(values) - set(ids)) > max(2, len(rows) // 2):
        return rows[0], message.format(shown(values[0]))
    # A list of links may follow the nodes, so judge the first three rows on their own as well.
    uses = Counter(name for row in rows for name in row.cells[:2])
    top = rows[:3]
    if len(top) == 3 and counts_up([row.cells[0] for row in top]):
        values = [row.cells[1] for row in top if row.has_cost and looks_numeric(row.cells[1])]
        strays = [v for v in values if uses[v] == 1 and not (v.isdigit() and len(v) < 3)]
        if len(strays) == 3 and not (strays == sorted(strays) and len(rows) > 3):
            return rows[0], message.format(shown(strays[0]))
    return None


def _is_name_and_number(row: Row) -> bool:
    is_number = [looks_numeric(cell) or bool(_ADDRESS.fullmatch(cell)) for cell in row.cells[:2]]
    return is_number == [False, True]


def _doubt_declarations(rows: list[Row]) -> Doubt:
    """Looks for rows that declare a node or a count: `nodes 12`, `switch s1` or `1 Oslo`."""
    message = "this row is read as a link, but may declare a node or a count"
    keywords = {row.cells[0] for row in rows} & _KEYWORDS - {row.cells[1] for row in rows}
    if len(keywords) > 1 or keywords & {"node", "nodes", "vertex", "link"}:
        return next(row for row in rows if row.cells[0] in keywords), message
    first = rows[0].cells
    words = [cell for cell in first if not looks_numeric(cell)]
    if len(first) == 2 and len(words) == 1 and whole_numbers(rows[-1]):
        return None if any(words[0] in row.cells for row in rows[1:]) else (rows[0], message)
    return None


def _doubt_adjacency_list(rows: list[Row]) -> Doubt:
    """Looks for the adjacency list of a ring.

    Each of its rows has two neighbours, with or without the node itself, and so passes for a link.
    """
    lists = [
        row.cells if len(row.cells) == 3 or len(rows) < 4 else [str(number), *row.cells]
        for number, row in enumerate(rows, 1)
    ]
    neighbours = {cells[0]: cells[1:] for cells in lists if len(set(cells)) == 3}
    if len(neighbours) == len(rows) and all(
        node in neighbours.get(other, ()) for node, others in neighbours.items() for other in others
    ):
        return rows[0], "each row is read as a link, but may list a node's neighbours"
    return None


def _doubt_matrix(rows: list[Row]) -> Doubt:
    """Looks for a symmetric 3 by 3 matrix that has the same value all along its diagonal."""
    cells = [row.cells for row in rows]
    is_square = len(cells) == 3 and all(len(row) == 3 for row in cells)
    is_square = is_square and cells[0][0] == cells[1][1] == cells[2][2]
    if is_square and cells == [list(column) for column in zip(*cells, strict=True)]:
        return rows[0], "each row is read as a link, but the three may be a cost matrix"
    return None


def _doubt_unconnected_rows(rows: list[Row]) -> Doubt:
    """Looks for links that share no node with any other: most of them, or the first or the last."""
    uses = Counter(name for row in rows for name in row.cells[:2])
    lone = [row for row in rows if uses[row.cells[0]] == uses[row.cells[1]] == 1]
    if len(lone) > max(2, len(rows) // 2):
        return lone[0], f"this link and {len(lone) - 1:,} more share no node with any other"
    if len(rows) > len(lone) + 1:
        for row, kind in (rows[0], "a header or a title"), (rows[-1], "a closing line"):
            if row in lone and not row.has_cost and not _resembles_others(row, uses):
                return row, f"this row is read as a link, but joins no other and may be {kind}"
    return None


def _resembles_others(row: Row, uses: Counter[str]) -> bool:
    """Whether the row's names fit the others: `r8 r9` fits `r1 r2`, and `X Y` fits `A B`."""

    def pattern(name: str) -> str:
        return "letter" if len(name) == 1 and name.isalpha() else re.sub("[0-9]+", "0", name)

    others = {pattern(name) for name in uses if name not in row.cells}
    return all(pattern(name) in others for name in row.cells[:2])


def _doubt_costs(rows: list[Row]) -> Doubt:
    """Looks for a third column that holds signs or timestamps rather than costs."""
    costed = [row for row in rows if len(row.cells) == 3]
    values = {row.cells[2] for row in costed}
    if "-1" in values and values <= {"-1", "0", "1", "+1"} and len(costed) > 2:
        kind = "signs or relationships"
    elif all(value.endswith("000000") for value in values):
        return None
    elif all(map(_TIME.fullmatch, values)) or all(map(_DATE.fullmatch, values)):
        kind = "timestamps"
    else:
        return None
    doubt = f"the third column is read as costs, but looks like {kind}, which --cost hops ignores"
    return costed[0], doubt
