"""What surrounds the protocol, each beside its yardstick: `sudo python benchmarks/overheads.py`.

An earlier release runs in turns with the working tree, on the same Python. The working tree runs
once with each mode of agents. Commands are timed whole.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import median

import networkx as nx
from events import busiest_link, with_ospf_costs
from mininet.net import Mininet
from usage import cpu_seconds
from versions import Version, versions

import roundtable
from roundtable import Lab
from roundtable.api.lab import start
from roundtable.launching import doctor, launcher, registry
from roundtable.plan import addresses
from roundtable.plan.building import make_plan
from roundtable.topology import to_yaml
from roundtable.topology.loopbacks import USUAL

EARLIER_RELEASE = "bbacaa8"
IDLE_SECONDS = 10


def timed(action: Callable[[], object]) -> float:
    started = time.monotonic()
    action()
    return time.monotonic() - started


def compare(title: str, runs: int, ours: Callable[[], float], theirs: Callable[[], float]) -> None:
    print_row(title, *zip(*[(ours(), theirs()) for _ in range(runs)], strict=True))


def print_row(title: str, *times: Sequence[float]) -> None:
    cells = [f"{median(each):.3g} ({min(each):.3g}-{max(each):.3g})" for each in times]
    print(
        f"| {title} | {' | '.join(cells)} | {median(times[0]) / median(times[1]):.2f} |", flush=True
    )


def stock_mininet(source: str) -> None:
    """As a user's script would do it, with the lab's addresses."""
    plan = make_plan(roundtable.load(source))
    Mininet.inited = True  # Leave the machine's limits alone.
    net = Mininet(controller=None)
    hosts = [net.addHost(f"h{node}", ip=None) for node in range(plan.n)]
    for a, end in plan.links():
        link = net.addLink(hosts[a], hosts[end.neighbour])
        for made, planned in (link.intf1, end.interface), (link.intf2, end.far_interface):
            made.setIP(planned.addresses[0])
    net.start()
    for node, host in enumerate(hosts):
        own = addresses.loopback_addresses(USUAL.values(), node)
        host.cmd("; ".join(f"ip address add {address} dev lo" for address in own))
        host.cmd("sysctl net.ipv4.ip_forward=1 net.ipv6.conf.all.forwarding=1")
    net.stop()


def stock_seconds(source: str) -> float:
    command = [*doctor.unshare(), sys.executable, __file__, "--stock", source]
    return float(subprocess.check_output(command, env=doctor.environment()))


def our_seconds(source: str) -> float:
    """Our teardown includes the switch, the controller and the agents."""
    connection, result = start(roundtable.load(source), {})
    return result.seconds["build"] + timed(connection.down)


def dijkstra_seconds(source: str) -> float:
    graph = nx.DiGraph()
    graph.add_weighted_edges_from(make_plan(roundtable.load(source)).arcs())
    return timed(lambda: dict(nx.all_pairs_dijkstra(graph)))


def command_seconds(*command: object) -> float:
    return timed(lambda: subprocess.run(command, stdout=subprocess.DEVNULL, check=True))


def build_rows(arguments: argparse.Namespace) -> None:
    compare(
        "Build and teardown, against stock Mininet",
        arguments.runs,
        lambda: our_seconds(arguments.medium),
        lambda: stock_seconds(arguments.medium),
    )


def simulate_rows(arguments: argparse.Namespace) -> None:
    topology, simulate = roundtable.load(arguments.large), roundtable.simulate
    compare(
        "`simulate`, verification included, against networkx's `all_pairs_dijkstra`",
        arguments.runs,
        lambda: timed(lambda: simulate(topology)),
        lambda: dijkstra_seconds(arguments.large),
    )


def query_rows(arguments: argparse.Namespace) -> None:
    with Lab.up(arguments.medium, name=f"overheads-{os.getpid()}") as lab:
        query = "routes", "--lab", lab.name, "--", lab.topology.names[0]
        compare(
            '`roundtable routes NODE`, against `python -c "import networkx"`',
            5 * arguments.runs,
            lambda: command_seconds(Path(sys.executable).with_name("roundtable"), *query),
            lambda: command_seconds(sys.executable, "-c", "import networkx"),
        )
        pids = launcher.processes(registry.find(lab.name)).values()
        before = cpu_seconds(pids)
        time.sleep(IDLE_SECONDS)
        share = (cpu_seconds(pids) - before) / IDLE_SECONDS
        print(f"| An idle lab's processor time in a second | {share:.2g} | | |", flush=True)


def time_commands(version: Version, file: str, ends: list[str], *options: str) -> dict[str, float]:
    def seconds(*arguments: str) -> float:
        return timed(lambda: version.command(*arguments))

    version.command("up", file, *options)
    try:
        times = {"verify": seconds("verify"), "link A B down": seconds("link", "--", *ends, "down")}
    finally:
        ending = seconds("down")
    return times | {"down": ending, "run": seconds("run", file, *options)}


def command_rows(arguments: argparse.Namespace) -> None:
    """Measures the working tree and the earlier commit, on one file of the large network."""
    plan = make_plan(topology := with_ospf_costs(arguments.large))
    ends = [topology.names[node] for node in busiest_link(plan)[:2]]
    times: dict[str, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "network.yaml")
        file.write_text(to_yaml(topology))
        now, then = versions(arguments.against, Path(folder))
        for who in ["then", "separate", "shared"] * arguments.large_runs:
            version, options = (then, ()) if who == "then" else (now, ("--agents", who))
            for command, seconds in time_commands(version, str(file), ends, *options).items():
                times[command][who].append(seconds)
    for command, by in times.items():
        for mode in "separate", "shared":
            print_row(f"`{command}`, {mode}, against {arguments.against}", by[mode], by["then"])


ROWS = {
    "build": build_rows,
    "simulate": simulate_rows,
    "query": query_rows,
    "commands": command_rows,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("medium", nargs="?", default="topohub:backbone/north_america_nosc")
    parser.add_argument("large", nargs="?", default="topohub:backbone/emea_nosc")
    parser.add_argument("--only", action="append", choices=ROWS, help="may be repeated")
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--large-runs", type=int, default=2, help="for the commands")
    parser.add_argument("--against", default=EARLIER_RELEASE, metavar="COMMIT")
    parser.add_argument("--stock", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.stock:
        print(timed(lambda: stock_mininet(arguments.medium)))
        return

    print("| Seconds | Roundtable | Yardstick | Ratio |\n| --- | --- | --- | --- |")
    for row in arguments.only or ROWS:
        ROWS[row](arguments)


if __name__ == "__main__":
    main()
