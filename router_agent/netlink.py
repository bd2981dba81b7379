"""Just enough of rtnetlink(7).

pyroute2 takes 400 µs for a route and 0.3 s to import; a large lab installs a million routes.
"""

import errno
import os
import socket
import struct
from collections.abc import Iterable, Iterator
from typing import TypeAlias

REQUEST, ACK, REPLACE, EXCLUSIVE, CREATE, DUMP = 0x1, 0x4, 0x100, 0x200, 0x400, 0x300
_NOOP, _ERROR, _DONE = 1, 2, 3
_SOL_NETLINK, _CAP_ACK = 270, 10

_HEADER = struct.Struct("=IHHII")
_ATTRIBUTE = struct.Struct("=HH")
_BATCH, _BATCH_BYTES = 100, 64_000
"""The socket's buffers must hold a batch, and an error for each of its requests."""

Request: TypeAlias = tuple[int, int, bytes]
"""Kind, flags and body."""


def attribute(kind: int, value: bytes) -> bytes:
    return _ATTRIBUTE.pack(len(value) + 4, kind) + value + bytes(-len(value) % 4)


def attributes(data: bytes, offset: int, until: int = -1) -> dict[int, bytes]:
    found = {}
    unpack, end = _ATTRIBUTE.unpack_from, len(data)
    while offset < end:
        length, kind = unpack(data, offset)
        found[kind] = data[offset + 4 : offset + length]
        offset = end if kind == until else offset + (length + 3 & ~3)
    return found


class Netlink:
    """A socket on the network namespace in which it was made."""

    def __init__(self) -> None:
        self.socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
        self.socket.setsockopt(_SOL_NETLINK, _CAP_ACK, 1)
        self.socket.bind((0, 0))

    def listen(self, groups: int) -> None:
        """Hear the events of these groups and no others."""
        self.socket.bind((self.socket.getsockname()[0], groups))

    def has_news(self) -> bool:
        try:
            self.socket.recv(1, socket.MSG_PEEK | socket.MSG_DONTWAIT)
        except OSError as error:  # An overflow is news too.
            return not isinstance(error, BlockingIOError)
        return True

    def drain(self) -> bool:
        """Throw the news away. Returns whether there was any."""
        had_news = False
        while True:
            try:
                self.socket.recv(1, socket.MSG_DONTWAIT)
            except BlockingIOError:
                return had_news
            except OSError as error:
                if error.errno != errno.ENOBUFS:
                    raise
            had_news = True

    def dump(self, kind: int, body: bytes) -> Iterator[bytes]:
        self.socket.send(_message(kind, DUMP, 0, body))
        while True:
            for reply, _, payload in self.read():
                if reply == _DONE:
                    return
                if reply == _ERROR:
                    raise OSError(code := _error_code(payload), os.strerror(code))
                yield payload

    def change(self, requests: Iterable[Request]) -> list[tuple[bytes, int]]:
        """Returns the body and errno of each that was refused."""
        refused = []
        for batch in _batches(requests):
            # The kernel answers only failures, in order; the acknowledged no-op marks the end.
            self.socket.send(b"".join(batch) + _message(_NOOP, ACK, len(batch), b""))
            finished = False
            while not finished:
                for _, index, payload in self.read():
                    finished = index == len(batch)
                    if not finished:
                        refused.append((batch[index][_HEADER.size :], _error_code(payload)))
        return refused

    def read(self) -> Iterator[tuple[int, int, bytes]]:
        """(kind, sequence number, payload) for each message of one datagram."""
        data, offset = self.socket.recv(32768), 0
        while offset < len(data):
            length, kind, _, sequence, _ = _HEADER.unpack_from(data, offset)
            yield kind, sequence, data[offset + _HEADER.size : offset + length]
            offset += length + 3 & ~3


def _batches(requests: Iterable[Request]) -> Iterator[list[bytes]]:
    batch: list[bytes] = []
    size = 0
    for kind, flags, body in requests:
        batch.append(_message(kind, flags, len(batch), body))
        size += len(body)
        if len(batch) == _BATCH or size > _BATCH_BYTES:
            yield batch
            batch, size = [], 0
    if batch:
        yield batch


def _message(kind: int, flags: int, sequence: int, body: bytes) -> bytes:
    return _HEADER.pack(_HEADER.size + len(body), kind, REQUEST | flags, sequence, 0) + body


def _error_code(payload: bytes) -> int:
    code: int = -struct.unpack_from("=i", payload)[0]
    return code
