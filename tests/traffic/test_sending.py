"""Traffic in real labs: demands against the counters, and the flows and commands of events."""

import csv
import json
import platform
import signal
import subprocess
from pathlib import Path

import pytest
from labs import ROUNDTABLE, command, eventually

import roundtable
from roundtable import Lab

pytestmark = pytest.mark.lab

EXAMPLES = Path(__file__).parents[2] / "examples"
HAS_SEEDS = tuple(map(int, platform.release().split(".")[:2])) >= (6, 11)
needs_seeds = pytest.mark.skipif(not HAS_SEEDS, reason="all routers share one hash seed")
LINE = """
hosts: [pc, island]
links: [[pc, a], {from: a, to: "=b", bandwidth: 2Mbit}, ["=b", c]]
"""


@pytest.fixture
def file(tmp_path):
    def file(text):
        (path := tmp_path / "net.yaml").write_text(text)
        return path

    return file


@pytest.mark.parametrize("name", ["abilene", pytest.param("fat-tree:4", marks=needs_seeds)])
def test_the_busy_links_carry_what_was_predicted_within_a_tenth(name):
    found = roundtable.traffic(name, "gravity", measure="3s")
    busy = [link for link in found.links if link.load > found.max_load / 2]
    assert [link.measured for link in busy] == pytest.approx([x.load for x in busy], rel=0.1)


def test_a_measurement_shows_what_the_tables_do_not(file):
    with Lab.up(file(LINE)) as lab:
        lab.exec("=b", ["sysctl", "net.ipv4.ip_forward=0"])
        found = lab.traffic([("pc", "c", 4), ("pc", "island", 1)], measure="1s")
    loads = {x.source: (x.load, round(x.measured)) for x in found.links if x.load}
    assert loads == {"pc": (4, 4), "a": (4, 4), "=b": (4, 0)}
    assert found.unrouted == 1
    assert 4 * found.scale < 0.75 * 2e6


def test_flows_and_commands_meet_a_failure_on_the_same_clock(file, tmp_path):
    events = """events:
      - {at: 0, flow: [pc, c], for: 3s, rate: 500kbit}
      - {at: 0, flow: [c, pc], for: 1s, family: 6}
      - {at: 0, flow: [pc, island], for: 1s}
      - {at: 1.5s, link_down: ["=b", c]}
      - {at: 2s, node: c, run: "ip -br link show eth0"}
      - {at: 2.5s, link_up: ["=b", c]}
    """
    series = tmp_path / "series.csv"
    with Lab.up(file(LINE + events), name="flows"):
        done = command("play", "--lab=flows", "--json", "--series", series)
    played = json.loads(done.stdout)
    assert (done.returncode, played["verified"]) == (1, True)
    udp, tcp, lost = played["flows"]
    assert 0.7 < udp["longest_outage"] < 2
    assert udp["loss"] == pytest.approx(udp["longest_outage"] / 3, abs=0.15)
    assert udp["throughput"] == pytest.approx(500e3 * (1 - udp["loss"]), rel=0.15)
    assert 1e6 < tcp["throughput"] < 2.5e6
    assert (udp["error"], tcp["error"], lost["loss"]) == ("", "", None)
    assert lost["error"]
    assert "DOWN" in played["commands"][0]["output"]

    rows = list(csv.DictReader(series.read_text("utf-8-sig").splitlines()))
    assert {row["from"] for row in rows} == {"pc", "a", "'=b", "c"}
    back = [x for x in rows if (x["kind"], x["from"], x["to"]) == ("link", "'=b", "a")]
    assert sum(int(row["drops"]) for row in back) > 0
    assert max(float(row["rate"]) for row in back) > 1.5e6


def test_a_udp_flow_outlives_its_senders_route_and_loses_what_could_not_leave(file):
    events = """events:
      - {at: 0, flow: [pc, c], for: 3s, rate: 200kbit}
      - {at: 0, flow: [a, pc], for: 3s, rate: 200kbit, family: 6}
      - {at: 0.5s, link_down: [pc, a]}
      - {at: 0.7s, flow: [pc, c], for: 2s, rate: 200kbit}
      - {at: 1.5s, link_up: [pc, a]}
    """
    with Lab.up(file(LINE + events)) as lab:
        played = lab.play()
    down, up = (event.at + event.late for event in played)
    for flow in played.flows:
        cut_off = up - max(down, flow.at)
        assert flow.error == ""
        assert flow.loss > 0.5 * cut_off / flow.seconds
        assert flow.longest_outage > 0.5 * cut_off
    assert {x.name for x in played.series if x.time > up and x.rate} == {"1", "2", "3"}


def test_a_flow_that_loses_one_of_its_ends_says_so_and_counts_the_missing_time(file):
    events = """events:
      - {at: 0, flow: [pc, c], for: 3s, rate: 100kbit}
      - {at: 0, flow: [c, pc], for: 3s, rate: 100kbit}
      - {at: 0, flow: [a, c], for: 3s}
      - {at: 1s, node_remove: c}
    """
    with Lab.up(file(LINE + events)) as lab:
        played = lab.play()
    to_it, from_it, tcp = played.flows
    assert to_it.error == tcp.error == "its receiver ended early"
    assert from_it.error == "its sender ended early"
    missing = 3 - played[0].at - played[0].late
    assert min(flow.longest_outage for flow in played.flows) > missing - 0.5
    assert min(to_it.loss, from_it.loss) > (missing - 0.5) / 3


def test_flows_reach_a_gateway_and_a_host_by_its_best_live_link(file):
    text = """
    hosts: [pc, server]
    links: [[far, near], [pc, near], [server, far], [server, near]]
    events:
      - {at: 0, flow: [pc, near], for: 1s, rate: 100kbit}
      - {at: 0, flow: [pc, near], for: 1s, rate: 100kbit, family: 6}
      - {at: 0, flow: [pc, server], for: 1s, rate: 100kbit}
      - {at: 0.5s, link_down: [server, far]}
      - {at: 0.5s, flow: [far, server], for: 1s, rate: 100kbit}
    """
    with Lab.up(file(text)) as lab:
        *undisturbed, rerouted = lab.play().flows
    assert [(flow.error, flow.loss) for flow in undisturbed] == [("", 0)] * 3
    assert rerouted.throughput > 0


def test_an_interrupted_play_leaves_no_program_running(file):
    events = "events: [{at: 0, flow: [pc, c], for: 1h}, {at: 1h, node: a, run: sleep 9}]"
    with Lab.up(file(LINE + events), name="flows") as lab:

        def sockets():
            return lab.exec("c", ["ss", "-Htp", "state", "all"]).stdout.count("iperf3")

        with subprocess.Popen([*ROUNDTABLE, "play", "--lab=flows"], stderr=-1) as play:
            eventually(lambda: sockets() > 1)
            play.send_signal(signal.SIGINT)
            assert play.wait() == 130
        eventually(lambda: not sockets())


def test_the_parking_lots_long_flow_takes_the_detour():
    with Lab.up(EXAMPLES / "parking-lot.yaml") as lab:
        played = lab.play(series=True)
    assert [flow.error for flow in played.flows] == [""] * 3
    detour = [x for x in played.series if (x.source, x.target) == ("r2", "detour")]
    assert max(x.rate for x in detour if x.time < 3.9) < 1e5
    assert max(x.rate for x in detour if 4 < x.time < 7) > 3e6
