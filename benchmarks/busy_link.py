"""A change beside a full link, against the same beside an idle one.

sudo python benchmarks/busy_link.py

One of Abilene's links has 1Mbit and 20 ms, and is flooded both ways at twice that rate. Ten changes
of another link are timed in each state, from the call to the verdict.
"""

import argparse
import json
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from statistics import median

import roundtable
from roundtable import Lab, Topology

SHAPED, CHANGED = ("denver", "kansas-city"), ("atlanta", "washington")


def with_slow_link(abilene: Topology) -> Topology:
    links = tuple(
        replace(link, bandwidth=10**6, delay=0.02)
        if {link.source, link.target} == {*SHAPED}
        else link
        for link in abilene.links
    )
    return replace(abilene, links=links)


@contextmanager
def flooded(lab: Lab, most_seconds: int = 120) -> Iterator[None]:
    """Twice the link's rate, both ways. It returns once both queues have overflowed."""
    near, far = SHAPED

    def drops(node: str) -> int:
        return sum(
            q["drops"] for q in json.loads(lab.exec(node, ["tc", "-s", "-j", "qdisc"]).stdout)
        )

    before = {node: drops(node) for node in SHAPED}
    serving = ["iperf3", "-s", "-1", "--forceflush"]
    sending = ["iperf3", "-4", "-u", "-b2M", "--bidir", f"-t{most_seconds}", "-c", far]
    with lab.popen(far, serving, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        server.stdout.readline()
        with lab.popen(
            near, sending, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        ) as client:
            try:
                while any(drops(node) < before[node] + 10 for node in SHAPED):
                    if client.poll() is not None:
                        raise SystemExit("iperf3 ended before it had filled the link")
                yield
            finally:
                client.terminate()
                server.terminate()


def change_seconds(lab: Lab) -> list[float]:
    """From the command to the verdict, for a link that goes down and for its return."""
    seconds = []
    for change in lab.link_down, lab.link_up:
        started = time.monotonic()
        change(*CHANGED)
        seconds.append(time.monotonic() - started)
    return seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=5)
    runs = parser.parse_args().runs
    idle, full = [], []
    with Lab.up(with_slow_link(roundtable.load("abilene"))) as lab:
        for warning in lab.result.warnings:
            print(warning)
        for _ in range(runs):
            idle += change_seconds(lab)
            with flooded(lab):
                full += change_seconds(lab)
    cells = [f"{median(each):.3g} ({min(each):.3g}-{max(each):.3g})" for each in (idle, full)]
    print("| Idle, seconds | Flooded | Ratio |\n| --- | --- | --- |")
    print(f"| {' | '.join(cells)} | {median(full) / median(idle):.2f} |")


if __name__ == "__main__":
    main()
