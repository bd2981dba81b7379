"""The fast repair, with real agents and the real conductor in memory.

For a longer search: `ROUNDTABLE_EXAMPLES=5000 pytest --timeout=0` and this file.
"""

import gc
import os
from random import Random

import pytest
from graphs import topologies, topology
from hypothesis import given, settings
from hypothesis import strategies as st
from in_memory import Faults, MemoryLab

from roundtable.common.garbage import garbage_collection_paused
from router_agent.session import timing
from router_agent.wire import frames, packets
from router_agent.wire.frames import Tick

EXAMPLES = int(os.environ.get("ROUNDTABLE_EXAMPLES", "200"))
CONTROLLER = None
MENDED, AFRESH = ["check"], ["bellman-ford", "check"]


def ring(n):
    return topology(n, [(a, (a + 1) % n, 1) for a in range(n)])


def settled(network, **options):
    lab = MemoryLab(network, **options)
    lab.settle()
    lab.run(1)
    return lab


def steps(lab):
    return [step.name for step in lab.settle(200)[0].account.steps]


def with_the_controller(sender, receiver, _):
    return CONTROLLER in (sender, receiver)


@st.composite
def changes(draw):
    network = draw(topologies(most_nodes=9, negative=False).filter(lambda each: each.links))
    links = st.integers(0, len(network.links) - 1)
    events = st.one_of(
        st.tuples(st.just("set_link"), links, st.booleans()),
        st.tuples(st.just("flap_link"), links),
        st.tuples(st.just("set_cost"), links, st.sampled_from([0, 1, 2, 9])),
    )
    pauses = st.sampled_from([0, 0.0002, 0.0005, 0.001, 0.003, 0.03, 0.3])
    return network, draw(st.lists(st.tuples(pauses, events), min_size=1, max_size=12))


faults = st.builds(
    Faults, st.sampled_from([0, 0.1]), *[st.sampled_from([0, 0.3])] * 2, st.just(0.02)
)


@settings(max_examples=EXAMPLES)
@given(changes(), faults, st.sampled_from([73, 2]), st.integers(0, 2**32))
def test_overlapping_changes_are_mended_without_the_controller(story, faults, words, seed):
    network, events = story
    lab, sizes = settled(network, seed=seed, words=words), [0]

    def cut_off_the_controller(sender, receiver, data):
        if not with_the_controller(sender, receiver, data):
            sizes.append(len(data))
        return with_the_controller(sender, receiver, data)

    lab.faults, lab.intercept = faults, cut_off_the_controller
    for pause, (event, *arguments) in events:
        lab.run(pause)
        getattr(lab, event)(*arguments)
    lab.run(15)
    lab.assert_next_hops_are_right()
    assert max(sizes) <= packets.packet_bytes(words)

    # The check must pass, or the fallback would hide a fault of the mend.
    lab.faults, lab.intercept = Faults(), lambda *_: False
    lab.set_cost(0, 77)
    assert steps(lab) == MENDED
    lab.assert_exact()


def test_next_hops_change_under_the_old_metrics_and_the_epoch_brings_the_new_ones():
    lab = settled(ring(6))
    metrics = [{to: metric for to, (metric, _) in host.table.items()} for host in lab.hosts]
    lab.intercept = with_the_controller
    lab.set_link(0, is_up=False)
    lab.run(1)
    assert lab.next_hops(5, 1) == {4}
    assert {to: metric for to, (metric, _) in lab.hosts[5].table.items()} == metrics[5]
    lab.intercept = lambda *_: False
    assert steps(lab) == MENDED
    lab.assert_exact()


def test_a_router_that_a_change_does_not_concern_sends_nothing_and_no_packet_is_repeated():
    lab = settled(topology(6, [(0, 1, 1), (0, 1, 1), (1, 2, 1), (2, 3, 1), (3, 4, 1), (4, 5, 1)]))
    lab.set_link(0, is_up=False)
    snapshots = lab.settle()
    assert [each.mend.packets for each in snapshots[2:]] == [0] * 4
    assert not any(each.counters for each in snapshots)


def test_the_others_get_no_tick_until_the_next_hops_are_right():
    lab = settled(ring(12))

    def judge_at_each_tick(sender, receiver, data):
        if sender is CONTROLLER and receiver > 1 and isinstance(frames.decode(data)[1], Tick):
            lab.assert_next_hops_are_right()
        return False

    lab.intercept = judge_at_each_tick
    lab.set_link(0, is_up=False)
    assert steps(lab) == MENDED


def test_a_router_that_is_cut_off_is_withdrawn_without_counting_to_infinity():
    mesh = topology(9, [(0, 1, 1), *((a, b, 1) for a in range(1, 9) for b in range(a + 1, 9))])
    lab = settled(mesh)
    lab.set_link(0, is_up=False)
    snapshots = lab.settle()
    assert [step.name for step in snapshots[0].account.steps] == MENDED
    # Each way on a link there is the news, and at most two acknowledgements.
    assert sum(each.mend.packets for each in snapshots) <= 3 * 2 * len(mesh.links)
    lab.assert_exact()


def test_a_router_with_many_links_is_withdrawn_without_counting_to_infinity():
    """Its neighbours' waves overlap, so each takes stale offers from the others."""
    spokes = [(0, a, 1) for a in range(1, 40, 4)]
    rim = [(a, (a + step - 1) % 40 + 1, 1) for a in range(1, 41) for step in (1, 2)]
    lab = settled(topology(41, spokes + rim))
    for spoke in range(len(spokes)):
        lab.set_link(spoke, is_up=False)
    snapshots = lab.settle()
    assert [step.name for step in snapshots[0].account.steps] == MENDED
    assert sum(each.mend.packets for each in snapshots) <= 20 * 2 * len(rim)
    lab.assert_exact()


@settings(max_examples=EXAMPLES)
@given(changes(), st.integers(0, 2**32))
def test_after_one_failure_among_two_way_links_no_router_takes_a_stale_offer(story, seed):
    """Such an offer would have to be withdrawn in turn, and the label would then be held."""
    network, _ = story
    links = [(x.source, x.target, x.cost, x.reverse_cost or x.cost) for x in network.links]
    lab = settled(topology(len(network.names), links), seed=seed)
    lab.faults, lab.intercept = Faults(reordering=0.3, longest_delay=0.005), with_the_controller
    lab.set_link(seed % len(network.links), is_up=False)
    lab.run(1)
    lab.assert_next_hops_are_right()
    assert not any(host.agent._rib._diffusion.vector.holds for host in lab.hosts)


def grid_without_its_busiest_router(slowness):
    """Returns a lab whose router has just failed. Agents wake up to `slowness` seconds late."""
    random, side, busiest = Random(1), 7, 18
    arcs = [(a, a + 1) for a in range(side**2) if (a + 1) % side]
    arcs += [(a, a + side) for a in range(side**2 - side)]
    lab = settled(topology(side**2, [(a, b, random.randint(1, 100)) for a, b in arcs]))
    lab.longest_wake = lab.lateness = slowness
    for index, ends in enumerate(arcs):
        if busiest in ends:
            lab.set_link(index, is_up=False)
    return lab


def test_a_routers_failure_takes_as_few_words_on_a_slow_machine_as_on_a_fast_one():
    def words_to_mend(slowness):
        snapshots = grid_without_its_busiest_router(slowness).settle(200)
        assert [step.name for step in snapshots[0].account.steps] == MENDED
        return sum(each.mend.words - each.mend.packets for each in snapshots)

    assert words_to_mend(slowness=0.12) < 1.3 * words_to_mend(slowness=0.0003)


def test_a_wave_that_comes_back_to_its_origin_over_one_way_links_ends():
    lab = settled(topology(3, [(0, 2, 1, None), (1, 0, 1, None), (0, 1, 1, None)]))
    lab.set_cost(0, 5)
    assert steps(lab) == MENDED
    lab.assert_exact()


def test_a_router_that_leaves_a_lan_and_returns_is_mended_both_times():
    lab = settled(ring(5), shared=[0])
    for is_up in False, True:
        lab.set_link(0, is_up)
        lab.run(3)
        assert steps(lab) == MENDED
        lab.assert_exact()


def test_slow_links_draw_no_repeats():
    lab = MemoryLab(ring(6))
    lab.link_delay = 0.3
    lab.settle(200)
    lab.set_link(0, is_up=False)
    lab.run(0.1)
    snapshots = lab.settle(200)
    assert [step.name for step in snapshots[0].account.steps] == MENDED
    assert not any("mend_repeated" in each.counters for each in snapshots)


@pytest.mark.parametrize("wrong", ["label", "heard"])
def test_a_mend_that_ends_wrong_is_caught_by_the_check(wrong):
    """Neither spoils a route: the one is too small at a leaf, and the other is an unused offer."""
    lab = settled(topology(5, [(0, 1, 1), (1, 2, 1), (2, 0, 1), (2, 3, 1), (3, 4, 1)]))
    if wrong == "label":
        lab.hosts[4].agent._rib._diffusion.vector.node.labels[3] -= 1
        lab.hosts[3].agent._rib._diffusion.vector.node.table.heard[1][3] -= 1
    else:
        lab.hosts[3].agent._rib._diffusion.vector.node.table.heard[1][2] += 1
    lab.set_link(0, is_up=False)
    lab.run(0.1)
    assert steps(lab) == MENDED + AFRESH
    lab.assert_exact()


def test_a_neighbour_that_restarts_in_the_middle_ends_the_mend_at_once():
    lab = settled(ring(8))
    lab.set_link(0, is_up=False)
    lab.run(0.0007)
    lab.restart_agent(2)
    assert lab.run(0.5, until=lambda: lab.conductor.epoch > 1 and lab.conductor.finished_at)
    assert steps(lab) == AFRESH
    lab.assert_exact()


def test_a_mend_whose_packets_are_all_lost_gives_way_to_the_whole_algorithm():
    lab = settled(ring(6))
    lab.intercept = lambda *sent: not with_the_controller(*sent) and sent[2][3] >= packets.MEND
    lab.set_link(0, is_up=False)
    lab.run(timing.answer_timeout(6) / 2)
    lab.assert_exact()
    assert steps(lab) == MENDED + AFRESH


def test_a_negative_cost_is_left_to_the_rounds_and_mending_resumes_after_it():
    lab = settled(topology(3, [(0, 1, 5), (1, 2, 5), (2, 0, 5)]))
    for cost, first_step in (-1, "potentials"), (4, "bellman-ford"), (3, "check"):
        lab.set_cost(0, cost)
        lab.run(1)
        assert steps(lab)[0] == first_step
        lab.assert_exact()


@pytest.fixture
def as_if_large(monkeypatch):
    """Agents wait and stop listening as they do in a large lab."""
    monkeypatch.setattr(timing, "_SMALL_LAB", -500)


def test_in_a_large_lab_a_next_hop_that_is_soon_replaced_is_never_installed(as_if_large):
    # When 0 loses 1, node 3 hears first of the dear way through 1, and then of 0's cheap way.
    links = [(0, 1, 1), (3, 0, 1), (3, 1, 50), (0, 2, 1), (2, 4, 1), (4, 5, 1), (5, 1, 1)]
    lab, seen = settled(topology(6, links)), set()
    lab.set_link(0, is_up=False)
    lab.run(1, until=lambda: seen.update(lab.next_hops(3, 1)))
    assert (seen, steps(lab)) == ({0}, MENDED)
    lab.assert_exact()


def test_only_an_agent_that_wakes_late_puts_next_hops_off_and_not_for_ever(
    as_if_large, monkeypatch
):
    def seconds_to_turn(lateness, postponements):
        monkeypatch.setattr(timing, "most_postponements", lambda _: postponements)
        lab = settled(ring(7))
        failed_at, lab.lateness, lab.intercept = lab.now, lateness, with_the_controller
        lab.set_link(0, is_up=False)
        assert lab.run(30, until=lambda: lab.next_hops(6, 1) == {5})
        return lab.now - failed_at

    assert seconds_to_turn(lateness=0, postponements=10) == seconds_to_turn(0, 0)
    assert seconds_to_turn(lateness=0.5, postponements=10) > 1 + seconds_to_turn(0.5, 0)


def test_an_agent_that_is_not_listening_learns_of_a_failure_when_it_listens_again(as_if_large):
    lab = MemoryLab(ring(6))
    lab.run(5, until=lambda: lab.conductor.finished_at)
    assert not any(host.is_watched for host in lab.hosts)
    lab.set_link(0, is_up=False)
    lab.run(timing.listening_pause(6) + 1)
    lab.assert_exact()
    assert steps(lab) == MENDED


def test_mends_and_new_computations_leave_no_garbage_for_the_collector():
    """An agent seldom collects garbage, so whatever is in a cycle stays in its memory."""
    lab = settled(ring(5))
    gc.collect()
    with garbage_collection_paused():
        for is_up in False, True:
            lab.set_link(0, is_up)
            lab.run(1)
            assert steps(lab) == MENDED
            lab.conductor.begin(lab.now)
            assert steps(lab)[-2:] == AFRESH
        assert gc.collect() == 0
