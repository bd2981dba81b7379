"""Writes a Topology as YAML that a person can edit, and that reads back the same."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal

from roundtable.topology.changes import (
    AddLink,
    AddNode,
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
from roundtable.topology.model import Host, Lan, Link, Member, Node, Topology
from roundtable.topology.quantities import BITS_PER_SECOND, SHAPING, own_context

# Text that needs no quotes. The rest is quoted, so that other YAML tools too read NO and 007 as
# text.
_PLAIN = re.compile(r"(?!(?i:y|n|yes|no|on|off|true|false|null)$)[^\W\d][\w./-]*( [\w./-]+)*")


@own_context()
def to_yaml(topology: Topology) -> str:
    """Returns the text of a YAML file that `load` reads as an equal Topology."""
    lines = [f"name: {_text(topology.name)}", "nodes:"]
    lines += _named({node.name: _settings(node) for node in topology.nodes})
    if topology.hosts:
        lines += ["hosts:", *_named({host.name: _settings(host) for host in topology.hosts})]
    if topology.lans:
        lines += ["lans:", *(line for lan in topology.lans for line in _lan(lan))]
    lines.append("links:" if topology.links else "links: []")
    lines += [f"  - {_link(link)}" for link in topology.links]
    if topology.checks:
        lines += ["checks:", *(f"  - {_map(_check(step))}" for step in topology.checks)]
    if topology.events:
        lines += ["events:", *(f"  - {_map(_event(event))}" for event in topology.events)]
    return "\n".join(lines) + "\n"


def _named(settings: Mapping[str, dict[str, str]], indent: str = "  ") -> list[str]:
    """Returns the lines of a map from name to settings, or of a list if no name has any."""
    if any(settings.values()):
        return [f"{_key(name, indent)} {_map(fields)}" for name, fields in settings.items()]
    return [f"{indent}- {_text(name)}" for name in settings]


def _key(name: str, indent: str) -> str:
    key = _text(name)
    # YAML looks only 1,024 characters ahead for a key's colon, unless a ? announces the key.
    return f"{indent}{key}:" if len(key) < 1000 else f"{indent}? {key}\n{indent}:"


def _settings(node: Node | Host) -> dict[str, str]:
    fields: dict[str, str] = {}
    if node.latitude is not None and node.longitude is not None:
        fields |= {"latitude": _number(node.latitude), "longitude": _number(node.longitude)}
    if node.position:
        fields["position"] = _list(map(_number, node.position))
    if isinstance(node, Node) and node.prefixes:
        fields["prefixes"] = _texts(*map(str, node.prefixes))
    if node.start:
        fields["start"] = _list(_texts(*command) for command in node.start)
    if node.wait_for_port:
        fields["wait_for_port"] = _one_or_list([str(port) for port in node.wait_for_port])
    if node.machine is not None:
        fields["machine"] = _text(node.machine)
    return fields


def _lan(lan: Lan) -> list[str]:
    members = {member.name: _member(member) for member in lan.members}
    key, fields = _key(lan.name, "  "), _segment(lan)
    if not fields and not any(members.values()):
        return [f"{key} {_texts(*members)}"]
    settings = (f"    {name}: {value}" for name, value in fields.items())
    return [key, *settings, "    members:", *_named(members, indent="      ")]


def _member(member: Member) -> dict[str, str]:
    fields = {}
    if member.addresses:
        fields["address"] = _one_or_list([_text(address) for address in member.addresses])
    if member.cost != 1:
        fields["cost"] = _number(member.cost)
    return fields | _shaping(member)


def _segment(segment: Link | Lan) -> dict[str, str]:
    fields = {}
    if segment.subnets:
        fields["subnet"] = _one_or_list([_text(str(subnet)) for subnet in segment.subnets])
    if segment.mtu is not None:
        fields["mtu"] = str(segment.mtu)
    return fields


def _shaping(cable: Link | Member) -> dict[str, str]:
    settings = ((key, getattr(cable, key)) for key in SHAPING)
    return {key: spell_shaping(key, value) for key, value in settings if value is not None}


@own_context()
def spell_shaping(setting: str, value: float | None) -> str:
    """Writes a bandwidth, a delay or a loss with its unit."""
    if value is None:
        return "none"
    if setting == "bandwidth":
        bits = round(value)
        unit = next(unit for unit, size in BITS_PER_SECOND.items() if bits % size == 0)
        return f"{bits // BITS_PER_SECOND[unit]}{unit}"
    return f"{_number(value, shift=3)}ms" if setting == "delay" else f"{_number(value, shift=2)}%"


def _link(link: Link) -> str:
    fields = {"from": _text(link.source), "to": _text(link.target), "cost": _number(link.cost)}
    if link.reverse_cost is None:
        fields["one_way"] = "true"
    elif link.reverse_cost != link.cost:
        fields["reverse_cost"] = _number(link.reverse_cost)
    fields |= _shaping(link) | _segment(link)
    if len(fields) > 3:
        return _map(fields)
    if link.cost == 1:
        del fields["cost"]
    return _list(fields.values())


def _check(step: Check) -> dict[str, str]:
    match step:
        case ExpectPath(nodes):
            return {"path": _texts(*nodes)}
        case ExpectDistance(source, target, distance):
            return {"from": _text(source), "to": _text(target), "distance": _number(distance)}
        case ExpectPing(source, target):
            return {"ping": _texts(source, target)}
        case ExpectUnreachable(source, target):
            return {"unreachable": _texts(source, target)}
        case ExpectCommand(node, command, status, output):
            fields = {"node": _text(node), "run": _texts(*command), "status": str(status)}
            return fields | ({"output": _text(output)} if output else {})
        case SetLink(source, target, up):
            return {"link_up" if up else "link_down": _texts(source, target)}
        case SetCost(source, target, cost, reverse_cost):
            costs = [cost] if reverse_cost is None else [cost, reverse_cost]
            return {"cost": _list([_text(source), _text(target), *map(_number, costs)])}
        case SetNode(node, up):
            return {"node_up" if up else "node_down": _text(node)}
        case AddLink(link):
            return {"link_add": _link(link)}
        case RemoveLink(source, target):
            return {"link_remove": _texts(source, target)}
        case Shape(source, target):
            settings = {key: spell_shaping(key, value) for key, value in step.settings.items()}
            return {"shape": _texts(source, target)} | settings
        case AddNode(node, is_host):
            return {"node_add": _text(node)} | ({"host": "true"} if is_host else {})
        case RemoveNode(node):
            return {"node_remove": _text(node)}


def _event(event: Event) -> dict[str, str]:
    return {"at": f"{_number(event.at)}s"} | _check(event.change)


def _text(text: str) -> str:
    if _PLAIN.fullmatch(text):
        return text
    # A JSON string is valid YAML, but json.dumps leaves some terminal control codes unescaped.
    quoted = json.dumps(text, ensure_ascii=False)
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in quoted)


def _number(value: Decimal | float, shift: int = 0) -> str:
    """Writes `value` times 10 to the power of `shift`, without an exponent."""
    return f"{Decimal(str(value)).scaleb(shift).normalize():f}"


def _texts(*texts: str) -> str:
    return _list(map(_text, texts))


def _one_or_list(items: Sequence[str]) -> str:
    return items[0] if len(items) == 1 else _list(items)


def _list(items: Iterable[str]) -> str:
    return f"[{', '.join(items)}]"


def _map(fields: dict[str, str]) -> str:
    return "{" + ", ".join(f"{key}: {value}" for key, value in fields.items()) + "}"
