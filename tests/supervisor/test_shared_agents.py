"""Many agents in one process. Tests that take the fixture `agents` run this way too."""

import os
import signal
from pathlib import Path

import pytest
from graphs import assert_exact
from labs import SQUARE, command, eventually, on

import roundtable
from roundtable import InputError, Lab, LabError
from roundtable.plan import memory
from roundtable.plan.model import AgentMode

pytestmark = pytest.mark.lab

PLUG_IN = f"{Path(__file__).parents[2]}/examples/in_order.py:in_order"


def pids(lab):
    return set(lab.status().agent_pids.values())


@pytest.mark.parametrize("options", [{}, {"words": 1, "hop_factor": 0.3}, {"repair": "rounds"}])
def test_a_process_for_each_core_gives_the_simulators_tables_and_rounds(options):
    source = "barabasi-albert:14,seed=3,costs=1..9"
    twin = roundtable.SimulatedLab(source, **options)
    with Lab.up(source, agents="shared", **options) as lab:
        assert (len(lab.status().agent_pids), len(pids(lab))) == (14, min(14, memory.cores()))
        assert (lab.result.routes, lab.result.steps) == (twin.result.routes, twin.result.steps)
        real, simulated = lab.node_down("n0"), twin.node_down("n0")
        assert (real.routes, real.steps) == (simulated.routes, simulated.steps)


def test_each_agent_has_its_sockets_on_its_own_router_and_its_own_name_in_the_log():
    with Lab.up(SQUARE, agents="shared") as lab:
        for node in "0123":
            assert on(lab, node, "ss -Huna").count(":18110") == 5  # One listens; two have peers.
        lab.link_down("0", "1")
        assert any("agent-1: the link to agent 0 on eth0 is down" in x for x in lab.logs())


def test_a_killed_process_is_restarted_and_an_agent_that_cannot_start_stops_no_other():
    with Lab.up("ring:6", agents="shared") as lab:
        lab.node_down("n4")
        on(lab, "n4", "ip link set eth0 name mine")
        os.kill(killed := lab.status().agent_pids["n4"], signal.SIGKILL)
        with pytest.raises(LabError, match='the agent on "n4" has not answered'):
            lab.set_cost("n0", "n1", 2)
        assert killed not in (restarted := pids(lab))
        on(lab, "n4", "ip link set mine name eth0")
        eventually(lambda: lab.status().state == "verified")
        assert_exact(lab.node_up("n4"))
        assert pids(lab) == restarted


def test_a_removed_router_takes_only_its_own_agent_along_and_its_id_can_be_used_at_once():
    def descriptors():
        return sum(len(os.listdir(f"/proc/{pid}/fd")) for pid in first)

    with Lab.up(SQUARE, agents="shared") as lab:
        first = pids(lab)
        before = descriptors()
        for old, new in ("1", "x"), ("x", "y"):
            lab.node_remove(old)
            lab.node_add(new)
            lab.link_add("0", new)
            assert_exact(lab.link_add(new, "2"))
        assert (pids(lab), descriptors()) == (first, before)
        assert [line for line in lab.logs() if " INFO " not in line] == []


def test_an_algorithm_of_the_users_own_gets_separate_processes():
    with Lab.up("ring:5", agents="shared", algorithm=PLUG_IN) as lab:
        assert len(pids(lab)) == 5


def test_a_lab_that_fits_only_when_shared_is_shared_and_says_so(monkeypatch):
    room = memory.needed(SQUARE, AgentMode.SHARED)
    monkeypatch.setattr("roundtable.plan.memory.available", lambda: room)
    with pytest.raises(LabError, match="needs about"):
        Lab.up(SQUARE, agents="separate")
    with Lab.up(SQUARE) as lab:
        assert len(pids(lab)) == min(4, memory.cores())
        assert "separate ones would not fit" in lab.result.warnings[0]


def test_the_option_is_checked_and_the_simulator_passes_over_it():
    with pytest.raises(InputError, match="agents must be separate or shared, not 'both'"):
        Lab.up(SQUARE, agents="both")
    for engine in [], ["--simulate"]:
        assert command("test", "abilene", "--agents", "shared", *engine).returncode == 0
