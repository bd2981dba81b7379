"""Reads Roundtable's own YAML format, which docs/topologies.md describes."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from roundtable.common.text import quoted
from roundtable.topology.demands import vetted_demands, vetted_groups, written_in_yaml
from roundtable.topology.fields import (
    HOST,
    LAN,
    LINK,
    MEMBER,
    ROUTER,
    TOPOLOGY,
    Record,
    link_settings,
    make_link,
)
from roundtable.topology.findings import Findings, Part, Place, Places
from roundtable.topology.formats import yaml_tree
from roundtable.topology.forms import NAME, words_in
from roundtable.topology.metric import describe_own
from roundtable.topology.model import Host, Lan, Link, Member, Node, Topology
from roundtable.topology.parsing import parse_name
from roundtable.topology.parts import member_of
from roundtable.topology.rehearsal import vet_steps
from roundtable.topology.rules import vetted, warn_if_doubled
from roundtable.topology.steps import read_check, read_event
from roundtable.topology.suspect_names import Mention, warn_of_suspect_names
from roundtable.topology.yaml_values import Value, as_list, as_map, one_or_more

T = TypeVar("T")

_WHY_NOT_FOR_A_MEMBER = dict.fromkeys(LAN.keys, "give that to the LAN")
_WHY_NOT_FOR_A_MEMBER["reverse_cost"] = "a member has one cost, which it pays to send"


def read(text: str, name: str, findings: Findings) -> Topology:
    return _Reader(findings).topology(yaml_tree.parse(text, findings), name)


class _Reader:
    """Builds a Topology from a file's YAML tree, and records each mistake with its line."""

    def __init__(self, findings: Findings) -> None:
        self._findings = findings
        self._places = Places(findings)
        self._nodes: list[Node] = []
        self._lans: list[Lan] = []
        self._links: list[Link] = []
        self._two_way: list[tuple[Place, Link]] = []
        """The links that do not say how they go back, each after its line."""
        self._members: list[list[Member]] = []
        self._lan_index: dict[str, int] = {}
        self._lans_with_bad_subnets: set[int] = set()
        self._first_lines: dict[str, int] = {}
        """The line that introduces each router, host and LAN."""
        self._mentions: list[Mention] = []
        self._nodes_are_listed = False

    def topology(self, root: Value, default_name: str) -> Topology:
        findings = self._findings
        if isinstance(root.content, dict):
            # As in Compose files, keys that begin with x- are a place to define anchors.
            root.content = {k: v for k, v in root.content.items() if not k.startswith("x-")}
        top = as_map(root, "a topology", TOPOLOGY.keys, findings)
        own: dict[str, Any] = {"name": default_name} | TOPOLOGY.read(top, (), self._places)
        # If the list has the wrong form, reporting every name as unknown too would not help.
        if (nodes := top.get("nodes")) and isinstance(nodes.content, list):
            self._nodes_are_listed = not any(isinstance(x.content, dict) for x in nodes.content)
        elif nodes:
            self._nodes_are_listed = isinstance(nodes.content, dict)
        self._nodes += self._listed(ROUTER, nodes, "nodes")
        hosts: list[Host] = self._listed(HOST, top.get("hosts"), "hosts")
        member_lists = self._list_lans(top.get("lans"))
        # Routers that are not listed, and a LAN's members, are in the order of the file.
        for key in top:
            if key == "lans":
                for lan, members in enumerate(member_lists):
                    self._list_members(lan, members)
            elif key == "links":
                entries = as_list(top[key], "links", findings)
                findings.check_size(None, links=len(entries))
                for entry in entries:
                    self._add_link(entry)
        if not self._nodes_are_listed:
            listed = dict.fromkeys([*(host.name for host in hosts), *self._lan_index])
            warn_of_suspect_names(self._first_lines, listed, self._mentions, findings)
            warn_if_doubled(self._two_way, len(self._links), "list it once", findings)
        lans = zip(self._lans, self._members, strict=True)
        without_cost = sum(not mention.has_cost for mention in self._mentions)
        topology = Topology(
            nodes=tuple(self._nodes),
            hosts=tuple(hosts),
            lans=tuple(replace(lan, members=tuple(members)) for lan, members in lans),
            links=tuple(self._links),
            checks=self._steps(top, "checks", read_check),
            events=self._steps(top, "events", read_event),
            cost_source=describe_own(len(self._mentions), without_cost, has_lans=bool(self._lans)),
            **own,
        )
        topology = vetted(topology, self._places)
        written = written_in_yaml(top.get("demands"), findings)
        topology = replace(
            topology,
            demands=vetted_demands(written, topology.all_names, findings),
            groups=vetted_groups(self._groups(top.get("groups")), topology, findings),
        )
        vet_steps(topology, self._places)
        return topology

    def _named(self, value: Value | None, key: str) -> Iterator[tuple[int, str, Value]]:
        """Yields the line, name and settings of each entry in a list of names or a map."""
        if value is None or value.is_null:
            return
        if isinstance(value.content, str):
            self._findings.mistake(value.line, f"{key} must be a list of names, or a map")
            return
        self._findings.check_size(value.line, nodes=len(value.content))
        if isinstance(value.content, dict):
            for name, settings in value.content.items():
                self._findings.attempt(settings.key_line, parse_name, name)
                yield settings.key_line, name, settings
            return
        for entry in value.content:
            if isinstance(entry.content, dict):
                cause = f"to give settings, make {key} a map from name to settings, without dashes"
                self._findings.mistake(entry.line, cause)
            elif name := NAME.read(entry, (), self._places):
                yield entry.line, name, Value(entry.line, "", plain=True)

    def _listed(self, record: Record, value: Value | None, key: str) -> list[Any]:
        """Reads the routers or the hosts."""
        nodes = []
        for index, (line, name, entry) in enumerate(self._named(value, key)):
            self._introduce(part := (key, index), name, line)
            settings = as_map(entry, f"a {key[:-1]}'s settings", record.keys, self._findings)
            values = record.read(settings, part, self._places) if settings else {}
            nodes.append(record.kind(name, **values))
        return nodes

    def _list_lans(self, value: Value | None) -> list[Value | None]:
        """Reads the LANs without their members, and returns each one's list of members."""
        if value and not value.is_null and not isinstance(value.content, dict):
            cause = "lans must be a map, without dashes, such as {office: [r1, r2, pc]}"
            self._findings.mistake(value.line, cause)
            return []
        member_lists = []
        for index, (line, name, entry) in enumerate(self._named(value, "lans")):
            self._introduce(part := ("lans", index), name, line)
            self._lan_index[name] = index
            settings = {"members": entry}
            if isinstance(entry.content, dict):
                settings = as_map(entry, "a LAN", LAN.keys, self._findings)
            self._lans.append(Lan(name, (), **LAN.read(settings, part, self._places)))
            if len(self._lans[index].subnets) < len(one_or_more(settings.get("subnet"))):
                self._lans_with_bad_subnets.add(index)
            self._members.append([])
            member_lists.append(settings.get("members"))
        return member_lists

    def _list_members(self, lan: int, value: Value | None) -> None:
        for line, name, entry in self._named(value, "members"):
            self._mention(name, line)
            settings = as_map(entry, "a member's settings", MEMBER.keys, self._findings)
            values = MEMBER.read(settings, self._next_member(lan), self._places)
            if lan in self._lans_with_bad_subnets:
                # The subnet has been reported, and is not also missing for each member.
                values["addresses"] = ()
            self._add_member(lan, Member(name, **values), line, has_cost="cost" in settings)

    def _next_member(self, lan: int) -> Part:
        return "lans", lan, "members", len(self._members[lan])

    def _add_member(self, lan: int, member: Member, line: int, has_cost: bool) -> None:
        self._places.note(self._next_member(lan), line)
        self._members[lan].append(member)
        self._mentions.append(Mention(self._lans[lan].name, member.name, has_cost))

    def _add_link(self, value: Value) -> None:
        settings, part = link_settings(value, self._findings), ("links", len(self._links))
        values = LINK.read(settings, part, self._places)
        for key, end in ("from", "source"), ("to", "target"):
            if end in values:
                self._mention(values[end], settings[key].line)
        if not (link := make_link(values, value.line, self._findings)):
            return
        if link.source in self._lan_index or link.target in self._lan_index:
            self._add_link_to_lan(link, settings, value.line)
        else:
            self._places.note(part, value.line)
            self._links.append(link)
            if not link.one_way and "reverse_cost" not in settings:
                self._two_way.append((value.line, link))
            self._mentions.append(Mention(link.source, link.target, "cost" in settings))

    def _add_link_to_lan(self, link: Link, settings: Mapping[str, Value], line: int) -> None:
        ends = link.source, link.target
        name, lan = ends if link.target in self._lan_index else ends[::-1]
        subject = f"a link to LAN {quoted(lan)}"
        if link.one_way:
            self._findings.mistake(line, f"{subject} cannot be one-way; leave out one_way")
        for key, value in settings.items():
            if key not in ("from", "to", "one_way", *MEMBER.keys):
                reason = _WHY_NOT_FOR_A_MEMBER.get(key, "leave it out")
                self._findings.mistake(value.line, f"{subject} takes no {key}: {reason}")
        self._add_member(self._lan_index[lan], member_of(name, link), line, "cost" in settings)

    def _mention(self, name: str, line: int) -> None:
        """Makes a router of a new name, or records a mistake if the file lists its routers."""
        if name in self._first_lines:
            return
        if self._nodes_are_listed:
            self._findings.unknown(line, "node", name, self._first_lines)
        else:
            self._introduce(("nodes", len(self._nodes)), name, line)
            self._nodes.append(Node(name))

    def _introduce(self, part: Part, name: str, line: int) -> None:
        """Notes the line of a new router, host or LAN."""
        self._places.note(part, line)
        self._first_lines.setdefault(name, line)

    def _groups(self, value: Value | None) -> Iterator[tuple[int, str, object]]:
        for line, name, entry in self._named(value, "groups"):
            yield line, name, list(map(words_in, one_or_more(entry)))

    def _steps(
        self, top: Mapping[str, Value], key: str, read_step: Callable[..., T | None]
    ) -> tuple[T, ...]:
        steps: list[T] = []
        parse = partial(read_step, places=self._places)
        for entry in as_list(top.get(key), key, self._findings):
            if step := self._findings.attempt(entry.line, parse, entry):
                self._places.note((key, len(steps)), entry.line)
                steps.append(step)
        return tuple(steps)
