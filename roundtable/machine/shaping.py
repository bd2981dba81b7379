"""Bandwidth, delay, jitter, loss and queues. Each direction of a link has its own.

A packet meets up to three queueing disciplines as it leaves an interface:

    netem (delay, loss) ──► htb ─┬─ users' traffic ──► tbf (bandwidth, and its queue) ───┬─► link
                                 └─ protocol packets and probes ─────────────────────────┘

netem counts the packets in flight against its limit, so it is only the delay line, and never the
queue. htb limits nothing here. It is there for its direct queue, which is always served first.
"""

import re
from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple

from roundtable.common.errors import LabError
from roundtable.machine.namespace import Namespace, run, run_batches
from roundtable.machine.priority import filter_commands
from roundtable.topology.model import Link
from roundtable.topology.parts import Way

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
_LARGEST_QUEUE = 2**32 - 1
_USUAL_QUEUE = 0.1
"""The seconds of traffic that a queue holds, unless the link says otherwise."""
_UNLIMITED = "rate 1Tbit burst 100mb cburst 100mb quantum 60000"


class Reshaping(NamedTuple):
    """An interface whose cable is new, has other settings now, or is about to be removed."""

    namespace: Namespace
    interface: str
    old: Link | None
    new: Link | None
    is_at_target: bool
    """Whether what it sends is on the cable's way back."""

    def ways(self, is_sent: bool = True) -> tuple[Way, Way]:
        """Returns the old and the new settings for what it sends, or else for what it receives."""
        is_reverse = self.is_at_target == is_sent
        old, new = (link.way(is_reverse) if link else Way() for link in (self.old, self.new))
        return old, new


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
    if not (link.bandwidth or link.reverse_bandwidth):
        return bool(link.most_loss)
    is_slow = (x.bandwidth and _queue_bytes(x) < _JUMBO_FRAME for x in map(link.way, (False, True)))
    return bool(link.most_loss or link.queue or any(is_slow))


def reshape(changes: Sequence[Reshaping]) -> list[str]:
    """Shapes interfaces as their cables ask. Returns warnings about what this kernel cannot do."""
    links = [link for each in changes for link in (each.old, each.new) if link]
    netem = any(link.most_delay or link.most_loss for link in links) and has_netem()
    try:
        run_batches("tc", ((x.namespace, y) for x in changes for y in _queue_changes(x, netem)))
    except LabError:  # The user has put a qdisc of their own where one of ours was to be changed.
        run_batches("tc", ((x.namespace, y) for x in changes for y in _new_queues(x, netem)))
    if not netem:
        run_batches("nft", ((x.namespace, line) for x in changes for line in _filter_changes(x)))
    return [NO_DELAY] if not netem and any(x.new and x.new.most_delay for x in changes) else []


def _queue_changes(change: Reshaping, netem: bool) -> list[str]:
    if change.new is None:
        return []  # Queues go with their interface.
    before, after = (queue_commands(way, change.interface, netem) for way in change.ways())
    if _qdiscs_in(before) == _qdiscs_in(after):
        # These are the same qdiscs. Changing them in place loses none of the packets in them.
        return [line.replace("qdisc add", "qdisc change") for line in after if line not in before]
    return _new_queues(change, netem) if change.old else after


def _qdiscs_in(commands: list[str]) -> list[str]:
    return re.findall(r"handle \d+: \w+", " ".join(commands))


def _new_queues(change: Reshaping, netem: bool) -> list[str]:
    """Returns the lines that replace whatever qdiscs an interface has."""
    if change.new is None:
        return []
    interface, (_, new) = change.interface, change.ways()
    # Deleting a root fails if there is none, which the user may have seen to.
    clear = [
        f"qdisc replace dev {interface} root handle 9: pfifo",
        f"qdisc del dev {interface} root",
    ]
    return [*clear, *queue_commands(new, interface, netem)]


def _filter_changes(change: Reshaping) -> Iterator[str]:
    """A chain can outlive its interface, and would then take the next one of that name."""
    before, after = (way.loss for way in change.ways(is_sent=False))
    if before and before != after:
        yield loss_filter(change.interface, before)  # With this, deleting it cannot fail.
        chain = f"chain netdev roundtable on-{change.interface}"
        yield from (f"flush {chain}", f"delete {chain}")
    if after and before != after:
        yield loss_filter(change.interface, after)


def queue_commands(way: Way, interface: str, netem: bool) -> list[str]:
    """Returns the lines for `tc -batch` that shape what one end of a link sends."""
    commands, place = [], "root"
    if netem and (way.delay or way.loss or way.jitter):
        delay = f"delay {round(way.delay * 1e6)}us {round(way.jitter * 1e6)}us"
        options = f"limit {_MOST_IN_FLIGHT} {delay} loss {way.loss * 100:f}%"
        commands.append(f"qdisc add dev {interface} root handle 10: netem {options}")
        place = "parent 10:1"
    if way.bandwidth:
        commands += _rate_limit(interface, place, way)
    return commands


def _queue_bytes(way: Way) -> int:
    seconds = way.queue if isinstance(way.queue, float) else _USUAL_QUEUE
    return min(max(_SMALLEST_QUEUE, int(way.bandwidth * seconds / 8)), _LARGEST_QUEUE)


def _rate_limit(interface: str, place: str, way: Way) -> list[str]:
    add, bandwidth = f"add dev {interface}", way.bandwidth
    # When tbf is changed, it gives its own limit to a fifo below it, in whatever unit that counts.
    packets = way.queue if isinstance(way.queue, int) else 0
    queue = packets or _queue_bytes(way)
    # The bucket holds 10 ms of traffic, the kernel's timer period. tbf drops any larger frame.
    burst = max(_JUMBO_FRAME, bandwidth // 8 // 100)
    commands = [
        f"qdisc {add} {place} handle 5: htb default 1",
        f"class {add} parent 5: classid 5:1 htb {_UNLIMITED}",
        f"qdisc {add} parent 5:1 handle 1: tbf rate {bandwidth}bit burst {burst} limit {queue}",
        *filter_commands(interface, "5:"),
    ]
    if packets:
        commands.append(f"qdisc {add} parent 1:1 handle 7: pfifo limit {packets}")
    elif queue < _JUMBO_FRAME:
        # So short a queue cannot hold a jumbo frame, so those wait in a queue of their own.
        is_small = f"filter {add} parent 6: protocol"
        commands += [
            f"qdisc {add} parent 1:1 handle 6: htb direct_qlen 2",
            f"class {add} parent 6: classid 6:1 htb {_UNLIMITED}",
            f"qdisc {add} parent 6:1 handle 8: bfifo limit {queue}",
            f"{is_small} ip u32 match u16 0 0xf800 at 2 flowid 6:1",
            f"{is_small} ipv6 u32 match u16 0 0xf800 at 4 flowid 6:1",
        ]
    return commands


def loss_filter(interface: str, loss: float) -> str:
    """Returns an nftables rule for kernels without netem. Senders do not see its drops."""
    chance = "" if loss >= 1 else f"numgen random mod 1000000 < {int(loss * 1e6)} "
    hook = f'type filter hook ingress device "{interface}" priority 0'
    return f"table netdev roundtable {{ chain on-{interface} {{ {hook}; {chance}drop; }}; }}"
