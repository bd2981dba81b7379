"""A machine that is not one of a lab's, and yet knows the ids of its tunnels."""

import json
import os
import signal
import socket
import struct

import pytest
from labs import eventually, on

from roundtable import Lab, Link, Node, Topology
from roundtable.machine.namespace import run
from roundtable.machine.tunnels import UDP_PORT, VNIS

pytestmark = pytest.mark.lab


def arp_request(vni, network, asker):
    """Returns a VXLAN packet in which this host of a network asks for the network's first."""
    mac, (own, wanted) = bytes([2, 0, 0, 0, 0, asker]), (f"{network}.{x}" for x in (asker, 1))
    arp = struct.pack("!HHHBBH6s4s", 0x806, 1, 0x800, 6, 4, 1, mac, socket.inet_aton(own))
    frame = b"\xff" * 6 + mac + arp + bytes(6) + socket.inet_aton(wanted)
    return struct.pack("!II", 1 << 27, vni % VNIS << 8) + frame


@pytest.mark.parametrize(("family", "first"), [(socket.AF_INET, "a"), (socket.AF_INET6, "a6")])
def test_a_stranger_is_neither_heard_nor_answered_and_a_killed_lab_leaves_no_rules(
    machines, family, first
):
    a, b, c = machines.values()
    target = (a.address if family == socket.AF_INET else a.address6), UDP_PORT
    nodes = Node("x", machine=first), Node("y", machine="b")
    pair = Topology(name="pair", nodes=nodes, links=(Link("x", "y"),))
    with (
        Lab.up(pair, machines=[first, "b"]) as lab,
        b.network.socket(family, socket.SOCK_DGRAM) as member,
        c.network.socket(family, socket.SOCK_DGRAM) as stranger,
    ):
        a.run("nft", "flush ruleset")  # So does a firewall that is reloaded.
        worker = max(x for x, words in a.processes().items() if "-m roundtable.machine" in words)

        def in_worker(line):
            return run("nsenter", f"--target={worker}", "--net", *line.split())

        (control,) = json.loads(in_worker("ip -d -j link show tunnel"))
        first_vni = control["linkinfo"]["info_data"]["id"]
        on(lab, "x", "ip address add 203.0.113.1/24 dev eth0")
        stranger.bind(("", UDP_PORT))
        for vni, network, neighbours in (
            (first_vni, "169.254.0", lambda: in_worker("ip neighbour")),
            (first_vni + 1, "203.0.113", lambda: on(lab, "x", "ip neighbour")),
        ):
            stranger.sendto(arp_request(vni, network, 98), target)
            member.sendto(arp_request(vni, network, 99), target)
            eventually(lambda network=network, heard=neighbours: f"{network}.99" in heard())
            assert f"{network}.98" not in neighbours()
        with pytest.raises(BlockingIOError):
            stranger.recv(1, socket.MSG_DONTWAIT)

        assert any(each.startswith("table inet") for each in a.leftovers())
        os.kill(worker, signal.SIGKILL)
        eventually(lambda: not a.leftovers() and not b.leftovers(), seconds=60)
