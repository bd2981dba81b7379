"""Tells the addresses that the user typed from those that Mininet made up, and restores the first.

Mininet numbers every host in one big subnet, which no router can serve. When it starts, it writes
each host's address over whatever `addLink` gave to that host's first interface.
"""

from collections.abc import Iterator
from contextlib import suppress
from ipaddress import IPv4Interface, ip_address, ip_interface, ip_network
from typing import Any

from roundtable.adoption.found import Address, FoundInterface, FoundNode, Ip
from roundtable.adoption.survey import Survey

_MININETS_LENGTH = 8
"""The prefix length that Mininet gives to an address that was typed without one."""


def restore_typed_addresses(survey: Survey) -> None:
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


def is_miniedit_default(survey: Survey, node: FoundNode, address: Address) -> bool:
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


def named_gateways(found: FoundInterface) -> Iterator[Ip]:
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
