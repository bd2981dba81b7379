"""Compares a new topology with a running one: what stays, what differs, and what is refused.

Nodes and LANs are matched by name, and links by the names of their two ends, in either order.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass

from roundtable.common.text import number, quoted
from roundtable.plan.diff import Diff
from roundtable.plan.model import Plan
from roundtable.topology.model import Lan, Link, Node, Topology
from roundtable.topology.quantities import SHAPING
from roundtable.topology.writing import spell_shaping


def _costs(link: Link) -> Hashable:
    """Returns each end with the cost from it, which is the same whichever end is written first."""
    return frozenset([(link.source, link.cost), (link.target, link.reverse_cost)])


_LIKENESSES: tuple[Callable[[Link], Hashable], ...] = (
    lambda x: (_costs(x), frozenset(x.subnets), x.bandwidth, x.delay, x.loss, x.mtu),
    lambda x: (_costs(x), frozenset(x.subnets)),
    lambda x: (frozenset((x.source, x.target)), frozenset(x.subnets)),
    lambda x: frozenset((x.source, x.target)),
)
"""Parallel links are paired by the first of these that they share, and otherwise in order."""


def match_cables(old: Topology, new: Topology) -> dict[int, int]:
    """Maps the place of each cable that stays to the place that it had."""
    kept: dict[int, int] = {}
    for likeness in _LIKENESSES:
        unmatched, taken = defaultdict(list), set(kept.values())
        for place in reversed(range(len(old.cables))):
            if place not in taken:
                unmatched[likeness(old.cables[place])].append(place)
        for place, cable in enumerate(new.cables):
            if place not in kept and (candidates := unmatched.get(likeness(cable))):
                kept[place] = candidates.pop()
    return kept


def objections(plan: Plan, new: Topology, kept: dict[int, int]) -> Iterator[str]:
    """Names each difference that cannot be made without losing an address or a process."""
    old = plan.topology
    kinds_before, nodes_before = _kinds(old), {node.name: node for node in old.all_nodes}
    for name, kind in _kinds(new).items():
        if (was := kinds_before.get(name, kind)) != kind:
            yield f"{quoted(name)} is a {was}, and cannot become a {kind}; remove it first"
    for node in new.all_nodes:
        if nodes_before.get(node.name, node).start != node.start:
            yield f"the programs of {quoted(node.name)} cannot change; remove the node first"
        if plan.machines and node.machine is not None and node.name in nodes_before:
            now = plan.machines[plan.nodes[old.id_of(node.name)].machine].name
            if node.machine != now:
                yield f"{quoted(node.name)} runs on {quoted(now)}, and cannot move; remove it first"

    for place, link in enumerate(new.links):
        before = old.cables[kept[place]] if place in kept else link
        ends = f"the link between {quoted(link.source)} and {quoted(link.target)}"
        if {*before.subnets} != {*link.subnets}:
            yield f"the subnet of {ends} cannot change; remove the link first"
        elif link.subnets and before.source != link.source:
            yield f"swapping from and to would swap the addresses on {ends}; remove the link first"

    place, lans_before = len(new.links), {lan.name: lan for lan in old.lans}
    for lan in new.lans:
        has_same_subnets = {*lans_before.get(lan.name, lan).subnets} == {*lan.subnets}
        if not has_same_subnets:
            yield f"the subnet of LAN {quoted(lan.name)} cannot change; remove the LAN first"
        for member in lan.members:
            if has_same_subnets and place in kept and member.addresses:
                _, interface = plan.plugs[kept[place]][0]
                if not {*member.addresses} <= {*interface.ips}:
                    yield (
                        f"{quoted(member.name)} has {' and '.join(interface.ips)} on LAN "
                        f"{quoted(lan.name)}, which cannot change; take it off the LAN first"
                    )
            place += 1


def _kinds(topology: Topology) -> dict[str, str]:
    kinds = {lan.name: "LAN" for lan in topology.lans}
    kinds |= {host.name: "host" for host in topology.hosts}
    return kinds | dict.fromkeys(topology.names, "router")


_SIGNS = {"add": "+", "remove": "-", "change": "~"}


@dataclass(frozen=True)
class Difference:
    """One way in which a topology differs from the running network."""

    action: str
    """`add`, `remove` or `change`."""
    kind: str
    """`router`, `host`, `lan` or `link`. A member's attachment to a LAN is a link."""
    names: tuple[str, ...]
    """Its name, or those of a link's two ends."""
    details: tuple[str, ...] = ()
    """Each setting that it gets, such as `cost 5`, or that changes, such as `cost 1 → 5`."""

    def __str__(self) -> str:
        details = f": {', '.join(self.details)}" if self.details else ""
        return f"{_SIGNS[self.action]} {self.kind} {' - '.join(self.names)}{details}"


def differences(diff: Diff) -> list[Difference]:
    """Lists the nodes and LANs that differ, and then the links. Coordinates do not count."""
    old, new = diff.old.topology, diff.new.topology
    return [*_of_named(_named(old), _named(new)), *_of_cables(diff)]


def _named(topology: Topology) -> dict[tuple[str, str], dict[str, str]]:
    """Returns the settings of each node and LAN, by its kind and name."""
    named = {("router", node.name): _router_settings(node) for node in topology.nodes}
    named |= {("host", host.name): {} for host in topology.hosts}
    return named | {("lan", lan.name): _segment_settings(lan) for lan in topology.lans}


def _of_named(
    old: Mapping[tuple[str, str], dict[str, str]], new: Mapping[tuple[str, str], dict[str, str]]
) -> Iterator[Difference]:
    yield from (
        Difference("remove", kind, (name,)) for kind, name in old if (kind, name) not in new
    )
    for (kind, name), settings in new.items():
        if (kind, name) not in old:
            yield Difference("add", kind, (name,), _listed(settings))
        elif changes := _changes(old[kind, name], settings):
            yield Difference("change", kind, (name,), changes)


def _of_cables(diff: Diff) -> Iterator[Difference]:
    old, new = diff.old.topology.cables, diff.new.topology.cables

    def settings(cable: Link, place: int) -> dict[str, str]:
        found = {"cost": _costs_from(new[place].source, cable)}
        found |= {key: spell_shaping(key, x) for key in SHAPING if (x := getattr(cable, key))}
        return found | (_segment_settings(cable) if place < len(diff.new.topology.links) else {})

    between = Counter(frozenset((cable.source, cable.target)) for cable in old)
    for link in (old[place] for place in diff.cables_removed):
        ends, cost = (link.source, link.target), f"cost {_costs_from(link.source, link)}"
        yield Difference("remove", "link", ends, (cost,) if between[frozenset(ends)] > 1 else ())
    for place in sorted([*diff.cables_added, *diff.cables_altered]):
        ends, has = (new[place].source, new[place].target), settings(new[place], place)
        if place not in diff.cables_altered:
            yield Difference("add", "link", ends, _listed(has))
        elif changes := _changes(settings(old[diff.cables_altered[place]], place), has):
            yield Difference("change", "link", ends, changes)


def _costs_from(source: str, link: Link) -> str:
    """Returns `5`, or `5/7` if the way back differs. A way that is closed has `none`."""
    costs = [link.cost, link.reverse_cost][:: 1 if link.source == source else -1]
    return "/".join("none" if cost is None else number(cost) for cost in dict.fromkeys(costs))


def _router_settings(router: Node) -> dict[str, str]:
    return {"prefixes": _sorted(router.prefixes)} if router.prefixes else {}


def _segment_settings(segment: Link | Lan) -> dict[str, str]:
    found = {"subnet": _sorted(segment.subnets)} if segment.subnets else {}
    return found | ({"mtu": str(segment.mtu)} if segment.mtu else {})


def _sorted(prefixes: Iterable[object]) -> str:
    return " ".join(sorted(map(str, prefixes)))


def _listed(settings: Mapping[str, str]) -> tuple[str, ...]:
    return tuple(f"{key} {value}" for key, value in settings.items())


def _changes(old: Mapping[str, str], new: Mapping[str, str]) -> tuple[str, ...]:
    both = ((key, old.get(key, "none"), new.get(key, "none")) for key in {**old, **new})
    return tuple(f"{key} {before} → {after}" for key, before, after in both if before != after)
