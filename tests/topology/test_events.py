"""Edits under `checks`, and `events`."""

from decimal import Decimal

import pytest

from roundtable import InputError, Link, load
from roundtable.topology import to_yaml
from roundtable.topology.changes import (
    AddLink,
    AddNode,
    Event,
    ExpectOutage,
    RemoveLink,
    RemoveNode,
    SetLink,
    SetNode,
    Shape,
)
from roundtable.topology.loading import load_events

PAIR = "links: [[a, b]]\n"


def test_the_checks_for_marking_are_written_back_and_pass_from_python(read):
    topology = read("""
links: [[a, b], [b, c]]
checks:
  - {from: a, to: 192.0.2.1, avoid: [b, c]}
  - {path: [a, b, "fd00::3"], family: 6}
  - {connect: [a, c], port: 80}
  - {blocked: [a, c]}
  - {verify: 1.5s, family: 4}
  - {node_add: d, flow: [a, c]}
  - {link_down: [a, b], drain: true, flow: [a, d], max_outage: 0s}
""")
    assert read(to_yaml(topology)) == load(topology) == topology
    assert topology.checks[-1] == ExpectOutage(SetLink("a", "b", False, True), "a", "d", 0.0)


def test_every_edit_is_read_and_written_back(read):
    topology = read(
        PAIR
        + """
events:
  - {at: 2s, node_add: c}
  - {at: 500ms, node_add: pc, host: true}
  - {at: 3.5s, link_add: [a, c, 7]}
  - {at: 1min, link_add: {from: pc, to: c, delay: 5ms, mtu: 9000}}
  - {at: 1min, shape: [pc, c], bandwidth: 1Mbit, delay: none}
  - {at: 1h, link_remove: [c, a]}
  - {at: 1h, node_remove: c}
  - {at: 0, link_down: [a, b]}
  - {at: 0, link_down: [a, b], drain: true}
  - {at: 0, node_down: a, drain: true}
checks:
  - node_add: c
  - link_add: [b, c]
  - path: [a, b, c]
"""
    )
    assert topology.events == (
        Event(2, AddNode("c")),
        Event(0.5, AddNode("pc", is_host=True)),
        Event(3.5, AddLink(Link("a", "c", Decimal(7)))),
        Event(60, AddLink(Link("pc", "c", delay=0.005, mtu=9000))),
        Event(60, Shape("pc", "c", bandwidth=10**6, delay=None)),
        Event(3600, RemoveLink("c", "a")),
        Event(3600, RemoveNode("c")),
        Event(0, SetLink("a", "b", up=False)),
        Event(0, SetLink("a", "b", up=False, drain=True)),
        Event(0, SetNode("a", up=False, drain=True)),
    )
    assert read(to_yaml(topology)) == topology


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ("events: [{link_down: [a, b]}]", "an event needs a time, such as at: 2s"),
        ("events: [{at: 2, link_down: [a, b]}]", 'time "2" needs a number and a unit'),
        ("events: [{at: -1s, link_down: [a, b]}]", "is not between 0s and 1000h"),
        ("events: [{at: 1s, ping: [a, b]}]", 'unknown key "ping"'),
        ("events: [{at: 1s}]", "an event needs exactly one of link_down"),
        ("events: [{at: 1s, link_add: [a, c]}, {at: 2s, node_add: c}]", 'unknown node "c"'),
        ("events: [{at: 2s, link_up: [a, b]}, {at: 1s, link_remove: [a, b]}]", "no link joins"),
        ("checks: [{node_remove: b}, {ping: [a, b]}]", 'unknown node "b"'),
        ("checks: [{node_add: a}]", 'there is a node named "a" already'),
        ("checks: [{node_add: c, host: maybe}]", "neither true nor false"),
        ("checks: [{link_add: [a]}]", "write a link as"),
        ("checks: [{link_add: [a, b], delay: 5ms}]", "write this check as {link_add"),
        ("checks: [{link_add: [a, b], cost: 5}]", "write a new link as"),
        ("checks: [{link_up: [a, b], drain: true}]", "write this check as {link_up"),
        ("checks: [{node_down: a, drain: slowly}]", "neither true nor false"),
        ("checks: [{shape: [a, b]}]", "write this check as {shape"),
        ("checks: [{shape: [a, b], loss: 5}]", "is not a percentage"),
        ("checks: [{at: 1s, link_down: [a, b]}]", 'unknown key "at"'),
    ],
)
def test_a_step_that_cannot_be_made_is_refused_with_its_line(refusal, steps, message):
    found = refusal(PAIR + steps)
    assert found.startswith("net.yaml:2: ")
    assert message in found
    assert "\n" not in found


def test_a_file_of_events_alone_can_be_played_but_is_no_topology(refusal):
    assert "has no nodes" in refusal("events: [{at: 1s, node_down: a}]")
    assert len(load_events("net.yaml")) == 1
    with pytest.raises(InputError, match="abilene: there are no events to play"):
        load_events("abilene")
