"""Edits of a running lab, each timed from the call until its verdict.

sudo python benchmarks/edits.py Geant2012.gml Cogentco.gml

Costs are seeded, from 1 to 100. Each figure is the median of 15 edits, of links chosen at random.
"""

import argparse
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from decimal import Decimal
from functools import partial
from random import Random
from statistics import median

import roundtable
from roundtable import Lab, Topology
from roundtable.topology.changes import Event, SetLink

CHANGED_COSTS = 50
TAKING_AWAY = "link down --drain", "link remove"


def with_new_costs(topology: Topology, rng: Random, how_many: int) -> Topology:
    links = list(topology.links)
    for index in rng.sample(range(len(links)), min(how_many, len(links))):
        cost = Decimal(rng.choice([x for x in range(1, 101) if x != links[index].cost]))
        links[index] = replace(links[index], cost=cost, reverse_cost=cost)
    return replace(topology, links=tuple(links))


def measure(source: str, runs: int) -> dict[str, float]:
    rng, seconds = Random(1), defaultdict(list)
    topology = roundtable.load(source)
    topology = with_new_costs(topology, rng, len(topology.links))
    pairs = [frozenset((link.source, link.target)) for link in topology.links]
    single = [
        link for link, pair in zip(topology.links, pairs, strict=True) if pairs.count(pair) == 1
    ]

    def timed(name: str, change: Callable[..., object], *arguments: object) -> None:
        started = time.monotonic()
        change(*arguments)
        seconds[name].append(time.monotonic() - started)

    with Lab.up(topology) as lab:
        first = lab.result.seconds
        for link in rng.sample(single, runs):
            ends = link.source, link.target
            timed("link down", lab.link_down, *ends)
            timed("link up", lab.link_up, *ends)
            timed("link down --drain", partial(lab.link_down, drain=True), *ends)
            lab.link_up(*ends)
            timed("link remove", lab.link_remove, *ends)
            timed("link add", lab.link_add, *ends, link.cost)
        for _ in range(runs):
            timed("apply", lab.apply, with_new_costs(lab.topology, rng, CHANGED_COSTS))
        for _ in range(runs):
            timed("node add", lab.node_add, "new")
            lab.link_add("new", rng.choice(topology.names))
            timed("node remove", lab.node_remove, "new")
        flaps = [SetLink(x.source, x.target, up) for x in single[:runs] for up in (False, True)]
        events = tuple(Event(0.1 * index, change) for index, change in enumerate(flaps))
        late = [event.late for event in lab.play(replace(lab.topology, events=events))]

    took = {name: median(each) for name, each in seconds.items()}
    computation, edits = (
        first["converge"] + first["verify"],
        seconds["link add"] + seconds["link remove"],
    )
    return {
        "Routers": len(topology.nodes),
        "Verified edits of links a second": len(edits) / sum(edits),
        **{f"`{name}`, s": took[name] for name in took if name != "apply"},
        **{f"`{x}` ÷ `link down`": took[x] / took["link down"] for x in TAKING_AWAY},
        "`link add` ÷ `link up`": took["link add"] / took["link up"],
        "The first computation and its verdict, s": computation,
        f"`apply` of {CHANGED_COSTS} costs, s": took["apply"],
        "That ÷ the first computation": took["apply"] / computation,
        "Lateness of events 0.1 s apart: median, s": median(late),
        "The same: worst, s": max(late),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("topologies", nargs="+")
    parser.add_argument("--runs", type=int, default=15)
    arguments = parser.parse_args()
    columns = [measure(source, arguments.runs) for source in arguments.topologies]
    for index, row in enumerate(columns[0]):
        print(f"| {row} | {' | '.join(f'{column[row]:.3g}' for column in columns)} |")
        if index == 0:
            print(f"|{' --- |' * (1 + len(columns))}")


if __name__ == "__main__":
    main()
