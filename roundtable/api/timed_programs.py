"""The programs that events start on nodes. `timed_flows.py` makes a flow of two."""

import subprocess
import tempfile
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from typing import Any, Protocol, TypeVar

from roundtable.api.events import PlayedCommand
from roundtable.messages.envelope import Request
from roundtable.topology.changes import RunCommand

_MOST_OUTPUT = 10_000
_WHEN_TOLD = "sh", "-c", 'echo; read -r _ && exec "$@" </dev/null >&2', "sh"

R = TypeVar("R")


class RealLab(Protocol):
    """What a play needs of a `Lab`."""

    def ask(self, request: Request[R]) -> R: ...

    def popen(
        self, node: str, command: Sequence[str], **arguments: Any
    ) -> subprocess.Popen[Any]: ...


class NodeProcess:
    """A program on a node, which prints an empty line when it is ready, and all else to a file."""

    def __init__(self, lab: RealLab, node: str, command: Sequence[str], stack: ExitStack) -> None:
        self._file = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        pipe = subprocess.PIPE
        self._popen = lab.popen(
            node, command, stdin=pipe, stdout=pipe, stderr=self._file, bufsize=0
        )
        stack.enter_context(self._popen)
        stack.callback(self.end, 0)

    def is_ready(self) -> bool:
        assert self._popen.stdout
        return bool(self._popen.stdout.readline())

    def tell(self, line: str = "") -> None:
        assert self._popen.stdin
        with suppress(BrokenPipeError):  # Its node has gone.
            self._popen.stdin.write(f"{line}\n".encode())

    def end(self, deadline: float) -> tuple[int | None, str]:
        """Returns its exit status, or None if it had to be ended, and what it printed."""
        status = None
        with suppress(subprocess.TimeoutExpired):
            status = self._popen.wait(max(0, deadline - time.monotonic()))
        self._popen.terminate()
        with suppress(subprocess.TimeoutExpired):
            self._popen.wait(3)
        self._popen.kill()
        self._file.seek(0)
        return status, self._file.read().decode(errors="replace")


class Command:
    """An event's command."""

    def __init__(self, lab: RealLab, at: float, event: RunCommand, stack: ExitStack) -> None:
        self._lab, self._at, self._event, self._stack = lab, at, event, stack
        self._process: NodeProcess | None = None

    def prepare(self) -> NodeProcess:
        if not self._process:
            line = *_WHEN_TOLD, *self._event.command
            self._process = NodeProcess(self._lab, self._event.node, line, self._stack)
            self._process.is_ready()
        return self._process

    def start(self, zero: float) -> None:
        self.prepare().tell()

    def finish(self, deadline: float) -> PlayedCommand:
        status, output = self.prepare().end(deadline)
        event = self._event
        return PlayedCommand(self._at, event.node, event.command, status, output[-_MOST_OUTPUT:])
