"""One lab on three machines, which the tests share."""

import json
import os
import pty
import re
import signal
import socket
import ssl
import subprocess
import sys
from dataclasses import replace
from random import Random

import pytest
from edits import by_name, random_edit
from labs import ROUNDTABLE, command, eventually, frames_in, on

import roundtable
from roundtable import InputError, Lab, LabError, SimulatedLab
from roundtable.api import connection
from roundtable.cluster.certificate import Certificate

pytestmark = pytest.mark.lab

TOPOLOGY = """
name: spread
nodes:
  a1: {machine: a}
  a2: {machine: a, prefixes: [198.51.100.0/24]}
  b1: {machine: b}
  c1: {machine: c}
  free1:
  free2:
hosts:
  pc: {machine: b}
  web: {machine: c, start: python3 -m http.server 8080, wait_for_port: 8080}
lans:
  office: [a2, b1, c1, pc]
links:
  - {from: a1, to: b1, bandwidth: 20Mbit}
  - [a1, a2, 1.5]
  - [c1, free1, 2]
  - [free1, free2]
  - [free2, a1, 9]
  - [web, a1]
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("spread")
    (folder / "net.yaml").write_text(TOPOLOGY)
    return folder


@pytest.fixture(scope="module")
def lab(machines, folder):
    options = "--machines", "a,b,c", "--seed", "7", "--pcap", folder / "pcap", "--json"
    done = command("up", folder / "net.yaml", *options)
    assert done.returncode == 0, done.stderr
    (folder / "up.json").write_text(done.stdout)
    yield Lab.attach("spread")
    assert command("down", "--lab", "spread").returncode == 0
    assert not any(each.processes() for each in machines.values())
    eventually(lambda: not any(each.leftovers() for each in machines.values()))


def test_three_machines_give_the_tables_and_rounds_of_one(lab, folder):
    spread = json.loads((folder / "up.json").read_text())
    alone = json.loads(command("run", folder / "net.yaml", "--seed", "7", "--json").stdout)
    for key in "verified", "nodes", "hosts", "steps", "rounds", "packets", "probes":
        assert spread[key] == alone[key]
    assert "machines" not in alone
    for machine, pinned in ("a", {"a1", "a2"}), ("b", {"b1", "pc"}), ("c", {"c1", "web"}):
        assert pinned <= set(spread["machines"][machine])
    assert sum(lab.status().machines.values()) == 8
    assert any("the MTU is only 1,450" in warning for warning in spread["warnings"])
    # The machines' clocks are more than a day apart.
    assert all(0 < seconds < 200 for seconds in spread["seconds"].values())


def test_a_link_between_machines_fails_heals_and_carries_tcp(lab):
    fetch = "curl -sf -m20 -o /dev/null http://web:8080/"
    assert lab.paths("pc", "web").paths == (("pc", "a2", "a1", "web"),)
    lab.link_down("a2", "office")
    assert lab.paths("pc", "web").paths == (("pc", "b1", "a1", "web"),)
    on(lab, "pc", fetch)
    assert lab.link_down("a1", "b1").routes["b1"]["a1"].via == ("c1",)
    on(lab, "pc", fetch)
    lab.link_up("a2", "office")
    assert 0 < lab.link_up("a1", "b1").seconds["converge"] < 200
    on(lab, "pc", "ping -6 -c1 -w5 -M do -s 1402 web")
    assert all("rate 20Mbit" in on(lab, node, "tc qdisc show dev eth0") for node in ("a1", "b1"))


def test_a_silent_link_between_machines_is_routed_round_and_taken_back(lab):
    assert lab.shape("a1", "b1", loss="100%").silent_links == [("a1", "b1")]
    assert (lab.route("b1", "a1").via, lab.ping("pc", "web")) == (("a2",), True)
    assert lab.shape("a1", "b1", loss=None).silent_links == []
    assert lab.route("b1", "a1").via == ("a1",)


def test_a_link_between_machines_passes_link_local_frames(lab):
    # LLDP's address ends in 14. Linux's bridges never pass pause frames, whose address ends in 1.
    ends = [0, *range(2, 16)]
    frames = [bytes([1, 0x80, 0xC2, 0, 0, x, 2, 0, 0, 0, 0, 1, 0x88, 0xCC]) for x in ends]
    start = (
        "from socket import *; s = socket(AF_PACKET, SOCK_RAW); s.bind(('eth0', 0x88CC))\n"
        "s.settimeout(30); print(flush=True)\n"
    )
    send = f"for frame in {frames}: s.send(frame + bytes(46))"
    receive = f"print(sorted(s.recv(99)[5] for _ in {ends}))"
    with lab.popen("b1", [sys.executable, "-c", start + receive], stdout=-1) as receiver:
        receiver.stdout.readline()
        assert lab.exec("a1", [sys.executable, "-c", start + send]).returncode == 0
        assert receiver.stdout.read() == f"{ends}\n".encode()


def test_one_end_that_is_taken_down_by_hand_takes_the_carrier_from_the_other(lab):
    for state, via in ("down", "a2"), ("up", "a1"):
        on(lab, "a1", f"ip link set eth0 {state}")
        eventually(lambda via=via: lab.route("b1", "a1").via == (via,))
        assert ("NO-CARRIER" in on(lab, "b1", "ip link show eth0")) == (state == "down")
        assert lab.verify().verified


def test_a_second_end_that_goes_down_during_the_verdict_on_the_first_is_passed_on_too(lab):
    script = "ip link set eth2 {0}; sleep 0.1; ip link set eth0 {0}"
    for state, down in ("down", 2), ("up", 0):
        assert lab.exec("a1", ["sh", "-c", script.format(state)]).returncode == 0
        eventually(lambda down=down: len(lab.status().down_links) == down)
        assert lab.verify().verified
    assert not any("no verdict" in line for line in lab.logs())


@pytest.mark.parametrize(
    ("node", "damage", "problem"),
    [
        ("c1", "ip route add blackhole 10.0.0.1/32 metric 0", '"c1" to "a1": the IPv4 route that'),
        ("b1", "ip route add blackhole 198.51.100.128/25", '"b1" to 198.51.100.0/24: the IPv4'),
        ("pc", "ip route add blackhole 10.0.0.1/32", '"pc" cannot reach 10.0.0.1/32'),
        ("c1", "ip rule add ipproto udp to 10.0.0.1 prohibit", '"a1" to "c1": a probe to'),
    ],
)
def test_the_verdict_is_as_strict_as_on_one_machine(lab, node, damage, problem):
    on(lab, node, damage)
    try:
        found = lab.verify() if "rule" in damage else lab.result
        assert found.problems[0].startswith(problem)
    finally:
        on(lab, node, damage.replace("add", "del"))
    assert lab.verify().verified


def test_exec_passes_on_streams_status_and_signals(lab, machines):
    text = "a line\n" * 100_000
    done = lab.exec("pc", ["sh", "-c", 'cat; hostname >&2; echo "$0"; exit 7', "$x 'y"], input=text)
    assert (done.returncode, done.stdout, done.stderr) == (7, f"{text}$x 'y\n", "pc\n")
    assert lab.exec("c1", ["no-such-program"]).returncode == 127
    with lab.popen("web", ["sh", "-c", "echo; exec sleep 100"], stdout=-1) as sleeper:
        sleeper.stdout.readline()
        sleeper.terminate()
        assert sleeper.wait(30) == 128 + signal.SIGTERM
    waiting, environment = ["sh", "-c", "echo $WORD; exec sleep 101"], {**os.environ, "WORD": "hi"}
    with lab.popen("web", waiting, stdout=-1, env=environment) as sleeper:
        assert sleeper.stdout.readline() == b"hi\n"
        sleeper.kill()
    eventually(lambda: "sleep 101" not in machines["c"].processes().values())
    with pytest.raises(InputError, match='unknown node "nobody"'):
        lab.exec("nobody", ["true"])


def test_exec_gives_a_terminal(lab):
    ours, its = pty.openpty()
    shell = "sh", "-c", "tty; read word; echo got $word; exec sleep 100"
    with subprocess.Popen([*ROUNDTABLE, "exec", "b1", "--", *shell], stdin=its, stdout=its) as run:
        os.close(its)
        for awaited, keys in (b"/dev/pts/", b"hello\r"), (b"got hello", b"\x03"):
            seen = b""
            while awaited not in seen:
                seen += os.read(ours, 999)
            os.write(ours, keys)
        assert run.wait(30) == 128 + signal.SIGINT
    os.close(ours)


def test_mininets_prompt_reaches_every_machine(lab):
    done = command("cli", input="pc ping -c1 -w5 web\nc1 uname -sn\n")
    said = done.stdout + done.stderr
    assert "1 received" in said
    assert "Linux c1" in said


def test_captures_and_logs_come_to_the_users_own_machine(lab, folder):
    on(lab, "pc", "ping -4 -c1 -w5 -p c0ffee c1")
    lab.status()
    assert any(b"\xc0\xff\xee" in x for x in frames_in(folder / "pcap" / "9_pc_office.pcap"))
    assert len(list((folder / "pcap").glob("*.pcap"))) == 1 + len(lab.topology.cables)
    assert any(re.search(r"starting `python3.*\[c\]$", line) for line in lab.logs())


def test_a_large_labs_tables_stay_on_its_machines_until_they_are_read(lab, monkeypatch):
    whole = lab.verify()
    monkeypatch.setattr(connection, "_MOST_ROUTERS_TO_FETCH", 0)
    read = lab.verify()
    assert read.routes.kept_as is not None
    assert read.routes == whole.routes

    def refusal():
        """The supervisor may hold on to older tables for a little longer than it has to."""
        unread, *_ = (lab.verify() for _ in range(4))
        try:
            unread.routes["a1"]
        except LabError as error:
            return str(error)

    assert "has dropped those tables" in eventually(refusal)


def test_another_lab_shares_the_machines_and_neither_has_a_way_out(lab, machines):
    with Lab.up("ring:6", machines=["c", "b"], agents="shared") as other:
        assert other.result.routes == roundtable.simulate("ring:6").routes
        for each, node in (lab, "a1"), (other, "n0"):
            assert "unreachable" in each.exec(node, ["ping", "-c1", machines["b"].address]).stderr
        assert lab.verify().verified
    assert lab.ping("pc", "web")


def test_dask_refuses_a_client_without_the_labs_certificate(lab, machines, tmp_path):
    (pem := tmp_path / "other.pem").write_text("".join(Certificate.new()))
    listening = [x.split()[3] for x in machines["a"].run("ss", "-Hltn").splitlines()]
    open_to_others = [x for x in listening if not x.startswith("127.") and not x.endswith(":22")]
    assert len(open_to_others) == 2  # The scheduler and the worker.
    for address in open_to_others:
        host, _, port = address.partition(":")
        for certificate in None, pem:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
            context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
            if certificate:
                context.load_cert_chain(certificate)
            # Dask speaks first, so whoever is let in has something to read.
            with (
                pytest.raises((ssl.SSLError, ConnectionResetError)),
                context.wrap_socket(socket.create_connection((host, port), 30)) as client,
            ):
                client.recv(1) or client.unwrap()
    assert not any("KEY" in words for x in machines.values() for words in x.processes().values())


def test_edits_give_the_simulators_tables(lab, folder):
    first = roundtable.load(folder / "net.yaml")
    twin, rng = SimulatedLab(first, seed=7), Random(3)
    moved = replace(first, nodes=(replace(first.nodes[0], machine="b"), *first.nodes[1:]))
    with pytest.raises(InputError, match='"a1" runs on "a", and cannot move'):
        lab.apply(moved)
    for each in lab, twin:
        each.link_remove("c1", "office")
        each.link_remove("a2", "office")  # The LAN is now on one machine.
        each.link_add("web", "office")
    assert "mtu 1450" in on(lab, "pc", "ip link show eth0")
    for _ in range(12):
        edit = random_edit(rng, twin.topology, routers=6, links=10)
        assert edit(lab).routes == edit(twin).routes
    assert by_name(lab.apply(first)) == by_name(roundtable.simulate(first))
    assert [line for line in lab.logs() if " INFO " not in line] == []


def test_a_lab_on_one_machine_never_imports_dask(tmp_path):
    for name in "dask", "distributed", "pymetis":
        (tmp_path / f"{name}.py").write_text("raise ImportError(name=__name__)")
    environment = {**os.environ, "PYTHONPATH": str(tmp_path)}
    assert command("run", "ring:3", env=environment).returncode == 0
    done = command("run", "ring:3", "--machines", "a", env=environment)
    assert (done.returncode, "pip install '.[cluster]'" in done.stderr) == (3, True)
