"""Makes a change to a topology, or says why it cannot be made."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import count
from typing import Any

from roundtable.common.errors import InputError
from roundtable.common.text import quoted, suggestion
from roundtable.topology.changes import (
    AddLink,
    AddNode,
    Edit,
    RemoveLink,
    RemoveNode,
    SetCost,
    Shape,
)
from roundtable.topology.findings import Findings, Part, Place, Places
from roundtable.topology.model import Group, Host, Lan, Link, Member, Node, Topology
from roundtable.topology.parts import cable_of, member_of
from roundtable.topology.quantities import TWO_WAY
from roundtable.topology.rules import vetted

ONE_COST = "a member of a LAN has one cost, which it pays to send; give only that"


def edited(
    topology: Topology, change: Edit | SetCost, only: frozenset[int] = frozenset()
) -> Topology:
    """Returns the topology after a change. Raises InputError.

    A topology knows no interfaces, so a change is to all cables between its ends, or to `only`.
    One that adds or removes anything drops the checks and events, which were about another network.
    """
    match change:
        case SetCost(a, b):
            return _with_cost(topology, only or cables_between(topology, a, b), change)
        case Shape(a, b):
            if not change.settings:
                raise InputError("give a bandwidth, a delay or a loss to set")
            cables = only or cables_between(topology, a, b)
            return _with_settings(topology, cables, partial(_reshaped, change))
        case AddLink(link):
            topology = _checked(_with_link(topology, link))
        case RemoveLink(a, b):
            topology = _without_cables(topology, only or cables_between(topology, a, b))
        case AddNode(name, is_host):
            topology = _checked(_with_node(topology, name, is_host))
        case RemoveNode(name):
            topology = _without_node(topology, name)
    return replace(topology, checks=(), events=(), groups=_groups_left(topology))


def _groups_left(topology: Topology) -> tuple[Group, ...]:
    joined = {frozenset((x.source, x.target)) for x in topology.cables} if topology.groups else ()
    left = (x._replace(links=(*(y for y in x.links if {*y} in joined),)) for x in topology.groups)
    return tuple(group for group in left if group.links)


def cables_between(topology: Topology, a: str, b: str) -> frozenset[int]:
    """Returns every cable between two nodes, or between a node and a LAN. There is at least one."""
    _require_known(topology, a, b)
    cables = frozenset(
        index
        for index, cable in enumerate(topology.cables)
        if (cable.source, cable.target) in ((a, b), (b, a))
    )
    if not cables:
        shared = (lan for lan in topology.lans if {a, b} <= {m.name for m in lan.members})
        hint = next((f"; name one of them and their LAN, {quoted(x.name)}" for x in shared), "")
        raise InputError(f"there is no link between {quoted(a)} and {quoted(b)}{hint}")
    return cables


def _require_known(topology: Topology, *names: str) -> None:
    for name in names:
        if not topology.has_node(name) and not topology.has_lan(name):
            known = [*topology.all_names, *(lan.name for lan in topology.lans)]
            raise InputError(f"unknown node {quoted(name)}{suggestion(name, known)}")


def _with_cost(topology: Topology, cables: frozenset[int], change: SetCost) -> Topology:
    a, b = change.source, change.target
    back = change.cost if change.reverse_cost is None else change.reverse_cost
    cost_from = {a: change.cost, b: back}

    def costs(cable: Link | Member) -> dict[str, Any]:
        if min(change.cost, back) < 0 and any(host.name in cost_from for host in topology.hosts):
            raise InputError("a host's link cannot have a negative cost")
        if isinstance(cable, Link):
            return {"cost": cost_from[cable.source], "reverse_cost": cost_from[cable.target]}
        if change.reverse_cost is not None:
            raise InputError(ONE_COST)
        return {"cost": change.cost}

    return _with_settings(topology, cables, costs)


def _reshaped(change: Shape, cable: Link | Member) -> dict[str, Any]:
    """Returns a cable's new settings. Its own direction may be the opposite of the change's."""
    settings = change.settings
    is_turned = (cable.source if isinstance(cable, Link) else cable.name) != change.source
    for key in TWO_WAY:
        if (reverse := f"reverse_{key}") not in settings:
            settings |= {reverse: None} if key in settings else {}
            continue
        own, back = getattr(cable, key), getattr(cable, reverse)
        there = settings.get(key, back if is_turned and back is not None else own) or 0
        own, back = (settings[reverse], there) if is_turned else (there, settings[reverse])
        settings |= {key: own or None, reverse: None if back == own else back}
    return settings


def _with_settings(
    topology: Topology, cables: frozenset[int], settings: Callable[[Link | Member], dict[str, Any]]
) -> Topology:
    """Returns the topology in which each of these cables has the settings given for it."""
    indexes = count()

    def changed(cable: Any) -> Any:
        return replace(cable, **settings(cable)) if next(indexes) in cables else cable

    links = tuple(map(changed, topology.links))
    lans = tuple(replace(lan, members=tuple(map(changed, lan.members))) for lan in topology.lans)
    return replace(topology, links=links, lans=lans)


def _with_link(topology: Topology, link: Link) -> Topology:
    a, b = link.source, link.target
    _require_known(topology, a, b)
    if a == b:
        raise InputError(f"a link cannot lead from {quoted(a)} to itself")
    if topology.has_node(a) and topology.has_node(b):
        return replace(topology, links=(*topology.links, link))

    name, lan_name = (a, b) if topology.has_lan(b) else (b, a)
    if link.reverse_cost != link.cost:
        raise InputError("a link to a LAN cannot be one-way" if link.one_way else ONE_COST)
    member = member_of(name, link)
    if cable_of(member, Lan(lan_name, ())) != replace(link, source=name, target=lan_name):
        raise InputError(
            f"a link to LAN {quoted(lan_name)} has the LAN's subnet and mtu; "
            "give only the settings that a member takes"
        )
    lans = list(topology.lans)
    for index, lan in enumerate(lans):
        if lan.name == lan_name:
            if any(other.name == name for other in lan.members):
                raise InputError(f"{quoted(name)} is on LAN {quoted(lan_name)} already")
            lans[index] = replace(lan, members=(*lan.members, member))
    return replace(topology, lans=tuple(lans))


def _without_cables(topology: Topology, cables: frozenset[int]) -> Topology:
    """A LAN goes with its last member."""
    indexes = count()
    links = tuple(link for link in topology.links if next(indexes) not in cables)
    lans = (
        replace(lan, members=tuple(x for x in lan.members if next(indexes) not in cables))
        for lan in topology.lans
    )
    return replace(topology, links=links, lans=tuple(lan for lan in lans if lan.members))


def _with_node(topology: Topology, name: str, is_host: bool) -> Topology:
    if topology.has_node(name) or topology.has_lan(name):
        kind = "node" if topology.has_node(name) else "LAN"
        raise InputError(f"there is a {kind} named {quoted(name)} already")
    if is_host:
        return replace(topology, hosts=(*topology.hosts, Host(name)))
    return replace(topology, nodes=(*topology.nodes, Node(name)))


def _without_node(topology: Topology, name: str) -> Topology:
    topology.id_of(name)
    if topology.names == (name,):
        raise InputError(f"{quoted(name)} is the last router, and a lab needs one")
    its_cables = (i for i, x in enumerate(topology.cables) if name in (x.source, x.target))
    return replace(
        _without_cables(topology, frozenset(its_cables)),
        nodes=tuple(node for node in topology.nodes if node.name != name),
        hosts=tuple(host for host in topology.hosts if host.name != name),
        demands=tuple(demand for demand in topology.demands if name not in demand[:2]),
    )


class _Nowhere(Places):
    """The places of a topology that nobody has written down."""

    def of(self, part: Part) -> Place:
        return None

    def in_words(self, part: Part) -> str:
        return "already"


def _checked(topology: Topology) -> Topology:
    """Returns the topology if it meets the rules that a file must meet."""
    findings = Findings("")
    vetted(topology, _Nowhere(findings))
    findings.raise_mistakes()
    return topology
