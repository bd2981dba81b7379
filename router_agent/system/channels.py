"""An agent's sockets: UDP to each neighbour, ARP for hellos, and raw Ethernet to the controller."""

import fcntl
import os
import socket
import struct
from collections.abc import Callable, Iterator
from contextlib import suppress
from ipaddress import IPv4Address

from router_agent.system import linux
from router_agent.system.loop import Loop
from router_agent.wire import frames, packets
from router_agent.wire.config import LinkConfig

_LARGEST_PACKET, _LARGEST_FRAME = 1500, 2048
_DONT_WAIT = int(socket.MSG_DONTWAIT)  # A plain int is quicker to pass than the enum.
_MICROSECONDS = 10**6

_ARP_TYPE, _ARP = 0x0806, struct.Struct("!8s6s4s6s4s")
"""After its header, an ARP packet has the sender's MAC and IPv4 address, and then the target's."""
_ARP_REQUEST, _ARP_REPLY = (struct.pack("!HHBBH", 1, 0x0800, 6, 4, kind) for kind in (1, 2))
_TARGET_ADDRESS_AT = 24
_GET_MAC, _INTERFACE_REQUEST = 0x8927, struct.Struct("=16s2x6s16x")


class NeighbourSocket:
    """A `NeighbourChannel` over UDP. `wait` sleeps for at most `timeout` seconds, which may be 0.

    `new_socket` makes a UDP socket on the agent's host, and `loop` is the one that watches it.
    """

    def __init__(
        self, link: LinkConfig, timeout: float, new_socket: Callable[[], socket.socket], loop: Loop
    ) -> None:
        self._link, self._new_socket, self._loop = link, new_socket, loop
        self._timeval = struct.pack("ll", *divmod(round(_MICROSECONDS * timeout), _MICROSECONDS))
        self._wait_flags = 0 if timeout else _DONT_WAIT
        self._socket = new_socket()
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, self._timeval)

    def fileno(self) -> int:
        return self._socket.fileno()

    def connect(self) -> None:
        """A connected socket saves two route look-ups for each packet, but keeps its first source
        address. So each call makes a new socket, under the descriptor that is already being polled.
        """
        device = self._link.interface.encode()
        with self._new_socket() as fresh:
            fresh.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, device)
            fresh.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, self._timeval)
            fresh.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            fresh.setsockopt(socket.IPPROTO_IP, socket.IP_TTL, 1)
            # The routes that cover an abandoned subnet would lead to the neighbour by another.
            fresh.setsockopt(socket.SOL_SOCKET, socket.SO_DONTROUTE, 1)
            fresh.setsockopt(socket.SOL_SOCKET, socket.SO_PRIORITY, packets.MININET_HTB)
            fresh.bind(("", packets.UDP_PORT))
            fresh.connect((str(self._link.ipv4), packets.UDP_PORT))
            os.dup2(fresh.fileno(), self.fileno(), inheritable=False)
        self._loop.renew(self)

    def send(self, data: bytes) -> None:
        self._socket.send(data, _DONT_WAIT)

    def receive(self) -> bytes | None:
        try:
            return self._socket.recv(_LARGEST_PACKET, _DONT_WAIT)
        except OSError:
            return None

    def wait(self) -> bytes | None:
        try:
            return self._socket.recv(_LARGEST_PACKET, self._wait_flags)
        except OSError:
            return None

    def close(self) -> None:
        self._loop.forget(self)
        self._socket.close()


class StraySocket:
    """The socket that gets packets to the agent's UDP port that no `NeighbourSocket` takes.

    It also reserves the port: making one fails if the host already has an agent.
    """

    def __init__(self) -> None:
        self._socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM | socket.SOCK_NONBLOCK)
        self._socket.bind(("", packets.UDP_PORT))
        # The neighbours' sockets share the port. Allowing that before `bind` would let a second
        # agent share it too.
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)

    def fileno(self) -> int:
        return self._socket.fileno()

    def receive(self) -> tuple[str, bytes] | None:
        """Returns the next packet with its sender's address, or None if none has arrived."""
        try:
            data, (address, _) = self._socket.recvfrom(_LARGEST_PACKET)
        except OSError:
            return None
        return address, data

    def close(self) -> None:
        self._socket.close()


class HelloSocket:
    """Sends ARP probes on any interface, and receives the answers.

    A probe has 0.0.0.0 as its sender, so it leaves no entry in the peer's table of neighbours.
    """

    def __init__(self) -> None:
        kind = socket.SOCK_DGRAM | socket.SOCK_NONBLOCK
        self._socket = socket.socket(socket.AF_PACKET, kind, socket.htons(_ARP_TYPE))
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_PRIORITY, packets.MININET_HTB)
        linux.filter_by_word(self._socket, _TARGET_ADDRESS_AT, 0, keeps_equal=True)

    def fileno(self) -> int:
        return self._socket.fileno()

    def send(self, interface: str, address: IPv4Address, mac: str | None) -> None:
        with suppress(OSError):
            asking = _INTERFACE_REQUEST.pack(os.fsencode(interface), b"")
            _, own_mac = _INTERFACE_REQUEST.unpack(fcntl.ioctl(self._socket, _GET_MAC, asking))
            probe = _ARP.pack(_ARP_REQUEST, own_mac, b"", b"", address.packed)
            to = bytes.fromhex(mac.replace(":", "")) if mac else b"\xff" * 6
            self._socket.sendto(probe, (interface, _ARP_TYPE, 0, 0, to))

    def answers(self) -> Iterator[tuple[str, str]]:
        """Yields the interface and the sender's address of each answer that has arrived."""
        with suppress(OSError, struct.error):
            while True:
                data, (interface, _, kind, *_) = self._socket.recvfrom(_ARP.size)
                header, _, sender, _, _ = _ARP.unpack(data)
                if header == _ARP_REPLY and kind == socket.PACKET_HOST:
                    yield interface, socket.inet_ntoa(sender)

    def close(self) -> None:
        self._socket.close()


class ControllerSocket:
    """A `ControllerChannel` over raw Ethernet, on the interface that leads to the switch."""

    def __init__(self, interface: str) -> None:
        # Protocol 0 receives nothing. Binding a socket that already receives is slow in Linux.
        self._socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW | socket.SOCK_NONBLOCK, 0)
        self._socket.bind((interface, frames.ETHERTYPE))
        self._last_frame = b""

    def fileno(self) -> int:
        return self._socket.fileno()

    def send(self, data: bytes) -> None:
        self._socket.send(data)

    def receive(self) -> bytes | None:
        try:
            self._last_frame = self._socket.recv(_LARGEST_FRAME)
        except OSError:
            return None
        return self._last_frame

    def discard_repeats(self) -> None:
        with suppress(OSError):
            while self._socket.recv(_LARGEST_FRAME, socket.MSG_PEEK) == self._last_frame:
                self._socket.recv(1)

    def close(self) -> None:
        self._socket.close()
