"""Whatever goes wrong, and whenever, the agents end with exact tables once it stops.

For a longer search: `ROUNDTABLE_EXAMPLES=5000 pytest --timeout=0` and this file.
"""

import os
from decimal import Decimal

from graphs import topologies
from hypothesis import given, settings
from hypothesis import strategies as st
from in_memory import Faults, MemoryLab

from roundtable import Link

EXAMPLES = int(os.environ.get("ROUNDTABLE_EXAMPLES", "200"))

options = st.sampled_from([{}, {"words": 2}, {"repair": "rounds"}, {"words": 1}])
chances = st.sampled_from([0, 0.05, 0.3])
faults = st.builds(Faults, chances, chances, chances, st.sampled_from([0.002, 0.05, 1]))
pauses = st.sampled_from([0, 0.0002, 0.0005, 0.001, 0.003, 0.01, 0.05, 0.3, 2])
"""Seconds between events: from less than one frame's journey to more than a whole epoch."""


def events(network):
    """Each event is the name of a method of `MemoryLab`, followed by its arguments."""
    kinds = [
        st.tuples(st.just("restart_agent"), st.integers(0, len(network.names) - 1)),
        st.tuples(st.just("restart_controller")),
    ]
    if network.links:
        links = st.integers(0, len(network.links) - 1)
        # Negative costs come from heights of up to 5, so a cost of 5 closes no negative cycle.
        least = 5 if any(min(x.cost, x.reverse_cost or 0) < 0 for x in network.links) else 0
        costs = st.sampled_from([0, 1, 2, 9]).map(lambda cost: least + cost)
        kinds += [
            st.tuples(st.just("set_link"), links, st.booleans()),
            st.tuples(st.just("flap_link"), links),
            st.tuples(st.just("set_cost"), links, costs),
            st.tuples(st.just("remove_link"), links),
        ]
        ends = st.lists(st.sampled_from(network.names), min_size=2, max_size=2, unique=True)
        new_links = st.builds(lambda pair, cost: Link(*pair, Decimal(cost)), ends, costs)
        kinds.append(st.tuples(st.just("add_link"), new_links))
    return st.one_of(kinds)


@st.composite
def stories(draw):
    network = draw(topologies(most_nodes=6, negative=draw(st.integers(0, 4)) == 4))
    shared = draw(st.sets(st.integers(0, len(network.links))))
    return network, shared, draw(st.lists(st.tuples(faults, pauses, events(network)), max_size=10))


@settings(max_examples=EXAMPLES)
@given(stories(), options, st.booleans(), pauses, st.integers(0, 2**32))
def test_the_tables_are_exact_soon_after_the_faults_stop(story, chosen, is_warm, last_pause, seed):
    network, shared, steps = story
    lab = MemoryLab(network, seed, shared, **chosen)
    if is_warm:
        lab.settle()
    for present_faults, pause, (event, *arguments) in steps:
        lab.faults = present_faults
        lab.run(pause)
        getattr(lab, event)(*arguments)
    lab.run(last_pause)

    lab.faults = Faults()
    lab.run(3)  # The routes must come right without the help of a verification.
    # A neighbour on a LAN that has never been heard is waited for longest.
    assert lab.run(150 if shared else 10, until=lambda: lab.conductor.finished_at is not None)
    lab.assert_exact()
    for host, snapshot in zip(lab.hosts, lab.settle(), strict=True):
        assert (snapshot.account.fault, host.read.computed) == ("", snapshot.routes)
    lab.assert_exact()
