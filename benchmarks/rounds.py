"""Rounds and congestion in strict CONGEST, on the simulator: `python benchmarks/rounds.py`.

It counts and does not time, so every machine gives the same figures. The counts include the check,
at the default hop factor. Generated networks have seeded costs from 1 to 100.
"""

import argparse
import math
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import plotting
from matplotlib.figure import Figure

import roundtable
from roundtable import Topology

WAYS = {
    "adaptive": {},
    "paper": {"schedule": "paper"},
    "Bellman-Ford": {"algorithm": "bellman-ford"},
    "congest": {"schedule": "congest"},
    "Bellman-Ford, congest": {"algorithm": "bellman-ford", "schedule": "congest"},
}
BACKBONES = [
    "topohub:sndlib/nobel-germany",
    "topohub:topozoo/Geant2012",
    "topohub:topozoo/TataNld",
    "topohub:backbone/north_america",
    "topohub:backbone/europe",
]
COSTS = "seed=1,costs=1..100"
MOST_NODES_FOR_PAPER = 256
"""The paper's schedule is the slowest to simulate, and its rounds depend on n alone."""
LISTED_IN_FULL = "backbones", "turnstiles"
"""Of the other families, the table has the largest network, and the plot has all."""


class Count(NamedTuple):
    """What one run on a network of n nodes took."""

    n: int
    rounds: int
    congestion: int
    attempts: int


def families(
    backbones: list[str], sizes: list[int], turnstiles: list[int]
) -> dict[str, list[Topology]]:
    real = map(roundtable.load, backbones)
    sides = [(n // (rows := 2 ** (int(math.log2(n)) // 2)), rows) for n in sizes]
    return {
        "backbones": sorted(real, key=lambda topology: len(topology.nodes)),
        "rings": [roundtable.load(f"ring:{n},{COSTS}") for n in sizes],
        "grids": [roundtable.load(f"grid:{a}x{b},{COSTS}") for a, b in sides],
        "scale-free": [roundtable.load(f"barabasi-albert:{n},{COSTS}") for n in sizes],
        "turnstiles": [roundtable.load(f"turnstile:{n}") for n in turnstiles],
    }


def ways_for(topology: Topology) -> list[str]:
    return [way for way in WAYS if way != "paper" or len(topology.nodes) <= MOST_NODES_FOR_PAPER]


def count(topology: Topology, way: str, seed: int, hop_factor: float) -> Count:
    result = roundtable.simulate(topology, words=1, seed=seed, hop_factor=hop_factor, **WAYS[way])
    if not result.verified:
        raise SystemExit(f"{topology.name}, {way}: {result.problems[0]}")
    return Count(len(topology.nodes), result.rounds, result.congestion, result.attempts)


def plot(counts: dict[str, dict[str, list[Count]]], path: Path) -> None:
    figure = Figure(figsize=(11, 5.4), layout="constrained")
    grid = figure.subplots(2, len(counts), sharex=True, sharey="row")
    for (family, ways), column in zip(counts.items(), grid.T, strict=True):
        column[0].set_title(family)
        column[1].set_xlabel("n")
        for axes, measure in zip(column, ("rounds", "congestion"), strict=True):
            for (way, points), colour in zip(ways.items(), plotting.COLOURS, strict=False):
                heights = [getattr(point, measure) / point.n for point in points]
                axes.plot([p.n for p in points], heights, "o-", ms=4, color=colour, label=way)
            plotting.tidy(axes)
            axes.set_xscale("log", base=2)
            axes.xaxis.set_major_formatter("{x:g}")
    grid[0, 0].set_ylabel("rounds ÷ n")
    grid[1, 0].set_ylabel("words on the busiest link ÷ n")
    plotting.save(figure, grid[0, 0], path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("backbones", nargs="*", default=BACKBONES, metavar="TOPOLOGY")
    parser.add_argument("--sizes", type=int, nargs="+", default=[16, 64, 256])
    parser.add_argument("--turnstiles", type=int, nargs="+", default=[64, 256, 512])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--hop-factor", type=float, default=3)
    parser.add_argument("--plot", type=Path, default=Path("rounds.png"))
    arguments = parser.parse_args()

    choices = arguments.seed, arguments.hop_factor
    networks = families(arguments.backbones, sorted(arguments.sizes), sorted(arguments.turnstiles))
    counts: dict[str, dict[str, list[Count]]] = {x: {way: [] for way in WAYS} for x in networks}
    with ProcessPoolExecutor() as pool:
        jobs = [
            (family, t, {way: pool.submit(count, t, way, *choices) for way in ways_for(t)})
            for family, topologies in networks.items()
            for t in topologies
        ]
        print("Rounds ÷ n, and in brackets the words on the busiest link ÷ n.\n")
        print(f"| Network | n | {' | '.join(WAYS)} |\n{'| --- ' * (2 + len(WAYS))}|")
        for family, topology, futures in jobs:
            cells = dict.fromkeys(WAYS, "")
            for way, future in futures.items():
                n, rounds, congestion, attempts = point = future.result()
                counts[family][way].append(point)
                retries = f", {attempts} attempts" if attempts > 1 else ""
                cells[way] = f"{rounds / n:,.2f} ({congestion / n:.2f}){retries}"
            if family in LISTED_IN_FULL or topology is networks[family][-1]:
                print(f"| {topology.name} | {n} | {' | '.join(cells.values())} |", flush=True)
    plot(counts, arguments.plot)


if __name__ == "__main__":
    main()
