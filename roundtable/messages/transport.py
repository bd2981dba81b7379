"""Carries requests and replies over Unix sockets, between the processes of one user.

One connection carries one request. Each side first sends a greeting with its version, and then
lines of JSON. The server sends heartbeats while it works, and ends with an answer or a failure.
A lab runs with its owner's rights, so both sides make sure that the peer is the same user.

This module is the asking side, which every quick command loads. `server.py` is the other.
"""

import errno
import os
import socket
import struct
from collections.abc import Callable
from typing import BinaryIO, TypeVar

from roundtable.common.errors import LabError
from roundtable.messages.envelope import (
    VERSION,
    Answer,
    Failure,
    Heartbeat,
    Request,
    decode,
    encode,
)

R = TypeVar("R")

GREETING = b'{"roundtable":%d}\n' % VERSION
OTHER_VERSION = (
    "was started by another version of Roundtable; end it with `roundtable down`, "
    "and start it again"
)


class Gone(LabError):
    """Nobody listens on the socket, or the server ended before it had answered."""


def call(
    path: str,
    who: str,
    request: Request[R],
    timeout: float | None,
    on_heartbeat: Callable[[str], None] | None = None,
) -> R:
    """Sends a request, and returns its answer or raises its error.

    `who` names the server in error messages. `timeout` limits each silence, in seconds, and not
    the whole call.
    """
    with socket.socket(socket.AF_UNIX) as connection:
        connection.settimeout(timeout)
        try:
            connection.connect(path)
            if not is_same_user(connection):
                raise LabError(f"{who} belongs to another user")
            connection.sendall(GREETING + encode(request))
            with connection.makefile("rb") as replies:
                # The first release closes the connection with no greeting.
                if replies.readline() != GREETING:
                    raise LabError(f"{who} {OTHER_VERSION}")
                while isinstance(
                    reply := decode(read_line(replies), request.reply_type()), Heartbeat
                ):
                    if on_heartbeat:
                        on_heartbeat(reply.activity)
        except (TimeoutError, BlockingIOError):
            raise LabError(f"{who} has not answered for {timeout:.0f} s; is it stopped?") from None
        except (OSError, EOFError):
            raise Gone(f"{who} has ended") from None
    value: R = value_of(reply)
    return value


def value_of(reply: Answer[R] | Failure) -> R:
    if isinstance(reply, Failure):
        raise reply.error()
    return reply.value


def is_served(path: str) -> bool:
    with socket.socket(socket.AF_UNIX) as connection:
        connection.setblocking(False)
        return connection.connect_ex(path) in (0, errno.EAGAIN)


def read_line(stream: BinaryIO) -> bytes:
    if not (line := stream.readline()).endswith(b"\n"):
        raise EOFError
    return line


def is_same_user(connection: socket.socket) -> bool:
    credentials = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12)
    _, uid, _ = struct.unpack("3I", credentials)
    return bool(uid == os.geteuid())
