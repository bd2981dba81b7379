"""Routers whose routes the user makes, in a real lab."""

from decimal import Decimal

import pytest
from labs import command, eventually, on, our_routes

import roundtable
from roundtable import InputError, Lab
from roundtable.api import checks
from roundtable.api.expectations import try_check
from roundtable.topology.changes import (
    ExpectAvoid,
    ExpectBlocked,
    ExpectDistance,
    ExpectPath,
    ExpectUnreachable,
)

pytestmark = pytest.mark.lab

# Only m is manual. It has eth0 to a, and eth1 to b, and the cheap way to b is through a.
TRIANGLE = """
nodes: {m: {routing: manual}, a: , b: {prefixes: [198.51.100.0/24]}}
hosts: [pc]
links: [[m, a], [m, b, 9], [a, b], [pc, m]]
"""
VIA_A, VIA_B = "via 172.16.0.1", "via 172.16.0.3"
IPV6_VIA_A = "via fe80::52:54ff:fe00:1 dev eth0"


@pytest.fixture(scope="module")
def shared_lab(tmp_path_factory):
    (file := tmp_path_factory.mktemp("manual") / "class.yaml").write_text(TRIANGLE)
    done = command("up", file)
    assert (done.returncode, 'waiting for the routes of "m"' in done.stdout) == (0, True), done
    yield (lab := Lab.attach("class"))
    lab.down()


@pytest.fixture
def lab(shared_lab):
    yield shared_lab
    for node, family in ("m", "-4"), ("m", "-6"), ("a", "-4"):
        on(shared_lab, node, f"ip {family} route flush proto boot")


def type_in(lab, *routes, node="m"):
    on(lab, node, "ip -batch -", input="".join(f"route add {route}\n" for route in routes))


def test_nothing_is_installed_and_the_others_route_through_it_all_the_same(lab):
    assert not our_routes(lab, "m")
    assert lab.route("b", "172.16.1.0/30").via == ("a",)
    status, result = lab.status(), lab.verify()
    assert (status.state, status.waiting, result.verified) == ("waiting", ["m"], False)
    assert result.problems[1] == (
        '"m" to "a" (10.0.0.2): the route is missing, and should go via "a" (172.16.0.1 on eth0); '
        "packets vanish here"
    )
    assert (command("verify").returncode, command("status").returncode) == (1, 0)


def test_a_default_route_is_right_and_each_family_is_judged_alone_if_asked(lab):
    type_in(lab, f"default {VIA_A} metric 77")
    assert lab.verify(family=4).verified
    assert lab.verify().problems[0].startswith("only IPv6 routes are wrong")
    assert (lab.ping("m", "b", family=4), lab.ping("m", "b")) == (True, False)
    assert (bool(lab.paths("pc", "b").paths), lab.paths("pc", "b", family=6).paths) == (True, ())
    assert "for IPv4, agree" in command("verify", "--family", "4").stdout
    assert lab.status().state == "waiting"
    type_in(lab, f"::/0 {IPV6_VIA_A}")
    eventually(lambda: lab.status().state == "verified")


@pytest.mark.parametrize(
    ("route", "found", "fate"),
    [
        (f"10.0.0.3 {VIA_B}", 'goes via "b"', 'go the long way: "m" → "b" costs 9, not 2'),
        (f"10.0.0.3 nexthop {VIA_A} nexthop {VIA_B}", 'goes via "a", "b"', "go the long way"),
        ("10.0.0.3 dev eth1", 'goes via "b"', "go the long way"),
        ("10.0.0.3 dev eth0", "has no gateway", "vanish here"),
        ("10.0.0.3 via 172.16.1.2", "goes via 172.16.1.2, which is no neighbouring", "vanish here"),
        ("blackhole 10.0.0.3", "drops the packets", "vanish here"),
        (f"198.51.100.64/26 {VIA_B}", 'to 198.51.100.64/26 goes via "b"', "go the long way"),
    ],
)
def test_a_mistake_is_explained(lab, route, found, fate):
    type_in(lab, f"default {VIA_A}", route)
    (problem,) = lab.verify(family=4).problems
    assert f": the route {found}" in problem
    assert f'should go via "a" (172.16.0.1 on eth0); packets {fate}' in problem


def test_right_routes_may_come_in_pieces_or_through_an_ipv6_gateway(lab):
    halves = (f"198.51.100.{first}/25 {VIA_A}" for first in (0, 128))
    type_in(lab, f"198.51.100.0/24 {VIA_B}", *halves, "10.0.0.0/24 via inet6 " + IPV6_VIA_A[4:])
    assert lab.verify(family=4).problems == []


def test_queries_show_what_is_really_there(lab):
    assert lab.paths("pc", "b").broken == (("pc", "m"),)
    type_in(lab, f"default {VIA_B}")
    assert (lab.route("m", "a").via, lab.paths("m", "a").distance) == (("b",), 10)
    assert lab.paths("pc", "198.51.100.7").paths == (("pc", "m", "b"),)
    assert '! the IPv4 route goes via "b", and should go via "a"' in command("routes", "m").stdout


def test_changes_do_not_fail_on_its_account_but_do_on_anothers(lab):
    assert lab.set_cost("m", "b", 8).waiting == ["m"]
    assert command("link", "m", "b", "cost", "9").returncode == 0
    type_in(lab, "blackhole 10.0.0.3", node="a")
    with pytest.raises(roundtable.VerificationError, match='"a" to "b": the IPv4 route that'):
        lab.set_cost("m", "b", 9)


@pytest.mark.parametrize(
    ("spoil", "repair", "problem"),
    [
        ("sysctl net.ipv4.ip_forward=0", "sysctl net.ipv4.ip_forward=1", "does not forward IPv4"),
        ("ip rule add iif eth2 table 5", "ip rule del iif eth2", "selects by more than"),
        ("nft add table ip t", "nft delete table ip t", "never arrived"),
    ],
)
def test_right_routes_are_not_verified_while_something_else_decides(lab, spoil, repair, problem):
    type_in(lab, f"default {VIA_A}")
    on(lab, "m", spoil)
    if "nft" in spoil:
        on(lab, "m", "nft add chain ip t c { type filter hook forward priority 0 ; policy drop ; }")
    result = lab.verify(family=4)
    on(lab, "m", repair)
    assert (result.waiting, problem in result.problems[0]) == (["m"], True)


def test_a_route_for_part_of_a_subnet_is_followed_only_for_its_own_addresses(lab):
    type_in(lab, f"default {VIA_A}", f"198.51.100.200 {VIA_B}")
    assert lab.paths("m", "198.51.100.1").paths == (("m", "a", "b"),)
    assert lab.paths("m", "198.51.100.200").paths == (("m", "b"),)


def test_a_route_that_leads_away_from_a_routers_own_subnet_is_a_mistake(lab):
    type_in(lab, f"default {VIA_A}", f"172.16.1.2 {VIA_A}")
    (problem,) = lab.verify(family=4).problems
    assert problem.startswith('"m" to 172.16.1.2/32: the route goes via "a", and should deliver')
    assert problem.endswith('packets loop: "m" → "a" → "m"')
    assert lab.paths("b", "pc").broken == (("b", "a", "m", "a"),)


@pytest.mark.parametrize(
    ("spoil", "repair", "problem"),
    [
        (
            "ip route del 172.16.1.0/30",
            "ip route add 172.16.1.0/30 dev eth2 proto kernel",
            'to 172.16.1.0/30: the route goes via "a", and should deliver',
        ),
        ("ip route add 172.16.1.2 dev eth0", "true", "to 172.16.1.2/32: the route has no gateway"),
        ("ip address del 10.0.0.1/32 dev lo", "ip address add 10.0.0.1/32 dev lo", "lacks its"),
        (
            "sysctl net.ipv4.conf.eth1.forwarding=0",
            "sysctl net.ipv4.conf.eth1.forwarding=1",
            "does not forward IPv4 from eth1",
        ),
    ],
)
def test_what_is_the_routers_own_is_judged_too(lab, spoil, repair, problem):
    type_in(lab, f"default {VIA_A}")
    on(lab, "m", spoil)
    problems = lab.verify(family=4).problems
    on(lab, "m", repair)
    assert problem in problems[0]


@pytest.mark.parametrize(
    ("line", "repair", "actual"),
    [
        ("ip rule add iif eth2 table 5", "ip rule del iif eth2", "selects by more than"),
        ("sysctl net.ipv4.ip_forward=0", "sysctl net.ipv4.ip_forward=1", "does not forward"),
    ],
)
def test_no_check_of_a_path_passes_a_router_whose_routes_do_not_decide(lab, line, repair, actual):
    steps = [
        ExpectPath(("pc", "m", "a")),
        ExpectAvoid("pc", "a", ("b",)),
        ExpectDistance("pc", "a", Decimal(2)),
    ]
    type_in(lab, f"default {VIA_A}")
    assert not any(try_check(lab, check).is_wrong for check in steps)
    on(lab, "m", line)
    findings, paths = [try_check(lab, check) for check in steps], lab.paths("pc", "a")
    blocked = try_check(lab, ExpectBlocked("pc", "a", family=4))
    on(lab, "m", repair)
    assert all(actual in words for words in [*(x.actual for x in findings), paths.warnings[0]])
    assert blocked.is_wrong


def test_unreachable_does_not_pass_merely_because_the_routes_are_yet_to_come(lab, monkeypatch):
    monkeypatch.setattr(checks, "_FOR_MANUAL_ROUTERS", 4)
    with lab.popen("m", ["sh", "-c", f"sleep 0.5; ip route add default {VIA_A}"]):
        (outcome,) = checks.run_checks(lab, (ExpectUnreachable("m", "b"),))
    assert outcome.outcome == "failed"


def test_wait_gives_the_time_until_the_routes_were_right(lab):
    gave_up = lab.verify(wait=0.2, family=4)
    assert not gave_up.verified
    assert gave_up.seconds["since_change"] > gave_up.seconds["wait"] >= 0.2
    with lab.popen("m", ["sh", "-c", f"sleep 0.5; ip route add default {VIA_A}"]):
        done = command("verify", "--wait", "30s", "--family", "4")
    assert (done.returncode, done.stdout.startswith("right after")) == (0, True)
    with pytest.raises(InputError, match="needs a number and a unit"):
        lab.verify(wait="30")


def test_a_loop_is_traced(tmp_path):
    (file := tmp_path / "line.yaml").write_text("{routing: manual, links: [[a, b], [b, c]]}")
    with Lab.up(file, agents="shared") as lab:
        type_in(lab, "default via 172.16.0.1", node="a")
        type_in(lab, "default via 172.16.0.0", node="b")
        assert lab.verify().problems[0].endswith('packets loop: "b" → "a" → "b"')
        assert not lab.forwarding("a", "c", None).always_arrives("a")
        assert lab.node_add("d").topology.manual == {0, 1, 2, 3}


def test_a_routers_own_prefix_must_not_be_sent_to_another(tmp_path):
    nodes = "{m: {routing: manual, prefixes: [192.0.2.0/24, 203.0.113.1/32]}, a: }"
    (file := tmp_path / "owner.yaml").write_text(f"{{nodes: {nodes}, links: [[m, a]]}}")
    with Lab.up(file) as lab:
        type_in(lab, f"default {VIA_A}")
        assert lab.verify(family=4).verified
        type_in(lab, f"192.0.2.0/24 {VIA_A}")
        (problem,) = lab.verify(family=4).problems
        assert problem.endswith('packets loop: "m" → "a" → "m"')


def test_its_programs_can_add_routes_by_a_link_that_starts_down(tmp_path):
    text = f"""
nodes: {{m: {{routing: manual, start: ip route add default {VIA_A}}}, a: }}
links: [{{from: m, to: a, down: true}}]
"""
    (file := tmp_path / "saved.yaml").write_text(text)
    with Lab.up(file) as lab:
        assert lab.status().down_links == [("m", "a")]
