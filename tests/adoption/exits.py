"""Scripts whose routers lead out of the lab. Each function runs in fresh namespaces."""

import sys
from pathlib import Path

from building import build

import roundtable

sys.path.insert(0, str(Path(__file__).parents[1]))
from labs import eventually


def an_exit_is_announced_only_while_it_works():
    net = build(("h1", "r1"), ("r1", "near"), ("r1", "far", {"cost": 7}))
    r1, near, far = net.get("r1", "near", "far")
    for number, router in enumerate((near, far)):
        router.cmd("ip link add isp up type veth peer modem; ip link set modem up")
        router.cmd(f"ip address add 192.168.{number}.2/24 dev isp")
        router.cmd(f"ip address add 2001:db8:{number}::2/64 dev isp nodad")
        router.cmd(f"ip route add default via 192.168.{number}.1 metric 8")  # As far as `far` is.
        router.cmd("ip -6 route add default via fe80::1 dev isp")
    lab = roundtable.install_routes(net, routers=[r1, near, far])

    def uses(ipv4, ipv6):
        for option, prefix, owner in ("-4", "0.0.0.0/0", ipv4), ("-6", "::/0", ipv6):
            port = {"near": "r1-eth1", "far": "r1-eth2", None: None}[owner]
            show = f"ip {option} route show default"
            eventually(lambda x=port, show=show: x in r1.cmd(show) if x else not r1.cmd(show))
            assert getattr(lab.route("r1", prefix), "owner", None) == owner
        assert not (problems := lab.verify().problems), problems

    uses("near", "near")
    near.cmd("ip link set modem down")  # The routes stay, without carrier.
    uses("far", "far")
    assert "near-eth0" in near.cmd("ip route get 198.51.100.1")
    assert lab.route("r1", "192.168.0.0/24") is None
    assert lab.refresh().verified
    near.cmd("ip link set modem up")
    uses("near", "near")
    assert lab.route("r1", "192.168.0.0/24").owner == "near"
    near.cmd("ip route delete default")
    uses("far", "near")
    assert lab.set_cost("r1", "far", 5).verified
    near.cmd("ip link delete isp")
    far.cmd("ip link set isp down")
    uses(None, None)
    far.cmd("ip link set isp up; ip route add default via 192.168.1.254")
    uses("far", None)
    net.stop()


def an_exit_on_a_cable_goes_down_with_it():
    net = build(
        *[("r1", "r2"), ("r1", "nat1"), ("r2", "s1"), ("nat2", "s1")],
        nat1={"ip": "192.168.1.1/24", "inNamespace": False},
        nat2={"ip": "192.168.2.1/24", "inNamespace": False},
    )
    for n in 1, 2:
        net[f"r{n}"].cmd(f"ip address add 192.168.{n}.2/24 dev r{n}-eth1")
        net[f"r{n}"].cmd(f"ip route add default via 192.168.{n}.1")
    lab = roundtable.install_routes(net)
    net["nat1"].cmd("ip link set nat1-eth0 down")
    assert lab.verify().problems == []
    assert "r1-eth0" in net["r1"].cmd("ip route get 198.51.100.1")
    net["nat1"].cmd("ip link set nat1-eth0 up")
    net.configLinkStatus("nat2", "s1", "down")
    [problem] = lab.verify().problems
    assert problem.startswith(
        '"r2" announces 0.0.0.0/0, but its gateway "nat2" (nat2-eth0) is down'
    )
    assert lab.link_down("r2", "s1").verified
    assert lab.verify().problems == []
    assert lab.route("r2", "0.0.0.0/0").owner == "r1"
    net.stop()


if __name__ == "__main__":
    globals()[sys.argv[1]]()
