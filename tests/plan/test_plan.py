"""Plans: their released values, the pool of subnets, changes and differences."""

from dataclasses import FrozenInstanceError, replace
from decimal import Decimal
from ipaddress import ip_interface, ip_network
from itertools import combinations

import pytest
from campuses import OFFICE, campuses
from graphs import topologies, topology
from host_graphs import topologies_with_hosts
from hypothesis import given

from roundtable import Host, InputError, Lan, Link, Member, Node, Topology
from roundtable.plan.addresses import POOL, SubnetPool
from roundtable.plan.building import after, make_plan
from roundtable.plan.diff import Diff
from roundtable.plan.model import Interface
from roundtable.topology.changes import SetCost, SetLink, SetNode

TRIANGLE = make_plan(topology(3, [(1, 0, 1), (1, 2, 2, None), (2, 0, 3), (0, 1, 4)]))


def places(plugs):
    return [(node, interface.name) for node, interface in plugs]


def test_the_first_plan_has_the_released_names_and_addresses():
    router = TRIANGLE.nodes[1]
    assert router.addresses == (("10.0.0.2", "lo"), ("fd00::2", "lo"))
    assert router.interfaces[:2] == (
        Interface("eth0", 0, "02:52:54:00:00:01", ("172.16.0.1/31",), "fe80::52:54ff:fe00:1"),
        Interface("eth1", 1, "02:52:54:00:00:02", ("172.16.0.2/31",), "fe80::52:54ff:fe00:2"),
    )
    with pytest.raises(FrozenInstanceError):
        TRIANGLE.down_links = frozenset([0])


@given(topologies() | campuses() | topologies_with_hosts())
def test_the_two_ends_of_an_adjacency_agree_and_no_address_is_given_twice(network):
    plan = make_plan(network)
    for node, ends in enumerate(plan.ends):
        for port, end in enumerate(ends):
            far = plan.ends[end.neighbour][end.far_port]
            assert (far.neighbour, far.far_port, far.far_interface) == (node, port, end.interface)
            assert far.inbound == (end.cost is not None)
    interfaces = [interface for node in plan.nodes for interface in node.interfaces]
    given_out = [value for each in interfaces for value in (each.mac, *each.ips)]
    assert len(set(given_out)) == len(given_out)
    subnets = {(id(plan.segments[x.cable]), subnet) for x in interfaces for subnet in x.networks}
    assert not any(a.overlaps(b) for (_, a), (_, b) in combinations(subnets, 2))


def test_the_users_addresses_are_kept_and_the_rest_go_to_routers_first():
    subnets = ip_network("192.168.2.0/29"), ip_network("2001:db8::/64")
    members = Member("pc"), Member("web", addresses=("192.168.2.2",)), Member("a"), Member("b")
    link = Link("b", "a", subnets=(ip_network("172.16.0.0/30"),))
    network = Topology(
        "t",
        (Node("a"), Node("b")),
        (link, Link("a", "b")),
        hosts=(Host("pc"), Host("web")),
        lans=(Lan("dmz", members, subnets),),
    )
    assert [[x.addresses for x in node.interfaces] for node in make_plan(network).nodes] == [
        [("172.16.0.2/30",), ("172.16.1.0/31",), ("192.168.2.1/29", "2001:db8::1/64")],
        [("172.16.0.1/30",), ("172.16.1.1/31",), ("192.168.2.3/29", "2001:db8::2/64")],
        [("192.168.2.4/29", "2001:db8::3/64")],
        [("192.168.2.2/29", "2001:db8::4/64")],
    ]
    assert list(make_plan(network).announced(0)) == [link.subnets[0], *subnets]


@pytest.mark.parametrize(("members", "length"), [(254, 24), (255, 23), (1000, 22)])
def test_an_automatic_subnet_is_large_enough_for_its_lan(members, length):
    names = [f"h{number}" for number in range(members - 1)]
    lan = Lan("lan", tuple(map(Member, ["r", *names])))
    plan = make_plan(Topology("t", (Node("r"),), (), hosts=tuple(map(Host, names)), lans=(lan,)))
    last = ip_interface(plan.nodes[-1].interfaces[0].addresses[0])
    assert (last.network, last.ip) == (ip_network(f"172.16.0.0/{length}"), POOL[members])


def test_the_pool_avoids_the_users_subnets_and_says_when_it_is_empty():
    pool = SubnetPool(map(ip_network, ["172.16.0.128/25", "10.0.0.0/8", "fd00:0:1::/63"]))
    taken = [str(pool.take(length, "x")) for length in (30, 24, 30, 23, 24)]
    assert taken == [f"172.16.{x}" for x in ("1.0/30", "2.0/24", "1.4/30", "4.0/23", "3.0/24")]
    assert str(pool.take_ipv6("x")) == "fd00:0:1:2::/64"
    with pytest.raises(InputError, match=r"172\.16\.0\.0/12 has no subnet left for r1"):
        SubnetPool([POOL]).take(24, "r1")


def test_a_link_that_goes_down_or_up_is_all_interfaces_between_the_pair():
    down = after(TRIANGLE, SetLink("0", "1", up=False))
    plugs = [(0, "eth0"), (0, "eth2"), (1, "eth0"), (1, "eth2")]
    assert places(Diff(TRIANGLE, down).interfaces_down) == plugs
    assert places(Diff(down, TRIANGLE).interfaces_up) == plugs
    assert Diff(down, down).agents_affected == []


def test_a_node_that_returns_leaves_a_link_that_is_down_for_its_own_reason():
    down = after(after(TRIANGLE, SetLink("2", "0", up=False)), SetNode("2", up=False))
    work = Diff(down, after(down, SetNode("2", up=True)))
    assert (places(work.interfaces_up), work.interfaces_down) == ([(1, "eth1"), (2, "eth0")], [])


@pytest.mark.parametrize(("a", "b"), ["01", "10", "12", "21"])
def test_a_new_cost_reconfigures_only_whoever_pays_it_and_equals_a_fresh_plan(a, b):
    new = after(TRIANGLE, SetCost(a, b, Decimal(7), Decimal(8)))
    assert new == make_plan(new.topology)
    assert Diff(TRIANGLE, new).agents_affected == ([1] if "2" in a + b else [0, 1])


def test_a_members_cost_is_its_own_and_is_paid_towards_every_router_on_the_lan():
    old = make_plan(OFFICE)
    new = after(old, SetCost("office", "r1", Decimal(7)))
    assert Diff(old, new).reconfigured == [0]
    assert [(e.neighbour, e.cost) for e in new.ends[0] + new.ends[1] if e.is_on_lan] == [
        (1, 7),
        (0, 1),
    ]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (SetLink("r1", "r2", up=False), 'name one of them and their LAN, "office"'),
        (SetLink("r3", "office", up=False), 'no link between "r3" and "office"$'),
        (SetLink("r1", "ofice", up=False), 'did you mean "office"'),
        (SetNode("office", up=False), '"office" is a LAN'),
        (SetCost("r1", "office", Decimal(1), Decimal(2)), "has one cost"),
        (SetCost("r1", "phone", Decimal(-1)), "cannot have a negative cost"),
    ],
)
def test_a_change_that_makes_no_sense_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        after(make_plan(OFFICE), change)


def test_a_node_stays_down_only_while_all_of_its_cables_are_found_down():
    down = after(TRIANGLE, SetNode("2", up=False))
    assert down.with_dead_cables(frozenset([0, 1, 2])) == replace(down, down_links={0})
    assert down.with_dead_cables(frozenset([1])) == replace(TRIANGLE, down_links={1})
