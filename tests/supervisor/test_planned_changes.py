"""Planned changes in a real lab, with every datagram counted."""

import json
import sys
from contextlib import contextmanager
from dataclasses import replace
from subprocess import PIPE

import pytest
from graphs import topology
from labs import on

from roundtable import Host, Lab, Lan, Link, Member, Node, SimulatedLab

pytestmark = pytest.mark.lab

RING = topology(6, [(a, (a + 1) % 6, 1) for a in range(6)])
NETWORK = replace(
    RING,
    hosts=(Host("a"), Host("b")),
    links=(*RING.links, Link("b", "2")),
    lans=(Lan("office", (Member("0"), Member("5"), Member("a"))),),
)

ECHO = """
import socket
server = socket.socket(socket.AF_INET6, socket.SOCK_DGRAM)
server.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1 << 22)
server.bind(("::", 7)); server.settimeout(120); print(flush=True)
while True:
    server.sendto(*server.recvfrom(9))
"""
# It sends until its input ends, from many ports so that every equal-cost path is used.
COUNT = """
import itertools, json, select, socket, sys
flows = [(socket.socket(10 if ":" in x else 2, socket.SOCK_DGRAM), x) for x in sys.argv[1:] * 4]
sent = lost = 0
for flow, address in itertools.islice(itertools.cycle(flows), 200_000):
    flow.settimeout(2)
    try:
        flow.sendto(b"", (address, 7)); flow.recv(1)
    except OSError:
        lost += 1
    if (sent := sent + 1) == len(flows):
        print(flush=True)
    if select.select([sys.stdin], [], [], 0.0003)[0]:
        break
print(json.dumps([sent, lost]))
"""


@contextmanager
def counting(lab):
    """Yields a list that ends up with the datagrams sent from a to b, and those not answered."""
    addresses, counts = on(lab, "b", "hostname -I").split(), []
    with lab.popen("b", [sys.executable, "-c", ECHO], stdout=PIPE) as server:
        server.stdout.readline()
        client = lab.popen("a", [sys.executable, "-c", COUNT, *addresses], stdin=PIPE, stdout=PIPE)
        client.stdout.readline()
        try:
            yield counts
        finally:
            counts += json.loads(client.communicate()[0])
            server.terminate()
    assert len(addresses) == 2


CHANGES = [
    lambda lab: lab.set_cost("1", "2", 20),
    lambda lab: lab.set_cost("1", "2", 1),
    lambda lab: lab.link_down("0", "1", drain=True),
    lambda lab: lab.link_up("0", "1"),
    lambda lab: lab.node_down("0", drain=True),
    lambda lab: lab.node_up("0"),
    lambda lab: lab.link_down("0", "office", drain=True),
    lambda lab: lab.link_up("0", "office"),
    lambda lab: lab.link_add("0", "2"),
    lambda lab: lab.link_remove("0", "2"),
    lambda lab: lab.node_remove("1"),
    # This swaps the only path for another, through a router that is new.
    lambda lab: lab.apply(replace(NETWORK, links=(*NETWORK.links[:2], *NETWORK.links[3:]))),
]


def test_no_datagram_is_lost_in_any_planned_change_and_the_rounds_are_the_simulators(agents):
    simulated = SimulatedLab(NETWORK)
    with Lab.up(NETWORK, agents=agents) as lab, counting(lab) as counts:
        for change in CHANGES:
            real, right = change(lab), change(simulated)
            assert real.steps[-1].name == "handover"
            assert (real.steps, real.to_json()["nodes"]) == (right.steps, right.to_json()["nodes"])
    sent, lost = counts
    assert (sent > 10 * len(CHANGES), lost) == (True, 0)


def test_none_is_lost_when_a_host_moves_or_its_better_link_returns():
    def network(router):
        links = (*RING.links, Link("a", "0"), Link("a", "1"), Link("b", router))
        return replace(NETWORK, links=links, lans=())

    with Lab.up(network("2")) as lab:
        lab.link_down("a", "0")
        with counting(lab) as counts:
            lab.link_up("a", "0")
            for router in "121":
                lab.apply(network(router))
    assert counts[1] == 0 < counts[0]


def test_none_is_lost_when_a_hosts_only_router_is_replaced_by_one_that_has_no_routes_yet():
    def network(router, on_lan):
        lans = (Lan("office", (Member(router), Member("a"))),) * on_lan
        links = (Link("b", "0"), Link("0", router), *[Link("a", router)] * (not on_lan))
        return replace(NETWORK, nodes=(Node("0"), Node(router)), links=links, lans=lans)

    for on_lan in False, True:
        with Lab.up(network("x", on_lan)) as lab, counting(lab) as counts:
            for router in "yz":
                lab.apply(network(router, on_lan))
        assert counts[1] == 0 < counts[0]


def test_none_is_lost_when_a_link_is_made_one_way_and_two_way_again():
    one_way = replace(NETWORK, links=(Link("0", "1", one_way=True), *NETWORK.links[1:]))
    with Lab.up(NETWORK) as lab, counting(lab) as counts:
        for network in [one_way, NETWORK] * 2:
            lab.apply(network)
    assert counts[1] == 0 < counts[0]
