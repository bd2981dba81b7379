"""Reads the values that routers, hosts, links and LANs have in common in a YAML topology."""

from collections.abc import Callable, Iterator, Mapping
from decimal import Decimal
from functools import partial
from typing import Any, TypeVar

from roundtable.topology.costs import read_cost
from roundtable.topology.findings import Part, Places
from roundtable.topology.formats.yaml_tree import Value, as_map, as_text
from roundtable.topology.model import Command
from roundtable.topology.parsing import (
    parse_mtu,
    parse_name,
    parse_port,
    parse_program,
    parse_subnet,
    refuse_bare_arguments,
)
from roundtable.topology.quantities import SHAPING, parse_coordinate, parse_flag

T = TypeVar("T")

Settings = Mapping[str, Value]

LINK_KEYS = ("from", "to", "cost", "reverse_cost", "one_way", *SHAPING, "subnet", "mtu")


class Fields:
    """Parses values of a YAML tree. It records each mistake, and the line of each part."""

    def __init__(self, places: Places) -> None:
        self._places, self._findings = places, places.findings

    def scalar(self, value: Value | None, what: str, parse: Callable[[str], T]) -> T | None:
        """Parses a single value. Returns None if it is absent, or bad and so recorded."""
        if value is None or (text := as_text(value, what, self._findings)) is None:
            return None
        return self._findings.attempt(value.line, parse, text)

    def several(
        self, value: Value | None, what: str, parse: Callable[[str], T], part: Part
    ) -> tuple[T, ...]:
        """Parses one value or a list of them, which will be the items of `part`."""
        parsed: list[T] = []
        for entry in one_or_more(value):
            if isinstance(entry.content, dict):
                self._findings.mistake(entry.line, f"{what} cannot be a map; write it as text")
            elif (item := self.scalar(entry, what, parse)) is not None:
                self._places.note((*part, len(parsed)), entry.line)
                parsed.append(item)
        return tuple(parsed)

    def named(self, value: Value | None, what: str) -> Iterator[tuple[int, str, Value]]:
        """Yields the line, name and settings of each entry in a list of names or a map."""
        if value is None or value.is_null:
            return
        if isinstance(value.content, str):
            self._findings.mistake(value.line, f"{what} must be a list of names, or a map")
            return
        self._findings.check_size(value.line, nodes=len(value.content))
        if isinstance(value.content, dict):
            for key, settings in value.content.items():
                self._findings.attempt(settings.key_line, parse_name, key)
                yield settings.key_line, key, settings
            return
        for entry in value.content:
            if isinstance(entry.content, dict):
                cause = f"to give settings, make {what} a map from name to settings, without dashes"
                self._findings.mistake(entry.line, cause)
            elif name := self.scalar(entry, "a node's name", parse_name):
                yield entry.line, name, Value(entry.line, "", plain=True)

    def cost(self, value: Value | None) -> Decimal | None:
        if value is None or (text := as_text(value, "a cost", self._findings)) is None:
            return None
        return read_cost(text, value.line, self._findings)

    def shaping(self, settings: Settings) -> dict[str, Any]:
        """Returns whichever of `bandwidth`, `delay` and `loss` are given."""
        return {
            key: self.scalar(settings[key], key, parse)
            for key, parse in SHAPING.items()
            if key in settings
        }

    def link_settings(self, value: Value) -> Settings | None:
        """Returns the settings of a link in either of its forms, or None if it has neither."""
        if isinstance(value.content, dict):
            settings = as_map(value, "a link", LINK_KEYS, self._findings)
            missing = [key for key in ("from", "to") if key not in settings]
            # If a key is unknown, it is probably the missing one misspelt, and has been reported.
            if missing and len(settings) == len(value.content):
                self._findings.mistake(value.line, f"this link lacks {' and '.join(missing)}")
            return settings
        if isinstance(value.content, list) and len(value.content) in (2, 3):
            return dict(zip(LINK_KEYS, value.content, strict=False))
        forms = "[a, b], [a, b, 2.5] or {from: a, to: b, cost: 2, reverse_cost: 7}"
        self._findings.mistake(value.line, f"write a link as {forms}")
        return None

    def link_options(self, settings: Settings, line: int, part: Part) -> dict[str, Any]:
        """Returns the fields of a `Link` that follow its ends and its cost."""
        one_way = bool(self.scalar(settings.get("one_way"), "one_way", parse_flag))
        reverse_cost = self.cost(settings.get("reverse_cost"))
        if one_way and reverse_cost is not None:
            self._findings.mistake(line, "a one_way link cannot have a reverse_cost")
        directions = {"reverse_cost": reverse_cost, "one_way": one_way}
        return directions | self.shaping(settings) | self.segment(settings, part)

    def segment(self, settings: Settings, part: Part) -> dict[str, Any]:
        """Returns whichever of a link's or a LAN's `subnets` and `mtu` are given."""
        found: dict[str, Any] = {}
        if value := settings.get("subnet"):
            found["subnets"] = self.several(value, "a subnet", parse_subnet, (*part, "subnets"))
        if value := settings.get("mtu"):
            found["mtu"] = self.scalar(value, "mtu", parse_mtu)
        return found

    def coordinates(self, settings: Settings, line: int) -> dict[str, Any]:
        """Returns a node's `position`, `latitude` and `longitude`."""
        if ("latitude" in settings) != ("longitude" in settings):
            self._findings.mistake(line, "give both latitude and longitude, or neither")
        return {
            "position": self._position(settings["position"]) if "position" in settings else None,
            "latitude": self._coordinate(settings.get("latitude"), "latitude"),
            "longitude": self._coordinate(settings.get("longitude"), "longitude"),
        }

    def programs(self, settings: Settings, part: Part) -> dict[str, Any]:
        """Returns what a node runs, and where: its `start`, `wait_for_port` and `machine`."""
        entries, part = one_or_more(settings.get("start")), (*part, "wait_for_port")
        on_one_line = len({entry.line for entry in entries}) == 1
        vet = partial(refuse_bare_arguments, on_one_line=on_one_line)
        if entries:
            self._findings.attempt(entries[0].line, vet, [entry.content for entry in entries])
        if waited := settings.get("wait_for_port"):
            self._places.note(part, waited.key_line)
        ports = self.several(waited, "a port", parse_port, part)
        start = tuple(map(self._command, entries))
        machine = self.scalar(settings.get("machine"), "a machine's name", parse_name)
        return {"start": start, "wait_for_port": tuple(dict.fromkeys(ports)), "machine": machine}

    def _command(self, value: Value) -> Command:
        """Returns a command's arguments, or none if it is bad and so recorded."""
        words = [each.content for each in one_or_more(value) if isinstance(each.content, str)]
        if len(words) < len(one_or_more(value)):
            cause = 'a command is text or a list of arguments; quote one that holds ": "'
            self._findings.mistake(value.line, cause)
            return ()
        command = words[0] if words and isinstance(value.content, str) else words
        return self._findings.attempt(value.line, parse_program, command) or ()

    def _position(self, value: Value) -> tuple[float, float] | None:
        if not isinstance(value.content, list) or len(value.content) != 2:
            self._findings.mistake(value.line, "write a position as [x, y]")
            return None
        x, y = (self._coordinate(part, "position") for part in value.content)
        return None if x is None or y is None else (x, y)

    def _coordinate(self, value: Value | None, what: str) -> float | None:
        return self.scalar(value, what, partial(parse_coordinate, what=what))


def one_or_more(value: Value | None) -> list[Value]:
    """Returns a list's entries. Any other value stands for a list of one."""
    if value is None or value.is_null:
        return []
    return value.content if isinstance(value.content, list) else [value]
