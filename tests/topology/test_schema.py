"""The published schema and the reader agree, and the documentation's examples are valid."""

import json
import re
from pathlib import Path

import pytest
import yaml
from jsonschema import Draft7Validator

from roundtable.topology import catalog, fields, load, steps, to_yaml

DOCS = Path(__file__).parents[2] / "docs"
SCHEMA = json.loads((DOCS / "topology.schema.json").read_bytes())
EXAMPLES = re.findall(r"```yaml\n(.*?)```", (DOCS / "topologies.md").read_text("utf-8"), re.DOTALL)


def fits(text):
    return Draft7Validator(SCHEMA).is_valid(yaml.safe_load(text))


def test_the_schema_has_the_readers_keys():
    Draft7Validator.check_schema(SCHEMA)
    parts = SCHEMA["definitions"]
    assert tuple(SCHEMA["properties"]) == fields.TOPOLOGY.keys
    assert tuple(parts["node"]["properties"]) == fields.ROUTER.keys
    assert tuple(parts["link"]["anyOf"][1]["properties"]) == fields.LINK.keys
    assert tuple(parts["host"]["properties"]) == fields.HOST.keys
    assert tuple(parts["lan"]["anyOf"][1]["properties"]) == fields.LAN.keys
    assert tuple(parts["member"]["properties"]) == fields.MEMBER.keys
    change_keys = {key for form in parts["change"]["anyOf"] for key in form["properties"]}
    check_keys = {key for form in parts["check"]["anyOf"] for key in form.get("properties", ())}
    start_keys = {key for step in steps.STARTS.values() for key in step.keys}
    assert check_keys | change_keys | {*steps.OUTAGE.keys} == set(steps.CHECK_KEYS)
    assert change_keys | start_keys | {"at"} == set(steps.EVENT_KEYS)


@pytest.mark.parametrize(
    "text",
    [
        *EXAMPLES,
        *(path.read_text() for path in sorted((DOCS.parent / "examples").glob("*.yaml"))),
        *(path.read_text("utf-8") for path in catalog.shipped().values()),
        to_yaml(load("topohub:sndlib/polska")),
        to_yaml(load("office")),
        *re.findall(r"```yaml\n(routing.*?)```", (DOCS / "teaching.md").read_text(), re.DOTALL),
        "links: [[p, q]]\nchecks: [{cost: [p, q, 2], flow: [p, '::1'], max_outage: 0, family: 6}]",
        "lans: {x: }\nlinks: [[p, x]]",
        "links: [[NO, 007, 1e3], [null, 1.10, '-2']]",
        "nodes: {p: , q: {position: [0, 1]}}\nlinks:",
        "links: [{from: p, to: q, bandwidth: 1.5 Gbps, delay: 0, loss: 0.5%, one_way: no}]",
    ],
    ids=lambda text: text[:20],
)
def test_both_accept(read, text):
    assert read(text).nodes
    assert fits(text)


@pytest.mark.parametrize(
    "text",
    [
        "link: [[p, q]]",
        "links: [[p]]",
        "links: [[p, q, 1, 2]]",
        "links: [[p, q, cheap]]",
        "links: [[p, q, 2000000000000]]",
        "links: [[p, '']]",
        "links: [{from: p}]",
        "links: [{from: p, to: q, weight: 1}]",
        "links: [{from: p, to: q, one_way: true, reverse_cost: 1}]",
        "links: [{from: p, to: q, bandwidth: 10MB}]",
        "links: [{from: p, to: q, delay: 5}]",
        "links: [{from: p, to: q, mtu: 1279}]",
        "links: [{from: p, to: q, subnet: 192.168.1.0}]",
        "lans: [[p, q]]",
        "lans: {x: {p: {cost: 2}}}",
        "nodes: {p: {wait_for_port: 80}}",
        "nodes: {p: {start: serve, wait_for_port: 0}}",
        "nodes: [p]\nhosts: {h: {prefixes: []}}",
        "nodes: {p: {latitude: 5}}",
        "nodes: {p: {latitude: 91, longitude: 0}}",
        "nodes: [p]\nchecks: [{ping: [p]}]",
        "nodes: [p]\nchecks: [{ping: [p, p], family: 5}]",
        "nodes: [p]\nchecks: [{connect: [p, p]}]",
        "nodes: [p]\nchecks: [{node_up: p, max_outage: 1s}]",
        "nodes: [p]\nchecks: [{node_up: p, at: 1s}]",
        "nodes: {p: {routing: ospf}}",
        "nodes: [p]\nchecks: [{node_up: p, node_down: p}]",
        "nodes: [p]\nchecks: [{node: p, run: ls, status: 256}]",
    ],
)
def test_both_refuse(refusal, text):
    assert refusal(text)
    assert not fits(text)
