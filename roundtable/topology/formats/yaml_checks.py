"""Reads the entries under `checks` and `events` in a YAML topology."""

from decimal import Decimal
from typing import Any

from roundtable.common.errors import InputError
from roundtable.topology.changes import (
    AddLink,
    AddNode,
    Change,
    Event,
    RemoveLink,
    RemoveNode,
    SetCost,
    SetLink,
    SetNode,
    Shape,
)
from roundtable.topology.checks import (
    Check,
    ExpectCommand,
    ExpectDistance,
    ExpectPath,
    ExpectPing,
    ExpectUnreachable,
)
from roundtable.topology.costs import parse_distance, read_cost
from roundtable.topology.findings import Findings, Places, shown
from roundtable.topology.formats.yaml_fields import Fields
from roundtable.topology.formats.yaml_tree import Value, as_map
from roundtable.topology.model import Link
from roundtable.topology.parsing import parse_command, parse_name
from roundtable.topology.quantities import SHAPING, parse_flag, parse_shaping, parse_time

_EXPECTATIONS = {
    "path": "{path: [a, b, c]}",
    "distance": "{from: a, to: c, distance: 6}",
    "ping": "{ping: [a, b]}",
    "unreachable": "{unreachable: [a, b]}",
    "run": "{node: a, run: COMMAND}, with status and output if wanted",
}
_CHANGES = {
    "link_down": "{link_down: [a, b]}",
    "link_up": "{link_up: [a, b]}",
    "cost": "{cost: [a, b, 5]} or {cost: [a, b, 5, 7]}",
    "node_down": "{node_down: a}",
    "node_up": "{node_up: a}",
    "link_add": "{link_add: [a, b, 5]}, or with any other entry of links in place of the list",
    "link_remove": "{link_remove: [a, b]}",
    "node_add": "{node_add: a}, or {node_add: a, host: true}",
    "node_remove": "{node_remove: a}",
    "shape": "{shape: [a, b], bandwidth: 10Mbit, delay: 5ms, loss: none}, with any of the three",
}
FORMS = _EXPECTATIONS | _CHANGES
_COMPANIONS = {
    "distance": ("from", "to"),
    "run": ("node", "status", "output"),
    "node_add": ("host",),
    "shape": tuple(SHAPING),
}
KEYS = (*FORMS, *(key for keys in _COMPANIONS.values() for key in keys))
EVENT_KEYS = ("at", *_CHANGES, *_COMPANIONS["node_add"], *_COMPANIONS["shape"])


def read_check(value: Value, findings: Findings) -> Check | None:
    """Returns the check that `value` describes, or records a mistake and returns None."""
    entries = _entries(value, "a check", FORMS["ping"], KEYS, findings)
    if entries is None:
        return None
    return findings.attempt(value.line, lambda x: _parse(x, "check", value.line, findings), entries)


def read_event(value: Value, findings: Findings) -> Event | None:
    """Returns the event that `value` describes, or records a mistake and returns None."""

    def parse(entries: dict[str, Value]) -> Event | None:
        if (time := entries.pop("at", None)) is None or not isinstance(time.content, str):
            raise InputError("an event needs a time, such as at: 2s")
        change = _parse(entries, "event", value.line, findings)
        return Event(parse_time(time.content), change) if isinstance(change, Change) else None

    entries = _entries(value, "an event", "{at: 2s, link_down: [a, b]}", EVENT_KEYS, findings)
    return None if entries is None else findings.attempt(value.line, parse, entries)


def _entries(
    value: Value, what: str, example: str, keys: tuple[str, ...], findings: Findings
) -> dict[str, Value] | None:
    if not isinstance(value.content, dict):
        findings.mistake(value.line, f"{what} must be a map such as {example}")
        return None
    if len(as_map(value, what, keys, findings)) < len(value.content):
        return None  # as_map has reported the unknown key, and one message is enough.
    return dict(value.content)


def _parse(entries: dict[str, Value], noun: str, line: int, findings: Findings) -> Check | None:
    """Raises InputError, or else returns None if it has recorded the mistake itself."""
    kinds = [key for key in entries if key in FORMS]
    if kinds == ["link_add"] and len(entries) == 1:
        return _link_to_add(entries["link_add"], findings)
    if len(kinds) != 1:
        start, choice = ("an event", _CHANGES) if noun == "event" else ("a check", FORMS)
        hint = f"; write a new link as {FORMS['link_add']}" if "link_add" in kinds else ""
        raise InputError(f"{start} needs exactly one of {', '.join(choice)}{hint}")
    kind = kinds[0]
    if kind in ("link_add", "node_add", "shape") and isinstance(entries[kind].content, dict):
        raise InputError(f"write this {noun} as {FORMS[kind]}")
    fields = {key: _text_or_texts(key, value) for key, value in entries.items()}
    value = fields.pop(kind)
    if kind == "run":
        fields = {"status": "0", "output": ""} | fields
    match kind, value, *(fields.pop(key, None) for key in _COMPANIONS.get(kind, ())):
        case _ if fields:  # Keys that belong to another kind of check.
            pass
        case "path", [_, _, *_] as nodes:
            return ExpectPath(tuple(nodes))
        case "distance", str(text), str(a), str(b):
            return ExpectDistance(a, b, parse_distance(text))
        case "ping", [a, b]:
            return ExpectPing(a, b)
        case "unreachable", [a, b]:
            return ExpectUnreachable(a, b)
        case "link_down" | "link_up", [a, b]:
            return SetLink(a, b, up=kind == "link_up")
        case "cost", [a, b, *costs] if len(costs) in (1, 2):
            return SetCost(a, b, *(read_cost(cost, line, findings) for cost in costs))
        case "node_down" | "node_up", str(node):
            return SetNode(node, up=kind == "node_up")
        case "run", str() | list() as command, str(node), str(status), str(output):
            return ExpectCommand(node, parse_command(command), _status(status), output)
        case "link_remove", [a, b]:
            return RemoveLink(a, b)
        case "node_add", str(node), str() | None as is_host:
            return AddNode(parse_name(node), is_host is not None and parse_flag(is_host))
        case "node_remove", str(node):
            return RemoveNode(node)
        case "shape", [a, b], *texts if any(texts) and not any(isinstance(x, list) for x in texts):
            given = ((k, x) for k, x in zip(SHAPING, texts, strict=True) if x is not None)
            settings: dict[str, Any] = {key: parse_shaping(key, text) for key, text in given}
            return Shape(a, b, **settings)
    raise InputError(f"write this {noun} as {FORMS[kind]}")


def _link_to_add(value: Value, findings: Findings) -> AddLink | None:
    fields = Fields(Places(findings))
    if (settings := fields.link_settings(value)) is None:
        return None
    a, b = (fields.scalar(settings.get(end), "a node's name", parse_name) for end in ("from", "to"))
    cost, others = fields.cost(settings.get("cost")), fields.link_options(settings, value.line, ())
    return AddLink(Link(a, b, Decimal(1) if cost is None else cost, **others)) if a and b else None


def _text_or_texts(key: str, value: Value) -> str | list[str]:
    if isinstance(value.content, str):
        return value.content
    if isinstance(value.content, list):
        texts = [item.content for item in value.content if isinstance(item.content, str)]
        if len(texts) == len(value.content):
            return texts
    raise InputError(f"{key} takes no map and no list within a list")


def _status(text: str) -> int:
    if text not in map(str, range(256)):
        raise InputError(f"status {shown(text)} is not a whole number from 0 to 255")
    return int(text)
