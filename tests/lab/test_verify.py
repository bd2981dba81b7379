"""Kernel routes that somebody has tampered with."""

import pytest
from labs import LOPSIDED, on

from roundtable import Lab, VerificationError

pytestmark = pytest.mark.lab


@pytest.fixture(scope="module")
def shared_lab():
    with Lab.up(LOPSIDED) as lab:
        yield lab


@pytest.fixture
def lab(shared_lab):
    yield shared_lab
    assert shared_lab.link_up("0", "1").verified  # Any new epoch repairs our own routes.


@pytest.mark.parametrize(
    ("tampering", "destination", "difference"),
    [
        ("route del 10.0.0.3", "2", "the IPv4 route is missing from the kernel"),
        ("-6 route del fd00::3", "2", "the IPv6 route is missing from the kernel"),
        (
            "route replace 10.0.0.3 via 172.16.0.7 metric 2 proto 181",
            "2",
            'the IPv4 route in the kernel goes via "3", not via "1"',
        ),
        (
            "route add 10.0.0.3 via 172.16.0.7 metric 50 proto 181",
            "2",
            "the IPv4 route has an extra copy in the kernel",
        ),
        (
            "route add 10.0.0.3 via 172.16.0.1 metric 1 proto 181",
            "2",
            "the IPv4 route in the kernel has metric 1, not 2",
        ),
        (
            "route add 10.9.9.0/24 via 172.16.0.1 proto 181",
            "10.9.9.0/24",
            "the IPv4 route in the kernel is extra",
        ),
    ],
)
def test_host_and_destination_are_named(lab, tampering, destination, difference):
    on(lab, "0", f"ip {tampering}")
    assert lab.routes("0")[destination].difference == difference
    problem = lab.verify().problems[0]
    assert problem.replace('"', "") == f"0 to {destination}: {difference}".replace('"', "")
    assert lab.status().state == "failed"


def test_a_loop_made_by_a_route_of_the_users_is_found(lab):
    on(lab, "1", "ip route add 10.0.0.3 via 172.16.0.0")
    assert lab.paths("0", "2").broken == (("0", "1", "0"),)
    wrong, loop = lab.verify().problems
    assert wrong.startswith('"1" to "2": the IPv4 route that someone else added goes via "0"')
    assert loop.startswith('packets to "2" go round')
    on(lab, "1", "ip route del 10.0.0.3 via 172.16.0.0")


def test_probes_catch_what_the_tables_cannot_show(lab):
    on(lab, "1", "sysctl net.ipv6.conf.all.forwarding=0")
    assert '"0" to "2": a probe to fd00::3 never arrived' in lab.verify().problems
    on(lab, "1", "sysctl net.ipv6.conf.all.forwarding=1")


def test_a_route_that_the_kernel_refuses_is_named():
    with Lab.up(LOPSIDED) as lab:
        on(lab, "0", "ip address del 10.0.0.1/32 dev lo")  # The routes' preferred source.
        with pytest.raises(VerificationError, match=r'"0" refused the route to 10.0.0.2/32: Inval'):
            lab.link_up("0", "1")
