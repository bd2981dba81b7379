"""The rules for `checks` and `events`: each must fit the network as the earlier ones leave it."""

from collections import ChainMap
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import Any

from roundtable.common.errors import InputError
from roundtable.common.text import quoted
from roundtable.topology.changes import Edit, SetCost, SetLink, SetNode
from roundtable.topology.checks import Check, ExpectCommand, ExpectPath
from roundtable.topology.model import Topology
from roundtable.topology.network_rules import NEGATIVE_AT_HOST
from roundtable.topology.places import Part, Places
from roundtable.topology.wiring import Wiring


def vet_steps(topology: Topology, places: Places) -> None:
    """Records a mistake for each check or event that the topology cannot carry out.

    Each of the two lists starts from the topology as it is written.
    """
    if topology.checks:
        _vet(topology, ((("checks", i), step) for i, step in enumerate(topology.checks)), places)
    # A file that has events alone is for some running lab, which vets them when they are played.
    if topology.events and topology.nodes:
        by_time = sorted(enumerate(topology.events), key=lambda numbered: numbered[1].at)
        _vet(topology, ((("events", i), event.change) for i, event in by_time), places)


def _vet(topology: Topology, steps: Iterable[tuple[Part, Check]], places: Places) -> None:
    # A network that is itself at fault would make every edit seem so.
    can_edit, wiring = not places.findings.has_mistakes, Wiring(topology)
    for part, step in steps:
        if not isinstance(step, Edit):
            _vet_step(step, wiring, part, places)
        elif not can_edit:
            return
        else:
            try:
                wiring.edit(step)
            except InputError as error:
                places.mistake(part, str(error))


def _names_in(step: Check) -> tuple[str, ...]:
    assert not isinstance(step, Edit)
    if isinstance(step, ExpectPath):
        return step.nodes
    if isinstance(step, ExpectCommand | SetNode):
        return (step.node,)
    return step.source, step.target


def _vet_step(step: Check, wiring: Wiring, part: Part, places: Places) -> None:
    known: ChainMap[str, Any] = ChainMap(wiring.routers, wiring.hosts)
    if isinstance(step, SetLink | SetCost):
        known = known.new_child(wiring.lans)
    unknown = [name for name in _names_in(step) if name not in known]
    for name in unknown:
        if name in wiring.lans:
            advice = "leave it out" if isinstance(step, ExpectPath) else "name a member"
            places.mistake(part, f"{quoted(name)} is a LAN; {advice}")
        else:
            places.findings.unknown(places.of(part), "node", str(name), known)
    for cause in () if unknown else _objections(step, wiring):
        places.mistake(part, cause)


def _objections(step: Check, wiring: Wiring) -> Iterator[str]:
    """Yields each reason why a check cannot be carried out, given that its names exist."""
    if isinstance(step, SetLink | SetCost):
        yield from _objections_to_change(step, wiring)
    elif isinstance(step, ExpectPath):
        for a, b in pairwise(step.nodes):
            if not wiring.leads(a, b):
                means = "link or LAN" if wiring.lans else "link"
                yield f"no {means} leads from {quoted(a)} to {quoted(b)}"
        for name in step.nodes[1:-1]:
            if name in wiring.hosts:
                yield f"a path cannot pass through host {quoted(name)}: hosts do not forward"


def _objections_to_change(step: SetLink | SetCost, wiring: Wiring) -> Iterator[str]:
    a, b = step.source, step.target
    if not wiring.joins(a, b):
        shared = wiring.shared_lans(a, b)
        hint = f"; name one of them and their LAN, {quoted(min(shared))}" if shared else ""
        yield f"no link joins {quoted(a)} and {quoted(b)}{hint}"
    elif isinstance(step, SetCost):
        if (a in wiring.lans or b in wiring.lans) and step.reverse_cost is not None:
            yield "a member of a LAN has one cost, which it pays to send; give only that"
        if min(step.cost, step.reverse_cost or 0) < 0 and (hosts := wiring.hosts.keys() & {a, b}):
            yield NEGATIVE_AT_HOST.format(quoted(min(hosts)))
