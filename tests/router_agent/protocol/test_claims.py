"""The paper's claims, as properties."""

import math
from random import Random

import pytest
from graphs import topologies, topology, views
from hypothesis import given, settings
from hypothesis import strategies as st

from roundtable.plan.building import make_plan
from roundtable.simulation.engine import run_programs
from roundtable.verification.reference import shortest_paths
from router_agent.protocol import INFINITY
from router_agent.protocol.bellman_ford import BellmanFord, SlottedBellmanFord
from router_agent.protocol.filtered_broadcast import FilteredBroadcast, as_written
from router_agent.protocol.flood import Flood
from router_agent.protocol.hierarchy import draw_level, hop_limit
from router_agent.protocol.labels import hops, one_hop
from router_agent.protocol.next_hops import alternate
from router_agent.protocol.paper_schedule import run_phase
from router_agent.protocol.prefixes import OwnPrefixes
from router_agent.protocol.routing import route
from router_agent.wire.settings import Settings


def play_steps(network, steps, words=1):
    def program(step):
        yield step

    return [runner.account.steps[0] for runner in run_programs(network, map(program, steps), words)]


def knowing_distances(network, **options):
    nodes = views(network, **options)
    for node, labels in zip(nodes, shortest_paths(network).values(), strict=True):
        node.labels[:] = labels
    return nodes


@pytest.mark.parametrize("slotted", [False, True])
@given(topologies(), st.integers(1, 6))
def test_bellman_ford_is_h_hop_accurate(slotted, topology, h):
    network = make_plan(topology)
    nodes = views(network)
    if slotted:
        steps = [SlottedBellmanFord(v, True, h, slot=v.n).lasting(h * v.n) for v in nodes]
    else:
        steps = [BellmanFord(v, v.table, [h], 0) for v in nodes]
    play_steps(network, steps)
    for node, step, exact in zip(nodes, steps, shortest_paths(network).values(), strict=True):
        for estimate, label in zip(step.estimates if slotted else node.labels, exact, strict=True):
            assert estimate == label if hops(label) <= h else estimate > label


@pytest.mark.parametrize("seed", range(4))
def test_after_each_phase_every_node_knows_its_distance_to_every_source_so_far(seed):
    rng = Random(seed)
    network = make_plan(topology(90, [(a, a + 1, rng.randint(0, 9)) for a in range(89)]))
    nodes, exact = views(network, words=8, seed=str(seed)), shortest_paths(network)
    between, so_far = set(), set()
    for phase in reversed(range(nodes[0].log_n + 1)):
        sources = {v for v in range(90) if rng.random() < 0.5**phase}
        run_programs(
            network, (run_phase(v, phase, v.id in sources, v.id in between) for v in nodes), 8
        )
        between, so_far = sources, so_far | sources
        assert all(v.labels[s] == exact[v.id][s] for v in nodes for s in so_far)
    assert hop_limit(nodes[0], 0) < 89
    assert sum(node.decided_by_broadcast for node in nodes) > 0


@settings(max_examples=40)
@given(topologies(), st.data())
def test_after_iteration_j_the_output_is_the_best_through_b_j(topology, data):
    network, seed = make_plan(topology), str(data.draw(st.integers(0, 99)))
    estimates = data.draw(st.dictionaries(st.integers(0, network.n - 1), st.integers(0, 10**12)))
    levels = [draw_level(node) for node in views(network, seed=seed)]
    log_n = math.ceil(math.log2(network.n))
    for j in range(log_n + 1):
        nodes = knowing_distances(network, seed=seed)
        steps = [
            as_written(v, {0: estimates[v.id]} if v.id in estimates else {}, 1, v.n) for v in nodes
        ]
        delay = Random(f"{seed}/delays 0").choices(range(log_n), k=network.n)[0]
        play_steps(
            network, [s.lasting((delay + (log_n - j + 1) * network.n) * log_n) for s in steps]
        )
        for node, step in zip(nodes, steps, strict=True):
            through = [e + node.labels[b] for b, e in estimates.items() if levels[b] >= j]
            assert step.output[0] == min([*through, INFINITY])


@pytest.mark.parametrize("n", [64, 256, 512])
def test_random_order_keeps_messages_below_log_squared_where_a_plain_filter_sends_all(n):
    """On a line whose far nodes have the better estimates, each message beats the one before."""
    network = make_plan(topology(n, [(a, a + 1, 1) for a in range(n - 1)]))
    nodes = views(network)
    for node in nodes:
        node.labels[:] = [abs(node.id - b) * one_hop(10**6) for b in range(n)]
    estimates = [{0: (n - b) * 2 * one_hop(10**6)} for b in range(n)]

    plain = [FilteredBroadcast(v, estimates[v.id], [(0, 0)]) for v in nodes]
    assert max(record.words for record in play_steps(network, plain)) == n
    randomised = [as_written(v, estimates[v.id], 1, n) for v in nodes]
    assert max(record.words for record in play_steps(network, randomised)) <= math.log2(n) ** 2
    assert [step.output for step in randomised] == [step.output for step in plain]


@given(topologies(), st.data())
def test_k_words_flood_in_k_plus_n_rounds(topology, data):
    network = make_plan(topology)
    own = [data.draw(st.integers(0, 3)) for _ in range(network.n)]
    steps = [Flood("flood", [(v, i, 0) for i in range(k)]) for v, k in enumerate(own)]
    assert play_steps(network, steps)[0].rounds <= sum(own) + network.n
    for step, labels in zip(steps, shortest_paths(network).values(), strict=True):
        assert len(step.words) == sum(k for v, k in enumerate(own) if labels[v] < INFINITY)


@given(topologies(negative=True))
def test_an_alternate_never_sends_the_packet_back(topology):
    network, parameters = make_plan(topology), Settings().parameters()
    none = OwnPrefixes({})
    programs = (route(v, network.n, network.ports(v), none, parameters) for v in range(network.n))
    solutions = [runner.result for runner in run_programs(network, programs, parameters.words)]

    def passes(start, target):
        ports = solutions[start].routes.ports[target]
        ahead = [end.neighbour for i, end in enumerate(network.ends[start]) if ports >> i & 1]
        return {start}.union(*(passes(node, target) for node in ahead))

    for v, solution in enumerate(solutions):
        for target in range(network.n):
            for port, end in enumerate(network.ends[v]):
                if alternate(solution.node, target, [port]) is not None:
                    assert passes(end.neighbour, target) & {v, target} == {target}
