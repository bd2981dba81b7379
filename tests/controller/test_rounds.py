"""The controller's threads and clock, with a switch that the test plays."""

import queue
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from controller.rounds import Rounds, Stuck
from router_agent.protocol.barrier import NEVER, RUNNING
from router_agent.session import timing
from router_agent.wire import frames
from router_agent.wire.frames import Changed, Chunk, Fetch, Ready, Tick

SECONDS = 30
"""Only so that a failure does not hang."""


def connected(n):
    rounds, sent = Rounds(n, 73), queue.SimpleQueue()
    rounds.connect(lambda agent, frame: sent.put((agent, frame)))
    assert sent.get(timeout=SECONDS) == (None, Tick(1, 0))
    return rounds, sent


def say(rounds, agent, frame):
    rounds.deliver(agent, frames.encode(agent, frame))


def answer(rounds, sent, reply):
    """Play the only agent, until None is sent."""

    def play():
        while frame := sent.get()[1]:
            say(rounds, 0, reply(frame))

    threading.Thread(target=play, daemon=True).start()


def test_the_timer_follows_a_deadline_that_reports_bring_forward(monkeypatch):
    # The first deadline is hours away, so only the shortened one can cause a repeat.
    monkeypatch.setattr(timing, "first_repeat", lambda n: 10_000 if n > 1 else 0.02)
    rounds, sent = connected(500)
    for agent in range(499):
        say(rounds, agent, Ready(1, 0, RUNNING, 0))
    assert sent.get(timeout=SECONDS) == (499, Tick(1, 0))
    say(rounds, 499, Ready(1, 0, RUNNING, 0))


def test_two_collections_that_overlap_both_finish():
    rounds, sent = connected(1)
    say(rounds, 0, Ready(1, 0, 0, NEVER))
    with ThreadPoolExecutor() as pool:
        calls = [pool.submit(rounds.collect, 0) for _ in range(2)]
        for _ in range(4):  # By the repeats of the request, both calls have begun.
            sent.get(timeout=SECONDS)
        answer(rounds, sent, lambda f: Chunk(1, getattr(f, "request", 0), 0, 1, b"table"))
        assert [call.result(SECONDS)[1::2] for call in calls] == [(1, [b"table"])] * 2
    sent.put((None, None))


def test_epochs_that_keep_restarting_end_the_wait():
    def never_settle(frame):
        return Changed(frame.epoch) if isinstance(frame, Fetch) else Ready(frame.epoch, 0, 0, NEVER)

    rounds, sent = connected(1)
    answer(rounds, sent, never_settle)
    with pytest.raises(Stuck) as stuck:
        rounds.collect(0)
    assert stuck.value.fault is None
    sent.put((None, None))


def test_a_frame_from_the_wrong_port_is_counted_and_dropped():
    rounds, _ = connected(1)
    rounds.deliver(0, frames.encode(7, Changed(1)))
    rounds.deliver(0, b"noise")
    say(rounds, 0, Ready(1, 0, 0, NEVER))
    assert (rounds.counters, rounds.await_other_than(0)) == ({"wrong_sender": 1, "garbage": 1}, 1)
