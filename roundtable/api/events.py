"""Plays a topology's `events` on a real lab, and reports how the routers met each."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from roundtable.common.errors import RoundtableError
from roundtable.common.text import Progress, count
from roundtable.topology.changes import Event, describe_change

if TYPE_CHECKING:
    from roundtable.api.connection import Connection


@dataclass(frozen=True)
class PlayedEvent:
    """One event, and how the routers met it. All its figures are seconds."""

    at: float
    """When it was due, from the start of the play."""
    change: str
    late: float
    """From then until the change had been made."""
    routes: float | None
    """From when it was due until every router had installed checked routes. None if never."""
    overtaken: bool
    """Whether the next event came first. `routes` then lasts until both had been met."""
    verified: bool | None
    """The verdict on those routes. None if the next event came before the verdict."""


class Timing(NamedTuple):
    """What was seen of one event. Its times are from the start of the play."""

    at: float
    change: str
    made_at: float
    routed_at: float | None
    """When all routers had finished, if they did before the next event."""
    verified: bool | None


def played(timings: Sequence[Timing]) -> list[PlayedEvent]:
    """Returns the reports. An event that was overtaken is met together with a later one."""
    reports, routed_at = [], None
    for each in reversed(timings):
        # Routes that are older than the change were not touched by it.
        routed_at = routed_at if each.routed_at is None else max(each.routed_at, each.made_at)
        routes = None if routed_at is None else routed_at - each.at
        late, overtaken = each.made_at - each.at, each.routed_at is None
        reports.append(PlayedEvent(each.at, each.change, late, routes, overtaken, each.verified))
    return reports[::-1]


def play(
    connection: "Connection", events: Sequence[Event] | None, progress: Progress | None
) -> list[PlayedEvent]:
    """Makes each change at its time. With no `events`, it plays those of the lab's topology.

    The clock runs here, so a play stops when its caller does.
    """
    # The simulator's reports come from this module too, and it has no use for messages.
    from roundtable.messages.large_requests import AwaitOutcome, Rehearse, StartChange

    events = connection.call(Rehearse(None if events is None else tuple(events)))
    zero, answers = time.monotonic(), []
    for number, (at, change) in enumerate(events, 1):
        if progress:
            progress(f"event {number:,} of {len(events):,}, at {at:g} s: {describe_change(change)}")
        time.sleep(max(0.0, zero + at - time.monotonic()))
        try:
            answers.append(connection.call(StartChange(change)))
        except RoundtableError as error:
            which = f"the event at {at:g} s, {describe_change(change)}"
            done = f"the play has stopped after {count(len(answers), 'event')}"
            raise type(error)(f"{which}: {error}\n{done}") from None

    outcomes = [*(answer.before for answer in answers[1:]), connection.call(AwaitOutcome())]
    timings = []
    for (at, change), answer, (end, verified) in zip(events, answers, outcomes, strict=True):
        routed_at = None if end is None else end - zero
        timings.append(
            Timing(at, describe_change(change), answer.made_at - zero, routed_at, verified)
        )
    return played(timings)
