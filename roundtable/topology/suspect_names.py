"""Warns of names that are probably slips, whatever the format.

Any text is a name, so a lost comma or an invisible character makes a node that nobody meant. No
name is changed or refused. Where a real name could look the same, as "Router 1" looks like a node
and its cost, the other names and the links decide.
"""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping
from difflib import get_close_matches
from functools import cached_property
from typing import NamedTuple

from roundtable.topology.findings import Findings, Place, shown

_MOST_COMPARISONS = 100_000

_NUMBER = r"[-+\N{MINUS SIGN}]?(?:[0-9]+(?:[.,][0-9]+)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_UNIT = r"(?: ?(?:[mu]s|km|%|(?i:[kmg]?b(?:it|ps)(?:/s)?)))?"
_NUMBERED = re.compile(rf"(.+?)[\s,:=(\[]+({_NUMBER}){_UNIT}[)\]]?")
_WHOLE_NUMBER = re.compile(r"\+?0*([0-9]+)(?:[.,]0*)?")
_PADDING = re.compile(r"(?<=[a-z])0+(?=[0-9])")
_BETWEEN_WORDS = re.compile(r"\s+[-\N{EN DASH}&/]+\s+|[\s,]+")
_SEPARATOR = re.compile(r"[;|\t\n]")
_COMMENT = re.compile(r"(.+?)(?:\s*#|\s(?://|%|--\s))")
_PLACEHOLDER = re.compile(
    r"(?i:#?n/a|n\.a\.|null|none|undefined|unknown|tbd|<na>|\(blank\)|\\N|#[a-z/0]+[!?])"
    r"|NA|NaN|nan|NAN|nil|[-\N{EN DASH}\N{EM DASH}?~]+"
)
# This matches punctuation alone, an assignment, an arrow, a label and its colon, a piece of a list
# or of a quotation, a port, or a sentence.
_SYNTAX = re.compile(
    r"""^[!-/:-@\[-`{-~]+$|[={}]|->|[^:]:(?: |$)|,$|^[\[(<]|^[^\[(]*[\])]$|^[^"]*"[^"]*$"""
    r"|:eth\d|^(?:\S+ ){6}"
)
_BRACKETED = re.compile(r"\([^()]*\)|\[[^\[\]]*\]")
_JOINERS = "\u200c\u200d\ufe0e\ufe0f"
"""These are invisible too, but Persian, Indian scripts and emoji need them."""
_FILLERS = "\u034f\u115f\u1160\u2800\u3164\uffa0"
_EDGES = '.,;:"`()[]<>\u2018\u2019\u201c\u201d'
# Cyrillic and Greek letters and dashes, each with the ASCII character that it cannot be told from.
_AS_ASCII = str.maketrans(
    "\u0430\u0441\u0435\u043e\u0440\u0445\u0443\u0456\u03bf\u2010\u2012\u2013\u2014\u2212",
    "aceopxyio-----",
)


class Mention(NamedTuple):
    """A link, or a LAN and one member. A cost would be written right after `last`."""

    first: str
    last: str
    has_cost: bool


def warn_of_suspect_names(
    names: Mapping[str, Place],
    listed: Collection[str],
    mentions: Iterable[Mention],
    findings: Findings,
) -> None:
    """Warns once of each suspect name, at the place that introduces it.

    `listed` has the names that the file declares apart from its links. They are more likely to be
    meant, and so need stronger evidence.
    """
    if findings.has_mistakes:
        return  # No warning will be shown, and a name may be over the limit of length.
    judge = _Judge(names, listed, mentions)
    for name, place in names.items():
        if doubt := judge.doubt(name):
            findings.warn(place, f"{shown(name)} {doubt.words}", doubt.kind)


def is_placeholder(cell: str) -> bool:
    """Whether this is what people and programs write where a value is missing."""
    return bool(_PLACEHOLDER.fullmatch(cell))


class _Doubt(NamedTuple):
    """What is suspected of a name and what to do about it, in words that follow the name."""

    kind: str
    words: str


def _read_as_node(but: str, advice: str) -> _Doubt:
    return _Doubt(advice, f"is read as a node, but {but}; {advice}")


class _Judge:
    """Weighs each name against the rest of its file. It indexes the file only when it has to."""

    def __init__(
        self, names: Collection[str], listed: Collection[str], mentions: Iterable[Mention]
    ) -> None:
        self._names, self._listed, self._unread = names, listed, mentions
        self._first_same: dict[str, str] = {}
        self._first_alike: dict[str, str] = {}
        self._comparisons_left = _MOST_COMPARISONS

    def doubt(self, name: str) -> _Doubt | None:
        twin = self._earlier_twin(name)
        if unseen := _unseen(name):
            but = f"holds the invisible character U+{ord(unseen):04X}"
            return _read_as_node(but, "type the name afresh")
        # An invisible character is blamed on the name that has it, even if that came first.
        if twin != name and not _unseen(twin):
            words = f"and {shown(twin)} look alike, but are two nodes"
            return _Doubt("look-alike", f"{words}; if they are one, spell them the same")
        if is_placeholder(name) and not (name == "NA" and self._has_two_letter_codes):
            return _read_as_node("looks like a missing value", "give the name, or remove the link")
        fused = None if name.isalnum() else self._fused(name)
        return fused or self._stray_number(name) or self._near_miss(name)

    def _earlier_twin(self, name: str) -> str:
        """Returns the first name that looks like this one, which may be this one itself."""
        same = self._first_same.setdefault(_normal(name), name)
        alike = self._first_alike.setdefault(_folded(name), name)
        # Real maps list both "Georgetown" and "George Town".
        return same if name in self._listed and alike in self._listed else alike

    def _fused(self, name: str) -> _Doubt | None:
        """Looks for a name that has swallowed what stood beside it."""
        is_implied = name not in self._listed
        comment = _COMMENT.match(name)
        if comment and (comment[1] in self._names or (is_implied and re.search(r"\s#\D", name))):
            but = f"looks like {shown(comment[1])} and a comment"
            return _read_as_node(but, "put the comment on a line of its own")
        advice = "separate them as the rest of the file does"
        if (numbered := _NUMBERED.fullmatch(name)) and self._ends_in_a_cost(name, numbered[1]):
            return _read_as_node(f"looks like {shown(numbered[1])} and a cost", advice)
        parts = _SEPARATOR.split(name)
        if len(parts) > 1 and (is_implied or parts[0] in self._names):
            return _read_as_node("looks like several values", advice)
        if self._is_several_names(name):
            return _read_as_node("looks like several names", advice)
        if is_implied and _SYNTAX.search(name) and not _BRACKETED.fullmatch(name):
            return _read_as_node("does not look like a name", "give only the node's name")
        return None

    def _ends_in_a_cost(self, name: str, stem: str) -> bool:
        """Tells "b 4", which is a node and its cost, from "Router 4"."""
        if stem in self._names:
            # "Paris 2" may stand beside "Paris" if the two are linked, or if it is well used.
            return stem not in self._well_used_stems and stem not in self._neighbours[name]
        if name in self._listed or name in self._sound:
            return False
        if self._numbers_its_names:
            # Here a number is usual. Two are not, and nor is a lone one where a cost is missing.
            inner = _NUMBERED.fullmatch(stem)
            is_lone = len(self._series[stem]) == 1 and self._is_mostly_costed
            return is_lone or (inner is not None and inner[1] in self._series)
        return stem not in self._counting_stems

    def _is_several_names(self, name: str) -> bool:
        """Tells "r1 r2" from "New York"."""
        gaps = list(_BETWEEN_WORDS.finditer(name))
        if any(name[: x.start()] in self._names and name[x.end() :] in self._names for x in gaps):
            return True
        if not gaps or name in self._listed or _NUMBERED.fullmatch(name):
            return False
        words = _BETWEEN_WORDS.split(name)
        shapes = set(map(_shape, words))
        if len(shapes) == 1 and None not in shapes:
            return True
        if all(word in self._names or _shape(word) in self._shapes for word in words):
            return True
        return self._names_of_several_words == 1 and any(word in self._names for word in words)

    def _stray_number(self, name: str) -> _Doubt | None:
        """Looks for a cost that has moved up into the place of a missing node."""
        if name in self._listed or not _is_number(name) or not self._is_mostly_words:
            return None
        if name in self._sound or any(map(_is_number, self._neighbours[name])):
            return None
        return _read_as_node("looks like a cost", "give both ends of the link")

    def _near_miss(self, name: str) -> _Doubt | None:
        """Looks for a misspelt host or LAN. Names that differ only in digits are meant to."""
        if not self._listed or name in self._listed or self._comparisons_left <= 0:
            return None
        by_letters = self._listed_by_letters
        self._comparisons_left -= len(by_letters)
        close = get_close_matches(_letters(name), by_letters, n=1, cutoff=0.85)
        if not close or close[0] == _letters(name):
            return None
        meant = shown(by_letters[close[0]])
        return _Doubt("near-miss", f"is taken for a router; did you mean {meant}?")

    @cached_property
    def _mentions(self) -> list[Mention]:
        return list(self._unread)

    @cached_property
    def _sound(self) -> set[str]:
        """The names that stand somewhere where they cannot have swallowed a cost."""
        return {x.first for x in self._mentions} | {x.last for x in self._mentions if x.has_cost}

    @cached_property
    def _neighbours(self) -> dict[str, set[str]]:
        neighbours = defaultdict(set)
        for first, last, _ in self._mentions:
            neighbours[first].add(last)
            neighbours[last].add(first)
        return neighbours

    @cached_property
    def _series(self) -> dict[str, dict[str, str]]:
        """For each stem such as "Router", the names that add a number to it, with that number."""
        series: dict[str, dict[str, str]] = defaultdict(dict)
        for numbered in filter(None, map(_NUMBERED.fullmatch, self._names)):
            series[numbered[1]][numbered[0]] = numbered[2]
        return dict(series)

    @cached_property
    def _well_used_stems(self) -> set[str]:
        """The stems of names that have several neighbours, and cannot all hide a cost."""
        return {
            stem
            for stem, series in self._series.items()
            if any(name in self._sound and len(self._neighbours[name]) > 1 for name in series)
        }

    @cached_property
    def _numbers_its_names(self) -> bool:
        """Whether the file has a name such as "Router 1" that is surely meant."""
        names = (name for series in self._series.values() for name in series)
        return any(name in self._sound or name in self._listed for name in names)

    @cached_property
    def _counting_stems(self) -> set[str]:
        """The stems whose numbers count up, as in "PC 1" and "PC 2", or that share a neighbour.

        If every link ends in a number, counting up is not enough: costs are often 1, 2 and 3.
        """
        is_every_link = all(_NUMBERED.fullmatch(mention.last) for mention in self._mentions)
        stems = set()
        for stem, series in self._series.items():
            numbers = {int(number) for number in series.values() if number.isdigit()}
            counts_up = len(numbers) > 1 and max(numbers) - min(numbers) < len(numbers)
            shared = Counter(other for name in series for other in self._neighbours[name])
            if (counts_up and not is_every_link) or max(shared.values(), default=0) > 1:
                stems.add(stem)
        return stems

    @cached_property
    def _shapes(self) -> set[str]:
        return set(filter(None, map(_shape, self._names)))

    @cached_property
    def _names_of_several_words(self) -> int:
        return sum(bool(_BETWEEN_WORDS.search(name)) for name in self._names)

    @cached_property
    def _is_mostly_costed(self) -> bool:
        return sum(mention.has_cost for mention in self._mentions) > len(self._mentions) / 2

    @cached_property
    def _is_mostly_words(self) -> bool:
        return sum(map(_is_number, self._names)) <= len(self._names) / 2

    @cached_property
    def _has_two_letter_codes(self) -> bool:
        """Whether "NA" is more likely to be Namibia or North America than R's missing value."""
        return any(re.fullmatch("[A-Z]{2}", name) for name in self._names if name != "NA")

    @cached_property
    def _listed_by_letters(self) -> dict[str, str]:
        return {_letters(name): name for name in self._listed}


def _is_invisible(character: str) -> bool:
    is_control = unicodedata.category(character) in ("Cc", "Cf") and character not in "\t\n"
    return is_control or character in _JOINERS or character in _FILLERS


def _unseen(name: str) -> str:
    """Returns the first invisible character that has no business in the name, or ""."""
    if name.isascii() and name.isprintable():
        return ""
    is_plain = all(x.isascii() or _is_invisible(x) for x in name)
    return next((x for x in name if _is_invisible(x) and (is_plain or x not in _JOINERS)), "")


def _normal(name: str) -> str:
    """Returns a name without the differences that programs make: "2.0" for "2", or padding."""
    text = " ".join(unicodedata.normalize("NFKC", name).split())
    return text.removesuffix(".0") if _is_number(text) else text


def _folded(name: str) -> str:
    """Returns what is left of a name without the differences that a reader would overlook."""
    text = name.casefold()
    if not text.isascii():
        letters = unicodedata.normalize("NFKD", text).casefold()
        bare = (x for x in letters if not _is_invisible(x) and not "\u0300" <= x <= "\u036f")
        text = "".join(bare).translate(_AS_ASCII)
    if not text.isalnum():
        # A space between digits matters: "1 23" is not "12 3".
        text = re.sub(r"(?<![0-9]) | (?![0-9])", "", " ".join(text.split()))
        text = (text.strip("'") if text.startswith("'") else text).strip(_EDGES) or text
    return whole[1] if (whole := _WHOLE_NUMBER.fullmatch(text)) else _PADDING.sub("", text)


def _shape(word: str) -> str | None:
    """Returns what a name shares with its series: "r0" for "r12", and "a" for any one letter."""
    if len(word) == 1 and word.isascii() and word.isalpha():
        return "A" if word.isupper() else "a"
    shape = re.sub("[0-9]+", "0", word)
    return shape if "0" in shape else None


def _letters(name: str) -> str:
    return re.sub(r"\d", "", name).casefold()


def _is_number(name: str) -> bool:
    return bool(re.fullmatch(_NUMBER, name))
