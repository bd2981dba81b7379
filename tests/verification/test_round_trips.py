"""How much of a probe's loss the topology's own `loss` can explain."""

from dataclasses import replace

import pytest

import roundtable
from roundtable.verification.round_trips import RoundTrip, can_lose_all


def trip(network, source, target, is_answered=True):
    tables = roundtable.simulate(network).routes
    a, b = map(tables.plan.topology.id_of, (source, target))
    return RoundTrip(tables, a, b, tables.plan.nodes[b].addresses[0].address, is_answered)


def test_of_many_equal_cost_paths_only_the_lossiest_counts():
    grid = roundtable.load("grid:5x5")
    links = [replace(link, loss=0.1) for link in grid.links]
    links[0] = replace(links[0], loss=0.5)
    found = trip(replace(grid, links=tuple(links)), "n0", "n24")
    assert found.chance == pytest.approx((0.5 * 0.9**7) ** 2)
    assert found.nodes == {*range(25)}


def test_each_direction_of_a_link_and_of_a_lans_cable_has_its_own_loss(tmp_path):
    (file := tmp_path / "net.yaml").write_text("""
        hosts: [pc]
        lans: {office: {members: {b: {loss: 10%, reverse_loss: 20%}, pc: {reverse_loss: 50%}}}}
        links: [{from: b, to: a, reverse_loss: 30%}]
    """)
    assert trip(file, "a", "pc", is_answered=False).chance == pytest.approx(0.7 * 0.9 * 0.5)
    assert trip(file, "pc", "a", is_answered=False).chance == pytest.approx(0.8)
    assert trip(file, "a", "pc").chance == pytest.approx(0.7 * 0.9 * 0.5 * 0.8)


def test_a_path_with_little_loss_does_not_lose_twenty_in_a_row():
    assert [can_lose_all(chance, 20) for chance in (1, 0.99, 0.6, 0.4)] == [False] * 3 + [True]
