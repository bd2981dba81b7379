"""Plays events on a real lab. The clock runs here, so a play stops when its caller does."""

import time
from collections.abc import Sequence

from roundtable.api.connection import Connection
from roundtable.common.errors import RoundtableError
from roundtable.common.progress import Progress
from roundtable.common.text import count
from roundtable.messages.large_requests import AwaitOutcome, Rehearse, StartChange
from roundtable.results.playback import PlayedEvent, Timing, played
from roundtable.topology.changes import Event, describe_change


def play(
    connection: Connection, events: Sequence[Event] | None, progress: Progress | None
) -> list[PlayedEvent]:
    """Makes each change at its time. With no `events`, it plays those of the lab's topology."""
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
