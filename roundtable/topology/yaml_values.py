"""YAML's values: those that a file has been parsed into, and the text that writes one.

`formats/yaml_tree.py` does the parsing. This module needs no PyYAML, which is slow to import.
"""

import json
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

from roundtable.topology.findings import Findings

# Text that needs no quotes. The rest is quoted, so that other YAML tools too read NO and 007 as
# text.
_PLAIN = re.compile(r"(?!(?i:y|n|yes|no|on|off|true|false|null)$)[^\W\d][\w./-]*( [\w./-]+)*")


@dataclass(slots=True)
class Value:
    """A scalar, a list or a map in a YAML document, with the line on which it starts."""

    line: int
    content: "str | list[Value] | dict[str, Value]"
    plain: bool = False
    """Whether it is a scalar written without quotes."""
    key_line: int = 0
    """The line of its key, if it is a value in a map."""

    @property
    def is_null(self) -> bool:
        return self.plain and self.content in ("", "~", "null", "Null", "NULL")


def as_text(value: Value, what: str, findings: Findings) -> str | None:
    if isinstance(value.content, str):
        return value.content
    findings.mistake(value.line, f"{what} must be a single value, not a list or a map")
    return None


def as_list(value: Value | None, what: str, findings: Findings) -> list[Value]:
    if value is None or value.is_null:
        return []
    if isinstance(value.content, list):
        return value.content
    findings.mistake(value.line, f"{what} must be a list")
    return []


def as_map(value: Value, what: str, keys: Collection[str], findings: Findings) -> dict[str, Value]:
    """Returns the map's entries whose keys are among `keys`. Any other is recorded as a mistake."""
    if not isinstance(value.content, dict):
        if not value.is_null:
            findings.mistake(value.line, f"{what} must be a map with keys from {', '.join(keys)}")
        return {}
    for key, entry in value.content.items():
        if key not in keys:
            findings.unknown(entry.key_line, "key", key, keys)
    return {key: entry for key, entry in value.content.items() if key in keys}


def one_or_more(value: Value | None) -> list[Value]:
    """Returns a list's entries. Any other value stands for a list of one."""
    if value is None or value.is_null:
        return []
    return value.content if isinstance(value.content, list) else [value]


def write_text(value: object) -> str:
    if _PLAIN.fullmatch(text := str(value)):
        return text
    # A JSON string is valid YAML, but json.dumps leaves some terminal control codes unescaped.
    quoted = json.dumps(text, ensure_ascii=False)
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in quoted)


def write_list(items: Iterable[str]) -> str:
    return f"[{', '.join(items)}]"


def write_map(entries: Mapping[str, str]) -> str:
    return "{" + ", ".join(f"{key}: {value}" for key, value in entries.items()) + "}"
