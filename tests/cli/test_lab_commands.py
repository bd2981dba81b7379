"""The command line, on one running lab."""

import json
import os
import pty
import select
import signal
import subprocess

import pytest
from labs import ROUNDTABLE, command, isolated

pytestmark = pytest.mark.lab


@pytest.fixture(scope="module", autouse=True)
def started(own_labs):
    done = command("up", "abilene", "--json")
    assert done.returncode == 0, done.stderr
    yield json.loads(done.stdout)
    assert command("down").stdout == "ended abilene\n"


def test_up_and_routes_print_the_same_tables(started):
    assert started["verified"] is True
    assert set(started["seconds"]) == {"build", "converge", "verify"}
    assert json.loads(command("routes", "--json").stdout)["nodes"] == started["nodes"]
    one = json.loads(command("routes", "seattle", "new-york", "--json").stdout)["routes"]
    assert one["new-york"].items() >= started["nodes"]["seattle"]["routes"]["new-york"].items()


def test_a_missing_kernel_route_is_marked_and_fails_verify():
    assert command("exec", "denver", "--", "ip", "route", "flush", "proto", "181").returncode == 0
    assert "! the IPv4 route is missing" in command("routes", "denver", "houston").stdout
    assert command("path", "seattle", "chicago").stdout == "seattle → denver  ! no route\n"
    assert json.loads(command("routes", "--json").stdout)["verified"] is False
    done = command("verify")
    assert (done.returncode, done.stdout.count('"denver" to ')) == (1, 10)
    assert command("node", "denver", "up").returncode == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("routes denvre", 'did you mean "denver"'),
        ("routes denver hoston", 'did you mean "houston"'),
        ("path denver nowhere", 'unknown node "nowhere"'),
        ("exec nowhere -- true", 'unknown node "nowhere"'),
        ("link denver atlanta down", 'no link between "denver" and "atlanta"'),
        ("link denver seattle cost -5", "negative cycle"),
        ("link denver seattle cost cheap", "cheap"),
        ("link denver seattle cost", "give one cost"),
        ("verify --lab abilen", 'did you mean "abilene"'),
        ("up abilene", "already running"),
        ("up abilene --lab ../x", "cannot name a lab"),
    ],
)
def test_a_mistake_gets_status_2_and_its_cause(arguments, message):
    done = command(*arguments.split())
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr


def test_exec_passes_streams_folder_and_status(tmp_path):
    script = "cat; pwd >&2; exit 7"
    done = command("exec", "denver", "--", "sh", "-c", script, input="in", cwd=tmp_path)
    assert (done.returncode, done.stdout, done.stderr) == (7, "in", f"{tmp_path}\n")
    done = command(
        "exec", "denver", "--", "printenv", "PYTHONPATH", env={**os.environ, "PYTHONPATH": "/x"}
    )
    assert done.stdout == "/x\n"
    assert command("exec", "denver", "--", "no-such-program").returncode == 127


def test_exec_passes_signals():
    script = "trap 'exit 9' TERM; echo ready; while :; do sleep 0.05; done"
    with subprocess.Popen(
        [*ROUNDTABLE, "exec", "denver", "--", "sh", "-c", script], stdout=-1
    ) as child:
        child.stdout.readline()
        child.send_signal(signal.SIGTERM)
        assert child.wait(30) == 9


def test_a_shell_has_the_terminal_and_ctrl_c_ends_only_its_job():
    ours, theirs = pty.openpty()
    shell = ["setsid", "--ctty", *ROUNDTABLE, "exec", "denver", "--", "bash", "--norc"]

    def expect(text):
        seen = b""
        while text not in seen:
            assert select.select([ours], [], [], 30)[0], seen
            seen += os.read(ours, 4096)

    with subprocess.Popen(shell, stdin=theirs, stdout=theirs, stderr=theirs) as child:
        try:
            os.write(ours, b"ping -c100 seattle\n")
            expect(b"64 bytes from seattle")
            os.write(ours, b"\x03")
            expect(b"packets transmitted")
            os.write(ours, b"exit 4\n")
            assert child.wait(30) == 4
        finally:
            child.kill()
            os.close(ours)
            os.close(theirs)


def test_mininets_prompt_knows_the_names_and_its_link_command_is_noticed():
    lines = "nodes\nnew-york ping -c1 los-angeles\nlink denver seattle down\nexit\n"
    done = command("cli", input=lines)
    assert "kansas-city" in done.stdout + done.stderr
    assert "1 received" in done.stdout + done.stderr
    assert command("verify").returncode == 0
    assert "links down: seattle - denver" in command("status").stdout
    assert command("link", "denver", "seattle", "up").returncode == 0


def test_a_running_lab_writes_files(tmp_path):
    assert command("report", tmp_path / "lab.html").returncode == 0
    assert command("routes", "--csv", tmp_path / "lab.csv").returncode == 0
    assert "abilene" in (tmp_path / "lab.html").read_text()
    assert len((tmp_path / "lab.csv").read_text().splitlines()) == 1 + 11 * 10


def test_a_full_state_folder_is_named_and_nothing_is_left_in_it(tmp_path):
    script = (
        'mount -t tmpfs -o size=4k,mode=700 none "$0" && head -c 4096 /dev/zero >"$0/full" && '
        'ROUNDTABLE_STATE="$0" "$@"; echo "status $?:" $(ls "$0")'
    )
    folder = os.environ["ROUNDTABLE_STATE"]
    done = isolated("sh", "-c", script, folder, *ROUNDTABLE, "up", "line:2")
    assert done.stdout == "status 3: full private\n"
    assert done.stderr.startswith(f"error: cannot write the lab's files in {folder}: No space")
