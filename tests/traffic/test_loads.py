"""Predicted loads, against TopoHub's published ones and a calculation that uses no tables."""

import json
from collections import Counter
from itertools import permutations

import networkx as nx
import pytest
from campuses import OFFICE, campuses
from click.testing import CliRunner
from graphs import topologies
from hypothesis import given, settings

import roundtable
from roundtable import Demand, InputError, SimulatedLab
from roundtable.cli import main
from roundtable.topology import catalog

SNDLIB = {name: path for name, path in catalog.topohub().items() if name.startswith("sndlib/")}
DUCTS = """
links:
  - {from: a, to: b, bandwidth: 10Mbit, reverse_bandwidth: 2Mbit}
  - {from: a, to: b, capacity: 10Mbit}
  - {from: b, to: c, capacity: 20Mbit}
  - {from: c, to: d, capacity: 10Mbit}
  - {from: d, to: a, capacity: 5Mbit}
  - {from: b, to: d, cost: 2, reverse_cost: 1, capacity: 10Mbit}
  - {from: c, to: e, capacity: 10Mbit}
demands: [[a, c, 6Mbit], [c, a, 3Mbit], [b, d, 1500kbit], [e, a, 1Mbit], [a, c, 3Mbit]]
groups: {north: [[b, a], [b, d]], spur: [[c, e], [c, d]]}
"""


@pytest.fixture
def ducts(tmp_path):
    (path := tmp_path / "ducts.yaml").write_text(DUCTS)
    return path


def right_loads(network, demands, links=(), node=None):
    """Follows each demand alone. Returns the loads by ends, and what has no route."""
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(network.names)
    for x in network.links:
        if {x.source, x.target} not in map(set, links) and node not in (x.source, x.target):
            graph.add_edge(x.source, x.target, weight=x.cost)
            if not x.one_way:
                graph.add_edge(x.target, x.source, weight=x.reverse_cost)
    far, loads = dict(nx.all_pairs_dijkstra_path_length(graph)), Counter()

    def send(here, target, rate):
        arcs = graph.out_edges(here, data="weight")
        hops = [
            x for _, x, w in arcs if target in far[x] and w + far[x][target] == far[here][target]
        ]
        for hop in hops:
            loads[here, hop] += rate / len(hops)
            send(hop, target, rate / len(hops))

    for source, target, rate, _ in demands:
        if target in far[source]:
            send(source, target, rate)
    return dict(loads), sum(x.rate for x in demands if x.target not in far[x.source])


def by_ends(found):
    loads = Counter()
    for link in found.links:
        loads[link.source, link.target] += link.load
    return dict(+loads)


def test_there_are_26_networks_with_published_loads():
    assert len(SNDLIB) == 26


@pytest.mark.parametrize("name", SNDLIB)
def test_the_loads_are_those_that_topohub_publishes(name):
    found = roundtable.traffic(f"topohub:{name}", cost="hops")
    loads, graph = by_ends(found), json.loads(SNDLIB[name].read_text())
    ids = (node["id"] for node in graph["nodes"])
    names = dict(zip(ids, roundtable.load(f"topohub:{name}").names, strict=True))
    for edge in graph["edges"]:
        ends = names[edge["source"]], names[edge["target"]]
        shares = [100 * loads.get(way, 0) / found.max_load for way in (ends, ends[::-1])]
        assert shares == pytest.approx(
            [edge["ecmp_fwd"]["org"], edge["ecmp_bwd"]["org"]], abs=0.006
        )


@settings(max_examples=40)
@given(
    topologies(most_nodes=7).filter(
        lambda x: x.links and all(y.cost and y.reverse_cost != 0 for y in x.links)
    )
)
def test_loads_on_any_network_are_those_of_following_each_demand(network):
    pairs = permutations(network.names, 2)
    demands = [Demand(a, b, 1.0 + number) for number, (a, b) in enumerate(pairs)]
    found, (loads, unrouted) = roundtable.traffic(network, demands), right_loads(network, demands)
    assert by_ends(found) == pytest.approx(loads)
    assert found.unrouted == unrouted == sum(x.rate for x in found.unrouted_demands)


@settings(max_examples=40)
@given(campuses())
def test_with_hosts_and_lans_a_demand_loads_the_links_of_its_paths_and_is_conserved(network):
    lab = SimulatedLab(network)
    for a, b in permutations(network.all_names, 2):
        found, paths = lab.traffic([(a, b, 6)]), lab.paths(a, b).paths
        assert found.unrouted == (0 if paths else 6)
        gain = Counter()
        for (source, target), load in by_ends(found).items():
            gain.update({source: -load, target: load})
        assert {*gain} & {*network.all_names} == {node for path in paths for node in path}
        assert {x: round(y, 6) for x, y in gain.items() if round(y, 6)} == (
            {a: -6, b: 6} if paths else {}
        )


def test_each_cable_of_a_lan_is_a_link():
    assert by_ends(roundtable.traffic(OFFICE, [("r2", "web", 1)])) == dict.fromkeys(
        [("r2", "r3"), ("r3", "dmz"), ("dmz", "web")], 1
    )


def test_parallel_links_share_and_each_direction_has_its_own_capacity(ducts):
    found = roundtable.traffic(ducts)
    parallel = {(x.source, x.interface): (x.load, x.capacity) for x in found.links if x.interface}
    assert parallel == {
        ("a", "eth0"): (3e6, 10**7),
        ("a", "eth1"): (3e6, 10**7),
        ("b", "eth0"): (1.375e6, 2 * 10**6),
        ("b", "eth1"): (1.375e6, 10**7),
    }
    assert [(x.source, x.utilisation) for x in found.links[:2]] == [("a", 0.75), ("b", 1.375 / 2)]
    assert found.max_utilisation == 0.75
    assert found.max_load == 6.375e6


@pytest.mark.parametrize(
    ("kind", "count"), [({}, 6), ({"nodes": True}, 5), ({"pairs": True}, 15), ({"groups": True}, 2)]
)
def test_a_sweep_has_each_failures_loads_and_each_links_worst_case(ducts, kind, count):
    network = roundtable.load(ducts)
    failures, worst = roundtable.sweep(ducts, simulate=True, rank="load", **kind), Counter()

    def during(failure):
        links = (failure.links or [failure.link or ()]) if failure else ()
        loads, unrouted = right_loads(network, network.demands, links, failure and failure.node)
        return {x: y / (2 if {*x} == {"a", "b"} else 1) for x, y in loads.items()}, unrouted

    worst |= during(None)[0]
    for failure in failures:
        loads, unrouted = during(failure)
        assert failure.max_load == pytest.approx(max(loads.values(), default=0))
        assert failure.unrouted == unrouted
        worst |= loads
    assert len(failures) == count
    shares = [failure.max_utilisation for failure in failures]
    assert shares == sorted(shares, reverse=True)
    assert failures.worst_cases[0].link.utilisation == max(shares[0], 0.75)
    assert len(failures.worst_cases) == 14
    for case in failures.worst_cases:
        ends = case.link.source, case.link.target
        assert case.link.load == pytest.approx(worst[ends])
        assert case.link.load == pytest.approx(during(case.failure)[0].get(ends, 0))


def test_a_links_worst_case_may_be_that_nothing_fails():
    cases = roundtable.sweep("line:3", demands="uniform", simulate=True).worst_cases
    assert [(case.link.load, case.failure) for case in cases] == [(2, None)] * 4


def test_demands_leave_a_sweeps_default_order_alone(ducts):
    (bare := ducts.with_stem("bare")).write_text(DUCTS.partition("demands")[0])
    plain, loaded = (roundtable.sweep(path, simulate=True) for path in (bare, ducts))
    assert [x.link for x in plain] == [x.link for x in loaded]
    assert (plain.worst_cases, plain[0].max_load) == ([], None)


def test_a_lab_answers_for_its_present_tables(ducts):
    lab = SimulatedLab(ducts)
    lab.set_cost("a", "d", 9)
    lab.node_remove("e")
    assert len(lab.topology.demands) == 4
    assert by_ends(lab.traffic()) == pytest.approx(
        right_loads(lab.topology, lab.topology.demands)[0]
    )
    ducts.write_text(DUCTS.replace("5Mbit", "1Mbit").replace("6Mbit", "7Mbit"))
    for _ in range(2):
        lab.apply(ducts)
        assert lab.traffic().links == roundtable.traffic(ducts).links
        ducts.write_text(DUCTS)
    with pytest.raises(InputError, match="sends no packets"):
        lab.traffic(measure=True)


def test_the_commands_json(ducts):
    def printed(*arguments):
        done = CliRunner().invoke(main, [*arguments, str(ducts), "--json"])
        assert done.exit_code == 0, done.output
        return json.loads(done.stdout), done.stderr

    found, _ = printed("traffic")
    assert (found["unit"], found["demand"], found["unrouted"]) == ("bit/s", 14.5e6, 0)
    assert found["links"][0].keys() == {"from", "to", "load", "capacity", "utilisation"}
    found, said = printed("sweep", "--simulate", "--groups")
    assert said.startswith("2 failures to try")
    assert [(x["group"], x["unrouted"]) for x in found["failures"]] == [("spur", 1e6), ("north", 0)]
    assert found["worst_cases"][0]["failure"]["group"] == "north"
