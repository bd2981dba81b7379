"""The control protocol, with frames passed by hand."""

import pytest

from controller.collector import Collector
from controller.conductor import SWITCH_QUEUE, Conductor, Fault
from router_agent.protocol.barrier import NEVER, RUNNING
from router_agent.session import timing
from router_agent.wire.frames import (
    CHUNKS_PER_FETCH,
    Busy,
    Changed,
    Chunk,
    Fetch,
    Ready,
    Tick,
    Working,
)


@pytest.fixture
def sent():
    return []


@pytest.fixture
def conductor(sent):
    conductor = Conductor(2, 73, lambda *frame: sent.append(frame))
    conductor.begin(0)
    assert sent.pop() == (None, Tick(1, 0))
    return conductor


def test_a_grant_waits_for_everyone_and_skips_silence(conductor, sent):
    for _ in range(2):
        conductor.receive(0, Ready(1, 0, RUNNING, 41), 0)
    assert sent == []
    conductor.receive(1, Ready(1, 0, RUNNING, NEVER), 0)
    assert sent.pop() == (None, Tick(1, 1, start=41, rounds=4))

    conductor.receive(0, Ready(1, 0, RUNNING, 41), 0)  # Late.
    conductor.receive(1, Ready(1, 1, RUNNING | 1, NEVER), 0)
    conductor.receive(0, Ready(1, 1, RUNNING | 4, NEVER), 0)
    assert sent == [(None, Tick(1, 2, start=45, rounds=0, votes=5))]


def test_both_ends_of_a_failed_link_cause_one_epoch(conductor):
    conductor.receive(0, Changed(1), 0)
    conductor.receive(1, Changed(1), 0)
    assert conductor.epoch == 2


def test_the_agents_whose_links_changed_must_report_before_the_others_are_called(sent):
    conductor = Conductor(5, 73, lambda *frame: sent.append(frame))
    conductor.begin(0, changed=[1])
    conductor.receive(3, Changed(0), 0)
    conductor.receive(1, Ready(1, 0, 0, NEVER), 0)
    assert sent == [(1, Tick(1, 0)), (3, Tick(1, 0))]
    conductor.receive(3, Ready(1, 0, 0, NEVER), 0)
    assert sent[2:] == [(None, Tick(1, 0))]


def test_only_a_changed_agent_is_blamed_while_the_others_have_not_been_called():
    conductor = Conductor(5, 73, lambda *_: None)
    conductor.begin(0, changed=[3])
    while conductor.fault is None:
        conductor.repeat(conductor.deadline)
    assert conductor.fault == Fault(3)


def test_an_agent_that_restarts_after_reporting_causes_an_epoch(conductor):
    conductor.receive(0, Ready(1, 0, RUNNING, 0), 0)
    conductor.receive(0, Changed(0), 0)
    assert conductor.epoch == 2


@pytest.mark.parametrize(("frame", "epoch"), [(Ready(1, 9, 0, NEVER), 2), (Working(7), 8)])
def test_a_new_controller_overtakes_the_old_one(conductor, frame, epoch):
    conductor.receive(0, frame, 0)
    assert conductor.epoch == epoch


def test_a_silent_agent_is_blamed_in_time_and_forgiven(conductor, sent):
    conductor.receive(0, Ready(1, 0, 0, NEVER), 0)
    while conductor.fault is None:
        conductor.repeat(now := conductor.deadline)
    assert conductor.fault == Fault(1)
    assert now == pytest.approx(timing.answer_timeout(2), abs=0.3)
    assert set(sent) == {(1, Tick(1, 0))}
    conductor.receive(1, Ready(1, 0, 0, NEVER), now)
    assert (conductor.fault, conductor.finished_at) == (None, now)


def test_the_last_of_many_reports_is_asked_for_sooner_than_the_first(sent):
    conductor = Conductor(500, 73, lambda *frame: sent.append(frame))
    conductor.begin(0)
    first = conductor.deadline
    for agent in range(499):
        conductor.receive(agent, Ready(1, 0, RUNNING, 0), 0)
    assert conductor.deadline < first / 10
    conductor.repeat(conductor.deadline)
    assert sent == [(None, Tick(1, 0)), (499, Tick(1, 0))]


def test_a_long_snapshot_is_fetched_again_from_its_first_gap(sent):
    collector, total = Collector([0], 1, 7, lambda *frame: sent.append(frame), 0), 20
    for number in set(range(1 + CHUNKS_PER_FETCH)) - {5}:
        collector.receive(0, Chunk(1, 7, number, total, bytes([number])), 0)
    assert sent == [(None, Fetch(1, 7, 0)), (0, Fetch(1, 7, 1)), (0, Fetch(1, 7, 5))]
    collector.receive(0, Chunk(1, 6, 5, total, b"an earlier request's"), 0)
    for number in range(5, total):
        collector.receive(0, Chunk(1, 7, number, total, bytes([number])), 0)
    assert (collector.snapshots, collector.deadline) == ({0: bytes(range(total))}, None)


def test_long_snapshots_never_ask_for_more_chunks_than_the_switch_can_hold(sent):
    collector = Collector(range(100), 1, 7, lambda *frame: sent.append(frame), 0)
    sent.clear()
    for agent in range(100):
        collector.receive(agent, Chunk(1, 7, 0, 2, b"a"), 0)
    while sent:
        assert len(sent) * CHUNKS_PER_FETCH < SWITCH_QUEUE
        assert not collector.is_complete
        collector.receive(sent.pop()[0], Chunk(1, 7, 1, 2, b"b"), 0)
    assert collector.snapshots == dict.fromkeys(range(100), b"ab")


def test_agents_that_answer_for_ever_and_never_finish_are_a_fault(conductor):
    while conductor.fault is None:
        conductor.repeat(now := conductor.deadline)
        for agent in 0, 1:
            conductor.receive(agent, Working(1), now)
    assert conductor.fault.is_deadlock
    assert now == pytest.approx(timing.deadlock_timeout(2), abs=0.3)


def test_a_busy_agent_is_blamed_neither_for_silence_nor_for_its_link_but_not_for_ever(conductor):
    while conductor.fault is None:
        conductor.repeat(now := conductor.deadline)
        conductor.receive(0, Working(1, mute_neighbour=1), now)
        conductor.receive(1, Busy(1), now)
    assert conductor.fault == Fault(1, is_deadlock=True, is_busy=True)
    assert now == pytest.approx(timing.deadlock_timeout(2), abs=0.3)


def test_nobody_is_blamed_while_reports_trickle_in():
    conductor, now = Conductor(10, 73, lambda *_: None), 0
    conductor.begin(0)
    for agent in range(10):
        while now < (agent + 1) * timing.answer_timeout(10) / 2:
            conductor.repeat(now := conductor.deadline)
            assert conductor.fault is None
        conductor.receive(agent, Ready(1, 0, 0, NEVER), now)
    assert conductor.finished_at == now


def test_a_tick_ends_although_the_switch_always_drops_the_same_agents_answers(sent):
    n = 3 * SWITCH_QUEUE
    conductor = Conductor(n, 73, lambda *frame: sent.append(frame))
    conductor.begin(0)
    for _ in range(3):
        asked = [x for agent, _ in sent for x in (range(n) if agent is None else [agent])]
        sent.clear()
        for agent in asked[:SWITCH_QUEUE]:
            conductor.receive(agent, Ready(1, 0, 0, NEVER), 0)
        if conductor.deadline is not None:
            conductor.repeat(conductor.deadline)
    assert conductor.finished_at is not None
