"""Changes, met by repairing the last labels in rounds."""

from contextlib import suppress
from dataclasses import replace

import pytest
from graphs import assert_exact, topologies, topology
from hypothesis import given, settings
from hypothesis import strategies as st

from roundtable import NegativeCycleError, SimulatedLab

REPAIR, AFRESH = ["withdraw", "bellman-ford"], ["bellman-ford", "check"]


def steps(result):
    """Returns the steps that compute, without the handover that ends a planned change."""
    return [step.name for step in result.steps if step.name != "handover"]


@settings(max_examples=150)
@given(topologies().filter(lambda t: t.links), st.data(), st.sampled_from([1, 73]))
def test_any_series_of_changes_leaves_exact_tables(network, data, words):
    lab = SimulatedLab(network, words=words, hop_factor=0.4, repair="rounds")
    cost = st.integers(-1, 9)
    for _ in range(8):
        link = data.draw(st.sampled_from(network.links))
        ends = link.source, link.target
        changes = [("link_down", *ends), ("link_up", *ends), ("node_down", ends[0])]
        changes += ("node_up", ends[0]), ("set_cost", *ends, data.draw(cost), data.draw(cost))
        method, *arguments = data.draw(st.sampled_from(changes))
        with suppress(NegativeCycleError):
            result = getattr(lab, method)(*arguments)
            assert "withdraw" not in steps(result) or steps(result) == REPAIR
            gone = result.routes.plan.dead
            links = tuple(x for i, x in enumerate(result.topology.links) if i not in gone)
            assert_exact(result, replace(result.topology, links=links))


def test_a_local_change_costs_a_small_part_of_the_words():
    lab = SimulatedLab("grid:10x10,costs=1..9", repair="rounds")
    first, link = lab.result, lab.topology.links[0]
    result = lab.link_down(link.source, link.target)
    assert steps(result) == REPAIR
    assert 10 * sum(s.words for s in result.steps) < sum(s.words for s in first.steps)


def test_an_epoch_in_which_nothing_changed_starts_afresh():
    assert steps(SimulatedLab("abilene").link_up("seattle", "denver")) == AFRESH


def test_the_papers_schedule_always_runs_whole():
    lab = SimulatedLab("abilene", schedule="paper")
    assert steps(lab.result) == steps(lab.link_down("seattle", "denver"))


@pytest.mark.parametrize("memory", ["none", "older"])
def test_all_start_afresh_if_one_node_missed_the_last_epoch(memory):
    ring = topology(5, [(a, (a + 1) % 5, 1) for a in range(5)])
    lab = SimulatedLab(ring, repair="rounds")
    older = lab._simulation._solutions[4]
    lab.set_cost("0", "1", 9)
    solutions = lab._simulation._solutions
    solutions[4] = older
    if memory == "none":
        del solutions[4]
    result = lab.link_down("2", "3")
    assert (steps(result), result.verified) == (AFRESH, True)


def test_a_repair_that_ends_wrong_is_caught_and_all_start_afresh():
    ring = topology(6, [(a, (a + 1) % 6, 1) for a in range(6)])
    lab = SimulatedLab(ring, repair="rounds")
    table = lab._simulation._solutions[3].node.table
    table.best[4] = table.told[4] = table.best[4] + 1  # Supported, but not the best on offer.
    result = lab.set_cost("0", "1", 2)
    assert (steps(result), result.verified) == (REPAIR + AFRESH, True)
