"""Scripts with switches, bridges and end hosts. Each function runs in fresh namespaces."""

import sys
from pathlib import Path

import pytest
from building import Bridge, addresses, all_answer, behind, build, ends, open_vswitch, tcp_crosses
from mininet.link import Link
from mininet.net import Mininet
from mininet.node import Node, Switch

import roundtable


def tcp_crosses_every_kind_of_switch():
    net = Mininet(controller=None, switch=open_vswitch())
    for name in "s1", "s2", "s3":
        net.addSwitch(name)
    for name in "s4", "s5":
        net.addSwitch(name, cls=Bridge)
    for name in "r1", "r2", "r3", "h1", "h2", "h3", "h4":
        net.addHost(name)
    cables = "h1-s1 r1-s1 r1-s2 r2-s2 s2-s3 s3-s4 r3-s4 h2-s3 h3-s4 r3-s5 h4-s5 r2-r3"
    for cable in cables.split():
        net.addLink(*cable.split("-"))
    net.start()
    lab = roundtable.install_routes(net)
    lans = {lan.name: [member.name for member in lan.members] for lan in lab.topology.lans}
    assert lans == {"s1": ["r1", "h1"], "s2": ["r1", "r2", "r3", "h2", "h3"], "s5": ["r3", "h4"]}
    for a, b in ("h1", "r1"), ("h4", "r3"), ("h2", "h3"), ("h1", "h4"), ("h4", "h2"):
        assert tcp_crosses(net[a], net[b]), (a, b)
    net.configLinkStatus("r2", "s2", "down")
    assert lab.verify().problems == []
    assert all_answer(net)
    for state in "down", "up":
        net.configLinkStatus("r3", "s4", state)
        assert lab.verify().problems == []
    net.stop()


def agents_share_processes_on_a_users_own_routers():
    net = build(*[(name, "s1") for name in ("r1", "r2", "h1")], ("r1", "r3"), ("r2", "r3"))
    lab = roundtable.install_routes(net, agents="shared")
    for pid in lab.status().agent_pids.values():
        assert Path(f"/proc/{pid}/comm").read_text().startswith("agents-")
    net.configLinkStatus("r1", "r3", "down")
    assert lab.verify().problems == []
    assert lab.route("r1", "r3").via == ("r2",)
    net.stop()


def a_host_outlives_the_gateway_that_it_names():
    net = build(
        *[(name, "s1") for name in ("r1", "r2", "h1")],
        *[("r1", "r3"), ("r2", "r3"), ("r3", "h2")],
        h1=behind("192.168.1.254", "192.168.1.10/24"),
    )
    for host, address in ("h1", "1::10"), ("h2", "2::10"):
        net[host].cmd(f"ip address add 2001:db8:{address}/64 dev {host}-eth0")
    lab = roundtable.install_routes(net)
    assert (net["r1"].IP(), net["r2"].IP()) == ("192.168.1.254", "192.168.1.1")
    net.configLinkStatus("r1", "s1", "down")
    assert lab.verify().problems == []
    assert all_answer(net)
    assert tcp_crosses(net["h1"], net["h2"], "2001:db8:2::10")
    assert lab.link_up("r1", "s1").verified
    assert lab.status().down_links == []
    net.configLinkStatus("r1", "r3", "down")
    assert lab.refresh().verified
    for state in "down", "up":
        net.configLinkStatus("h2", "r3", state)
    assert lab.link_up("r1", "r3").verified
    assert tcp_crosses(net["h1"], net["h2"], "2001:db8:2::10")
    net.stop()


def a_routers_own_bridge_and_veths():
    net = build(("r1", "h1"), ("r1", "h2"), ("r1", "r2"), ("r2", "h3"), ("r2", "r3"), ("r3", "h4"))
    r1, r2, r3 = net.get("r1", "r2", "r3")
    r1.cmd("ip link add br0 up type bridge; ip address add 192.168.5.1/24 dev br0")
    for port in range(3):
        r1.cmd(f"ip link set r1-eth{port} master br0")
    r2.cmd("ip link add in up type veth peer out; ip address add 192.168.6.1/24 dev in")
    r1.cmd(f"ip link add side up type veth peer side netns {r3.pid}")
    r1.cmd("ip address add 192.168.7.1/30 dev side")
    r3.cmd("ip address add 192.168.7.2/30 dev side; ip link set side up")
    lab = roundtable.install_routes(net)
    assert [lan.name for lan in lab.topology.lans] == ["r1-br0"]
    assert r1.IP() == "192.168.5.1"
    assert lab.paths("r1", "r3").paths == (("r1", "r3"),)
    assert all_answer(net)
    assert tcp_crosses(net["h1"], r2, "192.168.6.1")
    net.stop()


def routers_that_are_switches_and_bare_links():
    class Router(Switch):
        def start(self, _):
            pass

    net = Mininet(controller=None)
    r1, r2 = (net.addSwitch(name, cls=Router, inNamespace=True) for name in ("r1", "r2"))
    for pair in (net.addHost("h1"), r1), (r1, r2), (r2, net.addHost("h2")):
        Link(*pair)
    net.addHost("unplugged")
    net.start()
    lab = roundtable.install_routes(net)
    assert lab.topology.all_names == ("r1", "r2", "h1", "h2")
    assert tcp_crosses(net["h1"], net["h2"])
    net.stop()


def a_host_with_two_links_and_its_own_tables():
    net = build(
        ("phone", "r1", ends("10.1.1.2/24", "10.1.1.1/24")),
        ("phone", "r2", ends("10.1.2.2/24", "10.1.2.1/24")),
        *[("r1", "r3"), ("r2", "r3"), ("r3", "web")],
        phone={"ip": None},
    )
    phone = net["phone"]
    phone.cmd("sysctl -w net.ipv4.ip_forward=1")
    for table in 1, 2:
        phone.cmd(f"ip rule add from 10.1.{table}.2 table {table}")
        phone.cmd(f"ip route add default via 10.1.{table}.1 table {table}")
    phone.cmd("ip route add default nexthop via 10.1.1.1 nexthop via 10.1.2.1")
    before = phone.cmd("ip rule; ip route show table 1; ip route show table 2")
    lab = roundtable.install_routes(net, routers=["r1", "r2", "r3"])
    assert phone.cmd("ip rule; ip route show table 1; ip route show table 2") == before
    assert phone.cmd("sysctl -n net.ipv4.ip_forward").strip() == "0"
    assert all(tcp_crosses(net["web"], phone, f"10.1.{table}.2") for table in (1, 2))
    assert lab.link_down("phone", "r2").verified
    assert roundtable.install_routes(net).topology.names == ("r1", "r2", "r3")
    net.stop()


def a_way_out_is_left_alone_and_announced():
    net = build(
        *[("r1", "s1"), ("h1", "s1"), ("nat", "s1"), ("r1", "r2"), ("r2", "h2")],
        nat={"ip": "192.168.1.254/24", "inNamespace": False},
        r1=behind("192.168.1.254", "192.168.1.1/24"),
        h1=behind("192.168.1.254", "192.168.1.10/24"),
    )
    before = net["nat"].cmd("ip -4 route; ip -4 -o address")
    lab = roundtable.install_routes(net)
    assert net["nat"].cmd("ip -4 route; ip -4 -o address") == before
    assert any(line.startswith('"nat" is left alone') for line in lab.decisions)
    assert lab.route("r2", "0.0.0.0/0").owner == "r1"
    assert "via 192.168.1.254" in net["h1"].cmd("ip route get 198.51.100.1")
    assert tcp_crosses(net["h1"], net["h2"])
    net.stop()


def additions_are_named_and_then_taken_in():
    net = build(("h1", "s1"), ("r1", "s1"), ("r1", "r2"), ("r2", "h2"))
    lab = roundtable.install_routes(net)
    name, before = lab.name, [addresses(host) for host in net.hosts]
    net["s1"].attach(net.addLink(net.addHost("h3"), "s1").intf2)
    assert lab.verify().problems == [
        '"h3" has a new link, to "s1"; call lab.refresh() to have it routed'
    ]
    wrong = net.addLink("r1", "r2", cost="cheap")
    with pytest.raises(roundtable.InputError, match="cheap"):
        lab.refresh()
    assert lab.ping("h1", "h2")
    net.delLink(wrong)
    Link(Node("h4"), net["r2"], params1={"ip": "192.168.4.4/24"})
    assert lab.refresh().verified
    assert (lab.name, lab.verify().problems) == (name, [])
    assert all(set(old) <= set(addresses(x)) for old, x in zip(before, net.hosts, strict=False))
    assert lab.ping("h3", "h4")
    with roundtable.Lab.up("line:1", name="other") as other:
        with pytest.raises(roundtable.InputError, match="install_routes"):
            other.refresh()
        with pytest.raises(roundtable.InputError, match="already running"):
            roundtable.install_routes(net, name="other")
    assert lab.verify().verified
    net.stop()
    with pytest.raises(roundtable.LabError, match="has ended"):
        lab.refresh()


if __name__ == "__main__":
    globals()[sys.argv[1]]()
