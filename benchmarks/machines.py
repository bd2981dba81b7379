"""One lab on one machine and on several, which are network namespaces that share this one's cores.

sudo python benchmarks/machines.py Cogentco.gml

Costs are seeded, and each figure is the median of three runs. Memory is the proportional set size,
after the first verdict.
"""

import argparse
import json
import sys
import time
from collections import defaultdict
from collections.abc import Iterable
from pathlib import Path
from random import Random
from statistics import median

from edits import with_new_costs
from usage import cpu_seconds, pss_bytes

from roundtable import Lab, Topology, load
from roundtable.launching import launcher, registry
from roundtable.messages.envelope import encode

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from pretend_machines import Machine, machines

NAME = "machines-benchmark"
COUNTERS = """table inet count { chain out {
    type filter hook output priority 0
    oif eth0 udp dport 18112 counter
    oif eth0 meta l4proto tcp counter
}; }"""
KINDS = {
    "supervisor": "the supervisor",
    "controller": "the controller",
    "worker": "a worker",
    "roundtable-dask": "a Dask process",
    "ovs-vswitchd": "a switch",
    "agent": "an agent",
}


def megabytes_sent(used: Iterable[Machine]) -> list[float]:
    """Returns what the machines have sent in tunnels, and by TCP, which is Dask and ssh."""
    totals = [0.0, 0.0]
    for machine in used:
        listed = json.loads(machine.run("nft", "-j", "list table inet count"))["nftables"]
        for index, rule in enumerate(each["rule"] for each in listed if "rule" in each):
            totals[index] += rule["expr"][-1]["counter"]["bytes"] / 1e6
    return totals


def processes_by_kind(used: Iterable[Machine]) -> dict[str, list[int]]:
    pids = [*launcher.processes(registry.Entry(NAME)).values()]
    pids += (pid for machine in used for pid in machine.processes())
    found = defaultdict(list)
    for pid in pids:
        try:
            name = Path(f"/proc/{pid}/comm").read_text().strip()
        except OSError:
            continue
        if kind := KINDS.get(name.rstrip("0123456789").removesuffix("-")):
            found[kind].append(pid)
    return found


def measure(topology: Topology, used: list[Machine]) -> dict[str, float]:
    before = megabytes_sent(used)
    with Lab.up(topology, name=NAME, machines=[x.name for x in used] or None) as lab:
        at_start, by_kind = megabytes_sent(used), processes_by_kind(used)
        figures = {
            f"Memory of {kind}, MB": median(pss_bytes([x]) for x in pids) / 1e6
            for kind, pids in by_kind.items()
        }
        figures["Processor time of the controller, s"] = cpu_seconds(by_kind["the controller"])
        figures["Processor time of all agents, s"] = cpu_seconds(by_kind["an agent"])
        result, changes = lab.result, []
        for link in Random(1).sample(topology.links, 3):
            for change in lab.link_down, lab.link_up:
                started = time.monotonic()
                change(link.source, link.target)
                changes.append(time.monotonic() - started)
    plan, seconds = result.routes.plan, result.seconds
    return {
        "Links cut": sum(len(span) > 1 for span in plan.spans),
        "Starting Dask, s": seconds.get("connect", 0),
        "Building, s": seconds["build"],
        "Time to routes, s": seconds["converge"],
        "Verifying, s": seconds["verify"],
        "A link's failure or return, until its verdict, s": median(changes),
        "Rounds": result.rounds,
        "Sent in tunnels until the first verdict, MB": at_start[0] - before[0],
        "Sent by Dask and ssh, with the tables' export, MB": at_start[1] - before[1],
        "The plan in a message, MB": len(encode(plan)) / 1e6,
        **figures,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("topology")
    parser.add_argument("--runs", type=int, default=3)
    arguments = parser.parse_args()
    topology = load(arguments.topology)
    topology = with_new_costs(topology, Random(1), len(topology.links))
    runs = defaultdict(list)
    with machines("abcd") as made:
        for machine in made.values():
            machine.run("nft", COUNTERS)
        for _ in range(arguments.runs):
            for count in 0, 1, 2, 4:
                runs[count].append(measure(topology, [*made.values()][:count]))
    print(f"| Machines | This one alone | One, by ssh | Two | Four |\n{'| --- ' * 5}|")
    for row in runs[4][0]:
        cells = (
            f"{median(x[row] for x in each):.3g}" if row in each[0] else ""
            for each in runs.values()
        )
        print(f"| {row} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
