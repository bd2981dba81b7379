"""The command that runs a topology's checks."""

import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict
from typing import TYPE_CHECKING, Any, TypeAlias

import click

import roundtable
from roundtable.cli.console import progress, say, say_json, warn
from roundtable.cli.options import (
    check_targets,
    given,
    lab_options,
    printing_options,
    protocol_options,
    read,
)
from roundtable.common.errors import InputError, RoundtableError

if TYPE_CHECKING:
    from roundtable.api.base_lab import BaseLab
    from roundtable.api.checks import CheckOutcome
    from roundtable.topology.changes import Check

    Steps: TypeAlias = tuple[Check, ...]

_COLOURS = {"passed": "green", "failed": "red", "error": "red", "skipped": "yellow"}
_START = "start, with verified routes"


@click.command()
@click.argument("sources", metavar="[TOPOLOGY]...", nargs=-1)
@click.option("--checks", metavar="FILE", help="Take the checks from this file instead.")
@click.option("--lab", metavar="NAME", help="Use this running lab, and leave it running.")
@click.option("--simulate", is_flag=True, help="Use the simulator instead of a lab.")
@click.option("--junit", metavar="FILE", help="Write the verdicts as JUnit XML.")
@protocol_options
@lab_options
@printing_options
def test(
    sources: tuple[str, ...],
    checks: str | None,
    lab: str | None,
    simulate: bool,
    junit: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Run each topology's checks in a new lab, or in a running one.

    To find the mistakes in a file without running anything, use `roundtable check`.
    """
    from roundtable.api.checks import to_junit
    from roundtable.common.files import save
    from roundtable.topology.loading import load_checks

    if simulate and (options["machines"] is not None or options["cluster"] is not None):
        raise click.UsageError(
            "--simulate runs on this machine, so it takes no --machines or --cluster"
        )
    if lab is None and not sources:
        raise click.UsageError("give a TOPOLOGY, or the name of a running lab with --lab")
    files = [*sources, *filter(None, [checks])]
    if lab is not None and (simulate or given(options) or len(files) > 1):
        raise click.UsageError("--lab takes at most one file of checks, and starts nothing")
    check_targets([] if junit is None else [junit], files)
    steps = load_checks(files[-1]) if files and (checks or lab is not None) else None
    suites: list[tuple[str, list[CheckOutcome]]] = []
    for source in sources if lab is None else [lab]:
        suites.append((source, []))
        if not as_json:
            say(source)
        found = _in_new_lab(source, steps, simulate, options) if lab is None else _in(lab, steps)
        for check in found:
            suites[-1][1].append(check)
            if not as_json:
                click.secho(f"  {check.outcome:8}", fg=_COLOURS[check.outcome], nl=False)
                say(check.step)
                for line in filter(None, check.detail.split("\n")):
                    say(f"{'':12}{line}")

    outcomes = [check for _, each in suites for check in each]
    status = max(check.exit_status for check in outcomes)
    if junit is not None:
        save(junit, [to_junit(suites)])
    if as_json:
        listed = [{"source": name, "checks": list(map(asdict, each))} for name, each in suites]
        say_json({"format": 1, "passed": status == 0, "topologies": listed})
    else:
        totals = Counter(check.outcome for check in outcomes)
        say(", ".join(f"{amount} {outcome}" for outcome, amount in totals.items()))
    raise click.exceptions.Exit(status)


def _in(name: str, steps: "Steps | None") -> Iterator["CheckOutcome"]:
    from roundtable.api.checks import run_checks

    lab = roundtable.Lab.attach(name)
    if not (steps := steps or lab.topology.checks):
        raise InputError("the lab has no checks of its own; give some with --checks")
    return run_checks(lab, steps)


def _in_new_lab(
    source: str, steps: "Steps | None", simulate: bool, options: dict[str, Any]
) -> Iterator["CheckOutcome"]:
    from roundtable.api.checks import CheckOutcome, run_checks

    started = time.monotonic()
    try:
        topology = read(source, options)
        lab: BaseLab
        if simulate:
            lab = roundtable.SimulatedLab(topology, **given(options))
        else:
            with progress() as show:
                lab = roundtable.Lab.up(topology, progress=show, **given(options))
    except RoundtableError as error:
        yield CheckOutcome.of_error(_START, error, started)
        return
    with lab:
        warn(*lab.result.warnings)
        if not (steps or topology.checks):
            warn(f"{source} lists no checks")
        start = "start" if topology.manual else _START
        yield CheckOutcome(start, "passed", seconds=time.monotonic() - started)
        yield from run_checks(lab, steps or topology.checks)


commands = [test]
