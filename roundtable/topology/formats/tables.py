"""What the formats that are tables share: rows of cells, headings, numbers, and opening counts.

Numbers are read as spreadsheets save them in different locales: `1,5`, `1.234,5` or `1 234.5`.
"""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, islice
from typing import NamedTuple

from roundtable.common.text import count
from roundtable.topology import limits
from roundtable.topology.draft import attribute_key
from roundtable.topology.findings import Findings
from roundtable.topology.quantities import NUMBER, Ambiguous

SUFFIXES = (".csv", ".tsv")
WHITE_SPACE = " "
DELIMITERS = ("\t", ";", ",", "|", WHITE_SPACE)
_EXCEL_HINT = re.compile(r'"?sep=([^"\n])"?[,;\t]*\n', re.IGNORECASE)
# This matches a quoted name, the dictionary that networkx's write_edgelist appends, a comment, or a
# plain word.
_WORD = re.compile(r'"([^"]*)"(?!\S)|(\{.*)|(?<=\s)#(?:\s.*|$)|(\S+)')
_SAMPLE_LINES = 200
_END = "\0"  # This can mark the end of the input, because no text file holds a NUL.


_NOUN = r"(?:node|router|site|host|switch|city|device|vertex|end|endpoint)"
_AFFIXED = rf"(?:{_NOUN}_?)?(?:{{}})(?:_?{_NOUN})?(?:_?(?:id|name))?"
_SYNONYMS = {
    "source": _AFFIXED.format("source|from|src|origin|start"),
    "target": _AFFIXED.format("target|to|dst|dest|destination|tgt|end"),
    "cost": r"(?:(?:link|edge|igp|ospf)_?)?costs?",
    "weight": r"(?:(?:link|edge|igp|ospf)_?)?weights?",
    "metric": r"(?:link|igp|ospf)_?metric",
    "reverse_cost": r"(?:reverse|return|back)_?(?:cost|weight|metric)|cost_?back",
    "one_way": r"oneway",
}
_WITH_UNIT = re.compile(r"(.+?)[(\[]([^()\[\]]*)[)\]]")
_NUMBERED_END = re.compile(rf"{_NOUN}_?(?:[0-9]+|[a-z])|[abz]_?end|[uv]")


_SPACERS = " '\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{RIGHT SINGLE QUOTATION MARK}"
_OTHER = {".": ",", ",": "."}
# A pattern for each decimal mark. Its groups are sign, whole part, fraction, and exponent or unit.
_SPELLINGS = {
    mark: re.compile(
        rf"([+\N{{MINUS SIGN}}-]?)([1-9][0-9]{{0,2}}(?:[{other}{_SPACERS}][0-9]{{3}})+|[0-9]*)"
        rf"(?:[{mark}]([0-9]+))?(?<=[0-9])([eE][+-]?[0-9]+|\s*[^\W\d_][a-zA-Z/]*|\s*%|)"
    )
    for mark, other in _OTHER.items()
}


_WHOLE = re.compile(r"[0-9]{1,18}")


class Row(NamedTuple):
    """A line of a table, split into cells."""

    line: int
    cells: list[str]
    """The cells, trimmed, and without any empty ones at the end."""
    width: int = 0
    """The number of cells, with the empty ones at the end."""

    @property
    def is_comment(self) -> bool:
        return self.cells[0].startswith(("#", "%"))

    @property
    def has_cost(self) -> bool:
        """Whether the third cell is a number, as in `a b 5`, or a dictionary of attributes."""
        return len(self.cells) > 2 and (looks_numeric(self.cells[2]) or self.cells[2][:1] == "{")


@dataclass
class Table:
    """The rows of a file that hold anything, and the delimiter that split them."""

    rows: list[Row]
    delimiter: str

    @cached_property
    def data(self) -> list[Row]:
        """The rows that are not comments."""
        return [row for row in self.rows if not row.is_comment]

    @property
    def first_line(self) -> int | None:
        return self.data[0].line if self.data else None


def split(text: str, suffix: str, findings: Findings, delimiter: str | None = None) -> Table:
    """Splits the text into a Table, by `delimiter` or else by the likeliest one."""
    if too_long := re.search(rf"^.{{{limits.LINE_LENGTH + 1}}}", text, re.MULTILINE):
        line = text.count("\n", 0, too_long.start()) + 1
        findings.fail(line, f"longer than {limits.LINE_LENGTH:,} characters, which is the limit")
    if hint := _EXCEL_HINT.match(text):
        text, delimiter = "\n" + text[hint.end() :], delimiter or hint[1]
    delimiter = delimiter or _likeliest_delimiter(text, suffix)
    rows, values = [], 0
    for row in _rows(text, delimiter, findings):
        rows.append(row)
        if (values := values + len(row.cells)) > limits.VALUES:
            findings.fail(row.line, limits.TOO_MANY_VALUES)
        if len(rows) > limits.NODES + limits.LINKS:  # No format has more rows than both together.
            findings.check_size(row.line, links=len(rows))
    return Table(rows, delimiter)


def _likeliest_delimiter(text: str, suffix: str) -> str:
    """Returns the delimiter that makes the first lines look most like an edge list.

    csv.Sniffer is misled by a title, by decimal commas, and by Rocketfuel's `Paris,+France`.
    """
    filled = (line for line in io.StringIO(text[:1_000_000]) if line.strip(" \t\n,;"))
    lines = list(islice(filled, _SAMPLE_LINES))

    def fitness(delimiter: str) -> tuple[bool, bool, int]:
        rows = [Row(0, _cells(line, delimiter)) for line in lines]
        has_header = any(names_the_ends(row.cells) for row in rows)
        rows = [row for row in rows if len(row.cells) > 1 and not row.is_comment]
        points = sum(
            4 if row.has_cost and len(row.cells) == 3 else 3 if len(row.cells) == 2 else 1
            for row in rows
        )
        share = len(rows) / (sum(not line.startswith(("#", "%")) for line in lines) or 1)
        # Spaces are common within names, so in a CSV file they are the last resort.
        expected = delimiter != WHITE_SPACE or suffix not in SUFFIXES
        return has_header and share >= 0.5, expected and share > 0.5, points + has_header

    return max(DELIMITERS, key=fitness)


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter != WHITE_SPACE:
        return _trimmed(next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), []))
    return _trimmed(["".join(groups) for groups in _WORD.findall(line.strip())])


def _trimmed(cells: list[str]) -> list[str]:
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _rows(text: str, delimiter: str, findings: Findings) -> Iterator[Row]:
    if delimiter == WHITE_SPACE:
        for line, content in enumerate(io.StringIO(text), 1):
            if cells := _cells(content, delimiter):
                yield Row(line, cells, len(cells))
        return
    # csv.reader lets an unclosed quote swallow the rest of the file without an error. To notice
    # that, we append a last line, _END, and see whether it comes out as a record of its own.
    lines = chain(io.StringIO(text), ["\n", _END])
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    with suppress(csv.Error):
        for record in reader:
            if record == [_END]:
                return
            if record and record[-1].endswith(_END):
                break
            if cells := _trimmed(record):
                yield Row(line, cells, len(record))
            line = reader.line_num + 1
    findings.fail(line, "a quotation mark opens here and is never closed")


class Column(NamedTuple):
    """A column of an edge list. `key` is what its heading means, such as `source` or `cost`."""

    key: str
    unit: str = ""
    """The unit, if the heading gives one, as `Delay (ms)` does."""


def column(heading: str) -> Column:
    """Interprets a heading. Synonyms such as `src` and `From Node` get the same key."""
    heading, unit = heading[:200].lstrip("#% "), ""
    if with_unit := _WITH_UNIT.fullmatch(heading):
        heading, unit = with_unit.groups()
    key = attribute_key(heading)
    meanings = (meaning for meaning, words in _SYNONYMS.items() if re.fullmatch(words, key))
    return Column(next(meanings, key), unit.strip())


def names_the_ends(cells: list[str]) -> bool:
    """Whether a row is a header with a "from" and a "to" column. `src dst 5` is a link instead."""
    keys = [column(cell).key for cell in cells[:100]]
    return "source" in keys and "target" in keys and not any(key[:1].isdigit() for key in keys[2:3])


def may_name_an_end(cell: str) -> bool:
    """Whether the cell is like `Node 1` or `Router B`, which may be a heading or a node's name."""
    return bool(_NUMBERED_END.fullmatch(attribute_key(cell)))


def looks_numeric(cell: str) -> bool:
    """Whether the cell is a number without a unit, in any of these spellings."""
    matches = (spelling.fullmatch(cell) for spelling in _SPELLINGS.values())
    return any(match and (not match[4] or match[4][-1].isdigit()) for match in matches)


def decimal_mark(cells: Iterable[str]) -> str | None:
    """Returns the decimal mark that all unambiguous cells use, or None if there is no such mark."""
    marks = set()
    for cell in cells:
        if "." in cell or "," in cell:
            fitting = [mark for mark, spelling in _SPELLINGS.items() if spelling.fullmatch(cell)]
            if len(fitting) == 1:
                marks.add(fitting[0])
    return marks.pop() if len(marks) == 1 else None


def plain(cell: str, mark: str | None, delimiter: str) -> str:
    """Rewrites a number with a decimal point and no grouping. Other text is returned as it is.

    `mark` is the file's decimal mark, if that is known. A number that can still be read in two ways
    is returned as `Ambiguous`.
    """
    if cell.isdigit() or (mark == "." and NUMBER.fullmatch(cell)):
        return cell
    readings = {m: _respelt(found) for m, s in _SPELLINGS.items() if (found := s.fullmatch(cell))}
    if len(set(readings.values())) < 2:
        return next(iter(readings.values()), cell)
    if mark:
        return readings[mark]
    # Spreadsheets separate cells by semicolons in just those locales that write decimal commas.
    usual = "," if delimiter == ";" else "."
    return readings[usual] if usual in cell else Ambiguous(cell)


def _respelt(match: re.Match[str]) -> str:
    sign, whole, fraction, rest = match.groups()
    digits = re.sub("[^0-9]", "", whole) + (f".{fraction}" if fraction else "")
    return sign.replace("\N{MINUS SIGN}", "-") + digits + rest


class Counts(NamedTuple):
    """The numbers of nodes and links that a file declares, and the line on which it does so."""

    line: int
    nodes: int
    links: int | None


def is_whole(cell: str) -> bool:
    return bool(_WHOLE.fullmatch(cell))


def whole_numbers(row: Row) -> list[int]:
    """Returns the row's whole numbers, or an empty list if it holds anything else.

    The row is split afresh, because a line of counts need not use the table's delimiter.
    """
    words = re.split(r"[\s,;]+", " ".join(row.cells).partition("#")[0].strip())
    return list(map(int, words)) if all(map(is_whole, words)) else []


def take_counts(rows: list[Row]) -> tuple[Counts | None, list[Row]]:
    """Returns the counts at the top, if any, and the rows below them.

    The counts are `N M` on one line or two, or `N` alone.
    """
    match [whole_numbers(row) for row in rows[:2]]:
        case [[nodes], [links]]:
            return Counts(rows[0].line, nodes, links), rows[2:]
        case [[nodes, links], *_]:
            return Counts(rows[0].line, nodes, links), rows[1:]
        case [[nodes], *_]:
            return Counts(rows[0].line, nodes, None), rows[1:]
    return None, rows


def counts_up(cells: list[str]) -> bool:
    """Whether the cells are 0, 1, 2 and so on, or 1, 2, 3 and so on."""
    return any(all(c == str(n) for n, c in enumerate(cells, first)) for first in (0, 1))


def broken_promise(promised: int, found: int, noun: str) -> str:
    """Returns the message for a declared count that differs from what the file holds."""
    return f"this line promises {count(promised, noun)}, and the file has {found:,}"


def check_count(line: int, promised: int, found: int, noun: str, findings: Findings) -> None:
    if promised != found:
        findings.mistake(line, broken_promise(promised, found, noun))
