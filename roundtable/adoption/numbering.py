"""Gives an address to every interface that lacks one, in the subnets that the user chose."""

from collections.abc import Iterator
from ipaddress import ip_interface, ip_network
from itertools import chain

from roundtable.adoption.found import Address, FoundInterface, Ip, Segment
from roundtable.adoption.survey import Survey
from roundtable.adoption.typed import named_gateways
from roundtable.common.errors import InputError
from roundtable.common.prefix import Prefix
from roundtable.plan.addresses import SubnetPool

_LINK_LENGTH, _LAN_LENGTH = 30, 24


def assign_addresses(survey: Survey) -> None:
    """Writes new addresses into the survey. Each interface's first is then in a shared subnet."""
    numbering = _Numbering(survey)
    chosen = {segment: numbering.chosen_subnet(segment) for segment in survey.segments}
    pool = SubnetPool([*numbering.subnets, *(x for f in survey.interfaces() for x in f.networks)])
    for segment, subnet in chosen.items():
        length = min(_LAN_LENGTH, 32 - (len(segment.members) + 1).bit_length())
        length = _LINK_LENGTH if segment.joins_two_routers else length
        numbering.fill(segment, subnet or pool.take(length, str(segment.members[0])))


class _Numbering:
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
    named = (ip for each in (*segment.hosts, *segment.routers) for ip in named_gateways(each))
    return list(dict.fromkeys(named))


def _not_in_one_subnet(interfaces: list[FoundInterface]) -> InputError:
    listed = ", ".join(f"{found} has {found.ipv4_in_subnets[0]}" for found in interfaces)
    return InputError(f"these are on one link or LAN, but not in one subnet: {listed}")
