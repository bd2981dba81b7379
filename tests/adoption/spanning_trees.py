"""Scripts whose switches run a spanning tree. Each function runs in fresh namespaces."""

import sys

from building import Bridge, build, open_vswitch, tcp_crosses
from mininet.node import OVSBridge

import roundtable


def a_linux_bridge_is_awaited_at_the_start_and_after_a_flap():
    class Slow(Bridge):
        """Its ports take 8 s to open, which is longer than a verdict waits by itself."""

        def start(self, controllers):
            self.cmd(f"ip link add {self} type bridge stp_state 1 forward_delay 400")
            super().start(controllers)
            self.cmd(f"ip link set {self} up")

    net = build(("h1", "s1"), ("r1", "s1"), ("r1", "h2"), switch=Slow)
    lab = roundtable.install_routes(net)
    assert 'The lab waits until the spanning tree of "s1" has settled.' in lab.decisions
    assert tcp_crosses(net["h1"], net["h2"])
    net.configLinkStatus("h1", "s1", "down")
    assert lab.link_up("h1", "s1").verified
    net.stop()


def open_vswitch_is_awaited_with_stp_and_with_rstp():
    class Looped(OVSBridge):
        def bridgeOpts(self):
            stp = "stp_enable=true other_config:stp-forward-delay=4 other_config:stp-max-age=6"
            return f"{super().bridgeOpts()} {stp if self.name < 's3' else 'rstp_enable=true'}"

    open_vswitch()
    net = build(
        *[("h1", "s1"), ("s1", "s2"), ("s1", "s2"), ("r1", "s2")],
        *[("h2", "s3"), ("s3", "s4"), ("s3", "s4"), ("r1", "s4")],
        switch=lambda name, **options: Looped(name, datapath="user", **options),
    )
    lab = roundtable.install_routes(net)
    assert any('spanning tree of "s1", "s2", "s3", "s4" has' in line for line in lab.decisions)
    assert tcp_crosses(net["h1"], net["h2"])
    net.configLinkStatus("r1", "s4", "down")
    assert lab.verify().problems == []
    net.configLinkStatus("r1", "s4", "up")
    assert lab.verify().problems == []
    assert tcp_crosses(net["h1"], net["h2"])
    net.stop()


if __name__ == "__main__":
    globals()[sys.argv[1]]()
