"""The answering side of the connections that `transport.py` describes."""

import logging
import os
import socket
import threading
from contextlib import suppress
from typing import Any, NoReturn, Protocol, TypeVar

from roundtable.common.errors import LabError, RoundtableError
from roundtable.messages.envelope import Answer, Failure, Heartbeat, Request, decode, encode
from roundtable.messages.transport import GREETING, OTHER_VERSION, is_same_user, read_line

Q_contra = TypeVar("Q_contra", contravariant=True)

logger = logging.getLogger(__name__)

_HEARTBEAT_SECONDS = 0.2

# The first release sent pickles and no greeting. Its commands can read this one reply, which is
# ("raised", LabError(...)) in pickle's text form. Nothing that arrives is ever unpickled.
_PICKLE_MARK = b"\x80"
_REPLY_TO_PICKLE = f"(Vraised\ncroundtable.errors\nLabError\n(Vthe lab {OTHER_VERSION}\ntRt."


class Server(Protocol[Q_contra]):
    """Whatever answers requests. It may be asked several things at once, in different threads."""

    @property
    def activity(self) -> str:
        """What the server is doing, in a few words for a progress display."""

    def answer(self, request: Q_contra) -> Answer[Any]: ...


def listen(path: str) -> socket.socket:
    with suppress(FileNotFoundError):
        os.unlink(path)
    listener = socket.socket(socket.AF_UNIX)
    listener.bind(path)
    listener.listen()
    return listener


def serve(listener: socket.socket, requests: Any, server: Server[Any]) -> NoReturn:
    """Answers requests for ever, each in a thread. `requests` is the union of their classes."""
    while True:
        connection, _ = listener.accept()
        threading.Thread(target=_converse, args=(connection, requests, server), daemon=True).start()


def _converse(connection: socket.socket, requests: Any, server: Server[Any]) -> None:
    with connection, connection.makefile("rb") as lines, suppress(OSError, EOFError):
        if not is_same_user(connection):
            return
        if connection.recv(1, socket.MSG_PEEK) == _PICKLE_MARK:
            connection.sendall(_REPLY_TO_PICKLE.encode())
            return
        # The greeting goes out before anything is read. A server that dies then leaves unread
        # bytes, which resets the connection, and so cannot be mistaken for the first release.
        connection.sendall(GREETING)
        if lines.readline() != GREETING:
            return
        try:
            request = decode(read_line(lines), requests)
        except ValueError as error:
            connection.sendall(encode(Failure("InputError", f"an argument is wrong: {error}")))
            return
        replies: list[bytes] = []
        worker = threading.Thread(target=lambda: replies.append(_reply(server, request)))
        worker.daemon = True
        worker.start()
        while True:
            worker.join(_HEARTBEAT_SECONDS if request.wants_heartbeats else None)
            if not worker.is_alive():
                break
            connection.sendall(encode(Heartbeat(server.activity)))
        connection.sendall(b"".join(replies))


def _reply(server: Server[Any], request: Request[Any]) -> bytes:
    name = type(request).__name__
    logger.debug("answering %s", name)
    try:
        return encode(server.answer(request))
    except RoundtableError as error:
        return encode(Failure.of(error))
    except Exception as error:
        logger.exception("%s failed", name)
        return encode(Failure.of(LabError(f"{type(error).__name__}: {error}")))
