"""Time and memory of labs with end hosts and LANs: `sudo python benchmarks/hosts.py`.

Each figure is the median of three runs. Memory is all that the machine has less of. The Python
processes are one agent for each router, and four for the lab.
"""

import argparse
import random
import time
from decimal import Decimal
from pathlib import Path
from statistics import median

from roundtable import Host, Lab, Lan, Link, Member, Node, Topology
from roundtable.plan import memory

LANS_PER_ROUTER, HOSTS_PER_LAN = 2, 5
SETTLING_SECONDS = 5
"""The kernel frees a lab's namespaces some time after the lab has ended."""


def campus(n: int) -> Topology:
    """Returns a ring of routers with chords. Every LAN has two neighbouring routers as gateways."""
    rng, routers = random.Random(1), [f"r{number}" for number in range(n)]
    steps = (1, 7) if n > 14 else (1,)
    links = [
        Link(routers[a], routers[(a + step) % n], Decimal(rng.randint(1, 100)))
        for a in range(n)
        for step in steps
    ]
    hosts, lans = [], []
    for lan in range(LANS_PER_ROUTER * n):
        names = [f"h{lan}-{number}" for number in range(HOSTS_PER_LAN)]
        gateways = (Member(routers[(lan + side) % n], Decimal(50)) for side in (0, 1))
        hosts += map(Host, names)
        lans.append(Lan(f"lan{lan}", (*gateways, *map(Member, names))))
    nodes = tuple(map(Node, routers))
    return Topology("campus", nodes, tuple(links), hosts=tuple(hosts), lans=tuple(lans))


def python_processes() -> int:
    programs = (path.resolve().name for path in Path("/proc").glob("[0-9]*/exe") if path.exists())
    return sum(name.startswith("python") for name in programs)


def measure(network: Topology) -> dict[str, float]:
    time.sleep(SETTLING_SECONDS)
    free, pythons, started = memory.available(), python_processes(), time.monotonic()
    with Lab.up(network) as lab:
        figures = {
            "Seconds to a verified lab": time.monotonic() - started,
            "Memory, MB": (free - memory.available()) / 1e6,
            "Python processes": python_processes() - pythons,
        }
        started = time.monotonic()
        result = lab.node_down("r0")
        figures["Seconds from a gateway's failure to the verdict"] = time.monotonic() - started
        tables = lab.node_up("r0").routes
    routes = sum(2 * (len(tables) - 1) + len(table.computed.owners) for table in tables.by_id)
    routes += sum(len(table.defaults()) for table in tables.hosts)
    return {
        "Routes installed": routes,
        **figures,
        "Pairs with a host probed": result.probes.host_pairs,
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--routers", type=int, default=50)
    parser.add_argument("--runs", type=int, default=3)
    arguments = parser.parse_args()
    networks = [campus(arguments.routers // 10), campus(arguments.routers)]
    runs = [[measure(network) for network in networks] for _ in range(arguments.runs)]
    sizes = (f"{len(x.nodes)} routers, {len(x.hosts)} hosts, {len(x.lans)} LANs" for x in networks)
    print(f"| | {' | '.join(sizes)} | Ratio |\n| --- | --- | --- | --- |")
    for title in runs[0][0]:
        small, large = (median(run[size][title] for run in runs) for size in (0, 1))
        cells = (f"{x:,.0f}" if x >= 100 else f"{x:.3g}" for x in (small, large))
        print(f"| {title} | {' | '.join(cells)} | {large / small:.1f} |")


if __name__ == "__main__":
    main()
