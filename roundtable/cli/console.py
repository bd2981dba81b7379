"""What commands print, and the statuses that they exit with.

Results go to standard output. Progress, warnings and errors go to standard error.
"""

import sys
from collections.abc import Container, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import click

from roundtable.common.errors import VerificationError
from roundtable.common.text import Progress, printable


def say(line: str = "") -> None:
    click.echo(printable(line))


def say_json(value: Any) -> None:
    """Prints one line of JSON, with decimals exact."""
    import simplejson

    click.echo(simplejson.dumps(value))


def warn(*messages: str) -> None:
    for message in messages:
        for line in message.split("\n"):
            click.echo(click.style("warning: ", fg="yellow") + printable(line), err=True)


def show_error(error: Exception) -> None:
    for line in str(error).split("\n"):
        click.echo(click.style("error: ", fg="red") + printable(line), err=True)


def exit_unless(is_right: bool) -> None:
    """Exits with status 1 if a verification has failed, or there is no such route."""
    if not is_right:
        raise click.exceptions.Exit(VerificationError.exit_status)


def say_table(rows: Sequence[Sequence[str]], numeric: Container[int] = ()) -> None:
    """Prints rows, of which the first is the heading. No cell is cut or wrapped, so grep works."""
    cells = [list(map(printable, row)) for row in rows]
    widths = [max(map(_width, column)) for column in zip(*cells, strict=True)]
    for index, row in enumerate(cells):
        gaps = [" " * (width - _width(cell)) for width, cell in zip(widths, row, strict=True)]
        padded = [
            gap + cell if column in numeric else cell + gap
            for column, (cell, gap) in enumerate(zip(row, gaps, strict=True))
        ]
        click.secho("  ".join(padded).rstrip(), bold=index == 0 or None)


def _width(text: str) -> int:
    if text.isascii():  # Loading rich would add a thirtieth to the time of a query.
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)


@contextmanager
def progress() -> Iterator[Progress | None]:
    """Shows one line that says what is going on, if there is a terminal with no log on it."""
    if not sys.stderr.isatty() or __name__ in click.get_current_context().meta:
        yield None
        return
    from rich.console import Console
    from rich.text import Text

    with Console(stderr=True).status("starting", refresh_per_second=8) as status:
        yield lambda activity: status.update(Text(printable(activity)))


def show_log(context: click.Context, _: click.Parameter, verbosity: int) -> None:
    """Acts on `-v`, which shows what Roundtable and its lab are doing."""
    if not verbosity:
        return
    import logging

    from roundtable.launching import lab_log
    from router_agent.system.logs import start_logging

    class AsLogged(logging.Formatter):
        """Shows a lab's line as it is, since it has a time, a level and a source already."""

        def format(self, record: logging.LogRecord) -> str:
            return printable(record.getMessage())

    start_logging("command", logging.INFO if verbosity == 1 else logging.DEBUG)
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(AsLogged())
    of_the_lab = logging.getLogger(lab_log.LOGGER_NAME)
    of_the_lab.handlers, of_the_lab.propagate = [handler], False
    context.meta[__name__] = True  # This keeps `progress` out of the log's way.
