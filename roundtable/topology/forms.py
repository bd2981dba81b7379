"""The forms that a field's value can have, such as a name, a delay or a list of subnets.

A form reads its value from YAML, vets one from Python, and writes one. Reading and vetting record
each mistake, and return None for a value of which nothing can be used.
"""

from collections.abc import Callable, Iterator, KeysView, Mapping, Sequence
from dataclasses import dataclass, replace
from decimal import Decimal
from functools import partial
from numbers import Real
from typing import Any

from roundtable.common.errors import InputError
from roundtable.topology import limits, parsing, quantities
from roundtable.topology.costs import parse_cost, read_cost
from roundtable.topology.findings import Findings, Part, Place, Places, shown
from roundtable.topology.model import MAX_COST, Command
from roundtable.topology.parts import Files
from roundtable.topology.quantities import parse_coordinate, spell_number
from roundtable.topology.yaml_values import (
    Value,
    as_list,
    as_text,
    one_or_more,
    write_list,
    write_map,
    write_text,
)


@dataclass(frozen=True)
class Form:
    """A single value. Its subclasses are the values that have parts."""

    noun: str
    """What a message calls it."""
    parse: Callable[[Any], Any]
    """Raises InputError for a bad value."""
    schema: Mapping[str, Any]
    """As much of what `parse` demands as JSON Schema can say."""
    spell: Callable[[Any], str] = write_text
    parse_python: Callable[[Any], Any] | None = None
    """It stands in for `parse` if Python gives the value in another way than a file does."""

    def fits(self, value: Value) -> bool:
        """Whether a value has the right shape. A check that has not is shown an example."""
        return isinstance(value.content, str)

    def read(self, value: Value, part: Part, places: Places) -> Any:
        """`part` is where the value will be in the topology, so that its items can have lines."""
        text = as_text(value, self.noun, places.findings)
        return None if text is None else places.findings.attempt(value.line, self.parse, text)

    def vet(self, given: Any, place: Place, findings: Findings) -> Any:
        """Returns a value from Python with the type that its field is declared to have."""
        return findings.attempt(place, self.parse_python or self.parse, given)

    def write(self, value: Any) -> str:
        return self.spell(value)

    def show(self, value: Any) -> str:
        """Returns the value as `apply` lists it. Two that are shown alike do not differ."""
        return self.write(value)


class _Cost(Form):
    """A cost. One that has to be rounded draws a warning."""

    def read(self, value: Value, part: Part, places: Places) -> Decimal | None:
        text = as_text(value, self.noun, places.findings)
        return None if text is None else read_cost(text, value.line, places.findings)

    def vet(self, given: Any, place: Place, findings: Findings) -> Decimal:
        return read_cost(given, place, findings)


@dataclass(frozen=True)
class Several(Form):
    """One value or a list of them. `noun`, `parse` and `spell` are those of a single one."""

    drops_repeats: bool = False

    def read(self, value: Value, part: Part, places: Places) -> tuple[Any, ...]:
        items: list[Any] = []
        for entry in one_or_more(value):
            if isinstance(entry.content, dict):
                cause = f"{self.noun} cannot be a map; write it as text"
                places.findings.mistake(entry.line, cause)
            elif (item := super().read(entry, part, places)) is not None:
                places.note((*part, len(items)), entry.line)
                items.append(item)
        return tuple(dict.fromkeys(items) if self.drops_repeats else items)

    def vet(self, given: Any, place: Place, findings: Findings) -> tuple[Any, ...]:
        parsed = (Form.vet(self, item, place, findings) for item in items_of(given))
        items = (item for item in parsed if item is not None)
        return tuple(dict.fromkeys(items) if self.drops_repeats else items)

    def write(self, value: Any) -> str:
        return self.spell(value[0]) if len(value) == 1 else write_list(map(self.spell, value))

    def show(self, value: Any) -> str:
        return " ".join(sorted(map(str, value)))


class _Prefixes(Several):
    """A list of prefixes, in which a file may not repeat one."""

    def read(self, value: Value, part: Part, places: Places) -> tuple[Any, ...]:
        prefixes: dict[Any, None] = {}
        for entry in as_list(value, "prefixes", places.findings):
            if prefix := Form.read(self, entry, part, places):
                if prefix in prefixes:
                    places.findings.mistake(entry.line, f"prefix {prefix} is listed twice")
                places.note((*part, len(prefixes)), entry.line)
                prefixes[prefix] = None
        return tuple(prefixes)

    def write(self, value: Any) -> str:
        return write_list(map(self.spell, value))


class _Position(Form):
    """A pair of coordinates."""

    def read(self, value: Value, part: Part, places: Places) -> tuple[float, ...] | None:
        if isinstance(value.content, list) and len(value.content) == 2:
            return tuple(Form.read(self, each, part, places) for each in value.content)
        places.findings.mistake(value.line, "write a position as [x, y]")
        return None

    def vet(self, given: Any, place: Place, findings: Findings) -> tuple[float, ...] | None:
        if len(pair := items_of(given)) not in (0, 2):
            findings.mistake(place, "a position is a pair (x, y)")
        return tuple(Form.vet(self, each, place, findings) for each in pair) or None

    def write(self, value: Any) -> str:
        return write_list(map(self.spell, value))


class _Programs(Form):
    """A list of commands, each of them text or a list of arguments."""

    def read(self, value: Value, part: Part, places: Places) -> tuple[Command, ...]:
        entries, findings = one_or_more(value), places.findings
        on_one_line = len({entry.line for entry in entries}) == 1
        refuse = partial(parsing.refuse_bare_arguments, on_one_line=on_one_line)
        if entries:
            findings.attempt(entries[0].line, refuse, [entry.content for entry in entries])
        return tuple(findings.attempt(x.line, self._program, x) or () for x in entries)

    def _program(self, value: Value) -> Any:
        if (words := words_in(value)) is None:
            raise InputError('a command is text or a list of arguments; quote one that holds ": "')
        return self.parse("" if value.is_null else words)

    def vet(self, given: Any, place: Place, findings: Findings) -> tuple[Command, ...]:
        findings.attempt(place, parsing.refuse_bare_arguments, items_of(given))
        return tuple(Form.vet(self, each, place, findings) or () for each in items_of(given))

    def write(self, value: Any) -> str:
        return write_list(map(self.spell, value))


class _Files(Form):
    """A map from each path to its text."""

    def read(self, value: Value, part: Part, places: Places) -> Files | None:
        findings = places.findings
        if not isinstance(value.content, dict):
            if not value.is_null:
                findings.mistake(value.line, "files must be a map, such as {/etc/motd: Hello}")
            return None
        files: dict[str, str] = {}
        for path, entry in value.content.items():
            text = "" if entry.is_null else as_text(entry, "a file's text", findings)
            findings.attempt(entry.key_line, partial(self._add, files), (path, text or ""))
        return tuple(files.items())

    def vet(self, given: Any, place: Place, findings: Findings) -> Files:
        files: dict[str, str] = {}
        for pair in given.items() if isinstance(given, Mapping) else items_of(given):
            findings.attempt(place, partial(self._add, files), pair)
        return tuple(files.items())

    def _add(self, files: dict[str, str], pair: object) -> None:
        if len(both := items_of(pair)) != 2 or not isinstance(both[1], str | None):
            raise InputError(f"{shown(pair)} is not a pair of a path and its text")
        path, text = self.parse(both[0]), both[1] or ""
        if path.endswith("/") and text:
            raise InputError(f"{shown(path)} is a folder, so it takes no text")
        for other in files:
            outer, inner = sorted((path, other))
            if inner.startswith(f"{outer}/"):
                raise InputError(f"{shown(outer)} is a file, so {shown(inner)} cannot be inside it")
        files[path] = text

    def write(self, value: Any) -> str:
        return write_map({write_text(path): write_text(text) for path, text in value})

    def show(self, value: Any) -> str:
        return self.write(sorted(value))


def items_of(given: object) -> list[Any]:
    """Returns a collection's items. A single value may stand for a tuple of one, as in a file."""
    if isinstance(given, tuple | list | set | frozenset | range | KeysView | Iterator):
        return list(given)
    return [] if given is None else [given]


def words_in(value: Value) -> str | list[str] | None:
    """Returns a value that is text or a list of texts, and None for any other."""
    if isinstance(value.content, str):
        return value.content
    words = [each.content for each in one_or_more(value) if isinstance(each.content, str)]
    return words if len(words) == len(one_or_more(value)) else None


def write_words(words: Sequence[str]) -> str:
    return write_list(map(write_text, words))


def _python_program(command: object) -> Command:
    if isinstance(command, Sequence) and all(isinstance(word, str) for word in command):
        return parsing.parse_program(command if isinstance(command, str) else [*map(str, command)])
    raise InputError(f"command {shown(command)} must be a string, or a tuple of strings")


def whole_number(what: str, least: int, most: int) -> Form:
    digits = f"^[0-9]{{{len(str(least))},{len(str(most))}}}$"
    schema = {"type": ["integer", "string"], "pattern": digits, "minimum": least, "maximum": most}
    return Form(what, partial(parsing.parse_whole, what, least, most), schema, str)


def with_unit(units: str, or_zero: bool = True) -> dict[str, Any]:
    """Returns the schema of an amount. `units` is a regular expression, and a 0 needs none."""
    amount = {"type": "string", "pattern": f"^[+]?{_DIGITS} *({units})$"}
    return {"anyOf": [amount, {"const": 0}]} if or_zero else amount


def _shaping(setting: str, schema: Mapping[str, Any]) -> Form:
    def parse_python(amount: object) -> float | None:
        if not isinstance(amount, Real):
            raise InputError(f"{setting} {shown(amount)} must be an int or a float")
        return quantities.parse_shaping(setting, amount)

    spell = partial(quantities.spell_shaping, setting)
    if setting.startswith("reverse_"):
        parse, schema = partial(quantities.parse_shaping, setting), or_none(schema)
        return Form(setting, parse, schema, spell, parse_python)
    return Form(setting, quantities.SHAPING[setting], schema, spell, parse_python)


def or_none(schema: Mapping[str, Any]) -> dict[str, Any]:
    return {"anyOf": [schema, {"const": "none"}]}


def _coordinate(what: str, bound: int) -> Form:
    return Form(what, partial(parse_coordinate, what=what), _within(bound), spell_number)


def _within(bound: int) -> dict[str, Any]:
    return {**NUMBER_SCHEMA, "minimum": -bound, "maximum": bound}


def one_or_list(item: Mapping[str, Any], **bounds: int) -> dict[str, Any]:
    return {"anyOf": [item, {"type": ["array", "null"], "items": item, **bounds}]}


_DIGITS = "([0-9]+[.]?[0-9]*|[.][0-9]+)([eE][+-]?[0-9]+)?"
NUMBER_SCHEMA = {"type": ["number", "string"], "pattern": f"^[+-]?{_DIGITS}$"}
SCALARS = ["string", "number", "boolean"]
"""What other YAML tools may take a text for. To Roundtable, NO and 007 are text too."""
_WORDS = {"type": "array", "items": {"type": SCALARS}, "minItems": 1}
_TEXT = {"type": SCALARS, "minLength": 1}
COMMAND_SCHEMA = {"anyOf": [_TEXT, _WORDS]}
_ADDRESS, _SUBNET = {"type": "string"}, {"type": "string", "pattern": "/"}

NAME = Form(
    "a node's name",
    parsing.parse_name,
    {"type": [*SCALARS, "null"], "pattern": r"\S", "maxLength": limits.NAME_LENGTH},
)
FLAG = Form(
    "a flag",
    quantities.parse_flag,
    {"enum": [True, False, "true", "false", "yes", "no", "on", "off", 1, 0]},
    lambda flag: str(flag).lower(),
    parse_python=bool,
)
COST = _Cost("a cost", parse_cost, _within(int(MAX_COST)), spell_number)
LATITUDE = _coordinate("latitude", 90)
LONGITUDE = _coordinate("longitude", 180)
POSITION = _Position(
    "position",
    partial(parse_coordinate, what="position"),
    {"type": "array", "items": NUMBER_SCHEMA, "minItems": 2, "maxItems": 2},
    spell_number,
)
BANDWIDTH = _shaping(
    "bandwidth", with_unit("[kKmMgGtT]?([bB][iI][tT][sS]?(/s)?|bps|b/s)|[kKmMgGtT]", or_zero=False)
)
DELAY = _shaping("delay", with_unit("[mMuU\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}]?[sS]"))
LOSS = _shaping("loss", with_unit("%"))
JITTER = _shaping("jitter", DELAY.schema)
QUEUE = _shaping("queue", {"anyOf": [DELAY.schema, {"type": "integer", "minimum": 1}]})
REVERSE = {x.noun: _shaping(f"reverse_{x.noun}", x.schema) for x in (BANDWIDTH, DELAY, LOSS)}
CAPACITY = Form(
    "a capacity",
    quantities.parse_speed,
    BANDWIDTH.schema,
    quantities.spell_rate,
    lambda bits: quantities.parse_speed(f"{bits}bit"),
)
MTU = replace(whole_number("mtu", limits.MIN_MTU, limits.MAX_MTU), parse=parsing.parse_mtu)
PORT = whole_number("port", 1, 65535)
PORTS = Several("a port", PORT.parse, one_or_list(PORT.schema), str, drops_repeats=True)
PREFIXES = _Prefixes(
    "a prefix",
    parsing.parse_prefix,
    {"type": ["array", "null"], "items": _ADDRESS, "uniqueItems": True},
    drops_repeats=True,
)
ADDRESSES = Several("an address", parsing.parse_address, one_or_list(_ADDRESS, maxItems=2))
SUBNETS = Several("a subnet", parsing.parse_subnet, one_or_list(_SUBNET, maxItems=2))
PROGRAMS = _Programs(
    "a command",
    parsing.parse_program,
    {"anyOf": [_TEXT, {"type": ["array", "null"], "items": COMMAND_SCHEMA}]},
    write_words,
    _python_program,
)
FILES = _Files(
    "a path",
    parsing.parse_own_path,
    {
        "type": ["object", "null"],
        "propertyNames": {"pattern": "^/."},
        "additionalProperties": {"type": [*SCALARS, "null"]},
    },
)
ROUTING = Form("routing", parsing.parse_routing, {"enum": ["agent", "manual"]})
SAVED_INTERFACES = Several(
    "an interface", parsing.parse_saved_interface, one_or_list({"type": "string"}, maxItems=2)
)
