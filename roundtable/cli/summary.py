"""Prints a result for a person to read."""

from typing import TYPE_CHECKING

import click

import roundtable
from roundtable.cli.console import exit_unless, say, say_json, say_table
from roundtable.common.text import count, link_name, listed, quoted, size_in_words

if TYPE_CHECKING:
    from roundtable.api.lab import Status

_MOST_STEPS = 30
_LARGE_LAB = 150


def conclude(
    result: "roundtable.Result", as_json: bool, brief: bool = False, may_wait: bool = False
) -> None:
    """Prints the result, and exits with status 1 unless it is verified.

    A command that `may_wait` has also done its job if only manual routers are not right yet.
    """
    is_waiting = may_wait and result.is_only_waiting
    if as_json:
        say_json(result.to_json())
    else:
        if not brief:
            _heading(result)
            _steps(result)
        (_waiting if is_waiting else _verdict)(result)
    exit_unless(result.verified or is_waiting)


def _waiting(result: "roundtable.Result") -> None:
    click.secho("waiting ", fg="yellow", bold=True, nl=False)
    say(f"for the routes of {listed(result.waiting)}; `roundtable verify` says what is wrong")


def links_down(status: "Status") -> list[str]:
    links = zip(status.down_links, status.down_interfaces, strict=True)
    return [link_name(a, b, interface) for (a, b), interface in links]


def _heading(result: "roundtable.Result") -> None:
    topology, settings = result.topology, result.settings
    size = size_in_words(*map(len, (topology.nodes, topology.links, topology.hosts, topology.lans)))
    say(f"{topology.name}: {size}; costs: {topology.cost_source}")
    bound = f"up to {count(settings.words, 'word')} a packet"
    say(f"{settings.title}, {bound}, seed {settings.seed}, in the {result.engine}")
    if (plan := result.routes.plan).machines:
        shares = (f"{x.name} {len(plan.nodes_on(i)):,}" for i, x in enumerate(plan.machines))
        cut = {n for n, span in zip(plan.segment_numbers, plan.spans, strict=True) if len(span) > 1}
        say(f"nodes on each machine: {', '.join(shares)}; {count(len(cut), 'tunnel')}")
    say()


def _steps(result: "roundtable.Result") -> None:
    rows = [["attempt", "phase", "step", "rounds", "packets", "words", "busiest link"]]
    for step in result.steps[-_MOST_STEPS:]:
        phase = "all" if step.name == "bellman-ford" else ""
        figures = step.rounds, step.packets, step.words, step.congestion
        names = str(step.attempt), phase if step.phase is None else str(step.phase), step.name
        rows.append([*names, *(f"{figure:,}" for figure in figures)])
    if (hidden := len(result.steps) - _MOST_STEPS) > 0:
        rows.insert(1, ["", "", f"({hidden} earlier steps)", "", "", "", ""])
    words = sum(step.words for step in result.steps)
    totals = result.rounds, result.packets, words, result.congestion
    rows.append(["", "", "total", *(f"{total:,}" for total in totals)])
    if result.attempts == 1:
        rows = [row[1:] for row in rows]
    say_table(rows, numeric=range(rows[0].index("rounds"), len(rows[0])))
    say()
    say(f"largest packet: {count(result.max_packet_bytes, 'byte')}")
    if result.decided_by_broadcast:
        say(f"filtered broadcast decided {count(result.decided_by_broadcast, 'distance')}")
    if probes := result.probes:
        which = "all" if probes.probed == probes.pairs else f"a sample of {probes.probed:,} of the"
        outcome = f"{probes.lost:,} lost" if probes.lost else "none lost"
        reach = count(probes.longest_hops, "hop")
        if probes.pairs or not probes.host_pairs:
            say(f"probes: {which} {count(probes.pairs, 'pair')}, up to {reach}; {outcome}")
        if probes.host_pairs:
            lost = f"{probes.host_pairs_lost:,}" if probes.host_pairs_lost else "none"
            say(f"probes to and from hosts: {count(probes.host_pairs, 'pair')}; {lost} lost")
    say("time: " + ", ".join(f"{k} {taken:.2f} s" for k, taken in result.seconds.items() if taken))
    if len(result.routes) >= _LARGE_LAB:
        from roundtable.plan.model import AgentMode

        if result.routes.plan.agent_mode is AgentMode.SEPARATE_IF_ROOM:
            say("a lab of this size is faster and smaller with --agents shared")


def _verdict(result: "roundtable.Result") -> None:
    if result.verified:
        in_tables = (len(t.computed.ports) - t.computed.ports.count(0) for t in result.routes.by_id)
        routes = result.probes.pairs if result.probes else sum(in_tables)
        if missing := len(result.routes) * (len(result.routes) - 1) - routes:
            say(f"no route: {count(missing, 'pair')}, such as {_first_without_route(result)}")
        if cut_off := _hosts_without_gateway(result):
            say(f"no gateway: {count(len(cut_off), 'host')}, such as {quoted(cut_off[0])}")
        family = f"IPv{result.family}" if result.family else "each address family"
        where = f" in the kernels, for {family}," if result.engine == "lab" else ""
        lost = ""
        if (probes := result.probes) and probes.filtered:
            pairs = count(probes.filtered, "pair")
            lost = f"; probes of {pairs} lost at the firewall of {listed(probes.firewalls)}"
        click.secho("verified: ", fg="green", bold=True, nl=False)
        served = len(result.topology.hosts) - len(cut_off)
        hosts = f"; {count(served, 'host')} routed through them" if served else ""
        say(f"{count(routes, 'route')}{where} agree with networkx{hosts}{lost}")
    else:
        click.secho("NOT verified:", fg="red", bold=True)
        for problem in result.problems:
            say(f"  {problem}")


def _first_without_route(result: "roundtable.Result") -> str:
    """Names a pair with no route. That is no fault, but often a misspelt name has caused it."""
    names = result.topology.names
    return next(
        f"{quoted(names[source])} to {quoted(names[target])}"
        for source, table in enumerate(result.routes.by_id)
        for target, ports in enumerate(table.computed.ports)
        if not ports and target != source
    )


def _hosts_without_gateway(result: "roundtable.Result") -> list[str]:
    both = zip(result.topology.hosts, result.routes.hosts, strict=True)
    return [host.name for host, table in both if not table.defaults()]
