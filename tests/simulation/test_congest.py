"""The schedule that has only a clock: exact, alike in both engines, and with no vote in it."""

from dataclasses import replace
from decimal import Decimal
from ipaddress import ip_network

import pytest
from campuses import campuses
from graphs import assert_exact, topologies, topology
from hypothesis import given, settings
from hypothesis import strategies as st
from labs import frames_in

import roundtable
from roundtable import Lab, Lan, Member, SimulatedLab
from roundtable.report.trace import trace
from router_agent.protocol import Step
from router_agent.protocol.barrier import RUNNING
from router_agent.protocol.bellman_ford import bellman_ford
from router_agent.protocol.paper_schedule import paper_schedule
from router_agent.wire import frames

# Three components: one with a negative cost and a one-way link, one with a LAN, and a lone router.
PIECES = replace(
    topology(
        9,
        [(0, 1, -1, 4), (1, 2, 0), (2, 3, 1, None), (3, 0, 2), (4, 5, 1), (4, 5, 1), (6, 7, 9)],
        {5: (ip_network("192.0.2.0/24"),)},
    ),
    lans=(Lan("lan", (Member("5"), Member("6"), Member("7", Decimal(2)))),),
)


@settings(max_examples=150)
@given(
    st.booleans().flatmap(lambda negative: topologies(negative=negative)),
    st.sampled_from([1, 2, 73]),
    st.sampled_from([0.01, 0.3, 3]),
    st.integers(0, 9),
)
def test_it_is_exact_and_every_word_counts_and_keeps_to_the_bound(network, words, hop_factor, seed):
    options = {"words": words, "hop_factor": hop_factor, "seed": seed, "trace": True}
    result = roundtable.simulate(network, schedule="congest", **options)
    assert_exact(result)
    by_round = [line["links"] for line in trace(result)]
    sent = [link["words"] for links in by_round for link in links]
    assert (len(sent), sum(sent)) == (result.packets, sum(step.words for step in result.steps))
    assert max(sent, default=0) <= words
    assert all(len({(x["link"], x["from"]) for x in links}) == len(links) for links in by_round)


@settings(max_examples=60)
@given(campuses(), st.randoms(use_true_random=False))
def test_it_stays_exact_as_components_part_and_join(network, rng):
    lab = SimulatedLab(network, schedule="congest", words=1)
    for link in rng.choices(network.cables, k=6) if network.cables else ():
        ends = link.source, link.target
        change = rng.choice(
            [lab.link_up, lab.link_down, lambda a, b: lab.link_down(a, b, drain=True)]
        )
        assert change(*ends).verified


def test_failed_attempts_are_repeated():
    result = roundtable.simulate("ring:30", schedule="congest", words=1, hop_factor=0.01)
    assert result.attempts > 1
    assert {step.attempt for step in result.steps} == set(range(1, result.attempts + 1))
    assert_exact(result)


@pytest.mark.parametrize("raises", [False, True])
def test_a_component_that_is_cut_short_is_not_blamed(raises):
    def algorithm(node):
        if node.id > 1:
            yield Step().lasting(500)
        yield from bellman_ford(node)
        if node.id == 0:
            node.labels[1] += 1
            assert not raises

    network = topology(5, [(0, 1, 1), (2, 3, 1)])
    with pytest.raises(roundtable.VerificationError) as caught:
        roundtable.simulate(network, schedule="congest", algorithm=algorithm)
    result = caught.value.result
    marked = [(a, b) for a, x in result.routes.items() for b, y in x.items() if y.difference]
    assert marked == [("0", "1")]
    assert raises or result.problems[-1] == "no other label is wrong"


def test_the_papers_fixed_steps_run_with_only_a_clock():
    """The adaptive schedule falls back on them, which keeps the paper's worst case."""
    fixed = roundtable.simulate("ring:9", schedule="paper", words=1)
    clocked = roundtable.simulate("ring:9", schedule="congest", algorithm=paper_schedule, words=1)
    assert_exact(clocked)
    extra = [
        b.rounds - a.rounds for a, b in zip(fixed.steps[:-1], clocked.steps[2:-1], strict=True)
    ]
    assert {*extra} == {8}  # This is twice the tree's height.


@pytest.mark.parametrize(
    ("name", "most"),
    [("abilene", 10), ("topohub:topozoo/Geant2012", 10), ("topohub:backbone/north_america", 4)],
)
def test_real_networks_take_a_few_rounds_for_each_node(name, most):
    result = roundtable.simulate(name, schedule="congest", words=1)
    assert result.verified
    assert result.rounds <= most * len(result.routes)


def test_the_tree_says_little_during_a_long_step():
    class Late(Step):
        def due(self):
            return None if hasattr(self, "has_sent") else 5000

        def send(self, round, room):
            self.has_sent = True
            return ()

    def algorithm(node):
        yield Late() if node.id == 0 else Step()
        yield from bellman_ford(node)

    wait = roundtable.simulate("line:2", schedule="congest", algorithm=algorithm).steps[2]
    assert 5000 < wait.rounds < 5200
    assert wait.words < 250


def test_it_beats_bellman_ford_on_a_turnstile():
    ours, theirs = (
        roundtable.simulate("turnstile:128", schedule="congest", words=1, algorithm=name).rounds
        for name in ("bernstein-nanongkai", "bellman-ford")
    )
    assert ours < 128**2 / 16 < theirs


@pytest.mark.lab
@pytest.mark.parametrize("words", [1, 73])
def test_the_lab_and_the_simulator_agree_round_for_round(words, agents):
    options = {"schedule": "congest", "words": words, "trace": True, "hop_factor": 0.01}
    changes = [
        lambda lab: lab.result,
        lambda lab: lab.link_down("4", "5"),
        lambda lab: lab.link_up("4", "5"),
        lambda lab: lab.set_cost("6", "7", 1),
        lambda lab: lab.link_add("7", "8"),
        lambda lab: lab.link_add("3", "8"),
        lambda lab: lab.node_down("8"),
    ]
    simulated = SimulatedLab(PIECES, **options)
    with Lab.up(PIECES, agents=agents, **options) as lab:
        for change in changes:
            real, expected = change(lab), change(simulated)
            assert (real.verified, real.steps) == (True, expected.steps)
            assert list(trace(real)) == list(trace(expected))
            assert real.max_packet_bytes == expected.max_packet_bytes


@pytest.mark.lab
@pytest.mark.parametrize(("schedule", "is_only_a_clock"), [("congest", True), ("adaptive", False)])
def test_the_control_network_carries_no_vote_and_skips_no_round(
    schedule, is_only_a_clock, tmp_path
):
    assert roundtable.run(PIECES, schedule=schedule, words=1, pcap=tmp_path).verified
    ours = (x for x in frames_in(tmp_path / "control.pcap") if x[12:14] == b"\x88\xb5")
    captured = [frames.decode(frame)[1] for frame in ours]
    ticks = {x.serial: x for x in captured if isinstance(x, frames.Tick) and x.serial}
    reports = [x for x in captured if isinstance(x, frames.Ready)]
    assert len(reports) > 9 * len(ticks) > 90
    findings = [
        {tick.votes for tick in ticks.values()} == {0},
        all((x.start, x.rounds) == (x.serial - 1, 1) for x in ticks.values()),
        {report.flags for report in reports} == {RUNNING, 0},
        all(report.wake == report.serial for report in reports),
    ]
    assert findings == [is_only_a_clock] * 4
