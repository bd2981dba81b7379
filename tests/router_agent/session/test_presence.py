"""Links that keep their carrier and pass nothing, and neighbours that leave a LAN."""

import pytest
from graphs import topology
from in_memory import HELLO, Faults, MemoryLab

TRIANGLE = topology(3, [(0, 1, 1), (1, 2, 1), (0, 2, 1)])


@pytest.fixture
def lab():
    """Routers 0 and 1 meet on a LAN."""
    lab = MemoryLab(TRIANGLE, shared=[0])
    lab.settle()
    lab.run(1)
    return lab


def absent(lab):
    return [[int(name[3:]) for name, _ in snapshot.unheard] for snapshot in lab.settle()]


def test_a_member_that_leaves_is_routed_round_and_is_taken_back_when_it_returns(lab):
    lab.set_link(0, is_up=False)
    lab.run(0.6)
    assert (lab.next_hops(1, 0), absent(lab)) == ({2}, [[], [0], []])
    lab.set_link(0, is_up=True)
    lab.run(0.1)
    assert (lab.next_hops(1, 0), absent(lab)) == ({0}, [[], [], []])
    lab.assert_exact()


def test_later_changes_do_not_wait_again_for_a_member_that_is_away(lab):
    lab.set_link(0, is_up=False)
    lab.run(1)
    lab.set_cost(1, 7)
    lab.run(0.02)
    lab.assert_exact()


@pytest.mark.parametrize("blocked", [{(0, 1)}, {(0, 1), (1, 0)}], ids=["one way", "both ways"])
def test_a_lan_that_passes_nothing_is_avoided_until_a_hello_crosses_it(lab, blocked):
    lab.intercept = lambda sender, receiver, _: (sender, receiver) in blocked
    lab.set_cost(1, 2)
    lab.run(5)
    epoch = lab.conductor.epoch
    assert (lab.next_hops(0, 1), lab.next_hops(1, 0), absent(lab)) == ({2}, {2}, [[0], [0], []])
    lab.run(5)
    assert (lab.conductor.epoch, lab.conductor.fault) == (epoch, None)
    lab.intercept = lambda *_: False
    lab.run(1.5)
    lab.assert_exact()


def test_a_slow_lan_is_not_taken_for_an_empty_one():
    lab = MemoryLab(TRIANGLE, shared=[0])
    lab.link_delay = 0.8
    assert absent(lab) == [[], [], []]
    assert lab.conductor.epoch == 1


def test_a_lossy_lan_keeps_its_members(lab):
    lab.faults = Faults(loss=0.2)
    for cost in range(2, 30):
        lab.set_cost(1, cost)
        lab.run(0.01)
        assert absent(lab) == [[], [], []]
        lab.assert_exact()


def cut(*directions, sparing_controller=True):
    def intercept(sender, receiver, _):
        return (sender, receiver) in directions or not (
            sparing_controller or None not in (sender, receiver)
        )

    return intercept


@pytest.mark.parametrize("directions", [[(0, 1)], [(0, 1), (1, 0)]], ids=["one way", "both ways"])
@pytest.mark.parametrize("phase", [0, 0.7, 1.4, 1.99])
@pytest.mark.parametrize("dead_interval", [1.0, 4.0, 40.0])
def test_an_idle_link_that_falls_silent_is_routed_round_in_time_and_taken_back_with_no_controller(
    directions, phase, dead_interval
):
    ring = topology(6, [(a, (a + 1) % 6, 1) for a in range(6)])
    lab = MemoryLab(ring, dead_interval=dead_interval)
    lab.settle()
    lab.run(phase * dead_interval / 4)
    lab.intercept = cut(*directions, sparing_controller=False)
    lab.run(dead_interval + 0.2)
    assert (lab.next_hops(0, 1), lab.next_hops(1, 0), lab.next_hops(5, 1)) == ({5}, {2}, {4})
    lab.intercept = cut(sparing_controller=False)
    lab.run(1.2)
    lab.assert_next_hops_are_right()


@pytest.mark.parametrize("after", [0, 0.0007, 0.0015], ids=["at the start", "in a round", "later"])
def test_a_computation_ends_without_a_link_that_falls_silent(after):
    lab = MemoryLab(TRIANGLE)
    lab.run(after)
    assert lab.conductor.finished_at is None
    lab.intercept = cut((0, 1))
    lab.run(4.5)
    assert (lab.next_hops(0, 1), lab.next_hops(1, 0), absent(lab)) == ({2}, {2}, [[0], [0], []])


@pytest.mark.parametrize("trouble", ["loss", "delay", "paused agent", "no ARP"])
def test_ten_minutes_of_trouble_raise_no_false_alarm(trouble):
    lab = MemoryLab(TRIANGLE, shared=[0])
    lab.settle()
    epoch = lab.conductor.epoch
    lab.faults = Faults(loss=0.5 if trouble == "loss" else 0)
    lab.link_delay = 0.9 if trouble == "delay" else 0
    lab.pause_agent(1, trouble == "paused agent")
    lab.intercept = lambda _, __, data: trouble == "no ARP" and data == HELLO
    lab.run(600)
    lab.pause_agent(1, is_paused=False)
    lab.run(10)
    assert lab.conductor.epoch == epoch


def test_an_idle_link_carries_one_hello_each_way_in_half_a_dead_interval_or_none_without_one():
    def hellos(dead_interval):
        lab, seen = MemoryLab(TRIANGLE, dead_interval=dead_interval), []
        lab.settle()
        lab.intercept = lambda sender, receiver, data: seen.append(data)
        lab.run(21)
        return seen

    assert (hellos(4.0), hellos(None)) == ([HELLO] * 2 * 6 * 10, [])
