"""Writes docs/topology.schema.json from the declarations of a topology's fields and steps.

Run `python scripts/topology_schema.py` after changing one. A test fails until you have.
"""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from roundtable.topology import forms, limits
from roundtable.topology.fields import HOST, LAN, LINK, MEMBER, ROUTER, TOPOLOGY, Field, Record
from roundtable.topology.steps import CHANGES, EXPECTATIONS, OUTAGE, STARTS, TIME, Step

Schema = dict[str, Any]

PATH = Path(__file__).parents[1] / "docs" / "topology.schema.json"
_WIDTH = 100


def schema() -> Schema:
    rate, pair = {"type": ["number", "string"], "minimum": 0}, _tuple(_ref("name"), _ref("name"))
    keys = {"from": _ref("name"), "to": _ref("name"), "rate": rate}
    by_keys = {"type": "object", "properties": keys, "required": [*keys], "maxProperties": 3}
    top = _object(
        TOPOLOGY,
        "The form of a topology file. `roundtable check` also tests what a schema cannot, such as "
        "whether a link's nodes exist.",
        nodes=_named("node", limits.NODES),
        hosts=_named("host", limits.NODES),
        lans={"type": ["object", "null"], "additionalProperties": _ref("lan")},
        links=_list(_ref("link"), maxItems=limits.LINKS),
        demands=_list({"anyOf": [_tuple(_ref("name"), _ref("name"), rate), by_keys]}),
        groups={"type": ["object", "null"], "additionalProperties": _list(pair, minItems=1)},
        checks=_list(_ref("check")),
        events=_list(_ref("event")),
    )
    # A change's own schema lets in the keys that it has as an event or as a check.
    flow = _step(OUTAGE)["properties"]
    beside = {"patternProperties": {f"^(at|{'|'.join(flow)})$": True}}
    needs = {key: ["flow"] for key in flow if key != "flow"}
    as_check = {"properties": flow | {"at": False}, "dependencies": needs}
    timed = {"properties": {"at": _ref("time")}, "required": ["at"]}
    changing = {"allOf": [_ref("change"), {"properties": dict.fromkeys(flow, False)}]}
    starts = (_step(step) | {"patternProperties": {"^at$": True}} for step in STARTS.values())
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": "Roundtable topology",
        **top,
        "patternProperties": {"^x-": {"description": "Ignored: a place to define anchors."}},
        "definitions": {
            "name": _described("Any text, kept as typed: NO and 007 are names.", forms.NAME.schema),
            "time": _described("From the start of the play, such as 2.5s.", TIME.schema),
            "node": _object(ROUTER, "A router's settings."),
            "host": _object(HOST, "A host's settings."),
            "member": _object(MEMBER, "A member's settings on one LAN."),
            "lan": _lan(),
            "link": _link(),
            "check": {
                "anyOf": [*map(_step, EXPECTATIONS.values()), {"allOf": [_ref("change"), as_check]}]
            },
            "event": timed | {"anyOf": [changing, *starts]},
            "change": {"anyOf": [_step(step) | beside for step in CHANGES.values()]},
        },
    }


def _lan() -> Schema:
    names = _list(_ref("name"), maxItems=limits.MEMBERS)
    short = _described("The members. A link to the LAN adds one more.", names)
    members = _named("member", limits.MEMBERS)
    return {"anyOf": [short, _object(LAN, "A LAN with settings.", members=members)]}


def _link() -> Schema:
    short = _described("[from, to] or [from, to, cost]", _row(LINK, list(LINK.fields[:3])))
    both = {"required": ["one_way", "reverse_cost"], "properties": {"one_way": {"const": True}}}
    long = _object(LINK, "A link with settings.") | {"required": ["from", "to"], "not": both}
    return {"anyOf": [short, long]}


def _object(record: Record, description: str, **parts: Schema) -> Schema:
    """`parts` has a schema for each of the record's parts."""
    properties = {field.key: _field(field) for field in record.fields}
    properties |= {key: _described(words, parts[key]) for key, words in record.parts.items()}
    key_of = {field.attribute: field.key for field in record.fields}
    needs = {field.key: [key_of[field.needs[0]]] for field in record.fields if field.needs}
    found = {"description": description, "type": "object", "properties": properties}
    return found | ({"dependencies": needs} if needs else {}) | {"additionalProperties": False}


def _step(step: Step) -> Schema:
    found = _object(step, str(step.kind.__doc__).splitlines()[0])
    found["properties"] |= {key: _row(step, row) for key, row in step.rows.items() if len(row) > 1}
    required = [key for key, row in step.rows.items() if row[0].attribute in step.required]
    if step.needs_one_of:
        found["anyOf"] = [{"required": [field.key]} for field in step.needs_one_of]
    return found | {"required": required}


def _row(record: Record, fields: list[Field]) -> Schema:
    """Returns the schema of fields that are written as a list."""
    least = sum(field.attribute not in record.defaults for field in fields)
    items = list(map(_field, fields))
    return {"type": "array", "items": items, "minItems": least, "maxItems": len(fields)}


def _field(field: Field) -> Schema:
    form = _ref("name") if field.form.schema == forms.NAME.schema else dict(field.form.schema)
    return _described(field.description, form) if field.description else form


def _named(settings: str, most: int) -> Schema:
    """Returns the schema of a list of names, or a map from name to settings."""
    values = {"anyOf": [_ref(settings), {"type": "null"}]}
    by_name = {"type": "object", "additionalProperties": values, "maxProperties": most}
    return {"anyOf": [_list(_ref("name"), maxItems=most), by_name]}


def _tuple(*items: Schema) -> Schema:
    return {"type": "array", "items": list(items), "minItems": len(items), "maxItems": len(items)}


def _list(items: Schema, **bounds: int) -> Schema:
    return {"type": ["array", "null"], "items": items, **bounds}


def _ref(name: str) -> Schema:
    return {"$ref": f"#/definitions/{name}"}


def _described(description: str, schema: Mapping[str, Any]) -> Schema:
    # Draft 7 ignores whatever stands beside a reference.
    return {"description": description, **({"allOf": [schema]} if "$ref" in schema else schema)}


def _json(value: object, indent: str = "", key: str = "") -> str:
    """Returns JSON in which a list or an object that fits on one line is on one line."""
    line = f"{indent}{key}{json.dumps(value, ensure_ascii=False)}"
    if len(line) < _WIDTH or not isinstance(value, dict | list):
        return line
    if isinstance(value, list):
        marks, lines = "[]", [_json(item, f"{indent}  ") for item in value]
    else:
        marks, lines = "{}", [_json(x, f"{indent}  ", f'"{name}": ') for name, x in value.items()]
    return f"{indent}{key}{marks[0]}\n" + ",\n".join(lines) + f"\n{indent}{marks[1]}"


def text() -> str:
    return _json(schema()) + "\n"


if __name__ == "__main__":
    PATH.write_text(text(), "utf-8")
