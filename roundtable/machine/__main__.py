"""The worker of a lab that has several machines. `cluster/station.py` starts it in new namespaces.

    python -m roundtable.machine LISTENER_FD OWNER_FD FOLDER UNDERLAY_FD LEASE_SECONDS

It ends when the pipe from its owner closes, or when its lease has not been renewed in time.
"""

import os
import select
import socket
import sys
import threading
import time
from collections import deque
from pathlib import Path
from typing import Any, NoReturn

from roundtable.machine.namespace import Namespace
from roundtable.machine.processes import settle_in
from roundtable.machine.worker import Worker
from roundtable.messages.envelope import Answer
from roundtable.messages.server import serve
from roundtable.messages.small_requests import Stop
from roundtable.messages.worker import News, RemoteRequest, RenewLease
from router_agent.system import linux, logs

_MOST_BYTES_AT_ONCE = 4 << 20
"""More captured packets than this would hold up the renewal of the lease."""
_MOST_BYTES_KEPT = 64 << 20
"""Beyond this, packets go unrecorded, as they do when a socket's buffer is full."""


class LeasedWorker:
    """A worker that gathers its log and its captures for the supervisor to fetch."""

    activity = ""

    def __init__(self, folder: Path, underlay: Namespace) -> None:
        self._worker = Worker(folder, self._keep_capture, underlay)
        self._captures: deque[tuple[str, bytes]] = deque()
        self._captured_bytes = 0
        self._lock = threading.Lock()
        self._log = open("/proc/self/fd/2", "rb")  # noqa: SIM115
        self._unfinished_line = b""
        self.renewed_at = time.monotonic()

    def answer(self, request: RemoteRequest) -> Answer[Any]:
        match request:
            case RenewLease():
                self.renewed_at = time.monotonic()
                return request.answer(self._news())
            case Stop():
                return self.stop()
            case _:
                return self._worker.answer(request)

    def stop(self) -> NoReturn:
        try:
            self._worker.stop()
        finally:
            os._exit(0)

    def _keep_capture(self, name: str, records: bytes) -> None:
        with self._lock:
            if self._captured_bytes < _MOST_BYTES_KEPT:
                self._captures.append((name, records))
                self._captured_bytes += len(records)

    def _news(self) -> News:
        self._worker.flush_captures()
        with self._lock:
            captures, until = [], self._captured_bytes - _MOST_BYTES_AT_ONCE
            while self._captures and self._captured_bytes > until:
                captures.append(self._captures.popleft())
                self._captured_bytes -= len(captures[-1][1])
            *lines, self._unfinished_line = (self._unfinished_line + self._log.read()).split(b"\n")
        log = [line.decode(errors="replace") for line in lines]
        return News(log, captures, self._worker.activity, time.monotonic())


def main(listener: int, owner: int, folder: Path, underlay: int, lease: float) -> NoReturn:
    settle_in(folder)
    linux.name_process("worker")
    logs.start_logging("worker", logs.level_from_environment())
    for descriptor in listener, owner, underlay:
        os.set_inheritable(descriptor, False)
    worker = LeasedWorker(folder, Namespace(underlay))

    def end_with_lease() -> None:
        owner_has_gone = select.poll()
        owner_has_gone.register(owner, select.POLLIN)
        while (left := worker.renewed_at + lease - time.monotonic()) > 0:
            if owner_has_gone.poll(1000 * left):
                break
        worker.stop()

    threading.Thread(target=end_with_lease, daemon=True).start()
    serve(socket.socket(fileno=listener), RemoteRequest, worker)


if __name__ == "__main__":
    listener, owner, folder, underlay, lease = sys.argv[1:]
    main(int(listener), int(owner), Path(folder), int(underlay), float(lease))
