"""The fast repair and the verdict on it, in a real lab."""

from ipaddress import ip_network

import pytest
from graphs import topology
from labs import drop, eventually, frames_in, on, our_routes, paused

from roundtable import Lab, SimulatedLab, VerificationError
from router_agent.wire import packets

pytestmark = pytest.mark.lab

RING = [(a, (a + 1) % 8, 1) for a in range(8)]
"""Node 0 has eth0 to node 1. Every other node has eth0 to the one before it."""
MENDED = ["check"]


def steps(result):
    return [step.name for step in result.steps]


def test_traffic_goes_round_a_ring_with_no_controller_and_metrics_follow_when_it_returns():
    with Lab.up(topology(8, RING)) as lab:
        with paused(lab.status().controller_pid):
            on(lab, "0", "ip link set eth0 down")  # A ring has no loop-free alternate.
            for address in "10.0.0.3", "fd00::3":
                on(lab, "7", f"ping -c1 -i0.1 -w10 {address}")
            route = our_routes(lab, "7")["10.0.0.3"]
            assert (route["dev"], route["metric"]) == ("eth0", 3)
        assert lab.verify().verified
        assert our_routes(lab, "7")["10.0.0.3"]["metric"] == 5


def test_a_prefix_moves_to_its_other_owner_with_no_controller():
    anycast = (ip_network("192.0.2.0/24"),)
    with Lab.up(topology(8, RING, {1: anycast, 4: anycast})) as lab:
        assert our_routes(lab, "7")["192.0.2.0/24"]["dev"] == "eth1"
        with paused(lab.status().controller_pid):
            on(lab, "0", "ip link set eth0 down")
            eventually(lambda: our_routes(lab, "7")["192.0.2.0/24"]["dev"] == "eth0")
        assert lab.verify().verified


def test_every_kind_of_change_is_mended_in_bounded_packets_as_the_simulator_mends_it(tmp_path):
    network = "grid:4x4,costs=1..9"
    simulated = SimulatedLab(network, words=4)
    link = simulated.topology.links[5]
    with Lab.up(network, words=4, pcap=tmp_path) as lab:
        for change, *arguments in [
            ("link_down", link.source, link.target),
            ("link_up", link.source, link.target),
            ("set_cost", link.source, link.target, 40),
            ("set_cost", link.source, link.target, 0),
            ("node_down", link.source),
            ("node_up", link.source),
        ]:
            real, ideal = (getattr(each, change)(*arguments) for each in (lab, simulated))
            assert (steps(real), real.rounds) == (steps(ideal), ideal.rounds)
            assert steps(real) == (MENDED if "down" in change else [*MENDED, "handover"])
            assert real.to_json()["nodes"] == ideal.to_json()["nodes"]
            assert 0 < real.mend.max_packet_bytes <= packets.packet_bytes(4)
    frames = (frame for path in tmp_path.glob("*_*.pcap") for frame in frames_in(path))
    sent = [frame[42:] for frame in frames if frame[42:46] == b"RT\x01" + bytes([packets.MEND])]
    assert max(map(len, sent)) == packets.packet_bytes(4)


def test_a_mend_crosses_links_that_lose_packets():
    first_two = f"udp dport 18110 @th,88,8 {packets.MEND} numgen inc mod 1000 < 2"
    with Lab.up(topology(8, RING)) as lab:
        for node in "2", "6":
            drop(lab, node, ("ingress", "eth0", first_two))
        result = lab.link_down("0", "1")
        assert (steps(result), result.counters["mend_repeated"] > 0) == (MENDED, True)


@pytest.mark.parametrize(
    ("tampering", "difference"),
    [
        ("route add 10.0.0.6 via 172.16.0.6", "that someone else added"),
        ("-6 route add blackhole fd00::6 metric 1", "that someone else added"),
    ],
)
def test_a_route_far_from_the_change_still_fails_its_verdict(tampering, difference):
    line = [(0, 1, 1), (1, 2, 1), (2, 3, 1), (3, 4, 1), (4, 5, 2), (0, 1, 1)]
    with Lab.up(topology(6, line)) as lab:
        on(lab, "4", f"ip {tampering}")
        with pytest.raises(VerificationError, match=f'"4" to "5": .* {difference}'):
            lab.set_cost("0", "1", 2)


def test_a_mend_puts_back_a_route_of_ours_that_was_deleted_far_from_the_change():
    with Lab.up(topology(8, RING)) as lab:
        on(lab, "4", "ip route del 10.0.0.6")
        assert steps(lab.link_down("0", "1")) == MENDED
        assert "10.0.0.6" in our_routes(lab, "4")
