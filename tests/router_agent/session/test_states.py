"""The table of an agent's states.

An agent checks each change of state against the table, so every test in memory holds it to that.
"""

from itertools import product

import pytest
from graphs import topology
from in_memory import MemoryLab

from router_agent.session.agent import Agent
from router_agent.session.states import TRANSITIONS, State

RING = topology(5, [(a, (a + 1) % 5, 1) for a in range(5)])
SECOND_FAULTS = [
    lambda lab: lab.set_link(0, is_up=True),
    lambda lab: lab.set_link(2, is_up=False),
    lambda lab: lab.restart_agent(1),
    lambda lab: lab.restart_controller(),
]


def test_faults_during_a_repair_bring_about_every_listed_transition_and_no_other(monkeypatch):
    seen, enter = set(), Agent._enter

    def record(agent, state, **timer):
        if state is not agent._state:
            seen.add((agent._state, state))
        enter(agent, state, **timer)

    monkeypatch.setattr(Agent, "_enter", record)
    for second_fault, stage in product(SECOND_FAULTS, range(20)):
        lab = MemoryLab(RING, seed=stage)
        lab.link_delay = 0.001  # A round is then held up for long enough to meet the fault.
        lab.settle()
        lab.set_link(0, is_up=False)
        lab.run(stage * 0.001)
        second_fault(lab)
        lab.run(5)
        lab.assert_exact()
    assert seen == {(state, then) for state, listed in TRANSITIONS.items() for then in listed}


def test_an_agent_refuses_a_transition_that_is_not_listed(monkeypatch):
    monkeypatch.setitem(TRANSITIONS, State.HELD_UP, (State.OUTDATED, State.BEGINNING))
    with pytest.raises(AssertionError, match=r"HELD_UP.*READY"):
        MemoryLab(RING).settle()
