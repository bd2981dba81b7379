"""False alarms of silent links, and the cost of watching for them.

sudo python benchmarks/silence.py Cogentco.gml Kdl.gml

Three labs of Abilene run side by side for ten minutes, at the default dead interval, while a busy
loop runs on every core. In one, each link loses 20% of its packets each way. In one, a link of
1Mbit is flooded both ways. In one, an agent is paused. A false alarm is a log line that calls a
link silent.

The first network is then started and left idle for a minute, to measure the processor time of all
the lab's processes. The second is started, and its false alarms are counted too.
"""

import argparse
import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from busy_link import flooded, with_slow_link
from usage import cpu_seconds

import roundtable
from roundtable import Lab

IDLE_SECONDS = 60


@contextmanager
def busy_cores(seconds: float) -> Iterator[None]:
    spin = f"import time\nend = time.time() + {seconds}\nwhile time.time() < end: pass"
    with ExitStack() as stack:
        for _ in os.sched_getaffinity(0):
            loop = stack.enter_context(subprocess.Popen([sys.executable, "-c", spin]))
            stack.callback(loop.kill)
        yield


@contextmanager
def paused(pid: int) -> Iterator[None]:
    os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(pid, signal.SIGCONT)


def false_alarms(lab: Lab) -> int:
    return sum(line.endswith(" is silent") for line in lab.logs())


def under_stress(seconds: int) -> dict[str, int]:
    abilene = roundtable.load("abilene")
    lossy = replace(abilene, links=tuple(replace(link, loss=0.2) for link in abilene.links))
    with (
        Lab.up(lossy) as losing,
        Lab.up(with_slow_link(abilene)) as full,
        Lab.up(abilene) as stalled,
    ):
        with (
            flooded(full, seconds + 60),
            paused(stalled.status().agent_pids["denver"]),
            busy_cores(seconds),
        ):
            time.sleep(seconds)
        labs = {"20% loss": losing, "A full link": full, "A paused agent": stalled}
        return {f"{name}, with every core busy": false_alarms(lab) for name, lab in labs.items()}


def idle_share_of_a_core(lab: Lab) -> float:
    """All of a lab's processes are in the PID namespace of its controller."""
    own = Path(f"/proc/{lab.status().controller_pid}/ns/pid").resolve().name
    pids = [int(x.parts[2]) for x in Path("/proc").glob("[0-9]*/ns/pid") if x.resolve().name == own]
    before = cpu_seconds(pids)
    time.sleep(IDLE_SECONDS)
    return (cpu_seconds(pids) - before) / IDLE_SECONDS


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("idle", help="the network to leave idle")
    parser.add_argument("large", help="the network whose start is watched")
    parser.add_argument("--seconds", type=int, default=600)
    arguments = parser.parse_args()
    alarms, shares = under_stress(arguments.seconds), []
    for agents in "separate", "shared":
        with Lab.up(arguments.idle, agents=agents) as lab:
            time.sleep(10)  # The switch takes a while to forget the flows of the start.
            shares.append(f"{idle_share_of_a_core(lab):.1%} with {agents} agents")
        with Lab.up(arguments.large, agents=agents) as lab:
            alarms[f"The start of {lab.topology.name}, with {agents} agents"] = false_alarms(lab)
    print("| Trial | False alarms |\n| --- | --- |")
    for name, found in alarms.items():
        print(f"| {name} | {found} |")
    print(f"\nThe share of a core that the idle lab uses: {', '.join(shares)}")


if __name__ == "__main__":
    main()
