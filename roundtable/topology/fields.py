"""Declares each field of a topology, and of its routers, hosts, LANs, members and links.

The YAML reader, the vetting of Python objects, the writer, the schema, and `apply`'s differences
and refusals all follow from the records at the end. A field's default is in its dataclass.
"""

import inspect
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from enum import Flag, auto
from typing import Any

from roundtable.topology import forms
from roundtable.topology.findings import Findings, Part, Place, Places
from roundtable.topology.forms import Form
from roundtable.topology.model import Host, Lan, Link, Member, Node, Topology
from roundtable.topology.yaml_values import Value, as_map, write_list, write_map


class Apply(Flag):
    """What `apply` does about a field."""

    IGNORES = 0
    LISTS = auto()
    """It lists the value among the differences."""
    REFUSES = auto()
    """It refuses to change the value, since a running lab cannot."""


@dataclass
class Field:
    """A key in a file, and the attribute that holds its value."""

    key: str
    form: Form
    description: str = ""
    """What an editor shows for the key."""
    apply: Apply = Apply.REFUSES
    attribute: str = ""
    """By default it is the key."""
    called: str = ""
    """What a refusal calls it, if not by its key."""
    needs: tuple[str, str] | None = None
    """Another attribute that must be given with this one, and the message if it is not."""
    reverse_of: str = ""
    """The attribute that this one is the way back of. `Link` copies that one into it by default."""
    back_of: str = ""
    """The same for an attribute that stays None by default, and then counts as that one."""
    is_always_written: bool = False

    def __post_init__(self) -> None:
        self.attribute = self.attribute or self.key


class Record:
    """A class of the model with its fields. It reads, vets, writes and compares their values.

    `parts` has the keys that hold other records, each with its description. Those refer to each
    other by name, so the caller deals with them, and with the name of a node, LAN or member.
    """

    def __init__(
        self, kind: Callable[..., Any], *fields: Field, parts: Mapping[str, str] = {}
    ) -> None:
        self.kind, self.fields, self.parts = kind, fields, parts
        self.keys = tuple(dict.fromkeys([*(field.key for field in fields), *parts]))
        parameters = inspect.signature(kind).parameters.values()
        self.defaults = {x.name: x.default for x in parameters if x.default is not x.empty}
        self._by_key = {field.key: field for field in fields}
        self._reverses = {field.reverse_of: field for field in fields if field.reverse_of}
        self._reverses |= {field.back_of: field for field in fields if field.back_of}
        self._needing = [(field, *field.needs) for field in fields if field.needs]

    def read(self, settings: Mapping[str, Value], part: Part, places: Places) -> dict[str, Any]:
        """Returns the good values among a file's settings, by attribute."""
        good: dict[str, Any] = {}
        bad: dict[str, None] = {}
        for key, value in settings.items():
            if field := self._by_key.get(key):
                found = field.form.read(value, (*part, field.attribute), places)
                (bad if found is None else good)[field.attribute] = found
        for field, cause in self._unmet_needs(good | bad) if self._needing else ():
            places.findings.mistake(settings[field.key].key_line, cause)
        return good

    def vet(self, item: object, place: Place, findings: Findings) -> dict[str, Any]:
        """Returns the values that an object from Python was given, each of its declared type."""
        values = {x.attribute: x.form.vet(value, place, findings) for x, value in self.given(item)}
        for _, cause in self._unmet_needs(values):
            findings.mistake(place, cause)
        return values

    def write(self, item: object) -> dict[str, str]:
        """Returns the YAML of each value that a file has to give, by key."""
        return {field.key: field.form.write(value) for field, value in self.given(item)}

    def given(self, item: object) -> Iterator[tuple[Field, Any]]:
        """Yields each field that has a value other than its default, with that value."""
        for field in self.fields:
            value = getattr(item, field.attribute)
            if field.attribute in self.defaults and not field.is_always_written:
                if value == self.defaults[field.attribute]:
                    continue
                if field.reverse_of and value == getattr(item, field.reverse_of):
                    continue
            yield field, value

    def show(self, item: object, apply: Apply, is_turned: bool = False) -> dict[str, str]:
        """Returns the settings that `apply` lists, or those that it refuses to change, by key.

        A setting is shown as `5/7` if the way back differs, or as `7/5` if the link `is_turned`.
        """
        settings = {}
        for field in self.fields:
            if not field.apply & apply or field.reverse_of or field.back_of:
                continue
            ways = [getattr(item, field.attribute)]
            if reverse := self._reverses.get(field.attribute):
                back = getattr(item, reverse.attribute)
                if reverse.back_of:
                    back = ways[0] if back is None else back or None
                ways.insert(0 if is_turned else 1, back)
            # A delay of 0 is as good as none, but a cost of 0 is not.
            if any(ways) or self.defaults.get(field.attribute):
                texts = ("none" if value is None else field.form.show(value) for value in ways)
                settings[field.called or field.key] = "/".join(dict.fromkeys(texts))
        return settings

    def _unmet_needs(self, values: Mapping[str, Any]) -> Iterator[tuple[Field, str]]:
        """A bad value counts as given, since it has been reported. An empty list does not."""
        for field, needed, cause in self._needing:
            if values.get(field.attribute, ()) != () and values.get(needed, ()) == ():
                yield field, cause


_BOTH = "give both latitude and longitude, or neither"
_COORDINATES = (
    Field("latitude", forms.LATITUDE, "In degrees.", Apply.IGNORES, needs=("longitude", _BOTH)),
    Field("longitude", forms.LONGITUDE, "In degrees.", Apply.IGNORES, needs=("latitude", _BOTH)),
    Field("position", forms.POSITION, "[x, y]", Apply.IGNORES),
)
_PROGRAMS = (
    Field(
        "start",
        forms.PROGRAMS,
        "A command that runs with the lab, or a list of commands. A list within the list is one "
        "command's arguments. No shell runs them.",
        Apply.REFUSES,
        called="programs",
    ),
    Field(
        "wait_for_port",
        forms.PORTS,
        "The TCP or UDP ports that must be open before the lab is ready.",
        Apply.REFUSES,
        needs=("start", "wait_for_port needs start, the command that opens the port"),
    ),
    Field(
        "machine",
        replace(forms.NAME, noun="a machine's name"),
        "The machine that it must run on, as --machines names it.",
        Apply.IGNORES,  # `plan.comparing` compares it with the machine that the node is on.
    ),
)
_ROUTING = Field("routing", forms.ROUTING, "With manual, the routes are the user's to make.")
# A plan takes the next three out of its topology, since it keeps state and numbering itself.
_DOWN = Field("down", replace(forms.FLAG, noun="down"), "It starts down.", Apply.IGNORES)
_SAVED = Field("saved", forms.SAVED_INTERFACES, "Written by `roundtable save`.", Apply.IGNORES)
_ID = Field(
    "id", forms.whole_number("id", 0, 65_000), "It decides the loopback addresses.", Apply.IGNORES
)
_OF_ANY_NODE = (
    *_PROGRAMS,
    Field("firewall", replace(forms.FLAG, noun="firewall"), "It filters on purpose.", Apply.LISTS),
    Field("files", forms.FILES, "Paths that it alone sees, with their text. A folder's ends in /."),
    _DOWN,
)
ENDS = (
    Field("from", forms.NAME, apply=Apply.IGNORES, attribute="source"),
    Field("to", forms.NAME, apply=Apply.IGNORES, attribute="target"),
)
_COST = Field("cost", forms.COST, "Exact to 6 decimals; may be zero or negative.", Apply.LISTS)
SHAPING_FIELDS = (
    Field("bandwidth", forms.BANDWIDTH, "From 1kbit to 300Gbit, such as 10Mbit.", Apply.LISTS),
    Field("delay", forms.DELAY, "Each way, such as 5ms.", Apply.LISTS),
    Field("loss", forms.LOSS, "Each way, such as 0.5%.", Apply.LISTS),
    Field("jitter", forms.JITTER, "The most by which the delay varies, such as 1ms.", Apply.LISTS),
    Field("queue", forms.QUEUE, "A time such as 20ms, or a number of packets.", Apply.LISTS),
    *(
        Field(f"reverse_{key}", form, "On the way back, if it differs.", Apply.LISTS, back_of=key)
        for key, form in forms.REVERSE.items()
    ),
)
_CAPACITIES = (
    Field("capacity", forms.CAPACITY, "A speed for `traffic` that shapes nothing.", Apply.IGNORES),
    Field("reverse_capacity", forms.CAPACITY, "On the way back, if it differs.", Apply.IGNORES),
)
_SEGMENT = (
    Field(
        "subnet",
        forms.SUBNETS,
        "Such as 192.168.1.0/24, or a list with one for each family.",
        Apply.LISTS | Apply.REFUSES,
        attribute="subnets",
    ),
    Field("mtu", forms.MTU, "In bytes.", Apply.LISTS),
)
_TITLE = replace(forms.NAME, noun="name", parse_python=str)

ROUTER = Record(
    Node,
    *_COORDINATES,
    Field("prefixes", forms.PREFIXES, "Networks to announce, such as 192.0.2.0/24.", Apply.LISTS),
    _ROUTING,
    *_OF_ANY_NODE,
    _ID,
)
HOST = Record(Host, *_COORDINATES, *_OF_ANY_NODE)
LAN = Record(Lan, *_SEGMENT, parts={"members": "The routers and hosts on the LAN."})
MEMBER = Record(
    Member,
    Field(
        "address",
        forms.ADDRESSES,
        "Such as 192.168.1.10, or a list with one for each family. A prefix length implies the "
        "LAN's subnet.",
        Apply.IGNORES,  # `plan.comparing` compares it with the addresses that the member has.
        attribute="addresses",
    ),
    _COST,
    *SHAPING_FIELDS,
    *_CAPACITIES,
    _DOWN,
    _SAVED,
)
LINK = Record(
    Link,
    *ENDS,
    replace(_COST, is_always_written=True),
    Field("reverse_cost", forms.COST, "The cost of the way back.", Apply.LISTS, reverse_of="cost"),
    # `apply` lists a one-way link by its cost, as `5/none`.
    Field("one_way", replace(forms.FLAG, noun="one_way"), "It has no way back.", Apply.IGNORES),
    *SHAPING_FIELDS,
    *_CAPACITIES,
    *_SEGMENT,
    _DOWN,
    _SAVED,
)
TOPOLOGY = Record(
    Topology,
    Field("name", _TITLE, "Default: the file's stem.", Apply.IGNORES),
    _ROUTING,
    Field(
        "loopbacks",
        forms.SUBNETS,
        "Where routers' addresses come from, such as 10.255.0.0/16; or one block for each family.",
        Apply.IGNORES,  # `plan.comparing` compares it with the addresses that the routers have.
    ),
    parts={
        "nodes": "The routers. When left out, they are every name that is no host or LAN.",
        "hosts": "End hosts: they have no agent, and never forward.",
        "lans": "Ethernet segments that routers and hosts share, by name.",
        "links": "Links between two routers or hosts, or from one of them to a LAN.",
        "demands": "Traffic from one node to another, such as [a, b, 2Mbit].",
        "groups": "Links that fail together, by a name for them, such as duct: [[a, b], [a, c]].",
        "checks": "Steps for `roundtable test`, in order.",
        "events": "Changes, flows and commands for `roundtable play`, each with its time.",
    },
)


def link_settings(value: Value, findings: Findings) -> Mapping[str, Value]:
    """Returns the settings of a link that is written as a map, or as a list of the first three."""
    if isinstance(value.content, dict):
        settings = as_map(value, "a link", LINK.keys, findings)
        missing = [key for key in ("from", "to") if key not in settings]
        # If a key is unknown, it is probably the missing one misspelt, and has been reported.
        if missing and len(settings) == len(value.content):
            findings.mistake(value.line, f"this link lacks {' and '.join(missing)}")
        return settings
    if isinstance(value.content, list) and len(value.content) in (2, 3):
        return dict(zip(LINK.keys, value.content, strict=False))
    examples = "[a, b], [a, b, 2.5] or {from: a, to: b, cost: 2, reverse_cost: 7}"
    findings.mistake(value.line, f"write a link as {examples}")
    return {}


def make_link(values: Mapping[str, Any], line: int, findings: Findings) -> Link | None:
    """Returns the link whose values have been read, or None if it lacks an end."""
    if values.get("one_way") and "reverse_cost" in values:
        findings.mistake(line, "a one_way link cannot have a reverse_cost")
    return Link(**values) if "source" in values and "target" in values else None


def write_link(link: Link) -> str:
    settings = LINK.write(link)
    if len(settings) > 3:
        return write_map(settings)
    if link.cost == 1:
        del settings["cost"]
    return write_list(settings.values())
