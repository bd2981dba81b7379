"""Commands that change a running lab, and return once its routes are verified again."""

import shlex
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from typing import Any

import click

import roundtable
from roundtable.cli.console import exit_unless, progress, say, say_json, say_table, warn
from roundtable.cli.options import (
    attach,
    check_targets,
    file_options,
    lab_option,
    printing_options,
    read,
)
from roundtable.cli.summary import conclude, links_down
from roundtable.common.text import count, rate_in_words

_MOST_DIFFERENCES = 30
_KEYS = {"source": "from", "target": "to"}
_drain_option = click.option(
    "--drain", is_flag=True, help="With down: move the traffic away first."
)


# Unknown options are taken for arguments, so that a cost can be negative.


@click.command(context_settings={"ignore_unknown_options": True})
@click.argument("a")
@click.argument("b")
@click.argument("action", type=click.Choice(["down", "up", "cost", "add", "remove", "shape"]))
@click.argument("costs", metavar="[COST [REVERSE_COST]]", nargs=-1)
@click.option("--interface", metavar="NAME", help="Only the link on this interface of A.")
@click.option("--bandwidth", metavar="B", help="With add or shape: such as 10Mbit, or none.")
@click.option("--delay", metavar="D", help="With add or shape: such as 5ms, or none.")
@click.option("--loss", metavar="L", help="With add or shape: such as 0.5%, or none.")
@click.option("--jitter", metavar="J", help="With add or shape: such as 1ms, or none.")
@click.option("--queue", metavar="Q", help="With add or shape: such as 20ms, or 50 packets as 50.")
@click.option("--reverse-bandwidth", metavar="B", help="The same from B to A, if it differs.")
@click.option("--reverse-delay", metavar="D", help="The same from B to A, if it differs.")
@click.option("--reverse-loss", metavar="L", help="The same from B to A, if it differs.")
@_drain_option
@lab_option
@printing_options
def link(
    a: str,
    b: str,
    action: str,
    costs: tuple[str, ...],
    interface: str | None,
    drain: bool,
    lab: str | None,
    as_json: bool,
    **rest: Any,
) -> None:
    """Fail, restore, add or remove a link, or set its cost or shaping.

    A or B may be a LAN, to change the other's attachment to it. Every action but add is for all
    the links between the two, unless --interface chooses one.
    """
    shaping = {setting: value for setting, value in rest.items() if value is not None}
    for word in costs:
        if word.startswith("--"):
            raise click.NoSuchOption(word.partition("=")[0])
    if len(costs) > 2 or (action == "cost" and not costs):
        raise click.UsageError("give one cost for both directions, or one for each")
    if costs and action not in ("cost", "add"):
        raise click.UsageError(f"unexpected {costs[0]!r} after {action}")
    if shaping and action not in ("add", "shape"):
        option = min(shaping).replace("_", "-")
        raise click.UsageError(f"--{option} goes with add or shape, not with {action}")
    if action == "shape" and not shaping:
        raise click.UsageError("give --bandwidth, --delay or --loss")
    if action == "add" and interface is not None:
        raise click.UsageError("add takes no --interface; a new link gets the lowest free one")
    which = {} if interface is None else {"interface": interface}
    _refuse_stray_drain(drain, action)
    with progress() as show:
        running = attach(lab, show, as_json)
        methods: dict[str, Callable[..., roundtable.Result]] = {
            "down": partial(running.link_down, drain=drain),
            "up": running.link_up,
            "cost": running.set_cost,
            "add": running.link_add,
            "remove": running.link_remove,
            "shape": running.shape,
        }
        result = methods[action](a, b, *costs, **which, **shaping)
    _conclude(result, as_json, shows_warnings=bool(shaping))


@click.command()
@click.argument("name", metavar="X")
@click.argument("action", type=click.Choice(["down", "up", "add", "remove"]))
@click.option("--host", is_flag=True, help="With add: an end host instead of a router.")
@_drain_option
@lab_option
@printing_options
def node(name: str, action: str, host: bool, drain: bool, lab: str | None, as_json: bool) -> None:
    """Fail or restore all of a node's links, or add or remove a node."""
    if host and action != "add":
        raise click.UsageError(f"--host goes with add, not with {action}")
    _refuse_stray_drain(drain, action)
    with progress() as show:
        running = attach(lab, show, as_json)
        methods: dict[str, Callable[[str], roundtable.Result]] = {
            "down": partial(running.node_down, drain=drain),
            "up": running.node_up,
            "add": partial(running.node_add, host=host),
            "remove": running.node_remove,
        }
        result = methods[action](name)
    _conclude(result, as_json)


@click.command()
@click.argument("source", metavar="TOPOLOGY")
@click.option("--dry-run", is_flag=True, help="Print the difference, and change nothing.")
@file_options
@lab_option
@printing_options
def apply(source: str, dry_run: bool, lab: str | None, as_json: bool, **options: Any) -> None:
    """Make the running lab match a topology, in one step."""
    topology = read(source, options)
    with progress() as show:
        running = attach(lab, show, as_json)
        found = running.apply(topology, dry_run=True)
        result = None if dry_run else running.apply(topology)
    if as_json:
        document = result.to_json() if result else {"format": 1}
        say_json(document | {"differences": list(map(asdict, found))})
        return
    shown = found if dry_run else found[:_MOST_DIFFERENCES]
    for difference in shown:
        say(str(difference))
    if len(shown) < len(found):
        say(f"and {len(found) - len(shown):,} more")
    if not found:
        say("no difference")
    status = running.status()
    if still_down := [*status.down_nodes, *links_down(status)]:
        say(f"down, which a topology does not bring up: {', '.join(still_down)}")
    if result:
        _conclude(result, as_json, shows_warnings=True)


def _refuse_stray_drain(drain: bool, action: str) -> None:
    if drain and action != "down":
        raise click.UsageError(f"--drain goes with down, not with {action}")


def _conclude(result: "roundtable.Result", as_json: bool, shows_warnings: bool = False) -> None:
    if shows_warnings or result.silent_links:
        warn(*result.warnings)
    if not as_json and result.seconds["converge"]:
        rounds = count(result.rounds, "round")
        packets = count(result.mend.packets, "packet")
        joint = f": {packets} to mend them, then" if result.mend.packets else " and"
        say(f"new routes after {result.seconds['converge']:.2f} s{joint} {rounds}")
    conclude(result, as_json, brief=True, may_wait=True)


@click.command()
@click.argument("source", metavar="[TOPOLOGY]", required=False)
@click.option("--series", metavar="FILE.csv", help="Write what flows and links carried over time.")
@click.option("--report", metavar="FILE.html", help="Plot that, with the events marked.")
@lab_option
@printing_options
def play(
    source: str | None, series: str | None, report: str | None, lab: str | None, as_json: bool
) -> None:
    """Play a topology's events at their times; by default, the lab's."""
    check_targets(filter(None, [series, report]), filter(None, [source]))
    with progress() as show:
        running = attach(lab, None, as_json)
        events = running.play(source, progress=show, series=bool(series or report))
        result = running.result
    if series:
        events.write_series(series)
    if report:
        events.write_report(report)
    is_verified = result.verified and all(event.verified is not False for event in events)
    is_done = result.is_usable if result.topology.manual else is_verified
    has_run = all(x.loss is not None for x in events.flows) and all(
        x.status == 0 for x in events.commands
    )
    if as_json:
        verdict = {"verified": is_verified, "problems": result.problems}
        flows = [{_KEYS.get(x, x): y for x, y in asdict(each).items()} for each in events.flows]
        others = {"flows": flows, "commands": list(map(asdict, events.commands))}
        say_json({"format": 1, **verdict, "events": list(map(asdict, events)), **others})
    else:
        _say_play(events)
        conclude(result, as_json, brief=True, may_wait=True)
    exit_unless(is_done and has_run)


def _say_play(events: "roundtable.Play") -> None:
    if events:
        heading = ["at, s", "event", "late, ms", "routes, ms", "verdict"]
        say_table([heading, *map(_row, events)], numeric=(0, 2, 3))
        say()
    if events.flows:
        heading = ["at, s", "flow", "throughput", "loss", "longest outage, s", ""]
        say_table([heading, *map(_flow_row, events.flows)], numeric=(0, 2, 3, 4))
        say()
    for each in events.commands:
        end = "was still running" if each.status is None else f"ended with status {each.status}"
        say(f"at {each.at:g} s on {each.node}, `{shlex.join(each.command)}` {end}")
        for line in each.output.splitlines():
            say(f"  {line}")


def _flow_row(flow: "roundtable.PlayedFlow") -> list[str]:
    figures = ["", "", ""]
    if flow.loss is not None:
        figures = [rate_in_words(flow.throughput), f"{flow.loss:.2%}", f"{flow.longest_outage:.1f}"]
    name = f"{flow.protocol.upper()} {flow.source} → {flow.target}"
    return [f"{flow.at:,.3f}", name, *figures, flow.error]


def _row(event: "roundtable.PlayedEvent") -> list[str]:
    routes = "" if event.routes is None else f"{1000 * event.routes:,.0f}"
    if event.verified is None:
        verdict = "overtaken" if event.overtaken else "not awaited"
    else:
        verdict = "verified" if event.verified else "NOT verified"
    return [f"{event.at:,.3f}", event.change, f"{1000 * event.late:,.0f}", routes, verdict]


commands = [link, node, apply, play]
