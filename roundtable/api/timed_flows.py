"""The flows that events start, and what became of each."""

import inspect
import json
import sys
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from itertools import groupby
from typing import Any, NamedTuple

from roundtable.api import datagrams
from roundtable.api.events import PlayedFlow
from roundtable.api.timed_programs import NodeProcess, RealLab
from roundtable.common.errors import LabError, RoundtableError
from roundtable.messages.large_requests import GetPlan
from roundtable.messages.small_requests import GetAddresses
from roundtable.plan.model import Plan
from roundtable.results import lookup
from roundtable.results.series import Sample
from roundtable.topology.changes import StartFlow

_FIRST_PORT, _INTERVAL = 18200, 0.1
_TO_CONNECT, _TO_END = 3, 4
"""The seconds that a flow is given to begin, and to exchange its results."""
_TO_CHOOSE = 0.1
"""The seconds for which a flow waits to hear which of a host's addresses is the best."""
_SENDER_ENDED, _RECEIVER_ENDED = "its sender ended early", "its receiver ended early"
_WHEN_TOLD_WHERE = 'echo; read -r address && exec iperf3 "$@" --client="$address" </dev/null >&2'
_ONCE_LISTENING = """
command -v iperf3 >/dev/null || exit
iperf3 "$@" >&2 & trap 'kill $!; wait' TERM
while kill -0 $! && [ -z "$(ss -Hltn "sport = $0")" ]; do sleep 0.02; done 2>/dev/null
echo; wait
"""


class _Interval(NamedTuple):
    """What a flow's receiver got between two times, in seconds from the start of the flow."""

    start: float
    end: float
    payload: int
    """In bytes."""
    drops: int | None = None


class Flow(ABC):
    """An event's flow. `number` gives it a port of its own."""

    def __init__(
        self, lab: RealLab, at: float, event: StartFlow, number: int, stack: ExitStack
    ) -> None:
        self._lab, self._at, self._event, self._stack = lab, at, event, stack
        self._port = _FIRST_PORT + number
        self._target = _Target(lab, event)
        self._ends: tuple[NodeProcess, NodeProcess] | None = None
        self._zero = 0.0
        self._began: Future[float]

    @abstractmethod
    def _start_ends(self, receiving_node: str) -> tuple[NodeProcess, NodeProcess]:
        """Returns the sender and the receiver, ready to be told the target's address."""

    @abstractmethod
    def _collect(
        self, sender: NodeProcess, receiver: NodeProcess
    ) -> tuple[PlayedFlow, list[_Interval]]:
        """Waits for both ends, and returns what they saw."""

    def prepare(self) -> tuple[NodeProcess, NodeProcess]:
        """Returns the sender and the receiver."""
        if not self._ends:
            self._ends = self._start_ends(self._target.locate())
        return self._ends

    def start(self, zero: float) -> None:
        """Choosing an address can take a moment, so a thread does it while the play goes on."""
        ends = self.prepare()

        def begin() -> float:
            address = self._target.address()
            for each in reversed(ends):
                each.tell(address)
            return time.monotonic()

        pool = self._stack.enter_context(ThreadPoolExecutor())
        self._zero, self._began = zero, pool.submit(begin)

    @property
    def end(self) -> float:
        """When it is due to end, on the monotonic clock."""
        return self._began.result() + self._event.seconds

    def finish(self, name: str) -> tuple[PlayedFlow, list[Sample]]:
        outcome, intervals = self._collect(*self.prepare())
        start, ends = self._began.result() - self._zero, (outcome.source, outcome.target)
        return outcome, [
            Sample(start + end, "flow", *ends, name, 8 * payload / (end - since), drops)
            for since, end, payload, drops in intervals
        ]


class TcpFlow(Flow):
    """A flow between a client and a server of iperf3's."""

    def _start_ends(self, receiving_node: str) -> tuple[NodeProcess, NodeProcess]:
        event, port = self._event, str(self._port)
        both = "--json", f"--interval={_INTERVAL}", f"--port={port}"
        serving = "sh", "-c", _ONCE_LISTENING, port, *both, "--server", "--one-off"
        # A receiver counts whole blocks, so those are small enough for many to come in an interval.
        options = [
            f"--time={event.seconds}",
            f"--connect-timeout={1000 * _TO_CONNECT}",
            "--length=8K",
        ]
        if event.congestion:
            options.append(f"--congestion={event.congestion}")
        sending = "sh", "-c", _WHEN_TOLD_WHERE, "sh", *both, *options
        receiver = NodeProcess(self._lab, receiving_node, serving, self._stack)
        sender = NodeProcess(self._lab, event.source, sending, self._stack)
        if not (receiver.is_ready() and sender.is_ready()):
            raise LabError("a TCP flow needs iperf3; run: sudo apt-get install iperf3")
        return sender, receiver

    def _collect(
        self, sender: NodeProcess, receiver: NodeProcess
    ) -> tuple[PlayedFlow, list[_Interval]]:
        event = self._event
        named = self._at, event.source, event.target, "tcp", event.seconds
        status, sent = sender.end(self.end + _TO_CONNECT + _TO_END)
        receiver_status, received = receiver.end(time.monotonic() + (status == 0))
        of_sender, of_receiver = _document(sent), _document(received)
        # With --json, iperf3 may exit with 0 after an error.
        error = of_sender.get("error", "" if status == 0 else sent.strip() or _SENDER_ENDED)
        if status is None:
            error = "it had no way to its target at the end"
        offered = _sums(of_sender)
        intervals = [_Interval(x["start"], x["end"], x["bytes"]) for x in _sums(of_receiver)]
        if not (offered and intervals):
            return PlayedFlow(*named, error=error or "it never began"), []

        arrived = sum(x.payload for x in intervals)
        intervals = [x for x in intervals if x.start < min(x.end, event.seconds)]
        if error:
            if "client has terminated" in error and status is not None:
                error = _SENDER_ENDED
            elif (
                "server has terminated" in of_receiver.get("error", "")
                and receiver_status is not None
            ):
                error = _RECEIVER_ENDED
            intervals = _padded(intervals, event.seconds)
        segment = of_sender["start"].get("tcp_mss_default", 0)
        again = segment * sum(x.get("retransmits", 0) for x in offered)
        throughput = 8 * sum(x.payload for x in intervals) / event.seconds
        congestion = of_sender.get("end", {}).get("sender_tcp_congestion", event.congestion or None)
        loss, outage = again / (arrived + again or 1), _longest_outage(intervals)
        return PlayedFlow(*named, throughput, loss, outage, error, congestion), intervals


class UdpFlow(Flow):
    """A flow of numbered datagrams at a steady rate.

    It does without iperf3, which gives up as soon as its sender lacks a route, and which needs
    answers from the very address that it called.
    """

    @property
    def _datagrams(self) -> tuple[int, int]:
        """Their length, which is small enough for many to come in an interval, and their number."""
        rate = self._event.rate or 0
        length = min(1200, max(16, rate // 800))
        return length, max(1, round(rate * self._event.seconds / (8 * length)))

    def _start_ends(self, receiving_node: str) -> tuple[NodeProcess, NodeProcess]:
        shared = self._port, *self._datagrams, self._event.seconds
        receiving = _in_python(datagrams.receive, *shared, _INTERVAL, _TO_END)
        receiver = NodeProcess(self._lab, receiving_node, receiving, self._stack)
        sending = _in_python(datagrams.send, *shared)
        sender = NodeProcess(self._lab, self._event.source, sending, self._stack)
        for each in sender, receiver:
            if not each.is_ready():
                reason = each.end(time.monotonic() + 1)[1].strip().rpartition("\n")[2]
                raise LabError(f"a UDP flow to port {self._port} could not be set up: {reason}")
        return sender, receiver

    def _collect(
        self, sender: NodeProcess, receiver: NodeProcess
    ) -> tuple[PlayedFlow, list[_Interval]]:
        event, (length, due) = self._event, self._datagrams
        named = self._at, event.source, event.target, "udp", event.seconds
        sent = _numbers(sender.end(self.end + _TO_END)[1])
        # The receiver waits for the last datagram, which is in vain if the sender has gone.
        status, received = receiver.end(self.end + (2 * _TO_END if sent else 2 * _INTERVAL))
        rows = _numbers(received)
        intervals = [
            _Interval(step * _INTERVAL, (step + 1) * _INTERVAL, count * length, missing)
            for step, (count, missing) in enumerate(rows[: round(event.seconds / _INTERVAL)])
        ]
        whole, offered, error = _padded(intervals, event.seconds), due, ""
        if len(intervals) < len(whole) and (sent or status is not None):
            error = _RECEIVER_ENDED
        elif not sent:
            error = _SENDER_ENDED
        elif (offered := sent[0][0]) < 0.95 * due:
            error = f"the machine could send only {offered / due:.0%} of its rate"
        if not (arrived := sum(count for count, _ in rows)):
            return PlayedFlow(*named, error=error or "no datagram reached its target"), []

        missed_at_first = next(missing for count, missing in rows if count)
        outage = _longest_outage(whole, counts_first_wait=missed_at_first > 0)
        throughput, loss = 8 * length * arrived / event.seconds, max(0.0, 1 - arrived / offered)
        return PlayedFlow(*named, throughput, loss, outage, error), whole


class _Target:
    """The node that a flow goes to, and the choice among its addresses."""

    def __init__(self, lab: RealLab, event: StartFlow) -> None:
        self._lab, self._event = lab, event
        self._fixed = ""
        """The address, unless the target is a host's name."""
        self._preferred: list[str] = []
        """The lab's latest choice. The first is made here, before the clock runs."""
        self._ask_lab()

    def locate(self) -> str:
        """Returns the name of its node."""
        plan, target = self._lab.ask(GetPlan()), self._event.target
        node = lookup.holder_of(plan, target)
        if not plan.topology.has_node(target):
            self._fixed = target
        elif node not in plan.hosts:
            self._fixed = self._candidates(plan)[0]
        return plan.topology.all_names[node]

    def address(self) -> str:
        """Returns the address that `ping` would use now.

        The lab does not answer while its routes converge. The flow then takes the earlier choice,
        or another address if the link of that one is down.
        """
        if self._fixed:
            return self._fixed
        candidates = self._candidates(self._lab.ask(GetPlan()))
        if len(candidates) > 1:
            (asking := threading.Thread(target=self._ask_lab, daemon=True)).start()
            asking.join(_TO_CHOOSE)
        return next((x for x in self._preferred if x in candidates), candidates[0])

    def _ask_lab(self) -> None:
        event = self._event
        with suppress(RoundtableError):  # An event may have yet to add one of the nodes.
            self._preferred = self._lab.ask(
                GetAddresses(event.source, event.target, event.family or 4)
            )

    def _candidates(self, plan: Plan) -> list[str]:
        """Returns its addresses in the flow's family: those on live links, if there are any."""
        if not plan.topology.has_node(self._event.target):  # It has just been removed.
            return [*self._preferred, ""][:1]
        node, is_ipv6 = plan.topology.id_of(self._event.target), self._event.family == 6
        live = {"lo", *(interface.name for interface in plan.live_interfaces(node))}
        own = [x for x in plan.nodes[node].addresses if (":" in x.address) == is_ipv6]
        return [x.address for x in own if x.interface in live] or [own[0].address if own else ""]


def _in_python(function: Callable[..., None], *arguments: float) -> list[str]:
    """Returns a command that calls a function of `datagrams`.

    That module's source is passed, because importing Roundtable for every flow would be slow.
    """
    source = f"{inspect.getsource(datagrams)}\n{function.__name__}(*{arguments})"
    choose = 'exec "$(command -v "$0" || echo python3)" "$@"'  # Another machine may lack ours.
    return ["sh", "-c", choose, sys.executable, "-I", "-S", "-c", source]


def _numbers(output: str) -> list[list[int]]:
    """Returns the lines that hold only numbers. Any other is about how the program was ended."""
    rows = (line.split() for line in output.splitlines(keepends=True) if line.endswith("\n"))
    return [list(map(int, row)) for row in rows if "".join(row).isdecimal()]


def _document(output: str) -> dict[str, Any]:
    """iperf3 may print a line of plain text before or after its JSON."""
    with suppress(ValueError):
        document: dict[str, Any] = json.JSONDecoder().raw_decode(output, output.index("{"))[0]
        return document
    return {}


def _sums(document: dict[str, Any]) -> list[dict[str, Any]]:
    return [interval["sum"] for interval in document.get("intervals", ())]


def _padded(intervals: list[_Interval], seconds: int) -> list[_Interval]:
    """Adds empty intervals for the time that is missing from a flow that ended early."""
    last = intervals[-1].end if intervals else 0.0
    starts = (last + step * _INTERVAL for step in range(round((seconds - last) / _INTERVAL)))
    return [*intervals, *(_Interval(start, start + _INTERVAL, 0) for start in starts)]


def _longest_outage(intervals: Sequence[_Interval], counts_first_wait: bool = False) -> float:
    """Unless no byte ever came, the wait for the first is by default taken for the path's delay."""
    runs = [
        (is_out, sum(x.end - x.start for x in run))
        for is_out, run in groupby(intervals, lambda x: not x.payload)
    ]
    if len(runs) > 1 and not counts_first_wait:
        del runs[0]
    return max((round(seconds, 1) for is_out, seconds in runs if is_out), default=0.0)
