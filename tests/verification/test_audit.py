"""The audit of one kernel's table, with the table written by hand."""

from ipaddress import ip_address, ip_network
from types import SimpleNamespace

import pytest
from graphs import topology

import roundtable
from roundtable.plan.building import make_plan
from roundtable.plan.configuration import agent_config
from roundtable.verification.audit import audit, audit_digest
from router_agent.session.fib import Fib
from router_agent.session.forwarding import Forwarding
from router_agent.wire.routes import ROUTE_PROTOCOL, KernelRoute, digest, pack
from router_agent.wire.settings import Settings
from router_agent.wire.snapshot import ReadBack

STATIC, CONNECTED = 3, 2
IFINDEXES = [10, 11]
TO_1, TO_2 = [(10, "172.16.0.1")], [(11, "172.16.0.3")]
ANNOUNCED = {
    0: ["10.8.1.0/24"],
    1: ["10.8.7.0/24", "0.0.0.0/0"],
    2: ["10.8.0.0/16", "172.16.0.0/12", "2001:db8::/32"],
}


def route(prefix, hops, protocol=STATIC, metric=0):
    network = ip_network(prefix)
    packed = tuple((index, ip_address(via).packed if via else b"") for index, via in hops)
    return KernelRoute(
        (network.network_address.packed, network.prefixlen), metric, protocol, packed
    )


def right_kernel():
    """Returns the arguments of an audit of node 0, with the routes that its agent installs."""
    prefixes = {node: tuple(map(ip_network, texts)) for node, texts in ANNOUNCED.items()}
    plan = make_plan(topology(3, [(0, 1, 5), (0, 2, 5)], prefixes))
    config = agent_config(plan, 0, Settings())
    computed = roundtable.simulate(plan.topology).routes.by_id[0].computed
    kernel = []

    def install_routes(wanted, _):
        kernel.extend(KernelRoute(key[:2], key[2], ROUTE_PROTOCOL, hops) for key, hops in wanted)

    fib = Fib(config, SimpleNamespace(install_routes=install_routes), IFINDEXES)
    Forwarding(SimpleNamespace(routes=computed), fib).install()
    return plan, config, computed, kernel


def by_digest(plan, config, computed, kernel):
    ours = [pack(((*to, m), hops)) for to, m, by, hops in kernel if by == ROUTE_PROTOCOL]
    others = [route for route in kernel if route.protocol != ROUTE_PROTOCOL]
    read = ReadBack(computed, digest(ours), others, IFINDEXES, refused=[])
    return audit_digest(plan, config, ReadBack.decode(read.encode()))


def differences(*others, without=None):
    """Of node 0, whose kernel holds the right routes and these others."""
    *facts, kernel = right_kernel()
    kernel = [*(each for each in kernel if str(ip_network(each.destination)) != without), *others]
    table = audit(*facts, kernel, dict(zip(["eth0", "eth1"], IFINDEXES, strict=True)))
    assert by_digest(*facts, kernel) in (None, table)
    return {str(to): difference for to, difference in table.differences.items()}


def test_a_digest_settles_the_verdict_on_right_routes_in_any_order():
    *facts, kernel = right_kernel()
    own = route("10.0.0.1/32", [], CONNECTED), route("172.16.0.0/31", [(10, "")], CONNECTED)
    assert by_digest(*facts, [*reversed(kernel), *own]).differences == {}


@pytest.mark.parametrize(
    "spoil",
    [
        lambda right: [],
        lambda right: [right, right],
        lambda right: [right, right._replace(metric=99)],
        lambda right: [right._replace(metric=right.metric + 1)],
        lambda right: [right._replace(next_hops=())],
        lambda right: [right._replace(next_hops=((12, right.next_hops[0][1]),))],
        lambda right: [right._replace(destination=(right.destination[0], 7))],
        lambda right: [right._replace(protocol=STATIC)],
        lambda right: [right, right._replace(protocol=STATIC, metric=0, next_hops=())],
    ],
)
def test_a_digest_never_passes_a_route_that_is_wrong_missing_extra_or_overridden(spoil):
    *facts, kernel = right_kernel()
    for index, right in enumerate(kernel):
        assert by_digest(*facts, [*kernel[:index], *spoil(right), *kernel[index + 1 :]]) is None


def test_the_right_routes_have_no_differences_and_a_missing_one_is_named():
    assert differences() == {}
    assert differences(without="fd00::3/128") == {"2": "the IPv6 route is missing from the kernel"}


@pytest.mark.parametrize(
    "other",
    [
        route("10.8.3.0/24", TO_2),  # It agrees with the /16.
        route("10.8.7.128/25", TO_1),  # It agrees with the /24, which is the longest match.
        route("10.8.0.0/16", TO_1, metric=9),  # Ours comes first.
        route("10.8.1.0/24", []),  # The owner calls the rest of its prefix unreachable.
        route("10.8.1.64/26", [(40, "")]),  # Or has it on an interface.
        route("172.16.0.0/31", [(10, "")], CONNECTED),
        route("198.51.100.0/24", [(40, "")], CONNECTED),  # Only the default route covers it.
        route("2001:db9::/32", []),
    ],
)
def test_a_route_that_diverts_nothing_is_no_difference(other):
    assert differences(other) == {}


@pytest.mark.parametrize(
    ("other", "prefix", "goes"),
    [
        (route("10.8.3.0/24", TO_1, metric=999), "10.8.0.0/16", 'via "1", not via "2"'),
        (route("10.8.7.9/32", TO_2), "10.8.7.0/24", 'via "2", not via "1"'),
        (route("10.8.3.0/24", TO_1 + TO_2), "10.8.0.0/16", 'via "1", "2", not via "2"'),
        (route("10.8.3.0/24", [(40, "")], CONNECTED), "10.8.0.0/16", 'elsewhere, not via "2"'),
        (route("128.0.0.0/1", TO_2), "0.0.0.0/0", 'via "2", not via "1"'),
        (route("2001:db8:5::/48", []), "2001:db8::/32", 'via no neighbour, not via "2"'),
        (route("10.8.1.0/25", TO_1), "10.8.1.0/24", 'via "1", away from the prefix\'s owner'),
    ],
)
def test_a_more_specific_route_that_diverts_traffic_is_named(other, prefix, goes):
    part = ip_network(other.destination)
    assert differences(other) == {
        prefix: f"the IPv{part.version} route to {part} that someone else added goes {goes}"
    }
