"""The options that several commands share, and what reads their values."""

import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, cast

import click

import roundtable
from roundtable.cli.console import show_log, warn
from roundtable.common.errors import InputError
from roundtable.common.text import Progress

if TYPE_CHECKING:
    from roundtable.api.options import Options

F = TypeVar("F", bound=Callable[..., Any])

_OUTPUTS = {
    "report": "Write a page that draws the network and replays the rounds.",
    "csv": "Write all tables as CSV.",
    "dot": "Write the graph for Graphviz.",
    "trace": "Write each round as a line of JSON.",
}


def _together(*options: Callable[[Any], Any]) -> Callable[[F], F]:
    def add_all(command: F) -> F:
        for option in reversed(options):
            command = option(command)
        return command

    return add_all


def _warn_unless_tls(_: click.Context, __: click.Parameter, address: str | None) -> str | None:
    if address and not address.startswith("tls://"):
        warn(f"{address} does not use TLS, so whoever can reach it can run anything on its workers")
    return address


json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
lab_option = click.option("--lab", metavar="NAME", help="Which lab, when several are running.")
verbose_option = click.option(
    "-v",
    "--verbose",
    count=True,
    expose_value=False,
    callback=show_log,
    help="Show the log while the command runs; -vv starts a lab that logs more.",
)
family_option = click.option(
    "--family",
    type=click.Choice(["4", "6"]),
    callback=lambda _, __, family: family and int(family),
    help="Only this version of IP.",
)
pcap_option = click.option(
    "--pcap",
    metavar="DIR",
    type=click.Path(file_okay=False),
    help="Record every link and the control network.",
)
printing_options = _together(json_option, verbose_option)
file_options = _together(
    click.option(
        "--cost",
        metavar="ATTRIBUTE",
        help="The link attribute to use as cost; or hops, distance or bandwidth.",
    ),
    # The names are spelt out here so that --help need not import the readers.
    click.option(
        "--format",
        metavar="NAME",
        help="What the file is: yaml, json, graphml, gml, repetita, dimacs, rocketfuel, caida, "
        "matrix, inet, counted-list, pair-list or edge-list. Default: told from the file.",
    ),
)
protocol_options = _together(
    click.option(
        "--algorithm",
        metavar="NAME",
        help="bernstein-nanongkai (the default), bellman-ford, or FILE.py:FUNCTION.",
    ),
    click.option(
        "--schedule", type=click.Choice(["adaptive", "paper", "congest"]), help="Default: adaptive."
    ),
    click.option(
        "--words", type=int, metavar="N", help="Most words in a packet; 1 is CONGEST. Default: 73."
    ),
    click.option("--seed", type=int, metavar="N", help="Same seed, same run. Default: 0."),
    click.option("--hop-factor", type=float, metavar="C", help="The paper's c. Default: 3."),
    click.option(
        "--repair",
        type=click.Choice(["fast", "rounds"]),
        help="Meet a change by mending routes at once (the default), or in granted rounds.",
    ),
    file_options,
)
machines_options = _together(
    click.option(
        "--machines", metavar="A,B,...", help="Use these machines, over ssh, and not this one."
    ),
    click.option(
        "--cluster",
        metavar="ADDRESS",
        callback=_warn_unless_tls,
        help="Use the workers of this Dask scheduler instead.",
    ),
)
lab_options = _together(
    click.option(
        "--agents",
        type=click.Choice(["separate", "shared"]),
        help="A process for each agent (the default), or for each core: faster, and smaller.",
    ),
    click.option(
        "--dead-interval",
        metavar="TIME",
        help="How long a link may pass nothing before it is routed round; or none. Default: 4s.",
    ),
    machines_options,
)
demands_options = _together(
    click.option(
        "--demands",
        metavar="FILE|uniform|gravity",
        help="The traffic between nodes, in place of the topology's own.",
    ),
    click.option("--unit", metavar="RATE", help="What a bare demand of 1 stands for: 1Mbit, say."),
)
output_options = _together(
    *(click.option(f"--{kind}", metavar="FILE", help=text) for kind, text in _OUTPUTS.items())
)


def given(options: dict[str, Any]) -> "Options":
    """Returns the options that the user gave, apart from those that are for `read`."""
    chosen = {name: value for name, value in options.items() if value is not None}
    return cast("Options", {x: chosen[x] for x in chosen if x not in ("cost", "format")})


def read(source: str, options: dict[str, Any]) -> "roundtable.Topology":
    """Loads a topology as the file options say, and prints the reader's warnings."""
    topology = roundtable.load(source, cost=options["cost"], format=options["format"])
    warn(*topology.warnings)
    return topology


def check_targets(targets: Iterable[str], sources: Iterable[str]) -> None:
    """Refuses output files that cannot be written. Call it first, so that no work is lost."""
    taken = {os.path.realpath(source): "a topology" for source in sources if os.path.isfile(source)}
    for target in targets:
        path = Path(os.path.realpath(target))
        if str(path) in taken:
            raise InputError(f"{target} is also {taken[str(path)]}; choose another file")
        taken[str(path)] = "another output"
        with suppress(OSError):
            if not path.is_dir() and os.access(path if path.exists() else path.parent, os.W_OK):
                continue
        raise InputError(f"cannot write {target}: it is not a file in a folder you can write to")


def attach(name: str | None, progress: Progress | None, as_json: bool) -> "roundtable.Lab":
    """Returns a running lab. Its results fetch their tables when they are read, except for JSON."""
    from roundtable.api.connection import Connection

    connection = Connection.attach(name, progress)
    connection.wants_tables = as_json
    return roundtable.Lab(connection)


class Outputs:
    """The files that the user asked a command to write."""

    def __init__(self, options: dict[str, Any], *sources: str) -> None:
        """Removes the output options from `options`. No output may overwrite one of `sources`."""
        self._paths = {kind: path for kind in _OUTPUTS if (path := options.pop(kind)) is not None}
        check_targets(self._paths.values(), sources)

    def __bool__(self) -> bool:
        return bool(self._paths)

    def traced(self, options: "Options", always: bool = False) -> "Options":
        """Returns the options with a trace, if these files need one or if `always` is set.

        A trace makes `rounds` the default repair only where the user asked for it, with --trace.
        """
        from roundtable.api.options import read_options

        if "trace" in self._paths:
            return {**options, "trace": True}
        if always or "report" in self._paths:
            return {**options, "trace": True, "repair": read_options(options)[0].repair}
        return options

    def write(self, result: "roundtable.Result") -> None:
        for kind, path in self._paths.items():
            getattr(result, f"write_{kind}")(path)
