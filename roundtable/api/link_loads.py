"""The load that demands put on a network's links: predicted from its tables, and measured."""

import os
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from roundtable.common.errors import InputError
from roundtable.common.files import save
from roundtable.results.loads import LinkLoad, Loads, Matrix, load_links
from roundtable.results.record import FORMAT, Record
from roundtable.topology.loading import Demands, load_demands
from roundtable.topology.model import Demand, Topology

_MOST_UNROUTED_LISTED = 100
_NO_UNIT = "the demands have no unit, so there is no utilisation; give one with --unit"


@dataclass
class Traffic:
    """The load on each direction of each link, under one set of tables."""

    _record: Record = field(repr=False)
    _loads: Loads = field(repr=False)
    demand: float
    """The sum of all demands."""
    warnings: list[str]
    scale: float | None = None
    """If it was measured: the bits per second that were sent for a demand of 1."""
    _measured: list[float] = field(default_factory=list, repr=False)

    @cached_property
    def links(self) -> list[LinkLoad]:
        """The busiest comes first."""
        links = self._loads.links
        if self._measured:
            links = [replace(x, measured=y) for x, y in zip(links, self._measured, strict=True)]
        return sorted(links, key=lambda link: link.busyness, reverse=True)

    @property
    def unit(self) -> str | None:
        """`bit/s`, or None if the demands are bare numbers."""
        return "bit/s" if self._loads.has_unit else None

    @property
    def verified(self) -> bool:
        """The verdict on the tables."""
        return self._record.verified

    @property
    def max_load(self) -> float:
        return max(self._loads.by_arc, default=0.0)

    @property
    def max_utilisation(self) -> float | None:
        return max((x.utilisation for x in self.links if x.utilisation is not None), default=None)

    @property
    def unrouted(self) -> float:
        """The sum of the demands that have no route."""
        return sum(self._loads.unrouted.values(), 0.0)

    @property
    def unrouted_demands(self) -> list[Demand]:
        """The largest comes first."""
        names, has_unit = self._record.topology.all_names, self._loads.has_unit
        by_size = sorted(self._loads.unrouted.items(), key=lambda item: -item[1])
        return [Demand(names[a], names[b], rate, has_unit) for (a, b), rate in by_size]

    def to_json(self) -> dict[str, Any]:
        """Returns what `traffic --json` prints."""
        unrouted = self.unrouted_demands[:_MOST_UNROUTED_LISTED]
        return {
            "format": FORMAT,
            "topology": self._record.topology.name,
            "engine": self._record.engine,
            "verified": self.verified,
            "problems": self._record.problems,
            "warnings": self.warnings,
            "unit": self.unit,
            "demand": self.demand,
            "max_load": self.max_load,
            "max_utilisation": self.max_utilisation,
            "unrouted": self.unrouted,
            "unrouted_demands": [{"from": a, "to": b, "rate": x} for a, b, x, _ in unrouted],
            **({} if self.scale is None else {"scale": self.scale}),
            "links": list(map(link_to_json, self.links)),
        }

    def write_report(self, path: str | os.PathLike[str]) -> None:
        """Writes the page, with the links coloured by their loads."""
        from roundtable.report.page import page

        save(path, [page(self._record, self._loads)])


def link_to_json(link: LinkLoad) -> dict[str, Any]:
    optional = {"interface": link.interface, "measured": link.measured}
    return {
        "from": link.source,
        "to": link.target,
        "load": link.load,
        "capacity": link.capacity,
        "utilisation": link.utilisation,
        **{key: value for key, value in optional.items() if value is not None},
    }


def required_demands(
    given: Demands | None, topology: Topology, unit: str | None, seed: int
) -> tuple[tuple[Demand, ...], list[str]]:
    """Returns the demands, with any warnings about them."""
    demands, warnings = load_demands(given, topology, unit, seed)
    if not demands:
        raise InputError(
            "there are no demands; list some under `demands`, or give --demands FILE, uniform or "
            "gravity"
        )
    has_capacity = any(x.way(False).capacity or x.way(True).capacity for x in topology.cables)
    return demands, [*warnings, *[_NO_UNIT] * (has_capacity and not demands[0].has_unit)]


def predicted(
    record: Record,
    demands: tuple[Demand, ...],
    warnings: list[str],
    measurement: tuple[float, list[float]] | None = None,
) -> Traffic:
    """`measurement` is the answer to a `MeasureTraffic`."""
    matrix = Matrix(record.topology, demands)
    loads = load_links(record.routes, matrix)
    return Traffic(record, loads, matrix.total, warnings + record.warnings, *measurement or ())
