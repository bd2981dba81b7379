"""Parses YAML into a tree in which every value knows its line and every scalar is still text.

`yaml.safe_load` would turn the names NO and 007 into False and 7, keep only the last of two equal
keys, and forget the lines. So the tree is built from PyYAML's events instead.
"""

from collections.abc import Iterator

import yaml

from roundtable.topology import limits
from roundtable.topology.findings import Findings, shown
from roundtable.topology.yaml_values import Value

_LOADER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


def parse(text: str, findings: Findings) -> Value:
    try:
        return _Composer(yaml.parse(text, _LOADER), findings).document()
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        if "nesting depth" in str(error.problem):  # libyaml scans ahead, and may notice first.
            findings.fail(line, limits.TOO_DEEP)
        cause = f"not valid YAML: {error.problem}"
        before_and_at = "".join(text.split("\n", line)[max(line - 2, 0) : line])
        if "\t" in before_and_at:
            cause += "; indent with spaces, not tabs"
        elif "\N{NO-BREAK SPACE}" in before_and_at:
            cause += "; there is a no-break space here or just above; type a plain one"
        elif error.context_mark and error.context_mark.line + 1 != line:
            cause += f" {error.context} that starts on line {error.context_mark.line + 1}"
        findings.fail(line, cause)
    except yaml.reader.ReaderError as error:
        line = text.count("\n", 0, text.find(chr(error.character))) + 1
        findings.fail(line, f"not valid YAML: it holds the character U+{error.character:04X}")


class _Composer:
    """Builds the tree of Values from PyYAML's events, and resolves aliases and merge keys."""

    def __init__(self, events: Iterator[yaml.Event], findings: Findings) -> None:
        self._events = events
        self._findings = findings
        self._anchors: dict[str, tuple[Value, int]] = {}
        # An alias shares its anchor's value and only adds that value's size to a count, so a file
        # whose aliases would expand enormously is refused without being expanded.
        self._written = 0
        self._aliased = 0

    def document(self) -> Value:
        root = Value(1, "", plain=True)
        for event in self._events:
            if isinstance(event, yaml.NodeEvent):
                value = self._value(event, depth=0)
                if root.is_null:
                    root = value
                elif not value.is_null:
                    self._findings.fail(value.line, "a second YAML document; a file holds one")
        return root

    def _value(self, event: yaml.NodeEvent, depth: int) -> Value:
        line = event.start_mark.line + 1 if event.start_mark else 1
        if isinstance(event, yaml.AliasEvent):
            return self._alias(str(event.anchor), line)
        before = self._written + self._aliased
        self._written += 1
        if self._written > limits.VALUES:
            self._findings.fail(line, limits.TOO_MANY_VALUES)
        if depth > limits.NESTING:
            self._findings.fail(line, limits.TOO_DEEP)
        if isinstance(event, yaml.ScalarEvent):
            value = Value(line, event.value, plain=event.implicit[0])
        elif isinstance(event, yaml.SequenceStartEvent):
            value = Value(line, self._children(depth))
        else:
            value = Value(line, self._map(self._children(depth)))
        if event.anchor:
            self._anchors[event.anchor] = value, self._written + self._aliased - before
        return value

    def _children(self, depth: int) -> list[Value]:
        children = []
        while isinstance(event := next(self._events), yaml.NodeEvent):
            children.append(self._value(event, depth + 1))
            if len(children) > limits.LINKS:  # Nothing may be longer than the list of links.
                cause = f"a list of more than {limits.LINKS:,} entries, which is the limit"
                self._findings.fail(children[-1].line, cause)
        return children

    def _alias(self, anchor: str, line: int) -> Value:
        if anchor not in self._anchors:
            self._findings.fail(line, f"alias *{anchor} has no finished anchor &{anchor} above it")
        value, size = self._anchors[anchor]
        self._aliased += size
        if self._aliased > limits.ALIASED_VALUES:
            self._findings.fail(
                line, f"aliases expand to more than {limits.ALIASED_VALUES:,} values, the limit"
            )
        return Value(line, value.content, value.plain)

    def _map(self, children: list[Value]) -> dict[str, Value]:
        own: dict[str, Value] = {}
        merged: dict[str, Value] = {}
        for key, value in zip(children[::2], children[1::2], strict=True):
            value.key_line = key.line
            if not isinstance(key.content, str):
                self._findings.mistake(key.line, "a key must be text, not a list or a map")
            elif key.plain and key.content == "<<":
                self._merge(value, merged)
            elif key.content in own:
                lines = f"lines {own[key.content].key_line} and {key.line}"
                cause = f"{shown(key.content)} stands twice, on {lines}; make them one"
                self._findings.mistake(key.line, cause)
            else:
                own[key.content] = value
        return merged | own

    def _merge(self, value: Value, merged: dict[str, Value]) -> None:
        for part in value.content if isinstance(value.content, list) else [value]:
            if isinstance(part.content, dict):
                for key, inherited in part.content.items():
                    merged.setdefault(key, inherited)
            else:
                self._findings.mistake(part.line, "<< takes a map, or a list of maps")
