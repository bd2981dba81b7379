"""A lab leaves nothing, touches nothing else, and obeys only its user."""

import json
import os
import secrets
import shlex
import shutil
import signal
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest
from labs import (
    OUR_FOLDERS,
    ROUNDTABLE,
    SQUARE,
    command,
    emptying,
    eventually,
    isolated,
    marked_processes,
    on,
)

from roundtable import Lab
from roundtable.launching.doctor import search_path

pytestmark = pytest.mark.lab
as_root = pytest.mark.skipif(os.geteuid() != 0, reason="it takes root to be another user")


@pytest.fixture
def marked():
    mark = secrets.token_hex(8)
    return mark, {**os.environ, "MARK": mark}


@pytest.fixture
def machine():
    """A network and mounts that nothing else on this computer changes.

    It gives the `roundtable` command for them, and a function that lists what they have gained.
    """
    is_root = os.geteuid() == 0
    as_user = [] if is_root else ["--map-current-user", "--keep-caps"]
    # As under systemd, a mount would spread to here from a namespace that is not private.
    hold = "mount --make-rshared / && echo && exec cat"
    holding = ["unshare", *as_user, "--net", "--mount", "sh", "-c", hold]
    with subprocess.Popen(holding, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        assert holder.stdout.readline()

        def contents():
            files = "net/dev", "net/route", "mounts", "root/etc/hosts"
            texts = (Path(f"/proc/{holder.pid}", file).read_text() for file in files)
            return Counter(line for text in texts for line in text.splitlines())

        before = contents()
        as_user = [] if is_root else ["--user", "--preserve-credentials"]
        enter = ["nsenter", f"--target={holder.pid}", *as_user, "--net", "--mount"]
        yield [*enter, *ROUNDTABLE], lambda: list(contents() - before)


def is_running(mark, program):
    for pid in marked_processes(mark):
        try:
            if Path(f"/proc/{pid}/comm").read_text().strip() == program:
                return True
        except OSError:
            continue
    return False


@pytest.mark.parametrize(
    ("how", "stage"),
    [
        (signal.SIGINT, "unshare"),
        (signal.SIGINT, "bash"),
        (signal.SIGINT, "ovs-vswitchd"),
        (signal.SIGINT, "agent-0"),
        (signal.SIGKILL, "bash"),
        (signal.SIGKILL, "agent-0"),
    ],
)
def test_an_interrupted_start_leaves_nothing(marked, machine, how, stage):
    (mark, environment), (roundtable, gains) = marked, machine
    starting = [*roundtable, "up", "ring:30", "--words=1", "--schedule=paper"]
    with subprocess.Popen(starting, env=environment, stderr=subprocess.PIPE, text=True) as client:
        eventually(lambda: is_running(mark, stage))
        if stage == "agent-0":
            assert [lab.status().state for lab in Lab.running()] == ["starting"]
        client.send_signal(how)
        complaint = client.communicate(timeout=60)[1]
    if how == signal.SIGINT:
        assert (client.returncode, complaint) == (130, "interrupted\n")
    eventually(lambda: not marked_processes(mark) and not Lab.running())
    assert gains() == []


def test_killing_a_lab_leaves_nothing_and_its_name_can_be_used_again(marked, machine):
    (mark, environment), (roundtable, gains) = marked, machine
    for _ in range(2):
        subprocess.run([*roundtable, "up", "line:3", "--lab=victim"], env=environment, check=True)
        assert len(marked_processes(mark)) > 10
        os.kill(Lab.attach("victim").status().pid, signal.SIGKILL)
        eventually(lambda: not marked_processes(mark))
        assert command("status").stdout == "no lab is running\n"
    assert gains() == []
    assert os.listdir(os.environ["ROUNDTABLE_STATE"]) == ["private"]


SIDE_BY_SIDE = """
import subprocess, roundtable
from mininet.net import Mininet

Mininet.inited = True
theirs = Mininet(controller=None)
theirs.addLink(theirs.addHost("h0"), theirs.addHost("h1"))
theirs.start()
with roundtable.Lab.up("line:3", name="one") as one:
    with roundtable.Lab.up("ring:3", name="two") as two:
        a, b, c = one.topology.names
        one.link_down(a, b)
        print(one.ping(a, c), two.ping(a, c), subprocess.getoutput("ss -Hltn") == "")
    print(one.ping(b, c))
print(theirs.pingAll(timeout="2"))
theirs.stop()
"""


def test_two_labs_run_beside_another_mininet_and_listen_on_no_port_outside():
    done = isolated(sys.executable, "-c", SIDE_BY_SIDE)
    assert done.stdout.split() == ["False", "True", "True", "True", "0.0"], done.stderr


def test_a_host_has_no_way_out_and_none_to_the_controller():
    with Lab.up(SQUARE) as lab:
        assert (
            on(lab, "0", "ip route show default") + on(lab, "0", "ip -6 route show default") == ""
        )
        assert json.loads(on(lab, "0", "ip -j address show rt-control"))[0]["addr_info"] == []
        assert on(lab, "0", "ss -Hltn") == ""


ASK_AS_NOBODY = """
import os, pickle, socket, sys
os.chdir(sys.argv[1])
os.setuid(65534)
connection = socket.socket(socket.AF_UNIX)
try:
    connection.connect("mine.sock")
    connection.sendall(pickle.dumps(("stop", (), False)))
    print("hung up" if connection.recv(1) == b"" else "answered")
except PermissionError:
    print("denied")
except ConnectionError:
    print("hung up")
"""


@as_root
def test_another_user_cannot_command_a_lab_even_if_its_socket_is_opened_to_all():
    folder = Path(os.environ["ROUNDTABLE_STATE"])

    def ask():
        return subprocess.check_output([sys.executable, "-c", ASK_AS_NOBODY, folder], text=True)

    with Lab.up("line:2", name="mine") as lab:
        assert ask() == "denied\n"
        try:
            folder.chmod(0o711)
            (folder / "mine.sock").chmod(0o777)
            assert ask() == "hung up\n"
        finally:
            folder.chmod(0o700)
        assert lab.verify().verified


def as_nobody(tun_mode, script):
    """In a private view of the machine, where that user can reach Python and this project."""
    closed = [up for path in OUR_FOLDERS for up in path.parents if not up.stat().st_mode & 0o001]
    view = emptying("/dev/net", "/tmp", *closed) + (
        f"mknod -m {tun_mode} /dev/net/tun c 10 200; cd /; unset TMPDIR\n"
        'exec setpriv --reuid=65534 --regid=65534 --clear-groups sh -ec "$0"'
    )
    prelude = f'export ROUNDTABLE_STATE=/tmp/labs; rt() {{ {shlex.join(ROUNDTABLE)} "$@"; }}; '
    if isolated("sh", "-c", view, prelude + "rt --version").returncode:
        pytest.skip("other users may not read this Python or this checkout")
    return isolated("sh", "-c", view, prelude + script)


@as_root
def test_a_lab_needs_no_sudo_where_user_namespaces_and_tun_are_open():
    if as_nobody("666", "unshare --user --map-root-user --net true").returncode:
        pytest.skip("this system forbids user namespaces")
    done = as_nobody(
        "666",
        "rt up abilene; rt link denver seattle down; rt exec denver -- ping -c1 seattle; "
        "rt exec denver -- sh -c 'ping -c30 -i0.1 houston >/dev/null & tcpdump -c1 -i any icmp6'; "
        "rt exec denver -- ip route add blackhole 192.0.2.0/24; "
        "echo 'denver ping -c1 houston' | rt cli; rt down",
    )
    assert done.returncode == 0, done.stderr
    assert (done.stdout + done.stderr).count("1 received") == 2
    assert "1 packet captured" in done.stderr


@as_root
def test_a_missing_privilege_gets_the_command_that_mends_it():
    done = as_nobody("600", "rt run abilene")
    assert done.returncode == 3
    assert "run: sudo chmod 666 /dev/net/tun" in done.stderr


def test_a_kernel_without_multipath_is_named_by_the_doctor_and_by_a_start(tmp_path, monkeypatch):
    assert "ok   IPv4 multipath\n" in command("doctor").stdout
    refusal = "Error: Multipath support not enabled in kernel."
    (tmp_path / "ip").write_text(
        f'#!/bin/sh\ncase "$*" in *nexthop*nexthop*) echo {refusal} >&2; exit 2 ;; esac\n'
        f'exec {shutil.which("ip", path=search_path())} "$@"\n'
    )
    (tmp_path / "ip").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    for done in command("doctor"), command("run", "ring:4"):
        assert done.returncode == 3
        assert f"which equal costs need ({refusal}); run: " in done.stdout + done.stderr


def test_a_missing_program_gets_the_command_that_mends_it():
    hide = 'for d in /usr/sbin /usr/local/sbin; do mount -t tmpfs none $d; done; exec "$@"'
    done = isolated("sh", "-c", hide, "sh", *ROUNDTABLE, "run", "abilene")
    assert done.returncode == 3
    assert "sudo apt-get install " in done.stderr
    assert "openvswitch-switch" in done.stderr
