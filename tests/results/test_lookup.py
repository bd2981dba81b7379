"""Routes and paths with hosts and LANs in them, on the simulator."""

from dataclasses import replace
from decimal import Decimal
from ipaddress import ip_network
from itertools import pairwise, permutations

import networkx as nx
import pytest
from campuses import OFFICE, campuses, connected_pairs, live_graph
from hypothesis import given, settings
from hypothesis import strategies as st

from roundtable import Host, InputError, Lan, Link, Member, Node, SimulatedLab, Topology
from roundtable.results.gateways import Gateways
from roundtable.results.tables import Reach
from roundtable.verification.sampling import host_probes


def probes_of(lab):
    tables = lab.result.routes
    gateways = Gateways(tables.plan, list(map(Reach.of, tables.by_id)))
    return [probe[:3] for probe in host_probes(tables.plan, gateways, seed=0)]


@settings(max_examples=150)
@given(campuses(), st.data())
def test_every_pair_that_the_live_cables_connect_has_a_path_and_is_probed(network, data):
    lab, cables = SimulatedLab(network), [(x.source, x.target) for x in network.cables]
    down = data.draw(st.lists(st.sampled_from(cables), max_size=3)) if cables else []
    for pair in down:
        lab.link_down(*pair)
    graph, connected = live_graph(network, down), connected_pairs(network, down)
    for a, b in permutations(network.all_names, 2):
        found = lab.paths(a, b)
        assert (bool(found.paths), found.broken) == ((a, b) in connected, ()), (a, b)
        assert (lab.route(a, b) is not None) == ((a, b) in connected)
        if not any(link.one_way for link in network.links):
            assert lab.ping(a, b) == ((a, b) in connected)
        for path in found.paths:
            assert set(path[1:-1]) <= set(network.names)
            assert all(graph.has_edge(*hop) for hop in pairwise(path))
        if found.paths and {a, b} <= set(network.names):
            routers = graph.subgraph(network.names)
            assert found.distance == nx.shortest_path_length(routers, a, b, "weight")
            assert set(found.paths) == set(
                map(tuple, nx.all_shortest_paths(routers, a, b, "weight"))
            )
    names = network.all_names
    probed = {(names[a], names[b]) for a, b, _ in probes_of(lab)}
    assert probed == {pair for pair in connected if not set(pair) <= set(network.names)}


def gateways(lab):
    return {name: host["gateways"] for name, host in lab.result.to_json()["hosts"].items()}


def test_a_distance_is_the_sum_of_what_each_sender_pays():
    lab = SimulatedLab(OFFICE)
    assert lab.paths("pc", "web").paths == (("pc", "r1", "r2", "r3", "web"),)
    assert (lab.route("pc", "web").distance, lab.route("pc", "web").hops) == (1 + 1 + 5 + 5, 4)
    assert lab.paths("web", "phone").paths == (("web", "r3", "phone"),)


def test_a_host_moves_to_another_gateway_when_its_own_fails_or_is_cut_off():
    lab = SimulatedLab(OFFICE)
    assert gateways(lab) == {"pc": ["r1"], "phone": ["r1", "r3"], "web": ["r3"]}
    lab.link_down("r1", "office")
    assert gateways(lab) == {"pc": ["r2"], "phone": ["r1", "r3"], "web": ["r3"]}
    lab.link_down("r1", "r3")
    assert gateways(lab)["phone"] == ["r3", "r1"]
    assert lab.paths("phone", "r1").paths == (("phone", "r1"),)
    lab.node_down("r3")
    assert (gateways(lab)["web"], lab.ping("pc", "web")) == ([], False)


def islands(*prefixes):
    """m is on r1, which has r3 behind it, and on r2, which announces the prefixes."""
    routers = Node("r1"), Node("r2", tuple(map(ip_network, prefixes))), Node("r3")
    links = Link("m", "r1"), Link("m", "r2"), Link("r1", "r3"), Link("far", "r3")
    return SimulatedLab(Topology("t", routers, links, hosts=(Host("m"), Host("far"))))


def test_a_hosts_default_route_leads_to_the_island_that_has_one():
    lab = islands("0.0.0.0/0")
    assert [lab.route("m", to).via for to in ("9.9.9.9", "r3", "2001:db8::1")] == [
        ("r2",),
        ("r1",),
        ("r1",),
    ]


def test_a_wide_prefix_in_one_island_does_not_take_the_others_traffic():
    lab = islands("172.16.0.0/12", "10.0.0.0/8")
    assert (lab.ping("m", "far"), lab.ping("m", "r3")) == (True, True)
    assert lab.route("m", "172.20.0.1").via == ("r2",)


def test_a_ping_needs_a_way_back_to_the_address_that_it_came_from():
    routers = tuple(f"r{number}" for number in range(4))
    links = [Link("a", "r0"), Link("b", "r1"), Link("b", "r2"), Link("a", "r3")]
    links += Link("r0", "r1", one_way=True), Link("r2", "r3", one_way=True)
    hosts = Host("a"), Host("b")
    lab = SimulatedLab(Topology("t", tuple(map(Node, routers)), tuple(links), hosts=hosts))
    assert lab.paths("a", "b").paths
    assert lab.paths("b", "a").paths
    assert not lab.ping("a", "b")


def test_the_json_keeps_hosts_apart_from_nodes():
    data = SimulatedLab(OFFICE).result.to_json()
    assert list(data["nodes"]) == ["r1", "r2", "r3"]
    assert (data["hosts"]["web"]["ipv4"], data["hosts"]["web"]["ipv6"]) == (
        "192.168.2.10",
        "fd00:0:1:3::2",
    )
    assert data["nodes"]["r1"]["prefixes"]["192.168.2.0/24"]["owner"] == "r3"


@pytest.mark.parametrize(
    ("node", "address", "destination", "via"),
    [
        ("r1", "192.168.2.77", "192.168.2.0/24", ("r2",)),
        ("r1", "192.168.3.1", "192.168.0.0/16", ("r2",)),
        ("r2", "192.168.3.1", "192.168.0.0/16", ()),
        ("r3", "192.168.2.77", "192.168.2.0/24", ()),
        ("r1", "10.0.0.3", "r3", ("r2",)),
        ("r1", "FD00::2", "r2", ("r2",)),
        ("r1", "10.0.0.1", "10.0.0.1/32", ()),
        ("pc", "198.51.100.1", "0.0.0.0/0", ("r1",)),
        ("web", "192.168.2.1", "192.168.2.0/24", ()),
        ("r1", "198.51.100.1", None, None),
        ("r1", "172.16.0.0", None, None),  # The /31 between r2 and r3 is not routed.
    ],
)
def test_an_address_is_answered_by_longest_match(node, address, destination, via):
    wide = Node("r2", (ip_network("192.168.0.0/16"),))
    lab = SimulatedLab(replace(OFFICE, nodes=(OFFICE.nodes[0], wide, OFFICE.nodes[2])))
    route = lab.route(node, address)
    assert ((route.destination, route.via) if route else (None, None)) == (destination, via)


def test_a_lan_is_no_destination_and_a_misspelt_host_is_suggested():
    lab = SimulatedLab(OFFICE)
    with pytest.raises(InputError, match='"dmz" is a LAN'):
        lab.route("r1", "dmz")
    with pytest.raises(InputError, match='did you mean "phone"'):
        lab.paths("pc", "fone")


def test_a_large_labs_sample_has_every_host_at_both_ends_and_grows_with_the_hosts():
    routers, hosts = [f"r{i}" for i in range(10)], [f"h{i}" for i in range(200)]
    lans = (
        Lan(f"lan{i}", tuple(map(Member, [router, *hosts[i::10]])))
        for i, router in enumerate(routers)
    )
    links = (Link(a, b, Decimal(1)) for a, b in pairwise(routers))
    network = Topology(
        "t",
        tuple(map(Node, routers)),
        tuple(links),
        hosts=tuple(map(Host, hosts)),
        lans=tuple(lans),
    )
    probes = probes_of(SimulatedLab(network))
    between_hosts = {(a, b) for a, b, _ in probes if min(a, b) >= 10}
    assert {a for a, _ in between_hosts} == {b for _, b in between_hosts} == set(range(10, 210))
    assert len(probes) <= 200 * 4 * 2


def test_next_hops_and_their_interfaces_are_in_the_same_order():
    links = tuple(Link(*pair) for pair in ["ac", "ab", "bd", "cd", "hd"])
    lab = SimulatedLab(Topology("t", tuple(map(Node, "abcd")), links, hosts=(Host("h"),)))
    for to in "d", "h", "172.16.1.0/30":
        assert (lab.route("a", to).via, lab.route("a", to).interfaces) == (
            ("b", "c"),
            ("eth1", "eth0"),
        )


def test_a_table_is_made_once_however_often_it_is_read_and_stays_whole_if_changed():
    routes = SimulatedLab("ring:4").result.routes
    first = routes["n0"].pop("n1")
    assert routes["n0"]["n1"] is first
    assert ["n0" in routes, "n4" in routes, 0 in routes] == [True, False, False]
