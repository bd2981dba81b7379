"""Vets `checks` and `events`: each must fit the network as the earlier ones leave it.

`editing.edited` alone decides whether an edit can be made, but it copies and vets all that it is
given. For speed it is given only the few parts that the edit names. It gets the whole network only
if the edit seems to be at fault, so that the message can speak of the other parts.

Only a plan knows the names of interfaces, so `plan.building.vet_interfaces` vets those.
"""

from bisect import bisect_left, insort
from collections import ChainMap, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise, product
from typing import Any

from roundtable.common.errors import InputError
from roundtable.common.prefix import Prefix, as_address
from roundtable.common.text import quoted
from roundtable.topology import limits, loopbacks
from roundtable.topology.changes import (
    Action,
    AddLink,
    AddNode,
    Check,
    Edit,
    ExpectAvoid,
    ExpectCommand,
    ExpectOutage,
    ExpectPath,
    ExpectVerified,
    RemoveLink,
    RemoveNode,
    RunCommand,
    SetCost,
    SetLink,
    SetNode,
    StartFlow,
)
from roundtable.topology.editing import ONE_COST, edited
from roundtable.topology.findings import Part, Places
from roundtable.topology.model import Host, Lan, Link, Member, Node, Topology
from roundtable.topology.rules import NEGATIVE_AT_HOST, room_in


class Wiring:
    """What is joined to what in a topology, as the edits so far have left it."""

    def __init__(self, topology: Topology) -> None:
        self.routers = {node.name: node for node in topology.nodes}
        self.hosts = {host.name: host for host in topology.hosts}
        self.lans = {lan.name: lan for lan in topology.lans}
        self._cables: dict[str, dict[str, list[Link]]] = defaultdict(dict)
        """For each node or LAN, the cables to each neighbour. Both ends share one list."""
        self._cable_count = 0
        self._loopbacks = loopbacks.blocks(topology)
        self._lans_of: dict[str, set[str]] = defaultdict(set)
        self._subnets = _Blocks(x for lan in topology.lans for x in lan.subnets)
        self._prefixes = _Blocks(x for node in topology.nodes for x in node.prefixes)
        for cable in topology.cables:
            self._plug(cable)

    def joins(self, a: str, b: str) -> bool:
        """Whether a cable joins two nodes, or a node and a LAN."""
        return b in self._cables[a]

    def leads(self, a: str, b: str) -> bool:
        """Whether a link or a LAN carries packets from one node to another."""
        ways = (x.source == a or not x.one_way for x in self._cables[a].get(b, ()))
        return any(ways) or bool(self.shared_lans(a, b))

    def shared_lans(self, a: str, b: str) -> set[str]:
        return self._lans_of[a] & self._lans_of[b] if a != b else set()

    def edit(self, change: Edit) -> None:
        """Makes a change, or raises InputError and leaves everything as it was."""
        if not self._is_plainly_right(change):
            edited(self._whole(), change)
        match change:
            case AddLink(link):
                self._plug(link)
            case RemoveLink(a, b, interface):
                staying = 0 if interface is None else len(self._cables[a][b]) - 1
                self._unplug(a, b)
                # Which of them stay is not known here. Plain links stand in, and forbid nothing.
                for _ in range(staying):
                    self._plug(Link(a, b))
            case AddNode(name, is_host=True):
                self.hosts[name] = Host(name)
            case AddNode(name):
                self.routers[name] = Node(name)
            case RemoveNode(name):
                for neighbour in list(self._cables[name]):
                    self._unplug(name, neighbour)
                if not self.hosts.pop(name, None):
                    self._prefixes.remove(self.routers.pop(name).prefixes)

    def _is_plainly_right(self, change: Edit) -> bool:
        """Whether the change suits the parts that it names, and cannot clash with any other."""
        routers = len(self.routers)
        match change:
            case AddLink(link):
                names, fits = [link.source, link.target], self._has_room_for(link)
            case AddNode(name, is_host):
                names, fits = [name], routers + len(self.hosts) < limits.NODES
                fits = fits and (is_host or self._has_loopbacks_for(routers + 1))
            case RemoveNode(name):
                names, fits = [name], routers > 1 or name in self.hosts
            case _:
                names, fits = [change.source, change.target], True
        with suppress(InputError):
            edited(self._excerpt(names), change)
            return fits
        return False

    def _has_room_for(self, link: Link) -> bool:
        for name in self.lans.keys() & {link.source, link.target}:
            most = min([limits.MEMBERS, *map(room_in, self.lans[name].subnets)])
            if len(self._cables[name]) >= most:
                return False
        pairs = product(link.subnets, self._loopbacks)
        return (
            self._cable_count < limits.LINKS
            and not any(loopbacks.holds_one(*pair, len(self.routers)) for pair in pairs)
            and not any(self._subnets.overlap(*_span(subnet)) for subnet in link.subnets)
            and not any(map(self._prefixes.lie_in, link.subnets))
        )

    def _has_loopbacks_for(self, routers: int) -> bool:
        return not any(
            last - first <= routers or self._subnets.overlap(version, first + 1, first + routers)
            for version, first, last in map(_span, self._loopbacks)
        )

    def _excerpt(self, names: list[str]) -> Topology:
        """Returns the named nodes and LANs without their settings, and one cable between them."""
        a, b = names[0], names[-1]
        spare = f"{a}{b}_"  # A topology needs a router, and this name is not among those asked for.
        routers = [Node(name) for name in {a, b} if name in self.routers]
        hosts = tuple(Host(name) for name in {a, b} if name in self.hosts)
        members = (Member(b if a in self.lans else a),) if self.joins(a, b) else ()
        lans = tuple(Lan(name, members) for name in {a, b} if name in self.lans)
        links = (Link(a, b),) if self.joins(a, b) and not lans else ()
        return Topology("", (*routers, Node(spare)), links, hosts=hosts, lans=lans)

    def _whole(self) -> Topology:
        links = tuple(
            link
            for name in (*self.routers, *self.hosts)
            for neighbour, cables in self._cables[name].items()
            for link in cables
            if link.source == name and neighbour not in self.lans
        )
        lans = tuple(
            replace(lan, members=tuple(map(Member, self._cables[name])))
            for name, lan in self.lans.items()
        )
        routers, hosts = tuple(self.routers.values()), tuple(self.hosts.values())
        return Topology("", routers, links, hosts=hosts, lans=lans, loopbacks=self._loopbacks)

    def _plug(self, cable: Link) -> None:
        a, b = cable.source, cable.target
        self._cables[b][a] = self._cables[a].setdefault(b, [])
        self._cables[a][b].append(cable)
        self._cable_count += 1
        self._subnets.add(cable.subnets)
        for node, other in (a, b), (b, a):
            if other in self.lans:
                self._lans_of[node].add(other)

    def _unplug(self, a: str, b: str) -> None:
        """Removes every cable between the two. A LAN goes with its last member."""
        for cable in self._cables[a][b]:
            self._cable_count -= 1
            self._subnets.remove(cable.subnets)
        for end, other in (a, b), (b, a):
            del self._cables[end][other]
            self._lans_of[end].discard(other)
            if end in self.lans and not self._cables[end]:
                self._subnets.remove(self.lans.pop(end).subnets)


def _span(prefix: Prefix) -> tuple[int, int, int]:
    """Returns a prefix's family, its first address and its last."""
    return prefix.version, int(prefix.network_address), int(prefix.broadcast_address)


class _Blocks:
    """Prefixes in the order of their addresses, so that a clash is found without trying each."""

    def __init__(self, prefixes: Iterable[Prefix]) -> None:
        self._sorted = sorted(map(self._key, prefixes))

    @staticmethod
    def _key(prefix: Prefix) -> tuple[int, int, int]:
        """Sorts a prefix just before those that it holds."""
        version, first, last = _span(prefix)
        return version, first, -last

    def add(self, prefixes: Iterable[Prefix]) -> None:
        for prefix in prefixes:
            insort(self._sorted, self._key(prefix))

    def remove(self, prefixes: Iterable[Prefix]) -> None:
        for prefix in prefixes:
            del self._sorted[bisect_left(self._sorted, self._key(prefix))]

    def lie_in(self, prefix: Prefix) -> bool:
        """Whether any of these is equal to `prefix`, or inside it."""
        version, _, last = _span(prefix)
        at = bisect_left(self._sorted, self._key(prefix))
        return at < len(self._sorted) and self._sorted[at][:2] <= (version, last)

    def overlap(self, version: int, first: int, last: int) -> bool:
        """Whether any of these has an address in a range. They must not overlap each other."""
        at = bisect_left(self._sorted, (version, last + 1)) - 1
        return at >= 0 and self._sorted[at][0] == version and -self._sorted[at][2] >= first


def vet_steps(topology: Topology, places: Places) -> None:
    """Records a mistake for each check or event that the topology cannot carry out.

    Each of the two lists starts from the topology as it is written.
    """
    # A file that has only checks, or only events, is for some other topology or a running lab.
    if not topology.nodes:
        return
    if topology.checks:
        _vet(topology, ((("checks", i), step) for i, step in enumerate(topology.checks)), places)
    if topology.events:
        by_time = sorted(enumerate(topology.events), key=lambda numbered: numbered[1].at)
        _vet(topology, ((("events", i), event.change) for i, event in by_time), places)


def _vet(topology: Topology, steps: Iterable[tuple[Part, Check | Action]], places: Places) -> None:
    # A network that is itself at fault would make every edit seem so.
    can_edit, wiring = not places.findings.has_mistakes, Wiring(topology)
    for part, step in steps:
        if isinstance(step, ExpectOutage):
            _vet_step(step, wiring, part, places)
            step = step.change
        if not isinstance(step, Edit):
            _vet_step(step, wiring, part, places)
        elif not can_edit:
            return
        else:
            try:
                wiring.edit(step)
            except InputError as error:
                places.mistake(part, str(error))


def _names_in(step: Check | Action) -> tuple[str, ...]:
    assert not isinstance(step, Edit)
    match step:
        case ExpectVerified():
            return ()
        case ExpectCommand(node) | RunCommand(node) | SetNode(node):
            return (node,)
        case SetLink(a, b) | SetCost(a, b):
            return a, b
        case ExpectPath(nodes):
            *others, target = nodes
        case ExpectAvoid(source, target, avoided):
            others = [source, *avoided]
        case _:
            others, target = [step.source], step.target
    return (*others,) if as_address(target) else (*others, target)


def _vet_step(step: Check | Action, wiring: Wiring, part: Part, places: Places) -> None:
    known: ChainMap[str, Any] = ChainMap(wiring.routers, wiring.hosts)
    if isinstance(step, SetLink | SetCost):
        known = known.new_child(wiring.lans)
    unknown = [name for name in _names_in(step) if name not in known]
    for name in unknown:
        if name in wiring.lans:
            advice = "leave it out" if isinstance(step, ExpectPath) else "name a member"
            places.mistake(part, f"{quoted(name)} is a LAN; {advice}")
        else:
            places.findings.unknown(places.of(part), "node", str(name), known)
    for cause in () if unknown else _objections(step, wiring):
        places.mistake(part, cause)


def _objections(step: Check | Action, wiring: Wiring) -> Iterator[str]:
    """Yields each reason why a check cannot be carried out, given that its names exist."""
    if isinstance(step, SetLink | SetCost):
        yield from _objections_to_change(step, wiring)
    elif isinstance(step, ExpectPath):
        for a, b in pairwise(step.nodes):
            if not wiring.leads(a, b) and not as_address(b):
                means = "link or LAN" if wiring.lans else "link"
                yield f"no {means} leads from {quoted(a)} to {quoted(b)}"
        for name in step.nodes[1:-1]:
            if name in wiring.hosts:
                yield f"a path cannot pass through host {quoted(name)}: hosts do not forward"
    elif isinstance(step, ExpectAvoid):
        for name in sorted({step.source, step.target} & {*step.avoided}):
            yield f"no path can avoid {quoted(name)}, which is one of its ends"
    elif isinstance(step, StartFlow) and step.rate and step.congestion:
        yield "a flow with a rate is UDP, which has no congestion control"
    address = as_address(getattr(step, "nodes", [getattr(step, "target", "")])[-1])
    if address and (family := getattr(step, "family", None)) not in (None, address.version):
        yield f"{address} is not an IPv{family} address; leave out family"


def _objections_to_change(step: SetLink | SetCost, wiring: Wiring) -> Iterator[str]:
    a, b = step.source, step.target
    if not wiring.joins(a, b):
        shared = wiring.shared_lans(a, b)
        hint = f"; name one of them and their LAN, {quoted(min(shared))}" if shared else ""
        yield f"no link joins {quoted(a)} and {quoted(b)}{hint}"
    elif isinstance(step, SetCost):
        if (a in wiring.lans or b in wiring.lans) and step.reverse_cost is not None:
            yield ONE_COST
        if min(step.cost, step.reverse_cost or 0) < 0 and (hosts := wiring.hosts.keys() & {a, b}):
            yield NEGATIVE_AT_HOST.format(quoted(min(hosts)))
