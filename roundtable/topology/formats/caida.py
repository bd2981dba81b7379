"""Reads CAIDA's AS relationships: `provider|customer|-1` and `peer|peer|0`.

The serial-2 format adds a column that says how the link was seen. Neither that nor the relationship
is a cost.
"""

from roundtable.topology.draft import Draft, Edge
from roundtable.topology.formats.source import Source
from roundtable.topology.formats.tables import Row, is_whole

_RELATIONSHIPS = ("-1", "0", "1", "2")
"""Older files also have 1 for customer to provider, and 2 for siblings."""


def fits(source: Source) -> bool:
    table = source.table
    return table.delimiter == "|" and all(
        _joins_two_systems(row) and row.cells[2] in ("-1", "0") for row in table.data
    )


def read(source: Source) -> Draft:
    draft = Draft(source.findings, is_table=True)
    for row in source.table.data:
        if _joins_two_systems(row) and row.cells[2] in _RELATIONSHIPS:
            draft.add_edge(Edge(row.cells[0], row.cells[1], {}, row.line, directed=True))
        else:
            source.findings.mistake(row.line, "expected two AS numbers and their relationship")
    draft.add_ends()
    return draft


def _joins_two_systems(row: Row) -> bool:
    return len(row.cells) in (3, 4) and all(map(is_whole, row.cells[:2]))
