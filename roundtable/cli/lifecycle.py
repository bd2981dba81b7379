"""Commands that start and end labs, and the one that says whether a lab can start."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Any

import click

import roundtable
from roundtable.cli.console import progress, say, say_json, warn
from roundtable.cli.options import (
    Outputs,
    given,
    json_option,
    lab_option,
    lab_options,
    machines_options,
    output_options,
    pcap_option,
    printing_options,
    protocol_options,
    read,
)
from roundtable.cli.summary import conclude
from roundtable.common.errors import LabError, VerificationError


@click.command()
@click.argument("source", metavar="TOPOLOGY")
@protocol_options
@output_options
@pcap_option
@lab_options
@printing_options
def run(source: str, as_json: bool, **options: Any) -> None:
    """Build a lab, compute and verify its routes, and tear it down."""
    outputs, topology = Outputs(options, source), read(source, options)
    lab, result = _start(topology, options, outputs, as_json)
    with lab:
        if result.routes.kept_as is None:  # Otherwise tables are fetched only if they are printed.
            lab.down()
        warn(*result.warnings)
        outputs.write(result)
        conclude(result, as_json)


@click.command()
@click.argument("source", metavar="TOPOLOGY")
@protocol_options
@output_options
@printing_options
def simulate(source: str, as_json: bool, **options: Any) -> None:
    """Run the same protocol in one process: no root, no Mininet."""
    outputs, topology = Outputs(options, source), read(source, options)
    printing = redirect_stdout(sys.stderr if as_json else sys.stdout)  # An algorithm may print.
    with _reporting_failure(outputs, as_json), printing, progress() as show:
        result = roundtable.simulate(topology, progress=show, **outputs.traced(given(options)))
    warn(*result.warnings)
    outputs.write(result)
    conclude(result, as_json)


@click.command()
@click.argument("source", metavar="TOPOLOGY")
@click.option("--lab", metavar="NAME", help="What to call it. Default: the topology's name.")
@protocol_options
@output_options
@pcap_option
@lab_options
@printing_options
def up(source: str, lab: str | None, as_json: bool, **options: Any) -> None:
    """Start a lab that stays, and wait until its routes are verified."""
    from roundtable.api.base_lab import require_verified
    from roundtable.plan.names import slug

    outputs, topology = Outputs(options, source), read(source, options)
    name = lab if lab is not None else slug(topology.name) or "lab"
    started, result = _start(topology, options, outputs, as_json, name)
    with started:
        outputs.write(require_verified(result))
        started.detach()
    warn(*result.warnings)
    conclude(result, as_json, may_wait=True)
    if not as_json:
        say(f"lab {name} is up; `roundtable down --lab {name}` ends it")


@contextmanager
def _reporting_failure(outputs: Outputs, as_json: bool) -> Iterator[None]:
    """If an algorithm fails, its author needs the files all the more."""
    try:
        yield
    except VerificationError as error:
        if error.result:
            outputs.write(error.result)
            if as_json:
                say_json(error.result.to_json())
        raise


def _start(
    topology: "roundtable.Topology",
    options: dict[str, Any],
    outputs: Outputs,
    as_json: bool,
    name: str | None = None,
) -> tuple["roundtable.Lab", "roundtable.Result"]:
    from roundtable.api.lab import Lab, start

    pcap, machines, cluster = map(options.pop, ("pcap", "machines", "cluster"))
    # `roundtable report` replays the rounds of a lab that stays, so such a lab always keeps them.
    choices = outputs.traced(given(options), always=name is not None)
    wants_tables = as_json or bool(outputs)
    with _reporting_failure(outputs, as_json), progress() as show:
        connection, result = start(
            topology, choices, name, pcap, machines, cluster, show, wants_tables
        )
    return Lab(connection), result


@click.command()
@lab_option
@click.option("--all", "everything", is_flag=True, help="End all of your labs.")
@json_option
def down(lab: str | None, everything: bool, as_json: bool) -> None:
    """End a lab, and all that runs in it."""
    if everything and lab is not None:
        raise click.UsageError("give --lab or --all, not both")
    ends_all = everything or (lab is None and not roundtable.Lab.running())
    labs = roundtable.Lab.running() if ends_all else [roundtable.Lab.attach(lab)]
    for each in labs:
        each.down()
    if as_json:
        say_json({"format": 1, "ended": [each.name for each in labs]})
    else:
        say(f"ended {', '.join(each.name for each in labs)}" if labs else "no lab is running")


@click.command()
@click.argument("file", metavar="FILE")
@lab_option
@json_option
def save(file: str, lab: str | None, as_json: bool) -> None:
    """Write a topology that starts the running lab again.

    It has the lab's addresses, costs and shaping, and what is down. It does not have what was typed
    inside a node, such as the routes of a manual router.
    """
    running = roundtable.Lab.attach(lab)
    running.save(file)
    if as_json:
        say_json({"format": 1, "lab": running.name, "file": file})
    else:
        say(f"saved lab {running.name} as {file}, without what was typed inside its nodes")


@click.command()
@machines_options
@json_option
def doctor(machines: str | None, cluster: str | None, as_json: bool) -> None:
    """Say what each machine lacks, and the command that mends it."""
    if machines is None and cluster is None:
        from roundtable.launching.doctor import examine

        findings = examine()
    else:
        from roundtable.api.options import read_machines

        names = read_machines(machines, cluster)  # A mistake is refused even where Dask is missing.
        from roundtable.cluster import remote_workers

        findings = remote_workers.examine(names, cluster)
    is_ready = not any(finding.lack and finding.required for finding in findings)
    if as_json:
        say_json({"format": 1, "ready": is_ready, "findings": [f._asdict() for f in findings]})
    else:
        for subject, lack, mend, required in findings:
            if_lacking = ("LACK", "red") if required else ("note", "yellow")
            mark, colour = if_lacking if lack else ("ok", "green")
            click.secho(f"{mark:5}", fg=colour, nl=False)
            say(f"{subject}: {lack}{mend and f'; run: {mend}'}" if lack else subject)
        say("A lab can start." if is_ready else "No lab can start; `roundtable simulate` works.")
    if not is_ready:
        raise click.exceptions.Exit(LabError.exit_status)


commands = [run, simulate, up, save, down, doctor]
