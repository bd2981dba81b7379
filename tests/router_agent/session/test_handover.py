"""Planned changes, with real agents in memory. Every pair's paths are walked after every route."""

import os
from decimal import Decimal
from functools import partial

from graphs import topologies, topology
from hypothesis import given, settings
from hypothesis import strategies as st
from in_memory import Faults, MemoryLab

from roundtable import Link

EXAMPLES = int(os.environ.get("ROUNDTABLE_EXAMPLES", "120"))


def delivered(lab):
    """Returns the pairs whose packets arrive, whichever of their next hops the routers take."""
    nodes = range(len(lab.hosts))

    def arrives(node, target, passed):
        onward = lab.next_hops(node, target)
        return node == target or (
            bool(onward)
            and node not in passed
            and all(arrives(each, target, passed | {node}) for each in onward)
        )

    return {(a, b) for a in nodes for b in nodes if arrives(a, b, frozenset())}


def pairs_harmed(lab, change):
    """Returns those that lose packets at any moment of a change, but neither before nor after."""
    throughout = delivered(lab)
    before = set(throughout)
    lab.after_each_route = lambda: throughout.intersection_update(delivered(lab))
    change()
    lab.after_each_route = lambda: None
    lab.assert_exact()
    return before & delivered(lab) - throughout


def finish(lab):
    lab.run(0.01)
    lab.settle(200)


def make(lab, edits):
    """Makes edits together, as `apply` does. Each is a kind, a link's index and a cost."""
    for kind, index, cost in edits:
        if kind == "cost":
            lab.set_cost(index, cost)
        elif kind == "up":
            lab.set_link(index, is_up=True)
        elif kind == "add":  # The new link runs the other way beside the one that is named.
            source, target = (str(host.config.id) for host in lab.hosts_on(index))
            index = lab.add_link(Link(target, source, Decimal(cost)))
        lab.plan_change(index, drained=kind in ("drain", "remove"))
    finish(lab)
    for kind, index, _ in edits:
        if kind in ("drain", "remove"):
            lab.set_link(index, is_up=False) if kind == "drain" else lab.remove_link(index)
            lab.plan_change(index)
    finish(lab)


@st.composite
def stories(draw):
    network = draw(topologies(most_nodes=7).filter(lambda each: each.links))
    kinds = st.sampled_from(["cost", "drain", "up", "add", "remove"])
    edits = st.tuples(kinds, st.integers(0, len(network.links) - 1), st.sampled_from([0, 1, 3, 20]))
    changes = st.lists(edits, min_size=1, max_size=3, unique_by=lambda edit: edit[1])
    return network, draw(st.lists(changes, min_size=1, max_size=4))


@settings(max_examples=EXAMPLES)
@given(
    stories(),
    st.sampled_from([{}, {"repair": "rounds"}, {"words": 1}, {"schedule": "congest"}]),
    st.sampled_from([Faults(), Faults(0.1, 0.2, 0.2, 0.02)]),
    st.integers(0, 2**32),
)
def test_no_packet_is_lost_at_any_moment_of_a_planned_change(story, options, faults, seed):
    network, changes = story
    lab = MemoryLab(network, seed, **options)
    lab.settle()
    lab.faults = faults
    for edits in changes:
        assert not pairs_harmed(lab, partial(make, lab, edits))


def test_a_new_link_is_taken_into_use_without_loss():
    lab = MemoryLab(topology(8, [(a, a + 1, 1) for a in range(7)]))
    lab.settle()

    def close_the_ring():
        lab.plan_change(lab.add_link(Link("0", "7")))
        finish(lab)

    assert not pairs_harmed(lab, close_the_ring)
    assert lab.next_hops(0, 7) == {7}


def test_a_link_that_fails_loses_packets_and_the_same_link_drained_loses_none():
    ring = topology(8, [(a, (a + 1) % 8, 1) for a in range(8)])
    failing, draining = MemoryLab(ring), MemoryLab(ring)
    failing.settle()
    draining.settle()
    assert pairs_harmed(failing, lambda: (failing.set_link(0, is_up=False), finish(failing)))
    assert not pairs_harmed(draining, lambda: make(draining, [("drain", 0, 0)]))
