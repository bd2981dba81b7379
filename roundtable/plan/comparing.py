"""Compares a new topology with a running one: what stays, what differs, and what is refused.

Nodes and LANs are matched by name, and links by the names of their two ends, in either order.
`topology.fields` says which of their settings are listed, and which cannot change. A host that
loses a link to one router and gains a link to another *moves*.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeAlias

from roundtable.common.text import quoted
from roundtable.plan.diff import Diff
from roundtable.plan.model import Plan
from roundtable.topology.fields import HOST, LAN, LINK, MEMBER, ROUTER, TOPOLOGY, Apply, Record
from roundtable.topology.model import Host, Lan, Link, Member, Node, Topology

_SIGNS = {"add": "+", "remove": "-", "change": "~"}
_KINDS = {TOPOLOGY: "topology", ROUTER: "router", HOST: "host", LAN: "LAN"}
_REFUSALS = {
    TOPOLOGY: "a running lab cannot change; start a new one",
    ROUTER: "{} cannot change; remove the node first",
    HOST: "{} cannot change; remove the node first",
    LAN: "LAN {} cannot change; remove the LAN first",
    MEMBER: "{} on LAN {} cannot change; take it off the LAN first",
    LINK: "the link between {} and {} cannot change; remove the link first",
}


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


class Move(NamedTuple):
    """A host's link to a router, which a link to another router replaces."""

    host: str
    old_router: str
    new_router: str
    was: int
    """The place of the link that is removed."""


_Likeness: TypeAlias = Callable[[Link], Hashable]


def _alike(link: Link, apply: Apply) -> Hashable:
    """Returns a link's settings in a way that is the same whichever end is written first."""
    return tuple(LINK.show(link, apply, is_turned=link.source > link.target).items())


def _seen_from(host: str, link: Link) -> Hashable:
    """Returns the settings of a host's link in a way that is the same whichever router it has."""
    return tuple(LINK.show(link, Apply.LISTS, is_turned=link.target == host).items())


_LIKENESSES: tuple[_Likeness, ...] = (
    lambda x: _alike(x, Apply.LISTS | Apply.REFUSES),
    lambda x: (
        _alike(x, Apply.REFUSES),
        frozenset([(x.source, x.cost), (x.target, x.reverse_cost)]),
    ),
    lambda x: _alike(x, Apply.REFUSES),
    lambda x: None,
)
"""Parallel links are paired by the first of these that they share, and otherwise in order."""


def match_cables(old: Topology, new: Topology) -> dict[int, int]:
    """Maps the place of each cable that stays to the place that it had."""
    kept: dict[int, int] = {}
    before = _places_by_ends(old)
    for ends, places in _places_by_ends(new).items():
        free = before.get(ends, [])
        if len(free) == len(places) == 1:  # For speed: few links are parallel.
            kept[places[0]] = free[0]
        elif free:
            kept |= _pair_off(old, free, new, places, _LIKENESSES)
    return kept


def match_moves(old: Topology, new: Topology, kept: Mapping[int, int]) -> dict[int, Move]:
    """Maps the place of each new link by which a host moves to that move.

    If several of a host's links move, they are paired by all their settings, then by their subnets
    alone, and otherwise in order.
    """
    moves, lost = {}, _links_to_routers(old, {*kept.values()})
    for host, gained in _links_to_routers(new, kept).items():
        if had := lost.get(host):
            likenesses = partial(_seen_from, host), lambda x: frozenset(x.subnets), lambda x: None
            for place, was in _pair_off(old, had, new, gained, likenesses).items():
                moves[place] = Move(host, had[was], gained[place], was)
    return dict(sorted(moves.items()))


def _links_to_routers(topology: Topology, kept: Collection[int]) -> dict[str, dict[int, str]]:
    """Returns each host's links to routers that are not kept: the router's name, by the place."""
    found, hosts = defaultdict[str, dict[int, str]](dict), {host.name for host in topology.hosts}
    for place, link in enumerate(topology.links if hosts else ()):
        for host, router in (link.source, link.target), (link.target, link.source):
            if host in hosts and router not in hosts and place not in kept:
                found[host][place] = router
    return found


def _pair_off(
    old: Topology,
    free: Iterable[int],
    new: Topology,
    places: Collection[int],
    likenesses: Iterable[_Likeness],
) -> dict[int, int]:
    """Maps new cables to free old ones, each by the first likeness that finds it a partner."""
    pairs: dict[int, int] = {}
    for likeness in likenesses:
        unmatched = defaultdict(list)
        for was in sorted(free, reverse=True):
            unmatched[likeness(old.cables[was])].append(was)
        for place in places:
            if place not in pairs and (candidates := unmatched.get(likeness(new.cables[place]))):
                pairs[place] = candidates.pop()
        free = [was for rest in unmatched.values() for was in rest]
    return pairs


def _places_by_ends(topology: Topology) -> dict[frozenset[str], list[int]]:
    places = defaultdict(list)
    for place, cable in enumerate(topology.cables):
        places[frozenset((cable.source, cable.target))].append(place)
    return places


class _Pair(NamedTuple):
    """A part of a topology as it was and as it is to be. One that is added or removed lacks one."""

    record: Record
    names: tuple[str, ...]
    old: Any
    new: Any
    is_turned: bool = False
    """Whether it is a link whose ends are now written the other way round."""

    def changes(self, apply: Apply) -> dict[str, str]:
        """Returns `1 → 5` for each key whose setting differs."""
        if self.old is None or self.new is None:
            return {}
        old = self.record.show(self.old, apply, self.is_turned)
        new = self.record.show(self.new, apply)
        both = ((key, old.get(key, "none"), new.get(key, "none")) for key in old | new)
        return {key: f"{before} → {after}" for key, before, after in both if before != after}


def _pairs(old: Topology, new: Topology, kept: Mapping[int, int]) -> Iterator[_Pair]:
    """Yields the topology itself, and then the nodes, LANs and cables that are not the same.

    Of each of those, the removed ones come first.
    """
    yield _Pair(TOPOLOGY, (new.name,), old, new)
    before, now = _named(old), _named(new)
    for key in [*(key for key in before if key not in now), *now]:
        if not _is_same(before.get(key), now.get(key)):
            yield _Pair(key[0], key[1:], before.get(key), now.get(key))
    old_cables, staying = _cables(old), set(kept.values())
    for place, (record, ends, cable) in enumerate(old_cables):
        if place not in staying:
            yield _Pair(record, ends, cable, None)
    for place, (record, ends, cable) in enumerate(_cables(new)):
        if place not in kept:
            yield _Pair(record, ends, None, cable)
        # A link becomes a member only if one of its ends becomes a LAN, and that is refused.
        elif (was := old_cables[kept[place]])[0] is record and not _is_same(was[2], cable):
            yield _Pair(record, ends, was[2], cable, is_turned=was[1] != ends)


def _is_same(old: object, new: object) -> bool:
    return old is new or old == new  # The first is for speed: an edit keeps most objects.


def _named(topology: Topology) -> dict[tuple[Record, str], Node | Host | Lan]:
    groups = (ROUTER, topology.nodes), (HOST, topology.hosts), (LAN, topology.lans)
    return {(record, item.name): item for record, items in groups for item in items}


def _cables(topology: Topology) -> list[tuple[Record, tuple[str, str], Link | Member]]:
    """Returns each cable with its two ends. Unlike in `Topology.cables`, a member stays one."""
    links = ((LINK, (link.source, link.target), link) for link in topology.links)
    members = ((MEMBER, (x.name, lan.name), x) for lan in topology.lans for x in lan.members)
    return [*links, *members]


def differences(diff: Diff) -> list[Difference]:
    """Lists what is added, removed or changed. Coordinates, checks and events do not count."""
    found, between = [], _places_by_ends(diff.old.topology)
    for pair in _pairs(diff.old.topology, diff.new.topology, diff.cables_kept):
        if pair.old is None:
            action, settings = "add", pair.record.show(pair.new, Apply.LISTS)
        elif pair.new is None:
            action, settings = "remove", {}
            if len(between.get(frozenset(pair.names), ())) > 1:  # Which of parallel links is it?
                settings["cost"] = LINK.show(pair.old, Apply.LISTS)["cost"]
        else:
            action, settings = "change", pair.changes(Apply.LISTS)
        if settings or action != "change":
            kind = _KINDS.get(pair.record, "link").lower()
            details = tuple(f"{key} {text}" for key, text in settings.items())
            found.append(Difference(action, kind, pair.names, details))
    return [
        *found,
        *_taken_down(diff),
        *_moved_hosts(diff),
        *_reordered_gateways(diff.old, diff.new),
    ]


def _taken_down(diff: Diff) -> Iterator[Difference]:
    old, new = diff.old, diff.new
    were_down = {old.topology.all_names[node] for node in old.down_nodes}
    for node in sorted(new.down_nodes):
        if (name := new.topology.all_names[node]) not in were_down:
            yield Difference("change", "router" if node < new.n else "host", (name,), ("down",))
    for place in sorted(new.down_links):
        if diff.cables_kept.get(place) not in old.down_links:
            cable = new.topology.cables[place]
            yield Difference("change", "link", (cable.source, cable.target), ("down",))


def _moved_hosts(diff: Diff) -> Iterator[Difference]:
    """Says of each move which addresses the host keeps."""
    old, new = diff.old, diff.new
    for place, move in match_moves(old.topology, new.topology, diff.cables_kept).items():
        had = dict(old.plugs[move.was])[old.topology.id_of(move.host)].ips
        has = dict(new.plugs[place])[new.topology.id_of(move.host)].ips
        if had == has:
            outcome = "keeps its addresses"
        elif same := [address for address in had if address in has]:
            outcome = f"keeps only {same[0]}"
        else:
            outcome = "gets new addresses"
        detail = f"moves from {move.old_router} to {move.new_router} and {outcome}"
        yield Difference("change", "host", (move.host,), (detail,))


def _reordered_gateways(old: Plan, new: Plan) -> Iterator[Difference]:
    """Among routers of equal cost, the order of links and members decides which a host prefers."""

    def costs(plan: Plan, host: str) -> dict[tuple[str, int], tuple[Any, ...]]:
        """Returns the costs to and from each of a host's routers, by its name and the cable."""
        names, node = plan.topology.all_names, plan.topology.id_of(host)
        return {
            (names[x], plan.cable_numbers[own.cable]): (plan.cost(node, own), plan.cost(x, far))
            for own in plan.nodes[node].interfaces
            for x, far in plan.segments[own.cable]
            if x < plan.n
        }

    for host in filter(old.topology.has_node, new.topology.all_names[new.n :]):
        was, now = costs(old, host), costs(new, host)
        staying = ([x for x in each if x in was and x in now] for each in (was, now))
        before, after = (", ".join(x for x, _ in sorted(y, key=now.__getitem__)) for y in staying)
        if before != after:
            yield Difference("change", "host", (host,), (f"gateways {before} → {after}",))


def objections(plan: Plan, new: Topology, kept: Mapping[int, int]) -> Iterator[str]:
    """Names each difference that cannot be made without losing an address or a process."""
    removed: dict[str, str] = {}
    for pair in _pairs(plan.topology, new, kept):
        name, kind = pair.names[0], _KINDS.get(pair.record)
        if kind and pair.new is None:
            removed[name] = kind
        elif kind and (was := removed.get(name)):
            yield f"{quoted(name)} is a {was}, and cannot become a {kind}; remove it first"
        for key in (refused := pair.changes(Apply.REFUSES)):
            yield f"the {key} of " + _REFUSALS[pair.record].format(*map(quoted, pair.names))
        if pair.is_turned and pair.new.subnets and not refused:
            ends = f"the link between {' and '.join(map(quoted, pair.names))}"
            yield f"swapping from and to would swap the addresses on {ends}; remove the link first"
    yield from _objections_to_moving(plan, new, kept)


def _objections_to_moving(plan: Plan, new: Topology, kept: Mapping[int, int]) -> Iterator[str]:
    """A file may name the machine or the address that the plan has chosen, but no other."""
    old = plan.topology
    if not {*new.loopbacks} <= {*plan.loopback_blocks}:
        blocks = " and ".join(map(str, plan.loopback_blocks))
        yield f"the loopbacks of a running lab cannot change from {blocks}; start a new one"
    for node in new.all_nodes if plan.machines else ():
        if node.machine is not None and old.has_node(node.name):
            now = plan.machines[plan.nodes[old.id_of(node.name)].machine].name
            if node.machine != now:
                yield f"{quoted(node.name)} runs on {quoted(now)}, and cannot move; remove it first"
    subnets = {lan.name: {*lan.subnets} for lan in old.lans}
    members = ((lan, member) for lan in new.lans for member in lan.members)
    for place, (lan, member) in enumerate(members, len(new.links)):
        # If the LAN's subnet differs, that has been refused, and one message is enough.
        if member.addresses and place in kept and subnets.get(lan.name) == {*lan.subnets}:
            _, interface = plan.plugs[kept[place]][0]
            if not {*member.addresses} <= {*interface.ips}:
                yield (
                    f"{quoted(member.name)} has {' and '.join(interface.ips)} on LAN "
                    f"{quoted(lan.name)}, which cannot change; take it off the LAN first"
                )
