"""The rules for valid names, prefixes and links, which hold whatever the format."""

from collections.abc import Iterable
from ipaddress import IPv4Network, IPv6Network, ip_interface, ip_network

from roundtable.common.errors import InputError
from roundtable.common.text import quoted
from roundtable.topology import limits
from roundtable.topology.findings import Findings, Place, shown
from roundtable.topology.model import Link

UNROUTABLE = {
    ip_network(block): kind
    for kind, blocks in {
        "multicast": ("224.0.0.0/4", "ff00::/8"),
        "loopback": ("127.0.0.0/8", "::1/128"),
        "link-local": ("169.254.0.0/16", "fe80::/10"),
        "reserved": ("0.0.0.0/8", "255.255.255.255/32", "::/128", "::ffff:0:0/96"),
    }.items()
    for block in blocks
}


def parse_name(name: object) -> str:
    if not isinstance(name, str):
        raise InputError(f"name {shown(name)} must be text, not {type(name).__name__}")
    if not name.strip():
        raise InputError("a name is empty")
    if len(name) > limits.NAME_LENGTH:
        raise InputError(f"name {shown(name)} is over the limit of {limits.NAME_LENGTH} characters")
    try:
        name.encode()
    except UnicodeEncodeError:
        raise InputError(f"name {shown(name)} is not valid Unicode") from None
    return name


def parse_prefix(value: object) -> IPv4Network | IPv6Network:
    text = str(value)
    try:
        # ipaddress accepts any text after a % as a zone, and would print it back into commands.
        address = ip_interface("" if "%" in text else text)
    except ValueError:
        raise InputError(
            f"{shown(text)} is not a prefix such as 192.0.2.0/24 or 2001:db8::/48"
        ) from None
    prefix = address.network
    for block, kind in UNROUTABLE.items():
        if prefix.network_address in block and prefix.prefixlen >= block.prefixlen:
            raise InputError(f"prefix {shown(text)} is {kind}, so it cannot be routed")
    if address.ip != prefix.network_address:
        raise InputError(f'prefix {shown(text)} has host bits set; did you mean "{prefix}"?')
    return prefix


def without_self_loops(links: Iterable[tuple[Place, Link]], findings: Findings) -> tuple[Link, ...]:
    kept = []
    for place, link in links:
        if link.source == link.target:
            message = f"a link from {quoted(link.source)} to itself is left out"
            findings.warn(place, message, kind="self-loop")
        else:
            kept.append(link)
    return tuple(kept)
