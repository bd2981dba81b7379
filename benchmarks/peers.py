"""Roundtable against BIRD and FRR, on the same hosts and costs: `sudo python benchmarks/peers.py`.

It needs Debian's bird2 and frr, and a machine that is doing nothing else. Without arguments, it
takes TopoHub networks of about the sizes of Geant2012, Cogentco and Kdl.

The lab is the same for all, with seeded costs from 1 to 100. The peers install only IPv4 routes to
loopbacks. Roundtable installs both families, and its start includes the switch and the controller.
The peers run a process for each router, as Roundtable does unless it is "shared".
`contenders.py` has the peers' tuning. Runs are taken in turns. Roundtable gets five, three and two
at the three sizes. A peer gets two, except that FRR's OSPF gets three at the smallest.

The events leave the network connected. During each, five flows that it disturbs send 100 datagrams
a second each. Routes to a failed router are not judged.

With `--dead-interval`, every contender gets that interval, and the one event is that the busiest
link keeps its carrier and drops all packets.

The observer follows every kernel's IPv4 routes, at real-time priority. Next hops are right when
they are those of networkx and stay so for 0.25 s. "Metrics right too" is the last change of any
kind. Memory and processor time are those of all routing processes.
"""

import argparse
import json
import os
import pickle
import shutil
import subprocess
import sys
import time
from pathlib import Path

from contenders import CONTENDERS
from events import make_script, with_ospf_costs
from peer_tables import Figures, Trials, plot, print_tables

from roundtable.launching import doctor
from roundtable.plan import memory

NETWORKS = [
    "topohub:topozoo/Geant2012",
    "topohub:backbone/north_america_nosc",
    "topohub:backbone/emea_nosc",
]
MOST_NODES = {
    "Roundtable": sys.maxsize,
    "Roundtable shared": sys.maxsize,
    "BIRD tuned": sys.maxsize,
    "FRR tuned": 400,  # Beyond that it takes minutes to start, if it converges at all.
    "FRR fast hello": 50,  # More routers than this on a few cores miss its dead interval of 1 s.
    "FRR IS-IS": 50,  # At 200 nodes on two cores, its start seldom converges.
}
"""The contenders of a default run, each with the most nodes that it is tried on."""
FRR_BYTES_PER_NODE = 25e6


def trial(script: bytes, contender: str, patience: float) -> Figures:
    program = Path(__file__).with_name("trial.py")
    command = [*doctor.unshare(), sys.executable, program, contender, str(patience)]
    done = subprocess.run(command, input=script, env=doctor.environment(), stdout=subprocess.PIPE)
    return {} if done.returncode else json.loads(done.stdout)  # It has said why; go on.


def default_runs(contender: str, n: int) -> int:
    """The peers get fewer, because they spend most of a trial waiting on timers."""
    if contender.startswith("Roundtable"):
        return 5 if n <= 50 else 3 if n <= 400 else 2
    return 3 if n <= 50 and contender in ("FRR tuned", "FRR fast hello") else 2


def runs_by_contender(arguments: argparse.Namespace, n: int) -> dict[str, int]:
    chosen = arguments.only or [who for who, most in MOST_NODES.items() if n <= most]
    if arguments.dead_interval:
        # The first's is always a second. The second reads its hellos before any filter sees them.
        chosen = [who for who in chosen if who not in ("FRR fast hello", "FRR IS-IS")]
    if n * FRR_BYTES_PER_NODE > memory.available():
        print(f"FRR is left out, since {n} routers would not fit in memory", file=sys.stderr)
        chosen = [who for who in chosen if not who.startswith("FRR")]
    return {who: arguments.runs or default_runs(who, n) for who in chosen}


def measure(arguments: argparse.Namespace) -> Trials:
    trials: Trials = {}
    for source in arguments.networks:
        topology = with_ospf_costs(source)
        script = pickle.dumps(make_script(topology, arguments.dead_interval))
        runs = runs_by_contender(arguments, len(topology.nodes))
        network = trials[f"{topology.name}, {len(topology.nodes)}"] = {who: [] for who in runs}
        for run in range(max(runs.values(), default=0)):  # In turns, so a slow minute is shared.
            for who, done in network.items():
                if run >= runs[who] or done == [{}]:  # Waiting in vain for a start once is enough.
                    continue
                started = time.monotonic()
                done.append(trial(script, who, arguments.patience))
                brief = ", ".join(f"{key} {value:.3g}" for key, value in done[-1].items())
                seconds = time.monotonic() - started
                print(f"{topology.name}, {who}, in {seconds:.0f} s: {brief}", file=sys.stderr)
                if arguments.save:
                    arguments.save.write_text(json.dumps(trials, indent=1))
    return trials


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("networks", nargs="*", default=NETWORKS, metavar="TOPOLOGY")
    parser.add_argument("--runs", type=int, help="by default, from five to two as networks grow")
    parser.add_argument(
        "--only", action="append", choices=CONTENDERS, help="at any size; may be repeated"
    )
    parser.add_argument(
        "--dead-interval",
        type=int,
        metavar="SECONDS",
        help="time a silent link instead of the events",
    )
    parser.add_argument("--patience", type=float, default=120, help="seconds for a start or event")
    parser.add_argument("--plot", type=Path, default=Path("peers.png"))
    parser.add_argument("--save", type=Path, help="keep every trial's figures, as JSON")
    parser.add_argument("--load", type=Path, help="measure nothing, and report what was saved")
    arguments = parser.parse_args()
    has_peers = shutil.which("bird", path=doctor.search_path()) and os.path.exists("/usr/lib/frr")
    needs_peers = any(who.startswith(("BIRD", "FRR")) for who in arguments.only or MOST_NODES)
    if arguments.load:
        trials = json.loads(arguments.load.read_text())
    elif os.geteuid() or (needs_peers and not has_peers):
        parser.error("run it with sudo, after: sudo apt-get install bird2 frr")
    else:
        trials = measure(arguments)
    print_tables(trials)
    if not arguments.dead_interval:
        plot(trials, arguments.plot)


if __name__ == "__main__":
    main()
