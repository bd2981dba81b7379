"""Seeded random changes. ROUNDTABLE_SOAK=1000 makes it the full soak, and -s shows its figures."""

import json
import os
from collections import Counter
from pathlib import Path
from random import Random

import pytest
from edits import random_edit
from labs import on

from roundtable import Lab, SimulatedLab
from roundtable.launching.launcher import processes

CHANGES = int(os.environ.get("ROUNDTABLE_SOAK", "24"))
TOPOLOGY = "barabasi-albert:40,seed=1,costs=1..20"


def footprint(lab):
    """The kilobytes that the agents have allocated, those of the rest, and all open descriptors.

    Pages of files are left out. Each agent maps the same ones, which would hide its own growth.
    """
    sizes, descriptors = Counter(), 0
    for name, pid in processes(lab._entry).items():
        status = Path(f"/proc/{pid}/status").read_text()
        sizes[name.startswith("agent")] += int(status.split("RssAnon:")[1].split()[0])
        descriptors += len(os.listdir(f"/proc/{pid}/fd"))
    return sizes[True], sizes[False], descriptors


def assert_no_leak(warm, last, what):
    print(f"(agents' kB, other kB, descriptors) after {CHANGES // 4} {what}: {warm}; then {last}")
    # Shared agents take so little that 2% of it is less than one of Python's 1 MB arenas.
    assert last[0] - warm[0] < max(0.02 * warm[0], 3000)
    assert last[1] < 1.05 * warm[1]
    assert last[2] <= warm[2] + 4  # A call may be in flight.


@pytest.mark.lab
def test_agents_do_not_grow_when_they_mend_and_start_afresh_again_and_again():
    def cycle(times):
        for change in [lab.link_down, lab.link_up, lab.link_up] * times:
            change(link.source, link.target)
        return footprint(lab)[0] / len(lab.topology.nodes)

    with Lab.up(TOPOLOGY) as lab:
        link = lab.topology.links[0]
        warm, last = cycle(3), cycle(6)
    print(f"kB for each agent: {warm:.0f}, then {last:.0f}")
    assert last - warm < 50


@pytest.mark.lab
def test_every_change_gives_the_simulators_tables_and_nothing_leaks():
    rng, twin, undo = Random(1), SimulatedLab(TOPOLOGY), []
    with Lab.up(TOPOLOGY) as lab:
        for step in range(CHANGES):
            link = rng.choice(twin.topology.links)
            ends = link.source, link.target
            if undo and rng.random() < 0.4:
                method, *arguments = undo.pop(rng.randrange(len(undo)))
            else:
                costs = rng.randint(0, 20), rng.randint(1, 20)
                options = ("link_down", *ends), ("node_down", ends[0]), ("set_cost", *ends, *costs)
                method, *arguments = rng.choice(options)
                undo += [(method.replace("down", "up"), *arguments)] * ("down" in method)
            real, simulated = (getattr(each, method)(*arguments) for each in (lab, twin))
            assert real.routes == simulated.routes
            if step == CHANGES // 4:
                warm = footprint(lab)
        last = footprint(lab)
    assert_no_leak(warm, last, "changes")


@pytest.mark.lab
def test_every_edit_gives_the_simulators_tables_and_nothing_leaks(agents):
    rng, twin = Random(2), SimulatedLab(TOPOLOGY)
    first = twin.topology

    def measure():
        """Goes back to the first network, so that like is compared with like."""
        assert lab.apply(first).routes == twin.apply(first).routes
        links = sum(len(json.loads(on(lab, node, "ip -j link"))) for node in first.names)
        assert links == 2 * len(first.links) + 2 * len(first.nodes)
        return footprint(lab)

    with Lab.up(TOPOLOGY, agents=agents) as lab:
        for step in range(CHANGES):
            edit = random_edit(rng, twin.topology, len(first.nodes), len(first.links))
            real, simulated = edit(lab), edit(twin)
            assert real.routes == simulated.routes
            assert real.steps == simulated.steps
            if step == CHANGES // 4:
                warm = measure()
        last = measure()
        assert [line for line in lab.logs() if " INFO " not in line] == []
    assert_no_leak(warm, last, "edits")
