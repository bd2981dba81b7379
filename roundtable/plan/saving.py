"""Writes a lab's state into a topology, and reads it back: what is down, and the numbering.

After edits, ids, interface names and automatic addresses no longer follow from the order of the
topology. A saved one then has each router's `id`, and each cable's interfaces under `saved`.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import count, product
from typing import Any

from roundtable.common.errors import InputError
from roundtable.common.text import quoted
from roundtable.plan.addresses import hardware_addresses
from roundtable.plan.model import Interface, OwnAddress, Plan, PlannedNode
from roundtable.plan.names import host_names
from roundtable.topology import loopbacks
from roundtable.topology.model import Link, Topology


def marked(topology: Topology, plan: Plan | None = None, with_numbering: bool = False) -> Topology:
    """Returns a plan's topology with its state written in. Without a plan, it has none."""
    places = count()

    def with_values(part: Any, **values: Any) -> Any:
        """For speed, a part that has them already is not copied."""
        is_same = all(getattr(part, name) == value for name, value in values.items())
        return part if is_same else replace(part, **values)

    def cable(part: Any) -> Any:
        place = next(places)
        saved = _written(plan, place) if plan and with_numbering else ()
        return with_values(part, down=bool(plan and place in plan.down_links), saved=saved)

    ids = plan.agent_ids if plan and with_numbering else [None] * len(topology.nodes)
    routers = [with_values(node, id=id) for node, id in zip(topology.nodes, ids, strict=True)]
    nodes = [
        with_values(node, down=bool(plan and index in plan.down_nodes))
        for index, node in enumerate((*routers, *topology.hosts))
    ]
    return replace(
        topology,
        nodes=tuple(nodes[: len(routers)]),
        hosts=tuple(nodes[len(routers) :]),
        links=tuple(map(cable, topology.links)),
        lans=tuple(with_values(x, members=tuple(map(cable, x.members))) for x in topology.lans),
    )


def _written(plan: Plan, cable: int) -> tuple[str, ...]:
    """Returns a cable's interfaces as text, with the source's first."""
    source = plan.topology.id_of(plan.topology.cables[cable].source)
    in_order = sorted(plan.plugs[cable], key=lambda plug: plug[0] != source)
    return tuple(" ".join([each.name, each.mac, *each.addresses]) for _, each in in_order)


def as_it_was_saved(topology: Topology) -> tuple[Plan, dict[int, int]] | None:
    """Returns the plan of those parts of a topology whose numbering is written in it, if any is.

    With it comes the place that each of their cables has there, as `match_cables` gives it.
    """
    places = [place for place, cable in enumerate(topology.cables) if cable.saved]
    if not places and all(node.id is None for node in topology.nodes):
        return None
    taken = {node.id for node in topology.nodes}
    free = (id for id in count() if id not in taken)
    ids = {node.name: next(free) if node.id is None else node.id for node in topology.nodes}
    lans = (replace(x, members=tuple(y for y in x.members if y.saved)) for x in topology.lans)
    old = replace(
        topology,
        nodes=tuple(sorted(topology.nodes, key=lambda node: ids[node.name])),
        links=tuple(link for link in topology.links if link.saved),
        lans=tuple(lan for lan in lans if lan.members),
    )
    interfaces: dict[str, list[Interface]] = {name: [] for name in old.all_names}
    for place, cable in enumerate(old.cables):
        for name, interface in _read(cable, place, is_link=place < len(old.links)):
            interfaces[name].append(interface)

    def planned(name: str) -> tuple[tuple[Interface, ...], tuple[OwnAddress, ...]]:
        """A host's addresses are in the order in which it got them, as its MAC addresses are."""
        by_age = sorted(interfaces[name], key=lambda each: each.mac) if name not in ids else ()
        return (*interfaces[name],), tuple(OwnAddress(x, y.name) for y in by_age for x in y.ips)

    names = dict(zip(topology.all_names, host_names(topology.all_names), strict=True))
    macs = (_mac_number(each.mac) for own in interfaces.values() for each in own)
    made = max(len(places), max(macs, default=-1) // 2 + 1)
    firsts = count(len(old.links))
    plan = Plan(
        old,
        tuple(PlannedNode(*planned(name), names=names[name]) for name in old.all_names),
        loopbacks.blocks(topology),
        agent_ids=tuple(sorted(ids.values())),
        protocol_n=max(ids.values()) + 1,
        cable_numbers=tuple(range(len(places))),
        cables_made=made,
        lan_numbers=tuple(min(next(firsts) for _ in lan.members) for lan in old.lans),
    )
    for cause in _contradictions(plan):
        raise InputError(f"{cause}; remove `saved` from it to have it numbered afresh")
    return _with_routed_subnets(plan), {place: was for was, place in enumerate(places)}


def _read(cable: Link, place: int, is_link: bool) -> Iterator[tuple[str, Interface]]:
    ends = (cable.source, cable.target) if is_link else (cable.source,)
    if len(cable.saved) != len(ends):
        raise InputError(f"{_name(cable)} needs {len(ends)} under `saved`, one for each node")
    for node, (name, mac, *addresses) in zip(ends, map(str.split, cable.saved), strict=True):
        _, link_local = hardware_addresses(_mac_number(mac))
        yield node, Interface(name, place, mac, (*addresses,), link_local)


def _with_routed_subnets(plan: Plan) -> Plan:
    """A subnet is routed if the user wrote it, or if a host is on it. LANs are seen to later."""

    def routed(interface: Interface) -> Interface:
        written = plan.topology.cables[interface.cable].subnets
        has_host = any(node in plan.hosts for node, _ in plan.plugs[interface.cable])
        subnets = (x for x in interface.networks if has_host or x in written)
        return interface._replace(subnets=tuple(subnets))

    nodes = (x._replace(interfaces=tuple(map(routed, x.interfaces))) for x in plan.nodes)
    return replace(plan, nodes=tuple(nodes))


def _contradictions(plan: Plan) -> Iterator[str]:
    """The user may have edited the file since, and may have copied a link with its `saved`."""
    topology, holders = plan.topology, dict[object, int]()
    written = {lan.name: lan.subnets for lan in topology.lans}
    for place, cable in enumerate(topology.cables):
        first = plan.segments[place][0][1]
        for node, each in plan.plugs[place]:
            if each.networks != first.networks:
                yield f"{_name(cable)} has addresses in different subnets"
            if not {*written.get(cable.target, cable.subnets)} <= {*each.networks}:
                yield f"{_name(cable)} has addresses that are not in its subnet"
            pairs = product(each.networks, plan.loopback_blocks)
            if any(loopbacks.holds_one(*pair, plan.protocol_n) for pair in pairs):
                yield f"{_name(cable)} has addresses among the routers' loopback addresses"
            own: dict[object, str] = {text: text for text in (each.mac, *each.ips)}
            own[node, each.name] = each.name
            for key, text in own.items():
                if key in holders:
                    yield f"{_name(cable)} has {text}, which is taken"
                holders[key] = place
        for subnet in first.networks:
            if holders.setdefault(subnet, first.cable) != first.cable:
                yield f"{_name(cable)} has {subnet}, which is taken"


def _mac_number(mac: str) -> int:
    return int(mac.replace(":", "")[6:], 16)


def _name(cable: Link) -> str:
    return f"the cable from {quoted(cable.source)} to {quoted(cable.target)}"
