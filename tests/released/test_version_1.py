"""What users stored with the first release. That release wrote every file in `v1/`."""

import json
from decimal import Decimal
from pathlib import Path

import roundtable
from roundtable.plan.building import make_plan
from roundtable.plan.configuration import agent_config
from router_agent.wire.config import ConfigFile
from router_agent.wire.settings import Settings

STORED = Path(__file__).parent / "v1"


def test_a_topology_opens_whole():
    topology = roundtable.load(STORED / "topology.yaml")
    shaped, one_way = topology.links[2:4]
    assert topology.names == ("a", "b", "São Paulo", "7")
    assert (len(topology.nodes[0].prefixes), len(topology.links), len(topology.checks)) == (2, 5, 4)
    assert (shaped.reverse_cost, shaped.bandwidth, shaped.delay) == (4, 10**7, 0.005)
    assert (shaped.loss, one_way.one_way, topology.warnings) == (0.001, True, ())


def test_the_result_the_table_and_the_trace_are_written_as_they_were(tmp_path):
    result = roundtable.simulate(STORED / "topology.yaml", trace=True)
    stored = json.loads((STORED / "result.json").read_text(), parse_float=Decimal)
    today = result.to_json()
    assert today.pop("seconds").keys() >= stored.pop("seconds").keys()
    assert {key: today[key] for key in stored} == stored

    result.write_csv(tmp_path / "routes.csv")
    result.write_trace(tmp_path / "trace.jsonl")
    for name in "routes.csv", "trace.jsonl":
        assert (tmp_path / name).read_text() == (STORED / name).read_text()


def test_an_agents_configuration_opens_and_is_what_a_lab_would_write():
    network = make_plan(roundtable.load(STORED / "topology.yaml"))
    assert ConfigFile(str(STORED / "agent.json")).read() == agent_config(network, 0, Settings())
