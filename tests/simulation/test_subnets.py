"""Routes to subnets count each router's cost onto the subnet, as OSPF's do."""

from dataclasses import replace
from ipaddress import ip_network

from graphs import topology

from roundtable import Host, Lan, Member, SimulatedLab

SUBNET = ip_network("192.168.1.0/24")


def rack(near_cost, far_cost):
    """Router 0 is 1 from router 1 and 5 from router 2, which share a LAN with a server."""
    members = Member("1", near_cost), Member("2", far_cost), Member("server")
    lans = (Lan("rack", members, (SUBNET,)),)
    return replace(topology(3, [(0, 1, 1), (0, 2, 5)]), hosts=(Host("server"),), lans=lans)


def way(lab):
    route = lab.route("0", str(SUBNET))
    return route.via, route.owner, route.distance, lab.route("0", "server").distance


def test_traffic_goes_where_the_whole_way_is_cheapest_and_ties_are_split():
    lab = SimulatedLab(rack(near_cost=50, far_cost=1))
    assert way(lab) == (("2",), "2", 5, 6)
    lab.set_cost("1", "rack", 5)
    assert way(lab) == (("1", "2"), "1", 1, 6)
    lab.set_cost("1", "rack", 4)
    assert way(lab) == (("1",), "1", 1, 5)


def test_a_prefix_with_two_owners_is_never_split():
    anycast = {1: (SUBNET,), 2: (SUBNET,)}
    lab = SimulatedLab(topology(3, [(0, 1, 1), (0, 2, 1)], anycast))
    assert lab.route("0", str(SUBNET)).via == ("1",)


def test_two_routers_that_reach_each_other_for_nothing_do_not_send_a_subnets_traffic_in_a_circle():
    lans = (Lan("rack", (Member("2", 1), Member("3", 1), Member("server")), (SUBNET,)),)
    network = topology(4, [(0, 1, 0), (0, 2, 1), (1, 3, 1)])
    lab = SimulatedLab(replace(network, hosts=(Host("server"),), lans=lans))
    assert [lab.route(router, str(SUBNET)).via for router in "01"] == [("2",), ("3",)]
