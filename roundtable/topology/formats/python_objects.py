"""Holds a Topology that was built in Python to the same rules as one that is read from a file."""

from collections.abc import Collection, Iterable
from dataclasses import replace
from typing import Any, TypeVar

from roundtable.topology.changes import Check, Event
from roundtable.topology.demands import vetted_demands, vetted_groups, written_in_python
from roundtable.topology.fields import HOST, LAN, LINK, MEMBER, ROUTER, TOPOLOGY, Record
from roundtable.topology.findings import Findings, Places, shown
from roundtable.topology.forms import items_of
from roundtable.topology.model import Group, Host, Lan, Link, Member, Node, Topology
from roundtable.topology.parsing import parse_name
from roundtable.topology.rehearsal import vet_steps
from roundtable.topology.rules import vet_names, vetted
from roundtable.topology.steps import vetted_step

T = TypeVar("T")

_KINDS: dict[str, Any] = {"nodes": Node, "hosts": Host, "lans": Lan, "links": Link}
_KINDS |= {"checks": Check, "events": Event, "groups": Group}


def validated(topology: Topology, findings: Findings) -> Topology:
    """Returns the same network without self-loops, and with each value of its declared type."""
    for field in *_KINDS, "demands":
        if not isinstance(items := getattr(topology, field), Iterable):
            findings.fail(field, f"{shown(items)} is not a tuple")
    findings.check_size(None, len(topology.nodes), len(topology.links))
    for field, kind in _KINDS.items():
        for place, item in _placed(field, getattr(topology, field)):
            if not isinstance(item, kind):
                findings.mistake(place, f"{shown(item)} is not a {field[:-1].title()}")
    findings.raise_mistakes()

    nodes = tuple(_named(ROUTER, x, at, findings) for at, x in _placed("nodes", topology.nodes))
    hosts = tuple(_named(HOST, x, at, findings) for at, x in _placed("hosts", topology.hosts))
    names = dict.fromkeys(str(node.name) for node in topology.all_nodes)
    known = names | dict.fromkeys(str(lan.name) for lan in topology.lans)
    if all(isinstance(x.name, str) for x in (*nodes, *hosts, *topology.lans)):
        vet_names(topology, Places(findings))
    lans = tuple(_lan(lan, known, at, findings) for at, lan in _placed("lans", topology.lans))
    links = []
    for place, link in _placed("links", topology.links):
        for end in (link.source, link.target):
            if _is_known(end, known, place, findings) and end not in names:
                findings.mistake(place, f"{shown(end)} is a LAN; give it a Member, not a Link")
        links.append(Link(**LINK.vet(link, place, findings)))
    values = TOPOLOGY.vet(topology, None, findings)
    values |= {"nodes": nodes, "hosts": hosts, "lans": lans, "links": tuple(links)}
    checks, events = _placed("checks", topology.checks), _placed("events", topology.events)
    values["checks"] = tuple(vetted_step(x, at, findings) for at, x in checks)
    values["events"] = tuple(Event(x.at, vetted_step(x.change, at, findings)) for at, x in events)
    written = written_in_python(topology.demands, findings)
    values["demands"] = vetted_demands(written, list(names), findings)
    findings.raise_mistakes()  # The remaining rules rely on the types.
    typed = vetted(replace(topology, **values), places := Places(findings))
    vet_steps(typed, places)
    groups = ((at, *group) for at, group in _placed("groups", topology.groups))
    return replace(typed, groups=vetted_groups(groups, typed, findings))


def _placed(field: str, items: Iterable[T]) -> list[tuple[str, T]]:
    return [(f"{field}[{index}]", item) for index, item in enumerate(items)]


def _is_known(name: str, known: Collection[str], place: str, findings: Findings) -> bool:
    if not findings.attempt(place, parse_name, name):
        return False
    if name not in known:
        findings.unknown(place, "node", name, known)
    return name in known


def _named(record: Record, item: Any, place: str, findings: Findings, **parts: Any) -> Any:
    findings.attempt(place, parse_name, item.name)
    return record.kind(item.name, **record.vet(item, place, findings), **parts)


def _lan(lan: Lan, known: Collection[str], place: str, findings: Findings) -> Any:
    members = []
    for at, member in _placed(f"{place}.members", items_of(lan.members)):
        if not isinstance(member, Member):
            findings.mistake(at, f"{shown(member)} is not a Member")
        elif _is_known(member.name, known, at, findings):
            members.append(_named(MEMBER, member, at, findings))
    return _named(LAN, lan, place, findings, members=tuple(members))
