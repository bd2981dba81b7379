"""A Topology built in Python is held to the same rules as one read from a file."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any, TypeVar

from msgspec import structs

from roundtable.common.errors import InputError
from roundtable.topology.changes import Event, SetCost
from roundtable.topology.checks import Check, ExpectDistance
from roundtable.topology.costs import parse_distance, read_cost
from roundtable.topology.findings import Findings, Places, shown
from roundtable.topology.model import Command, Host, Lan, Link, Member, Node, Topology
from roundtable.topology.parsing import (
    parse_address,
    parse_mtu,
    parse_name,
    parse_port,
    parse_prefix,
    parse_program,
    parse_subnet,
    refuse_bare_arguments,
)
from roundtable.topology.quantities import SHAPING, parse_coordinate, parse_shaping
from roundtable.topology.rehearsal import vet_steps
from roundtable.topology.rules import vet_names, vetted

T = TypeVar("T")
AnyNode = TypeVar("AnyNode", Node, Host)

_KINDS: dict[str, Any] = {"nodes": Node, "hosts": Host, "lans": Lan, "links": Link}
_KINDS |= {"checks": Check, "events": Event}
_NAMED = ("nodes", "hosts", "lans")


def validated(topology: Topology, findings: Findings) -> Topology:
    """Returns the same network without self-loops, and with each value of its declared type."""
    findings.check_size(None, len(topology.nodes), len(topology.links))
    for field, kind in _KINDS.items():
        for place, item in _placed(field, getattr(topology, field)):
            if not isinstance(item, kind):
                findings.mistake(place, f"{shown(item)} is not a {field[:-1].title()}")
    findings.raise_mistakes()

    nodes = tuple(_router(node, at, findings) for at, node in _placed("nodes", topology.nodes))
    hosts = tuple(_node(host, at, findings) for at, host in _placed("hosts", topology.hosts))
    names = dict.fromkeys(str(node.name) for node in topology.all_nodes)
    lan_names = dict.fromkeys(str(lan.name) for lan in topology.lans)
    if all(isinstance(x.name, str) for field in _NAMED for x in getattr(topology, field)):
        vet_names(topology, Places(findings))
    known = names | lan_names
    lans = tuple(_lan(lan, known, at, findings) for at, lan in _placed("lans", topology.lans))
    links = []
    for place, link in _placed("links", topology.links):
        for end in (link.source, link.target):
            if _is_known(end, known, place, findings) and end not in names:
                findings.mistake(place, f"{shown(end)} is a LAN; give it a Member, not a Link")
        links.append(_link(link, place, findings))
    findings.raise_mistakes()  # The remaining rules rely on the types.
    checks = tuple(_check(step, at, findings) for at, step in _placed("checks", topology.checks))
    parts: dict[str, Any] = {"nodes": nodes, "hosts": hosts, "lans": lans, "links": tuple(links)}
    typed = replace(topology, name=str(topology.name), checks=checks, **parts)
    typed = vetted(typed, places := Places(findings))
    vet_steps(typed, places)
    return typed


def _placed(field: str, items: Iterable[T]) -> list[tuple[str, T]]:
    return [(f"{field}[{index}]", item) for index, item in enumerate(items)]


def _one_or_more(value: object) -> list[object]:
    """Returns a collection's items. A single value may stand for a tuple of one, as in a file."""
    if isinstance(value, tuple | list | set | frozenset | range):
        return list(value)
    return [] if value is None else [value]


def _several(
    value: object, parse: Callable[[object], T], place: str, findings: Findings
) -> tuple[T, ...]:
    parsed = (findings.attempt(place, parse, item) for item in _one_or_more(value))
    return tuple(item for item in parsed if item is not None)


def _is_known(name: str, known: Collection[str], place: str, findings: Findings) -> bool:
    if not findings.attempt(place, parse_name, name):
        return False
    if name not in known:
        findings.unknown(place, "node", name, known)
    return name in known


def _router(node: Node, place: str, findings: Findings) -> Node:
    prefixes = (findings.attempt(place, parse_prefix, prefix) for prefix in node.prefixes)
    node = replace(node, prefixes=tuple(dict.fromkeys(filter(None, prefixes))))
    return _node(node, place, findings)


def _node(node: AnyNode, place: str, findings: Findings) -> AnyNode:
    findings.attempt(place, parse_name, node.name)
    if node.machine is not None:
        findings.attempt(place, parse_name, node.machine)
    coordinates: list[tuple[str, object]] = [("position", part) for part in node.position or ()]
    if len(coordinates) not in (0, 2):
        findings.mistake(place, "a position is a pair (x, y)")
    if node.latitude is not None or node.longitude is not None:
        coordinates += [("latitude", node.latitude), ("longitude", node.longitude)]
    parsed = [
        findings.attempt(place, partial(parse_coordinate, what=what), value) or 0.0
        for what, value in coordinates
    ]
    if node.position is not None:
        node = replace(node, position=(parsed[0], parsed[1]) if len(node.position) == 2 else None)
    if node.latitude is not None or node.longitude is not None:
        node = replace(node, latitude=parsed[-2], longitude=parsed[-1])
    findings.attempt(place, refuse_bare_arguments, _one_or_more(node.start))
    start = _several(node.start, _command, place, findings)
    ports = _several(node.wait_for_port, parse_port, place, findings)
    return replace(node, start=start, wait_for_port=tuple(dict.fromkeys(ports)))


def _command(command: object) -> Command:
    if isinstance(command, str):
        return parse_program(command)
    if isinstance(command, Sequence) and all(isinstance(word, str) for word in command):
        return parse_program([str(word) for word in command])
    raise InputError(f"command {shown(command)} must be a string, or a tuple of strings")


def _lan(lan: Lan, known: Collection[str], place: str, findings: Findings) -> Lan:
    findings.attempt(place, parse_name, lan.name)
    members = []
    for at, member in _placed(f"{place}.members", _one_or_more(lan.members)):
        if not isinstance(member, Member):
            findings.mistake(at, f"{shown(member)} is not a Member")
        elif _is_known(member.name, known, at, findings):
            cost = read_cost(member.cost, at, findings)
            addresses = _several(member.addresses, parse_address, at, findings)
            members.append(Member(member.name, cost, addresses, **_shaping(member, at, findings)))
    return Lan(lan.name, tuple(members), **_segment(lan, place, findings))


def _link(link: Link, place: str, findings: Findings) -> Link:
    others = _shaping(link, place, findings) | _segment(link, place, findings)
    cost = read_cost(link.cost, place, findings)
    same = link.one_way or link.reverse_cost is link.cost
    back = None if same else read_cost(link.reverse_cost, place, findings)
    return replace(link, cost=cost, reverse_cost=back, one_way=bool(link.one_way), **others)


def _segment(segment: Link | Lan, place: str, findings: Findings) -> dict[str, Any]:
    mtu = None if segment.mtu is None else findings.attempt(place, parse_mtu, segment.mtu)
    return {"subnets": _several(segment.subnets, parse_subnet, place, findings), "mtu": mtu}


def _shaping(cable: Link | Member, place: str, findings: Findings) -> dict[str, Any]:
    shaping: dict[str, Any] = {}
    for field in SHAPING:
        value = getattr(cable, field)
        if isinstance(value, Real):
            shaping[field] = findings.attempt(place, partial(parse_shaping, field), value)
        elif value is not None:
            findings.mistake(place, f"{field} {shown(value)} must be an int or a float")
    return shaping


def _check(step: Check, place: str, findings: Findings) -> Check:
    if isinstance(step, SetCost):
        back = None if step.reverse_cost is None else read_cost(step.reverse_cost, place, findings)
        return structs.replace(step, cost=read_cost(step.cost, place, findings), reverse_cost=back)
    if isinstance(step, ExpectDistance):
        distance = findings.attempt(place, parse_distance, step.distance)
        return step if distance is None else structs.replace(step, distance=distance)
    return step
