"""Parses names, prefixes, addresses, MTUs, commands, paths and ports, each on its own."""

import re
import shlex
from collections.abc import Sequence
from contextlib import suppress
from ipaddress import IPv4Interface, IPv6Interface, ip_interface, ip_network

from roundtable.common.errors import InputError
from roundtable.common.prefix import Prefix
from roundtable.topology import limits
from roundtable.topology.findings import shown
from roundtable.topology.limits import MAX_MTU, MIN_MTU
from roundtable.topology.model import Command

_UNROUTABLE = {
    ip_network(block): kind
    for kind, blocks in {
        "multicast": ("224.0.0.0/4", "ff00::/8"),
        "loopback": ("127.0.0.0/8", "::1/128"),
        "link-local": ("169.254.0.0/16", "fe80::/10"),
        "reserved": ("0.0.0.0/8", "255.255.255.255/32", "::/128", "::ffff:0:0/96"),
    }.items()
    for block in blocks
}
_NOT_FOR_SUBNETS = {**_UNROUTABLE, ip_network("240.0.0.0/4"): "reserved"}
_EXAMPLES = "192.168.1.0/24 or 2001:db8:1::/64"

_SAVED_INTERFACE = re.compile(
    r"(eth[0-9]{1,6} 02:52:54(?::[0-9a-f]{2}){3}) ([0-9.]+/[0-9]+(?: [0-9a-f]*:[0-9a-f:]*/[0-9]+)?)"
)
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


def _interface(
    text: str, expected: str, needs_length: bool = False
) -> IPv4Interface | IPv6Interface:
    # ipaddress accepts any text after a % as a zone, and would print it back into commands.
    if "%" not in text and ("/" in text or not needs_length):
        with suppress(ValueError):
            return ip_interface(text)
    raise InputError(f"{shown(text)} is not {expected}")


def parse_prefix(value: object) -> Prefix:
    address = _interface(text := str(value), "a prefix such as 192.0.2.0/24 or 2001:db8::/48")
    prefix = address.network
    for block, kind in _UNROUTABLE.items():
        if prefix.network_address in block and prefix.prefixlen >= block.prefixlen:
            raise InputError(f"prefix {shown(text)} is {kind}, so it cannot be routed")
    if address.ip != prefix.network_address:
        raise InputError(f'prefix {shown(text)} has host bits set; did you mean "{prefix}"?')
    return prefix


def parse_subnet(value: object) -> Prefix:
    address = _interface(text := str(value), f"a subnet such as {_EXAMPLES}", needs_length=True)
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
    address = _interface(text := str(value), "an address such as 192.168.1.10 or 2001:db8:1::10")
    return str(address if "/" in text else address.ip)


def parse_saved_interface(value: object) -> str:
    """Parses an interface's name, its MAC address, its IPv4 address and perhaps an IPv6 one."""
    if not (match := _SAVED_INTERFACE.fullmatch(" ".join(str(value).split()))):
        example = "eth1 02:52:54:00:00:04 172.16.0.4/31"
        raise InputError(f"{shown(value)} is not an interface as `save` writes it: {example}")
    return " ".join([match[1], *map(parse_address, match[2].split())])


def parse_family(value: object) -> int:
    if str(value) not in ("4", "6"):
        raise InputError(f"family {shown(value)} is neither 4 nor 6")
    return int(str(value))


def parse_routing(value: object) -> str:
    if value not in ("agent", "manual"):
        raise InputError(f"routing {shown(value)} is neither agent nor manual")
    return str(value)


def parse_own_path(value: object) -> str:
    """Parses the path of a file or a folder that one node alone is to see."""
    path, parts = str(value), str(value).removesuffix("/").split("/")
    if parts[0] or not parts[1:] or {"", ".", ".."} & {*parts[1:]} or not path.isprintable():
        raise InputError(
            f"{shown(value)} is not a plain absolute path, such as /etc/bird.conf or /run/bird/"
        )
    if parts[1] in ("proc", "sys", "dev"):
        raise InputError(f"{shown(value)} is in /{parts[1]}, which belongs to the kernel")
    return path


def parse_mtu(value: object) -> int:
    return parse_whole("mtu", MIN_MTU, MAX_MTU, value, why=", the least that IPv6 allows,")


def parse_whole(what: str, least: int, most: int, value: object, why: str = "") -> int:
    is_whole = re.fullmatch("[0-9]+", text := str(value)) and len(text) <= len(str(most))
    if not is_whole or not least <= int(text) <= most:
        raise InputError(f"{what} {shown(text)} is not a whole number from {least}{why} to {most}")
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
