"""Sends and receives the probes of one machine's nodes.

They go one way, so one-way links can be probed too. They come to a port that has priority over
users' traffic, so a full link does not hold them up.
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
_TOKEN = struct.Struct("!QI")
"""A random number that tells this verdict's probes from late ones, and the probe's own number."""


class ProbeSockets:
    """The sockets for one set of probes. A probe is known by its place in that set."""

    def __init__(self, request: ExpectProbes, namespaces: Namespaces) -> None:
        self._probes, self._nonce = request.probes, request.nonce
        named = enumerate(request.names)
        self._here = {node: namespaces[name] for node, name in named if name in namespaces}
        self._open = ExitStack()
        self._selector = self._open.enter_context(selectors.DefaultSelector())
        self._sockets: dict[tuple[int, int, int], socket.socket] = {}
        self._awaited: set[int] = set()

    def expect(self) -> dict[int, int]:
        """Returns the port at which each probe that comes to this machine is awaited."""
        ports = {
            number: self._socket_at(probe.target, probe).getsockname()[1]
            for number, probe in enumerate(self._probes)
            if probe.target in self._here
        }
        self._awaited = set(ports)
        return ports

    def send(self, ports: dict[int, int], seconds: float) -> list[int]:
        """Sends these probes, if they leave from here. Returns those that have newly arrived."""
        before = set(self._awaited)
        ours = [number for number in ports if self._probes[number].source in self._here]
        ready = []
        for number in ours:
            with suppress(OSError):
                probe = self._probes[number]
                ready.append((self._socket_at(probe.source, probe), number, ports[number]))
        # The kernel forwards a probe all the way within the call that sends it.
        threads = min(memory.cores(), 1 + len(ready) // _WORTH_A_THREAD)
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(self._send_all, (ready[first::threads] for first in range(threads))))
        until = time.monotonic() + seconds
        self._receive(0)
        while self._awaited and (left := until - time.monotonic()) > 0:
            self._receive(left)
        return list(before - self._awaited)

    def close(self) -> None:
        self._open.close()
        self._here = {}

    def _send_all(self, ready: list[tuple[socket.socket, int, int]]) -> None:
        """Each item has the socket to send from, the probe's number and the port to send it to."""
        for count, (sender, number, port) in enumerate(ready, 1):
            probe, data = self._probes[number], _TOKEN.pack(self._nonce, number)
            flags = socket.MSG_DONTROUTE if probe.is_direct else 0
            with suppress(OSError):
                sender.sendto(data, flags, (probe.address, port))
            if count % _BURST == 0:
                self._receive(0)

    def _receive(self, timeout: float) -> None:
        for key, _ in self._selector.select(timeout):
            with suppress(OSError, struct.error):
                while True:
                    nonce, number = _TOKEN.unpack(key.data.recv(_TOKEN.size))
                    if nonce == self._nonce:
                        self._awaited.discard(number)

    def _socket_at(self, node: int, probe: Probe) -> socket.socket:
        family = socket.AF_INET6 if ":" in probe.address else socket.AF_INET
        if (key := (node, family, probe.port)) not in self._sockets:
            made = self._here[node].socket(family, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
            self._sockets[key] = self._open.enter_context(made)
            _bind(made, probe.port)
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
