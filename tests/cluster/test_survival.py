"""What happens when a machine, the scheduler or the command goes, or was never there."""

import json
import os
import signal
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest
from labs import ROUNDTABLE, command, eventually

from roundtable import Lab, LabError

pytestmark = pytest.mark.lab


@pytest.fixture(autouse=True)
def nothing_is_left(machines):
    yield
    eventually(lambda: not any(each.leftovers() for each in machines.values()), seconds=60)


def test_a_machine_that_is_cut_off_is_named_and_clears_itself_up(machines):
    with Lab.up("ring:4", machines="a,b", name="cut") as lab, ThreadPoolExecutor() as pool:
        machines["b"].cut_off()
        try:
            for asked in pool.submit(lab.verify), pool.submit(lab.link_down, "n0", "n1"):
                with pytest.raises(LabError, match='machine "b" has not answered for 6 s'):
                    asked.result()
            prompt = command("cli", "--lab", "cut", input="n0 true\n")
            assert (prompt.returncode, 'machine "b"' in prompt.stderr) == (3, True)
            assert lab.status().state == "failed"
            assert 'machine "b"' in lab.status().problems[0]
            eventually(lambda: not machines["a"].leftovers() and not machines["b"].leftovers(), 60)
        finally:
            machines["b"].reconnect()


def test_killing_the_scheduler_ends_the_lab_on_every_machine(machines):
    with Lab.up("ring:4", machines="b,c") as lab:
        dasks = [x for x, words in machines["b"].processes().items() if "-dask" in words]
        # The other is the Dask worker, which has the lab's worker for a child.
        (scheduler,) = (x for x in dasks if subprocess.call(["pgrep", "-P", str(x)], stdout=-1))
        os.kill(scheduler, signal.SIGKILL)
        with pytest.raises(LabError, match='the Dask scheduler on machine "b" has'):
            lab.routes("n0")
        eventually(lambda: not any(each.leftovers() for each in machines.values()), seconds=60)


@pytest.mark.parametrize(
    ("how", "stage"), [(signal.SIGKILL, "building"), (signal.SIGINT, "starting Dask")]
)
def test_a_command_that_is_killed_or_interrupted_leaves_nothing(machines, how, stage):
    arguments = [*ROUNDTABLE, "up", "ring:30", "--machines", "a,b", "-v"]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as up:
        assert any(stage in line for line in up.stderr)
        eventually(machines["a"].processes)
        up.send_signal(how)
        assert up.wait() == (130 if how == signal.SIGINT else -how)
    eventually(lambda: not Lab.running())


@pytest.mark.parametrize(
    ("destinations", "message"),
    [
        ("stranger,b", 'machine "stranger": Host key verification failed; log in once with ssh'),
        ("a,192.0.2.77", 'machine "192.0.2.77": ssh: connect to host 192.0.2.77'),
    ],
)
def test_a_machine_that_ssh_will_not_enter_is_named(destinations, message):
    done = command("run", "ring:4", "--machines", destinations)
    assert (done.returncode, message in done.stderr) == (3, True), done.stderr


@pytest.mark.parametrize(
    ("destinations", "closed", "verdict", "message"),
    [
        ("a,b", "a", "drop", '"b": Dask does not start: it cannot reach the scheduler at tls://'),
        ("a,b", "b", "drop", '"b": the Dask scheduler on machine "a" cannot reach the worker at'),
        ("c", "c", "reject", '"c": its sshd forwards nothing to the Dask scheduler at tls://'),
    ],
    ids=["the scheduler's", "a worker's", "with no forwarding"],
)
def test_a_firewall_on_dasks_port_is_named(machines, destinations, closed, verdict, message):
    with machines[closed].firewall(f"tcp dport != 22 tcp flags == syn {verdict}"):
        done = command("run", "ring:4", "--machines", destinations)
    assert (done.returncode, message in done.stderr) == (3, True), done.stderr
    assert "set ROUNDTABLE_PORTS" in done.stderr


def test_a_configuration_that_keeps_no_host_keys_is_named(machines, tmp_path):
    with machines["a"].ssh_settings("UserKnownHostsFile /dev/null\nLogLevel QUIET"):
        done = command("run", "ring:4", "--machines", "a", env={**os.environ, "HOME": tmp_path})
    login = f"ssh -oUserKnownHostsFile={tmp_path}/.ssh/known_hosts -oStrictHostKeyChecking=ask a"
    assert (done.returncode, login in done.stderr) == (3, True), done.stderr


def test_the_doctor_finds_a_firewall_that_stops_the_tunnels(machines):
    with machines["c"].firewall("ip saddr 192.0.2.2 udp dport 18112 drop"):
        done = command("doctor", "--machines", "a,b,c", "--json")
    findings = json.loads(done.stdout)["findings"]
    assert done.returncode == 3
    assert {"a: root", "b: programs", "c: namespaces"} <= {each["subject"] for each in findings}
    assert [each["lack"] for each in findings if each["lack"] and each["required"]] == [
        'no VXLAN passes between machines "b" and "c"; let UDP port 18112 through their firewalls'
    ]
