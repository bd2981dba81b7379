"""Files that one node alone sees, and how names resolve in a lab."""

import os
import sys
from dataclasses import replace
from pathlib import Path

import pytest
from labs import on

from roundtable import Host, InputError, Lab, Link, Node, Topology, load

pytestmark = pytest.mark.lab

# It answers every query for an IPv4 address with 192.0.2.7, and any other with no address.
SERVER = """
import socket
server = socket.socket(type=socket.SOCK_DGRAM)
server.bind(("10.0.0.1", 53))
while True:
    query, client = server.recvfrom(512)
    end = query.index(0, 12) + 5
    found = query[end - 3] == 1
    record = bytes([192, 12, 0, 1, 0, 1, 0, 0, 0, 9, 0, 4, 192, 0, 2, 7]) * found
    header = query[:2] + bytes([129, 128, 0, 1, 0, found, 0, 0, 0, 0])
    server.sendto(header + query[12:end] + record, client)
"""


def network(**files):
    links = Link("a", "r"), Link("b", "r")
    hosts = tuple(Host(name, files=files.get(name, {})) for name in "ab")
    return load(Topology("files", (Node("r", files=files.get("r", {})),), links, hosts=hosts))


def test_each_node_sees_its_own_files_and_the_machine_keeps_its_own(tmp_path):
    (tmp_path / "there").write_text("the machine's")
    (tmp_path / "shared").mkdir()
    (tmp_path / "link").symlink_to("there")
    paths = [tmp_path / "there", tmp_path / "new" / "deep.conf", Path("/at-the-root-of-a-test")]
    own = {
        name: {**dict.fromkeys(map(str, paths), f"of {name}\n"), "/run/a-test/": None}
        for name in "ar"
    }
    own["a"][f"{tmp_path}/new/script"] = "#!/bin/sh\necho ran"
    with Lab.up(network(**own)) as lab:
        for name in "ar":
            assert on(lab, name, f"cat {' '.join(map(str, paths))}") == f"of {name}\n" * 3
            assert on(lab, name, "ls /run/a-test") == ""
            on(lab, name, f"touch /run/a-test/pid {tmp_path}/shared/{name}")
        assert on(lab, "a", f"{tmp_path}/new/script") == "ran\n"
        assert on(lab, "b", f"cat {tmp_path}/link") == "the machine's"
        assert lab.ping("a", "b")
        with pytest.raises(InputError, match='the files of "a" cannot change'):
            lab.apply(network(r=own["r"]))
        assert not any(map(os.path.exists, [*paths[1:], "/run/a-test"]))
    assert sorted(os.listdir(tmp_path)) == ["link", "shared", "there"]
    assert sorted(os.listdir(tmp_path / "shared")) == ["a", "r"]


def test_a_file_in_place_of_a_folder_is_refused_and_the_lab_runs_on():
    with Lab.up(plain := network()) as lab:
        wrong = replace(plain, hosts=(*plain.hosts, Host("c", files={"/etc": "text"})))
        with pytest.raises(
            InputError, match='"c" cannot have /etc of its own: the machine has a fo'
        ):
            lab.apply(wrong)
        assert lab.node_add("c", host=True).verified


def test_a_nodes_own_names_stay_on_it_and_outlast_edits():
    with Lab.up(network(a={"/etc/hosts": "192.0.2.1 from-the-file"})) as lab:
        assert lab.exec("a", ["sh", "-c", "echo 192.0.2.2 typed >> /etc/hosts"]).returncode == 0
        lab.node_add("c")
        lab.node_remove("b")
        found = on(lab, "a", "getent hosts from-the-file typed").split()
        assert found == ["192.0.2.1", "from-the-file", "192.0.2.2", "typed"]
        known = [
            lab.exec(x, ["getent", "hosts", y]).returncode for x, y in ("ac", "ab", ("r", "typed"))
        ]
        assert known == [0, 2, 2]


def test_a_server_in_the_lab_is_asked_and_without_one_the_kernel_refuses_the_query():
    plain = network(a={"/etc/resolv.conf": "nameserver 10.0.0.1"})
    serving = Node("r", start=((sys.executable, "-c", SERVER),), wait_for_port=(53,))
    with Lab.up(replace(plain, nodes=(serving,))) as lab:
        assert on(lab, "a", "getent ahostsv4 shop.test").startswith("192.0.2.7")
        assert lab.exec("b", ["getent", "ahostsv4", "shop.test"]).returncode == 2
        assert on(lab, "b", "cat /etc/resolv.conf") == "nameserver 127.0.0.1\n"
