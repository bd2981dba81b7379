"""Sends and receives the probes of one machine's nodes.

The target answers a probe if there is a way back, which there may not be over one-way links. The
target's port has priority over users' traffic, so a full link holds up neither. The source uses any
other port, or a NAT would take the probes that go one way for answers to those that go the other.
"""

import selectors
import socket
import struct
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

from roundtable.machine.namespace import Namespace, Namespaces
from roundtable.messages.worker import ExpectProbes, Probe, Queues
from roundtable.plan import memory

_BURST = 50
_WORTH_A_THREAD = 1000
_TOKEN = struct.Struct("!QI?")
"""A random number that tells this verdict's probes from late ones, the probe's own number, and
whether this is its answer."""
_IP_PKTINFO = 8


class ProbeSockets:
    """The sockets for one set of probes. A probe is known by its place in that set."""

    def __init__(self, request: ExpectProbes, namespaces: Namespaces) -> None:
        self._probes, self._nonce = request.probes, request.nonce
        named = enumerate(request.names)
        self._here = {node: namespaces[name] for node, name in named if name in namespaces}
        self._open = ExitStack()
        self._selector = self._open.enter_context(selectors.DefaultSelector())
        self._sockets: dict[tuple[int, int, int | None], socket.socket] = {}
        self._awaited: set[int] = set()
        self._to_answer: set[int] = set()
        self.answered: set[int] = set()
        """The probes that have reached a node of this machine, and have been sent an answer."""

    def expect(self) -> dict[int, int]:
        """Returns the port at which each probe that comes to this machine is awaited."""
        ports = {
            number: self._socket_at(probe.target, probe, probe.port).getsockname()[1]
            for number, probe in enumerate(self._probes)
            if probe.target in self._here
        }
        ends = (x.source if x.is_answered else x.target for x in self._probes)
        self._awaited = {number for number, node in enumerate(ends) if node in self._here}
        return ports

    def send(self, ports: dict[int, int], seconds: float) -> list[int]:
        """Sends these probes, if they leave from here. Returns those that have newly arrived."""
        before = set(self._awaited)
        self._to_answer = set(filter(self._is_answered_here, ports))
        ours = [number for number in ports if self._probes[number].source in self._here]
        ready = []
        for number in ours:
            with suppress(OSError):
                probe = self._probes[number]
                sender = self._socket_at(probe.source, probe, port=None)
                ready.append((sender, number, ports[number]))
        # The kernel forwards a probe all the way within the call that sends it.
        threads = min(memory.cores(), 1 + len(ready) // _WORTH_A_THREAD)
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(self._send_all, (ready[first::threads] for first in range(threads))))
        until = time.monotonic() + seconds
        self._receive(0)
        while (self._awaited or self._to_answer) and (left := until - time.monotonic()) > 0:
            self._receive(left)
        return list(before - self._awaited)

    def close(self) -> None:
        self._open.close()
        self._here = {}

    def _send_all(self, ready: list[tuple[socket.socket, int, int]]) -> None:
        """Each item has the socket to send from, the probe's number and the port to send it to."""
        for count, (sender, number, port) in enumerate(ready, 1):
            probe, data = self._probes[number], _TOKEN.pack(self._nonce, number, False)
            flags = socket.MSG_DONTROUTE if probe.is_direct else 0
            with suppress(OSError):
                sender.sendto(data, flags, (probe.address, port))
            if count % _BURST == 0:
                self._receive(0)

    def _receive(self, timeout: float) -> None:
        for key, _ in self._selector.select(timeout):
            with suppress(OSError, struct.error):
                while True:
                    data, sender = key.data.recvfrom(_TOKEN.size)
                    nonce, number, is_answer = _TOKEN.unpack(data)
                    if nonce != self._nonce:
                        continue
                    if is_answer or not self._probes[number].is_answered:
                        self._awaited.discard(number)
                    else:
                        self._answer(key.data, number, sender)

    def _is_answered_here(self, number: int) -> bool:
        return self._probes[number].is_answered and self._probes[number].target in self._here

    def _answer(self, receiver: socket.socket, number: int, sender: tuple[str, int]) -> None:
        """The answer comes from the address that was probed, as a server's would."""
        probe, data = self._probes[number], _TOKEN.pack(self._nonce, number, True)
        own = socket.inet_pton(receiver.family, probe.address)
        source: tuple[int, int, bytes]
        if receiver.family == socket.AF_INET:
            source = socket.IPPROTO_IP, _IP_PKTINFO, bytes(4) + own + bytes(4)
        else:
            source = socket.IPPROTO_IPV6, socket.IPV6_PKTINFO, own + bytes(4)
        self._to_answer.discard(number)
        self.answered.add(number)
        with suppress(OSError):
            receiver.sendmsg([data], [source], socket.MSG_DONTROUTE * probe.is_direct, sender)

    def _socket_at(self, node: int, probe: Probe, port: int | None) -> socket.socket:
        """A port of None stands for the socket that probes are sent from."""
        family = socket.AF_INET6 if ":" in probe.address else socket.AF_INET
        if (key := (node, family, port)) not in self._sockets:
            made = self._here[node].socket(family, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
            self._sockets[key] = self._open.enter_context(made)
            _bind(made, port or 0)
            self._selector.register(made, selectors.EVENT_READ, made)
        return self._sockets[key]


def _bind(sender: socket.socket, port: int) -> None:
    if sender.family == socket.AF_INET6:
        sender.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, 1)
    try:
        sender.bind(("", port))
    except OSError:  # A program of the user's has the port, so these probes go without priority.
        sender.bind(("", 0))


def queues_of(namespace: Namespace) -> Queues:
    with namespace.kernel() as kernel:
        queues = kernel.queues()
        interfaces = kernel.interfaces() if queues else {}
    idle = {ifindex for ifindex, queue in queues.items() if not queue.packets}
    names = frozenset(name for name, interface in interfaces.items() if interface.ifindex in idle)
    return Queues(is_busy=len(idle) < len(queues), idle=names)
