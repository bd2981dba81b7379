"""The programs that a topology starts."""

import os
import secrets
import sys

import pytest
from labs import command, eventually, marked_processes

import roundtable
from roundtable import Host, Lab, LabError, Link, Node, Topology

pytestmark = pytest.mark.lab


def network(client=(), server=(), ports=()):
    hosts = Host("client", tuple(client)), Host("server", tuple(server), tuple(ports))
    return Topology("t", (Node("r"),), (Link("client", "r"), Link("server", "r")), hosts=hosts)


def python(text):
    return sys.executable, "-uc", text


@pytest.mark.stock_kernel
def test_a_server_is_ready_before_its_client_and_both_end_with_the_lab(tmp_path, monkeypatch):
    mark = secrets.token_hex(8)
    monkeypatch.setenv("MARK", mark)
    monkeypatch.chdir(tmp_path)
    serve_once = python(
        "import socket, time; time.sleep(0.7); udp = socket.socket(type=2); udp.bind(('', 53)); "
        "socket.create_server(('', 80)).accept()[0].send(socket.gethostname().encode()); "
        "udp.recv(1)"
    )
    fetch = python("import socket; print('got', socket.create_connection(('server', 80)).recv(9))")
    with Lab.up(network([("touch", "a b; c"), fetch], [serve_once], [80, 53])) as lab:
        eventually(lambda: any("""on "client": got b'server'""" in line for line in lab.logs()))
        assert (os.listdir(), lab.result.warnings) == (["a b; c"], [])
    eventually(lambda: set(marked_processes(mark)) <= {os.getpid()})


@pytest.mark.parametrize(
    ("programs", "message"),
    [
        ({"client": [("no-such-program",)]}, r'(?s)"client", `no-such-program` .* 127\n.*No such'),
        (
            {"server": [python("print('no\\x1b[2J', end=''); exit(4)")], "ports": [80]},
            r'"server", `.*` ended with status 4\n  no\\x1b\[2J',
        ),
        ({"server": [("true",)], "ports": [80]}, None),
    ],
    ids=["missing", "failing", "no port"],
)
def test_a_program_that_does_not_start_is_named_with_its_output(programs, message):
    message = message or '"server", `true` has ended, and nothing has opened port 80'
    with pytest.raises(LabError, match=message):
        roundtable.run(network(**programs))
    assert os.listdir(os.environ["ROUNDTABLE_STATE"]) == ["private"]


def test_a_program_that_fails_later_is_a_warning_and_its_flood_of_output_is_cut_short():
    noisy = python(
        "import socket; s = socket.create_server(('', 80)); s.accept(); "
        "print('noise\\n' * 200_000); exit('gave up')"
    )
    with Lab.up(network(server=[noisy], ports=[80]), name="later") as lab:
        lab.exec("client", python("import socket; socket.create_connection(('server', 80))"))
        (warning,) = eventually(lambda: lab.status().warnings)
        assert "ended with status 1" in warning
        assert warning.endswith("noise\n  gave up")
        assert "gave up" in command("verify").stderr
        assert sum(map(len, lab.logs())) < 1_500_000


def test_the_simulator_starts_nothing(tmp_path):
    assert roundtable.simulate(network([("touch", str(tmp_path / "started"))])).verified
    assert not os.listdir(tmp_path)


def test_programs_may_finish_their_files_when_their_node_or_the_lab_ends(tmp_path, monkeypatch):
    def saving(name, port):
        return python(
            "import signal, socket, time; signal.pthread_sigmask(0, [signal.SIGTERM]); "
            f"s = socket.create_server(('', {port})); print(); signal.sigwait([signal.SIGTERM]); "
            f"time.sleep(0.2); open({name!r}, 'w')"
        )

    monkeypatch.chdir(tmp_path)
    deaf = python("import signal, time; signal.signal(15, signal.SIG_IGN); time.sleep(200)")
    with Lab.up(network([deaf], [saving("at removal", 80)], [80])) as lab:
        lab.node_remove("server")
        assert (os.listdir(), lab.result.warnings) == (["at removal"], [])
        by_hand = lab.popen("r", saving("at down", 81), stdout=-1)
        by_hand.stdout.readline()
    assert (by_hand.communicate()[0], by_hand.returncode) == (b"", 0)
    assert sorted(os.listdir()) == ["at down", "at removal"]


def test_programs_get_an_empty_folder_where_the_users_is_missing(tmp_path, monkeypatch):
    (gone := tmp_path / "gone").mkdir()
    monkeypatch.chdir(gone)
    gone.rmdir()
    with Lab.up(network([python("import os; print('sees', os.listdir())")])) as lab:
        eventually(lambda: any(line.endswith("sees []") for line in lab.logs()))


def test_the_shipped_office_serves_none_of_the_users_files(tmp_path, monkeypatch):
    (tmp_path / "diary").write_text("private")
    monkeypatch.chdir(tmp_path)
    with Lab.up("office") as lab:
        for path in "", "diary":
            page = lab.exec("pc", ["curl", "-s", "--noproxy", "*", f"http://web:8080/{path}"])
            assert page.stdout == "Welcome to the office.\n"
