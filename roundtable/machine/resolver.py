"""Makes names resolve inside a lab. Each node has an /etc/hosts and a resolver of its own."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from roundtable.plan.model import Plan

HOSTS = "/etc/hosts"
_NO_SERVER = "nameserver 127.0.0.1\n"
"""Unless the node runs a server, its kernel refuses a query, so an unknown name fails at once."""


def resolver_files(own: Mapping[str, str]) -> dict[str, str]:
    """Adds to a node's own files those that decide how it resolves names."""
    files = {HOSTS: "", "/etc/resolv.conf": _NO_SERVER}
    with suppress(FileNotFoundError):  # The machine's own may name a resolver outside the lab.
        text = (path := Path("/etc/nsswitch.conf")).read_text(errors="replace")
        files[str(path)] = re.sub("(?m)^hosts:.*", "hosts: files dns", text)
    return files | dict(own)


class _Written(NamedTuple):
    """What the lab last wrote to a node's file."""

    path: Path
    hidden: frozenset[str] = frozenset()
    text: bytes = b""


class HostsFiles:
    """Keeps the lab's names in each node's /etc/hosts. Lines that someone else adds stay."""

    def __init__(self) -> None:
        self._nodes: dict[str, _Written] = {}
        self._entries: list[tuple[str, str]] = []
        self._text = cache(self._text_without)

    def add(self, node: str, path: Path) -> None:
        """Takes a new node's file, which the next `follow` fills in."""
        self._nodes[node] = _Written(path)

    def remove(self, node: str) -> None:
        self._nodes.pop(node, None)

    def follow(self, plan: Plan) -> None:
        """Lists this plan's nodes and addresses from now on."""
        if (entries := list(_entries(plan))) != self._entries:
            self._entries = entries
            self._text.cache_clear()
        self.hide({name: written.hidden for name, written in self._nodes.items()})

    def hide(self, by_name: Mapping[str, frozenset[str]]) -> None:
        """Keeps names from resolving to these addresses on each node, and to no others."""
        for name, hidden in by_name.items():
            path, _, before = self._nodes[name]
            if (text := self._text(hidden)) != before:
                _replace_lines(path, before, text)
            self._nodes[name] = _Written(path, hidden, text)

    def _text_without(self, hidden: frozenset[str]) -> bytes:
        return "".join(
            f"#{address} {names}\n" if address in hidden else f"{address} {names} \n"
            for address, names in self._entries
        ).encode()


def _replace_lines(path: Path, before: bytes, after: bytes) -> None:
    """The file is mounted, so it cannot be replaced.

    It is written in one go and never gets shorter, so that a reader does not find it cut short.
    """
    with path.open("r+b", buffering=0) as file:
        found = file.readall()
        ours = set() if found.startswith(before) else {*before.splitlines()}  # This is for speed.
        rest = found.removeprefix(before).splitlines()
        theirs = b"".join(line + b"\n" for line in rest if line and line not in ours)
        file.seek(0)
        file.write((after + theirs).ljust(len(found), b"\n"))


def _entries(plan: Plan) -> Iterator[tuple[str, str]]:
    yield from (("127.0.0.1", "localhost"), ("::1", "localhost"))
    for planned in plan.nodes:
        listed = " ".join(dict.fromkeys(planned.names))
        yield from ((own.address, listed) for own in planned.addresses)
    # These let traceroute name a router that answers from its address on a routed subnet.
    taken = {name.lower() for planned in plan.nodes for name in planned.names}
    for router in plan.nodes[: plan.n]:
        for interface in router.interfaces:
            name = f"{interface.name}.{router.names.canonical}"
            if interface.subnets and name.lower() not in taken:
                yield from ((address, name) for address in interface.ips)
