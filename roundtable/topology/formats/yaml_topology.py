"""Reads Roundtable's own YAML format, which docs/topologies.md describes."""

from collections.abc import Callable
from dataclasses import replace
from decimal import Decimal
from typing import TypeVar

from roundtable.common.prefix import Prefix
from roundtable.common.text import quoted
from roundtable.topology.findings import Findings, Places
from roundtable.topology.formats import yaml_tree
from roundtable.topology.formats.yaml_checks import read_check, read_event
from roundtable.topology.formats.yaml_fields import Fields, Settings, one_or_more
from roundtable.topology.formats.yaml_tree import Value, as_list, as_map
from roundtable.topology.metric import describe_own
from roundtable.topology.model import Host, Lan, Link, Member, Node, Topology
from roundtable.topology.parsing import parse_address, parse_name, parse_prefix
from roundtable.topology.quantities import SHAPING, parse_flag
from roundtable.topology.rehearsal import vet_steps
from roundtable.topology.rules import vetted
from roundtable.topology.suspect_names import Mention, warn_of_suspect_names

T = TypeVar("T")

TOP_KEYS = ("name", "nodes", "hosts", "lans", "links", "checks", "events")
HOST_KEYS = ("position", "latitude", "longitude", "start", "wait_for_port", "machine")
NODE_KEYS = ("prefixes", *HOST_KEYS)
LAN_KEYS = ("subnet", "mtu", "members")
MEMBER_KEYS = ("address", "cost", *SHAPING)

_NOT_ON_A_LINK_TO_A_LAN = {
    "reverse_cost": "a member has one cost, which it pays to send",
    "subnet": "give that to the LAN",
    "mtu": "give that to the LAN",
}


def read(text: str, name: str, findings: Findings) -> Topology:
    return _Reader(findings).topology(yaml_tree.parse(text, findings), name)


class _Reader:
    """Builds a Topology from a file's YAML tree, and records each mistake with its line."""

    def __init__(self, findings: Findings) -> None:
        self._findings = findings
        self._places = Places(findings)
        self._fields = Fields(self._places)
        self._nodes: list[Node] = []
        self._hosts: list[Host] = []
        self._lans: list[Lan] = []
        self._links: list[Link] = []
        self._members: list[list[Member]] = []
        self._lan_index: dict[str, int] = {}
        self._lans_with_bad_subnets: set[int] = set()
        self._first_lines: dict[str, int] = {}
        """The line that introduces each router, host and LAN."""
        self._mentions: list[Mention] = []
        self._nodes_are_listed = False
        self._cables = self._without_cost = 0

    def topology(self, root: Value, default_name: str) -> Topology:
        findings = self._findings
        if isinstance(root.content, dict):
            # As in Compose files, keys that begin with x- are a place to define anchors.
            root.content = {k: v for k, v in root.content.items() if not k.startswith("x-")}
        top = as_map(root, "a topology", TOP_KEYS, findings)
        name = self._fields.scalar(top.get("name"), "name", parse_name) or default_name
        self._list_nodes(top.get("nodes"))
        self._list_hosts(top.get("hosts"))
        member_lists = self._list_lans(top.get("lans"))
        # Routers that are not listed, and a LAN's members, are in the order of the file.
        for key in top:
            if key == "lans":
                for lan, members in enumerate(member_lists):
                    for line, member, settings in self._fields.named(members, "members"):
                        self._mention(member, line)
                        fields = as_map(settings, "a member's settings", MEMBER_KEYS, findings)
                        self._add_member(lan, member, line, fields)
            elif key == "links":
                entries = as_list(top[key], "links", findings)
                findings.check_size(None, links=len(entries))
                for entry in entries:
                    self._add_link(entry)
        if not self._nodes_are_listed:
            listed = dict.fromkeys([*(host.name for host in self._hosts), *self._lan_index])
            warn_of_suspect_names(self._first_lines, listed, self._mentions, findings)
        lans = zip(self._lans, self._members, strict=True)
        topology = Topology(
            name,
            tuple(self._nodes),
            tuple(self._links),
            self._steps(top, "checks", read_check),
            cost_source=describe_own(self._cables, self._without_cost, has_lans=bool(self._lans)),
            hosts=tuple(self._hosts),
            lans=tuple(replace(lan, members=tuple(members)) for lan, members in lans),
            events=self._steps(top, "events", read_event),
        )
        topology = vetted(topology, self._places)
        vet_steps(topology, self._places)
        return topology

    def _list_nodes(self, value: Value | None) -> None:
        # If the list has the wrong form, reporting every name as unknown too would not help.
        if value and isinstance(value.content, list):
            self._nodes_are_listed = not any(isinstance(x.content, dict) for x in value.content)
        elif value:
            self._nodes_are_listed = isinstance(value.content, dict)
        for line, name, entry in self._fields.named(value, "nodes"):
            index = self._introduce("nodes", len(self._nodes), name, line)
            if entry.is_null:
                self._nodes.append(Node(name))
                continue
            settings = as_map(entry, "a node's settings", NODE_KEYS, self._findings)
            coordinates = self._fields.coordinates(settings, entry.line)
            programs = self._fields.programs(settings, ("nodes", index))
            prefixes = self._prefixes(settings.get("prefixes"), index)
            self._nodes.append(Node(name, prefixes, **coordinates, **programs))

    def _prefixes(self, value: Value | None, node: int) -> tuple[Prefix, ...]:
        prefixes: dict[Prefix, None] = {}
        for entry in as_list(value, "prefixes", self._findings):
            if prefix := self._fields.scalar(entry, "a prefix", parse_prefix):
                if prefix in prefixes:
                    self._findings.mistake(entry.line, f"prefix {prefix} is listed twice")
                self._places.note(("nodes", node, "prefixes", len(prefixes)), entry.line)
                prefixes[prefix] = None
        return tuple(prefixes)

    def _list_hosts(self, value: Value | None) -> None:
        for line, name, entry in self._fields.named(value, "hosts"):
            index = self._introduce("hosts", len(self._hosts), name, line)
            settings = as_map(entry, "a host's settings", HOST_KEYS, self._findings)
            coordinates = self._fields.coordinates(settings, entry.line)
            programs = self._fields.programs(settings, ("hosts", index))
            self._hosts.append(Host(name, **coordinates, **programs))

    def _list_lans(self, value: Value | None) -> list[Value | None]:
        """Reads the LANs without their members, and returns each one's list of members."""
        if value and not value.is_null and not isinstance(value.content, dict):
            cause = "lans must be a map, without dashes, such as {office: [r1, r2, pc]}"
            self._findings.mistake(value.line, cause)
            return []
        member_lists = []
        for line, name, entry in self._fields.named(value, "lans"):
            index = self._lan_index[name] = self._introduce("lans", len(self._lans), name, line)
            settings = {"members": entry}
            if isinstance(entry.content, dict):
                settings = as_map(entry, "a LAN", LAN_KEYS, self._findings)
            self._lans.append(Lan(name, (), **self._fields.segment(settings, ("lans", index))))
            if len(self._lans[index].subnets) < len(one_or_more(settings.get("subnet"))):
                self._lans_with_bad_subnets.add(index)
            self._members.append([])
            member_lists.append(settings.get("members"))
        return member_lists

    def _add_member(self, lan: int, name: str, line: int, settings: Settings) -> None:
        fields, part = self._fields, ("lans", lan, "members", len(self._members[lan]))
        self._places.note(part, line)
        addresses = fields.several(
            settings.get("address"), "an address", parse_address, (*part, "addresses")
        )
        if lan in self._lans_with_bad_subnets:
            addresses = ()  # The subnet has been reported, and is not also missing for each member.
        member = Member(name, self._cost(settings), addresses, **fields.shaping(settings))
        self._members[lan].append(member)
        self._mentions.append(Mention(self._lans[lan].name, name, "cost" in settings))

    def _add_link(self, value: Value) -> None:
        if (settings := self._fields.link_settings(value)) is None:
            return
        fields, part = self._fields, ("links", len(self._links))
        source, target = self._link_end(settings.get("from")), self._link_end(settings.get("to"))
        if source and target and (source in self._lan_index or target in self._lan_index):
            member, lan = (source, target) if target in self._lan_index else (target, source)
            link = f"a link to LAN {quoted(lan)}"
            if fields.scalar(settings.get("one_way"), "one_way", parse_flag):
                self._findings.mistake(value.line, f"{link} cannot be one-way; leave out one_way")
            for key, reason in _NOT_ON_A_LINK_TO_A_LAN.items():
                if key in settings:
                    self._findings.mistake(settings[key].line, f"{link} takes no {key}: {reason}")
            self._add_member(self._lan_index[lan], member, value.line, settings)
            return
        cost, others = self._cost(settings), fields.link_options(settings, value.line, part)
        if source and target:
            self._places.note(part, value.line)
            self._links.append(Link(source, target, cost, **others))
            self._mentions.append(Mention(source, target, "cost" in settings))

    def _link_end(self, value: Value | None) -> str | None:
        name = self._fields.scalar(value, "a node's name", parse_name)
        if value and name:
            self._mention(name, value.line)
        return name

    def _mention(self, name: str, line: int) -> None:
        """Makes a router of a new name, or records a mistake if the file lists its routers."""
        if name in self._first_lines:
            return
        if self._nodes_are_listed:
            self._findings.unknown(line, "node", name, self._first_lines)
        else:
            self._introduce("nodes", len(self._nodes), name, line)
            self._nodes.append(Node(name))

    def _introduce(self, field: str, index: int, name: str, line: int) -> int:
        """Notes the line of a new router, host or LAN, and returns its index."""
        self._places.note((field, index), line)
        self._first_lines.setdefault(name, line)
        return index

    def _cost(self, settings: Settings) -> Decimal:
        """Returns a link's or a member's cost, and counts those that state none."""
        cost = self._fields.cost(settings.get("cost"))
        self._cables += 1
        self._without_cost += cost is None
        return Decimal(1) if cost is None else cost

    def _steps(
        self, top: Settings, key: str, read_step: Callable[[Value, Findings], T | None]
    ) -> tuple[T, ...]:
        steps: list[T] = []
        for entry in as_list(top.get(key), key, self._findings):
            if step := read_step(entry, self._findings):
                self._places.note((key, len(steps)), entry.line)
                steps.append(step)
        return tuple(steps)
