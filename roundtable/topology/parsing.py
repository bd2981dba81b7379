"""Parses names, prefixes, addresses, MTUs, commands and ports, each on its own."""

import re
import shlex
from collections.abc import Sequence
from ipaddress import IPv4Network, IPv6Network, ip_interface, ip_network

from roundtable.common.errors import InputError
from roundtable.common.prefix import Prefix
from roundtable.topology import limits
from roundtable.topology.findings import shown
from roundtable.topology.limits import MAX_MTU, MIN_MTU
from roundtable.topology.model import Command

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


_NOT_FOR_SUBNETS = {**UNROUTABLE, ip_network("240.0.0.0/4"): "reserved"}
_EXAMPLES = "192.168.1.0/24 or 2001:db8:1::/64"


_SHELL_OPERATOR = re.compile(r"&&?|\|[|&]?|;|<{1,3}|[\d&]?>>?(?:&\d|/\S+)?")
# In a command's text, these can also be told from quoted arguments when they touch a word.
_QUOTED = re.compile(r"""\\.|'[^']*'|"(?:\\.|[^"\\])*\"""", re.DOTALL)
_ATTACHED_OPERATOR = re.compile(r"&&|[&;](?=\s|$)|(?<=\s)[\d&]?>|(?<=\s)\||\|(?=\s)")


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


def parse_subnet(value: object) -> Prefix:
    text = str(value)
    try:
        # ipaddress accepts any text after a % as a zone, and would print it back into commands.
        address = ip_interface(text if "/" in text and "%" not in text else "")
    except ValueError:
        raise InputError(f"{shown(text)} is not a subnet such as {_EXAMPLES}") from None
    subnet = address.network
    if not subnet.prefixlen:
        raise InputError(f"subnet {subnet} holds every address; choose one such as {_EXAMPLES}")
    for block, kind in _NOT_FOR_SUBNETS.items():
        if block.version == subnet.version and subnet.overlaps(block):
            raise InputError(
                f"subnet {subnet} has {kind} addresses, which cannot be routed; "
                f"choose one such as {_EXAMPLES}"
            )
    if address.ip != subnet.network_address:
        raise InputError(f'subnet {shown(text)} has host bits set; did you mean "{subnet}"?')
    return subnet


def parse_address(value: object) -> str:
    """Returns an address in its usual spelling, with a prefix length only if it was given one."""
    text = str(value)
    try:
        address = ip_interface("" if "%" in text else text)
    except ValueError:
        raise InputError(
            f"{shown(text)} is not an address such as 192.168.1.10 or 2001:db8:1::10"
        ) from None
    return str(address if "/" in text else address.ip)


def parse_mtu(value: object) -> int:
    text = str(value)
    if not re.fullmatch(r"[0-9]{4}", text) or not MIN_MTU <= int(text) <= MAX_MTU:
        raise InputError(
            f"mtu {shown(value)} is not a whole number from {MIN_MTU}, "
            f"the least that IPv6 allows, to {MAX_MTU}"
        )
    return int(text)


def parse_command(command: str | Sequence[str]) -> Command:
    """Returns a command's arguments. Text is split as a shell would split it."""
    try:
        arguments = shlex.split(command) if isinstance(command, str) else command
    except ValueError as error:
        raise InputError(f"cannot split the command {shown(command)}: {error}") from None
    if not arguments or not arguments[0]:
        raise InputError("the command is empty")
    if any("\0" in argument for argument in arguments):
        raise InputError("a command cannot hold a NUL character")
    return tuple(arguments)


def parse_program(command: str | Sequence[str]) -> Command:
    """Parses one command under `start`, and refuses what only a shell would understand."""
    arguments = parse_command(command)
    operators = [word for word in arguments if _SHELL_OPERATOR.fullmatch(word)]
    if isinstance(command, str):
        unquoted = _QUOTED.sub("x", command.replace("\\\n", "\n").strip())
        if "\n" in unquoted:
            raise InputError(
                "this command has several lines; put it on one, or list each command after a dash"
            )
        operators += _ATTACHED_OPERATOR.findall(unquoted)
    if operators:
        needless = "leave it out, since programs run in the background anyway, or "
        raise InputError(
            f"{shown(operators[0])} is shell syntax, and no shell runs this command; "
            f"{needless if operators[0] == '&' else ''}write sh -c 'COMMAND'"
        )
    return arguments


def refuse_bare_arguments(commands: Sequence[object], *, on_one_line: bool = True) -> None:
    """Refuses a list of commands that looks like the arguments of a single one."""
    texts = [command for command in commands if isinstance(command, str)]
    if len(texts) < 2 or len(texts) < len(commands):
        return
    has_argument = any(text.startswith("-") or text.isdigit() for text in texts[1:])
    if has_argument or (on_one_line and all(len(text.split()) == 1 for text in texts)):
        apart = "" if has_argument else ", or give each command a list of its own: [[a], [b]]"
        raise InputError(
            f"start takes a list of commands, so this would be {len(texts)} commands; "
            f"for one, write {shown(shlex.join(texts))}{apart}"
        )


def parse_port(value: object) -> int:
    text = str(value)
    if not re.fullmatch(r"[0-9]{1,5}", text) or not 1 <= int(text) <= 65535:
        raise InputError(f"port {shown(value)} is not a whole number from 1 to 65535")
    return int(text)
