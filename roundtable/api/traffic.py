"""Predicts the loads of a topology's links in one call, and measures them if asked."""

from typing import Unpack

from roundtable.api.lab import Lab
from roundtable.api.link_loads import Traffic, predicted, required_demands
from roundtable.api.options import Options, Source, seconds_of
from roundtable.api.simulated_lab import simulate
from roundtable.common.text import Progress
from roundtable.topology.loading import Demands, load


def traffic(
    topology: Source,
    demands: Demands | None = None,
    *,
    unit: str | None = None,
    measure: bool | str | float = False,
    cost: str | None = None,
    format: str | None = None,
    progress: Progress | None = None,
    **options: Unpack[Options],
) -> Traffic:
    """Predicts each link's load, in the simulator. The arguments are as for `Lab.traffic`.

    With `measure`, it starts a real lab instead, and also sends the demands through that.
    """
    loaded = load(topology, cost=cost, format=format)
    found, warnings = required_demands(demands, loaded, unit, options.get("seed", 0))
    if not measure:
        return predicted(simulate(loaded, progress=progress, **options), found, warnings)
    if measure is not True:
        seconds_of(measure)  # A mistake in it is refused before the lab starts.
    with Lab.up(loaded, progress=progress, **options) as lab:
        measured = lab.traffic(found, measure=measure)
    measured.warnings = list(dict.fromkeys(warnings + measured.warnings))
    return measured
