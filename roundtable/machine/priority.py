"""Keeps protocol packets and probes from waiting behind users' traffic.

Both are known by their UDP port, and both take the direct queue that every htb has. So does ARP,
which carries the hellos.
"""

import shutil
from collections.abc import Mapping
from contextlib import suppress

from roundtable.common.errors import LabError
from roundtable.machine.namespace import Namespace, run
from router_agent.system.kernel import Queue
from router_agent.wire.packets import MININET_HTB, UDP_PORT

PROBE_PORT = UDP_PORT + 1
_BOTH_PORTS = f"{UDP_PORT} 0xfffe"
"""The protocol's port and the probes' port, as a value and a mask."""


def filter_commands(interface: str, htb: str) -> list[str]:
    """Returns the lines for `tc -batch` that give our packets this htb's direct queue."""
    add = f"filter add dev {interface} parent {htb} protocol"
    first_fragment = "match u16 0 0x1fff at 6"
    commands = [f"{add} arp u32 match u32 0 0 flowid {htb}0"]
    for end in "dport", "sport":
        ours = f"{end} {_BOTH_PORTS} flowid {htb}0"
        commands += (
            f"{add} ip u32 match ip protocol 17 0xff {first_fragment} match ip {ours}",
            f"{add} ipv6 u32 match ip6 protocol 17 0xff match ip6 {ours}",
        )
    return commands


def mark_packets(node: Namespace, is_host: bool) -> bool:
    """Gives our packets priority on a user's node, whose qdiscs are not ours to change.

    A socket's priority would do for the first link only, since a veth clears it. A host without
    a queue needs nothing. Returns whether `stop_marking` must be called in the end.
    """
    with node.kernel() as kernel:
        queues = kernel.queues()
    if is_host and not queues:
        return False
    _nft(node, *_removal("inet"), _marking_table("inet", queues))
    with suppress(LabError):  # A kernel may lack this family. Hellos then get in line.
        _nft(node, *_removal("arp"), _marking_table("arp", queues))
    return True


def stop_marking(node: Namespace) -> None:
    _nft(node, *_removal("inet"))
    with suppress(LabError):
        _nft(node, *_removal("arp"))


def _removal(family: str) -> tuple[str, str]:
    """Declaring the table first makes deleting it succeed even if there was none."""
    return f"table {family} roundtable", f"delete table {family} roundtable"


def _marking_table(family: str, queues: Mapping[int, Queue]) -> str:
    """Returns the nftables table that gives our packets the priority that each qdisc serves first.

    For an htb that is its own handle, and for a prio qdisc it is the handle of its first band.
    """
    priorities = {"": f"{MININET_HTB >> 16:x}:0"}
    for ifindex, queue in queues.items():
        if queue.kind in ("htb", "prio"):
            priorities[f"oif {ifindex}"] = f"{queue.handle >> 16:x}:{int(queue.kind == 'prio')}"
    by_port = [f"udp {end} {UDP_PORT}-{PROBE_PORT}" for end in ("dport", "sport")]
    place, matches = ("postrouting", by_port) if family == "inet" else ("output", [""])
    rules = [
        f'{x} {ours} meta priority set "{y}"' for x, y in priorities.items() for ours in matches
    ]
    hook = f"type filter hook {place} priority 0"
    return f"table {family} roundtable {{ chain first {{ {'; '.join([hook, *rules])}; }}; }}"


def _nft(node: Namespace, *lines: str) -> None:
    if not shutil.which("nft"):
        raise LabError("nft is missing; run: sudo apt-get install nftables")
    with node.entered():
        run("nft", "-f", "-", lines=lines)
