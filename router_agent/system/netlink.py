"""A small client for rtnetlink(7).

It exists for speed. pyroute2 takes 400 microseconds for a route and 0.3 s to import, and a large
lab installs a million routes.
"""

import errno
import os
import socket
import struct
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice

from router_agent.system import linux

REQUEST, ACK, DUMP, DUMP_INTERRUPTED = 0x1, 0x4, 0x300, 0x10
REPLACE, EXCLUSIVE, CREATE, APPEND = 0x100, 0x200, 0x400, 0x800
_NOOP, _ERROR, _DONE = 1, 2, 3
_SOL_NETLINK, _GET_STRICT_CHK = 270, 12
_MOST_DUMPS = 100
_LARGEST_DATAGRAM = 32768
_DONT_WAIT = int(socket.MSG_DONTWAIT)

HEADER = struct.Struct("=IHHII")
_PORT_OFFSET = 12
"""Where the header names the socket that sent the request, or that caused the event."""
_ATTRIBUTE = struct.Struct("=HH")
_BATCH, _BATCH_BYTES = 100, 32_000
"""The limits of a batch. The socket's buffers must hold it, and an error for each request."""
_ERROR_CODE = struct.Struct("=i")


def request(kind: int, flags: int, body: bytes, more: int = 0) -> bytes:
    """Encodes a request. The caller is to append `more` bytes to its body."""
    return HEADER.pack(HEADER.size + len(body) + more, kind, REQUEST | flags, 0, 0) + body


_END_OF_BATCH = request(_NOOP, ACK, b"")


def attribute(kind: int, value: bytes) -> bytes:
    """Encodes one attribute, padded to a multiple of four bytes."""
    return _ATTRIBUTE.pack(len(value) + 4, kind) + value + bytes(-len(value) % 4)


def attributes(data: bytes, offset: int, until: int = -1) -> dict[int, bytes]:
    """Decodes the attributes from `offset` on, by type. To save time, stop after type `until`."""
    found = {}
    unpack, end = _ATTRIBUTE.unpack_from, len(data)
    while offset < end:
        length, kind = unpack(data, offset)
        found[kind] = data[offset + 4 : offset + length]
        offset = end if kind == until else offset + (length + 3 & ~3)
    return found


def entries(dump: bytes) -> list[bytes] | None:
    """Returns the payload of each entry in a dump, or None if the table changed under it."""
    found = []
    for kind, flags, _, payload in _messages(dump):
        if flags & DUMP_INTERRUPTED:
            return None
        if kind > _DONE:
            found.append(payload)
        elif code := _error_code(payload):
            raise OSError(code, os.strerror(code))
        else:
            return found
    raise OSError(errno.EIO, "the kernel left a dump unfinished")


class Netlink:
    """An rtnetlink socket. It stays with the network namespace in which it was made."""

    def __init__(self) -> None:
        self.socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
        # This keeps cached path MTUs out of a dump of routes. Linux has had it since 4.20.
        with suppress(OSError):
            self.socket.setsockopt(_SOL_NETLINK, _GET_STRICT_CHK, 1)
        self.socket.bind((0, 0))
        # Linux sizes the parts of a dump by the largest read so far, and leaves out an entry that
        # does not fit. So the socket is read once before its first dump.
        self.socket.send(_END_OF_BATCH)
        list(self.read())

    def listen(self, groups: int) -> None:
        """Subscribe to the events of the multicast groups in this bit mask, and to no others."""
        self.socket.bind((self.socket.getsockname()[0], groups))

    def ignore_changes_by(self, other: "Netlink") -> None:
        """Has the kernel drop the events that the other socket's requests cause."""
        port = socket.ntohl(other.socket.getsockname()[0])  # A filter reads big-endian numbers.
        linux.filter_by_word(self.socket, _PORT_OFFSET, port, keeps_equal=False)

    def has_events(self) -> bool:
        """Returns whether any event is waiting to be read."""
        try:
            self.socket.recv(1, socket.MSG_PEEK | socket.MSG_DONTWAIT)
        except OSError as error:  # An overflow means that there were events, too.
            return not isinstance(error, BlockingIOError)
        return True

    def drain(self) -> bool:
        """Discards all waiting events. Returns whether there were any."""
        had_events = False
        while True:
            try:
                self.socket.recv(1, socket.MSG_DONTWAIT)
            except BlockingIOError:
                return had_events
            except OSError as error:
                if error.errno != errno.ENOBUFS:
                    raise
            had_events = True

    def dump(self, kind: int, body: bytes) -> list[bytes]:
        """Returns every entry of a table. If the table changes meanwhile, it is read again."""
        for _ in range(_MOST_DUMPS):
            if (found := entries(self.raw_dump(kind, body))) is not None:
                return found
        raise OSError(errno.EBUSY, "the kernel's table changes faster than it can be read")

    def raw_dump(self, kind: int, body: bytes) -> bytes:
        """Returns the messages of one dump, for `entries` to take apart.

        Linux makes each part of a dump while the last is being read, so none is ever waited for.
        """
        self.socket.send(request(kind, DUMP, body))
        parts = []
        with suppress(BlockingIOError):
            while True:
                parts.append(self.socket.recv(_LARGEST_DATAGRAM, _DONT_WAIT))
        return b"".join(parts)

    def change(self, requests: Iterable[bytes]) -> list[tuple[bytes, int]]:
        """Sends the requests, and returns the body and the errno of each that was refused."""
        refused = []
        for batch in _batches(iter(requests)):
            # The kernel answers only failures, each with a copy of its request, and then the end.
            self.socket.send(batch + _END_OF_BATCH)
            while code := _error_code(answer := next(self.read())[-1]):
                refused.append((answer[_ERROR_CODE.size + HEADER.size :], code))
        return refused

    def read(self) -> Iterator[tuple[int, int, int, bytes]]:
        """Reads a datagram, and yields each message's type, flags, sequence number and payload."""
        return _messages(self.socket.recv(_LARGEST_DATAGRAM))


def _messages(data: bytes) -> Iterator[tuple[int, int, int, bytes]]:
    offset = 0
    while offset < len(data):
        length, kind, flags, sequence, _ = HEADER.unpack_from(data, offset)
        yield kind, flags, sequence, data[offset + HEADER.size : offset + length]
        offset += length + 3 & ~3


def _batches(requests: Iterator[bytes]) -> Iterator[bytes]:
    while some := list(islice(requests, _BATCH)):
        batch = b"".join(some)
        yield from [batch] if len(batch) <= _BATCH_BYTES else some


def _error_code(payload: bytes) -> int:
    code: int = -_ERROR_CODE.unpack_from(payload)[0]
    return code
