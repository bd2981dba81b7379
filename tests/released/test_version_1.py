"""What users have stored. The first and the second release each wrote every file in its folder."""

import json
from dataclasses import replace
from decimal import Decimal
from pathlib import Path

import roundtable
from roundtable.plan.building import make_plan
from roundtable.plan.configuration import agent_config
from roundtable.topology import to_yaml
from router_agent.wire.config import ConfigFile
from router_agent.wire.settings import Settings

FIRST, SECOND = (Path(__file__).with_name(name) for name in ("first", "second"))


def test_a_topology_opens_whole():
    topology = roundtable.load(FIRST / "topology.yaml")
    shaped, one_way = topology.links[2:4]
    assert topology.names == ("a", "b", "São Paulo", "7")
    assert (len(topology.nodes[0].prefixes), len(topology.links), len(topology.checks)) == (2, 5, 4)
    assert (shaped.reverse_cost, shaped.bandwidth, shaped.delay) == (4, 10**7, 0.005)
    assert (shaped.loss, one_way.one_way, topology.warnings) == (0.001, True, ())


def test_the_result_the_table_and_the_trace_are_written_as_they_were(tmp_path):
    result = roundtable.simulate(FIRST / "topology.yaml", trace=True)
    stored = json.loads((FIRST / "result.json").read_text(), parse_float=Decimal)
    today = result.to_json()
    assert today.pop("seconds").keys() >= stored.pop("seconds").keys()
    assert {key: today[key] for key in stored} == stored

    result.write_csv(tmp_path / "routes.csv")
    result.write_trace(tmp_path / "trace.jsonl")
    for name in "routes.csv", "trace.jsonl":
        assert (tmp_path / name).read_text() == (FIRST / name).read_text()


def test_an_agents_configuration_opens_and_is_what_a_lab_would_write():
    network = make_plan(roundtable.load(FIRST / "topology.yaml"))
    assert ConfigFile(str(FIRST / "agent.json")).read() == agent_config(network, 0, Settings())


def test_hosts_lans_edits_and_events_open_whole():
    stored = SECOND / "topology.yaml"
    assert to_yaml(roundtable.load(stored)) == stored.read_text()


def test_the_routes_of_a_network_with_hosts_and_lans_are_written_as_they_were(tmp_path):
    """Only the counts of words have changed, because a subnet now takes one more for its cost."""
    result = roundtable.simulate(SECOND / "topology.yaml", trace=True)
    stored = json.loads((SECOND / "result.json").read_text(), parse_float=Decimal)
    today = result.to_json()
    differing = {key for key in stored if today[key] != stored[key]} - {"seconds"}
    assert differing == {"steps", "congestion", "max_packet_bytes"}
    result.write_csv(tmp_path / "routes.csv")
    assert (tmp_path / "routes.csv").read_bytes() == (SECOND / "routes.csv").read_bytes()


def test_an_agents_configuration_opens_without_its_hosts_and_its_subnets_costs():
    today = agent_config(make_plan(roundtable.load(SECOND / "topology.yaml")), 0, Settings())
    networks = tuple(replace(network, cost=None) for network in today.networks)
    assert ConfigFile(str(SECOND / "agent.json")).read() == replace(today, networks=networks)
