"""Loss, garbage, and processes that die or stop."""

import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pytest
from graphs import assert_exact
from labs import SQUARE, drop, eventually, mend, on, our_routes, paused

from roundtable import Host, Lab, LabError, Link
from roundtable.launching.launcher import processes
from router_agent.wire import frames, packets

pytestmark = pytest.mark.lab


def test_a_fifth_of_all_packets_lost_changes_no_result(agents):
    with Lab.up("ring:8,costs=1..9", words=2, hop_factor=0.3, agents=agents) as lab:
        clean, lossy = lab.result, "numgen random mod 5 == 0"
        for node in lab.topology.names:
            hooks = [("ingress", device, lossy) for device in ("eth0", "eth1", "rt-control")]
            drop(lab, node, *hooks, ("egress", "rt-control", lossy))
        result = lab.link_up(*lab.topology.names[:2])
    assert result.counters["repeated"] > 0
    assert result.steps == clean.steps
    assert_exact(result)


def test_with_protocol_packets_blocked_no_route_appears_and_a_link_is_named():
    with Lab.up(SQUARE, repair="rounds") as lab:  # A mend would use the labels heard before.
        for node in "0123":
            drop(
                lab,
                node,
                *[("ingress", d, f"udp dport {packets.UDP_PORT}") for d in ("eth0", "eth1")],
            )
            on(lab, node, "ip route flush proto 181")
        with pytest.raises(LabError, match=r'link between "." and "." has carrier but has passed'):
            lab.set_cost("0", "1", 2)
        assert not any(our_routes(lab, node) for node in "0123")
        for node in "0123":
            mend(lab, node)
        assert_exact(lab.verify())


def test_verify_names_a_link_that_has_gone_dead_while_nobody_watches():
    with Lab.up(SQUARE, dead_interval=None) as lab:
        drop(lab, "2", ("ingress", "eth1", ""))
        assert (
            lab.verify().problems[0]
            == 'the link between "2" and "3" has carrier but passes nothing'
        )


@pytest.mark.parametrize("victim", ["agent-1", "controller", "ovs-vswitchd"])
def test_a_killed_process_is_restarted_and_forwarding_goes_on(victim):
    def pid():
        return processes(lab._entry).get(victim)

    with Lab.up(SQUARE, words=1) as lab, ThreadPoolExecutor() as pool:
        idle = pid()
        pings = pool.submit(on, lab, "0", "ping -q -c50 -i0.02 10.0.0.2")
        os.kill(idle, signal.SIGKILL)
        assert " 0% packet loss" in pings.result()
        eventually(lambda: pid() not in (None, idle) and lab.status().state == "verified")

        # A blocked link holds the next computation in the middle of a round.
        drop(lab, "3", ("ingress", "eth0", f"udp dport {packets.UDP_PORT} counter"))
        change = pool.submit(lab.set_cost, "0", "1", 5)
        eventually(lambda: "packets 0 " not in on(lab, "3", "nft list ruleset"))
        os.kill(pid(), signal.SIGKILL)
        mend(lab, "3")
        assert_exact(change.result())
        assert lab.route("0", "1").distance == 3


def test_a_stopped_agent_is_named():
    with Lab.up(SQUARE) as lab:
        with paused(lab.status().agent_pids["2"]):
            with pytest.raises(LabError, match='the agent on "2" has not answered for 8 s'):
                lab.set_cost("0", "1", 5)
            assert lab.route("2", "0").via == ("1", "3")
        assert lab.verify().routes["0"]["1"].distance == 3


# A raw socket, because the agent holds the UDP port that a believable packet comes from.
SEND = f"""
import socket, struct, sys
links = socket.socket(socket.AF_INET, socket.SOCK_RAW, socket.IPPROTO_UDP)
control = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
for data in map(bytes.fromhex, sys.argv[2:]):
    header = struct.pack("!4H", {packets.UDP_PORT}, {packets.UDP_PORT}, 8 + len(data), 0)
    links.sendto(header + data, ("172.16.0.1", 0))
control.sendto(bytes.fromhex(sys.argv[1]), ("rt-control", 0))
"""


def test_bad_packets_are_counted_and_dropped():
    lie = [(3, 0, 1)]
    datagrams = [
        b"garbage",
        packets.encode((packets.WORDS, 0, 1, 0, lie * 3), 3),
        packets.encode((packets.WORDS, 0, 99, 0, lie), 2),
        packets.encode((packets.WORDS, 2, 1, 0, lie), 2),
        packets.encode((packets.WORDS, 0, 1, 0, lie), 2),
    ]
    cut_frame = frames.encode(0, frames.Changed(1))[:-1]
    with Lab.up(SQUARE, words=2) as lab:
        before = lab.result.counters
        sending = [sys.executable, "-c", SEND, cut_frame.hex(), *(data.hex() for data in datagrams)]
        assert lab.exec("0", sending).returncode == 0
        result = lab.verify()
    counted = {kind: total - before.get(kind, 0) for kind, total in result.counters.items()}
    expected = {"garbage": 2, "oversized": 1, "stale_epoch": 1, "wrong_sender": 1, "duplicate": 1}
    assert {kind: amount for kind, amount in counted.items() if amount} == expected
    assert result.verified


def test_a_packet_from_a_host_that_is_no_neighbour_is_counted_and_dropped():
    lie = packets.encode((packets.WORDS, 1, 1, 0, [(3, 0, 1)]), 1)
    send = f"import socket; socket.socket(type=2).sendto({lie!r}, ('10.0.0.1', {packets.UDP_PORT}))"
    with Lab.up(SQUARE) as lab:
        assert lab.exec("2", [sys.executable, "-c", send]).returncode == 0
        result = lab.verify()
    assert (result.counters["wrong_sender"], result.verified) == (1, True)


def test_a_second_agent_on_a_host_is_refused(tmp_path):
    (tmp_path / "agent.json").write_text('{"id": 0, "n": 4, "control": "rt-control"}')
    with Lab.up(SQUARE) as lab:
        second = lab.exec("0", [sys.executable, "-m", "router_agent", str(tmp_path / "agent.json")])
        assert second.returncode != 0
        assert "already in use" in second.stderr
        assert lab.verify().verified


def test_a_lab_whose_supervisor_is_stopped_can_still_be_ended():
    with Lab.up("line:2", name="stuck") as lab:
        os.kill(processes(lab._entry)["supervisor"], signal.SIGSTOP)
    assert not Lab.running()


def test_a_change_that_meets_a_stopped_agent_is_finished_with_no_command_once_it_runs(tmp_path):
    server = Host("web", start=(("sh", "-c", f"echo started >>{tmp_path}/starts"),))
    with Lab.up(SQUARE) as lab:
        with paused(lab.status().agent_pids["2"]):
            with pytest.raises(LabError, match='"2" has not answered'):
                lab.apply(replace(SQUARE, hosts=(server,), links=(*SQUARE.links, Link("web", "0"))))
            status = lab.status()
            assert status.state == "failed"
            assert status.warnings == ['the programs of "web" have yet to start']
            assert "172.16.1.0/30" in lab.routes("web")
            assert lab.route("0", "2").via == ("1", "3")
        eventually(lambda: (lab.status().state, lab.status().warnings) == ("verified", []))
        assert lab.link_down("0", "1").verified
        assert (tmp_path / "starts").read_text() == "started\n"
        assert lab.ping("web", "2")


def test_a_change_that_fails_half_way_is_finished_once_it_can_be():
    with Lab.up(SQUARE) as lab:
        lab.node_down("0")
        on(lab, "0", "ip link set eth0 name mine")
        with pytest.raises(LabError, match="only partly made: cannot change eth0"):
            lab.node_up("0")
        with pytest.raises(LabError, match="only partly made: cannot change eth0"):
            lab.link_remove("1", "2")
        assert lab.status().state == "failed"
        on(lab, "0", "ip link set mine name eth0")
        eventually(lambda: lab.status().state == "verified")
        assert lab.paths("1", "2").paths == (("1", "0", "3", "2"),)


def test_a_program_that_fails_does_not_cost_other_new_nodes_theirs(tmp_path):
    server = Host("server", start=(("false",), ("touch", f"{tmp_path}/never")), wait_for_port=(80,))
    client = Host("client", start=(("touch", f"{tmp_path}/client"),))
    with Lab.up(SQUARE) as lab:
        with pytest.raises(LabError, match="`false` ended with status 1"):
            lab.apply(replace(SQUARE, hosts=(server, client)))
        eventually(lambda: len(lab.status().warnings) == 1)
        assert os.listdir(tmp_path) == ["client"]
