"""End hosts and LANs in a real lab."""

import json
import sys
from dataclasses import replace
from decimal import Decimal

import pytest
from campuses import OFFICE
from labs import command, drop, eventually, flows, frames_in, mend, on

import roundtable
from roundtable import Host, InputError, Lab, Lan, Link, Member, Node, SimulatedLab, Topology
from roundtable.machine.end_hosts import crowded_lans
from roundtable.plan.building import make_plan
from router_agent.wire import packets

pytestmark = [pytest.mark.lab, pytest.mark.stock_kernel]


@pytest.fixture(scope="module")
def running(own_labs):
    with Lab.up(OFFICE, name="office") as lab:
        yield lab


@pytest.fixture
def lab(running):
    yield running
    assert running.node_up("pc").verified  # Any change puts our routes right again.


def tables(result):
    data = result.to_json()
    return data["nodes"], data["hosts"], data["rounds"]


def gateway(lab, host):
    return lab.route(host, "198.51.100.1").via


def tcp_works(lab, client, server, address):
    serve = (
        "from socket import *; s = create_server(('', 7), family=AF_INET6, dualstack_ipv6=True); "
        "print(flush=True); s.accept()[0].sendall(bytes(1_000_000))"
    )
    fetch = f"import socket; s = socket.create_connection(({address!r}, 7), 20); "
    fetch += "print(len(s.makefile('rb').read()))"
    with lab.popen(server, [sys.executable, "-c", serve], stdout=-1) as process:
        process.stdout.readline()
        said = lab.exec(client, [sys.executable, "-c", fetch]).stdout
        process.terminate()
    return said == "1000000\n"


def test_the_lab_and_the_simulator_agree_through_failures(agents):
    simulated = SimulatedLab(OFFICE)
    with Lab.up(OFFICE, agents=agents) as lab:
        assert tables(lab.result) == tables(simulated.result)
        for change, *arguments in [
            ("link_down", "r1", "office"),
            ("link_down", "r1", "r3"),
            ("link_up", "office", "r1"),
            ("set_cost", "r1", "office", 9),
            ("node_down", "r2"),
            ("node_down", "web"),
            ("node_up", "r2"),
        ]:
            real, expected = (getattr(each, change)(*arguments) for each in (lab, simulated))
            assert tables(real) == tables(expected), change
            assert real.probes.host_pairs_lost == 0
            assert lab.routes("phone") == simulated.routes("phone")
            assert lab.ping("pc", "phone") == simulated.ping("pc", "phone")
        assert (lab.status().down_nodes, lab.status().down_links) == (["web"], [("r1", "r3")])


def test_tcp_crosses_lans_to_every_address_of_a_host_that_never_forwards(lab):
    addresses = lab.result.to_json()["hosts"]["phone"]["addresses"]
    assert len(addresses) == 4
    assert all(tcp_works(lab, "pc", "phone", address) for address in addresses)
    assert tcp_works(lab, "pc", "web", "web")
    forwarding = "/proc/sys/net/ipv4/ip_forward /proc/sys/net/ipv6/conf/all/forwarding"
    assert on(lab, "phone", f"cat {forwarding}").split() == ["0", "0"]


def test_a_host_follows_failures_that_the_lab_did_not_make(lab):
    on(lab, "r1", "ip link set eth2 down")
    eventually(lambda: gateway(lab, "pc") == ("r2",) and lab.ping("pc", "web"))
    on(lab, "r1", "ip link set eth2 up")
    eventually(lambda: gateway(lab, "pc") == ("r1",))
    on(lab, "pc", "ip -batch -", input="link set eth0 down\nlink set eth0 up\n")
    eventually(lambda: all("default" in on(lab, "pc", f"ip -{v} route") for v in "46"))
    assert lab.verify().problems == []


def test_a_query_waits_for_a_hosts_cable_that_has_just_been_changed_by_hand(lab):
    for state in "down", "up", "down", "up":
        on(lab, "pc", f"ip link set eth0 {state}")
        assert bool(lab.paths("web", "pc").paths) == (state == "up")


def test_a_name_resolves_only_to_addresses_that_can_be_reached(lab):
    def resolved():
        return {line.split()[0] for line in on(lab, "pc", "getent ahostsv4 phone").splitlines()}

    lab.link_down("phone", "r1")
    assert resolved() == {"172.16.1.6"}
    lab.link_up("phone", "r1")
    assert "172.16.1.2" in resolved()


def test_names_and_answers_work_across_islands_one_way_links_and_links_between_hosts():
    links = [Link(*pair.split()) for pair in ("a r1", "a r2", "b r2", "peer a", "a r3", "c r3")]
    links.append(Link("r1", "r2", one_way=True))
    hosts = tuple(map(Host, ["a", "b", "c", "peer"]))
    routers = Node("r1"), Node("r2"), Node("r3")
    with Lab.up(Topology("t", routers, tuple(links), hosts=hosts)) as lab:
        for other in "b", "c", "peer":
            for family in "-4", "-6":
                assert "1 received" in on(lab, other, f"ping {family} -c1 -w5 a")
                assert "1 received" in on(lab, "a", f"ping {family} -c1 -w5 {other}")


@pytest.mark.parametrize(
    ("node", "damage", "repair", "problem"),
    [
        ("pc", "route delete default", "", '"pc" has no IPv4 default route via "r1"'),
        (
            "web",
            "address delete fd00:0:1:3::2/64 dev eth0\naddress add fd00:0:1:3::9/64 dev eth0",
            "address add fd00:0:1:3::2/64 dev eth0 nodad\naddress delete fd00:0:1:3::9/64 dev eth0",
            '"web" lacks its address fd00:0:1:3::2/64 on eth0; it has fd00:0:1:3::9/64',
        ),
        (
            "r3",
            "address delete fd00:0:1:3::1/64 dev eth3",
            "address add fd00:0:1:3::1/64 dev eth3 nodad",
            '"r3" lacks its address fd00:0:1:3::1/64 on eth3',
        ),
        (
            "pc",
            "route add blackhole 192.168.2.128/25",
            "route delete 192.168.2.128/25",
            '"pc" cannot reach 192.168.2.128/25: someone else added the route to '
            "192.168.2.128/25, which forwards nothing",
        ),
        (
            "pc",
            "route add default via 172.16.2.99",
            "route delete default via 172.16.2.99",
            '"pc" cannot reach 10.0.0.1/32: someone else added the IPv4 default route via '
            "172.16.2.99, which is no router of the lab",
        ),
    ],
)
def test_verification_names_a_damaged_host_and_repairs_nothing(lab, node, damage, repair, problem):
    on(lab, node, "ip -batch -", input=f"{damage}\n")
    try:
        assert problem in lab.verify().problems
        assert problem in lab.verify().problems
    finally:
        on(lab, node, "ip -batch -", input=f"{repair}\n")


def test_a_route_of_the_users_that_leads_to_a_working_router_is_fine(lab):
    on(lab, "pc", "ip route add 192.168.2.0/24 via 172.16.2.2")
    try:
        assert lab.verify().problems == []
        assert lab.paths("pc", "web").paths == (("pc", "r2", "r3", "web"),)
    finally:
        on(lab, "pc", "ip route delete 192.168.2.0/24")


def test_a_firewall_on_a_host_is_found_by_the_probes(lab):
    drop(lab, "phone", ("ingress", "eth1", "ip6 daddr fd00:0:1:1::2 meta l4proto udp"))
    try:
        assert '"pc" to "phone": a probe to fd00:0:1:1::2 never arrived' in lab.verify().problems
    finally:
        mend(lab, "phone")


def test_two_members_that_cannot_hear_each_other_are_routed_round_and_named(lab):
    (towards_r2,) = lab.route("r1", "r2").interfaces
    mac = on(lab, "r1", f"ip -brief link show {towards_r2}").split()[2]
    drop(lab, "r2", ("ingress", "eth1", f"ether saddr {mac}"))
    try:
        (warning,) = lab.link_up("r2", "r3").warnings
        assert warning == 'LAN "office" has carrier but passes nothing between "r1" and "r2"'
        assert lab.route("r1", "r2").via == ("r3",)
    finally:
        mend(lab, "r2")
    eventually(lambda: lab.route("r1", "r2").via == ("r2",))


def test_the_commands_know_hosts_and_addresses(lab):
    def said(*arguments, **options):
        done = command(*arguments, **options)
        assert done.returncode == 0, done.stderr
        return done.stdout

    assert said("path", "web", "phone") == "web → r3 → phone\ndistance 2, 1 path\n"
    matched = json.loads(said("routes", "r1", "192.168.2.10", "--json"))["prefixes"]
    assert matched["192.168.2.0/24"]["via"] == ["r2"]
    assert "\nphone:\n" in said("routes")
    assert "3 routers, 3 hosts, 4 links, 2 LANs" in said("status")
    assert said("exec", "web", "--", "hostname") == "web\n"
    assert command("routes", "r1", "198.51.100.1").returncode == 1
    done = command("cli", input="pingall\nnet\n")
    assert "0% dropped (30/30 received)" in done.stdout + done.stderr


def test_an_mtu_is_set_on_both_ends_and_must_hold_a_packet(lab):
    assert "1 received" in on(lab, "r1", "ping -c1 -M do -s 8972 192.168.9.2")
    small = Topology("t", (Node("a"), Node("b")), (Link("a", "b", mtu=1280),))
    with pytest.raises(InputError, match='MTU between "a" and "b" is 1,280; lower --words'):
        roundtable.run(small, words=90)


def diamond(**shape):
    """a reaches d through b or c, which are both on its LAN."""
    return Topology(
        "diamond",
        tuple(map(Node, "abcd")),
        (Link("b", "d"), Link("c", "d")),
        lans=(Lan("lan", tuple(Member(name, Decimal(1), **shape) for name in "abc")),),
    )


def test_flows_spread_over_the_equal_next_hops_across_a_lan():
    with Lab.up(diamond()) as lab:
        assert (lab.route("a", "d").via, lab.route("a", "d").interfaces) == (("b", "c"), ("eth0",))
        assert lab.exec("a", [sys.executable, "-c", flows("10.0.0.4", "udp", 200)]).returncode == 0
        for link in json.loads(on(lab, "d", "ip -j -s link"))[1:]:
            assert link["ifname"] == "rt-control" or link["stats64"]["rx"]["packets"] > 60


def test_each_neighbour_on_a_lan_gets_one_bounded_packet_in_each_round(tmp_path):
    result = roundtable.run(diamond(), words=1, pcap=tmp_path)
    sent = [
        (frame[30:34], packets.decode(frame[42:], 1, 4))
        for frame in frames_in(tmp_path / "2_a_lan.pcap")
        if frame[26:30] == bytes([172, 16, 1, 1]) and frame[36:38] == packets.UDP_PORT.to_bytes(2)
    ]
    firsts = sorted((to[3], packet[3]) for to, packet in sent if packet[0] == packets.WORDS)
    assert firsts == [(to, round) for to in (2, 3) for round in range(result.rounds)]


def test_a_shaped_and_lossy_lan_heals():
    with Lab.up(diamond(bandwidth=10**6, delay=0.02, loss=0.05)) as lab:
        assert lab.link_down("b", "lan").routes["a"]["b"].via == ("c",)
        assert lab.link_up("b", "lan").routes["a"]["d"].via == ("b", "c")


def test_a_lan_of_more_pairs_than_linux_can_learn_verifies_and_costs_no_python():
    hosts = tuple(Host(f"h{number}") for number in range(40))
    lan = Lan("lan", tuple(Member(node.name) for node in (Node("r"), *hosts)))
    with Lab.up(replace(Topology("t", (Node("r"),), ()), hosts=hosts, lans=(lan,))) as lab:
        assert (lab.result.probes.host_pairs, lab.result.probes.host_pairs_lost) == (41 * 40, 0)
        lab.link_down("r", "lan")
        assert lab.link_up("r", "lan").probes.host_pairs_lost == 0
        assert list(lab.status().agent_pids) == ["r"]


def test_every_host_of_a_large_lan_has_every_other_pinned_through_flaps_and_edits():
    def pinned(host):
        return len(json.loads(on(lab, host, "ip -j neighbour show nud permanent")))

    hosts = tuple(Host(f"h{number}") for number in range(70))
    lan = Lan("lan", tuple(Member(node.name) for node in (Node("r"), *hosts)))
    with Lab.up(Topology("t", (Node("r"),), (), hosts=hosts, lans=(lan,))) as lab:
        # Each neighbour has an IPv4, an IPv6 and a link-local address.
        assert (pinned("h0"), pinned("h69"), lab.result.warnings) == (3 * 70, 3 * 70, [])
        lab.link_down("h0", "lan")
        lab.link_up("h0", "lan")
        lab.node_remove("h1")
        assert (pinned("h0"), pinned("h69")) == (3 * 69, 3 * 69)
        lab.node_add("new", host=True)
        lab.link_add("new", "lan")
        assert (pinned("h0"), pinned("new")) == (3 * 70, 3 * 70)


@pytest.mark.parametrize(("members", "warnings"), [(256, 0), (257, 1)])
def test_a_lan_too_large_to_pin_draws_a_warning_with_the_setting_to_raise(members, warnings):
    hosts = tuple(Host(f"h{number}") for number in range(members - 1))
    lan = Lan("lan", tuple(Member(node.name) for node in (Node("r"), *hosts)))
    plan = make_plan(Topology("t", (Node("r"),), (), hosts=hosts, lans=(lan,)))
    assert ["gc_thresh3=66049" in each for each in crowded_lans(plan)] == [True] * warnings


def test_an_interface_has_the_broadcast_address_of_its_subnet_if_that_has_one(lab):
    def broadcast(node, interface):
        (found,) = json.loads(on(lab, node, f"ip -4 -j address show dev {interface}"))
        return found["addr_info"][0].get("broadcast")

    assert broadcast("pc", "eth0") == broadcast("r1", "eth2") == "172.16.2.255"
    assert broadcast("r2", "eth0") is None


def test_unplugging_a_host_from_a_lan_computes_no_routes(lab):
    def epochs():
        return sum(" began, because" in line for line in lab.logs())

    before = epochs()
    for change in lab.link_down, lab.link_down, lab.link_up, lab.link_up:
        change("pc", "office")
        assert lab.ping("pc", "web") == (change == lab.link_up)
    lab.set_cost("pc", "office", 1)
    assert epochs() == before
    lab.link_up("r1", "office")
    assert epochs() == before + 1
