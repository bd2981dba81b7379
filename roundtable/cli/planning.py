"""Commands that plan a network: the load on its links, and what each failure would do."""

from collections.abc import Sequence
from itertools import repeat
from typing import Any

import click

import roundtable
from roundtable.cli.console import exit_unless, progress, say, say_json, say_table, warn
from roundtable.cli.options import (
    check_targets,
    demands_options,
    given,
    lab_options,
    printing_options,
    protocol_options,
    read,
)
from roundtable.common.text import count, link_name, load_in_words, quoted

_NO_LINK = "there is no link between routers to fail"
_top_option = click.option(
    "--top",
    type=click.IntRange(1),
    default=20,
    metavar="N",
    help="Links, or pairs, to list. Default: 20.",
)


@click.command()
@click.argument("source", metavar="[TOPOLOGY]", required=False)
@demands_options
@click.option("--measure", is_flag=True, help="Also send the demands through a real lab.")
@click.option("--for", "time", metavar="TIME", help="How long to measure for. Default: 5s.")
@click.option("--lab", metavar="NAME", help="Use a running lab's present tables.")
@click.option("--report", metavar="FILE", help="Write a page that colours the links by load.")
@_top_option
@protocol_options
@printing_options
def traffic(
    source: str | None,
    demands: str | None,
    unit: str | None,
    measure: bool,
    time: str | None,
    lab: str | None,
    report: str | None,
    top: int,
    as_json: bool,
    **options: Any,
) -> None:
    """Predict the load that demands put on each link.

    Without a TOPOLOGY, it asks the running lab.
    """
    if time is not None and not measure:
        raise click.UsageError("--for goes with --measure")
    if lab is not None if source is not None else any(x is not None for x in options.values()):
        raise click.UsageError("a running lab has its topology and its options already")
    check_targets(filter(None, [report]), filter(None, [source, demands]))
    choices: dict[str, Any] = {"unit": unit, "measure": time or measure}
    if source is None:
        found = roundtable.Lab.attach(lab).traffic(demands, **choices)
    else:
        topology = read(source, options)
        with progress() as show:
            found = roundtable.traffic(
                topology, demands, progress=show, **choices, **given(options)
            )
    warn(*found.warnings)
    if report is not None:
        found.write_report(report)
    if as_json:
        say_json(found.to_json())
    else:
        _say_traffic(found, top)
    exit_unless(found.verified)


def _say_traffic(found: "roundtable.Traffic", top: int) -> None:
    has_unit = bool(found.unit)
    rows = [["from", "to", "load", "capacity", "utilisation", "measured", "difference"]]
    for link in found.links[:top]:
        rows.append([*_load_cells(link, has_unit), "", ""])
        if link.measured is not None:
            difference = f"{link.measured / link.load - 1:+.1%}" if link.load else ""
            rows[-1][-2:] = load_in_words(link.measured, has_unit), difference
    _say_filled_columns(rows, numeric=range(2, 7))
    _say_rest(len(found.links), top)
    say(f"all demands: {load_in_words(found.demand, has_unit)}")
    if lost := found.unrouted_demands:
        first = f"{quoted(lost[0].source)} to {quoted(lost[0].target)}"
        total = load_in_words(found.unrouted, has_unit)
        say(f"no route: {total} in {count(len(lost), 'demand')}, such as {first}")
    if found.scale is not None:
        say(
            f"measured with all demands scaled to {load_in_words(found.scale * found.demand, True)}"
        )
    if not found.verified:
        say("NOT verified: these are the loads of tables that are wrong")


def _load_cells(link: "roundtable.LinkLoad", has_unit: bool) -> list[str]:
    return [
        link.source + (f" ({link.interface})" if link.interface else ""),
        link.target,
        load_in_words(link.load, has_unit),
        "" if link.capacity is None else load_in_words(link.capacity, True),
        "" if link.utilisation is None else f"{link.utilisation:.1%}",
    ]


def _say_filled_columns(rows: Sequence[Sequence[str]], numeric: Sequence[int]) -> None:
    kept = [index for index in range(len(rows[0])) if any(row[index] for row in rows[1:])]
    places = [place for place, index in enumerate(kept) if index in numeric]
    say_table([[row[index] for index in kept] for row in rows], places)


def _say_rest(total: int, top: int) -> None:
    if total > top:
        say(f"and {total - top:,} more, which --top or --json lists")


@click.command()
@click.argument("source", metavar="TOPOLOGY")
@click.option("--nodes", is_flag=True, help="Fail each router instead of each link.")
@click.option("--singly", is_flag=True, help="Fail each of parallel links alone.")
@click.option("--pairs", is_flag=True, help="Fail every two links.")
@click.option("--groups", is_flag=True, help="Fail each of the topology's groups.")
@demands_options
@click.option("--rank", type=click.Choice(["harm", "load"]), help="The order. Default: harm.")
@click.option("--simulate", is_flag=True, help="Use the simulator, on every core.")
@_top_option
@protocol_options
@lab_options
@printing_options
def sweep(source: str, top: int, as_json: bool, **options: Any) -> None:
    """Fail each link or router in turn, and list the worst first."""
    from roundtable.api.sweep import outages_of
    from roundtable.plan.building import make_plan

    topology, kinds = read(source, options), ("nodes", "singly", "pairs", "groups")
    if options["pairs"] or options["groups"]:
        outages = outages_of(make_plan(topology), *map(options.__getitem__, kinds))
        click.echo(f"{count(len(outages), 'failure')} to try", err=True)
    with progress() as show:
        failures = roundtable.sweep(topology, progress=show, **given(options))
    warn(*failures.warnings)
    is_verified = all(failure.verified for failure in failures)
    if as_json:
        run = {"topology": topology.name, "engine": "simulator" if options["simulate"] else "lab"}
        verdicts = {"verified": is_verified, "failures": list(map(_to_json, failures))}
        say_json({"format": 1, **run, **verdicts, **_worst_cases_in_json(failures)})
    else:
        kind = next((x for x in ("node", "pair", "group") if options[f"{x}s"]), "link")
        _say_failures(failures, kind, top)
    exit_unless(is_verified)


def _identity(failure: "roundtable.Failure") -> dict[str, Any]:
    keys = "link", "node", "interface", "group", "links", "interfaces"
    return {key: getattr(failure, key) for key in keys if getattr(failure, key)}


def _to_json(failure: "roundtable.Failure") -> dict[str, Any]:
    from roundtable.api.link_loads import link_to_json

    keys = ["pairs_cut_off", "routes_changed", "worst_stretch", "problems", "verified"]
    keys += ["max_load", "max_utilisation", "unrouted"] if failure.busiest else []
    busiest = {"busiest": link_to_json(failure.busiest)} if failure.busiest else {}
    return _identity(failure) | {key: getattr(failure, key) for key in keys} | busiest


def _worst_cases_in_json(failures: "roundtable.Sweep") -> dict[str, Any]:
    from roundtable.api.link_loads import link_to_json

    cases = [
        link_to_json(case.link) | {"failure": case.failure and _identity(case.failure)}
        for case in failures.worst_cases
    ]
    return {"unit": failures.unit, "worst_cases": cases} if cases else {}


def _say_failures(failures: "roundtable.Sweep", kind: str, top: int) -> None:
    if not failures:
        say("there are no two links to fail" if kind == "pair" else _NO_LINK)
        return
    has_unit = bool(failures.unit)
    rows = [[kind, "pairs cut off", "routes changed", "worst stretch"]]
    rows[0] += "no route", "busiest link", "its load", "utilisation"
    for each in (failure for failure in failures if failure.verified):
        counts = f"{each.pairs_cut_off:,}", f"{each.routes_changed:,}"
        rows.append([_name(each), *counts, f"{each.worst_stretch:,.2f}", "", "", "", ""])
        if each.busiest:
            source, target, load, _, utilisation = _load_cells(each.busiest, has_unit)
            lost = load_in_words(each.unrouted, has_unit) if each.unrouted else ""
            rows[-1][4:] = lost, f"{source} → {target}", load, utilisation
    _say_filled_columns(rows[: top + 1] if kind == "pair" else rows, numeric=(1, 2, 3, 4, 6, 7))
    if kind == "pair":
        _say_rest(len(rows) - 1, top)
    if cases := failures.worst_cases:
        rows = [["from", "to", "worst load", "capacity", "utilisation", "after the failure of"]]
        rows += ([*_load_cells(x.link, has_unit), _name(x.failure)] for x in cases[:top])
        say()
        _say_filled_columns(rows, numeric=range(2, 5))
        _say_rest(len(cases), top)
    unverified = [failure for failure in failures if not failure.verified]
    for failure in unverified:
        say(f"NOT verified after the failure of {_name(failure)}: {failure.problems[0]}")
        if failure is unverified[0]:  # The others are likely to have the same cause.
            for line in failure.problems[1:]:
                say(f"  {line}")
    if not unverified:
        total = count(len(failures), "failure")
        say(f"verified: the routes after each of {total} agree with networkx")


def _name(failure: "roundtable.Failure | None") -> str:
    if not failure:
        return "nothing"
    if failure.link:
        return link_name(*failure.link, failure.interface)
    pairs = zip(failure.links, failure.interfaces or repeat(None), strict=False)
    return failure.node or failure.group or " and ".join(link_name(*x, y) for x, y in pairs)


commands = [sweep, traffic]
