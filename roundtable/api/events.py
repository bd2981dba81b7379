"""The report of a play: how the routers met each change, and what became of flows and commands."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from roundtable.common.files import save
from roundtable.results.series import Sample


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


@dataclass(frozen=True)
class PlayedFlow:
    """One flow, as its receiver saw it."""

    at: float
    source: str
    target: str
    protocol: str
    """`tcp` or `udp`."""
    seconds: float
    throughput: float = 0.0
    """The bits of payload that arrived, per second."""
    loss: float | None = None
    """The share of datagrams that never arrived, or of TCP segments that were sent again."""
    longest_outage: float | None = None
    """The most seconds in which nothing arrived. It is counted in whole tenths of a second."""
    error: str = ""
    """Why it could not begin, or did not come to its end."""
    congestion: str | None = None
    """TCP's algorithm."""


@dataclass(frozen=True)
class PlayedCommand:
    """One command, and how it ended."""

    at: float
    node: str
    command: tuple[str, ...]
    status: int | None
    """None if it was still running a minute after the play, and so was ended."""
    output: str


class Play(list[PlayedEvent]):
    """The reports of a play's changes, in order. It also has those of its flows and commands."""

    def __init__(self, changes: Iterable[PlayedEvent] = ()) -> None:
        super().__init__(changes)
        self.flows: list[PlayedFlow] = []
        self.commands: list[PlayedCommand] = []
        self.series: list[Sample] = []
        """By time. It has links only if the play was asked for its `series`."""

    def write_series(self, path: str | os.PathLike[str]) -> None:
        """Writes the series as CSV."""
        from roundtable.report.spreadsheet import series_lines

        save(path, series_lines(self.series))

    def write_report(self, path: str | os.PathLike[str]) -> None:
        """Writes one HTML page that plots the series, and marks changes, commands and errors."""
        from roundtable.report.charts import charts_page

        marks = [(event.at, event.change) for event in self]
        for x in self.commands:
            failed = "" if x.status == 0 else ", which fails"
            marks.append((x.at, f"on {x.node}, run {' '.join(x.command)}{failed}"))
        marks += ((x.at, f"flow {x.source} → {x.target}: {x.error}") for x in self.flows if x.error)
        save(path, [charts_page(self.series, sorted(marks))])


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
