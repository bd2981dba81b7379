"""Reads Rocketfuel's `.cch` maps: a line for each router, with its neighbours as `<id>`.

Routers of other networks have negative ids, and are left out.
"""

import re

from roundtable.topology.draft import Draft, Edge
from roundtable.topology.formats.source import Source
from roundtable.topology.formats.tables import WHITE_SPACE, split

_ROUTER = re.compile(r"([0-9]+)\s+@[^\n(]*\([0-9]+\)\s*(?:&[0-9]+\s*)?->([^=\n]*)")
_EXTERNAL = re.compile(r"-[0-9]+\s+=")
_NEIGHBOURS = re.compile(r"(?:\s*+(?:<[0-9]+>|\{-?[0-9]+\}))*+\s*")
OPENING = f"{_ROUTER.pattern}|{_EXTERNAL.pattern}"


def read(source: Source) -> Draft:
    findings = source.findings
    draft = Draft(findings, is_table=True)
    for row in split(source.text, source.suffix, findings, WHITE_SPACE).data:
        text = " ".join(row.cells)
        if (router := _ROUTER.match(text)) and _NEIGHBOURS.fullmatch(router[2]):
            draft.add_vertex(router[1], {}, row.line)
            for neighbour in re.findall(r"<([0-9]+)>", router[2]):
                draft.add_edge(Edge(router[1], neighbour, {}, row.line, directed=True))
        elif not _EXTERNAL.match(text):
            findings.mistake(row.line, 'expected a router, such as "7 @Oslo (1) -> <8> =name r0"')
    for edge in draft.edges:
        if edge.target not in draft.vertices:
            findings.warn(edge.place, f"router {edge.target} has no line of its own", "unlisted")
            draft.add_vertex(edge.target, {}, edge.place)
    return draft
