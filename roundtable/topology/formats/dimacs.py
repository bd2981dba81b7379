"""Reads DIMACS graphs: `p sp N M` with arcs `a FROM TO COST`, or `p edge N M` with `e A B`."""

import re

from roundtable.topology.draft import Draft, Edge
from roundtable.topology.findings import shown
from roundtable.topology.formats.source import Source
from roundtable.topology.formats.tables import WHITE_SPACE, Row, check_count, split

_LINK_ROWS = {"sp": "a FROM TO COST", "edge": "e A B", "edges": "e A B", "col": "e A B"}
_PROBLEM = re.compile(r"p [a-z]{2,} [0-9]{1,18} [0-9]{1,18}")


def fits(source: Source) -> bool:
    lines = (" ".join(row.cells).split() for row in source.table.data)
    return _is_problem_line(next((words for words in lines if words[0] != "c"), []))


def read(source: Source) -> Draft:
    findings = source.findings
    rows = split(source.text, source.suffix, findings, WHITE_SPACE).data
    problem, *rows = [row for row in rows if row.cells[0] != "c"] or [Row(1, [])]
    if not _is_problem_line(problem.cells):
        findings.fail(problem.line, 'expected "p sp" or "p edge", and the two counts')
    kind, nodes, links = problem.cells[1], int(problem.cells[2]), int(problem.cells[3])
    if kind not in _LINK_ROWS:
        findings.fail(problem.line, f'a DIMACS {shown(kind)} file; only "sp" and "edge" are read')

    draft = Draft(findings, is_table=kind != "sp")
    findings.check_size(problem.line, nodes=nodes)
    for number in range(1, nodes + 1):
        draft.add_vertex(str(number), {}, problem.line)
    for row in rows:
        match row.cells:
            case ["a" | "e" as letter, a, b, cost] if letter == _LINK_ROWS[kind][0]:
                draft.add_edge(Edge(a, b, {"weight": cost}, row.line, directed=True))
            case ["e", a, b] if kind != "sp":
                draft.add_edge(Edge(a, b, {}, row.line, directed=True))
            case ["n", _, _] if kind != "sp":
                pass  # A node's weight has no bearing on routes.
            case _:
                findings.mistake(row.line, f'expected "{_LINK_ROWS[kind]}"')
    findings.raise_mistakes()
    # An edge that is listed from both ends is counted once in some files and twice in others.
    if kind == "sp" or links != len({frozenset((e.source, e.target)) for e in draft.edges}):
        check_count(problem.line, links, len(draft.edges), "link", findings)
    return draft


def _is_problem_line(words: list[str]) -> bool:
    """Whether the words are DIMACS's "problem line", which gives the kind of graph and its size."""
    return bool(_PROBLEM.fullmatch(" ".join(words)))
