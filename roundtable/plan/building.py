"""Makes the plan of a topology: a first one, or one that follows on from a running plan.

This is the only place where a position decides anything. In a first plan, the order of the nodes
gives them their agent ids and loopback addresses, and the order of the links and LANs gives them
their subnets and interface names. In a later one, whatever stays keeps all of those, and whatever
is new gets the lowest that neither plan uses, except that a host which moves to another router
takes its link's automatic subnets along. A topology that has been saved counts as following on from
the lab that it was saved from. No address is derived from a user's names.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from ipaddress import ip_address
from itertools import chain, count

from roundtable.common.errors import InputError
from roundtable.common.prefix import Prefix
from roundtable.common.text import quoted
from roundtable.plan import memory
from roundtable.plan.addresses import (
    SubnetPool,
    hardware_addresses,
    loopback_addresses,
    overlap,
    refuse_clashes,
    refuse_unroutable,
)
from roundtable.plan.comparing import match_cables, match_moves, objections
from roundtable.plan.model import NOTHING, AgentMode, Interface, OwnAddress, Plan, PlannedNode
from roundtable.plan.names import host_names
from roundtable.plan.parallel_links import cables_named
from roundtable.plan.placement import with_new_nodes_placed
from roundtable.plan.saving import as_it_was_saved, marked
from roundtable.topology import loopbacks
from roundtable.topology.changes import (
    Change,
    LinkChange,
    RemoveLink,
    SetCost,
    SetLink,
    SetNode,
    Shape,
    change_in,
    describe_change,
)
from roundtable.topology.editing import edited
from roundtable.topology.model import Lan, Link, Topology
from router_agent.protocol.labels import MAX_NODES

_WIDEST_AUTOMATIC_SUBNET = 22


def plan_to_run(topology: Topology, lab: AgentMode | None, is_here: bool = True) -> Plan:
    """Returns the topology's plan, unless it is too large or announces what cannot be routed.

    `lab` is None for a simulation. A lab's size is judged later if it is to run on other machines.
    """
    refuse_too_many_routers(topology)
    if is_here:
        lab = lab and memory.mode_to_fit(topology, lab, memory.available())
        memory.require_room(topology, lab)
    plan = make_plan(topology)
    refuse_unroutable(plan)
    vet_interfaces(topology)
    return replace(plan, agent_mode=lab) if lab else plan


def after(plan: Plan, change: Change | Topology) -> Plan:
    """Returns the plan that a change or a new topology leads to. Raises InputError."""
    topology, kept = plan.topology, None
    match change:
        case SetNode(name, up):
            node = {topology.id_of(name)}
            return replace(
                plan, down_nodes=plan.down_nodes - node if up else plan.down_nodes | node
            )
        case SetLink(up=up):
            cables, down = cables_named(plan, change), plan.down_links
            return replace(plan, down_links=down - cables if up else down | cables)
        case SetCost() | Shape():
            return replace(plan, topology=edited(topology, change, cables_named(plan, change)))
        case RemoveLink():
            # Matching by settings could not tell which of two equal links has gone.
            cables = cables_named(plan, change)
            kept = dict(enumerate(x for x in range(len(topology.cables)) if x not in cables))
            topology = edited(topology, change, cables)
        case Topology():
            topology = change
        case _:
            topology = edited(topology, change)
    refuse_too_many_routers(topology)
    new = make_plan(topology, plan, kept)
    refuse_unroutable(new)
    return with_new_nodes_placed(new, plan) if plan.machines else new


def as_a_topology(plan: Plan) -> Topology:
    """Returns a topology that starts a lab like this one. It is no wordier than it has to be."""
    if not plan.loopback_blocks:
        raise InputError("this network belongs to your own Mininet, whose script starts it again")
    plain = marked(plan.topology, plan)
    if loopbacks.blocks(plain) != plan.loopback_blocks:
        plain = replace(plain, loopbacks=plan.loopback_blocks)
    afresh = make_plan(plain)
    if [x[:2] for x in afresh.nodes] == [x[:2] for x in plan.nodes]:
        return plain
    return replace(marked(plain, plan, with_numbering=True), loopbacks=plan.loopback_blocks)


def vet_interfaces(topology: Topology) -> None:
    """Raises InputError if saved interfaces do not fit, or a step names one that is not there."""
    if any(cable.saved for cable in topology.cables):
        make_plan(topology)
    checks = [(f"check {number}", change_in(x)) for number, x in enumerate(topology.checks, 1)]
    by_time = sorted(topology.events, key=lambda event: event.at)
    for steps in checks, [(f"the event at {at:g} s", change_in(x)) for at, x in by_time]:
        naming = [i for i, (_, x) in enumerate(steps) if isinstance(x, LinkChange) and x.interface]
        if not naming:
            continue
        plan = make_plan(topology)
        for which, step in steps[: naming[-1] + 1]:
            if step:
                try:
                    plan = after(plan, step)
                except InputError as error:
                    raise InputError(f"{which}, {describe_change(step)}: {error}") from None


def make_plan(topology: Topology, old: Plan = NOTHING, kept: dict[int, int] | None = None) -> Plan:
    """Returns the plan for a lab that Roundtable builds itself, or for a simulation of one.

    It keeps all that it can of `old`, and what is down stays down. If something that stays would
    have to change its addresses or its programs, InputError names it. A caller that knows which
    cables stay gives them as `kept`, in the form that `match_cables` returns.
    """
    if old is NOTHING and (saved := as_it_was_saved(topology)):
        old, kept = saved
    kept = match_cables(old.topology, topology) if kept is None else kept
    if old.nodes and (found := list(objections(old, topology, kept))):
        raise InputError("\n".join(found))
    agent_ids = _agent_ids(topology, old)
    in_order = sorted(topology.nodes, key=lambda router: agent_ids[router.name])
    blocks = old.loopback_blocks or loopbacks.blocks(topology)
    down_links = {place for place, cable in enumerate(topology.cables) if cable.down}
    down_links.update(place for place, was in kept.items() if was in old.down_links)
    down_nodes = {node.name for node in topology.all_nodes if node.down}
    down_nodes.update(old.topology.all_names[node] for node in old.down_nodes)
    topology = marked(replace(topology, nodes=tuple(in_order)))

    numbering = _Numbering(topology, old, kept, blocks)
    for link in topology.links:
        numbering.add_link(link)
    for lan in topology.lans:
        numbering.add_lan(lan)
    before = dict(zip(old.topology.all_names, old.nodes, strict=True))
    names = host_names(topology.all_names, {name: node.names for name, node in before.items()})
    nodes = []
    for name, interfaces, both in zip(topology.all_names, numbering.interfaces, names, strict=True):
        had = before[name].addresses if name in before else ()
        if name in agent_ids:
            own = loopback_addresses(blocks, agent_ids[name])
            addresses = had or tuple(OwnAddress(each, "lo") for each in own)
        else:
            has = [OwnAddress(ip, each.name) for each in interfaces for ip in each.ips]
            # Its addresses keep their order, even if one is now on another interface.
            ranks = {own.address: rank for rank, own in enumerate(had)}
            addresses = tuple(sorted(has, key=lambda x: ranks.get(x.address, len(had))))
        machine = before[name].machine if name in before else 0
        nodes.append(PlannedNode(tuple(interfaces), addresses, names=both, machine=machine))

    plan = Plan(
        topology,
        tuple(nodes),
        loopback_blocks=blocks,
        down_links=frozenset(down_links),
        down_nodes=frozenset(map(topology.id_of, filter(topology.has_node, down_nodes))),
        agent_ids=tuple(sorted(agent_ids.values())),
        protocol_n=max(old.protocol_n, max(agent_ids.values(), default=0) + 1),
        cable_numbers=tuple(numbering.cable_numbers),
        cables_made=numbering.cables_made,
        lan_numbers=tuple(numbering.lan_numbers),
        machines=old.machines,
        tunnel_mtu=old.tunnel_mtu,
        agent_mode=old.agent_mode,
        unheard=old.unheard,
    )
    if old.nodes:
        refuse_clashes(plan)
    return plan


def refuse_too_many_routers(topology: Topology) -> None:
    if (n := len(topology.nodes)) > MAX_NODES:
        raise InputError(f"{n:,} nodes: the protocol's words can number {MAX_NODES:,}")


def _agent_ids(topology: Topology, old: Plan) -> dict[str, int]:
    before = dict(zip(old.topology.names, old.agent_ids, strict=True))
    free = (id for id in count() if id not in old.router_of)
    return {name: before[name] if name in before else next(free) for name in topology.names}


class _Numbering:
    """Gives out interfaces and addresses, one cable after another.

    `kept` maps the place of each cable that stays to its place in the old plan.
    """

    def __init__(
        self, topology: Topology, old: Plan, kept: dict[int, int], loopbacks: Sequence[Prefix]
    ) -> None:
        self._topology, self._n, self._old, self._kept = topology, len(topology.nodes), old, kept
        self.interfaces: list[list[Interface]] = [[] for _ in topology.all_names]
        self.cable_numbers: list[int] = []
        self.lan_numbers: list[int] = []
        self.cables_made = old.cables_made
        self._free_names: dict[int, Iterator[str]] = {}
        self._moves = match_moves(old.topology, topology, kept)
        self._chosen = [subnet for link in topology.links for subnet in link.subnets]
        self._chosen += (subnet for lan in topology.lans for subnet in lan.subnets)
        self._announced: list[Prefix] = []
        if topology.hosts or topology.lans:
            # A prefix that is no wider than an automatic subnet would take part of its traffic.
            announced = (prefix for node in topology.nodes for prefix in node.prefixes)
            widest = {4: _WIDEST_AUTOMATIC_SUBNET, 6: 64}
            self._announced += (x for x in announced if x.prefixlen >= widest[x.version])
        in_use = (x for segment in old.segments for x in segment[0][1].networks)
        self._pool = SubnetPool([*self._chosen, *self._announced, *loopbacks], in_use)

    def add_link(self, link: Link) -> None:
        if plugs := self._plugs_before(len(self.cable_numbers)):
            self._keep(plugs)
            return
        a, b = self._topology.id_of(link.source), self._topology.id_of(link.target)
        has_host = max(a, b) >= self._n
        purpose = f"the link from {quoted(link.source)} to {quoted(link.target)}"
        moved = self._taken_along(link)
        subnets = self._subnets([*link.subnets, *moved], 30 if has_host else 31, has_host, purpose)
        routed = _routed(subnets, link.subnets, has_host)
        # In an automatic subnet, the lower id has the lower address.
        for side, node in enumerate((a, b) if link.subnets else sorted((a, b))):
            addresses = {x: _with_length(_first_usable(x) + side, x) for x in subnets}
            addresses |= {x: both[node >= self._n] for x, both in moved.items()}
            self._plug(node, side, [*addresses.values()], routed)
        self._finish_new_cable()

    def add_lan(self, lan: Lan) -> None:
        ids = [self._topology.id_of(member.name) for member in lan.members]
        length = min(24, 32 - (len(ids) + 1).bit_length())
        has_host = max(ids, default=0) >= self._n
        number, were_on = self._lan_before(lan.name) or (self.cables_made, [])
        self.lan_numbers.append(number)
        had = were_on[0].networks if were_on else lan.subnets
        subnets = self._subnets(had, length, has_host, f"LAN {quoted(lan.name)}")
        routed = _routed(subnets, lan.subnets, has_host)
        before = [self._plugs_before(len(self.cable_numbers) + i) for i in range(len(ids))]
        members = (
            replace(member, addresses=tuple(plugs[0][1].ips)) if plugs else member
            for member, plugs in zip(lan.members, before, strict=True)
        )
        lan = replace(lan, members=tuple(members))
        is_router, in_use = [x < self._n for x in ids], [ip for x in were_on for ip in x.ips]
        by_subnet = [_addresses_on(lan, subnet, is_router, in_use) for subnet in subnets]
        for node, plugs, *addresses in zip(ids, before, *by_subnet, strict=True):
            if plugs:
                ((_, interface),) = plugs
                self._keep([(node, interface._replace(addresses=(*addresses,), subnets=routed))])
            else:
                self._plug(node, 0, addresses, routed)
                self._finish_new_cable()

    def _plugs_before(self, cable: int) -> list[tuple[int, Interface]]:
        """Returns the interfaces that a cable has already, each with its node's new id."""
        if cable not in self._kept:
            return []
        names, plugs = self._old.topology.all_names, self._old.plugs[self._kept[cable]]
        return [(self._topology.id_of(names[node]), interface) for node, interface in plugs]

    def _taken_along(self, link: Link) -> dict[Prefix, tuple[str, str]]:
        """Returns the automatic subnets that a moving host brings to the next link.

        Each has the router's address and then the host's. What the user has written comes first.
        """
        if not (move := self._moves.get(len(self.cable_numbers))):
            return {}
        (_, router), (_, host) = self._old.plugs[move.was]
        written = (*link.subnets, *self._old.topology.links[move.was].subnets)
        versions = {subnet.version for subnet in written}
        return {
            subnet: (routers, hosts)
            for subnet, routers, hosts in zip(
                host.networks, router.addresses, host.addresses, strict=True
            )
            if subnet.version not in versions and not self._is_claimed(subnet)
        }

    def _is_claimed(self, subnet: Prefix) -> bool:
        """Whether the user has now put a subnet or a prefix in an automatic subnet's place."""
        inside = (prefix for prefix in self._announced if prefix.prefixlen >= subnet.prefixlen)
        return any(overlap(subnet, other) for other in (*self._chosen, *inside))

    def _lan_before(self, name: str) -> tuple[int, list[Interface]] | None:
        """Returns the number that a LAN has already, and its members' interfaces."""
        old, cable = self._old, len(self._old.topology.links)
        for lan, number in zip(old.topology.lans, old.lan_numbers, strict=True):
            if lan.name == name:
                return number, [interface for _, interface in old.segments[cable]]
            cable += len(lan.members)
        return None

    def _subnets(
        self, given: Sequence[Prefix], length: int, has_host: bool, purpose: str
    ) -> list[Prefix]:
        """Returns a segment's subnets, with the IPv4 one first."""
        by_family = {subnet.version: subnet for subnet in given}
        subnets = [by_family.get(4) or self._pool.take(length, purpose)]
        if 6 in by_family or has_host:
            subnets.append(by_family.get(6) or self._pool.take_ipv6(purpose))
        return subnets

    def _keep(self, plugs: list[tuple[int, Interface]]) -> None:
        cable = len(self.cable_numbers)
        for node, interface in plugs:
            self.interfaces[node].append(interface._replace(cable=cable))
        self.cable_numbers.append(self._old.cable_numbers[self._kept[cable]])

    def _plug(
        self, node: int, side: int, addresses: Sequence[str], routed: tuple[Prefix, ...]
    ) -> None:
        mac, link_local = hardware_addresses(2 * self.cables_made + side)
        name, cable = self._free_name(node), len(self.cable_numbers)
        self.interfaces[node].append(Interface(name, cable, mac, (*addresses,), link_local, routed))

    def _finish_new_cable(self) -> None:
        self.cable_numbers.append(self.cables_made)
        self.cables_made += 1

    def _free_name(self, node: int) -> str:
        if node not in self._free_names:
            old, name, taken = self._old, self._topology.all_names[node], set()
            if old.topology.has_node(name):
                taken = {each.name for each in old.nodes[old.topology.id_of(name)].interfaces}
            self._free_names[node] = (f"eth{i}" for i in count() if f"eth{i}" not in taken)
        return next(self._free_names[node])


def _routed(subnets: list[Prefix], chosen: Sequence[Prefix], has_host: bool) -> tuple[Prefix, ...]:
    """An automatic subnet between routers is not routed: there are more of those than routers."""
    return tuple(subnet for subnet in subnets if has_host or subnet in chosen)


def _addresses_on(
    lan: Lan, subnet: Prefix, is_router: Sequence[bool], in_use: Sequence[str]
) -> list[str]:
    """Returns each member's address. Of the automatic ones, routers get the lowest.

    Those `in_use` by members that are leaving come last, since such a member cannot be drained once
    another has its address.
    """
    numbers = {
        index: int(address)
        for index, member in enumerate(lan.members)
        for address in map(ip_address, member.addresses)
        if address.version == subnet.version
    }
    has_broadcast = subnet.version == 4 and subnet.num_addresses > 2
    usable = range(_first_usable(subnet), int(subnet[-1]) + 1 - has_broadcast)
    taken, leaving = {*numbers.values()}, {int(x) for x in map(ip_address, in_use) if x in subnet}
    in_order = chain((x for x in usable if x not in leaving), sorted(leaving))
    free = (number for number in in_order if number not in taken)
    for index in sorted(range(len(lan.members)), key=lambda index: not is_router[index]):
        if index not in numbers:
            if (number := next(free, None)) is None:
                raise InputError(
                    f"LAN {quoted(lan.name)} has {subnet}, in which no address is left"
                )
            numbers[index] = number
    return [_with_length(numbers[index], subnet) for index in range(len(lan.members))]


def _first_usable(subnet: Prefix) -> int:
    """A subnet of two addresses has no network address (RFC 3021 and RFC 6164)."""
    first = int(subnet.network_address)
    return first if subnet.max_prefixlen - subnet.prefixlen <= 1 else first + 1


def _with_length(number: int, subnet: Prefix) -> str:
    return f"{type(subnet.network_address)(number)}/{subnet.prefixlen}"
