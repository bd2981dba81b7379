"""Scripts whose addresses or routes need mending. Each function runs in fresh namespaces."""

import sys

import pytest
from building import addresses, all_answer, behind, build, ends, tcp_crosses
from mininet.net import Mininet

import roundtable


def what_was_typed_is_kept():
    net = build(
        ("r1", "r2", ends("192.168.9.1/30", "192.168.9.2/30")),
        ("r2", "r3"),
        ("h1", "r1", ends(None, "192.168.1.1/24")),
        ("h2", "r2", ends("192.168.2.10/24")),
        ("h3", "r3", ends("192.168.3.10/24")),
        ("h4", "r3"),
        r1="192.168.1.1/24",  # Mininet puts this on the link to r2.
        r3="192.168.3.7/24",
        h1="192.168.1.10/24",
        h2={"defaultRoute": "via 192.168.2.254"},
        h3="192.168.3.10",
        h4={"defaultRoute": "via 192.168.4.254"},
    )
    lab = roundtable.install_routes(net)
    assert {host.name: addresses(host) for host in net.hosts} == {
        "r1": ["192.168.9.1/30", "192.168.1.1/24"],
        "r2": ["192.168.9.2/30", "172.16.0.1/30", "192.168.2.254/24"],
        "r3": ["172.16.0.2/30", "192.168.3.7/24", "192.168.4.254/24"],
        "h1": ["192.168.1.10/24"],
        "h2": ["192.168.2.10/24"],
        "h3": ["192.168.3.10/24"],
        "h4": ["192.168.4.1/24"],
    }
    assert lab.decisions[0] == 'The routers are "r1", "r2", "r3".'
    assert '"r2" gets 192.168.9.2/30 on r2-eth0, in place of 10.0.0.2/8.' in lab.decisions
    assert all_answer(net)
    net.stop()


def missing_prefix_lengths_and_dead_default_routes():
    net = build(
        *[("r1", name) for name in ("h1", "h2", "h3", "h4", "h5")],
        r1="0.0.0.0",  # This and the next two are as MiniEdit exports them.
        h1="10.0.0.1",
        h2="10.0.0.2",
        h3=behind("10.0.3.254", "10.0.3.10"),
        h4={"ip": "10.0.4.10", "defaultRoute": "h4-eth0"},
        h5=behind("192.168.5.254", "192.168.5.10/24"),
    )
    net["r1"].cmd("ip address add 192.168.5.1/24 dev r1-eth4")
    lab = roundtable.install_routes(net)
    assert [addresses(net[name]) for name in ("h3", "h4")] == [["10.0.3.10/24"], ["10.0.4.10/24"]]
    assert "10.0.3.254/24" in addresses(net["r1"])
    given = [address.split("/")[0] for host in net.hosts for address in addresses(host)]
    assert len(given) == len(set(given)) == 10
    assert [line for line in lab.decisions if "loses" in line] == [
        '"h4" loses its default route on h4-eth0, because it names no gateway.',
        '"h5" loses its default route via 192.168.5.254, '
        "because no router on h5-eth0 has the address 192.168.5.254.",
    ]
    assert all_answer(net)
    net.stop()


def a_routers_address_survives_any_one_failure():
    ring = ("r1", "r2", {"cost": 5}), ("r2", "r3"), ("r3", "r1")
    net = build(*ring, ("r3", "h1"))
    lab = roundtable.install_routes(net)
    for a, b, *_ in ring:
        net.configLinkStatus(a, b, "down")
        assert lab.verify().problems == []
        assert all_answer(net)
        net.configLinkStatus(a, b, "up")
    net.stop()


def static_routes_stay_and_are_judged():
    net = build(
        ("r1", "r2", ends("10.9.0.1/24", "10.9.0.2/24")),
        *[("r1", "h1"), ("r2", "h2")],
        **{name: {"ip": None} for name in ("r1", "r2")},
        h1="10.1.0.10/24",
        h2="10.2.0.10/24",
    )
    net["r1"].cmd("ip route add 10.2.0.0/24 via 10.9.0.2")
    lab = roundtable.install_routes(net)
    assert any("keeps its static route to 10.2.0.0/24" in line for line in lab.decisions)
    net["h1"].cmd("ip route add blackhole 10.2.0.0/24")
    with pytest.raises(roundtable.RoundtableError, match=r'"h1" .*10\.2\.0\.0/24'):
        lab.refresh()
    net["h1"].cmd("ip route delete blackhole 10.2.0.0/24")
    assert lab.refresh().verified
    net.stop()


def refusals():
    def refused(message, *links, routers=None, name=None, **hosts):
        net = build(*links, **hosts)
        state = "ip -4 -o address; ip route; sysctl net.ipv4.ip_forward"
        before = [host.cmd(state) for host in net.hosts]
        with pytest.raises(roundtable.InputError, match=message):
            roundtable.install_routes(net, routers=routers, name=name)
        assert [host.cmd(state) for host in net.hosts] == before
        net.stop()

    two_hosts = ("r1", "h1"), ("r1", "h2")
    refused("none is a router", ("h1", "s1"), ("h2", "s1"))
    refused('"r9" is not a host', ("r1", "r2"), routers=["r9"])
    refused('"r1" has no network namespace', *two_hosts, routers=["r1"], r1={"inNamespace": False})
    refused('"r1" is on one LAN more than once', ("r1", "s1"), ("r1", "s1"))
    refused("not in one subnet", ("r1", "r2"), r1="10.1.0.1/24", r2="10.2.0.1/24")
    refused("are both in 10.1.0.0/24", *two_hosts, h1="10.1.0.7/24", h2="10.1.0.8/24")
    refused("both have the address 10.1.0.1", *two_hosts, r1="10.1.0.1/24", h1="10.1.0.1/24")
    refused('link "r1" - "r2": .*cheap', ("r1", "r2", {"cost": "cheap"}))
    refused("negative cycle", ("r1", "r2", {"cost": -1}))
    refused("cannot name a lab", ("r1", "r2"), name="my lab")
    with pytest.raises(roundtable.InputError, match=r"after net\.start"):
        roundtable.install_routes(Mininet(controller=None))


def a_late_host_may_not_repeat_an_address_and_may_be_deleted_again():
    net = build(("h1", "s1"), ("r1", "s1"), ("h2", "r1"), h1="10.1.0.10/24")
    lab = roundtable.install_routes(net)
    late = net.addHost("h3", ip="10.1.0.10/24")
    net["s1"].attach(net.addLink(late, "s1").intf2)
    with pytest.raises(roundtable.InputError, match=r'"h3" .* both have the address 10\.1\.0\.10'):
        lab.refresh()
    net.delHost(late)
    assert [host.name for host in lab.refresh().topology.hosts] == ["h1", "h2"]
    net.stop()


def static_arp_entries_that_point_the_wrong_way_are_deleted():
    net = build(
        ("h1", "r1", ends(None, "10.1.0.1/24")),
        ("h2", "r1", ends(None, "10.2.0.1/24")),
        r1="10.2.0.1/24",
        h1="10.1.0.10/24",
        h2="10.2.0.10/24",
    )
    net.staticArp()
    lab = roundtable.install_routes(net)
    assert any('"h2" (h2-eth0) loses its static ARP entry for 10.2.0.1' in x for x in lab.decisions)
    assert all_answer(net)
    net.stop()


def a_spare_router_without_ipv6_gets_an_address_and_takes_over():
    net = build(("h1", "s1"), ("r1", "s1"), ("r2", "s1"), ("r1", "r3"), ("r2", "r3"), ("h2", "r3"))
    for node, interface, address in ("h1", 0, "1::9"), ("r1", 0, "1::1"), ("h2", 0, "2::9"):
        net[node].cmd(f"ip address add 2001:db8:{address}/64 dev {node}-eth{interface} nodad")
    net["h1"].cmd("ip -6 route add default via 2001:db8:1::1")
    roundtable.install_routes(net).link_down("r1", "s1")
    assert tcp_crosses(net["h1"], net["h2"], "2001:db8:2::9")
    net.stop()


def service_addresses_are_kept_and_reached():
    net = build(
        *[("r1", "s1", ends("10.1.0.1/24")), ("web", "s1"), ("dhcp", "s1")],
        *[("r1", "r2"), ("r2", "h1"), ("r2", "bare")],
        r1={"ip": None},
        web="10.1.0.5/24",
        h1="10.2.0.5/24",
    )
    for interface, address in [
        ("web-eth0", "10.1.0.80/32"),
        ("web-eth0", "10.1.0.81/32 scope host"),
        ("web-eth0", "203.0.113.80/32"),
        ("web-eth0", "2001:db8:1::5/64 nodad"),
        ("web-eth0", "2001:db8:1::80/128 nodad noprefixroute"),
        ("dhcp-eth0", "2001:db8:1::99/128 nodad"),  # It has no other IPv6 address.
        ("r1-eth0", "10.1.0.254/32"),
        ("h1-eth0", "2001:db8:2::5/64 nodad"),
        ("bare-eth0", "10.3.0.53/32"),  # Its other address is one of Mininet's.
    ]:
        net[interface.split("-")[0]].cmd(f"ip address add {address} dev {interface}")
    net["web"].cmd("ip route add default via 10.1.0.254")
    net["h1"].cmd("ip address add 2001:db8:2::53/128 dev lo")
    lab = roundtable.install_routes(net)
    assert [line for line in lab.decisions if "not routed" in line or "loses" in line] == [
        '203.0.113.80/32 of "web" (web-eth0) is not routed: no router is in its subnet.',
        """2001:db8:2::53/128 of "h1" (lo) is not routed: it is on none of Mininet's links.""",
    ]
    assert net["web"].IP() == "10.1.0.5"
    for name, address in [
        ("web", "10.1.0.80"),
        ("web", "2001:db8:1::80"),
        ("dhcp", "2001:db8:1::99"),
        ("r1", "10.1.0.254"),
        ("bare", "10.3.0.53"),
    ]:
        assert tcp_crosses(net["h1"], net[name], address)
    net["web"].cmd("ip address delete 10.1.0.80/32 dev web-eth0")
    assert lab.verify().problems == ['"web" lacks its address 10.1.0.80/32 on web-eth0']
    net.stop()


def link_local_gateways_stay_and_outlive_a_flap():
    net = build(("h1", "r1"), ("r1", "r2"), ("r2", "h2"))
    h1, r1, r2, h2 = net.get("h1", "r1", "r2", "h2")
    for number, host in enumerate((h1, h2), start=1):
        host.cmd(f"ip address add 2001:db8:{number}::9/64 dev {host}-eth0 nodad")
        host.cmd(f"ip -6 route add default via fe80::1 dev {host}-eth0")
    for router in r1, r2:
        for interface in router.intfNames():
            router.cmd(f"ip address add fe80::1/64 dev {interface} nodad")
    r2.cmd("ip address add fe80::2/64 dev r2-eth0 nodad")
    r1.cmd("ip -6 route add 2001:db8:2::/64 via fe80::2 dev r1-eth1 metric 1")
    lab = roundtable.install_routes(net)
    assert not [line for line in lab.decisions if "loses" in line]
    assert lab.route("h1", "2001:db8:2::9").via == ("r1",)
    r1.cmd("ip link set r1-eth0 down; ip link set r1-eth0 up")
    assert lab.verify().problems == []
    h1.cmd("ip neighbour flush all")
    assert "via fe80::1 " in h1.cmd("ip route get 2001:db8:2::9")
    assert tcp_crosses(h1, h2, "2001:db8:2::9")
    r1.cmd("ip address delete fe80::1/64 dev r1-eth0")
    assert lab.verify().problems == ['"r1" lacks its address fe80::1 on r1-eth0']
    net.stop()


if __name__ == "__main__":
    globals()[sys.argv[1]]()
