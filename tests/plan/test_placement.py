from collections import Counter
from dataclasses import replace

import pytest

from roundtable import Host, InputError, LabError, Link, Node, load
from roundtable.plan import memory
from roundtable.plan.building import after, make_plan
from roundtable.plan.model import AgentMode, PlannedMachine
from roundtable.plan.placement import placed
from roundtable.topology import to_yaml
from roundtable.topology.changes import AddNode

SEPARATE = AgentMode.SEPARATE


def spread(topology, *gigabytes):
    machines = [PlannedMachine(f"m{i}", "", int(size * 1e9)) for i, size in enumerate(gigabytes)]
    return placed(make_plan(load(topology)), machines)


def shares(plan):
    return [len(plan.nodes_on(machine)) for machine in range(len(plan.machines))]


def pinned(topology, **machines):
    nodes = (replace(node, machine=machines.get(node.name)) for node in topology.nodes)
    return replace(topology, nodes=tuple(nodes))


def test_shares_follow_memory_and_few_links_are_cut():
    plan = spread("grid:20x20", 8, 16, 8)
    assert shares(plan) == [pytest.approx(share, rel=0.04) for share in (100, 200, 100)]
    assert sum(len(span) > 1 for span in plan.spans) < 50  # Two straight cuts take 40, of 760.


@pytest.mark.parametrize("source", ["line:2", "ring:3", "ring:5", "office", "fat-tree:4"])
def test_a_small_lab_is_placed_too(source):
    assert max(shares(spread(source, 8, 8, 8))) < len(load(source).all_names)


def test_pinned_nodes_stay_where_they_are_put_and_count_towards_the_share(tmp_path):
    ring = pinned(load("ring:12"), n0="m1", n1="m0", n6="m1", n7="m1", n8="m1")
    (file := tmp_path / "ring.yaml").write_text(to_yaml(ring))
    plan = spread(file, 8, 8)
    assert [plan.nodes[node].machine for node in (0, 1, 6, 7, 8)] == [1, 0, 1, 1, 1]
    assert shares(plan) == [6, 6]
    with pytest.raises(InputError, match='"n0" is to run on machine "m11"; did you mean "m1"'):
        spread(pinned(ring, n0="m11"), 8, 8)


def test_a_lab_that_does_not_fit_is_refused():
    with pytest.raises(LabError, match=r"needs about 2\.8 GB .* have 2\.0 GB free in all"):
        spread("grid:20x20", 1, 1)
    ring = load("ring:40")
    with pytest.raises(LabError, match=r'machine "m0" would need about 0\.2 GB .* its 40 nodes'):
        spread(pinned(ring, **dict.fromkeys(ring.names, "m0")), 0.1, 8)


def gigabytes(plan, machine):
    router, host = memory.for_each_node(plan.topology, plan.agent_mode)
    return sum(router if node < plan.n else host for node in plan.nodes_on(machine)) / 1e9


def test_a_host_counts_for_its_whole_size():
    line = load("line:100")
    hosts = [Host(f"h{number}") for number in range(200)]
    links = (Link(host.name, f"n{number % 40}") for number, host in enumerate(hosts))
    plan = spread(replace(line, hosts=tuple(hosts), links=(*line.links, *links)), 8, 8)
    assert gigabytes(plan, 0) == pytest.approx(gigabytes(plan, 1), rel=0.03)


def test_a_lab_is_placed_if_each_machine_has_room_for_one_router_more_than_its_share():
    topology, machines = load("grid:30x30"), 12
    each = (
        memory.needed(topology, SEPARATE) / machines + memory.for_each_node(topology, SEPARATE)[0]
    )
    first = each + 900**2 * memory.REFERENCE_BYTES_PER_PAIR
    plan = spread(topology, first / 1e9, *[each / 1e9] * (machines - 1))
    assert max(shares(plan)) <= 900 / machines + 1


def test_the_first_machine_keeps_room_for_the_reference():
    first, *others = shares(spread("grid:40x50", 0.5, 13, 13))  # The reference takes 0.24 GB.
    assert first <= 21  # Each router takes 12.5 MB, so 40 would fit without it.
    assert sum(others) == 2000 - first


def test_a_new_node_goes_beside_its_neighbours_or_else_where_there_is_most_room():
    plan = spread(pinned(load("line:4"), n0="m0", n1="m0", n2="m0", n3="m1"), 8, 8)
    assert shares(after(plan, AddNode("x"))) == [3, 2]
    topology = plan.topology
    grown = replace(topology, nodes=(*topology.nodes, Node("x")), links=(Link("x", "n1"),))
    assert Counter(node.machine for node in after(plan, grown).nodes) == {0: 4, 1: 1}


def test_agents_share_processes_if_that_was_left_open_and_only_then_fit():
    plan = replace(make_plan(load("grid:20x20")), agent_mode=AgentMode.SEPARATE_IF_ROOM)
    for each, mode in (2e9, AgentMode.SEPARATE_IF_ROOM), (1e9, AgentMode.SHARED_FOR_ROOM):
        machines = [PlannedMachine(name, "", int(each)) for name in "ab"]
        assert after(placed(plan, machines), AddNode("x")).agent_mode is mode
