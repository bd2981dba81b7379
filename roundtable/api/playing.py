"""Plays a topology's `events` on a real lab.

The clock runs here, so a play stops when its caller does.
"""

import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, nullcontext, suppress

from roundtable.api.events import Play, Timing, played
from roundtable.api.timed_flows import Flow, TcpFlow, UdpFlow
from roundtable.api.timed_programs import Command, RealLab
from roundtable.common.errors import RoundtableError
from roundtable.common.text import Progress, count
from roundtable.messages.large_requests import (
    AwaitOutcome,
    GetCounters,
    Rehearse,
    StartChange,
    Started,
)
from roundtable.results.series import Sample
from roundtable.topology.changes import (
    AddNode,
    Change,
    Event,
    RemoveNode,
    RunCommand,
    StartFlow,
    describe_change,
)

_INTERVAL = 0.1
_FOR_COMMANDS = 60.0


def play(
    lab: RealLab, events: Sequence[Event] | None, progress: Progress | None, series: bool
) -> Play:
    """Carries each event out at its time. With no `events`, those of the lab's topology."""
    events = lab.ask(Rehearse(None if events is None else tuple(events)))
    with ExitStack() as stack:
        programs: dict[int, Flow | Command] = {}
        for number, (at, action) in enumerate(events):
            if isinstance(action, StartFlow):
                kind = UdpFlow if action.rate else TcpFlow
                programs[number] = kind(lab, at, action, number, stack)
            elif isinstance(action, RunCommand):
                programs[number] = Command(lab, at, action, stack)
        _prepare(lab, events, programs)
        zero, answers = time.monotonic(), list[tuple[Event, Started]]()
        with _sampling(lab, zero) if series else nullcontext(list[Sample]()) as samples:
            for number, (at, action) in enumerate(events):
                words = describe_change(action)
                if progress:
                    progress(f"event {number + 1:,} of {len(events):,}, at {at:g} s: {words}")
                time.sleep(max(0.0, zero + at - time.monotonic()))
                try:
                    if isinstance(action, Change):
                        answers.append((events[number], lab.ask(StartChange(action))))
                    else:
                        programs[number].start(zero)
                except RoundtableError as error:
                    done = f"the play has stopped after {count(number, 'event')}"
                    raise type(error)(f"the event at {at:g} s, {words}: {error}\n{done}") from None
            report = Play(played(list(_timings(lab, answers, zero))))
            flows = [each for each in programs.values() if isinstance(each, Flow)]
            time.sleep(max([0.0, *(flow.end - time.monotonic() for flow in flows)]))
            deadline = time.monotonic() + _FOR_COMMANDS
            report.commands = [
                x.finish(deadline) for x in programs.values() if isinstance(x, Command)
            ]
        for name, flow in enumerate(flows, 1):
            outcome, own = flow.finish(str(name))
            report.flows.append(outcome)
            report.series += own
        report.series = sorted([*report.series, *samples], key=lambda sample: sample.time)
        return report


def _prepare(lab: RealLab, events: Sequence[Event], programs: dict[int, Flow | Command]) -> None:
    """Entering a node takes a while, so programs wait there already, unless nodes come and go."""
    first_edit = (x for x, (_, each) in enumerate(events) if isinstance(each, AddNode | RemoveNode))
    until = next(first_edit, len(events))
    for number, program in programs.items():
        if number < until:
            program.prepare()


def _timings(
    lab: RealLab, answers: Sequence[tuple[Event, Started]], zero: float
) -> Iterator[Timing]:
    outcomes = [*(answer.before for _, answer in answers[1:]), lab.ask(AwaitOutcome())]
    for ((at, change), answer), (end, verified) in zip(answers, outcomes, strict=False):
        routed_at = None if end is None else end - zero
        yield Timing(at, describe_change(change), answer.made_at - zero, routed_at, verified)


@contextmanager
def _sampling(lab: RealLab, zero: float) -> Iterator[list[Sample]]:
    """Yields a list that a thread fills with what the links carry."""
    samples, is_over = list[Sample](), threading.Event()

    def sample() -> None:
        last: dict[object, tuple[float, int, int]] = {}
        while True:
            with suppress(RoundtableError):  # A node may be going just now.
                counters, now = lab.ask(GetCounters()), time.monotonic() - zero
                for source, target, interface, sent, drops in counters:
                    then, was_sent, dropped = last.get(
                        key := (source, target, interface), (0, -1, 0)
                    )
                    last[key] = now, sent, drops
                    if 0 <= was_sent <= sent:  # A counter starts again if its link is made anew.
                        rate, new = 8 * (sent - was_sent) / (now - then), max(0, drops - dropped)
                        samples.append(
                            Sample(now, "link", source, target, interface or "", rate, new)
                        )
            if is_over.wait(_INTERVAL):
                return

    (thread := threading.Thread(target=sample, daemon=True)).start()
    try:
        yield samples
    finally:
        is_over.set()
        thread.join()
