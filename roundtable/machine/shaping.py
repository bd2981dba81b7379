"""Bandwidth, delay and loss. Each applies to each direction of its link.

A packet meets up to three queueing disciplines as it leaves an interface:

    netem (delay, loss) ──► htb ─┬─ users' traffic ──► tbf (bandwidth, 100 ms of queue) ─┬─► link
                                 └─ protocol packets and probes ─────────────────────────┘

netem counts the packets in flight against its limit, so it is only the delay line, and never the
queue. htb limits nothing here. It is there for its direct queue, which is always served first.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

from roundtable.common.errors import LabError
from roundtable.machine.namespace import Namespace, run, run_batches
from roundtable.machine.priority import filter_commands
from roundtable.topology.model import Link

NO_DELAY = (
    "links have no delay: this kernel lacks netem (the sch_netem module, "
    "in linux-modules-extra on Ubuntu)"
)
_MOST_IN_FLIGHT = 10**6
"""The most packets that one link's delay line holds."""
_JUMBO_FRAME = 9300
"""The bytes of the largest frame: an MTU of 9,216, its headers, and room for tc's rounding."""
_SMALLEST_QUEUE = 2200
"""The bytes that hold any frame whose IP length is below 2,048."""
_UNLIMITED = "rate 1Tbit burst 100mb cburst 100mb quantum 60000"


class Reshaping(NamedTuple):
    """An interface whose cable is new, has other settings now, or is about to be removed."""

    namespace: Namespace
    interface: str
    old: Link | None
    new: Link | None


@cache
def has_netem() -> bool:
    """Tries netem on the loopback interface, so call this only in one of the lab's namespaces."""
    try:
        run("tc", "-batch", "-", lines=["qdisc add dev lo root netem", "qdisc del dev lo root"])
    except LabError:
        return False
    return True


def needs_single_packets(link: Link) -> bool:
    """Whether this link would drop TCP's offloaded bursts whole: by loss, or for lack of room."""
    return bool(link.loss or (link.bandwidth and _queue_bytes(link.bandwidth) < _JUMBO_FRAME))


def reshape(changes: Sequence[Reshaping]) -> list[str]:
    """Shapes interfaces as their cables ask. Returns warnings about what this kernel cannot do."""
    links = [link for each in changes for link in (each.old, each.new) if link]
    netem = any(link.delay or link.loss for link in links) and has_netem()
    try:
        run_batches("tc", ((x.namespace, y) for x in changes for y in _queue_changes(x, netem)))
    except LabError:  # The user has put a qdisc of their own where one of ours was to be changed.
        run_batches("tc", ((x.namespace, y) for x in changes for y in _new_queues(x, netem)))
    if not netem:
        run_batches("nft", ((x.namespace, line) for x in changes for line in _filter_changes(x)))
    return [NO_DELAY] if not netem and any(x.new and x.new.delay for x in changes) else []


def _queue_changes(change: Reshaping, netem: bool) -> list[str]:
    _, interface, old, new = change
    if new is None:
        return []  # Queues go with their interface.
    before = queue_commands(old, interface, netem) if old else []
    after = queue_commands(new, interface, netem)
    if len(before) == len(after):
        # These are the same qdiscs. Changing them in place loses none of the packets in them.
        return [line.replace("qdisc add", "qdisc change") for line in after if line not in before]
    return _new_queues(change, netem) if old else after


def _new_queues(change: Reshaping, netem: bool) -> list[str]:
    """Returns the lines that replace whatever qdiscs an interface has."""
    _, interface, _, new = change
    if new is None:
        return []
    # Deleting a root fails if there is none, which the user may have seen to.
    clear = [
        f"qdisc replace dev {interface} root handle 9: pfifo",
        f"qdisc del dev {interface} root",
    ]
    return [*clear, *queue_commands(new, interface, netem)]


def _filter_changes(change: Reshaping) -> Iterator[str]:
    """A chain can outlive its interface, and would then take the next one of that name."""
    before, after = (link.loss if link else None for link in (change.old, change.new))
    if before and before != after:
        yield loss_filter(change.interface, before)  # With this, deleting it cannot fail.
        chain = f"chain netdev roundtable on-{change.interface}"
        yield from (f"flush {chain}", f"delete {chain}")
    if after and before != after:
        yield loss_filter(change.interface, after)


def queue_commands(link: Link, interface: str, netem: bool) -> list[str]:
    """Returns the lines for `tc -batch` that shape one end of a link."""
    commands, place = [], "root"
    if netem and (link.delay or link.loss):
        delay, loss = round((link.delay or 0) * 1e6), (link.loss or 0) * 100
        options = f"limit {_MOST_IN_FLIGHT} delay {delay}us loss {loss:f}%"
        commands.append(f"qdisc add dev {interface} root handle 10: netem {options}")
        place = "parent 10:1"
    if link.bandwidth:
        commands += _rate_limit(interface, place, link.bandwidth)
    return commands


def _queue_bytes(bandwidth: int) -> int:
    return max(_SMALLEST_QUEUE, bandwidth // 8 // 10)


def _rate_limit(interface: str, place: str, bandwidth: int) -> list[str]:
    add, queue = f"add dev {interface}", _queue_bytes(bandwidth)
    # The bucket holds 10 ms of traffic, the kernel's timer period. tbf drops any larger frame.
    burst = max(_JUMBO_FRAME, bandwidth // 8 // 100)
    commands = [
        f"qdisc {add} {place} handle 5: htb default 1",
        f"class {add} parent 5: classid 5:1 htb {_UNLIMITED}",
        f"qdisc {add} parent 5:1 handle 1: tbf rate {bandwidth}bit burst {burst} limit {queue}",
        *filter_commands(interface, "5:"),
    ]
    if queue < _JUMBO_FRAME:
        # 100 ms of so slow a link cannot hold a jumbo frame, so those wait in a queue of their own.
        is_small = f"filter {add} parent 6: protocol"
        commands += [
            f"qdisc {add} parent 1:1 handle 6: htb direct_qlen 2",
            f"class {add} parent 6: classid 6:1 htb {_UNLIMITED}",
            f"qdisc {add} parent 6:1 bfifo limit {queue}",
            f"{is_small} ip u32 match u16 0 0xf800 at 2 flowid 6:1",
            f"{is_small} ipv6 u32 match u16 0 0xf800 at 4 flowid 6:1",
        ]
    return commands


def loss_filter(interface: str, loss: float) -> str:
    """Returns an nftables rule for kernels without netem. Senders do not see its drops."""
    chance = "" if loss >= 1 else f"numgen random mod 1000000 < {int(loss * 1e6)} "
    hook = f'type filter hook ingress device "{interface}" priority 0'
    return f"table netdev roundtable {{ chain on-{interface} {{ {hook}; {chance}drop; }}; }}"
