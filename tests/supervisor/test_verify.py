"""Kernel routes that somebody has tampered with."""

from ipaddress import ip_network

import pytest
from graphs import topology
from labs import LOPSIDED, SQUARE, on, our_routes

from roundtable import Host, Lab, Lan, Link, Member, Node, Topology, VerificationError

pytestmark = pytest.mark.lab


@pytest.fixture(scope="module")
def shared_lab():
    with Lab.up(LOPSIDED) as lab:
        yield lab


@pytest.fixture
def lab(shared_lab):
    yield shared_lab
    assert shared_lab.link_up("0", "1").verified  # Any new epoch repairs our own routes.


@pytest.mark.parametrize(
    ("tampering", "destination", "difference"),
    [
        ("route del 10.0.0.3", "2", "the IPv4 route is missing from the kernel"),
        ("-6 route del fd00::3", "2", "the IPv6 route is missing from the kernel"),
        (
            "route replace 10.0.0.3 via 172.16.0.7 metric 2 proto 181",
            "2",
            'the IPv4 route in the kernel goes via "3", not via "1"',
        ),
        (
            "route add 10.0.0.3 via 172.16.0.7 metric 50 proto 181",
            "2",
            "the IPv4 route has an extra copy in the kernel",
        ),
        (
            "route add 10.0.0.3 via 172.16.0.1 metric 1 proto 181",
            "2",
            "the IPv4 route in the kernel has metric 1, not 2",
        ),
        (
            "route add 10.9.9.0/24 via 172.16.0.1 proto 181",
            "10.9.9.0/24",
            "the IPv4 route in the kernel is extra",
        ),
    ],
)
def test_host_and_destination_are_named(lab, tampering, destination, difference):
    on(lab, "0", f"ip {tampering}")
    assert lab.routes("0")[destination].difference == difference
    problem = lab.verify().problems[0]
    assert problem.replace('"', "") == f"0 to {destination}: {difference}".replace('"', "")
    assert lab.status().state == "failed"


@pytest.mark.parametrize("how", ["append", "prepend"])
def test_a_second_route_of_ours_at_the_same_metric_is_found_and_the_next_change_removes_it(
    lab, how
):
    on(lab, "0", f"ip route {how} 10.0.0.3 via 172.16.0.7 metric 2 proto 181")
    assert lab.verify().problems[0].startswith('"0" to "2": the IPv4 route')


@pytest.mark.parametrize(
    ("family", "prefix", "selector"),
    [("-4", "192.0.2.0/24", "tos 0x10"), ("-6", "2001:db8::/48", "from fd00::99")],
)
def test_a_route_for_only_some_packets_does_not_stand_in_for_ours(family, prefix, selector):
    with Lab.up(topology(2, [(0, 1, 1)], {1: (ip_network(prefix),)})) as lab:
        way = f"via {our_routes(lab, '0', family)[prefix]['gateway']} dev eth0 proto 181 metric 1"
        on(lab, "0", f"ip {family} route del {prefix}")
        on(lab, "0", f"ip {family} route add {prefix} {selector} {way}")
        (problem,) = lab.verify().problems
        assert "is missing from the kernel" in problem
        with pytest.raises(
            VerificationError, match=r"/\d+: the IPv. route that someone .* by their"
        ):
            lab.link_up("0", "1")
        on(lab, "0", f"ip {family} route del {prefix} {selector}")
        assert lab.verify().verified


def test_a_loop_made_by_a_route_of_the_users_is_found(lab):
    on(lab, "1", "ip route add 10.0.0.3 via 172.16.0.0")
    assert lab.paths("0", "2").broken == (("0", "1", "0"),)
    wrong, loop = lab.verify().problems
    assert wrong.startswith('"1" to "2": the IPv4 route that someone else added goes via "0"')
    assert loop.startswith('packets to "2" go round')
    on(lab, "1", "ip route del 10.0.0.3 via 172.16.0.0")


def test_probes_catch_what_the_tables_cannot_show(lab):
    on(lab, "1", "sysctl net.ipv6.conf.all.forwarding=0")
    assert '"0" to "2": a probe to fd00::3 never arrived' in lab.verify().problems
    on(lab, "1", "sysctl net.ipv6.conf.all.forwarding=1")


def test_a_route_that_the_kernel_refuses_is_named():
    with Lab.up(LOPSIDED) as lab:
        on(lab, "0", "ip address del 10.0.0.1/32 dev lo")  # The routes' preferred source.
        with pytest.raises(VerificationError, match=r'"0" refused the route to 10.0.0.2/32: Inval'):
            lab.link_up("0", "1")


@pytest.mark.parametrize("address", ["10.0.0.3", "fd00::3"])
def test_a_cached_path_mtu_is_not_a_route(address):
    with Lab.up(topology(3, [(0, 1, 1), (1, 2, 1)])) as lab:
        on(lab, "1", "ip link set eth1 mtu 1400")
        lab.exec("0", ["ping", "-c1", "-w2", "-M", "do", "-s", "1440", address])
        assert "mtu 1400" in on(lab, "0", f"ip route get {address}")
        assert lab.verify().verified
        assert lab.set_cost("0", "1", 2).verified


def test_a_route_with_250_next_hops_is_read_from_a_new_socket():
    with Lab.up(topology(2, [(0, 1, 1)] * 250)) as lab:
        route = lab.route("0", "1")
    assert (len(route.interfaces), route.difference) == (250, "")


def test_a_more_specific_route_that_diverts_a_prefix_fails_verification():
    prefixes = {2: (ip_network("192.0.2.0/24"), ip_network("172.16.0.0/12"), ip_network("::/0"))}
    with Lab.up(topology(3, [(0, 1, 1), (0, 2, 1)], prefixes)) as lab:
        on(lab, "0", "ip route add 192.0.2.0/25 via 172.16.0.3")
        assert lab.verify().verified
        on(lab, "0", "ip route add 192.0.2.128/25 via 172.16.0.1")
        assert lab.verify().problems == [
            '"0" to 192.0.2.0/24: the IPv4 route to 192.0.2.128/25 that someone else added '
            'goes via "1", not via "2"'
        ]


def test_a_next_hop_that_the_user_appended_to_our_ipv6_route_stays():
    theirs = "fd00::2 via fe80::52:54ff:fe00:7 dev eth1 metric 1"
    with Lab.up(SQUARE) as lab:
        on(lab, "0", f"ip -6 route append {theirs}")
        assert 'goes via "1", "3", not via "1"' in lab.verify().problems[0]
        with pytest.raises(VerificationError):
            lab.set_cost("2", "3", 2)  # Our route stays as it is.
        assert "fe00:7" in on(lab, "0", "ip -6 route show fd00::2")
        lab.set_cost("0", "1", 9)  # Ours goes, and its successor agrees with the user's.
        assert on(lab, "0", "ip -6 route show proto boot").startswith(theirs)
        assert our_routes(lab, "0", "-6")["fd00::2"]["metric"] == 4


def test_our_next_hop_is_taken_out_of_an_ipv6_route_that_the_users_hop_has_come_to_lead():
    with Lab.up(topology(2, [(0, 1, 1), (0, 1, 1)])) as lab:
        ours = "fd00::2 via fe80::52:54ff:fe00:{} dev eth{} metric 1"
        on(lab, "0", "ip -6 route del fd00::2")
        on(lab, "0", f"ip -6 route add {ours.format(1, 0)}")
        on(lab, "0", f"ip -6 route append {ours.format(3, 1)} proto 181")
        with pytest.raises(VerificationError, match="that someone else added"):
            lab.link_up("0", "1")
        assert on(lab, "0", "ip -6 route show proto boot").startswith(ours.format(1, 0))


@pytest.fixture(scope="module")
def nested():
    """Node 1 owns the wide prefixes, and node 2 the narrow ones at their very start."""
    wide, narrow = ("192.0.0.0/16", "2001:db8::/32"), ("192.0.0.0/24", "2001:db8::1/128")
    prefixes = {1: tuple(map(ip_network, wide)), 2: tuple(map(ip_network, narrow))}
    with Lab.up(topology(3, [(0, 1, 1), (1, 2, 1)], prefixes)) as lab:
        yield lab


@pytest.mark.parametrize(
    ("additions", "destination"),
    [
        (["address add 192.0.0.7/32 dev lo"], "192.0.0.0/24"),
        (["address add 10.0.0.3/32 dev lo"], "2"),
        (["rule add to 192.0.0.128/25 prohibit"], "192.0.0.0/24"),
        (["route add blackhole 192.0.0.0/25 table 700", "rule add lookup 700"], "192.0.0.0/24"),
        (["route add default via 172.16.0.0 table 7", "rule add to 10.0.0.3 lookup 7"], "2"),
        (["route add blackhole default table 7"], None),
        (["route add blackhole default table 7", "rule add lookup 7 pref 40000"], None),
        (["route add blackhole default table 7", "rule add fwmark 9 lookup 7"], None),
        (["route add 192.0.0.0/24 via 172.16.0.3 table 7", "rule add lookup 7"], None),
    ],
)
def test_addresses_and_rules_that_come_before_the_main_table_count(nested, additions, destination):
    for line in additions:
        on(nested, "1", f"ip {line}")
    differing = [to for to, route in nested.routes("1").items() if route.difference]
    verified = nested.verify().verified
    for line in additions:
        on(nested, "1", f"ip {line.replace(' add ', ' del ')}")
    assert (differing, verified) == ([destination] if destination else [], destination is None)


def test_prefixes_that_cover_the_labs_own_addresses_verify_while_links_are_down():
    halves = tuple(map(ip_network, ["0.0.0.0/1", "128.0.0.0/1", "::/1", "8000::/1"]))
    routers = Node("a", prefixes=halves), Node("b"), Node("c")
    links = Link("a", "b"), Link("b", "c"), Link("c", "a"), Link("pc", "c")
    lans = Lan("pair", (Member("a"), Member("b"))), Lan("stub", (Member("c"),))
    with Lab.up(Topology("t", routers, links, hosts=(Host("pc"),), lans=lans)) as lab:
        for ends in ("b", "c"), ("a", "pair"), ("c", "stub"), ("pc", "c"), ("a", "c"):
            assert lab.link_down(*ends).verified
        on(lab, "b", "ip route add blackhole 172.31.0.0/16")
        assert "172.31.0.0/16 that someone else added" in lab.verify().problems[0]
