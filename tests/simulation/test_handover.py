"""A host whose link moves to another router in one `apply`, in the simulator."""

from dataclasses import replace

import pytest
from edits import assert_keeps_what_stays

from roundtable import SimulatedLab
from roundtable.plan.model import OwnAddress
from roundtable.results.gateways import Gateways, hidden_addresses
from roundtable.results.tables import Reach

SUBNET = "subnet: 192.168.1.0/30"


@pytest.fixture
def network(tmp_path):
    def network(links, nodes="r1, r2, r3, r4"):
        names = [node.partition(":")[0] for node in nodes.split(", ")]
        star = "".join(f"[r1, {name}], " for name in names[1:])
        text = f"nodes: {{{nodes}}}\nhosts: [a, b]\nlinks: [{star}[a, r1], {links}]"
        (path := tmp_path / "net.yaml").write_text(text)
        return path

    return network


def plugs(lab):
    """The interfaces of b's links, b's own first, by the name at the far end."""
    plan = lab.result.routes.plan
    return {
        plan.topology.all_names[node]: (own, far)
        for own in plan.nodes[-1].interfaces
        for node, far in plan.plugs[own.cable]
        if far != own
    }


def apply(lab, file):
    """Applies the file, and returns what a dry run said of hosts."""
    before, found = lab.result.routes.plan, lab.apply(file, dry_run=True)
    assert_keeps_what_stays(before, lab.apply(file).routes.plan)
    assert lab.ping("a", "b")
    return [detail for each in found if each.kind == "host" for detail in each.details]


def test_a_host_that_moves_takes_its_subnets_to_a_new_cable(network):
    lab = SimulatedLab(network("[b, r2]"))
    before, moved = plugs(lab)["r2"], network("[r3, b, 7]")
    assert list(map(str, lab.apply(moved, dry_run=True))) == [
        "- link b - r2",
        "+ link r3 - b: cost 7",
        "~ host b: moves from r2 to r3 and keeps its addresses",
    ]
    apply(lab, moved)
    for old, new in zip(before, plugs(lab)["r3"], strict=True):
        assert (new.addresses, new.subnets) == (old.addresses, old.subnets)
        assert new.mac != old.mac
    assert lab.route("b", "0.0.0.0/0").interfaces == ("eth1",)
    assert [lab.route("r2", address).owner for address in before[0].ips] == ["r3", "r3"]


def test_a_host_can_move_from_a_router_that_goes_to_one_that_comes(network):
    lab = SimulatedLab(network("[b, r2]", "r1, r2"))
    said = apply(lab, network("[b, new]", "r1, new"))
    assert said == ["moves from r2 to new and keeps its addresses"]


@pytest.mark.parametrize(
    ("old", "new", "pairs"),
    [
        ("[b, r1], [b, r2]", "[b, r3], [b, r4]", {"r3": "r1", "r4": "r2"}),
        ("[b, r1], [b, r2, 5]", "[r3, b, 5], [b, r4, 2]", {"r3": "r2", "r4": "r1"}),
        ("[b, r1], [b, r2]", "[b, r3], [b, r2]", {"r3": "r1", "r2": "r2"}),
        ("[b, r1], [b, r1, 5]", "[b, r1, 5], [b, r2, 9]", {"r1": "r1"}),
        ("[b, r1], [b, r2]", "[b, r3]", {"r3": "r1"}),
        ("[b, r1]", "[b, r2], [b, r3]", {"r2": "r1"}),
        (
            f"{{from: b, to: r1, {SUBNET}}}, [b, r2]",
            f"[b, r3, 2], {{from: b, to: r4, cost: 3, {SUBNET}}}",
            {"r3": "r2", "r4": "r1"},
        ),
    ],
)
def test_several_links_are_paired_by_their_settings_and_then_in_order(network, old, new, pairs):
    lab = SimulatedLab(network(old))
    before, first = plugs(lab), lab.result.routes.addresses[-1][:2]
    apply(lab, network(new))
    assert all(plugs(lab)[now][0].ips == before[was][0].ips for now, was in pairs.items())
    assert lab.result.routes.addresses[-1][:2] == first


@pytest.mark.parametrize(
    ("old", "new", "outcome"),
    [
        (f"from: b, to: r2, {SUBNET}", f"from: b, to: r3, {SUBNET}", "keeps its addresses"),
        (f"from: b, to: r2, {SUBNET}", f"from: r3, to: b, {SUBNET}", "keeps only fd00:0:1:1::1"),
        (f"from: b, to: r2, {SUBNET}", "from: b, to: r3", "keeps only fd00:0:1:1::1"),
        ("from: b, to: r2", f"from: b, to: r3, {SUBNET}", "keeps only fd00:0:1:1::2"),
        (
            "from: b, to: r2",
            'from: b, to: r3, subnet: [192.168.1.0/30, "2001:db8::/64"]',
            "gets new addresses",
        ),
    ],
)
def test_a_subnet_of_the_users_own_follows_the_file(network, old, new, outcome):
    lab = SimulatedLab(network(f"{{{old}}}"))
    assert apply(lab, network(f"{{{new}}}")) == [f"moves from r2 to r3 and {outcome}"]
    assert plugs(lab)["r3"][0].ipv4.startswith("192.168.1.") == ("subnet" in new)


@pytest.mark.parametrize(
    ("links", "r4", "outcome"),
    [
        (", {from: r3, to: r4, subnet: 172.16.1.4/30}", "", "keeps only fd00:0:1:1::2"),
        ("", "{prefixes: [172.16.1.4/30]}", "keeps only fd00:0:1:1::2"),
        ("", "{prefixes: [172.16.1.0/24]}", "keeps its addresses"),
    ],
)
def test_a_subnet_that_the_file_now_uses_elsewhere_is_left_behind(network, links, r4, outcome):
    lab = SimulatedLab(network("[b, r2]"))
    said = apply(lab, network(f"[b, r3]{links}", f"r1, r2, r3, r4: {r4}"))
    assert said == [f"moves from r2 to r3 and {outcome}"]


def test_a_link_to_another_host_is_no_move(network):
    assert apply(SimulatedLab(network("[b, r2]")), network("[b, a]")) == []


def test_an_address_on_two_interfaces_resolves_while_either_is_up(network):
    plan = SimulatedLab(network("[b, r2], [b, r3]")).result.routes.plan
    old, new = (host := plan.nodes[-1]).interfaces
    both = old, new._replace(addresses=old.addresses)
    addresses = tuple(OwnAddress(ip, each.name) for each in both for ip in each.ips)
    nodes = *plan.nodes[:-1], host._replace(interfaces=both, addresses=addresses)
    plan = replace(plan, nodes=nodes, down_links=frozenset([old.cable]))
    assert not any(hidden_addresses(plan, Gateways(plan, [Reach("0", ())] * plan.n)))
