"""Every table, or the series of a play, as CSV that is safe to open in a spreadsheet."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from functools import cache

from roundtable.common.text import number, printable
from roundtable.results import lookup
from roundtable.results.record import Record
from roundtable.results.routes import Route
from roundtable.results.series import Sample
from roundtable.results.tables import Tables

COLUMNS = (
    "node",
    "destination",
    "distance",
    "hops",
    "via",
    "interfaces",
    "addresses",
    "owner",
    "difference",
)

# Without it, Excel reads the file in the system's legacy code page.
_BYTE_ORDER_MARK = "\ufeff"

# Where the decimal mark is a comma, Excel starts a new cell at each semicolon, whatever the quotes
# say. In East Asia it also takes the full-width signs for the start of a formula.
_BEFORE_FORMULA = re.compile(r'(^|;)(?=[\s"]*[-=+@\uff0d\uff1d\uff0b\uff20])')


def csv_lines(result: Record) -> Iterator[str]:
    """Yields a heading, and then a line for each route of each router and host."""
    cell = cache(_cell)
    yield _BYTE_ORDER_MARK + _line(COLUMNS)
    for name in result.topology.all_names:
        for route in _routes(result.routes, name):
            yield _line(
                [
                    cell(name),
                    cell(route.destination),
                    "" if route.distance is None else number(route.distance),
                    "" if route.hops is None else str(route.hops),
                    cell(*route.via),
                    cell(*route.interfaces),
                    cell(*route.addresses),
                    cell(route.owner or ""),
                    cell(route.difference),
                ]
            )


def series_lines(samples: Iterable[Sample]) -> Iterator[str]:
    cell = cache(_cell)
    yield _BYTE_ORDER_MARK + _line(["time", "kind", "from", "to", "name", "rate", "drops"])
    for time, kind, source, target, name, rate, drops in samples:
        figures = f"{rate:.0f}", "" if drops is None else str(drops)
        yield _line([f"{time:.3f}", kind, cell(source), cell(target), cell(name), *figures])


def _cell(*texts: str) -> str:
    return _BEFORE_FORMULA.sub(r"\1'", printable(" | ".join(texts)))


def _routes(tables: Tables, name: str) -> list[Route]:
    """Returns a node's routes. A router's connected subnets follow those that it computed."""
    plan = tables.plan
    node = plan.topology.id_of(name)
    if node in plan.hosts:
        return list(lookup.routes(tables, name).values())
    # `lookup.routes` leaves out a prefix that is also a router's name, so it only adds to these.
    routers, prefixes = tables.routers(name), tables.prefixes(name)
    routes = [*routers.values(), *prefixes.values()]
    if any(interface.subnets for interface in plan.nodes[node].interfaces):
        whole = lookup.routes(tables, name)
        routes += (whole[to] for to in whole if to not in routers and to not in prefixes)
    return routes


def _line(cells: Iterable[str]) -> str:
    line = io.StringIO()
    csv.writer(line).writerow(cells)
    return line.getvalue()
