"""Runs the programs that a topology lists under `start`, and logs what they print.

They need no ending here: `nodes.py` ends whatever runs on a node, whoever has started it.
"""

import logging
import math
import os
import selectors
import subprocess
import threading
import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from itertools import zip_longest
from pathlib import Path
from shlex import join

from roundtable.common.errors import LabError
from roundtable.common.text import printable, quoted
from roundtable.machine.namespace import Namespace, Namespaces
from roundtable.topology.model import Command, Host, Node
from router_agent.system import linux

logger = logging.getLogger(__name__)

_HEAD_START = 0.5
"""The seconds in which a program can finish, or fail, before the lab goes on without waiting."""
_PORT_TIMEOUT, _DAEMON_TIMEOUT = 30, 5
_POLLING_SECONDS = 0.02
_MOST_LOGGED_BYTES = 1_000_000
_LONGEST_LINE = 2000
_LINES_TO_QUOTE = 10
_TCP_LISTEN, _UDP_UNCONNECTED = "0A", "07"


class _Program:
    """One running program, and the last lines that it printed."""

    def __init__(self, node: str, command: Command, process: subprocess.Popen[bytes]) -> None:
        assert process.stdout is not None
        self.node, self.command, self.process = node, command, process
        self.output = process.stdout.fileno()
        os.set_blocking(self.output, False)
        self._last_lines: deque[str] = deque(maxlen=_LINES_TO_QUOTE)
        self._unfinished, self._logged = b"", 0
        self.ended_at, self.is_dismissed, self.failure = math.inf, False, ""

    def read(self, most_bytes: int = 1 << 16) -> bool:
        """Logs the output that is waiting. Returns False once there can be no more."""
        try:
            data = os.read(self.output, most_bytes)
        except BlockingIOError:
            return True
        *lines, self._unfinished = (self._unfinished + data).split(b"\n")
        if self._unfinished and (not data or len(self._unfinished) > _LONGEST_LINE):
            lines, self._unfinished = [*lines, self._unfinished], b""
        for line in lines if self._logged < _MOST_LOGGED_BYTES else lines[-_LINES_TO_QUOTE:]:
            self._note(printable(line[:_LONGEST_LINE].decode(errors="replace").rstrip("\r")))
        return bool(data)

    def describe(self, what: str) -> str:
        """Says what became of the program, and quotes the end of its output."""
        unfinished = [printable(self._unfinished.decode(errors="replace"))]
        output = "".join(f"\n  {line}" for line in (*self._last_lines, *unfinished) if line)
        return f"on {self.node}, `{printable(join(self.command))}` {what}{output}"

    def _note(self, line: str) -> None:
        self._last_lines.append(line)
        if self._logged < _MOST_LOGGED_BYTES:
            self._logged += len(line) + 80  # The log adds a time and a source to each line.
            logger.info("%s on %s: %s", printable(self.command[0]), self.node, line)
            if self._logged >= _MOST_LOGGED_BYTES:
                logger.info("the rest of that program's output is not logged")


class Programs:
    """The programs of all of a lab's nodes."""

    def __init__(
        self,
        enter: Callable[[str], Sequence[str]],
        environment: Mapping[str, str],
        failures: list[str],
    ) -> None:
        """`enter` gives the start of a command line that runs a program on a named node.

        A description of each program that fails is added to `failures`.
        """
        self._enter, self._environment, self._failures = enter, environment, failures
        self._new_failures: list[str] = []
        """Those since `start` was last called."""
        self._selector = selectors.DefaultSelector()
        self._by_node: dict[str, list[_Program]] = {}
        threading.Thread(target=self._watch, daemon=True).start()

    def start(self, nodes: Sequence[Node | Host], namespaces: Namespaces) -> None:
        """Starts these nodes' programs, and returns once the ports are open, or raises LabError.

        The nodes that wait for a port go first, so that other nodes' programs find them ready.
        After a failure, another call starts only what this one did not get to.
        """
        self._new_failures.clear()
        nodes = [node for node in nodes if self._remaining(node)]
        servers = [node for node in nodes if node.wait_for_port]
        self._start_all(servers)
        deadline = time.monotonic() + _PORT_TIMEOUT
        for node in servers:
            while closed := sorted({*node.wait_for_port} - _open_ports(namespaces[node.name])):
                last, port = self._by_node[node.name][-1], closed[0]
                # A daemon leaves its parent behind before it opens its port, so it gets a while.
                ends = [program.ended_at for program in self._by_node[node.name]]
                if time.monotonic() > max(ends) + _DAEMON_TIMEOUT:
                    self._fail(last, f"has ended, and nothing has opened port {port}")
                elif time.monotonic() > deadline:
                    self._fail(last, f"has not opened port {port} in {_PORT_TIMEOUT} s")
                self._raise_failures()
                time.sleep(_POLLING_SECONDS)
        self._await_end(self._start_all([node for node in nodes if not node.wait_for_port]))

    def dismiss(self, node: str) -> None:
        """Forgets the programs of a node that is being removed, and any failures of theirs."""
        for program in self._by_node.pop(node, ()):
            program.is_dismissed = True
            if program.failure in self._failures:
                self._failures.remove(program.failure)

    def _remaining(self, node: Node | Host) -> Sequence[Command]:
        """Returns the commands that a node has yet to start. None follow one that has failed."""
        started = self._by_node.get(node.name, [])
        return () if any(program.failure for program in started) else node.start[len(started) :]

    def _start_all(self, nodes: Sequence[Node | Host]) -> list[_Program]:
        """Starts each node's programs in their order. Returns the ones that were started last."""
        started: list[_Program] = []
        for commands in zip_longest(*map(self._remaining, nodes)):
            self._await_end(started)
            both = zip(nodes, commands, strict=True)
            started = [self._start(node.name, command) for node, command in both if command]
        return started

    def _start(self, node: str, command: Command) -> _Program:
        logger.info("starting `%s` on %s", printable(join(command)), quoted(node))
        process = subprocess.Popen(
            [*self._enter(node), *command],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=self._environment,
            start_new_session=True,  # A program that signals its group must not reach the lab.
        )
        program = _Program(quoted(node), command, process)
        self._by_node.setdefault(node, []).append(program)
        self._selector.register(program.output, selectors.EVENT_READ, program)
        self._selector.register(linux.pidfd_open(process.pid), selectors.EVENT_READ, program)
        return program

    def _await_end(self, programs: Sequence[_Program]) -> None:
        """Gives the programs a short while to finish. One that is still running is left to run."""
        deadline = time.monotonic() + _HEAD_START
        while time.monotonic() < min(deadline, max((x.ended_at for x in programs), default=0)):
            time.sleep(_POLLING_SECONDS)
        self._raise_failures()

    def _raise_failures(self) -> None:
        if self._new_failures:
            raise LabError(self._new_failures[0])

    def _watch(self) -> None:
        while True:
            for key, _ in self._selector.select():
                program: _Program = key.data
                if key.fd != program.output:
                    self._selector.unregister(key.fd)
                    os.close(key.fd)
                    self._note_end(program)
                elif not program.read():
                    self._selector.unregister(key.fd)

    def _note_end(self, program: _Program) -> None:
        program.read(most_bytes=1 << 20)  # All that a pipe can hold.
        status = program.process.wait()
        what = f"ended with status {status}" if status >= 0 else f"was ended by signal {-status}"
        logger.info("%s", program.describe(what).partition("\n")[0])
        if status and not program.is_dismissed:
            self._fail(program, what)
        program.ended_at = time.monotonic()

    def _fail(self, program: _Program, what: str) -> None:
        if not program.failure:
            program.failure = program.describe(what)
            self._failures.append(program.failure)
        self._new_failures.append(program.failure)


def _open_ports(namespace: Namespace) -> set[int]:
    """Reads the kernel's lists of sockets. Connecting would use up a server that serves once."""
    ports = set()
    with namespace.entered():
        for kind in "tcp", "tcp6", "udp", "udp6":
            with suppress(FileNotFoundError):
                rows = Path("/proc/thread-self/net", kind).read_text().splitlines()[1:]
                for _, local, _, state, *_ in map(str.split, rows):
                    if state == (_TCP_LISTEN if "tcp" in kind else _UDP_UNCONNECTED):
                        ports.add(int(local.rpartition(":")[2], 16))
    return ports
