"""The checks that mark an assignment, and firewalls that are there on purpose."""

import json

import pytest
from labs import command, on

from roundtable import Lab
from roundtable.api.expectations import try_check
from roundtable.topology.changes import ExpectBlocked

# From pc, two paths of equal cost lead to web, through north and through south.
NETWORK = """
name: marked
nodes: {near: , north: , south: , far: {firewall: true}, aside: }
hosts:
  pc:
  web:
    start: [python3 -m http.server 80, python3 -m http.server 22, python3 -m http.server 23]
    wait_for_port: [22, 23, 80]
lans:
  rack: {subnet: 10.0.0.0/24, members: {far: , web: {address: 10.0.0.80}}}
links: [[pc, near], [near, north], [near, south], [north, far], [south, far], [near, aside]]
"""
RULES = """table inet class { chain across {
    type filter hook forward priority 0
    tcp dport 22 drop; tcp dport 23 reject with tcp reset; tcp dport 24 reject
    udp dport 18111 drop; icmpv6 type echo-request drop
}; }"""


def outcomes(folder, checks, *arguments):
    """Runs the checks, and returns the outcome and the detail of each."""
    (file := folder / "checks.yaml").write_text(f"checks: [{', '.join(checks)}]")
    done = command("test", "--json", "--checks", file, *arguments)
    found = json.loads(done.stdout)["topologies"][0]["checks"]
    return [(each["outcome"], each["detail"]) for each in found[-len(checks) :]]


def assert_outcomes(folder, expected, *arguments):
    """`expected` has, for each check, None if it passes, or else a part of what happened."""
    for check, (outcome, detail) in zip(
        expected, outcomes(folder, expected, *arguments), strict=True
    ):
        assert outcome == ("failed" if expected[check] else "passed"), (check, detail)
        if expected[check]:
            assert detail.startswith("expected: ")
            assert expected[check] in detail.partition("\nactual: ")[2], check


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    (file := tmp_path_factory.mktemp("marked") / "marked.yaml").write_text(NETWORK)
    return file


@pytest.fixture(scope="module")
def lab(file):
    with Lab.up(file, name="marked") as lab:
        on(lab, "far", "nft -f -", input=RULES)
        yield lab


OF_ROUTES = {
    "{from: pc, to: web, avoid: aside}": None,
    "{from: pc, to: 10.0.0.80, avoid: [aside, south]}": "a path begins pc → near → south",
    "{from: pc, to: 10.0.0.81, avoid: aside}": "far, where it has no route",
    "{path: [pc, near, south, far, 10.0.0.80]}": None,
    "{path: [near, north, far, 10.0.0.1]}": None,
    "{path: [near, north, far, web], family: 6}": None,
    "{path: [near, aside, 10.0.0.80]}": "near → north → far → web or near → south",
    "{from: pc, to: 10.0.0.80, distance: 4}": None,
    "{ping: [pc, 10.0.0.80], family: 4}": None,
    "{ping: [pc, 192.0.2.1]}": "back: nobody has it",
    "{unreachable: [pc, 192.0.2.1]}": None,
    "{ping: [pc, wbe]}": 'unknown node "wbe"; did you mean "web"?',
}


def test_a_teachers_checks_of_routes_run_on_a_students_simulated_topology(file, tmp_path):
    assert_outcomes(tmp_path, OF_ROUTES, "--simulate", file)
    skipped = ["{connect: [pc, web], port: 80}", "{link_down: [near, north], flow: [pc, web]}"]
    assert [x for x, _ in outcomes(tmp_path, skipped, "--simulate", file)] == ["skipped"] * 2


@pytest.mark.lab
def test_checks_run_on_a_running_lab_and_leave_it_running(lab, tmp_path):
    of_packets = {
        "{connect: [pc, web], port: 80}": None,
        "{connect: [pc, web], port: 24, family: 6}": "was rejected by a firewall",
        "{connect: [pc, 10.0.0.80], port: 81}": "nothing listens there",
        "{blocked: [pc, web], port: 22, family: 4}": None,
        "{blocked: [pc, web], port: 23}": None,
        "{blocked: [pc, web], port: 24}": None,
        "{blocked: [pc, web], port: 80}": "the connection to 10.0.0.80 was accepted",
        "{blocked: [pc, web], port: 81}": "answered that nothing listens",
        "{blocked: [pc, web], family: 6}": None,
        "{blocked: [pc, web]}": "10.0.0.80 answered",
        "{blocked: [pc, 192.0.2.1]}": "none (there: ",
    }
    assert_outcomes(tmp_path, OF_ROUTES | of_packets, "--lab", "marked")
    assert lab.status().state == "verified"


@pytest.mark.lab
def test_an_outage_is_measured_on_every_equal_cost_path(lab, tmp_path):
    flow = "flow: [pc, web], max_outage"
    expected = {
        f"{{node_down: north, drain: true, {flow}: 0s}}": None,
        f"{{node_up: north, {flow}: 0s}}": None,
        f"{{shape: [south, far], loss: 100%, {flow}: 1s}}": "an outage of ",
        f"{{shape: [south, far], loss: none, {flow}: 60s}}": None,
        f"{{link_down: [pc, near], {flow}: 0s}}": "the flow has not returned",
        f"{{link_up: [pc, near], {flow}: 9s}}": "did not arrive even before",
    }
    assert_outcomes(tmp_path, expected, "--lab", "marked")


@pytest.mark.lab
def test_a_firewall_is_named_if_it_is_declared_and_otherwise_fails_the_verdict(lab, file, tmp_path):
    probes = lab.verify().probes
    assert probes.filtered == probes.lost + probes.host_pairs_lost > 0
    assert probes.firewalls == ("far",)
    assert 'pairs lost at the firewall of "far"' in command("verify").stdout.splitlines()[-1]
    (undeclared := tmp_path / "open.yaml").write_text(NETWORK.replace("{firewall: true}", ""))
    assert "give it `firewall: true`" in command("apply", undeclared).stderr
    assert lab.apply(file).verified


@pytest.mark.lab
def test_a_port_is_not_blocked_while_nat_lets_it_through_to_another_address(tmp_path):
    (file := tmp_path / "open.yaml").write_text("""
        nodes: {near: {firewall: true}, far: {routing: manual}}
        hosts:
          pc:
          web: {firewall: true, start: "python3 -m http.server -b :: 22", wait_for_port: 22}
        links:
          - [pc, near]
          - {from: web, to: near, subnet: 10.1.0.0/24}
          - {from: web, to: far, subnet: 10.2.0.0/24}
          - {from: near, to: far, subnet: 10.3.0.0/24}
    """)
    check = ExpectBlocked("pc", "web", 22, family=4)
    with Lab.up(file) as lab:
        rule = "type filter hook input priority 0; ip daddr 10.1.0.1 tcp dport 22 reject"
        on(lab, "web", "nft -f -", input=f"table ip own {{ chain in {{ {rule}; }}; }}")
        # Its answers from the second address go by far, which has no route to pc.
        on(lab, "web", "ip rule add from 10.2.0.1 table 7")
        on(lab, "web", "ip route add default via 10.2.0.2 table 7")
        assert not try_check(lab, check).is_wrong
        rule = "type nat hook postrouting priority 0; ip daddr 10.2.0.1 masquerade"
        on(lab, "near", "nft -f -", input=f"table ip own {{ chain out {{ {rule}; }}; }}")
        assert try_check(lab, check).actual == "the connection to 10.2.0.1 was accepted"


@pytest.mark.lab
def test_a_firewall_does_not_hide_a_subnet_that_its_router_has_no_route_to(lab):
    route = on(lab, "far", "ip route show 10.0.0.0/24").strip()
    on(lab, "far", "ip route del 10.0.0.0/24")
    problems = lab.verify().problems
    on(lab, "far", f"ip route add {route}")
    assert problems == ['"far" to 10.0.0.0/24: the IPv4 route is missing from the kernel']
