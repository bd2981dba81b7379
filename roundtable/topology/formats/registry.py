"""The table of formats: what `--format` calls each, its reader, and how it is recognised."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from roundtable.common.errors import InputError
from roundtable.topology.assembly import assemble
from roundtable.topology.draft import Draft
from roundtable.topology.formats import (
    caida,
    counted_list,
    dimacs,
    edge_list,
    foreign,
    gml,
    graphml,
    inet,
    matrix,
    node_link,
    pair_list,
    repetita,
    rocketfuel,
)
from roundtable.topology.formats.source import Source
from roundtable.topology.formats.tables import SUFFIXES
from roundtable.topology.metric import recosted
from roundtable.topology.model import Topology


@dataclass(frozen=True)
class Format:
    """A file format: its reader, and the signs by which its files are recognised.

    The signs are listed from strongest to weakest, which is the order in which `detect` tries them.
    """

    read: Callable[[Source], Draft | Topology]
    opening: str = ""
    """A regular expression for a beginning that no other format has."""
    suffixes: tuple[str, ...] = ()
    looks: str = ""
    """A regular expression for a likely beginning. It counts only if the extension is unknown."""
    fits: Callable[[Source], bool] | None = None
    """Tells whether a table has this format's shape. It raises InputError if that is ambiguous."""


def _read_yaml(source: Source) -> Topology:
    from roundtable.topology.formats import yaml_topology  # PyYAML is slow to import.

    topology = yaml_topology.read(source.text, source.name, source.findings)
    source.findings.raise_mistakes()
    return recosted(topology, source.cost, source.findings)


def _read_json(source: Source) -> Draft | Topology:
    """Reads node-link JSON, or else Roundtable's own format written as JSON."""
    return node_link.read(source) or _read_yaml(source)


# Where two formats show signs of the same strength, the earlier one is chosen.
FORMATS = {
    "json": Format(_read_json, suffixes=(".json",), looks=r'\{\s*"|\[\s*[\[{]'),
    "yaml": Format(
        _read_yaml,
        suffixes=(".yaml", ".yml"),
        looks=r"""---|%YAML|\{|- .*[\[{:]"""
        r"""|(?s:.*\n)? *["']?(?:name|nodes|links|checks|events)["']? *:(?:\s|$)"""
        # A table's title may begin with these words too, so a list or a map must follow them.
        r"""|(?s:.*\n)? *["']?(?:hosts|lans)["']? *:(?: *(?:#.*)?\n)*"""
        r"""(?: *[\[{&]|(?<=\n)(?: *- | +[^\s#].*:(?:\s|$)))""",
    ),
    "graphml": Format(
        graphml.read,
        opening=r"<(?:\?xml|!--|!DOCTYPE|(?:\w+:)?graphml\b)",
        suffixes=(".graphml", ".xml"),
    ),
    "gml": Format(
        gml.read,
        opening=r'(?i:(?:(?:creator|version)\s+(?:"[^"]*"|\S+)\s+)*graph\s*\[)',
        suffixes=(".gml",),
    ),
    "repetita": Format(
        repetita.read, opening=r"(?i:NODES[ \t]+\d+\s+label\b)", looks=r"NODES[ \t]+\d+[ \t]*\n"
    ),
    "dimacs": Format(dimacs.read, fits=dimacs.fits),
    "rocketfuel": Format(rocketfuel.read, opening=rocketfuel.OPENING, suffixes=(".cch",)),
    "caida": Format(caida.read, fits=caida.fits),
    "matrix": Format(matrix.read, fits=matrix.fits),
    "inet": Format(inet.read, fits=inet.fits),
    "counted-list": Format(counted_list.read, fits=counted_list.fits),
    "pair-list": Format(pair_list.read, fits=pair_list.fits),
    "edge-list": Format(edge_list.read),
}


def read(source: Source) -> Topology:
    """Reads a file in the format that the user named, or else in the one that is detected."""
    if source.format is not None:
        return _read_as(source.format, source)
    format = detect(source)
    try:
        return _read_as(format, source)
    except InputError:
        # Other tools use YAML, JSON and XML too. If the file is one of theirs, naming the tool
        # helps more than a list of mistakes.
        foreign.refuse_if_known(source)
        raise


def _read_as(format: str, source: Source) -> Topology:
    found = FORMATS[format].read(source)
    topology = assemble(found, source.name, source.cost) if isinstance(found, Draft) else found
    source.findings.raise_mistakes()
    return topology


def detect(source: Source) -> str:
    """Returns the name of a file's format.

    An unmistakable opening decides first, then the extension, then a likely opening. Any other file
    is taken for a table, whose shape decides. The edge list is the last resort.
    """
    if not source.head:
        but = " but for comments" if source.text.strip() else ""
        source.findings.fail(None, f"the file is empty{but}")
    for name, format in FORMATS.items():
        if format.opening and re.match(format.opening, source.head):
            return name
    for name, format in FORMATS.items():
        if source.suffix in format.suffixes:
            return name
    for name, format in FORMATS.items():
        if source.suffix not in SUFFIXES and format.looks and re.match(format.looks, source.head):
            return name
    # Almost any text can be split into cells, so other tools' files are turned away first.
    foreign.refuse_if_known(source)
    for name, format in FORMATS.items():
        if format.fits and format.fits(source):
            return name
    return "edge-list"
