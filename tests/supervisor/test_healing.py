"""Changes to a running lab."""

import pytest
from graphs import topology
from labs import SQUARE, eventually, frames_in, on, our_routes, paused

import roundtable
from roundtable import Lab

pytestmark = pytest.mark.lab


def test_agents_notice_a_plain_ip_link_command_and_a_split_heals(agents):
    with Lab.up(SQUARE, agents=agents) as lab:
        on(lab, "1", "ip link set eth0 down")
        eventually(lambda: our_routes(lab, "0").get("10.0.0.2", {}).get("metric") == 3)
        eventually(lambda: lab.status().state == "verified")
        assert lab.status().down_links == [("0", "1")]

        lab.link_down("2", "3")
        assert (list(our_routes(lab, "0")), list(our_routes(lab, "0", "-6"))) == (
            ["10.0.0.4"],
            ["fd00::4"],
        )
        on(lab, "1", "ip link set eth0 up")
        eventually(lambda: len(our_routes(lab, "0")) == 3)
        assert lab.ping("3", "2")


def test_a_link_that_flaps_gets_its_routes_back():
    with Lab.up("line:3") as lab:
        a, _, c = lab.topology.names
        with paused(lab.status().agent_pids[a]):
            on(lab, a, "ip -batch -", input="link set eth0 down\nlink set eth0 up\n")
        assert lab.verify().verified
        assert lab.ping(a, c)


def test_a_node_that_returns_leaves_a_link_down_that_was_taken_down():
    with Lab.up(SQUARE) as lab:
        lab.link_down("0", "1")
        lab.node_down("0")
        assert lab.routes("0") == {}
        lab.node_up("0")
        assert lab.paths("0", "1").paths == (("0", "3", "2", "1"),)


def test_traffic_takes_a_detour_while_the_controller_is_paused_and_no_round_is_played(tmp_path):
    # 0 reaches 1 directly, with 2 as its alternate; and reaches 3 through either.
    kite = topology(4, [(0, 1, 1), (0, 2, 1), (1, 2, 1), (1, 3, 1), (2, 3, 1)])

    def protocol_packets():
        return sum(b"RT\x01" in f for path in tmp_path.glob("*_*.pcap") for f in frames_in(path))

    with Lab.up(kite, pcap=tmp_path, repair="rounds") as lab:
        before = protocol_packets()
        with paused(lab.status().controller_pid):
            on(lab, "0", "ip link set eth0 down")
            for address in "10.0.0.2", "10.0.0.4", "fd00::2", "fd00::4":
                on(lab, "0", f"ping -c1 -i0.2 -w5 {address}")
            assert our_routes(lab, "0")["10.0.0.2"]["metric"] == 1  # Still the old distance.
            assert lab.route("0", "1").via == ("2",)
            assert protocol_packets() == before
        assert lab.verify().routes["0"]["1"].distance == 2
        assert protocol_packets() > before


def test_a_second_failure_just_after_a_detour_is_noticed_without_the_controller(agents):
    fan = topology(4, [(0, 1, 1), (0, 2, 1), (0, 3, 2), (1, 2, 1), (1, 3, 1)])
    with Lab.up(fan, agents=agents) as lab, paused(lab.status().controller_pid):
        script = "ip link set eth0 down; until ip route get 10.0.0.2 | grep eth1; do :; done"
        lab.exec("0", ["timeout", "20", "sh", "-c", f"{script}; ip link set eth1 down"])
        eventually(lambda: our_routes(lab, "0").get("10.0.0.2", {}).get("dev") == "eth2")


@pytest.mark.parametrize("repair", ["rounds", "fast"])
def test_a_changed_cost_never_leaves_a_destination_without_a_route(repair):
    with Lab.up(SQUARE, repair=repair) as lab:
        monitor = lab.popen("0", ["ip", "-4", "-o", "monitor", "route"], stdout=-1, text=True)
        eventually(lambda: " 00000040 " in on(lab, "0", "cat /proc/net/netlink"))  # It listens.
        lab.set_cost("0", "1", 7)
        on(lab, "0", "ip route add 10.99.0.0/16 dev eth0")
        events = []
        while "10.99" not in (line := monitor.stdout.readline()):
            events += [line.split()[0]] * ("10.0.0.2 " in line)
        monitor.terminate()
        monitor.communicate()
    assert events == ["10.0.0.2", "Deleted"]


def test_the_users_routes_are_never_touched():
    with Lab.up(SQUARE) as lab:
        on(lab, "0", "ip route add 192.0.2.0/24 via 172.16.0.7")
        # The very destination and metric that the agent is about to want.
        on(lab, "0", "ip route add 10.0.0.2 via 172.16.0.7 metric 3 src 10.0.0.1")
        on(lab, "0", "ip -6 route add fd00::2 via fe80::52:54ff:fe00:7 dev eth1 metric 3")
        theirs = [on(lab, "0", f"ip {family} route show proto boot") for family in ("-4", "-6")]
        lab.link_down("0", "1")
        lab.set_cost("2", "3", 4)
        assert [on(lab, "0", f"ip {f} route show proto boot") for f in ("-4", "-6")] == theirs


def test_a_change_in_the_middle_of_a_computation_starts_another():
    with Lab.up("ring:16", words=1) as lab:
        names = lab.topology.names
        script = "".join(f"link set eth{i % 2} {s}\n" for i in range(3) for s in ("down", "up"))
        for node in names[:4]:
            on(lab, node, "ip -batch -", input=script)
        on(lab, names[8], "ip link set eth0 down")
        result = lab.verify()
        assert result.verified
        assert result.routes[names[7]][names[8]].distance == 15


def test_a_change_that_makes_a_negative_cycle_is_refused_and_changes_nothing():
    with Lab.up(SQUARE) as lab:
        before = lab.routes("0")
        with pytest.raises(roundtable.NegativeCycleError, match='"0" → "1" → "0"'):
            lab.set_cost("0", "1", -1)
        assert lab.verify().verified
        assert lab.routes("0") == before

        lab.link_down("0", "1")
        lab.set_cost("0", "1", -1)
        before = our_routes(lab, "2")
        with pytest.raises(roundtable.NegativeCycleError):
            lab.link_up("0", "1")
        for node in "01":  # Behind the lab's back: the agents find it, and install nothing.
            on(lab, node, "ip link set eth0 up")
        with pytest.raises(roundtable.NegativeCycleError):
            lab.verify()
        assert our_routes(lab, "2") == before
        assert lab.set_cost("0", "1", -1, 2).routes["0"]["2"].distance == 0
