"""Declares how each check and change is written under `checks` and `events`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

from roundtable.common.errors import InputError
from roundtable.topology import changes, forms
from roundtable.topology.changes import Action, Check, Event
from roundtable.topology.costs import parse_distance
from roundtable.topology.fields import (
    ENDS,
    LINK,
    SHAPING_FIELDS,
    Field,
    Record,
    link_settings,
    make_link,
    write_link,
)
from roundtable.topology.findings import Findings, Part, Place, Places
from roundtable.topology.forms import Form, words_in, write_words
from roundtable.topology.model import Link
from roundtable.topology.parsing import parse_command, parse_family, parse_name
from roundtable.topology.quantities import (
    parse_shaping,
    parse_time,
    parse_whole_seconds,
    spell_number,
)
from roundtable.topology.yaml_values import Value, as_map, write_list


class Step(Record):
    """One kind of check or change. Fields that share a key are written as a list under it."""

    def __init__(
        self,
        kind: Callable[..., Check | Action],
        example: str,
        *fields: Field,
        implied: Mapping[str, Any] = {},
        needs_one_of: Sequence[Field] = (),
    ) -> None:
        """`implied` has the attributes that the key itself gives, as `link_up` gives `up`."""
        super().__init__(kind, *fields)
        self.example, self.implied, self.needs_one_of = example, implied, needs_one_of
        self.rows = {key: [field for field in fields if field.key == key] for key in self.keys}
        self.required = {field.attribute for field in fields} - self.defaults.keys()

    def build(self, entries: Mapping[str, Value], noun: str, places: Places, **parts: Check) -> Any:
        """Raises InputError, or else returns None if a form has recorded the mistake."""
        if (found := self._paired(entries)) is None:
            raise InputError(f"write this {noun} as {self.example}")
        values = {field.attribute: field.form.read(value, (), places) for field, value in found}
        is_whole = all(values[attribute] is not None for attribute in self.required)
        return self.kind(**values, **self.implied, **parts) if is_whole else None

    def _paired(self, entries: Mapping[str, Value]) -> list[tuple[Field, Value]] | None:
        """Pairs each value with its field. Returns None if the entries have another shape."""
        found: list[tuple[Field, Value]] = []
        for key, value in entries.items():
            row = self.rows.get(key, [])
            items = value.content if len(row) > 1 and isinstance(value.content, list) else [value]
            if len(items) > len(row):
                return None
            found += zip(row, items, strict=False)
        given = {field.attribute for field, _ in found}
        options = {field.attribute for field in self.needs_one_of}
        is_enough = given >= self.required and (not options or bool(given & options))
        return found if is_enough and all(field.form.fits(x) for field, x in found) else None

    def describes(self, check: Check | Action) -> bool:
        implied = self.implied.items()
        return type(check) is self.kind and all(getattr(check, k) == value for k, value in implied)

    def write(self, item: object) -> dict[str, str]:
        texts: dict[str, list[str]] = {}
        for field, value in self.given(item):
            texts.setdefault(field.key, []).append(field.form.write(value))
        return {key: write_list(x) if len(x) > 1 else x[0] for key, x in texts.items()}


class _Command(Form):
    """Text, or a list of arguments."""

    def fits(self, value: Value) -> bool:
        return words_in(value) is not None

    def read(self, value: Value, part: Part, places: Places) -> Any:
        return places.findings.attempt(value.line, self.parse, words_in(value))


class _Path(_Command):
    """A list of two or more names."""

    def fits(self, value: Value) -> bool:
        return isinstance(names := words_in(value), list) and len(names) > 1


class _Names(forms.Several):
    """One name, or a list of one or more."""

    def fits(self, value: Value) -> bool:
        return bool(words_in(value)) and not value.is_null


class _NewLink(Form):
    """A link, written as under `links`. It says itself what is wrong with its shape."""

    def fits(self, value: Value) -> bool:
        return True

    def read(self, value: Value, part: Part, places: Places) -> Link | None:
        values = LINK.read(link_settings(value, places.findings), part, places)
        return make_link(values, value.line, places.findings)

    def vet(self, given: Any, place: Place, findings: Findings) -> Link:
        return Link(**LINK.vet(given, place, findings))


def _ends(key: str) -> list[Field]:
    return [replace(end, key=key) for end in ENDS]


def _node(key: str) -> Field:
    return Field(key, forms.NAME, attribute="node")


def _or_none(field: Field) -> Field:
    """Returns a field of shaping that may also be `none`, which removes the setting."""
    parse, schema = partial(parse_shaping, field.key), forms.or_none(field.form.schema)
    return replace(field, form=Form(field.key, parse, schema, field.form.spell))


_PATH = _Path(
    "a path",
    lambda names: tuple(map(parse_name, names)),
    {"type": "array", "items": forms.NAME.schema, "minItems": 2},
    write_words,
)
_DISTANCE = Form("distance", parse_distance, forms.NUMBER_SCHEMA, spell_number)
_COMMAND = _Command("a command", parse_command, forms.COMMAND_SCHEMA, write_words)
_LINK = _NewLink("a link", str, {"$ref": "#/definitions/link"}, write_link)
_DRAIN = Field("drain", replace(forms.FLAG, noun="drain"), "Move the traffic away first.")
_INTERFACE = Field(
    "interface",
    replace(forms.NAME, noun="an interface's name"),
    "Only the link on this interface of the first node, such as eth1.",
)
_UP, _DOWN = {"up": True, "drain": False}, {"up": False}

_FAMILY = Field("family", Form("family", parse_family, {"enum": [4, 6, "4", "6"]}, str), "4 or 6.")
_PORT = Field("port", forms.PORT, "A TCP port.")
_AVOIDED = _Names("a node's name", parse_name, forms.one_or_list(forms.NAME.schema))
TIME = Form(
    "a time",
    parse_time,
    forms.with_unit("ms|s|min|h"),
    lambda seconds: f"{spell_number(seconds)}s",
    lambda seconds: parse_time(f"{seconds}s"),
)
_WHOLE_SECONDS = replace(
    TIME, parse=parse_whole_seconds, parse_python=lambda x: parse_whole_seconds(f"{x}s")
)

EXPECTATIONS = {
    "path": Step(
        changes.ExpectPath, "{path: [a, b, c]}", Field("path", _PATH, attribute="nodes"), _FAMILY
    ),
    "avoid": Step(
        changes.ExpectAvoid,
        "{from: a, to: c, avoid: [b]}",
        *ENDS,
        Field("avoid", _AVOIDED, attribute="avoided"),
        _FAMILY,
    ),
    "distance": Step(
        changes.ExpectDistance,
        "{from: a, to: c, distance: 6}",
        *ENDS,
        Field("distance", _DISTANCE),
        _FAMILY,
    ),
    "ping": Step(changes.ExpectPing, "{ping: [a, b]}", *_ends("ping"), _FAMILY),
    "unreachable": Step(
        changes.ExpectUnreachable, "{unreachable: [a, b]}", *_ends("unreachable"), _FAMILY
    ),
    "connect": Step(
        changes.ExpectConnect, "{connect: [a, b], port: 80}", *_ends("connect"), _PORT, _FAMILY
    ),
    "blocked": Step(
        changes.ExpectBlocked,
        "{blocked: [a, b]}, with port if wanted",
        *_ends("blocked"),
        _PORT,
        _FAMILY,
    ),
    "verify": Step(
        changes.ExpectVerified, "{verify: 30s}", Field("verify", TIME, attribute="within"), _FAMILY
    ),
    "run": Step(
        changes.ExpectCommand,
        "{node: a, run: COMMAND}, with status and output if wanted",
        _node("node"),
        Field("run", _COMMAND, attribute="command"),
        Field("status", forms.whole_number("status", 0, 255), is_always_written=True),
        Field("output", Form("output", str, {"type": forms.SCALARS})),
    ),
}
CHANGES = {
    "link_down": Step(
        changes.SetLink,
        "{link_down: [a, b]}, with interface and drain if wanted",
        *_ends("link_down"),
        _INTERFACE,
        _DRAIN,
        implied=_DOWN,
    ),
    "link_up": Step(
        changes.SetLink,
        "{link_up: [a, b]}, with interface if wanted",
        *_ends("link_up"),
        _INTERFACE,
        implied=_UP,
    ),
    "cost": Step(
        changes.SetCost,
        "{cost: [a, b, 5]} or {cost: [a, b, 5, 7]}, with interface if wanted",
        *_ends("cost"),
        Field("cost", forms.COST),
        Field("cost", forms.COST, attribute="reverse_cost"),
        _INTERFACE,
    ),
    "node_down": Step(
        changes.SetNode,
        "{node_down: a}, with drain if wanted",
        _node("node_down"),
        _DRAIN,
        implied=_DOWN,
    ),
    "node_up": Step(changes.SetNode, "{node_up: a}", _node("node_up"), implied=_UP),
    "link_add": Step(
        changes.AddLink,
        "{link_add: [a, b, 5]}, or with any other entry of links in place of the list",
        Field("link_add", _LINK, attribute="link"),
    ),
    "link_remove": Step(
        changes.RemoveLink,
        "{link_remove: [a, b]}, with interface if wanted",
        *_ends("link_remove"),
        _INTERFACE,
    ),
    "node_add": Step(
        changes.AddNode,
        "{node_add: a}, or {node_add: a, host: true}",
        _node("node_add"),
        Field("host", forms.FLAG, attribute="is_host"),
    ),
    "node_remove": Step(changes.RemoveNode, "{node_remove: a}", _node("node_remove")),
    "shape": Step(
        changes.Shape,
        "{shape: [a, b], bandwidth: 10Mbit, delay: 5ms, loss: none}, with any of a link's shaping",
        *_ends("shape"),
        _INTERFACE,
        *map(_or_none, SHAPING_FIELDS),
        needs_one_of=SHAPING_FIELDS,
    ),
}
STEPS = EXPECTATIONS | CHANGES
OUTAGE = Step(
    changes.ExpectOutage,
    "a change with flow: [a, b], and with max_outage: 1s if wanted",
    *_ends("flow"),
    Field("max_outage", TIME, "The longest time for which the flow may be interrupted."),
    _FAMILY,
)
"""The keys that any change under `checks` may have beside its own."""
CHECK_KEYS = tuple(dict.fromkeys(key for step in (*STEPS.values(), OUTAGE) for key in step.keys))
STARTS = {
    "flow": Step(
        changes.StartFlow,
        "{flow: [a, b], for: 10s}, with rate for UDP",
        *_ends("flow"),
        Field("for", _WHOLE_SECONDS, "Whole seconds, such as 10s.", attribute="seconds"),
        Field("rate", forms.BANDWIDTH, "With this, the flow is UDP."),
        _FAMILY,
        Field(
            "congestion", replace(forms.NAME, noun="congestion"), "TCP's algorithm, such as reno."
        ),
    ),
    "run": Step(
        changes.RunCommand,
        "{node: a, run: COMMAND}",
        _node("node"),
        Field("run", _COMMAND, attribute="command"),
    ),
}
"""What an event may start, besides making a change."""
ACTIONS = CHANGES | STARTS
EVENT_KEYS = ("at", *dict.fromkeys(key for step in ACTIONS.values() for key in step.keys))


def read_check(value: Value, places: Places) -> Check | None:
    """Returns the check that `value` describes. Raises InputError, or records the mistake."""
    if (entries := _entries(value, "a check", "{ping: [a, b]}", CHECK_KEYS, places)) is None:
        return None
    step = _step_for(entries, "a check", STEPS)
    if step in EXPECTATIONS.values() or entries.keys().isdisjoint(OUTAGE.keys):
        return cast("Check | None", step.build(entries, "check", places))
    of_the_flow = {key: entries.pop(key) for key in OUTAGE.keys if key in entries}
    change = step.build(entries, "check", places)
    return OUTAGE.build(of_the_flow, "check", places, change=change) if change else None


def read_event(value: Value, places: Places) -> Event | None:
    """Returns the event that `value` describes. Raises InputError, or records the mistake."""
    entries = _entries(value, "an event", "{at: 2s, link_down: [a, b]}", EVENT_KEYS, places)
    if entries is None:
        return None
    if (time := entries.pop("at", None)) is None or not isinstance(time.content, str):
        raise InputError("an event needs a time, such as at: 2s")
    change = _step_for(entries, "an event", ACTIONS).build(entries, "event", places)
    return Event(parse_time(time.content), change) if change else None


def _entries(
    value: Value, what: str, example: str, keys: tuple[str, ...], places: Places
) -> dict[str, Value] | None:
    if not isinstance(value.content, dict):
        raise InputError(f"{what} must be a map such as {example}")
    entries = as_map(value, what, keys, places.findings)
    # as_map has reported any unknown key, and one message is enough.
    return entries if len(entries) == len(value.content) else None


def _step_for(entries: Mapping[str, Value], what: str, choice: Mapping[str, Step]) -> Step:
    if len(keys := entries.keys() & choice.keys()) != 1:
        hint = f"; write a new link as {choice['link_add'].example}" if "link_add" in keys else ""
        raise InputError(f"{what} needs exactly one of {', '.join(choice)}{hint}")
    if "link_add" in keys and "interface" in entries:
        raise InputError("link_add takes no interface; a new link gets the lowest free one")
    return choice[keys.pop()]


def write_step(check: Check | Action) -> dict[str, str]:
    """Returns the YAML of each value of a check or a change, by key."""
    if isinstance(check, changes.ExpectOutage):
        return write_step(check.change) | OUTAGE.write(check)
    return _step_of(check).write(check)


def vetted_step(check: Check | Action, place: Place, findings: Findings) -> Any:
    """Returns a check or a change from Python with each value of its declared type."""
    if isinstance(check, changes.ExpectOutage):
        change = vetted_step(check.change, place, findings)
        return changes.ExpectOutage(change, **OUTAGE.vet(check, place, findings))
    step = _step_of(check)
    return step.kind(**step.vet(check, place, findings), **step.implied)


def _step_of(check: Check | Action) -> Step:
    return next(step for step in (*STEPS.values(), *STARTS.values()) if step.describes(check))
