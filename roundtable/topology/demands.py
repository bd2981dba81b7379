"""Vets and generates demands, and vets groups of links. `formats/demand_files.py` reads files."""

import random
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from roundtable.common.text import quoted
from roundtable.topology.findings import Findings, Place, shown
from roundtable.topology.model import Demand, Group, Topology
from roundtable.topology.quantities import parse_rate, spell_number, spell_rate
from roundtable.topology.yaml_values import Value, as_list

GENERATORS = "uniform", "gravity"


class Written(NamedTuple):
    """A demand as a file has it, with its rate still as text."""

    place: Place
    source: str
    target: str
    rate: object


def vetted_demands(
    rows: Iterable[Written], names: Sequence[str], findings: Findings
) -> tuple[Demand, ...]:
    """Returns the demands, without those of 0. `names` are the nodes that they may be between."""
    known, demands, first = dict.fromkeys(names), [], None
    for place, source, target, text in rows:
        for name in (name for name in (source, target) if name not in known):
            findings.unknown(place, "node", name, known)
        rate, has_unit = findings.attempt(place, parse_rate, text) or (0, False)
        if not rate:
            continue
        first = first or (has_unit, text)
        if has_unit != first[0]:
            having, lacking = (text, first[1]) if has_unit else (first[1], text)
            cause = f"the rate {shown(having)} has a unit, and {shown(lacking)} has none"
            findings.mistake(place, f"{cause}; give a unit to all demands, or to none")
        if source == target:
            message = f"a demand from {quoted(source)} to itself is left out"
            findings.warn(place, message, kind="own demand")
        else:
            demands.append(Demand(source, target, rate, has_unit))
    return tuple(demands)


def spell(demand: Demand) -> str:
    return spell_rate(demand.rate) if demand.has_unit else spell_number(demand.rate)


def written_in_yaml(value: Value | None, findings: Findings) -> Iterator[Written]:
    for entry in as_list(value, "demands", findings):
        parts = entry.content
        if isinstance(parts, dict) and parts.keys() == {"from", "to", "rate"}:
            parts = [parts["from"], parts["to"], parts["rate"]]
        match [each.content for each in parts] if isinstance(parts, list) else None:
            case [str(source), str(target), str(rate)]:
                yield Written(entry.line, source, target, rate)
            case _:
                findings.mistake(entry.line, "write a demand as [a, b, 2Mbit]")


def written_in_python(demands: Iterable[object], findings: Findings) -> Iterator[Written]:
    """Each is a `Demand`, or two names and a rate. A rate with a unit is text, as in a file."""
    for index, demand in enumerate(demands):
        match demand:
            case Demand(source, target, rate, True):
                yield Written(f"demands[{index}]", source, target, f"{rate}bit")
            case Demand(source, target, rate) | [str(source), str(target), rate]:
                yield Written(f"demands[{index}]", source, target, rate)
            case _:
                findings.mistake(f"demands[{index}]", f"{shown(demand)} is not a Demand")


def generated(kind: str, topology: Topology, seed: int) -> tuple[Demand, ...]:
    """Returns a demand from each host to each other, or if there are not two, between routers.

    All `uniform` ones are 1. For `gravity`, each node has a weight that is exponentially
    distributed, with a mean of 1, and a demand is the product of two weights.
    """
    names = [host.name for host in topology.hosts] if len(topology.hosts) > 1 else topology.names
    rng = random.Random(seed)
    weights = {name: rng.expovariate(1) if kind == "gravity" else 1.0 for name in names}
    pairs = ((a, b) for a in names for b in names if a != b)
    return tuple(Demand(a, b, weights[a] * weights[b]) for a, b in pairs)


def vetted_groups(
    groups: Iterable[tuple[Place, str, object]], topology: Topology, findings: Findings
) -> tuple[Group, ...]:
    """Each item has a group's place, its name, and what should be a list of pairs of names."""
    vetted, groups = [], list(groups)
    joined = {frozenset((x.source, x.target)) for x in topology.cables} if groups else set()
    for place, name, links in groups:
        pairs = []
        for link in links if isinstance(links, list | tuple) and links else [None]:
            match link:
                case [str(a), str(b)] if frozenset((a, b)) in joined:
                    pairs.append((a, b))
                case [str(a), str(b)]:
                    findings.mistake(place, f"no link joins {quoted(a)} and {quoted(b)}")
                case _:
                    findings.mistake(place, "write a group's links as [[a, b], [a, c]]")
        vetted.append(Group(name, tuple(pairs)))
    return tuple(vetted)
