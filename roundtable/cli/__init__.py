"""The command line. A command parses, calls the library and prints.

Commands import the library when they run, so that each pays only for what it uses. A name such as
`roundtable.Lab` does that by itself.
"""

import signal
import sys
from typing import Any

import click

from roundtable.cli import changes, files, lifecycle, planning, queries, testing
from roundtable.cli.console import show_error
from roundtable.common.errors import RoundtableError

_JOBS = {
    "Start and end labs": lifecycle.commands,
    "Look into a running lab": queries.commands,
    "Change a running lab": changes.commands,
    "Put a topology to the test": [*testing.commands, *planning.commands],
    "Read topologies, and run nothing": files.commands,
}


class _Group(click.Group):
    """Lists the commands by job, and turns errors into exit statuses."""

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """A summary is the first line of a command's help. Click's own would cut it short."""
        width = max(map(len, self.commands))
        for job, commands in _JOBS.items():
            rows = [(f"{x.name:{width}}", (x.help or "").partition("\n")[0]) for x in commands]
            with formatter.section(job):
                formatter.write_dl(rows)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except RoundtableError as error:
            show_error(error)
            ctx.exit(error.exit_status)
        except KeyboardInterrupt:
            click.echo("interrupted", err=True)
            ctx.exit(128 + signal.SIGINT)


@click.group(
    cls=_Group,
    commands=[command for commands in _JOBS.values() for command in commands],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(package_name="roundtable")
def main() -> None:
    """Verified shortest-path routes for Mininet labs, computed by the hosts themselves.

    A TOPOLOGY is a file, a shipped name such as abilene, topohub:sndlib/germany50, or a generator
    such as ring:64.
    """
    for stream in sys.stdout, sys.stderr:
        if hasattr(stream, "reconfigure"):  # A name need not fit the terminal's encoding.
            stream.reconfigure(errors="backslashreplace")
