"""Public topology files that are not ours to ship. ROUNDTABLE_CORPUS names their folder."""

import json
import os
import re
from pathlib import Path

import pytest

import roundtable
from roundtable import traffic
from roundtable.topology import load, summarise, to_yaml

FOLDER = os.environ.get("ROUNDTABLE_CORPUS", "")
CORPUS = Path(FOLDER).resolve()
SUFFIXES = (".gml", ".graphml", ".json", ".graph", ".intra")
FILES = sorted(p for p in CORPUS.rglob("*") if p.suffix in SUFFIXES) if FOLDER else []
each_file = pytest.mark.parametrize("path", FILES, ids=lambda path: path.name)

pytestmark = pytest.mark.skipif(not FOLDER, reason="ROUNDTABLE_CORPUS is not set")


def counted(path):
    """Nodes and links, by means that share nothing with the readers."""
    text = path.read_text("utf-8")
    if path.suffix == ".json":
        document = json.loads(text)
        return len(document["nodes"]), len(document["edges"])
    if path.suffix == ".intra":
        arcs = [line.split()[:2] for line in text.splitlines()]
        return len({source for source, _ in arcs}), len(arcs) / 2
    if path.suffix == ".graph":
        arcs = [line.split()[1:3] for line in text.partition("EDGES")[2].splitlines()[2:] if line]
        return int(text.split()[1]), sum(a != b for a, b in arcs) / 2
    ends = re.findall(r'source[ ="]+(\d+)"?\s+target[ ="]+(\d+)', text)
    return len(re.findall(r"node \[|<node ", text)), sum(a != b for a, b in ends)


@each_file
def test_counts_are_right_and_the_yaml_reads_back(read, path):
    topology = load(path)
    assert (len(set(topology.names)), len(topology.links)) == counted(path)
    assert read(to_yaml(topology)) == topology


@pytest.mark.parametrize(
    ("name", "figures"),
    [
        ("zoo/Abilene.gml", (11, 14, 5)),
        ("zoo/Geant2012.graphml", (40, 61, 8)),
        ("zoo/Cogentco.gml", (197, 245, 28)),
        ("zoo/Kdl.graphml", (754, 899, 58)),
        ("rocketfuel/1239.weights.intra", (315, 972, 10)),
    ],
)
def test_sizes_and_diameters_are_the_known_ones(name, figures):
    summary = summarise(load(CORPUS / name))
    assert (summary.nodes, summary.links, summary.diameter) == figures


def test_repetitas_demands_give_the_known_utilisation():
    graph, demands = (CORPUS / "repetita" / f"Geant2012.{x}" for x in ("graph", "0000.demands"))
    assert round(traffic(graph, demands).max_utilisation, 3) == 2.102


@pytest.mark.parametrize("path", [p for p in FILES if p.suffix == ".gml"], ids=lambda p: p.stem)
def test_the_zoos_two_formats_give_one_network(path):
    def network(topology):
        ends = sorted(sorted((link.source, link.target)) for link in topology.links)
        return set(topology.nodes), ends

    assert network(load(path)) == network(load(path.with_suffix(".graphml")))


@pytest.mark.parametrize(
    "path", [p for p in FILES if p.suffix != ".graphml"], ids=lambda path: path.name
)
def test_the_simulator_verifies_it(path):
    """The GraphML files are left to the test above: they are the same networks."""
    assert roundtable.simulate(load(path)).verified
