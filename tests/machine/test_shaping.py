"""Shaped links, measured. The tolerances leave room for software emulation."""

import json
import re
import sys
from functools import partial
from statistics import mean, median, stdev

import pytest
from labs import dropped, eventually, flooding, has_netem, on

from roundtable import Lab, LabError, Link, Node, Topology
from roundtable.machine.shaping import NO_DELAY

pytestmark = [pytest.mark.lab, pytest.mark.stock_kernel]

DELAY = 0.02


def pair(**shape):
    return Topology("pair", (Node("a"), Node("b")), (Link("a", "b", **shape),))


def bottleneck(**shape):
    """The sender is a hop away from the shaped link, so its socket cannot hold it back."""
    return Topology("line", tuple(map(Node, "abc")), (Link("a", "b"), Link("b", "c", **shape)))


def round_trips(lab, count, interval):
    """From a to c, in seconds."""
    said = lab.exec("a", f"ping -4 -n -c{count} -i{interval} -W2 c".split()).stdout
    return [float(time) / 1000 for time in re.findall(r"time=([\d.]+)", said)]


def iperf3(lab, options):
    """The receiver's totals, from a to c."""
    with lab.popen("c", ["iperf3", "-s", "-1", "--forceflush"], stdout=-1, text=True) as server:
        try:
            assert any("listening" in line for line in server.stdout)
            return json.loads(on(lab, "a", f"iperf3 -4 -J -c c {options}"))["end"]["sum_received"]
        finally:
            server.terminate()


def test_bandwidth_is_set_on_both_ends_and_missing_delay_is_warned_of_once():
    with Lab.up(pair(bandwidth=2_000_000, delay=0.005)) as lab:
        for node in "ab":
            queues = {q["kind"]: q for q in json.loads(on(lab, node, "tc -j qdisc show dev eth0"))}
            assert queues["tbf"]["options"]["rate"] == 250_000
        assert lab.result.warnings == ([] if has_netem() else [NO_DELAY])


@pytest.mark.netem
@pytest.mark.parametrize("shape", [{"delay": 0.005}, {"delay": 0.1, "bandwidth": 10**7}], ids=str)
def test_the_round_trip_is_twice_the_delay_and_at_most_5_ms_more(shape):
    with Lab.up(bottleneck(**shape)) as lab:
        shortest = min(round_trips(lab, 20, 0.1))
    print(f"round trip: {1000 * shortest:.1f} ms")
    assert 0 <= shortest - 2 * shape["delay"] < 0.005


@pytest.mark.netem
def test_the_round_trip_follows_a_delay_that_is_added_changed_and_removed():
    with Lab.up(bottleneck(bandwidth=10**7)) as lab:
        for delay in 0.01, 0.03, None:
            lab.shape("b", "c", delay=delay)
            assert 0 <= min(round_trips(lab, 10, 0.1)) - 2 * (delay or 0) < 0.005


@pytest.mark.parametrize("back", [None, 0.0])
def test_the_share_lost_each_way_is_the_loss_within_five_standard_deviations(back):
    def echoes(node, counter):
        counters = json.loads(on(lab, node, f"nstat -asjz {counter}"))
        return counters["kernel"][counter]

    with Lab.up(pair(loss=0.2, reverse_loss=back)) as lab:
        on(lab, "a", "ping -4 -q -c1500 -i0.002 -W0.5 b")
        arrived, returned = echoes("b", "IcmpInEchos"), echoes("a", "IcmpInEchoReps")
    lost = 1 - arrived / 1500, 1 - returned / arrived
    print("lost: {:.1%} and {:.1%}".format(*lost))
    assert lost == pytest.approx((0.2, 0.2 if back is None else back), abs=0.06)


@pytest.mark.netem
@pytest.mark.parametrize("bandwidth", [10**6, 10**7])
def test_tcp_gets_from_85_to_100_percent_of_the_bandwidth(bandwidth):
    with Lab.up(bottleneck(bandwidth=bandwidth, delay=DELAY)) as lab:
        share = iperf3(lab, "-t8 -O3 -l8k")["bits_per_second"] / bandwidth
    print(f"TCP: {share:.1%} of the bandwidth")  # Headers take 4.4%.
    assert 0.85 < share < 1


@pytest.mark.netem
def test_small_packets_below_the_bandwidth_lose_under_2_percent_on_a_long_link():
    with Lab.up(bottleneck(bandwidth=10**7, delay=0.1)) as lab:
        received = iperf3(lab, "-u -b3M -l100 -t5 -w200k")
    print(f"UDP: {received['packets']} packets, {received['lost_percent']:.2f}% lost")
    assert received["packets"] > 10_000
    assert received["lost_percent"] < 2


def queueing(bandwidth, **shape):
    """The seconds that a packet waits in the queue of a link that is offered twice too much."""
    with Lab.up(bottleneck(bandwidth=bandwidth, delay=DELAY, **shape)) as lab:
        idle = min(round_trips(lab, 5, 0.05))
        a, c = (partial(lab.popen, node) for node in "ac")
        with flooding((c, "10.0.0.1", 0), (a, "10.0.0.3", 2 * bandwidth)):
            eventually(lambda: dropped(lab, "b", "eth1"))
            seconds = median(round_trips(lab, 20, 0.07)) - idle
    print(f"queueing: {1000 * seconds:.0f} ms")
    return seconds


@pytest.mark.parametrize("bandwidth", [256_000, 10**6, 10**7])
def test_a_full_link_queues_for_70_to_150_ms(bandwidth):
    assert 0.07 < queueing(bandwidth) < 0.15


@pytest.mark.parametrize(("queue", "seconds"), [(0.3, 0.3), (20, 20 * 1442 * 8 / 10**6)])
def test_a_queue_holds_the_time_or_the_packets_that_it_is_given(queue, seconds):
    assert queueing(10**6, queue=queue) == pytest.approx(seconds, rel=0.25)


@pytest.mark.netem
def test_jitter_spreads_the_delay_evenly_to_both_sides():
    with Lab.up(bottleneck(delay=0.03, jitter=0.02)) as lab:
        times = round_trips(lab, 100, 0.05)
    print(f"round trip: {1000 * mean(times):.1f} ± {1000 * stdev(times):.1f} ms")
    # A round trip is the sum of two uniform draws.
    assert mean(times) == pytest.approx(0.06, abs=0.01)
    assert stdev(times) == pytest.approx(0.02 * (2 / 3) ** 0.5, rel=0.35)


@pytest.mark.netem
def test_the_way_back_has_a_delay_of_its_own():
    with Lab.up(bottleneck(delay=0.005, reverse_delay=0.04)) as lab:
        shortest = min(round_trips(lab, 20, 0.1))
    print(f"round trip: {1000 * shortest:.1f} ms")
    assert 0 <= shortest - 0.045 < 0.005


def test_the_way_back_has_a_bandwidth_of_its_own_which_can_be_changed_and_removed():
    with Lab.up(pair(bandwidth=8_000_000, reverse_bandwidth=1_000_000)) as lab:
        assert rates(lab) == [8_000_000, 1_000_000]
        lab.shape("b", "a", reverse_bandwidth="4Mbit")
        assert rates(lab) == [4_000_000, 1_000_000]
        lab.shape("a", "b", reverse_bandwidth=None)
        assert rates(lab) == [4_000_000]
        lab.shape("a", "b", bandwidth="2Mbit", queue=30)
        assert rates(lab) == [2_000_000] * 2


@pytest.mark.parametrize("bandwidth", [200_000, 1_000_000])
def test_jumbo_frames_pass_on_a_slow_link(bandwidth):
    with Lab.up(pair(bandwidth=bandwidth)) as lab:
        for node in "ab":
            on(lab, node, "ip link set eth0 mtu 9216")
        for family in "-4", "-6":
            assert "1 received" in on(lab, "a", f"ping {family} -c1 -W5 -M do -s 9168 b")


def test_a_lossy_link_meets_tcp_one_packet_at_a_time():
    send = (
        "import socket; server = socket.create_server(('', 7)); print(flush=True); "
        "server.accept()[0].sendall(bytes(3_000_000))"
    )
    fetch = "import socket; socket.create_connection(('10.0.0.1', 7), 60).makefile('rb').read()"
    with Lab.up(bottleneck(loss=0.001)) as lab:
        with lab.popen("a", [sys.executable, "-c", send], stdout=-1) as sender:
            sender.stdout.readline()
            assert lab.exec("c", [sys.executable, "-c", fetch]).returncode == 0
        for node in "bc":
            received = json.loads(on(lab, node, "ip -j -s link show eth0"))[0]["stats64"]["rx"]
            assert 3_000_000 < received["bytes"] <= 1514 * received["packets"]


def rates(lab):
    """The rate of each tbf at the two ends of the link from a to b, in bits a second."""
    queues = (q for node in "ab" for q in json.loads(on(lab, node, "tc -j qdisc show dev eth0")))
    return [8 * q["options"]["rate"] for q in queues if q["kind"] == "tbf"]


def test_reshaping_replaces_a_qdisc_of_the_users_and_changes_both_ends():
    with Lab.up(pair(bandwidth=8_000_000)) as lab:
        on(lab, "b", "tc qdisc replace dev eth0 root handle 7: pfifo")
        lab.shape("a", "b", bandwidth="4Mbit")
        assert rates(lab) == [4_000_000] * 2


def test_reshaping_that_fails_at_one_end_leaves_both_ends_and_the_topology_as_they_were():
    with Lab.up(pair(bandwidth=8_000_000)) as lab:
        on(lab, "b", "ip -batch -", input="link set eth0 down\nlink set eth0 name mine\n")
        with pytest.raises(LabError, match="eth0"):
            lab.shape("a", "b", bandwidth="4Mbit")
        on(lab, "b", "ip -batch -", input="link set mine name eth0\nlink set eth0 up\n")
        assert rates(lab) == [8_000_000] * 2
        assert lab.topology.links[0].bandwidth == 8_000_000
