"""Edits and `apply`, in the simulator. The same plans and the same protocol serve a real lab."""

from dataclasses import replace
from decimal import Decimal
from ipaddress import ip_network
from random import Random

import pytest
from edits import assert_keeps_what_stays, by_name, random_edit
from graphs import assert_exact, topologies
from host_graphs import topologies_with_hosts
from hypothesis import given, settings
from hypothesis import strategies as st
from labs import SQUARE

from roundtable import InputError, Link, NegativeCycleError, SimulatedLab, load, simulate

OFFICE = """
nodes: [r1, r2, r3]
hosts: {pc: , web: {start: serve}}
lans:
  office: [r1, r2, pc]
  dmz: {subnet: 192.168.2.0/24, members: {r3: , web: {address: 192.168.2.10}}}
links:
  - [r2, r3, 5]
  - {from: r1, to: r3, cost: 20, subnet: 192.168.9.0/30}
"""


@pytest.fixture
def file(tmp_path):
    def file(text):
        (path := tmp_path / "net.yaml").write_text(text)
        return path

    return file


@settings(max_examples=60)
@given(
    topologies(most_nodes=7) | topologies_with_hosts(),
    st.sampled_from([{}, {"repair": "rounds"}, {"words": 2}]),
    st.integers(0, 2**32),
)
def test_after_any_edits_the_tables_are_those_of_a_fresh_lab(network, options, seed):
    lab, rng = SimulatedLab(network, **options), Random(seed)
    for _ in range(12):
        before = lab.result.routes.plan
        result = random_edit(rng, lab.topology, routers=5, links=8)(lab)
        assert_keeps_what_stays(before, result.routes.plan)
        fresh = simulate(lab.topology)
        assert by_name(result) == by_name(fresh)
        names = lab.topology.all_names
        for a, b in (rng.choices(names, k=2) for _ in range(5)):
            assert lab.paths(a, b).distance == fresh.paths(a, b).distance
        prefixes = [len(x.routes.prefixes(lab.topology.names[0])) for x in (result, fresh)]
        assert prefixes[0] == prefixes[1]


@pytest.mark.parametrize("repair", ["fast", "rounds"])
def test_a_new_or_removed_link_is_repaired_and_not_computed_again(repair):
    lab = SimulatedLab("ring:12,costs=1..9", repair=repair)
    a, b, c, *_, d, _, _ = lab.topology.names
    for result in lab.link_add(a, d, 2), lab.link_remove(b, c), lab.node_remove(b):
        assert_exact(result)
        *steps, last = (step.name for step in result.steps)
        assert last == "handover"
        assert steps == (["check"] if repair == "fast" else ["withdraw", "bellman-ford"])


def test_a_removed_routers_address_goes_to_no_other_until_a_later_step():
    lab = SimulatedLab(SQUARE)
    lab.node_remove("1")
    assert lab.route("0", "3").addresses == ("10.0.0.4", "fd00::4")
    assert lab.route("0", "10.0.0.4").destination == "3"
    assert lab.route("0", "10.0.0.2") is None
    lab.node_add("x")
    assert lab.link_add("x", "3").routes["0"]["x"].addresses[0] == "10.0.0.2"


def test_negative_costs_work_where_an_id_is_vacant():
    lab = SimulatedLab(SQUARE)
    lab.node_remove("0")
    assert_exact(lab.link_add("3", "1", -1, one_way=True))
    with pytest.raises(NegativeCycleError, match='"1" → "2" → "3" → "1" costs -1'):
        lab.link_add("3", "1", -3, one_way=True)


def test_another_order_is_no_difference(file):
    lab = SimulatedLab(file(OFFICE))
    before = lab.result.to_json()
    other = file(
        OFFICE.replace("[r1, r2, r3]", "[r3, r2, r1]").replace("[r2, r3, 5]", "[r3, r2, 5]")
    )
    assert lab.apply(other, dry_run=True) == []
    after = lab.apply(other).to_json()
    assert (after["nodes"], after["hosts"]) == (before["nodes"], before["hosts"])
    assert after["seconds"]["converge"] == 0


def test_a_dry_run_lists_every_difference_and_changes_nothing(file):
    lab = SimulatedLab(file(OFFICE))
    before = lab.result
    edited = """
    nodes: {r1: {prefixes: [192.0.2.0/24]}, r3: , r4: }
    hosts: {web: {start: serve}}
    lans:
      office: {mtu: 9000, members: {r1: {cost: 2}, r4: }}
      dmz: {subnet: 192.168.2.0/24, members: [r3, web]}
    links:
      - {from: r1, to: r3, cost: 20, one_way: yes, subnet: 192.168.9.0/30, delay: 5ms}
    """
    assert list(map(str, lab.apply(file(edited), dry_run=True))) == [
        "- router r2",
        "- host pc",
        "~ router r1: prefixes none → 192.0.2.0/24",
        "+ router r4",
        "~ lan office: mtu none → 9000",
        "- link r2 - r3",
        "- link r2 - office",
        "- link pc - office",
        "~ link r1 - r3: cost 20 → 20/none, delay none → 5ms",
        "~ link r1 - office: cost 1 → 2",
        "+ link r4 - office: cost 1",
    ]
    assert lab.result is before


def test_what_is_down_stays_down_through_an_apply():
    lab = SimulatedLab(SQUARE)
    lab.link_down("2", "3")
    lab.node_down("1")
    lab.apply(replace(SQUARE, nodes=SQUARE.nodes[1:], links=SQUARE.links[2:0:-1]))
    assert not any(lab.result.routes.values())
    assert list(lab.node_up("1").routes["2"]) == ["1"]


def test_of_parallel_links_the_one_that_is_unchanged_stays():
    lab = SimulatedLab(SQUARE)
    lab.link_add("0", "1", "0.5")
    turned = replace(SQUARE, links=(Link("1", "0", Decimal("0.5")), *SQUARE.links[1:]))
    assert list(map(str, lab.apply(turned, dry_run=True))) == ["- link 0 - 1: cost 1"]
    lab.apply(turned)
    assert lab.route("0", "1").interfaces == ("eth2",)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "nodes: [r1, r2, r3]\nhosts: {pc: ,",
            "hosts: {",
            '"pc" is a host, and cannot become a ro',
        ),
        ("start: serve", "start: other", 'the programs of "web" cannot change'),
        ("192.168.9.0/30", "192.168.8.0/30", 'subnet of the link between "r1" and "r3" cannot'),
        ("from: r1, to: r3", "from: r3, to: r1", "would swap the addresses"),
        ("[r1, r2, pc]", "{subnet: 10.9.0.0/24, members: [r1]}", 'subnet of LAN "office" cannot'),
        ("2.10}", "2.11}", '"web" has 192.168.2.10 and fd00:.* on LAN "dmz", which cannot change'),
        ("r3: , web", "r3: , r1: {address: 192.168.2.1}, web", '"r3" and "r1" would both have'),
        ("links:", "links:\n  - {from: r1, to: r2, subnet: 172.16.0.0/30}", "172.16.0.0/31, which"),
    ],
)
def test_what_cannot_change_in_place_is_refused_by_name(file, old, new, message):
    lab = SimulatedLab(file(OFFICE))
    before = lab.result
    for dry_run in True, False:
        with pytest.raises(InputError, match=message):
            lab.apply(file(OFFICE.replace(old, new)), dry_run=dry_run)
    assert lab.result is before


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda lab: lab.link_add("r1", "r9"), 'unknown node "r9"'),
        (lambda lab: lab.link_add("r1", "r1"), "to itself"),
        (lambda lab: lab.link_add("r1", "office"), '"r1" is on LAN "office" already'),
        (lambda lab: lab.link_add("office", "dmz"), "cannot be a member"),
        (lambda lab: lab.link_add("r3", "office", 1, 2), "has one cost"),
        (lambda lab: lab.link_add("pc", "r3", -1), "cannot be negative"),
        (lambda lab: lab.link_add("r1", "r2", -2), "negative cycle"),
        (lambda lab: lab.link_add("r1", "r2", subnet="192.168.2.0/25"), 'LAN "dmz" has already'),
        (lambda lab: lab.link_add("r1", "r2", delay="5"), "needs a number and a unit"),
        (lambda lab: lab.link_remove("r1", "r2"), 'name one of them and their LAN, "office"'),
        (lambda lab: lab.shape("r1", "r3"), "give a bandwidth"),
        (lambda lab: lab.shape("r1", "r3", bandwidth="7bit"), "7bit"),
        (lambda lab: lab.shape("r1", "r3", loss=True), "not True or False"),
        (lambda lab: lab.node_add("pc"), 'a node named "pc" already'),
        (lambda lab: lab.node_add("dmz"), 'a LAN named "dmz" already'),
        (lambda lab: lab.node_add(" "), "empty"),
        (lambda lab: lab.node_remove("dmz"), '"dmz" is a LAN'),
    ],
)
def test_an_edit_that_makes_no_sense_is_refused(file, edit, message):
    lab = SimulatedLab(file(OFFICE))
    before = lab.result
    with pytest.raises(InputError, match=message):
        edit(lab)
    assert lab.result is before
    assert by_name(lab.link_up("r2", "r3")) == by_name(before)


def test_the_last_router_stays():
    lab = SimulatedLab(replace(SQUARE, nodes=SQUARE.nodes[:1], links=()))
    with pytest.raises(InputError, match='"0" is the last router'):
        lab.node_remove("0")


def test_a_subnet_may_not_take_the_loopback_of_a_router_that_came_late():
    lab = SimulatedLab("ring:9")
    for name in lab.topology.names[:7]:
        lab.node_remove(name)
    with pytest.raises(InputError, match="overlaps the routers' loopback addresses"):
        lab.link_add(*lab.topology.names, subnet="10.0.0.8/30")


def test_a_lan_whose_automatic_subnet_is_full_takes_no_more(file):
    hosts = ", ".join(f"h{i}" for i in range(253))
    lab = SimulatedLab(file(f"hosts: [{hosts}, late]\nlans: {{big: [r, {hosts}]}}"))
    with pytest.raises(InputError, match=r"172\.16\.0\.0/24, in which no address is left"):
        lab.link_add("late", "big")


def test_shaping_that_is_left_out_stays_and_none_removes_it():
    lab = SimulatedLab(SQUARE)
    lab.shape("0", "1", bandwidth="10Mbit", delay=0.005, loss="1%")
    link = lab.shape("1", "0", bandwidth=None, loss="2%").topology.links[0]
    assert (link.bandwidth, link.delay, link.loss) == (None, 0.005, 0.02)


def test_the_topology_of_an_edited_lab_can_be_loaded_though_its_checks_named_what_is_gone():
    lab = SimulatedLab("campus")
    lab.node_remove("science")
    lab.link_add("core1", "border", Decimal(4), subnet=["192.168.77.0/30"], mtu=9000)
    link = load(lab.topology).links[-1]
    assert (link.subnets, link.mtu) == ((ip_network("192.168.77.0/30"),), 9000)


def test_an_apply_that_touches_many_routers_runs_the_whole_algorithm_and_no_mend():
    lab = SimulatedLab("ring:12")
    result = lab.apply("ring:12,costs=2..9")
    assert (result.steps[:-1], result.mend.packets) == (simulate(lab.topology).steps, 0)
    assert [step.name for step in lab.link_down("n0", "n1").steps] == ["check"]


@pytest.mark.parametrize(
    ("before", "after"),
    [
        ("lans: {l: [a, b, pc]}\nlinks: [[a, b]]", "lans: {l: [b, a, pc]}\nlinks: [[a, b]]"),
        ("links: [[a, b], [pc, a], [pc, b]]", "links: [[a, b], [pc, b], [pc, a]]"),
        ("links: [[a, b], [pc, a], [pc, b, 2]]", "links: [[a, b], [pc, b, 2], [pc, a]]"),
    ],
)
def test_another_order_is_a_difference_exactly_if_it_moves_a_hosts_gateway(before, after, tmp_path):
    for name, text in ("before", before), ("after", after):
        (tmp_path / f"{name}.yaml").write_text(f"hosts: [pc]\n{text}")
    lab = SimulatedLab(tmp_path / "before.yaml")
    listed = [each.details for each in lab.apply(tmp_path / "after.yaml", dry_run=True)]
    lab.apply(tmp_path / "after.yaml")
    has_moved = lab.route("pc", "0.0.0.0/0").via == ("b",)
    assert listed == [("gateways a, b → b, a",)] * has_moved
    assert has_moved == (", 2]" not in after)
