"""Runs commands on this machine's nodes, for an `exec` that was started on another machine."""

import fcntl
import os
import select
import signal
import struct
import subprocess
import termios
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import count
from typing import Any

from roundtable.common.errors import LabError
from roundtable.machine.enter import shell_status
from roundtable.messages.commands import (
    AbandonCommand,
    FeedCommand,
    Output,
    ReadCommand,
    StartCommand,
)
from router_agent.system import linux

_LONGEST_WAIT, _GATHERING_WAIT = 1.0, 0.002
_MOST_READS, _MOST_BYTES = 32, 1 << 20


class _Command:
    """One running command, on pipes or on a terminal of its own."""

    def __init__(self, request: StartCommand, enter: Sequence[str]) -> None:
        environment = os.environ | request.environment
        self._has_terminal = request.terminal is not None
        if request.terminal is None:
            (its_input, self._input), (out, its_out), (err, its_err) = (os.pipe() for _ in range(3))
            self._outputs, theirs = [out, err], [its_input, its_out, its_err]
        else:
            self._input, terminal = os.openpty()
            self._outputs, theirs = [os.dup(self._input)], [terminal] * 3
            self._resize(request.size)
            environment["TERM"] = request.terminal
        streams: dict[str, Any] = dict(zip(("stdin", "stdout", "stderr"), theirs, strict=True))
        session = ["setsid", "--ctty"] if self._has_terminal else ["setsid"]
        try:
            self._process = subprocess.Popen(
                [*session, *enter, *request.command], env=environment, **streams
            )
        finally:
            for descriptor in set(theirs):
                os.close(descriptor)
        self._ended = linux.pidfd_open(self._process.pid)
        self._input_file = os.fdopen(self._input, "wb")
        self._open, self._reading = list(self._outputs), threading.Lock()

    def feed(self, request: FeedCommand) -> None:
        if request.signal:
            self._process.send_signal(request.signal)
        with suppress(OSError, ValueError):  # The command may have stopped reading.
            if request.size and self._has_terminal:
                self._resize(request.size)
            if request.input:
                self._input_file.write(request.input)
                self._input_file.flush()
            if request.ends_input:
                self._input_file.close()

    def read(self) -> Output:
        with self._reading:
            _readable([*self._open, self._ended], _LONGEST_WAIT)
            status, parts = self._process.poll(), self._read_some(_GATHERING_WAIT)
        standard, errors, *_ = *parts, b""
        # Once it has ended, one full reading has all that it printed itself.
        return Output(standard, errors, None if status is None else shell_status(status))

    def kill(self) -> None:
        with suppress(ProcessLookupError):
            os.killpg(self._process.pid, signal.SIGKILL)
        self._process.kill()

    def close(self) -> None:
        """Whatever it has left in the background may go on printing, and nobody reads that."""
        self._process.wait()
        with suppress(OSError):
            self._input_file.close()
        with self._reading:
            while self._open:
                self._read_some(_LONGEST_WAIT)
            for descriptor in *self._outputs, self._ended:
                os.close(descriptor)

    def _read_some(self, seconds: float) -> list[bytes]:
        """Reads on until the output pauses for this long, since one pipeful is little to send."""
        parts = {descriptor: bytearray() for descriptor in self._outputs}
        for _ in range(_MOST_READS):
            if not self._open or not (ready := _readable(self._open, seconds)):
                break
            for descriptor in ready:
                data = b""
                with suppress(OSError):  # A terminal gives an error at its end.
                    data = os.read(descriptor, _MOST_BYTES)
                parts[descriptor] += data
                if not data:
                    self._open.remove(descriptor)
        return list(map(bytes, parts.values()))

    def _resize(self, size: tuple[int, int]) -> None:
        fcntl.ioctl(self._input, termios.TIOCSWINSZ, struct.pack("4H", *size, 0, 0))


def _readable(descriptors: Sequence[int], seconds: float) -> list[int]:
    poller = select.poll()
    for descriptor in descriptors:
        poller.register(descriptor, select.POLLIN)
    return [descriptor for descriptor, _ in poller.poll(1000 * seconds)]


class Commands:
    """The commands that are running. `enter` starts a command line, given a node and a folder."""

    def __init__(self, enter: Callable[[str, str], Sequence[str]]) -> None:
        self._enter, self._numbers = enter, count()
        self._running: dict[int, _Command] = {}

    def start(self, request: StartCommand) -> int:
        number = next(self._numbers)
        self._running[number] = _Command(request, self._enter(request.node, request.folder))
        return number

    def feed(self, request: FeedCommand) -> None:
        if command := self._running.get(request.number):
            command.feed(request)

    def read(self, request: ReadCommand) -> Output:
        if (command := self._running.get(request.number)) is None:
            raise LabError("the command has been ended")
        if (output := command.read()).status is not None:
            self._close(request.number)
        return output

    def abandon(self, request: AbandonCommand) -> None:
        if command := self._running.get(request.number):
            command.kill()
            self._close(request.number)

    def _close(self, number: int) -> None:
        if command := self._running.pop(number, None):
            threading.Thread(target=command.close, daemon=True).start()
