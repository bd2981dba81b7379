"""Time and memory against the size of the tables: `sudo python benchmarks/scaling.py`."""

import argparse
import resource
import time
from concurrent.futures import ProcessPoolExecutor

import roundtable
from roundtable import Lab
from roundtable.api.lab import start
from roundtable.plan import memory


def in_a_lab(source: str) -> tuple[int, float, float, str]:
    """Memory is what the whole machine has less of, so the kernel's routes count too."""
    before = memory.available()
    connection, result = start(roundtable.load(source), {})
    with Lab(connection) as lab:
        used = before - memory.available()
        tables = result.routes
        hops, a, b = max((r.hops, a, r.destination) for a in tables for r in tables[a].values())
        note = ", ".join(f"{stage} {taken:.1f} s" for stage, taken in result.seconds.items())
        note += f"; verified: {result.verified}; ping over {hops} hops: {lab.ping(a, b)}"
    return routes_in(result), sum(result.seconds.values()), used, note


def in_the_simulator(source: str) -> tuple[int, float, float, str]:
    started = time.monotonic()
    result = roundtable.simulate(source)
    seconds, peak = time.monotonic() - started, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return routes_in(result), seconds, 1024 * peak, f"verified: {result.verified}"


def routes_in(result: roundtable.Result) -> int:
    return sum(sum(map(bool, table.computed.ports)) for table in result.routes.by_id)


def main() -> None:
    engines = {"lab": in_a_lab, "simulator": in_the_simulator}
    parser = argparse.ArgumentParser(description=__doc__)
    grids = [f"grid:{size},costs=1..100" for size in ("5x15", "25x30")]
    parser.add_argument("networks", nargs="*", default=grids, metavar="TOPOLOGY")
    parser.add_argument("--only", action="append", choices=engines)
    arguments = parser.parse_args()

    print(f"| Engine | Network | Routes | Seconds | MB | |\n{'| --- ' * 6}|")
    for engine in arguments.only or engines:
        for source in arguments.networks:
            try:
                with ProcessPoolExecutor(1) as fresh:  # Each has a peak of its own.
                    routes, seconds, used, note = fresh.submit(engines[engine], source).result()
                cells = f"{routes:,}", f"{seconds:.3g}", f"{used / 1e6:,.0f}", note
            except roundtable.RoundtableError as error:  # Where it ends is a finding too.
                cells = "", "", "", str(error)
            print(f"| {engine} | {source} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
