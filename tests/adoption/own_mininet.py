"""Scripts that have worked since the first release. Each function runs in fresh namespaces."""

import json
import os
import re
import sys
from pathlib import Path

from building import build

import roundtable

sys.path.insert(0, str(Path(__file__).parents[1]))
from labs import eventually, flooding, flows


def programs():
    pids = filter(str.isdigit, os.listdir("/proc"))
    return sorted(Path(f"/proc/{pid}/comm").read_text().strip() for pid in pids)


def lans_behind_switches():
    before = programs()
    net = build(
        ("r1", "r2", {"cost": 2.5, "bw": 10, "params1": {"ip": "172.30.2.1/30"}}),
        ("r1", "s1"),
        ("s1", "s2"),
        ("h1", "s1"),
        ("h2", "s2"),
        ("h3", "r2"),
        h1="192.168.1.10/24",
        h3="10.200.0.3/8",  # In Mininet's own subnet, but the user's choice.
    )
    net["r1"].cmd("ip address add 172.30.2.1/30 dev r1-eth0")
    for node, interface, address in [
        ("r1", "r1-eth1", "1::1"),
        ("h1", "h1-eth0", "1::10"),
        ("r2", "r2-eth1", "2::1"),
        ("h3", "h3-eth0", "2::10"),
    ]:
        net[node].cmd(f"ip address add 2001:db8:{address}/64 dev {interface} nodad")
    lab = roundtable.install_routes(net)

    assert [net[name].IP() for name in ("h1", "h2", "r2")] == [
        "192.168.1.10",
        "192.168.1.2",
        "172.30.2.2",
    ]
    assert net["h3"].IP() == "10.200.0.3"
    route = lab.route("r2", "192.168.1.0/24")
    assert (route.owner, route.distance, route.interfaces) == ("r1", 2.5, ("r2-eth0",))
    assert net.pingAll(timeout="2") == 0
    assert " 1 received" in net["h1"].cmd("ping -c1 -w5 2001:db8:2::10")
    net.stop()
    assert programs() == before


def bare_routers():
    net = build(("r1", "r2"), ("r2", "r3"), ("r3", "r4"), ("r4", "r1", {"cost": 9}))
    lab = roundtable.install_routes(net, algorithm="bellman-ford")
    assert net.pingAll(timeout="2") == 0
    assert lab.paths("r1", "r4").paths == (("r1", "r2", "r3", "r4"),)
    net.configLinkStatus("r2", "r3", "down")
    assert lab.verify().verified
    assert lab.paths("r1", "r3").paths == (("r1", "r4", "r3"),)
    assert lab.ping("r2", "r3")
    assert roundtable.install_routes(net) is lab
    lab.down()
    assert roundtable.install_routes(net).link_up("r2", "r3").verified
    net.stop()


def anycast_and_ipv6_on_links_alone():
    net = build(("r1", "r2"), ("r2", "r3"), ("r3", "r1", {"cost": 5}))
    for number, link in enumerate(net.links):
        for side, end in enumerate((link.intf1, link.intf2), start=1):
            end.node.cmd(f"ip address add 2001:db8:{number}::{side}/64 dev {end} nodad")
    for name in "r1", "r2":
        net[name].cmd("ip address add 192.0.2.9/32 dev lo")
    lab = roundtable.install_routes(net)
    assert lab.route("r3", "192.0.2.9/32").owner == "r2"
    assert lab.link_down("r1", "r2").probes.lost == 0
    assert lab.ping("r1", "r2")
    net.stop()


def hosts_with_automatic_addresses():
    net = build(("r1", "h1"), ("r1", "h2"), r1="10.0.0.254/8")
    net["h2"].cmd("ip route add default via 10.0.0.254")
    roundtable.install_routes(net)
    assert [net[name].IP() for name in ("r1", "h1", "h2")] == [
        "10.0.0.254",
        "10.0.0.2",
        "172.16.0.2",
    ]
    assert net.pingAll(timeout="2") == 0
    net.stop()


def flows_spread_over_parallel_links():
    net = build(("h1", "r1"), *[("r1", "r2")] * 4, ("r2", "h2"))
    for lan, (host, port) in enumerate([("h1", "r1-eth0"), ("h2", "r2-eth4")]):
        net[host].cmd(f"ip address add 2001:db8:{lan}::2/64 dev {host}-eth0 nodad")
        net[port[:2]].cmd(f"ip address add 2001:db8:{lan}::1/64 dev {port} nodad")
    roundtable.install_routes(net)

    def sent():
        files = [f"/sys/class/net/r1-eth{port}/statistics/tx_packets" for port in range(1, 5)]
        return map(int, net["r1"].pexec(["cat", *files])[0].split())

    for address in net["h2"].IP(), "2001:db8:1::2":
        for kind in "tcp", "udp":
            before = sent()
            assert net["h1"].pexec([sys.executable, "-c", flows(address, kind, 400)])[2] == 0
            counts = [now - was for now, was in zip(sent(), before, strict=True)]
            assert min(counts) > 40, (address, kind, counts)
    net.stop()


def a_full_link():
    net = build(("h1", "r1"), ("r1", "r2", {"bw": 1}), ("r2", "r3"), ("r3", "h2"))
    # On the way back, an htb of the user's own making, with another handle.
    net["r3"].cmd("tc qdisc replace dev r3-eth0 root handle 1: htb default 1")
    net["r3"].cmd("tc class add dev r3-eth0 parent 1: classid 1:1 htb rate 1Mbit")

    def state(*command):
        return [net[name].pexec(list(command))[0] for name in ("r1", "r2", "r3")]

    def is_full(router, interface):
        queue = json.loads(net[router].pexec(f"tc -j -s qdisc show dev {interface}")[0])[0]
        return queue["qlen"] > 900

    def qdiscs():
        return [
            re.sub(r"direct_packets_stat \d+|.*rt-control.*\n", "", said)
            for said in state("tc", "qdisc")
        ]

    before = qdiscs()
    lab = roundtable.install_routes(net)
    assert lab.result.warnings == []
    h1, h2 = net["h1"], net["h2"]
    with flooding((h1.popen, h2.IP(), 10**7), (h2.popen, h1.IP(), 10**7)):
        eventually(lambda: is_full("r1", "r1-eth1") and is_full("r3", "r3-eth0"))
        result = lab.set_cost("r2", "r3", 2)
        assert (result.probes.lost, lab.verify().problems) == (0, [])
    assert qdiscs() == before
    lab.down()
    assert state("nft", "list", "ruleset") == ["", "", ""]
    net.stop()


def a_silent_link():
    net = build(("r1", "r2"), ("r2", "r3"), ("r3", "r1"), ("h1", "r1"), ("h2", "r2"))
    lab = roundtable.install_routes(net, dead_interval=0.5)
    net["r1"].cmd("tc qdisc replace dev r1-eth0 root bfifo limit 1")
    eventually(lambda: lab.status().silent_links == [("r1", "r2")])
    assert (lab.verify().verified, net.pingAll(timeout="2")) == (True, 0)
    net["r1"].cmd("tc qdisc delete dev r1-eth0 root")
    eventually(lambda: lab.route("r1", "r2").hops == 1)
    net.stop()


def a_link_that_passes_only_what_has_priority():
    net = build(("r1", "r2", {"bw": 1}))
    lab = roundtable.install_routes(net)
    net["r1"].cmd("tc qdisc replace dev r1-eth0 parent 5:1 bfifo limit 1")
    assert lab.verify().problems == [
        'the link between "r1" and "r2" has carrier but passes nothing'
    ]
    net.stop()


if __name__ == "__main__":
    globals()[sys.argv[1]]()
