"""The controller's judgement of snapshots, which the test makes from the simulator's routes."""

from copy import deepcopy
from ipaddress import ip_network

import pytest
from graphs import topologies, topology
from hypothesis import given, settings

from controller.verifier import Verifier
from roundtable import SimulatedLab
from roundtable.results.tables import by_agent
from router_agent.protocol.runner import Account
from router_agent.wire.settings import Settings
from router_agent.wire.snapshot import Snapshot

PREFIX = ip_network("192.0.2.0/24")
KITE = topology(5, [(0, 1, 1), (1, 2, 1), (2, 3, 1), (3, 0, 1), (3, 4, 1)], {2: (PREFIX,)})


def snapshots_of(lab):
    solutions = lab._simulation._solutions
    agents = lab.result.routes.plan.agent_ids
    return [Snapshot(Account(), deepcopy(solutions[agent].routes), attempts=1) for agent in agents]


def verdicts(verifier, lab, snapshots):
    """On the summaries, and then on the whole snapshots."""
    forms = [each.summary() for each in snapshots], snapshots
    plan = lab.result.routes.plan
    return [
        verifier.verify(plan, Settings(), [Snapshot.decode(x.encode()) for x in form])
        for form in forms
    ]


@settings(max_examples=30)
@given(topologies(negative=True))
def test_summaries_are_enough_for_right_routes(network):
    lab = SimulatedLab(network)
    assert [x.problems for x in verdicts(Verifier(), lab, snapshots_of(lab))] == [[], []]


def test_summaries_are_enough_when_an_agent_id_is_vacant():
    lab = SimulatedLab(KITE)
    tables = lab.node_remove("1").routes
    assert by_agent(tables.plan, tables.by_id[0].computed) == snapshots_of(lab)[0].routes
    assert verdicts(Verifier(), lab, snapshots_of(lab))[0].problems == []


@pytest.mark.parametrize(
    ("spoil", "problem"),
    [
        (lambda r: r.labels.__setitem__(4, r.labels[4] + 1), "computed distance 2 in 3 hops"),
        (lambda r: r.ports.__setitem__(2, 0b01), 'computed via "1", not via "1", "3"'),
        (lambda r: r.owners.clear(), 'took nobody for the nearest owner, not "2"'),
    ],
)
def test_no_wrong_entry_passes_as_a_summary_and_the_whole_snapshots_name_it(spoil, problem):
    lab = SimulatedLab(KITE)
    snapshots = snapshots_of(lab)
    spoil(snapshots[0].routes)
    by_summary, whole = verdicts(Verifier(), lab, snapshots)
    assert by_summary is None
    assert problem in whole.problems[0]


def test_routes_that_were_right_for_the_last_plan_do_not_pass_for_the_next():
    lab, verifier = SimulatedLab(KITE), Verifier()
    before = snapshots_of(lab)
    assert verdicts(verifier, lab, before)[0].verified
    lab.link_down("0", "1")
    by_summary, whole = verdicts(verifier, lab, before)
    assert (by_summary, whole.verified) == (None, False)
