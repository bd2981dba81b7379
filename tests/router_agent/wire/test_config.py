import json

import pytest

import roundtable
from roundtable.plan.building import make_plan as Network
from roundtable.plan.configuration import agent_config
from router_agent.wire.config import ConfigError, ConfigFile
from router_agent.wire.settings import Settings

LINK = {"interface": "eth0", "neighbour": 1, "ipv4": "172.16.0.1"}
GOOD = {"id": 0, "n": 2, "control": "ctl", "links": [LINK]}


def test_it_reads_back_what_the_lab_writes_and_holds_only_the_nodes_own_links(tmp_path):
    network = Network(roundtable.load("campus"))
    config = agent_config(network, network.topology.id_of("science"), Settings(seed=-3))
    for encoding in "utf-8", "utf-8-sig", "utf-16":
        (tmp_path / "a.json").write_text(config.to_json(), encoding)
        assert ConfigFile(str(tmp_path / "a.json")).read() == config
    assert [link.cost for link in config.links] == [2, 10, 20]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("{", "line 1"),
        ("[]", "expected an object"),
        ({"id": 0, "n": 2}, "'control' is missing"),
        (GOOD | {"format": 2}, "format 2"),
        (GOOD | {"id": 2}, "id must be from 0"),
        (GOOD | {"id": "0"}, "id: expected a whole number"),
        (GOOD | {"link": []}, "unknown key 'link'"),
        (GOOD | {"links": [LINK, LINK]}, "an interface of their own"),
        (GOOD | {"links": [LINK | {"neighbour": 0}]}, "another node's id"),
        (GOOD | {"links": [LINK | {"cost": "NaN"}]}, "links: cost: 'NaN' is not a number"),
        (GOOD | {"links": [LINK | {"ipv4": 5}]}, "links: ipv4"),
        (GOOD | {"prefixes": ["10.0.0.1/8"]}, "host bits"),
        (GOOD | {"settings": {"words": 0}}, "settings: words must be"),
    ],
)
def test_a_mistake_is_named_with_its_file(tmp_path, content, message):
    (tmp_path / "a.json").write_text(content if isinstance(content, str) else json.dumps(content))
    with pytest.raises(ConfigError, match=f"a.json: .*{message}"):
        ConfigFile(str(tmp_path / "a.json")).read()
