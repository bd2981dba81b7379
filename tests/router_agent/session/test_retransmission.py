"""When a late packet is asked for again."""

import pytest

from router_agent.session import timing
from router_agent.session.neighbour import RetransmitTimer, timestamp

FIRST = timing.first_repeat(4)


@pytest.fixture
def timer():
    timer = RetransmitTimer(4)
    timer.start(100)
    assert timer.deadline == 100 + FIRST
    return timer


@pytest.mark.parametrize("sent_at", [100, 2**31 / 10_000 - 0.1], ids=["plain", "wrapping"])
def test_the_wait_outlasts_the_measured_round_trip(timer, sent_at):
    timer.take_echo(timestamp(sent_at), sent_at + 0.6)
    timer.start(200)
    assert 200.6 < timer.deadline < 200.9
    timer.take_echo(timestamp(300), 300.0002)
    assert timer.deadline == pytest.approx(200 + FIRST, abs=0.001)


def test_a_neighbour_that_is_always_late_is_given_time_until_its_link_loses_a_packet(timer):
    timer.note_lateness(0.3)
    assert timer.deadline > 100.3
    timer.note_loss()
    timer.note_lateness(0.3)
    assert timer.deadline == 100 + FIRST


def test_one_long_pause_does_not_slow_later_repeats_for_long(timer):
    timer.take_echo(timestamp(0), 60)
    assert timer.deadline < 103
