"""Routes to subnets against BIRD's, next hop for next hop: `sudo python benchmarks/subnets.py`.

It needs Debian's bird2. Each seeded network has routers, links, LANs and hosts. Costs are from 1 to
4, so that paths tie, and differ between the ends of a link and among the members of a LAN. Whatever
has no host is given a subnet of its own, so that Roundtable routes every subnet, as OSPF does.

BIRD's OSPFv2 runs beside the agent on each router of a running lab, on the same interfaces and with
the same costs. It installs its routes in a kernel table of their own, which no traffic uses. BIRD
has finished when that table has every subnet on every router, and has stopped changing.

A network is drawn again if a router could reach one of its own LANs as cheaply by another way. BIRD
then keeps only the direct next hops to whatever lies beyond, although both are shortest.

The two tables are then compared for each router and each IPv4 subnet that the router is not on. The
exit status is 1 if any route has other interfaces or gateways in one than in the other.
"""

import argparse
import json
import random
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack
from dataclasses import replace
from decimal import Decimal
from ipaddress import ip_network
from pathlib import Path
from tempfile import TemporaryDirectory

import networkx as nx

from roundtable import Host, Lab, Lan, Link, Member, Node, Topology
from roundtable.launching import doctor
from router_agent.wire.routes import ROUTE_PROTOCOL

ROUTERS, CHORDS, LANS, LINKED_HOSTS = 12, 4, 8, 2
BIRDS_TABLE = 100
QUIET_SECONDS = 8
"""BIRD may hold an advertisement back for five seconds, and acts on one at its next tick."""
PATIENCE_SECONDS = 80

NextHops = frozenset[tuple[str, str]]
"""Interfaces, each with its gateway."""
Routes = dict[tuple[str, str], NextHops]
"""The next hops by router and subnet."""


def network(seed: int) -> Topology:
    rng = random.Random(seed)
    while has_tie_onto_own_lan(drawn := draw(rng)):
        pass
    return replace(drawn, name=f"seed {seed}")


def has_tie_onto_own_lan(topology: Topology) -> bool:
    graph = nx.MultiDiGraph()
    for cable in topology.cables:
        back = 0 if topology.has_lan(cable.target) else cable.reverse_cost
        graph.add_weighted_edges_from(
            [(cable.source, cable.target, cable.cost), (cable.target, cable.source, back)]
        )
    graph.remove_nodes_from(host.name for host in topology.hosts)
    attached = ((x.name, lan.name) for lan in topology.lans for x in lan.members if x.name in graph)
    ways = (map(len, nx.all_shortest_paths(graph, *ends, weight="weight")) for ends in attached)
    return any(2 in lengths and len(lengths) > 1 for lengths in map(set, ways))


def draw(rng: random.Random) -> Topology:
    """Returns a tree of routers with chords, and LANs of one to four of them, some with a host."""
    routers = [f"r{number}" for number in range(ROUTERS)]
    subnets = ip_network("192.168.0.0/16").subnets(new_prefix=24)

    def cost() -> Decimal:
        return Decimal(rng.randint(1, 4))

    pairs = [(routers[number], rng.choice(routers[:number])) for number in range(1, ROUTERS)]
    pairs += (rng.sample(routers, 2) for _ in range(CHORDS))
    links = [Link(a, b, cost(), cost(), subnets=(next(subnets),)) for a, b in pairs]
    hosts, lans = [f"h{number}" for number in range(LINKED_HOSTS)], []
    links += (Link(host, rng.choice(routers), cost(), cost()) for host in hosts)
    for number in range(LANS):
        members = (Member(name, cost()) for name in rng.sample(routers, rng.randint(1, 4)))
        lan = Lan(f"lan{number}", tuple(members))
        if number % 2 and len(lan.members) > 1:
            lans.append(replace(lan, subnets=(next(subnets),)))
        else:
            hosts.append(f"h{len(hosts)}")
            lans.append(replace(lan, members=(*lan.members, Member(hosts[-1]))))
    parts = {"hosts": tuple(map(Host, hosts)), "lans": tuple(lans)}
    return Topology("", tuple(map(Node, routers)), tuple(links), **parts)


class Comparison:
    """A lab in which BIRD runs as well. BIRD ends with the lab."""

    def __init__(self, lab: Lab, folder: Path) -> None:
        self._lab, self._plan = lab, lab.result.routes.plan
        plan, names = self._plan, self._plan.topology.all_names
        self.name = plan.topology.name
        self._owners = {x.ipv4: names[node] for plugs in plan.plugs for node, x in plugs}
        on = [{str(x.networks[0]) for x in node.interfaces} for node in plan.nodes]
        self.wanted = [
            (names[router], subnet)
            for router in range(plan.n)
            for subnet in sorted(set().union(*on) - on[router])
        ]
        """Each router with each subnet that it is not on."""
        for router, name in enumerate(plan.topology.names):
            (file := folder / f"{name}.conf").write_text(self._configuration(router))
            command = ["bird", "-f", "-c", str(file), "-s", str(file.with_suffix(".ctl"))]
            lab.popen(name, command, stdin=subprocess.DEVNULL)

    def _configuration(self, router: int) -> str:
        plan, timers = self._plan, "hello 1; wait 3; dead 40; retransmit 2;"
        interfaces = "".join(
            f'interface "{x.name}" {{ cost {plan.cost(router, x)}; {timers} '
            f"type {'ptp' if x.cable < len(plan.topology.links) else 'broadcast'}; }};\n"
            for x in plan.nodes[router].interfaces
        )
        return f"""
router id {plan.nodes[router].addresses[0].address};
protocol device {{}}
protocol kernel {{ kernel table {BIRDS_TABLE}; merge paths on limit 64; ipv4 {{ export all; }}; }}
protocol ospf v2 {{ ecmp yes limit 64; ipv4 {{ import all; }}; area 0 {{\n{interfaces} }}; }}
"""

    def _routes(self, table: str, protocol: str) -> Routes:
        """Returns the wanted routes as the kernels have them. A missing one has no next hops."""
        found = {}
        for router in self._plan.topology.names:
            command = ["ip", "-4", "-j", "route", "show", "table", "all", "protocol", protocol]
            (done := self._lab.exec(router, command)).check_returncode()
            for route in json.loads(done.stdout):
                if route.get("table", "main") == table:
                    hops = frozenset(
                        (x.get("dev", ""), x.get("gateway", ""))
                        for x in route.get("nexthops", [route])
                    )
                    found.setdefault((router, route["dst"]), hops)  # The lowest metric is first.
        return {key: found.get(key, frozenset()) for key in self.wanted}

    def birds(self) -> Routes:
        return self._routes(str(BIRDS_TABLE), "bird")

    def ours(self) -> Routes:
        return self._routes("main", str(ROUTE_PROTOCOL))

    def describe(self, hops: NextHops) -> str:
        named = (f"{self._owners.get(gateway, gateway)} on {name}" for name, gateway in hops)
        return " and ".join(sorted(named)) or "nothing"


def settled(comparisons: list[Comparison]) -> list[Routes]:
    """Waits until BIRD has finished in every lab, and returns its routes."""
    deadline, before = time.monotonic() + PATIENCE_SECONDS, None
    while time.monotonic() < deadline:
        time.sleep(QUIET_SECONDS)
        now = [each.birds() for each in comparisons]
        if now == before and all(all(routes.values()) for routes in now):
            return now
        before = now
    print(f"BIRD has not finished after {PATIENCE_SECONDS} s", file=sys.stderr)
    sys.exit(3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", nargs="*", type=int, default=range(1, 7), metavar="SEED")
    seeds = parser.parse_args().seeds
    if not shutil.which("bird", path=doctor.search_path()):
        parser.error("it needs BIRD; run: sudo apt-get install bird2")
    counts = {}
    with ExitStack() as stack:
        comparisons = []
        for seed in seeds:  # The labs run together, because BIRD's time goes in waiting.
            folder = Path(stack.enter_context(TemporaryDirectory()))
            comparisons.append(Comparison(stack.enter_context(Lab.up(network(seed))), folder))
        for each, birds in zip(comparisons, settled(comparisons), strict=True):
            ours = each.ours()
            differing = [key for key in each.wanted if ours[key] != birds[key]]
            for key in differing:
                print(
                    f"{each.name}: from {' to '.join(key)}, BIRD goes via "
                    f"{each.describe(birds[key])}, and Roundtable via {each.describe(ours[key])}"
                )
            several = sum(len(hops) > 1 for hops in birds.values())
            counts[each.name] = len(birds), several, len(differing)
    counts["All"] = tuple(map(sum, zip(*counts.values(), strict=True)))
    print("| Network | Routes compared | With several next hops in BIRD | Disagreements |")
    print("| --- | --- | --- | --- |")
    for name, row in counts.items():
        print(f"| {name} | {' | '.join(f'{x:,}' for x in row)} |")
    sys.exit(1 if counts["All"][-1] else 0)


if __name__ == "__main__":
    main()
