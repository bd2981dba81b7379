"""A router or a host that a lab has built: a Mininet host, and its namespaces."""

import os
import signal
import time
import weakref
from collections.abc import Collection, Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from mininet.node import Host

from roundtable.common.errors import LabError
from roundtable.machine.namespace import Namespace, host_name, sysctl
from roundtable.plan.model import Plan

_PROMPT = "\x7f"
_BY_PORTS, _BY_CHOSEN_FIELDS = 1, 3
_FIVE_TUPLE = 0x37
"""Source and destination address, protocol, and source and destination port."""
_GRACE_SECONDS = 3
"""How long a program is given to end by itself, after SIGTERM."""
_DYING_SECONDS = 5
"""How long a node's processes are given to end, once they have been killed."""


def _sysctls(forwarding: int) -> dict[str, int]:
    return {
        "ipv4/ip_forward": forwarding,
        "ipv6/conf/all/forwarding": forwarding,
        "ipv4/ip_default_ttl": 255,  # Real backbones have shortest paths of more than 64 hops.
        "ipv4/icmp_ratelimit": 0,  # Otherwise traceroute would miss hops.
        "ipv6/icmp/ratelimit": 0,
        **{
            f"{family}/conf/{interface}/{key}": value
            for interface in ("all", "default")
            for family, key, value in [
                ("ipv4", "rp_filter", 0),  # Replies may come back by another way.
                ("ipv4", "accept_local", 1),  # Another owner of a prefix has the same address.
                ("ipv4", "send_redirects", 0),
                ("ipv6", "accept_redirects", 0),  # A redirect would outlast its router's failure.
                ("ipv4", "ignore_routes_with_linkdown", 1),
                ("ipv6", "ignore_routes_with_linkdown", 1),
                ("ipv6", "keep_addr_on_down", 1),
                ("ipv6", "disable_ipv6", 0),
                ("ipv6", "accept_dad", 0),
                ("ipv6", "addr_gen_mode", 0),
                ("ipv6", "hop_limit", 255),
            ]
        },
    }


class _Host(Host):  # type: ignore[misc]
    """A host that starts quickly, and raises an error if it cannot. Mininet's would wait for ever.

    Its shell only makes the namespaces, and is never given a command.
    """

    def _popen(self, command: list[str], **arguments: Any) -> Any:
        """Does the work of `env`, and of `mnexec -c`, which would try every possible descriptor."""
        mnexec, options = command[:2]
        line = [mnexec, options.replace("c", ""), *command[command.index("bash") :]]
        environment = {**os.environ, "PS1": _PROMPT, "HISTFILE": ""}
        return super()._popen(line, **arguments | {"close_fds": True, "env": environment})

    def cmd(self, *_: str) -> None:
        """Mininet calls this to turn the shell's echo off, which takes another process."""

    def read(self, size: int = 1024) -> str:
        """Reads the shell's output up to its next prompt."""
        text = ""
        while not text.endswith(_PROMPT):
            if self.pollOut.poll(100):
                text += super().read(size)
            elif self.shell.poll() is not None:
                raise LabError(f"Mininet cannot start a host: {' '.join(text.split())}")
        return text


class EmulatedNode:
    """One node, with no cables yet. Its namespaces outlive Mininet's shell."""

    def __init__(self, plan: Plan, node: int) -> None:
        with host_name(plan.nodes[node].names.own):
            self.shell = _Host(f"h{node}")
        self._held = {kind: Namespace.of(self.shell.pid, kind) for kind in ("net", "mnt", "uts")}
        for namespace in self._held.values():
            # A query in another thread may still be using a namespace when its node is removed.
            weakref.finalize(namespace, os.close, namespace.descriptor)
        self.network = self._held["net"]
        self.paths = {kind: namespace.path for kind, namespace in self._held.items()}
        """The paths of its namespaces, by kind."""
        with self.network.entered():
            self.devices_inode = os.stat("/proc/thread-self/net/dev").st_ino
            """Each network namespace has a file of its own that lists its devices."""
            is_router = node < plan.n
            sysctl(_sysctls(1) | flow_hashing(plan.agent_ids[node]) if is_router else _sysctls(0))

    def end(self) -> None:
        """Kills every process of the lab that runs on this node, whoever has started it."""
        deadline = time.monotonic() + _DYING_SECONDS
        while time.monotonic() < deadline and (
            pids := _processes_on([self], "net") | _processes_on([self], "uts")
        ):
            _send_to_all(pids, signal.SIGKILL)
            time.sleep(0.002)
        for by_descriptor in Host.inToNode, Host.outToNode:
            by_descriptor.pop(self.shell.master, None)
        self.shell.cleanup()


def end_programs(nodes: Collection[EmulatedNode]) -> None:
    """Asks the users' programs on these nodes to end, and waits a short while until they have.

    They are known by the node's host name. An agent shares only the node's network.
    """
    shells = {node.shell.pid for node in nodes}

    def programs() -> set[int]:
        return _processes_on(nodes, "uts") - shells

    if nodes and (pids := programs()):
        _send_to_all(pids, signal.SIGTERM)
        deadline = time.monotonic() + _GRACE_SECONDS
        while programs() and time.monotonic() < deadline:
            time.sleep(0.01)


def _processes_on(nodes: Collection[EmulatedNode], kind: str) -> set[int]:
    """The lab has a /proc of its own, which lists no process outside it."""
    inodes, found = {os.stat(node.paths[kind]).st_ino for node in nodes}, set()
    devices = {node.devices_inode for node in nodes}
    for pid in filter(str.isdigit, os.listdir("/proc")):
        with suppress(OSError):
            try:
                is_here = os.stat(f"/proc/{pid}/ns/{kind}").st_ino in inodes
            except PermissionError:
                # Without sudo, `exec` runs in the user namespace above ours, which hides its links.
                is_here = os.stat(f"/proc/{pid}/net/dev").st_ino in devices
            # A process of shared agents visits a router for a moment, whenever it makes a socket.
            if is_here and not Path(f"/proc/{pid}/comm").read_bytes().startswith(b"agents-"):
                found.add(int(pid))
    return found


def _send_to_all(pids: Iterable[int], number: int) -> None:
    for pid in pids:
        with suppress(ProcessLookupError):
            os.kill(pid, number)


def flow_hashing(router: int) -> dict[str, int]:
    """Returns the sysctls that spread flows over every path, as far as this kernel has them.

    Hashing by ports is not enough. It reuses the hash that a TCP socket gave the packet, which
    survives a veth, so every router on the way would make the same choice. For the same reason each
    router needs a seed of its own. One seed serves both families, and 0 asks for the machine's.
    """
    settings = {"ipv4/fib_multipath_hash_seed": router + 1}
    for family in "ipv4", "ipv6":
        fields = f"{family}/fib_multipath_hash_fields"
        policy = _BY_CHOSEN_FIELDS if _exists(fields) else _BY_PORTS
        settings |= {fields: _FIVE_TUPLE, f"{family}/fib_multipath_hash_policy": policy}
    return {key: value for key, value in settings.items() if _exists(key)}


@cache
def _exists(key: str) -> bool:
    return Path("/proc/sys/net", key).exists()
