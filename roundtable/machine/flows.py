"""The traffic that a lab sends to measure something: a TCP connection, and flows of datagrams."""

import errno
import random
import socket
import struct
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from itertools import accumulate

from roundtable.machine.namespace import Namespace, Namespaces
from roundtable.messages.worker import FlowCounts, Offer, SendFlows

FRAME_BYTES = 242
"""The size of each offered datagram as counters see it, with its Ethernet, IP and UDP headers."""
_PAYLOAD, _SINK_PORT = bytes(FRAME_BYTES - 42), 18112
_CONNECT_SECONDS, _MOST_SECONDS = 3, 600
_IP_RECVERR, _IPV6_RECVERR = 11, 25
_DATAGRAM = struct.Struct("!HI")
"""The flow, and the datagram's number in it, from 1."""


def connect(node: Namespace, address: str, port: int) -> str:
    """Answers `Connect`."""
    with node.socket(_family(address), socket.SOCK_STREAM) as client:
        level = socket.IPPROTO_IPV6 if ":" in address else socket.IPPROTO_IP
        client.setsockopt(level, _IPV6_RECVERR if ":" in address else _IP_RECVERR, 1)
        client.settimeout(_CONNECT_SECONDS)
        if not (code := client.connect_ex((address, port))):
            return "accepted"
        client.setblocking(False)
        with suppress(BlockingIOError):
            client.recvmsg(0, 0, socket.MSG_ERRQUEUE)
            return "rejected"
    return {errno.ECONNREFUSED: "reset", errno.ENETUNREACH: "unroutable"}.get(code, "unanswered")


class Flows:
    """One machine's ends of some flows: the sender, the receiver or both."""

    def __init__(self) -> None:
        self._sent = self._longest_gap = 0
        self._latest: list[int] = []
        self._until = time.monotonic() + _MOST_SECONDS
        self._threads: list[threading.Thread] = []
        self._open = ExitStack()
        self._offers: list[tuple[Namespace, list[str], list[float]]] = []
        self._dice = random.Random(0)

    def receive(self, node: Namespace, flows: int) -> int:
        """Returns the port, which serves both families."""
        receiver = self._open.enter_context(node.socket(socket.AF_INET6, socket.SOCK_DGRAM))
        receiver.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
        receiver.bind(("::", 0))
        receiver.settimeout(0.05)
        self._latest = [0] * flows

        def take_one() -> None:
            with suppress(OSError, struct.error, IndexError):
                flow, number = _DATAGRAM.unpack(receiver.recv(_DATAGRAM.size))
                self._longest_gap = max(self._longest_gap, number - self._latest[flow] - 1)
                self._latest[flow] = max(self._latest[flow], number)

        self._repeat(take_one)
        port: int = receiver.getsockname()[1]
        return port

    def send(self, node: Namespace, request: SendFlows) -> None:
        targets = [request.addresses[x % len(request.addresses)] for x in range(request.flows)]
        kind, began = socket.SOCK_DGRAM | socket.SOCK_NONBLOCK, time.monotonic()
        senders = [self._open.enter_context(node.socket(_family(x), kind)) for x in targets]

        def send_one_each() -> None:
            """The clock decides the numbers, so that a gap in them is a length of time."""
            time.sleep(max(0, began + self._sent * request.interval - time.monotonic()))
            self._sent += 1
            for flow, (sender, address) in enumerate(zip(senders, targets, strict=True)):
                with suppress(OSError):
                    sender.sendto(_DATAGRAM.pack(flow, self._sent), (address, request.port))

        self._repeat(send_one_each)

    def prepare_offers(
        self, offers: Sequence[Offer], sinks: Sequence[str], namespaces: Namespaces
    ) -> None:
        """A sink is never read. It is there so that its node sends no ICMP errors back."""
        for name in filter(namespaces.__contains__, sinks):
            sink = self._open.enter_context(
                namespaces[name].socket(socket.AF_INET, socket.SOCK_DGRAM)
            )
            sink.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 0)
            with suppress(OSError):  # Another socket that has the port is as good a sink.
                sink.bind(("", _SINK_PORT))
        ours = (offer for offer in offers if offer.node in namespaces)
        self._offers = [(namespaces[x], to, [*accumulate(counts)]) for x, to, counts in ours]

    def send_slice(self) -> None:
        """Each datagram has a socket, and so a port, of its own: it is a flow to be hashed anew."""
        for namespace, addresses, sums in self._offers:
            if count := int(sums[-1] + self._dice.random()):
                with namespace.entered():
                    for address in self._dice.choices(addresses, cum_weights=sums, k=count):
                        with socket.socket(type=socket.SOCK_DGRAM) as sender, suppress(OSError):
                            sender.sendto(_PAYLOAD, (address, _SINK_PORT))

    def read(self, forgets_gaps: bool) -> FlowCounts:
        counts = FlowCounts(self._sent, list(self._latest), self._longest_gap)
        if forgets_gaps:
            self._longest_gap = 0
        return counts

    def end(self) -> None:
        self._until = 0
        for thread in self._threads:
            thread.join()
        self._open.close()

    def _repeat(self, step: Callable[[], None]) -> None:
        def run() -> None:
            while time.monotonic() < self._until:
                step()

        self._threads.append(threading.Thread(target=run, daemon=True))
        self._threads[-1].start()


def _family(address: str) -> int:
    return socket.AF_INET6 if ":" in address else socket.AF_INET
