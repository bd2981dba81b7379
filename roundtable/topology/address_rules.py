"""The rules that subnets and addresses must meet together, whether from a file or from Python."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import replace
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_interface, ip_network
from typing import NamedTuple

from roundtable.common.prefix import Prefix
from roundtable.common.text import count, quoted
from roundtable.topology.addressing import parse_subnet
from roundtable.topology.model import FIRST_IPV4, FIRST_IPV6, Lan, Topology
from roundtable.topology.places import Part, Places


class _Chosen(NamedTuple):
    """A subnet that the user gave to a link or a LAN."""

    subnet: Prefix
    part: Part
    owner: str
    """The link or LAN, in words."""
    members: int


def with_bare_addresses(lan: Lan, part: Part, places: Places) -> Lan:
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


def vet_addresses(topology: Topology, places: Places) -> None:
    """Records a mistake for each subnet, address or announced prefix that cannot work."""
    chosen = list(_chosen_subnets(topology, places))
    for each in chosen:
        if (room := room_in(each.subnet)) < each.members:
            places.mistake(
                each.part,
                f"subnet {each.subnet} has room for {count(room, 'node')}, and {each.owner} has "
                f"{each.members:,}; give it a shorter prefix length",
            )
    _vet_loopbacks(chosen, len(topology.nodes), places)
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


def _vet_loopbacks(chosen: Sequence[_Chosen], routers: int, places: Places) -> None:
    def holds_one(subnet: Prefix) -> bool:
        first = int(FIRST_IPV4 if subnet.version == 4 else FIRST_IPV6)
        return max(int(subnet[0]), first) <= min(int(subnet[-1]), first + routers - 1)

    for subnet, part, _, _ in chosen:
        if not holds_one(subnet):
            continue
        first = FIRST_IPV4 if subnet.version == 4 else FIRST_IPV6
        form, shortest = ("10.{}.0.0", 16) if subnet.version == 4 else ("fd00:{}::", 32)
        length = max(subnet.prefixlen, shortest)
        others = (ip_network((form.format(number), length)) for number in range(1, 256))
        taken = [each.subnet for each in chosen if each.subnet != subnet]
        free = (x for x in others if not holds_one(x) and not any(map(x.overlaps, taken)))
        span = f"{first} to {first + routers - 1}" if routers > 1 else first
        example = next((f", such as {other}" for other in free), "")
        places.mistake(
            part,
            f"subnet {subnet} overlaps the routers' loopback addresses ({span}); "
            f"choose another{example}",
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
