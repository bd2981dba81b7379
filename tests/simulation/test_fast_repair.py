"""Changes, met by a mend and its check, and the option that chooses it."""

from contextlib import suppress
from dataclasses import replace

import pytest
from graphs import assert_exact, topologies, topology
from hypothesis import given, settings
from hypothesis import strategies as st

from roundtable import InputError, NegativeCycleError, SimulatedLab
from router_agent.wire.packets import packet_bytes

MENDED, AFRESH = ["check"], ["bellman-ford", "check"]


def steps(result):
    """Returns the steps that compute, without the handover that ends a planned change."""
    return [step.name for step in result.steps if step.name != "handover"]


@settings(max_examples=150)
@given(topologies().filter(lambda t: t.links), st.data(), st.sampled_from([2, 73]))
def test_any_series_of_changes_leaves_exact_tables_and_no_check_fails(network, data, words):
    lab, cost = SimulatedLab(network, words=words), st.integers(-1, 9)
    for _ in range(8):
        link = data.draw(st.sampled_from(network.links))
        ends = link.source, link.target
        changes = [("link_down", *ends), ("link_up", *ends), ("node_down", ends[0])]
        changes += ("node_up", ends[0]), ("set_cost", *ends, data.draw(cost), data.draw(cost))
        method, *arguments = data.draw(st.sampled_from(changes))
        with suppress(NegativeCycleError):
            result = getattr(lab, method)(*arguments)
            assert steps(result)[0] != "check" or set(steps(result)[1:]) <= {"prefixes"}
            assert result.mend.max_packet_bytes <= packet_bytes(words)
            gone = result.routes.plan.dead
            links = tuple(x for i, x in enumerate(result.topology.links) if i not in gone)
            assert_exact(result, replace(result.topology, links=links))


def test_the_mends_packets_are_reported_apart_from_those_of_the_rounds():
    lab = SimulatedLab("abilene")
    assert lab.result.to_json()["mend"] == {"packets": 0, "words": 0, "max_packet_bytes": 0}
    data = lab.link_down("seattle", "denver").to_json()
    assert (data["repair"], data["rounds"]) == ("fast", 1)
    assert data["packets"] == 2 * (len(lab.topology.links) - 1)  # A fingerprint each way.
    assert data["mend"]["words"] > data["mend"]["packets"] > 0


def test_a_mend_that_ends_wrong_is_caught_and_all_start_afresh():
    lab = SimulatedLab(topology(5, [(0, 1, 1), (1, 2, 1), (2, 0, 1), (2, 3, 1), (3, 4, 1)]))
    lab._simulation._solutions[4].node.labels[3] += 1
    result = lab.set_cost("0", "1", 2)
    assert (steps(result), result.verified) == (MENDED + AFRESH, True)
    assert steps(lab.set_cost("0", "1", 1)) == MENDED


@pytest.mark.parametrize(
    ("options", "repair"),
    [
        ({}, "fast"),
        ({"algorithm": "bellman-ford"}, "fast"),
        ({"trace": True, "repair": "fast"}, "fast"),
        ({"repair": "rounds"}, "rounds"),
        ({"trace": True}, "rounds"),
        ({"words": 1}, "rounds"),
        ({"schedule": "paper"}, "rounds"),
    ],
)
def test_whoever_studies_rounds_gets_the_repair_in_rounds(options, repair):
    result = SimulatedLab("abilene", **options).link_down("seattle", "denver")
    assert result.to_json()["repair"] == repair
    assert bool(result.mend.packets) == (repair == "fast")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"repair": "quick"}, "use fast or rounds"),
        ({"repair": "fast", "words": 1}, "one word to a packet"),
        ({"repair": "fast", "schedule": "paper"}, "the paper's schedule"),
    ],
)
def test_a_repair_that_cannot_be_had_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        SimulatedLab("abilene", **options)
