"""Makes before it breaks: the plan that a lab passes through on its way to one with fewer cables.

That plan has everything of the new one, and whatever is about to go as well. The cables that are
about to go are *drained*: they work, but no route uses them.
"""

from dataclasses import replace

from roundtable.common.errors import InputError
from roundtable.plan.addresses import refuse_clashes
from roundtable.plan.diff import Diff
from roundtable.plan.model import Plan, PlannedNode
from roundtable.topology.model import Lan, Link, Member


def while_draining(diff: Diff) -> Plan | None:
    """Returns the plan between the two of a change, or None if there is nothing to drain."""
    old = diff.old
    if not diff.is_planned:
        return None
    going_down = frozenset(interface.cable for _, interface in diff.interfaces_down)
    if going_down and old.topology is diff.new.topology:
        return replace(old, drained=going_down)
    leaving_hosts = (old.cables_of(node) for node in diff.nodes_removed if node in old.hosts)
    if not going_down and not set(diff.cables_removed).difference(old.down, *leaving_hosts):
        return None
    both = _union(diff, going_down)
    try:
        refuse_clashes(both)
    except InputError:  # Something new has the address of something old, which must go first.
        return None
    return both


def _union(diff: Diff, going_down: frozenset[int]) -> Plan:
    old, new = diff.old, diff.new
    gone = [old.topology.all_nodes[node] for node in diff.nodes_removed]
    gone_names = {node.name for node in gone}
    agent_of = {
        x: y
        for plan in (old, new)
        for x, y in zip(plan.topology.names, plan.agent_ids, strict=True)
    }
    routers = (*new.topology.nodes, *(x for x in old.topology.nodes if x.name in gone_names))
    links, lans, lan_numbers, numbers = _cables(diff)
    topology = replace(
        new.topology,
        nodes=tuple(sorted(routers, key=lambda router: agent_of[router.name])),
        hosts=(*new.topology.hosts, *(x for x in old.topology.hosts if x.name in gone_names)),
        links=links,
        lans=lans,
    )
    place_of = {number: place for place, number in enumerate(numbers)}

    def places(plan: Plan, cables: frozenset[int] | list[int]) -> frozenset[int]:
        return frozenset(place_of[plan.cable_numbers[cable]] for cable in cables)

    def planned(name: str) -> PlannedNode:
        """The node as it will be, with the interfaces that it is to lose."""
        versions = [
            (x, x.nodes[x.topology.id_of(name)]) for x in (old, new) if x.topology.has_node(name)
        ]
        by_place = {
            place_of[x.cable_numbers[y.cable]]: y for x, node in versions for y in node.interfaces
        }
        interfaces = (each._replace(cable=place) for place, each in sorted(by_place.items()))
        return versions[-1][1]._replace(interfaces=tuple(interfaces))

    down_nodes = {node for node in new.down_nodes if going_down.isdisjoint(new.cables_of(node))}
    stay_down = new.down.difference(going_down, *map(new.cables_of, down_nodes))
    down_links = places(new, stay_down | new.down_links - going_down)
    return replace(
        new,
        topology=topology,
        nodes=tuple(map(planned, topology.all_names)),
        agent_ids=tuple(sorted(agent_of.values())),
        cable_numbers=numbers,
        lan_numbers=lan_numbers,
        down_links=down_links | places(old, [*old.down & {*diff.cables_removed}]),
        down_nodes=frozenset(topology.id_of(new.topology.all_names[x]) for x in down_nodes),
        drained=places(old, diff.cables_removed) | places(new, going_down),
    )


def _cables(
    diff: Diff,
) -> tuple[tuple[Link, ...], tuple[Lan, ...], tuple[int, ...], tuple[int, ...]]:
    """Returns the links and the LANs of both plans, the LANs' numbers, and all cables' numbers."""
    links: dict[int, Link] = {}
    lans: dict[int, tuple[Lan, dict[int, Member]]] = {}
    for plan in diff.new, diff.old:
        numbers = iter(plan.cable_numbers)
        for link in plan.topology.links:
            links.setdefault(next(numbers), link)
        for lan, number in zip(plan.topology.lans, plan.lan_numbers, strict=True):
            _, members = lans.setdefault(number, (lan, {}))
            for member in lan.members:
                members.setdefault(next(numbers), member)
    whole = tuple(replace(lan, members=tuple(members.values())) for lan, members in lans.values())
    in_order = *links, *(number for _, members in lans.values() for number in members)
    return tuple(links.values()), whole, tuple(lans), in_order
