"""Commands about topology files: they read and write, and run nothing."""

import os
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import click

from roundtable.cli.console import say, say_json, show_error
from roundtable.cli.options import file_options, json_option, read
from roundtable.common.errors import InputError
from roundtable.common.text import count, number, printable, quoted, size_in_words, suggestion

if TYPE_CHECKING:
    from roundtable.topology import Summary, Topology


@click.command()
@click.argument("sources", metavar="TOPOLOGY...", nargs=-1, required=True)
@file_options
@json_option
def check(sources: tuple[str, ...], as_json: bool, **options: Any) -> None:
    """Read topology files, report their mistakes and summarise them.

    It starts no lab. To run the `checks` that a file lists, use `roundtable test`.
    """
    from roundtable.topology import summarise

    failed = False
    for source in sources:
        try:
            topology = read(source, options)
            _vet_interfaces(source, topology)
        except InputError as error:
            failed = True
            show_error(error)
            if as_json:
                say_json({"source": source, "errors": str(error).split("\n")})
            continue
        summary = summarise(topology)
        if as_json:
            words = {"cost_source": topology.cost_source, "warnings": topology.warnings}
            figures = asdict(summary)
            if not summary.hosts and not summary.lans:
                del figures["hosts"], figures["lans"]
            say_json({"source": source, **figures, "checks": len(topology.checks), **words})
        else:
            say(f"{source}: {_shape(summary)}")
            if summary.min_cost is not None and summary.max_cost is not None:
                span = f"from {number(summary.min_cost)} to {number(summary.max_cost)}"
                say(f"  costs {span}: {topology.cost_source}")
    if failed:
        raise click.exceptions.Exit(InputError.exit_status)


def _vet_interfaces(source: str, topology: "Topology") -> None:
    from roundtable.plan.building import vet_interfaces

    try:
        vet_interfaces(topology)
    except InputError as error:
        raise InputError(f"{source}: {error}") from None


def _shape(summary: "Summary") -> str:
    at_least = "" if summary.diameter_is_exact else "at least "
    return (
        f"{size_in_words(summary.nodes, summary.links, summary.hosts, summary.lans)}, "
        f"{count(summary.components, 'component')}, "
        f"diameter {at_least}{count(summary.diameter, 'hop')}"
    )


@click.command()
@click.argument("source", metavar="TOPOLOGY")
@click.option("-o", "--output", metavar="FILE", help="Write here, not to standard output.")
@file_options
def convert(source: str, output: str | None, **options: Any) -> None:
    """Write a topology as YAML."""
    from roundtable.common.files import save
    from roundtable.topology import catalog, to_yaml

    topology = read(source, options)
    text = f"# Costs: {printable(topology.cost_source)}\n{to_yaml(topology)}"
    if output is None or output == "-":
        click.echo(text.encode(), nl=False)  # The file is UTF-8 whatever the locale.
        return
    original = source if os.path.isfile(source) else catalog.shipped().get(source)
    if original and os.path.exists(output) and os.path.samefile(original, output):
        raise InputError(f"{printable(output)}: this is the input; write to another file")
    save(output, [text])


@click.command()
@click.argument("group", required=False)
@json_option
def topologies(group: str | None, as_json: bool) -> None:
    """List the shipped topologies, TopoHub's groups and generators.

    With GROUP, such as sndlib, list that group's networks; with "topohub", all of them.
    """
    from roundtable.topology import catalog

    groups: dict[str, list[str]] = {}
    for key in catalog.topohub():
        groups.setdefault(key.partition("/")[0], []).append(f"topohub:{key}")
    everything = [name for names in groups.values() for name in names]
    if group is None:
        _list_kinds(groups, everything, as_json)
        return
    group = group.removeprefix("topohub:").rstrip("/") or "topohub"
    if group not in groups and group != "topohub":
        hint = suggestion(group, groups) or f"; choose from {', '.join(groups)}"
        raise InputError(f"TopoHub has no group {quoted(group)}{hint}")
    names = groups.get(group, everything)
    if as_json:
        say_json({"topohub": names})
    else:
        click.echo("\n".join(names))


def _list_kinds(groups: dict[str, list[str]], everything: list[str], as_json: bool) -> None:
    from roundtable.topology import catalog, load
    from roundtable.topology.generators import GENERATORS

    shipped = catalog.shipped()
    generators = {f"{kind}:{maker.form}": maker.summary for kind, maker in GENERATORS.items()}
    if as_json:
        say_json({"shipped": list(shipped), "topohub": everything, "generators": list(generators)})
        return
    say("Shipped")
    for name, path in shipped.items():
        topology = load(path)
        parts = topology.nodes, topology.links, topology.hosts, topology.lans
        size = size_in_words(*map(len, parts))
        say(f"  {name:<24}{size}")
    say()
    say("TopoHub (`roundtable topologies GROUP` lists a group)")
    for group, names in groups.items():
        say(f"  {group:<24}{count(len(names), 'network')}, such as {names[0]}")
    say()
    say("Generators (add ,seed=7 or ,costs=1..100 if wanted)")
    for form, summary in generators.items():
        say(f"  {form:<24}{summary}")


commands = [check, convert, topologies]
