"""Collects the mistakes and warnings about one topology, so that the user sees them all at once."""

import unicodedata
from collections import defaultdict
from collections.abc import Callable, Collection
from typing import NoReturn, TypeAlias, TypeVar

from roundtable.common.errors import InputError
from roundtable.common.text import printable, quoted, suggestion
from roundtable.topology import limits

T = TypeVar("T")
V = TypeVar("V")

Place = int | str | None
"""Where a finding is: a line number, words such as `link 3`, or None for the whole source."""


Part: TypeAlias = tuple[str | int, ...]
"""The fields and indices that lead from a Topology to a part of it: `("lans", 0, "members", 2)`."""


def shown(value: object) -> str:
    """Quotes a value from a file, and shortens it to fit in a message."""
    text = str(value)
    return quoted(text if len(text) <= 60 else f"{text[:57]}...")


def _is_known_in_another_form(word: str, known: Collection[str]) -> bool:
    """Whether `word` differs from a known word only in its Unicode normal form.

    Some Mac programs, for example, store an accent apart from its letter.
    """
    composed = unicodedata.normalize("NFC", word)
    return any(unicodedata.normalize("NFC", other) == composed for other in known)


class Findings:
    """The mistakes and warnings found so far in one file or other source of a topology.

    A mistake makes loading fail in the end, but reading goes on in order to find the others.
    Warnings end up in `Topology.warnings`.
    """

    def __init__(self, source: str) -> None:
        self.source = printable(source)
        self._mistakes: dict[tuple[Place, str], None] = {}
        self._warnings: dict[str, list[tuple[Place, str]]] = defaultdict(list)
        # Each "did you mean" searches every known word. This budget keeps a file with many mistakes
        # among many names from being slow.
        self._comparisons_left = 100_000

    def mistake(self, place: Place, cause: str) -> None:
        """Records a mistake. It raises InputError only once there are too many."""
        self._mistakes[place, cause] = None
        if len(self._mistakes) >= limits.MISTAKES:
            self.fail(None, f"stopped after {limits.MISTAKES} mistakes")

    def unknown(self, place: Place, kind: str, word: str, known: Collection[str]) -> None:
        """Records that `word` is not among the `known` ones, with a suggestion if one is close."""
        self._comparisons_left -= len(known)
        hint = suggestion(word[: limits.NAME_LENGTH], known) if self._comparisons_left > 0 else ""
        if hint and not word.isascii() and _is_known_in_another_form(word, known):
            hint += " It looks the same, but is made of other Unicode characters."
        if kind == "key" and word.partition(":")[0] in known:
            hint = "; put a space after the colon"
        if not hint and 0 < len(known) <= 12 and kind != "node":
            hint = f"; choose from {printable(', '.join(known))}"
        self.mistake(place, f"unknown {kind} {shown(word)}{hint}")

    def attempt(self, place: Place, parse: Callable[[V], T], value: V) -> T | None:
        """Returns `parse(value)`. If that raises InputError, records it and returns None."""
        try:
            return parse(value)
        except InputError as error:
            self.mistake(place, str(error))
            return None

    def check_size(self, place: Place, nodes: int = 0, links: int = 0) -> None:
        try:
            limits.check_size(nodes, links)
        except InputError as error:
            self.fail(place, str(error))

    def fail(self, place: Place, cause: str) -> NoReturn:
        """Records a mistake that reading cannot go past, and raises InputError with all so far."""
        self._mistakes[place, cause] = None
        raise self._error() from None

    @property
    def has_mistakes(self) -> bool:
        return bool(self._mistakes)

    def raise_mistakes(self) -> None:
        if self._mistakes:
            raise self._error()

    def warn(self, place: Place, message: str, kind: str = "") -> None:
        """Records a warning. Of several of one `kind`, the user sees the first and a count."""
        self._warnings[kind or message].append((place, message))

    @property
    def warnings(self) -> tuple[str, ...]:
        return tuple(
            self._located(*alike[0])
            + (f" (and {len(alike) - 1:,} more like it)" if len(alike) > 1 else "")
            for alike in self._warnings.values()
        )

    def _error(self) -> InputError:
        by_line = sorted(self._mistakes, key=lambda m: m[0] if isinstance(m[0], int) else 2**63)
        return InputError("\n".join(self._located(*mistake) for mistake in by_line))

    def _located(self, place: Place, message: str) -> str:
        where = "" if place is None else f":{place}" if isinstance(place, int) else f": {place}"
        return printable(f"{self.source}{where}: {message}" if self.source or where else message)


class Places:
    """The places of a topology's parts. A part that has no line is named as Python would."""

    def __init__(self, findings: Findings) -> None:
        self.findings = findings
        self._known: dict[Part, Place] = {}

    def note(self, part: Part, place: Place) -> None:
        self._known[part] = place

    def of(self, part: Part) -> Place:
        if part in self._known:
            return self._known[part]
        return "".join(f"[{x}]" if isinstance(x, int) else f".{x}" for x in part).lstrip(".")

    def in_words(self, part: Part) -> str:
        """Returns `on line 7` or `in lans[0]`."""
        place = self.of(part)
        return f"on line {place}" if isinstance(place, int) else f"in {place}"

    def is_later(self, part: Part, other: Part) -> bool:
        """Returns whether `part` stands further down in the file. A clash is reported there."""
        here, there = self.of(part), self.of(other)
        return isinstance(here, int) and isinstance(there, int) and here > there

    def mistake(self, part: Part, cause: str) -> None:
        self.findings.mistake(self.of(part), cause)
