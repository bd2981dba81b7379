"""Writes a Topology as YAML that a person can edit, and that reads back the same."""

from collections.abc import Iterable

from roundtable.topology import demands
from roundtable.topology.changes import Action, Check
from roundtable.topology.fields import HOST, LAN, MEMBER, ROUTER, TOPOLOGY, Record, write_link
from roundtable.topology.forms import write_words
from roundtable.topology.model import Host, Lan, Member, Node, Topology
from roundtable.topology.steps import TIME, write_step
from roundtable.topology.yaml_values import write_list, write_map, write_text


def to_yaml(topology: Topology) -> str:
    """Returns the text of a YAML file that `load` reads as an equal Topology."""
    lines = [f"{key}: {text}" for key, text in TOPOLOGY.write(topology).items()]
    lines += ["nodes:", *_named(ROUTER, topology.nodes)]
    if topology.hosts:
        lines += ["hosts:", *_named(HOST, topology.hosts)]
    if topology.lans:
        lines += ["lans:", *(line for lan in topology.lans for line in _lan(lan))]
    lines.append("links:" if topology.links else "links: []")
    lines += [f"  - {write_link(link)}" for link in topology.links]
    if topology.demands:
        rows = ([*map(write_text, x[:2]), demands.spell(x)] for x in topology.demands)
        lines += ["demands:", *(f"  - {write_list(row)}" for row in rows)]
    if topology.groups:
        listed = ((name, write_list(map(write_words, links))) for name, links in topology.groups)
        lines += ["groups:", *(f"{_key(name, '  ')} {links}" for name, links in listed)]
    if topology.checks:
        lines += ["checks:", *map(_step, topology.checks)]
    if topology.events:
        lines += ["events:", *(_step(x, at=TIME.write(at)) for at, x in topology.events)]
    return "\n".join(lines) + "\n"


def _named(record: Record, items: Iterable[Node | Host | Member], indent: str = "  ") -> list[str]:
    """Returns the lines of a map from name to settings, or of a list if no name has any."""
    settings = {item.name: record.write(item) for item in items}
    if any(settings.values()):
        return [f"{_key(name, indent)} {write_map(its)}" for name, its in settings.items()]
    return [f"{indent}- {write_text(name)}" for name in settings]


def _key(name: str, indent: str) -> str:
    key = write_text(name)
    # YAML looks only 1,024 characters ahead for a key's colon, unless a ? announces the key.
    return f"{indent}{key}:" if len(key) < 1000 else f"{indent}? {key}\n{indent}:"


def _lan(lan: Lan) -> list[str]:
    key, settings = _key(lan.name, "  "), LAN.write(lan)
    if not settings and not any(map(MEMBER.write, lan.members)):
        return [f"{key} {write_words([member.name for member in lan.members])}"]
    lines = (f"    {name}: {text}" for name, text in settings.items())
    return [key, *lines, "    members:", *_named(MEMBER, lan.members, indent="      ")]


def _step(check: Check | Action, **first: str) -> str:
    return f"  - {write_map(first | write_step(check))}"
