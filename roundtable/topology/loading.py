"""Loads a Topology from whatever the user names: a file, a generator, or a graph in memory."""

import os
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, NoReturn, TypeAlias

from roundtable.common.errors import InputError
from roundtable.common.garbage import garbage_collection_paused
from roundtable.common.text import suggestion
from roundtable.topology import catalog, demands, limits
from roundtable.topology.assembly import assemble
from roundtable.topology.changes import Check, Event
from roundtable.topology.draft import Draft, Edge, tidy
from roundtable.topology.findings import Findings, shown
from roundtable.topology.formats import demand_files
from roundtable.topology.formats.python_objects import validated
from roundtable.topology.formats.registry import FORMATS, read
from roundtable.topology.formats.source import Source, read_text
from roundtable.topology.metric import recosted
from roundtable.topology.model import Demand, Topology
from roundtable.topology.quantities import own_context, parse_rate

if TYPE_CHECKING:
    import networkx as nx

Demands: TypeAlias = str | os.PathLike[str] | Iterable[Demand | Sequence[object]]

_SEE_LIST = "; `roundtable topologies` lists the names"


@own_context()
def load(
    source: str | os.PathLike[str] | Topology, *, cost: str | None = None, format: str | None = None
) -> Topology:
    """Reads a file, a shipped topology, `topohub:GROUP/NAME` or a generator such as `ring:64`.

    A Topology is validated instead. `cost` names the link attribute to use as cost, or is
    "hops", "distance" or "bandwidth". `format` says what a file is, such as "edge-list" or
    "matrix"; without it, the file's content and extension tell. Raises InputError, with a line
    for each mistake.
    """
    findings, topology = _read(source, cost, format)
    return _finished(topology, findings)


@own_context()
def load_events(source: str | os.PathLike[str] | Topology) -> tuple[Event, ...]:
    """Reads a topology's events. A file may also have events and nothing else."""
    findings, topology = _read(source, cost=None, format=None)
    findings.raise_mistakes()
    if not topology.events:
        findings.fail(None, "there are no events to play; list some under `events`")
    return topology.events


@own_context()
def load_checks(source: str | os.PathLike[str] | Topology) -> tuple[Check, ...]:
    """Reads a topology's checks. A file may also have checks and nothing else."""
    findings, topology = _read(source, cost=None, format=None)
    findings.raise_mistakes()
    if not topology.checks:
        findings.fail(None, "there are no checks to run; list some under `checks`")
    return topology.checks


@own_context()
def load_demands(
    given: Demands | None, topology: Topology, unit: str | None = None, seed: int = 0
) -> tuple[tuple[Demand, ...], tuple[str, ...]]:
    """Returns demands between a topology's nodes, and any warnings about them.

    They are its own, or else those `given`: a generator's, a file's, another topology's or a list.
    `unit` is the rate that a demand of 1 stands for.
    """
    findings = Findings(os.fspath(given) if isinstance(given, str | os.PathLike) else topology.name)
    if given is None:
        found = topology.demands
    elif given in demands.GENERATORS and not os.path.isfile(findings.source):
        found = demands.generated(findings.source, topology, seed)
    else:
        written = _written_demands(given, topology, findings)
        found = demands.vetted_demands(written, topology.all_names, findings)
        findings.raise_mistakes()
        if not found:
            findings.fail(None, "there are no demands")
    if unit is not None:
        if any(demand.has_unit for demand in found):
            raise InputError("these demands have a unit already")
        bits, is_rate = parse_rate(unit)
        if not (bits and is_rate):
            raise InputError(f"the unit {shown(unit)} is not a rate such as 100Mbit")
        found = tuple(Demand(a, b, rate * bits, True) for a, b, rate, _ in found)
    return found, findings.warnings


def _written_demands(
    given: Demands, topology: Topology, findings: Findings
) -> Iterable[demands.Written]:
    if not isinstance(given, str | os.PathLike):
        return demands.written_in_python(given, findings)
    path = Path(given)
    if not str(given).startswith("topohub:"):
        if not path.exists():
            findings.fail(None, f"no such file{suggestion(str(given), demands.GENERATORS)}")
        source = Source(read_text(path, findings), path.stem, path.suffix.lower(), findings)
        if not demand_files.is_json_graph(source):
            return demand_files.read(source, topology)
    own = demands.written_in_python(load(given).demands, findings)
    return (demand._replace(place=None) for demand in own)


def _read(
    source: str | os.PathLike[str] | Topology, cost: str | None, format: str | None
) -> tuple[Findings, Topology]:
    if format is not None and format not in FORMATS:
        raise InputError(f"unknown format {shown(format)}; choose from {', '.join(FORMATS)}")
    if isinstance(source, Topology):
        findings = Findings(str(source.name))
        topology = validated(source, findings)
        findings.raise_mistakes()
        return findings, recosted(topology, cost, findings)

    spec = os.fspath(source)
    findings = Findings(spec or '""')
    if os.path.exists(spec) and not os.path.isdir(spec):
        path, name = Path(spec), Path(spec).stem
    elif spec.startswith("topohub:"):
        name = spec.removeprefix("topohub:")
        path, format = _in_topohub(name, findings), "json"
    elif re.match(r"[A-Za-z_-]{2,}:", spec):
        return findings, recosted(_generated(spec, findings), cost, findings)
    else:
        path, name = catalog.shipped().get(spec) or _not_found(spec, findings), spec
        format = "yaml"
    # A file's name need not be valid UTF-8, but a topology's must.
    name = name.encode(errors="replace").decode()
    file = Source(read_text(path, findings), name, path.suffix.lower(), findings, cost, format)
    with garbage_collection_paused():
        return findings, read(file)


@own_context()
def from_networkx(graph: "nx.Graph[Any]", cost: str | None = None) -> Topology:
    """Convert a networkx graph to a Topology. `cost` is as for `load`.

    A node's name is `str` of its key. Opposite edges of a directed graph become one link.
    """
    name = str(graph.name).strip()[: limits.NAME_LENGTH] or "graph"
    findings = Findings(name)
    return _finished(assemble(_draft_of(graph, findings), name, cost), findings)


def _draft_of(graph: "nx.Graph[Any]", findings: Findings) -> Draft:
    findings.check_size(None, graph.number_of_nodes(), graph.number_of_edges())
    draft = Draft(findings)
    for key, data in graph.nodes(data=True):
        # The caller knows the nodes by their keys, so labels do not rename them.
        attributes = {k: v for k, v in tidy(data.items()).items() if k not in ("label", "name")}
        draft.add_vertex(str(key), attributes, f"node {shown(key)}")
    for a, b, data in graph.edges(data=True):
        place = f"edge ({a}, {b})"
        draft.add_edge(Edge(str(a), str(b), tidy(data.items()), place, graph.is_directed()))
    return draft


def _finished(topology: Topology, findings: Findings) -> Topology:
    """Raises any recorded mistakes, and otherwise returns the topology with its warnings."""
    findings.raise_mistakes()
    if not topology.nodes:
        findings.fail(None, "the topology has no nodes")
    return replace(topology, warnings=(*topology.warnings, *findings.warnings))


def _generated(spec: str, findings: Findings) -> Topology:
    # Imported here for speed: the generators need networkx, which is slow to import.
    from roundtable.topology.generators import GENERATORS, generate

    kind = spec.partition(":")[0]
    if kind not in GENERATORS:
        hint = suggestion(kind, [*GENERATORS, "topohub"]) or _SEE_LIST
        findings.fail(None, f"no such file or generator{hint}")
    return generate(spec, findings)


def _in_topohub(key: str, findings: Findings) -> Path:
    paths = catalog.topohub()
    if key not in paths:
        in_any_group = [k for k in paths if k.casefold().endswith(f"/{key.casefold()}")]
        hint = suggestion(in_any_group[0] if in_any_group else key, paths)
        findings.fail(None, f"TopoHub has no such network{hint or _SEE_LIST}")
    return paths[key]


def _not_found(spec: str, findings: Findings) -> NoReturn:
    """Raises InputError, suggesting a file or a shipped topology with a similar name."""
    if os.path.isdir(spec):
        findings.fail(None, "this is a folder; name a file in it")
    folder, name = os.path.split(spec)
    try:
        beside = os.listdir(folder or ".")
    except PermissionError as error:
        findings.fail(None, f"cannot read it: {error.strerror}")
    except (OSError, ValueError):
        beside = []
    if folder:
        findings.fail(None, f"no such file{suggestion(name, beside)}")
    hint = suggestion(name, [*catalog.shipped(), *beside]) or _SEE_LIST
    findings.fail(None, f"no such file or shipped topology{hint}")
