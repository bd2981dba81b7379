"""The cost of predicting loads, and the accuracy of that: `sudo python benchmarks/traffic.py FILE`.

FILE is a large topology, such as Kdl.gml. Times are the medians of runs that take turns.

1. The loads of a full matrix on FILE, including the making of that matrix, against its simulation.
2. A simulated sweep of germany50 with its demands, against one without.
3. Reading a table of demands for FILE and finding their loads, against a tenth of those demands.
   Memory is the peak of what Python allocates for that.
4. In real labs, the counters against the prediction, on the links with at least half the greatest
   load.
"""

import argparse
import csv
import random
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import permutations
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import roundtable

RUNS = 3
MOST_DEMANDS = 200_000


def compare(what: str, job: Callable[[], object], base: Callable[[], object]) -> None:
    times: tuple[list[float], list[float]] = [], []
    for _ in range(RUNS):
        for each, taken in zip((job, base), times, strict=True):
            began = time.perf_counter()
            each()
            taken.append(time.perf_counter() - began)
    ours, theirs = map(median, times)
    print(f"{what}: {ours:.2f} s ÷ {theirs:.2f} s = {ours / theirs:.2f}", flush=True)


def peak_megabytes(job: Callable[[], object]) -> float:
    tracemalloc.start()
    job()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return peak / 1e6


def compare_sizes(lab: roundtable.SimulatedLab, folder: Path) -> None:
    pairs = list(permutations(lab.topology.names, 2))
    pairs = random.Random(0).sample(pairs, min(MOST_DEMANDS, len(pairs)))
    jobs = []
    for size in len(pairs), len(pairs) // 10:
        with (path := folder / f"{size}.csv").open("w", newline="") as file:
            csv.writer(file).writerows([("from", "to", "rate"), *((*x, 1) for x in pairs[:size])])
        jobs.append(partial(lab.traffic, path))
    compare(f"{len(pairs):,} demands ÷ a tenth of them", *jobs)
    many, few = map(peak_megabytes, jobs)
    print(f"the same in memory: {many:.0f} MB ÷ {few:.0f} MB = {many / few:.2f}", flush=True)


def measure(topology: str) -> None:
    found = roundtable.traffic(topology, "gravity", measure=True)
    busy = [link for link in found.links if link.load >= found.max_load / 2]
    errors = [abs((link.measured or 0) / link.load - 1) for link in busy]
    print(f"{topology}: {len(busy)} busy links, off by {median(errors):.1%} and {max(errors):.1%}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("topology")
    large = roundtable.load(parser.parse_args().topology)
    lab = roundtable.SimulatedLab(large)
    simulation = partial(roundtable.simulate, large)
    compare("loads of a full matrix ÷ simulation", partial(lab.traffic, "uniform"), simulation)
    germany = roundtable.load("topohub:sndlib/germany50")
    sweeps = (
        partial(roundtable.sweep, x, simulate=True) for x in (germany, replace(germany, demands=()))
    )
    compare("sweep with demands ÷ without", *sweeps)
    with TemporaryDirectory() as folder:
        compare_sizes(lab, Path(folder))
    for topology in "abilene", "fat-tree:4":
        measure(topology)


if __name__ == "__main__":
    main()
