"""Settles each interface's addresses: those that the user typed, and new ones where it has none.

Mininet numbers every host in one big subnet, which no router can serve. When it starts, it writes
each host's address over whatever `addLink` gave to that host's first interface.

An address that is typed without a prefix length gets /8. Its host then takes most of the lab to be
on its own link, and never sends that traffic to a router. So subnets that are too wide are
narrowed, and any that still overlap are refused.
"""

from collections.abc import Iterator
from contextlib import suppress
from ipaddress import IPv4Interface, ip_address, ip_interface, ip_network
from itertools import chain
from typing import Any

from roundtable.adoption.model import Address, FoundInterface, FoundNode, Ip, Segment
from roundtable.adoption.survey import Survey
from roundtable.common.errors import InputError
from roundtable.common.prefix import Prefix
from roundtable.plan.addresses import SubnetPool

_MININETS_LENGTH = 8
"""The prefix length that Mininet gives to an address that was typed without one."""
_USUAL_LENGTH = {4: 24, 6: 64}
_LINK_LENGTH, _LAN_LENGTH = 30, 24


def settle_addresses(survey: Survey) -> None:
    """Leaves each interface in the survey with its final addresses, or raises InputError."""
    _restore_typed_addresses(survey)
    _separate_subnets(survey)
    _refuse_clashes(survey)  # Now a refusal can name only addresses that the user chose.
    _assign_addresses(survey)
    _refuse_clashes(survey)


def _restore_typed_addresses(survey: Survey) -> None:
    """Leaves the survey's interfaces with the addresses that the user chose, and with no others."""
    automatic = _automatic_addresses(survey)
    for node in survey.planned:
        for found in node.interfaces.values():
            found.addresses = [x for x in found.addresses if x != automatic.get(node.mininet)]
        for port in node.interfaces.values():
            if port.carrier is not port and port.carrier in node.attached:
                # An address on a bridge's port draws traffic to an interface that cannot take it.
                port.carrier.addresses += (x for x in port.ipv4 if not port.carrier.has(x.ip))
                port.addresses = [x for x in port.addresses if x.version == 6]

    for node in survey.planned:
        # An address that another node has is restored too, so that the clash is refused by name.
        in_use = {address.ip for found in node.interfaces.values() for address in found.addresses}
        own = None if node.mininet in automatic else _parse(node.mininet.params.get("ip"))
        first = node.first_interface.carrier if node.first_interface else None
        for found in node.attached:
            if found.ipv4_in_subnets and not (found is first and found.ipv4_in_subnets == [own]):
                continue
            typed = [_parse(port.params.get("ip")) for port in found.ports]
            if found is first and not found.ipv4_in_subnets and not any(typed):
                typed = [own]
            for address in filter(None, typed):
                if own and found.ipv4_in_subnets == [own] and own.ip == address.ip:
                    if own.network.prefixlen == _MININETS_LENGTH:  # The link's has the length.
                        found.addresses[found.addresses.index(own)] = address
                elif address.ip not in in_use:
                    found.addresses.append(address)
    for router in survey.routers:
        _move_to_its_subnet(survey, router)


def _is_miniedit_default(survey: Survey, node: FoundNode, address: Address) -> bool:
    """Returns whether this is the address that MiniEdit exports for a host that was given none."""
    number = int(address.ip) - int(ip_network(survey.net.ipBase, strict=False)[0])
    is_as_exported = node.mininet.params.get("ip") == str(address.ip) and node.name == f"h{number}"
    return is_as_exported and not typed_gateway(node) and not node.routes


def typed_gateway(node: FoundNode) -> Ip | None:
    """Returns the gateway in a node's `defaultRoute=`, which the kernel may have refused."""
    words = str(node.mininet.params.get("defaultRoute")).split()
    with suppress(ValueError, IndexError):
        return ip_address(words[words.index("via") + 1])
    return None


def _named_gateways(found: FoundInterface) -> Iterator[Ip]:
    """Yields the gateways that a node expects to find by way of one of its interfaces."""
    for route in sorted(found.node.routes, key=lambda route: route.prefix.prefixlen):
        yield from (x.gateway for x in route.next_hops if x.gateway and x.interface == found.name)
    gateway = typed_gateway(found.node)
    if gateway and (len(found.node.attached) == 1 or any(gateway in x for x in found.networks)):
        yield gateway


def _automatic_addresses(survey: Survey) -> dict[Any, Address]:
    """Returns the address that Mininet made up for each host that was given none."""
    net = survey.net
    base = ip_network(net.ipBase, strict=False)
    first = int(ip_interface(net.ipBase).ip) - int(base[0]) or 1
    deleted = max(0, net.nextIP - first - len(net.hosts))
    automatic = {}
    for latest, host in enumerate(net.hosts, start=net.nextIP - len(net.hosts)):
        text = host.params.get("ip")
        address = _parse(text)
        has_the_form = address and str(address) == text and address.network == base
        if address and has_the_form and 0 <= latest - (int(address.ip) - int(base[0])) <= deleted:
            automatic[host] = address
    return automatic


def _move_to_its_subnet(survey: Survey, router: FoundNode) -> None:
    """Moves a router's `ip=` off its first link, if it was plainly meant for another."""
    own, first = _parse(router.mininet.params.get("ip")), router.first_interface
    if not own or first not in router.attached or not first or own not in first.addresses:
        return

    def is_wanted_on(found: FoundInterface) -> bool:
        others = (each for each in survey.segment_of[found].interfaces if each is not found)
        return any(own.network in each.networks for each in others)

    others = [found for found in router.attached if found is not first]
    if any(found.has(own.ip) for found in others):
        if not is_wanted_on(first):
            first.addresses.remove(own)
    elif own.network.prefixlen > _MININETS_LENGTH and not is_wanted_on(first):
        for found in others:
            if not found.ipv4 and is_wanted_on(found):
                first.addresses.remove(own)
                found.addresses.append(own)
                return


def _parse(text: object) -> Address | None:
    """Returns None for `0.0.0.0`, which asks for no address, and for whatever is not one."""
    with suppress(ValueError):
        address = IPv4Interface(text if "/" in str(text) else f"{text}/{_MININETS_LENGTH}")
        return None if address.ip.is_unspecified else address
    return None


def _separate_subnets(survey: Survey) -> None:
    """Lengthens prefixes in the survey where subnets would overlap. The addresses stay."""
    for segment in survey.segments:
        _agree_on_lengths(segment)
    too_wide = {(segment, subnet): None for segment, subnet, _, _ in _overlaps(survey)}
    for segment, subnet in too_wide:
        _narrow(segment, subnet)
    for segment, subnet, _, inner in list(_overlaps(survey)):
        for found in segment.hosts if inner == subnet else ():
            found.addresses = [
                address
                for address in found.addresses
                if not _is_miniedit_default(survey, found.node, address)
                or any(subnet in router.networks for router in segment.routers)
            ]


def _refuse_clashes(survey: Survey) -> None:
    """Refuses an address that two nodes have, and subnets whose traffic cannot be told apart."""
    for segment, subnet, rival, inner in _overlaps(survey):
        found = next(each for each in segment.members if subnet in each.networks)
        if inner == subnet:
            raise InputError(
                f"{found} and {rival} are both in {subnet}, but are not on one link or LAN; "
                "give each link and LAN a subnet of its own"
            )
        if rival in survey.segment_of:
            raise InputError(
                f"{found} is in {subnet}, which contains the subnet {inner} of {rival}; "
                "give them subnets that do not overlap"
            )
    owners: dict[Ip, FoundInterface] = {}
    for segment in filter(_is_in_use, survey.segments):
        for found in segment.interfaces:
            for address in found.addresses:
                if (owner := owners.setdefault(address.ip, found)) is not found:
                    raise InputError(f"{owner} and {found} both have the address {address.ip}")
    for found in (each for router in survey.routers for each in router.unattached):
        for address in found.addresses:
            if (owner := owners.get(address.ip, found)).node is not found.node:
                raise InputError(f"{owner} and {found} both have the address {address.ip}")


def _is_in_use(segment: Segment) -> bool:
    """A LAN with one router and nothing else may repeat another such, as an anycast network."""
    return len(segment.members) > 1


def _overlaps(survey: Survey) -> Iterator[tuple[Segment, Prefix, FoundInterface, Prefix]]:
    """Yields a segment and its subnet, with an interface elsewhere whose subnet is in the way."""
    users: dict[Prefix, dict[Segment, None]] = {}
    for segment in survey.segments:
        for subnet in segment.networks:
            users.setdefault(subnet, {})[segment] = None
    lengths = sorted({subnet.prefixlen for subnet in users})
    rivals = [
        (next(each for each in segment.members if subnet in each.networks), subnet)
        for subnet, segments in users.items()
        for segment in segments
    ]
    unattached = (each for router in survey.routers for each in router.unattached)
    rivals += ((each, subnet) for each in unattached for subnet in each.networks)
    for rival, inner in rivals:
        home = survey.segment_of.get(rival)
        for subnet in (inner.supernet(new_prefix=x) for x in lengths if x <= inner.prefixlen):
            for segment in users.get(subnet, ()):
                if segment is home:
                    continue
                # Routers take the longest match, so only a host is misled by a wider subnet.
                hides_one = any(x.ip in inner for each in segment.members for x in each.addresses)
                is_shared = _is_in_use(segment) or (home is not None and _is_in_use(home))
                misleads = any(subnet in host.networks for host in segment.hosts)
                if rival.name == "lo" and inner == subnet and not misleads:
                    continue
                if misleads or (is_shared and (hides_one or inner == subnet) and home):
                    yield segment, subnet, rival, inner


def _agree_on_lengths(segment: Segment) -> None:
    """Gives an address the prefix length of a neighbour whose narrower subnet holds it."""
    subnets = sorted(segment.networks, key=lambda subnet: -subnet.prefixlen)
    for subnet in subnets:
        if subnet.prefixlen >= _USUAL_LENGTH[subnet.version]:
            continue
        ips = _ips_in(segment, subnet)
        narrower = (x for x in subnets if x.prefixlen > subnet.prefixlen and x.num_addresses > 1)
        if fitting := next((x for x in narrower if all(ip in x for ip in ips)), None):
            _replace(segment, subnet, fitting)


def _narrow(segment: Segment, subnet: Prefix) -> None:
    """Cuts a subnet down to the usual size, or as near to it as its addresses allow."""
    ips = _ips_in(segment, subnet)
    gateways = [ip for each in segment.members for ip in _named_gateways(each) if ip in subnet]
    for length in range(_USUAL_LENGTH[subnet.version], subnet.prefixlen, -1):
        narrower = ip_network((ips[0], length), strict=False)
        is_usable = {narrower.network_address, narrower.broadcast_address}.isdisjoint(ips)
        owned = (ip for ip in gateways if segment.owner_of(ip))
        if is_usable and all(ip in narrower for ip in (*ips, *owned)):
            _replace(segment, subnet, narrower)
            return


def _ips_in(segment: Segment, subnet: Prefix) -> list[Ip]:
    return [x.ip for each in segment.members for x in each.addresses if x.network == subnet]


def _replace(segment: Segment, old: Prefix, new: Prefix) -> None:
    for found in segment.members:
        edited = (
            ip_interface((address.ip, new.prefixlen)) if address.network == old else address
            for address in found.addresses
        )
        found.addresses = list(dict.fromkeys(edited))


def _assign_addresses(survey: Survey) -> None:
    """Writes new addresses into the survey. Each interface's first is then in a shared subnet."""
    allocator = _Allocator(survey)
    chosen = {segment: allocator.chosen_subnet(segment) for segment in survey.segments}
    pool = SubnetPool([*allocator.subnets, *(x for f in survey.interfaces() for x in f.networks)])
    for segment, subnet in chosen.items():
        length = min(_LAN_LENGTH, 32 - (len(segment.members) + 1).bit_length())
        length = _LINK_LENGTH if segment.joins_two_routers else length
        allocator.fill(segment, subnet or pool.take(length, str(segment.members[0])))


class _Allocator:
    """The keeper of the addresses and subnets that are taken."""

    def __init__(self, survey: Survey) -> None:
        self._taken = {address.ip for found in survey.interfaces() for address in found.addresses}
        planned = (each for node in survey.planned for each in node.interfaces.values())
        self.subnets = {subnet for each in planned for subnet in each.networks}

    def chosen_subnet(self, segment: Segment) -> Prefix | None:
        """Returns the IPv4 subnet that the script gives to a segment, or implies for it."""
        # Hosts may be in different subnets, so long as the routers share one.
        addressed = [x for x in segment.routers if x.ipv4_in_subnets]
        addressed = addressed or [x for x in segment.hosts if x.ipv4_in_subnets]
        if addressed:
            candidates = (address.network for address in addressed[0].ipv4_in_subnets)
            deciding = [x for x in addressed if x in segment.routers or not segment.routers]
            common = [x for x in candidates if all(x in each.networks for each in deciding)]
            if not common:
                raise _not_in_one_subnet(addressed)
            return max(common, key=lambda x: sum(x in each.networks for each in segment.hosts))
        of_outsiders = (x.network for each in segment.outsiders for x in each.ipv4)
        gateways = (ip for ip in _gateways(segment) if ip.version == 4 and ip not in self._taken)
        singles = [address for each in segment.members for address in each.ipv4]
        hints = chain(gateways, (address.ip for address in singles))
        elsewhere = self.subnets - {address.network for address in singles}
        for subnet in chain(of_outsiders, (ip_network((x, _LAN_LENGTH), False) for x in hints)):
            if not any(map(subnet.overlaps, elsewhere)):
                self.subnets.add(subnet)
                return subnet
        return None

    def fill(self, segment: Segment, subnet: Prefix) -> None:
        """Gives each member an address in `subnet`, and each host's subnet a router."""
        routers, gateways = segment.routers, _gateways(segment)
        bare = [router for router in routers if not router.ipv4_in_subnets]
        # On an open LAN, a gateway that no node has may be a real machine.
        offered = [] if segment.is_open else gateways
        for router in bare:
            self._give(router, subnet, offered)
        for found in segment.members:  # An automatic address that fits the subnet may stay.
            if not found.ipv4_in_subnets:
                self._give(found, subnet, [x.ip for x in found.held if x.ip not in gateways])
        spare = (ip for ip in subnet.hosts() if ip not in gateways)
        for found in segment.members:
            if not found.ipv4_in_subnets and not self._give(found, subnet, spare):
                raise InputError(f"{subnet} has no address left for {found}")

        for host in segment.hosts if routers else ():
            for other in host.networks:
                lacking = [router for router in routers if other not in router.networks]
                if other.version == 6 and other.prefixlen < other.max_prefixlen:
                    # Every router needs one, or it could not stand in for another that fails.
                    for router in filter(lambda router: router.link_local, lacking):
                        self._give(router, other, chain(offered, other.hosts()))
                elif bare and lacking == routers:
                    self._give(bare[0], other, offered)
            if not any(x.network in router.networks for x in host.ipv4 for router in routers):
                raise _not_in_one_subnet([routers[0], host])
        routed = {x for router in routers for x in router.networks}
        for found in segment.members:
            found.addresses.sort(
                key=lambda x: (x.version, x.network != subnet, x.network not in routed)
            )

    def _give(self, found: FoundInterface, subnet: Prefix, ips: Iterator[Ip] | list[Ip]) -> bool:
        """Gives an interface the first of these that is free, and returns whether one was."""
        ends = subnet.network_address, subnet.broadcast_address
        for ip in ips:
            is_usable = ip in subnet and (subnet.num_addresses <= 2 or ip not in ends)
            if is_usable and ip not in self._taken:
                self._taken.add(ip)
                address: Address = ip_interface((ip, subnet.prefixlen))
                found.addresses.append(address)
                return True
        return False


def _gateways(segment: Segment) -> list[Ip]:
    named = (ip for each in (*segment.hosts, *segment.routers) for ip in _named_gateways(each))
    return list(dict.fromkeys(named))


def _not_in_one_subnet(interfaces: list[FoundInterface]) -> InputError:
    listed = ", ".join(f"{found} has {found.ipv4_in_subnets[0]}" for found in interfaces)
    return InputError(f"these are on one link or LAN, but not in one subnet: {listed}")
