"""Commands that look into a running lab."""

import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import asdict
from typing import Any

import click

import roundtable
from roundtable.cli.console import exit_unless, progress, say, say_json, say_table, warn
from roundtable.cli.options import (
    Outputs,
    attach,
    check_targets,
    family_option,
    json_option,
    lab_option,
    output_options,
    printing_options,
    verbose_option,
)
from roundtable.cli.summary import conclude, links_down
from roundtable.common.text import count, number, quoted, size_in_words
from roundtable.results.routes import MAX_PATHS, Route


@click.command()
@lab_option
@printing_options
def status(lab: str | None, as_json: bool) -> None:
    """Say which labs are running, and how they are.

    It gives each lab's latest verdict, unless a route or an address has since been changed by
    hand. To judge and probe everything afresh, use `roundtable verify`.
    """
    labs = roundtable.Lab.running() if lab is None else [roundtable.Lab.attach(lab)]
    found = [each.status() for each in labs]
    if as_json:
        say_json({"format": 1, "labs": list(map(asdict, found))})
    elif not found:
        say("no lab is running")
    for each in [] if as_json else found:
        size = f"{each.topology}, {size_in_words(each.nodes, each.links, each.hosts, each.lans)}; "
        say(f"{each.name}: {each.state}; {size if each.nodes else ''}process {each.pid}")
        details = {
            "machines": [f"{name} ({count(n, 'node')})" for name, n in each.machines.items()],
            "waiting for": each.waiting,
            "nodes down": each.down_nodes,
            "links down": links_down(each),
            "last verdict": [] if each.verdict_age is None else [f"{each.verdict_age:,.0f} s ago"],
            "packets": [f"{amount:,} {kind}" for kind, amount in sorted(each.counters.items())],
        }
        for title, items in details.items():
            if items:
                say(f"  {title}: {', '.join(items)}")
        problems = [] if each.state == "waiting" else each.problems  # Those are for `verify`.
        warnings = (x for x in each.warnings if not any(x in y for y in problems))
        for line in "\n".join([*problems, *warnings]).splitlines():
            say(f"  {line}")
    exit_unless(all(each.state != "failed" for each in found))


@click.command()
@lab_option
@click.option("-f", "--follow", is_flag=True, help="Go on printing until the lab ends.")
def logs(lab: str | None, follow: bool) -> None:
    """Print the log of a lab's supervisor, controller and agents."""
    for line in roundtable.Lab.attach(lab).logs(follow=follow):
        say(line)


@click.command()
@click.argument("node", required=False)
@click.argument("destination", metavar="[DEST]", required=False)
@lab_option
@output_options
@printing_options
def routes(
    node: str | None, destination: str | None, lab: str | None, as_json: bool, **options: Any
) -> None:
    """Show a node's table as its kernel holds it, or every node's.

    DEST is a node, a prefix, or an address, which is answered by longest match.
    """
    outputs, running = Outputs(options), roundtable.Lab.attach(lab)
    if outputs:
        if node is not None:
            raise click.UsageError("files hold all tables; leave NODE out")
        outputs.write(running.result)
    if node is None:
        if as_json:
            say_json(running.result.to_json())
        elif not outputs:
            from roundtable.results import lookup

            tables = running.result.routes
            for name in tables.plan.topology.all_names:
                say(f"{name}:")
                _say_routes(lookup.routes(tables, name).values())
                say()
        return

    if destination is None:
        found = list(running.routes(node).values())
    else:
        found = list(filter(None, [running.route(node, destination)]))
    if as_json:
        rows: dict[str, dict[str, Any]] = {"routes": {}, "prefixes": {}}
        for route in found:
            more = {"addresses": route.addresses, "interfaces": route.interfaces}
            kind = "routes" if route.addresses else "prefixes"
            rows[kind][route.destination] = route.to_json() | more
        say_json({"format": 1, "node": node, **rows})
    elif found:
        _say_routes(found)
    else:
        what = "routes" if destination is None else f"route to {quoted(destination)}"
        say(f"{quoted(node)} has no {what}")
    exit_unless(bool(found) or destination in (None, node))


def _say_routes(found: Iterable[Route]) -> None:
    rows = [["destination", "address", "distance", "hops", "via", "interface", ""]]
    for route in found:
        rows.append(
            [
                route.destination,
                " ".join(route.addresses) if route.owner is None else f"at {route.owner}",
                "-" if route.distance is None else number(route.distance),
                "-" if route.hops is None else str(route.hops),
                ", ".join(route.via) or "-",
                ", ".join(route.interfaces) or "-",
                route.difference and f"! {route.difference}",
            ]
        )
    say_table(rows, numeric=(2, 3))


@click.command()
@click.argument("source", metavar="SRC")
@click.argument("target", metavar="DST")
@click.option("--limit", type=click.IntRange(1), default=MAX_PATHS, help="The most paths to show.")
@family_option
@lab_option
@printing_options
def path(
    source: str, target: str, limit: int, family: int | None, lab: str | None, as_json: bool
) -> None:
    """Walk the tables from one node to another, down every branch.

    DST may also be an address.
    """
    found = roundtable.Lab.attach(lab).paths(source, target, limit, family=family)
    warn(*found.warnings)
    if as_json:
        say_json({"format": 1, "source": source, "target": target, **asdict(found)})
    else:
        for walk in found.paths:
            say(" → ".join(walk))
        for walk in found.broken:
            say(" → ".join(walk) + ("  ! loops" if walk[-1] in walk[:-1] else "  ! no route"))
        if found.paths and found.distance is not None:
            which = "the first " if found.truncated else ""
            say(f"distance {number(found.distance)}, {which}{count(len(found.paths), 'path')}")
        elif not found.broken:
            say(f"{quoted(source)} has no route to {quoted(target)}")
    exit_unless(bool(found.paths) and not found.broken)


@click.command()
@click.option("--wait", metavar="TIME", help="Try for this long, and say how long it took.")
@family_option
@lab_option
@printing_options
def verify(wait: str | None, family: int | None, lab: str | None, as_json: bool) -> None:
    """Verify the kernels' tables as they are now."""
    with progress() as show:
        result = attach(lab, show, as_json).verify(wait=wait, family=family)
    warn(*result.warnings)
    if wait is not None and not as_json:
        waited, since = result.seconds["wait"], result.seconds["since_change"]
        outcome = "right" if result.verified else "still wrong"
        say(f"{outcome} after {waited:.2f} s, which is {since:.2f} s after the last change")
    conclude(result, as_json, brief=True)


@click.command()
@click.argument("file", metavar="FILE.html")
@lab_option
@verbose_option
def report(file: str, lab: str | None) -> None:
    """Write a page that draws the lab and replays its last rounds."""
    check_targets([file], [])
    roundtable.Lab.attach(lab).result.write_report(file)


@click.command("exec")
@click.argument("node")
@click.argument("command", metavar="-- COMMAND...", nargs=-1, required=True)
@lab_option
def execute(node: str, command: tuple[str, ...], lab: str | None) -> None:
    """Run a command on a router or a host.

    It gets your terminal, and you get its exit status.
    """
    from roundtable.api.connection import Connection

    _replace_this_process(Connection.attach(lab).command_on(node, command, is_interactive=True))


@click.command()
@lab_option
def cli(lab: str | None) -> None:
    """Open Mininet's prompt. Leaving it leaves the lab running."""
    from roundtable.api.connection import Connection

    _replace_this_process(Connection.attach(lab).prompt_command())


def _replace_this_process(command: list[str]) -> None:
    from roundtable.launching.doctor import environment

    os.execve(command[0], command, environment())


@click.command()
@lab_option
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=0,
    metavar="N",
    help="The port to listen on, at 127.0.0.1. Default: any free one.",
)
@json_option
def view(lab: str | None, port: int, as_json: bool) -> None:
    """Serve a live page of the running lab, and print its address.

    Whoever has the address can fail the lab's links. The page is served until Ctrl-C, which leaves
    the lab running, or until the lab ends.
    """
    running = roundtable.Lab.attach(lab)
    with running.view(port=port) as page, suppress(KeyboardInterrupt):
        if as_json:
            say_json({"format": 1, "lab": running.name, "url": page.url})
        else:
            say(page.url)
            click.echo("Open that address in a browser. Ctrl-C leaves the lab running.", err=True)
        page.wait()
        click.echo("the lab has ended", err=True)


commands = [status, logs, routes, path, verify, report, view, execute, cli]
