"""Edits and `apply`, in real labs."""

import json
import os
import re
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from ipaddress import ip_network
from pathlib import Path

import pytest
from edits import by_name
from graphs import assert_exact, topology
from labs import ROUNDTABLE, SQUARE, command, eventually, frames_in, on

from roundtable import (
    Host,
    InputError,
    Lab,
    LabError,
    Lan,
    Link,
    Member,
    Node,
    Topology,
    load,
    simulate,
)
from roundtable.launching.launcher import processes
from roundtable.topology import to_yaml

pytestmark = pytest.mark.lab

ECHO = """
import socket, sys
family = socket.AF_INET6 if ":" in sys.argv[-1] else socket.AF_INET
with socket.create_server(("", 7000), family=family) as server:
    print(flush=True)
    connection, _ = server.accept()
    while data := connection.recv(99):
        connection.sendall(data)
"""
TALK = """
import socket, sys
with socket.create_connection((sys.argv[1], 7000), timeout=30) as connection:
    for line in sys.stdin:
        connection.sendall(line.encode())
        print(connection.recv(99).decode(), end="", flush=True)
"""


def interfaces(lab, node):
    """Each interface's index, MAC address and addresses, by its name."""
    return {
        x["ifname"]: (x["ifindex"], x["address"], {each["local"] for each in x["addr_info"]})
        for x in json.loads(on(lab, node, "ip -j address"))
    }


def inside(lab, *program):
    """Runs a program in the supervisor's own network namespace, where the switch's ports are."""
    enter = "nsenter", f"--target={processes(lab._entry)['supervisor']}", "--net"
    as_owner = () if os.geteuid() == 0 else ("--user", "--preserve-credentials")
    return subprocess.check_output([*enter, *as_owner, *program], text=True)


def leftovers(lab):
    """The names of the lab's programs, its namespaces' number, and the switch's interfaces."""
    pids = processes(lab._entry)
    held = [os.readlink(x) for x in Path(f"/proc/{pids['supervisor']}/fd").glob("*") if x.exists()]
    ports = re.findall(r"(?m)^c\d+", inside(lab, "ip", "-br", "link"))
    agents = sorted(name for name in pids if name.startswith("agent-"))
    return agents, len({x for x in held if x.startswith("mnt:")}), sorted(ports)


def test_what_stays_keeps_its_addresses_processes_and_connections():
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    with Lab.up("office") as lab, lab.popen("web", [sys.executable, "-c", ECHO], **pipes) as server:
        server.stdout.readline()
        with lab.popen("pc", [sys.executable, "-c", TALK, "web"], **pipes) as client:
            before = {node: interfaces(lab, node) for node in ("pc", "core", "web")}
            agent = lab.status().agent_pids["core"]
            for edit in (
                lambda: lab.node_add("gw3"),
                lambda: lab.link_add("gw3", "staff"),
                lambda: lab.link_add("gw3", "core", bandwidth="10Mbit"),
                lambda: lab.node_remove("gw1"),
                lambda: lab.node_remove("gw2"),
                lambda: lab.shape("gw3", "core", bandwidth="20Mbit"),
                lambda: lab.apply("office"),
            ):
                edit()
                print("still there", file=client.stdin, flush=True)
                assert client.stdout.readline() == "still there\n"
        after = {node: interfaces(lab, node) for node in before}
        assert (after["pc"], after["web"]) == (before["pc"], before["web"])
        assert all(after["core"][x] == before["core"][x] for x in ("lo", "eth2", "eth3"))
        assert lab.status().agent_pids["core"] == agent
        assert by_name(lab.result) == by_name(simulate("office"))
        assert [line for line in lab.logs() if " INFO " not in line] == []


def test_a_host_that_moves_to_another_router_keeps_its_connections_in_both_families():
    def at(router):
        links = *SQUARE.links, Link("a", "0"), Link("b", router)
        return replace(SQUARE, hosts=(Host("a"), Host("b")), links=links)

    def start(node, program, address):
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        return stack.enter_context(
            lab.popen(node, [sys.executable, "-c", program, address], **pipes)
        )

    with ExitStack() as stack, Lab.up(at("1")) as lab:
        addresses, clients = lab.route("0", "b").addresses, []
        for address in addresses:
            start("b", ECHO, address).stdout.readline()
            clients.append(start("a", TALK, address))
        for router in "120":
            lab.apply(at(router))
            for client in clients:
                print(router, file=client.stdin, flush=True)
            assert [client.stdout.readline() for client in clients] == [f"{router}\n"] * 2
            assert on(lab, "b", "hostname -I").split() == list(addresses)
        assert [line for line in lab.logs() if " INFO " not in line] == []


def test_a_new_node_has_its_name_and_a_removed_one_takes_its_processes_along():
    with Lab.up(SQUARE) as lab:
        before = leftovers(lab)
        lab.node_add("New York")
        lab.node_add("pc", host=True)
        lab.link_add("New York", "2")
        lab.link_add("pc", "New York")
        assert on(lab, "New York", "hostname") == "new-york\n"
        on(lab, "0", "ping -c1 -w5 pc")
        sleep = ["sh", "-c", "echo; exec sleep 100"]
        with lab.popen("pc", sleep, stdout=subprocess.PIPE) as sleeper:
            sleeper.stdout.readline()
            lab.node_remove("pc")
            assert sleeper.wait(10) == 128 + signal.SIGTERM
        lab.node_remove("New York")
        assert lab.exec("0", ["getent", "hosts", "pc"]).returncode == 2
        assert set(interfaces(lab, "2")) == {"lo", "eth0", "eth1", "rt-control"}
        eventually(lambda: leftovers(lab) == before)


def test_an_address_that_one_member_gave_up_works_at_once_for_another():
    lan = Lan("net", tuple(map(Member, ["0", "1", "a", "b"])))
    with Lab.up(replace(SQUARE, hosts=(Host("a"), Host("b"), Host("c")), lans=(lan,))) as lab:
        address = lab.route("2", "a").addresses[0]
        lab.link_remove("a", "net")
        lab.link_remove("1", "net")  # Its neighbour has pinned its MAC address.
        lab.link_add("c", "net")
        lab.link_add("a", "net")
        assert lab.route("2", "a").addresses[0] == address
        assert all(lab.ping(source, target) for source in "2b" for target in "ac")


def test_an_apply_starts_programs_follows_prefixes_and_mtus_and_computes_once(tmp_path):
    prefix, server = ip_network("192.0.2.0/24"), (sys.executable, "-m", "http.server", "8080")
    old = topology(4, [(0, 1, 1), (1, 2, 1), (2, 3, 1), (3, 0, 1)], {0: (prefix,)})
    old = replace(old, lans=(Lan("net", (Member("1"), Member("3"))),))
    new = Topology(
        "new",
        (Node("3"), Node("2", (prefix,)), Node("1"), Node("0"), Node("4")),
        (replace(old.links[0], mtu=9000), *old.links[2:], Link("4", "2")),
        hosts=(Host("web", start=(server,), wait_for_port=(8080,)),),
        lans=(Lan("net", (Member("1"), Member("3"), Member("web"))),),
    )
    with Lab.up(old, pcap=tmp_path) as lab:
        finished = sum("finished after" in line for line in lab.logs())
        assert by_name(lab.apply(new)) == by_name(simulate(new))
        # The second epoch only checks the labels, once the drained link has gone.
        assert sum("finished after" in line for line in lab.logs()) == finished + 2
        on(lab, "4", "curl -sf http://web:8080/")
        on(lab, "4", "ping -6 -c1 -w5 web")
        assert "192.0.2" not in on(lab, "0", "ip address")
        on(lab, "0", "ping -c1 -w5 192.0.2.1")
        on(lab, "0", "ping -c1 -w5 -M do -s 8000 10.0.0.2")
        assert list(frames_in(tmp_path / "6_2_4.pcap"))
        lab.apply(old)
        assert lab.status().warnings == []
        assert "mtu 1500" in on(lab, "1", "ip link show eth0")


def test_a_change_that_fails_half_way_is_undone():
    with Lab.up(SQUARE) as lab:
        on(lab, "3", "ip link add mine index 110 type bridge")  # A new link would get this index.
        on(lab, "1", "ip link add eth2 type bridge")
        before, links = leftovers(lab), (Link("x", "0"), Link("x", "3"))
        held = {node: interfaces(lab, node) for node in "0123"}
        with pytest.raises(LabError, match="File exists"):
            lab.apply(replace(SQUARE, nodes=(*SQUARE.nodes, Node("x")), links=SQUARE.links + links))
        assert lab.topology == SQUARE
        assert {node: interfaces(lab, node) for node in "0123"} == held
        eventually(lambda: leftovers(lab) == before)
        eventually(lambda: lab.status().state == "verified")
        with pytest.raises(InputError, match='"1" has an interface of your own named eth2'):
            lab.link_add("1", "3")
        assert_exact(lab.verify())
        with pytest.raises(InputError, match="negative cycle"):
            lab.link_add("0", "2", -3)
        assert {node: interfaces(lab, node) for node in "0123"} == held


def test_a_warning_goes_with_its_cause():
    with Lab.up(SQUARE) as lab:
        lab.shape("0", "1", delay="1ms")
        with pytest.raises(LabError, match="status 127"):
            lab.apply(replace(lab.topology, hosts=(Host("w", start=(("no-such-program",),)),)))
        assert "no-such-program" in lab.status().warnings[-1]
        assert lab.apply(SQUARE).warnings == []


def test_an_anycast_address_answers_by_way_of_another_owner():
    prefixes = dict.fromkeys((0, 1), (ip_network("203.0.113.5/32"),))
    with Lab.up(topology(3, [(2, 0, 1, 10), (0, 1, 1), (1, 2, 2)], prefixes)) as lab:
        on(lab, "2", "ping -c1 -w5 203.0.113.5")


def test_reshaping_replaces_the_queues_and_the_loss():
    with Lab.up(SQUARE, dead_interval=0.5) as lab:
        for rate in "10Mbit", "20Mbit", "256Kbit":
            lab.shape("0", "1", bandwidth=rate)
            assert all(f"rate {rate}" in on(lab, x, "tc qdisc show dev eth0") for x in "01")
        assert "gso_max_segs 1 " in on(lab, "2", "ip -d link show eth1")
        lab.shape("0", "1", bandwidth=None, loss="100%")
        assert "tbf" not in on(lab, "0", "tc qdisc show dev eth0")
        assert lab.exec("0", ["ping", "-c1", "-w1", "172.16.0.1"]).returncode == 1
        lab.shape("0", "1", loss=None)
        assert lab.ping("0", "1")
        lab.shape("0", "1", loss="100%")
        lab.link_remove("0", "1")
        assert lab.link_add("0", "1").probes.lost == 0


@pytest.mark.parametrize("victim", ["agent-2", "controller", "ovs-vswitchd", "the command"])
def test_a_kill_in_the_middle_of_an_apply_ends_with_the_new_network(victim, tmp_path):
    old, grid = load("ring:12"), load("ring:14,costs=1..9")
    new = replace(grid, nodes=grid.nodes[2:], links=grid.links[3:-2])
    new = replace(new, links=tuple(x for x in new.links if {x.source, x.target} <= {*new.names}))
    (file := tmp_path / "new.yaml").write_text(to_yaml(new))
    with Lab.up(old, name="killed") as lab, ThreadPoolExecutor() as pool:
        pids = processes(lab._entry)
        begun = pool.submit(lambda: any("change:" in x for x in lab.logs(follow=True)))
        with subprocess.Popen([*ROUNDTABLE, "apply", file, "--lab", "killed"]) as apply:
            assert begun.result(60)
            os.kill(pids.get(victim, apply.pid), signal.SIGKILL)
        assert apply.returncode == (-signal.SIGKILL if victim == "the command" else 0)
        eventually(lambda: lab.status().state == "verified" and lab.topology.links == new.links)
        assert by_name(lab.verify()) == by_name(simulate(new))
        ids = range(2, 14)
        wanted = sorted(f"agent-{id}" for id in ids), 12, sorted(f"c{id}" for id in ids)
        eventually(lambda: leftovers(lab) == wanted)


def test_a_controller_that_is_restarted_knows_which_agents_there_are():
    with Lab.up(SQUARE) as lab:
        lab.node_add("x")
        lab.node_remove("1")
        os.kill(lab.status().controller_pid, signal.SIGKILL)
        on(lab, "2", "ip link set eth1 down")
        eventually(lambda: lab.status().down_links and lab.status().state == "verified")
        assert list(lab.routes("0")) == ["3"]


def test_the_commands(tmp_path):
    def says(*words, status=0):
        done = command(*words, "--lab", "edited")
        assert done.returncode == status, done.stderr
        return done.stdout + done.stderr

    with Lab.up(SQUARE, name="edited") as lab:
        assert "new routes after" in says("node", "x", "add")
        assert "new routes" not in says("node", "pc", "add", "--host")
        says("link", "x", "0", "add", "2", "3", "--bandwidth", "5Mbit")
        says("link", "pc", "x", "add")
        says("link", "0", "1", "remove")
        says("link", "0", "x", "shape", "--bandwidth", "none")
        says("link", "2", "3", "down")
        assert lab.topology.links[-2] == Link("x", "0", 2, 3)
        assert "No such option" in says("link", "0", "x", "shape", "--dealy", "5ms", status=2)
        assert "goes with add or shape" in says("link", "0", "x", "up", "--loss", "1%", status=2)
        (file := tmp_path / "square.yaml").write_text(to_yaml(SQUARE))
        listed = "- router x\n- host pc\n- link x - 0\n- link pc - x\n+ link 0 - 1: cost 1\n"
        assert says("apply", file, "--dry-run").startswith(listed)
        document = json.loads(says("apply", file, "--json"))
        assert (document["verified"], list(document["nodes"])) == (True, list("0123"))
        assert document["differences"][0]["names"] == ["x"]
        assert says("apply", file).startswith("no difference\ndown, which a topology does not")


def test_the_constellation_flies():
    example = Path(__file__).parents[2] / "examples" / "constellation.py"
    printed = subprocess.check_output([sys.executable, example, "3"], text=True, timeout=200)
    links, lengths = (re.findall(rf"(\d+) {what}", printed) for what in ("links", "km"))
    assert len(set(lengths)) == 3
    assert len(set(links)) > 1
    assert re.search(r"handovers: [1-9].* all \d+ messages came back", printed)
