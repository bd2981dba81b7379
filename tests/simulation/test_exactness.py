"""The caller's `decimal` context changes no result."""

import decimal
from ipaddress import ip_network

import pytest
from graphs import topology

import roundtable
from roundtable.common.text import number
from roundtable.plan.building import make_plan
from roundtable.verification import reference
from router_agent.protocol.labels import distance
from router_agent.wire.config import ConfigFile

CLOSE = [(0, 1, "10004"), (0, 2, "10001"), (2, 1, "1.000001")]


@pytest.fixture
def coarse():
    with decimal.localcontext(prec=4, traps=list(decimal.getcontext().traps)):
        yield


@pytest.mark.usefixtures("coarse")
def test_the_shorter_of_two_close_paths_wins(tmp_path):
    (tmp_path / "close.txt").write_text("a b 10004\na c 10001\nc b 1.000001\n")
    result = roundtable.simulate(tmp_path / "close.txt")
    route = result.routes["a"]["b"]
    assert (result.verified, route.via, number(route.distance)) == (True, ("c",), "10002.000001")
    result.write_csv(tmp_path / "routes.csv")
    assert "10002.000001" in (tmp_path / "routes.csv").read_text()
    with pytest.raises(roundtable.NegativeCycleError, match=r"costs -0\.25,"):
        roundtable.simulate(topology(2, [(0, 1, "10001.25", "-10001.5")]))


@pytest.mark.usefixtures("coarse")
def test_an_agent_reads_its_cost_whole(tmp_path):
    link = '{"interface": "eth0", "neighbour": 1, "ipv4": "10.0.0.2", "cost": 10002.000001}'
    (tmp_path / "a.json").write_text(f'{{"id": 0, "n": 2, "control": "c", "links": [{link}]}}')
    assert str(ConfigFile(str(tmp_path / "a.json")).read().links[0].cost) == "10002.000001"


def test_the_reference_does_not_share_a_slip_in_the_protocols_costs(monkeypatch):
    monkeypatch.setattr("router_agent.protocol.node.scaled", lambda cost: round(cost) * 10**6)
    close = topology(3, CLOSE)
    assert distance(reference.shortest_paths(make_plan(close))[0][1]) == 10_002_000_001
    assert not roundtable.simulate(close).verified


@pytest.mark.parametrize("prefix", ["10.0.0.2/32", "fd00::1/128", "172.16.0.0/31", "172.16.0.1/32"])
def test_the_simulator_refuses_the_prefixes_that_a_lab_refuses(prefix):
    clashing = topology(2, [(0, 1, 1)], {0: (ip_network(prefix),)})
    for engine in roundtable.simulate, roundtable.SimulatedLab, roundtable.run:
        with pytest.raises(roundtable.InputError, match="which the lab itself uses"):
            engine(clashing)
