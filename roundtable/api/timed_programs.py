"""The programs that events start: a command, or the two ends of a flow of iperf3's."""

import json
import subprocess
import tempfile
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from itertools import groupby
from typing import Any, Protocol, TypeVar

from roundtable.api.events import PlayedCommand, PlayedFlow
from roundtable.common.errors import LabError
from roundtable.messages.envelope import Request
from roundtable.messages.large_requests import GetPlan
from roundtable.results import lookup
from roundtable.results.series import Sample
from roundtable.topology.changes import RunCommand, StartFlow

_FIRST_PORT, _INTERVAL = 18200, 0.1
_TO_CONNECT, _TO_END = 3, 4
"""The seconds that a flow is given to begin, and to exchange its results."""
_MOST_OUTPUT = 10_000
_WHEN_TOLD = "sh", "-c", 'echo; read -r _ && exec "$@" </dev/null >&2', "sh"
_ONCE_LISTENING = """
command -v iperf3 >/dev/null || exit
iperf3 "$@" >&2 & trap 'kill $!; wait' TERM
while kill -0 $! && [ -z "$(ss -Hltn "sport = $0")" ]; do sleep 0.02; done 2>/dev/null
echo; wait
"""


R = TypeVar("R")


class RealLab(Protocol):
    """What a play needs of a `Lab`."""

    def ask(self, request: Request[R]) -> R: ...

    def popen(
        self, node: str, command: Sequence[str], **arguments: Any
    ) -> subprocess.Popen[Any]: ...


class _Process:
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

    def tell(self) -> None:
        assert self._popen.stdin
        with suppress(BrokenPipeError):  # Its node has gone.
            self._popen.stdin.write(b"\n")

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
        self._process: _Process | None = None

    def prepare(self) -> _Process:
        if not self._process:
            line = *_WHEN_TOLD, *self._event.command
            self._process = _Process(self._lab, self._event.node, line, self._stack)
            self._process.is_ready()
        return self._process

    def start(self, zero: float) -> None:
        self.prepare().tell()

    def finish(self, deadline: float) -> PlayedCommand:
        status, output = self.prepare().end(deadline)
        event = self._event
        return PlayedCommand(self._at, event.node, event.command, status, output[-_MOST_OUTPUT:])


class Flow:
    """An event's flow. `number` gives it a port of its own."""

    def __init__(
        self, lab: RealLab, at: float, event: StartFlow, number: int, stack: ExitStack
    ) -> None:
        self._lab, self._at, self._event, self._stack = lab, at, event, stack
        self._port = str(_FIRST_PORT + number)
        self._ends: tuple[_Process, _Process] | None = None
        self._zero = self._began = 0.0

    def prepare(self) -> tuple[_Process, _Process]:
        """Returns the sender and the receiver."""
        if not self._ends:
            event, lab, plan = self._event, self._lab, self._lab.ask(GetPlan())
            node = lookup.holder_of(plan, event.target)
            own = (x for x, _ in plan.nodes[node].addresses if (":" in x) == (event.family == 6))
            address = next(own, "") if plan.topology.has_node(event.target) else event.target
            both = "--json", f"--interval={_INTERVAL}", f"--port={self._port}"
            serving = "sh", "-c", _ONCE_LISTENING, self._port, *both, "--server", "--one-off"
            receiver = _Process(lab, plan.topology.all_names[node], serving, self._stack)
            sending = *_WHEN_TOLD, "iperf3", *both, f"--client={address}", *_options(event)
            sender = _Process(lab, event.source, sending, self._stack)
            if not (receiver.is_ready() and sender.is_ready()):
                raise LabError("a flow needs iperf3; run: sudo apt-get install iperf3")
            self._ends = sender, receiver
        return self._ends

    def start(self, zero: float) -> None:
        self.prepare()[0].tell()
        self._zero, self._began = zero, time.monotonic()

    @property
    def end(self) -> float:
        """When it is due to end, on the monotonic clock."""
        return self._began + self._event.seconds

    def finish(self, name: str) -> tuple[PlayedFlow, list[Sample]]:
        event, (sender, receiver) = self._event, self.prepare()
        status, sent = sender.end(self.end + _TO_CONNECT + _TO_END)
        _, received = receiver.end(time.monotonic() + (status == 0))
        of_sender, of_receiver = _document(sent), _document(received)
        error = "" if status == 0 else of_sender.get("error", sent.strip())
        if status is None:
            error = "it had no way to its target at the end"
        named = self._at, event.source, event.target, "udp" if event.rate else "tcp", event.seconds
        offered, intervals = _intervals(of_sender), _intervals(of_receiver)
        if not (offered and intervals):
            return PlayedFlow(*named, error=error or of_sender.get("error", "it never began")), []

        start, arrived = self._began - self._zero, sum(x["bytes"] for x in intervals)
        intervals = [x for x in intervals if x["start"] < event.seconds and x["seconds"]]
        samples = [
            Sample(
                start + x["end"],
                "flow",
                *named[1:3],
                name,
                x["bits_per_second"],
                x.get("lost_packets"),
            )
            for x in intervals
        ]
        total = sum(x["bytes"] for x in offered) or 1
        again = sum(x.get("retransmits", 0) for x in offered) * of_sender["start"].get(
            "tcp_mss_default", 0
        )
        loss = max(0, 1 - arrived / total) if event.rate else again / (arrived + again or 1)
        throughput = 8 * sum(x["bytes"] for x in intervals) / event.seconds
        congestion = of_sender.get("end", {}).get("sender_tcp_congestion", event.congestion or None)
        outage = _longest_outage(intervals)
        return PlayedFlow(*named, throughput, loss, outage, error, congestion), samples


def _options(event: StartFlow) -> list[str]:
    """A receiver counts whole blocks, so those are small enough for many to come in an interval."""
    options = [f"--time={event.seconds}", f"--connect-timeout={1000 * _TO_CONNECT}"]
    if event.rate:
        length = min(1200, max(16, event.rate // 800))
        return [*options, "--udp", f"--bitrate={event.rate}", f"--length={length}"]
    return [
        *options,
        "--length=8K",
        *([f"--congestion={event.congestion}"] * bool(event.congestion)),
    ]


def _document(output: str) -> dict[str, Any]:
    """iperf3 may print a line of plain text before or after its JSON."""
    with suppress(ValueError):
        document: dict[str, Any] = json.JSONDecoder().raw_decode(output, output.index("{"))[0]
        return document
    return {}


def _intervals(document: dict[str, Any]) -> list[dict[str, Any]]:
    return [interval["sum"] for interval in document.get("intervals", ())]


def _longest_outage(intervals: Sequence[dict[str, Any]]) -> float:
    """The wait for the first byte is the path's delay, unless no byte ever came."""
    runs = [
        (x, sum(y["seconds"] for y in z)) for x, z in groupby(intervals, lambda x: not x["bytes"])
    ]
    return max(
        (round(seconds, 1) for is_out, seconds in runs[len(runs) > 1 :] if is_out), default=0.0
    )
