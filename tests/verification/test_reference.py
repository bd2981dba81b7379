"""The verifier must be able to fail."""

from decimal import Decimal
from ipaddress import ip_network

import pytest
from graphs import topologies, topology
from hypothesis import given
from hypothesis import strategies as st

import roundtable
from roundtable.plan.building import after, make_plan
from roundtable.topology.changes import SetCost, SetLink, SetNode
from roundtable.verification import comparison
from roundtable.verification.reference import Reference, shortest_paths

PREFIX = ip_network("192.0.2.0/24")
SQUARE = topology(4, [(0, 1, 1), (1, 2, 1), (2, 3, 1), (3, 0, 1)], {1: (PREFIX,), 2: (PREFIX,)})


def problems(network, spoil):
    tables = roundtable.simulate(network).routes
    spoil([table.computed for table in tables.by_id])
    by_id = dict(enumerate(tables.by_id))
    return list(comparison.problems(tables.plan, by_id, shortest_paths(tables.plan)))


@pytest.mark.parametrize(
    ("spoil", "problem"),
    [
        (
            lambda t: t[0].labels.__setitem__(2, t[0].labels[1]),
            '"0" to "2": computed distance 1 in 1 hop, not distance 2 in 2 hops',
        ),
        (
            lambda t: t[0].ports.__setitem__(2, 0b01),
            '"0" to "2": computed via "1", not via "1", "3"',
        ),
        (
            lambda t: t[0].owners.__setitem__(PREFIX, 2),
            '"0" to 192.0.2.0/24: took "2" for the nearest owner, not "1"',
        ),
    ],
)
def test_a_wrong_entry_is_named(spoil, problem):
    assert problems(SQUARE, spoil) == [problem]


def test_a_loop_of_shortest_next_hops_is_found():
    def spoil(tables):
        tables[1].ports[2] = 0b01

    at_the_router, loop = problems(topology(3, [(0, 1, 0), (1, 2, 1)]), spoil)
    assert at_the_router == '"1" to "2": computed via "0", not via "2"'
    assert loop.startswith('packets to "2" go round "')


@given(topologies(negative=False).filter(lambda network: network.links), st.data())
def test_the_reference_is_the_same_whether_it_is_updated_or_computed_afresh(network, data):
    plan, reference = make_plan(network), Reference()
    links, costs = st.sampled_from(network.links), st.integers(0, 9).map(Decimal)
    for _ in range(8):
        assert reference.labels(plan) == shortest_paths(plan)
        for link in data.draw(st.lists(links, min_size=1, max_size=3)):
            a, b = st.just(link.source), st.just(link.target)
            changes = (
                st.builds(SetLink, a, b, st.booleans())
                | st.builds(SetNode, a, st.booleans())
                | st.builds(SetCost, a, b, costs, costs)
            )
            plan = after(plan, data.draw(changes))
