"""The rules that a topology's parts must meet together, whether from a file or from Python.

Each value has been parsed on its own before `vetted` is called. `rehearsal` vets checks and events.
"""

from bisect import bisect_right
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_interface
from typing import NamedTuple

from roundtable.common.prefix import Prefix
from roundtable.common.text import count, quoted
from roundtable.topology import limits, loopbacks
from roundtable.topology.findings import Findings, Part, Place, Places, shown
from roundtable.topology.model import Lan, Link, Topology
from roundtable.topology.parsing import parse_subnet

NEGATIVE_AT_HOST = "a cost at host {} cannot be negative; give 0 or more"

_KINDS = {"nodes": "router", "hosts": "host", "lans": "LAN"}
_UNPLUGGED = "is on no link or LAN, so nothing can reach it"


def vetted(topology: Topology, places: Places) -> Topology:
    """Records every broken rule, and returns the topology with bare addresses and no self-loops."""
    findings = places.findings
    members = sum(len(lan.members) for lan in topology.lans)
    findings.check_size(None, len(topology.all_nodes), len(topology.links) + members)
    lans = (_with_bare_addresses(lan, ("lans", i), places) for i, lan in enumerate(topology.lans))
    topology = replace(topology, lans=tuple(lans))
    vet_names(topology, places)
    _vet_hosts(topology, places)
    _vet_ids(topology, places)
    lan_names = {lan.name for lan in topology.lans}
    for index, lan in enumerate(topology.lans):
        _vet_lan(lan, ("lans", index), lan_names, places)
    _vet_addresses(topology, places)
    for link in topology.cables:
        if link.queue and not (link.bandwidth or link.reverse_bandwidth):
            ends = f"{quoted(link.source)} and {quoted(link.target)}"
            findings.warn(None, f"nothing waits in the queue between {ends} without a bandwidth")
    loops = [(i, link) for i, link in enumerate(topology.links) if link.source == link.target]
    without_self_loops(((places.of(("links", i)), link) for i, link in loops), findings)
    links = tuple(link for link in topology.links if link.source != link.target)
    return replace(topology, links=links)


def vet_names(topology: Topology, places: Places) -> None:
    """Records a mistake for each name that two routers, hosts or LANs share."""
    first: dict[str, Part] = {}
    for field in _KINDS:
        for index, item in enumerate(getattr(topology, field)):
            here: Part = (field, index)
            if (other := first.setdefault(item.name, here)) == here:
                continue
            if places.is_later(other, here):
                here, other = other, here
            kind, other_kind = _KINDS[str(here[0])], _KINDS[str(other[0])]
            name, there = shown(item.name), places.in_words(other)
            if kind != other_kind:
                cause = f"{kind} {name} has the name of the {other_kind} {there}; rename one"
            elif kind == "router":
                cause = f"node {name} is listed twice"
            else:
                cause = f"{kind} {name} is listed twice, first {there}; keep one"
            places.mistake(here, cause)


def _vet_ids(topology: Topology, places: Places) -> None:
    holders: dict[int, str] = {}
    for index, node in enumerate(topology.nodes):
        if node.id is not None and (other := holders.setdefault(node.id, node.name)) != node.name:
            places.mistake(("nodes", index), f"{quoted(other)} has the id {node.id} already")


def _vet_hosts(topology: Topology, places: Places) -> None:
    if not (hosts := {host.name for host in topology.hosts}):
        return
    if not topology.nodes:
        places.findings.mistake(
            None, "the topology has no router; add one to a link or a LAN, and not under hosts"
        )
    plugged = set()
    for index, link in enumerate(topology.links):
        if link.source == link.target or not (ends := hosts & {link.source, link.target}):
            continue
        plugged |= ends
        if link.reverse_cost is None:
            cause = f"the link of host {quoted(min(ends))} cannot be one-way; leave out one_way"
            places.mistake(("links", index), cause)
        elif min(link.cost, link.reverse_cost) < 0:
            places.mistake(("links", index), NEGATIVE_AT_HOST.format(quoted(min(ends))))
    for index, lan in enumerate(topology.lans):
        for m, member in enumerate(lan.members):
            plugged.add(member.name)
            if member.cost < 0 and member.name in hosts:
                cause = NEGATIVE_AT_HOST.format(quoted(member.name))
                places.mistake(("lans", index, "members", m), cause)
    # A topology that was read from a file and is loaded again has this warning already.
    if not any(_UNPLUGGED in warning for warning in topology.warnings):
        for index, host in enumerate(topology.hosts):
            if host.name not in plugged:
                message = f"host {quoted(host.name)} {_UNPLUGGED}"
                places.findings.warn(places.of(("hosts", index)), message, kind="unplugged")


def _vet_lan(lan: Lan, part: Part, lan_names: Collection[str], places: Places) -> None:
    name = f"LAN {quoted(lan.name)}"
    if not lan.members:
        places.mistake(part, f"{name} has no members; list some, or leave it out")
    elif len(lan.members) > limits.MEMBERS:
        limit = f"the limit is {limits.MEMBERS:,}"
        places.mistake(part, f"{name} has {len(lan.members):,} members, and {limit}; split it")
    first: dict[str, Part] = {}
    for index, member in enumerate(lan.members):
        here: Part = (*part, "members", index)
        if member.name in lan_names:
            places.mistake(
                here,
                f"LAN {quoted(member.name)} cannot be a member of {name}; "
                "make them one LAN, or put a router on both",
            )
        elif (other := first.setdefault(member.name, here)) != here:
            if places.is_later(other, here):
                here, other = other, here
            places.mistake(
                here,
                f"{quoted(member.name)} is a member of {name} twice, first "
                f"{places.in_words(other)}; keep one",
            )


def warn_if_doubled(
    two_way: list[tuple[Place, Link]], total: int, advice: str, findings: Findings
) -> None:
    """Warns if most of a file's links go both ways, and yet are listed again from the other end."""
    ends = {(link.source, link.target) for _, link in two_way if link.source != link.target}
    doubled = [(place, link) for place, link in two_way if (link.target, link.source) in ends]
    if len(doubled) > total / 2:
        place, link = doubled[0]
        findings.warn(
            place,
            f"{quoted(link.source)} and {quoted(link.target)} get a link for each direction that "
            f"is listed, as do most pairs; if each pair has one link, {advice}",
        )


def without_self_loops(links: Iterable[tuple[Place, Link]], findings: Findings) -> tuple[Link, ...]:
    kept = []
    for place, link in links:
        if link.source == link.target:
            message = f"a link from {quoted(link.source)} to itself is left out"
            findings.warn(place, message, kind="self-loop")
        else:
            kept.append(link)
    return tuple(kept)


class _Chosen(NamedTuple):
    """A subnet that the user gave to a link or a LAN."""

    subnet: Prefix
    part: Part
    owner: str
    """The link or LAN, in words."""
    members: int


def _with_bare_addresses(lan: Lan, part: Part, places: Places) -> Lan:
    """Takes the prefix lengths off a LAN's addresses, and gives it the subnets that they imply."""
    subnets, members = list(lan.subnets), []
    for m, member in enumerate(lan.members):
        for a, address in enumerate(member.addresses):
            if "/" not in address:
                continue
            here, implied = (*part, "members", m, "addresses", a), ip_interface(address).network
            index = next((i for i, x in enumerate(subnets) if x.version == implied.version), None)
            if index is None:
                places.findings.attempt(places.of(here), parse_subnet, implied)
                places.note((*part, "subnets", len(subnets)), places.of(here))
                subnets.append(implied)
            elif subnets[index] != implied:
                places.mistake(
                    here,
                    f"address {address} is in subnet {implied}, but LAN {quoted(lan.name)} has "
                    f"{subnets[index]} {places.in_words((*part, 'subnets', index))}; "
                    "make them agree",
                )
        bare = tuple(address.partition("/")[0] for address in member.addresses)
        members.append(replace(member, addresses=bare))
    return replace(lan, members=tuple(members), subnets=tuple(subnets))


def _vet_addresses(topology: Topology, places: Places) -> None:
    """Records a mistake for each subnet, address or announced prefix that cannot work."""
    chosen = list(_chosen_subnets(topology, places))
    for each in chosen:
        if (room := room_in(each.subnet)) < each.members:
            places.mistake(
                each.part,
                f"subnet {each.subnet} has room for {count(room, 'node')}, and {each.owner} has "
                f"{each.members:,}; give it a shorter prefix length",
            )
    _vet_loopbacks(topology, chosen, places)
    _vet_prefixes(topology, _without_overlaps(chosen, places), places)
    for index, lan in enumerate(topology.lans):
        _vet_members(lan, ("lans", index), places)


def _chosen_subnets(topology: Topology, places: Places) -> Iterator[_Chosen]:
    """Yields each segment's subnets. A second one of a family is recorded as a mistake instead."""
    segments = [
        (x.subnets, ("links", i), f"the link from {quoted(x.source)} to {quoted(x.target)}", 2)
        for i, x in enumerate(topology.links)
        if x.subnets and x.source != x.target
    ]
    segments += (
        (lan.subnets, ("lans", i), f"LAN {quoted(lan.name)}", len(lan.members))
        for i, lan in enumerate(topology.lans)
    )
    for subnets, segment, owner, members in segments:
        versions = set()
        for index, subnet in enumerate(subnets):
            part = (*segment, "subnets", index)
            if subnet.version in versions:
                places.mistake(part, f"{owner} has two IPv{subnet.version} subnets; keep one")
            else:
                versions.add(subnet.version)
                yield _Chosen(subnet, part, owner, members)


def _reserved(subnet: Prefix) -> dict[IPv4Address | IPv6Address, str]:
    """Returns the addresses that no member may have. A subnet of one or two has no such address."""
    if subnet.num_addresses <= 2:
        return {}
    if subnet.version == 6:
        return {subnet.network_address: "network"}
    return {subnet.network_address: "network", subnet.broadcast_address: "broadcast"}


def room_in(subnet: Prefix) -> int:
    return subnet.num_addresses - len(_reserved(subnet))


def _vet_loopbacks(topology: Topology, chosen: Sequence[_Chosen], places: Places) -> None:
    ids, versions = loopbacks.ids_taken(topology), set()
    for index, block in enumerate(topology.loopbacks):
        if block.version in versions:
            places.mistake(("loopbacks", index), f"loopbacks has two IPv{block.version} blocks")
        elif (room := max(0, block.num_addresses - 2)) < ids:
            places.mistake(
                ("loopbacks", index),
                f"loopbacks {block} has room for {count(room, 'router')}, and not for {ids:,}; "
                "give it a shorter prefix length",
            )
        versions.add(block.version)
    for block in loopbacks.blocks(topology):
        first = block.network_address + 1
        span = f"{first} to {first + ids - 1}" if ids > 1 else first
        for subnet, part, _, _ in chosen:
            if loopbacks.holds_one(subnet, block, ids):
                places.mistake(
                    part,
                    f"subnet {subnet} overlaps the routers' loopback addresses ({span}); "
                    "choose another, or move them with loopbacks",
                )


def _order(prefix: Prefix) -> tuple[int, int, int]:
    """Returns a key that sorts a prefix just before those that it holds."""
    return prefix.version, int(prefix.network_address), prefix.prefixlen


def _without_overlaps(chosen: Sequence[_Chosen], places: Places) -> list[_Chosen]:
    """Records each overlap, and returns the outermost subnets in the order of their addresses."""
    outermost: list[_Chosen] = []
    for each in sorted(chosen, key=lambda each: _order(each.subnet)):
        if not outermost or each.subnet.network_address not in outermost[-1].subnet:
            outermost.append(each)
            continue
        outer = outermost[-1]
        here, other = (outer, each) if places.is_later(outer.part, each.part) else (each, outer)
        places.mistake(
            here.part,
            f"subnet {here.subnet} overlaps {other.subnet}, which {other.owner} has "
            f"{places.in_words(other.part)}; give each a subnet of its own",
        )
    return outermost


def _vet_prefixes(topology: Topology, in_order: Sequence[_Chosen], places: Places) -> None:
    keys = [_order(each.subnet) for each in in_order]
    for n, node in enumerate(topology.nodes):
        for p, prefix in enumerate(node.prefixes):
            before = bisect_right(keys, _order(prefix))
            if before and prefix.network_address in (outer := in_order[before - 1]).subnet:
                relation = "is" if prefix == outer.subnet else f"is inside {outer.subnet},"
                places.mistake(
                    ("nodes", n, "prefixes", p),
                    f"prefix {prefix} {relation} the subnet that {outer.owner} has "
                    f"{places.in_words(outer.part)}; leave it out, since subnets are routed anyway",
                )


def _vet_members(lan: Lan, part: Part, places: Places) -> None:
    """Vets the addresses on one LAN. Those on two cannot clash unless their subnets overlap."""
    subnets = {x.version: (x, i) for i, x in reversed(list(enumerate(lan.subnets)))}
    given: dict[IPv4Address | IPv6Address, tuple[str, Part]] = {}
    for m, member in enumerate(lan.members):
        versions = set()
        for a, address in enumerate(map(ip_address, member.addresses)):
            here, family = (*part, "members", m, "addresses", a), f"IPv{address.version}"
            subnet, index = subnets.get(address.version, (None, 0))
            if address.version in versions:
                cause = f"{quoted(member.name)} has two {family} addresses on one LAN; keep one"
            elif subnet is None:
                cause = (
                    f"address {address} has no subnet; give LAN {quoted(lan.name)} an {family} "
                    f"subnet, or write {address}/{24 if address.version == 4 else 64}"
                )
            elif address not in subnet:
                cause = (
                    f"address {address} is outside {subnet}, the subnet that LAN "
                    f"{quoted(lan.name)} has {places.in_words((*part, 'subnets', index))}; "
                    "choose one inside it"
                )
            elif kind := _reserved(subnet).get(address):
                cause = f"{address} is the {kind} address of {subnet}; choose another"
            elif address in given:
                name, there = given[address]
                cause = (
                    f"address {address} is given twice: {quoted(name)} has it "
                    f"{places.in_words(there)}; choose another"
                )
            else:
                cause, given[address] = "", (member.name, here)
            versions.add(address.version)
            if cause:
                places.mistake(here, cause)
