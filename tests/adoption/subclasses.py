"""Scripts that extend Mininet's classes. Each function runs in fresh namespaces."""

import sys

from building import addresses, ends, tcp_crosses
from mininet.link import Intf
from mininet.net import Mininet
from mininet.node import Node

import roundtable


def routers_metrics_and_addresses_in_the_manner_of_ipmininet():
    class KernelBacked(Intf):
        """Its `ip` is what it last read from the kernel, and assigning to that renumbers it."""

        seen = None

        @property
        def ip(self):
            return self.seen

        @ip.setter
        def ip(self, address):
            if address:
                self.cmd(f"ifconfig {self} 0; ip -4 address flush dev {self}")
                self.cmd(f"ip address add {address}/{self.prefixLen} dev {self}")

        def setIP(self, address, prefixLen=None):
            self.cmd(f"ip address add {address} dev {self}")
            self.updateIP()

        def updateIP(self):
            words = self.cmd(f"ip -4 -brief address show dev {self}").split()
            self.seen = words[2].split("/")[0] if words else None

    net = Mininet(controller=None, intf=KernelBacked)
    net.routers = [Node(name) for name in ("a", "b", "c", "stub", "unplugged")]
    net.nameToNode.update({router.name: router for router in net.routers})
    net.addLink("a", "b", params1={"igp_metric": 10}, params2={"igp_metric": 1})
    net.addLink("a", "c", igp_metric=2)
    net.addLink("c", "b", igp_metric=50, cost=3)
    net.addLink("c", "stub")
    server = net.addHost("server", ip=None)
    net.addLink(server, "a", **ends("10.1.0.5/24", "10.1.0.1/24"))
    net.addLink(server, "b", **ends("10.2.0.5/24", "10.2.0.1/24"))
    net.start()
    server.cmd("ip address add 10.1.0.6/24 dev server-eth0")
    lab = roundtable.install_routes(net)
    assert lab.topology.names == ("a", "b", "c", "stub", "unplugged")
    assert [lab.route(*pair).distance for pair in ("ab", "ba")] == [5, 1]
    assert addresses(server) == ["10.1.0.5/24", "10.1.0.6/24", "10.2.0.5/24"]
    assert [net["stub"].IP()] == [each.split("/")[0] for each in addresses(net["stub"])]
    assert tcp_crosses(net["stub"], server, "10.1.0.6")
    net.stop()


def a_hook_on_an_interfaces_attributes_is_not_set_off():
    class Watched(Intf):
        def __setattr__(self, name, value):
            assigned.append(name)
            super().__setattr__(name, value)

    assigned, net = [], Mininet(controller=None, intf=Watched)
    net.addLink(net.addHost("r1"), net.addHost("r2"))
    net.start()
    assigned.clear()
    roundtable.install_routes(net)
    assert (assigned, net["r2"].IP()) == ([], "172.16.0.2")
    net.stop()


if __name__ == "__main__":
    globals()[sys.argv[1]]()
