"""Reads a link in each row, with its ends joined by a dash, `A-B 2`, or an arrow, `A -> B 2`."""

import re

from roundtable.topology.draft import Draft, Edge
from roundtable.topology.formats.source import Source
from roundtable.topology.formats.tables import Row, column, decimal_mark, looks_numeric, plain
from roundtable.topology.metric import COST_KEYS

_ONE_WAY = ("->", "-->", "\N{RIGHTWARDS ARROW}")
_JOINTS = "|".join(
    [*_ONE_WAY, "<->", "<-->", "--", "-", "\N{EN DASH}", "\N{EM DASH}", "\N{LEFT RIGHT ARROW}"]
)
# A name holds no dash, since nothing would say at which one to split.
_PAIR = re.compile(
    rf"(?P<a>[\w.]++)(?P<gap> ?)(?P<joint>{_JOINTS})(?P=gap)(?P<b>[\w.]++)"
    r"(?:(?: ?[:=] ?| )(?P<cost>\S+))?"
)


def fits(source: Source) -> bool:
    rows = _rows(source)
    return bool(rows) and all(map(_is_plainly_a_pair, rows))


def read(source: Source) -> Draft:
    findings = source.findings
    pairs = []
    for row in _rows(source):
        if pair := _PAIR.fullmatch(" ".join(row.cells)):
            pairs.append((row.line, pair))
        else:
            findings.mistake(row.line, 'expected two nodes and a cost, such as "A-B 2"')
    mark = decimal_mark(pair["cost"] or "" for _, pair in pairs)
    draft = Draft(findings, is_table=True)
    for line, pair in pairs:
        attributes = {"type": "directed"} if pair["joint"] in _ONE_WAY else {}
        if pair["cost"]:
            attributes["cost"] = plain(pair["cost"], mark, source.table.delimiter)
        draft.add_edge(Edge(pair["a"], pair["b"], attributes, line, directed=True))
    draft.add_ends()
    return draft


def _rows(source: Source) -> list[Row]:
    """Returns the data rows, without any header such as `link, cost`."""
    rows = source.table.data
    has_header = rows and len(rows[0].cells) == 2 and column(rows[0].cells[1]).key in COST_KEYS
    return rows[1:] if has_header else rows


def _is_plainly_a_pair(row: Row) -> bool:
    """Whether the row can only be a pair.

    `core-1 edge` and `core-1 7` are rows of an edge list, where core-1 is one node.
    """
    pair = _PAIR.fullmatch(" ".join(row.cells))
    if not pair or (pair["cost"] and not looks_numeric(pair["cost"])):
        return False
    return pair["joint"] != "-" or bool(pair["gap"]) or pair["a"].isdigit() == pair["b"].isdigit()
