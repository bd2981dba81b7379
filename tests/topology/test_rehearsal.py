"""Long lists of edits are vetted by the same rules as a single edit, and with linear work."""

import random
import sys
from decimal import Decimal
from ipaddress import ip_network

import pytest

from roundtable import InputError, Link
from roundtable.topology import limits
from roundtable.topology.changes import AddLink, AddNode, RemoveLink, RemoveNode, Shape
from roundtable.topology.editing import edited
from roundtable.topology.rehearsal import Wiring

START = """loopbacks: [10.0.0.0/16, "fd00::/64"]
nodes: {p: {prefixes: [192.0.2.64/26, 198.51.0.0/16]}, q: , r: }
hosts: [pc]
lans: {small: {subnet: 192.168.0.0/30, members: [p]}, wide: [q, r, pc]}
links: [[p, q], {from: q, to: r, subnet: 10.0.0.4/31}]
"""
NAMES = ["p", "q", "r", "s", "t", "pc", "small", "wide"]
SUBNETS = ["192.0.2.0/24", "192.0.2.64/26", "192.0.2.64/28", "192.168.0.0/16", "192.168.0.2/31"]
SUBNETS += ["10.0.0.4/31", "10.0.0.2/31", "198.51.0.0/24", "fd00::4/127", "2001:db8::/64"]


def random_edit(dice):
    a, b = dice.choices(NAMES, k=2)
    subnets = tuple(map(ip_network, dice.sample(SUBNETS, dice.choice([1, 1, 2]))))
    odd = Link(a, b, Decimal(dice.choice([-1, 1])), one_way=dice.random() < 0.5)
    additions = [AddLink(Link(a, b)), AddLink(odd), AddLink(Link(a, b, subnets=subnets))]
    others = [AddNode(a, dice.random() < 0.3), RemoveNode(a), RemoveLink(a, b), Shape(a, b, 1000)]
    return dice.choices(additions + others, [6, 2, 4, 4, 1, 2, 1])[0]


@pytest.mark.parametrize("most", [{}, {"NODES": 5, "LINKS": 8, "MEMBERS": 3}])
def test_each_edit_gets_the_verdict_that_the_whole_network_would_give(read, monkeypatch, most):
    start = read(START)
    for limit, value in most.items():
        monkeypatch.setattr(limits, limit, value)
    for seed in range(60):
        dice, topology, wiring = random.Random(seed), start, Wiring(start)
        for _ in range(50):
            change = random_edit(dice)
            try:
                topology = edited(topology, change)
            except InputError:
                with pytest.raises(InputError):
                    wiring.edit(change)
            else:
                wiring.edit(change)
        cables = {frozenset((x.source, x.target)) for x in topology.cables}
        assert {frozenset((a, b)) for a in NAMES for b in NAMES if wiring.joins(a, b)} == cables
        assert list(wiring.lans) == [lan.name for lan in topology.lans]


def test_a_clash_with_a_distant_part_names_that_part(refusal):
    message = refusal(START + "checks: [{link_add: {from: q, to: r, subnet: 192.168.0.0/24}}]")
    assert message.startswith("net.yaml:6: subnet ")
    assert "overlaps 192.168.0.0/" in message


def steps_to_run(function, *arguments):
    """Counts the lines of Python that a call runs."""
    steps, before = 0, sys.gettrace()

    def count(*_):
        nonlocal steps
        steps += 1
        return count

    sys.settrace(count)
    try:
        function(*arguments)
    finally:
        sys.settrace(before)
    return steps


@pytest.mark.parametrize("key", ["checks", "events"])
def test_four_times_the_network_and_the_edits_is_four_times_the_work(read, key):
    def text(size):
        steps = [
            step
            for i in range(size)
            for step in (
                f"node_add: new{i}",
                f"node_add: pc{i}, host: true",
                f"link_add: {{from: hub, to: new{i}, subnet: 192.168.{i}.0/30}}",
                f"link_add: [pc{i}, floor]",
                f"link_down: [hub, new{i}]",
                f"shape: [pc{i}, floor], delay: 1ms",
                f"cost: [hub, r{i}, 2]",
                f"link_remove: [r{i}, own{i}]",
                f"node_remove: r{i}",
            )
        ]
        at = "at: 1s, " if key == "events" else ""
        return (
            "lans:\n  floor: [hub]\n"
            + "".join(f"  own{i}: [r{i}]\n" for i in range(size))
            + f"links: [{', '.join(f'[hub, r{i}]' for i in range(size))}]\n{key}:\n"
            + "".join(f"  - {{{at}{step}}}\n" for step in steps)
        )

    read(text(1))  # The first reading imports the readers.
    assert steps_to_run(read, text(80)) < 4.2 * steps_to_run(read, text(20))
