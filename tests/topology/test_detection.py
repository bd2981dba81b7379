from contextlib import suppress
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from roundtable.cli import files, lifecycle, testing
from roundtable.common.errors import InputError
from roundtable.topology.formats.registry import FORMATS


@pytest.mark.parametrize(
    ("tool", "name", "text"),
    [
        ("Kathará", "lab.conf", 'pc1[0]="lan"\npc1[image]="base"\ngw[0]="lan"'),
        ("Mini-NDN", "net.conf", "[nodes]\np: _\nq: _\n[links]\np:q delay=1ms"),
        ("netlab", "net.yml", "nodes: [p, q]\nlinks:\n- p-q"),
        ("netlab", "net.yml", "module: [ospf]\nnodes: [p, q]\nlinks:\n- p:\n  q:"),
        ("containerlab", "net.yml", "name: n\ntopology:\n  nodes:\n    p:\n      kind: linux"),
        ("Mininet script", "net.py", '"""A lab."""\nfrom mininet.topo import Topo\n'),
        ("MiniEdit", "net.mn", '{"application": {"ipBase": "10.0.0.0/8"}, "links": []}'),
        ("BRITE", "net.brite", "Topology: ( 2 Nodes, 1 Edges )\nModel (1 - RTWaxman): 2"),
        ("p4-utils", "p4app.json", '{\n"p4_src": "l2.p4",\n"topology": {"links": []}}'),
        ("p4-utils", "net.py", "from p4utils.mininetlib.network_API import NetworkAPI"),
        ("TSPLIB", "net.tsp", "NAME: two\nNODE_COORD_SECTION\n1 4 5\n2 6 7"),
        ("Pajek", "net.net", "% two\n*Vertices 2\n*Edges\n1 2"),
        ("Matrix Market", "net.mtx", "%%MatrixMarket matrix coordinate\n2 2 1\n1 2 4"),
    ],
)
def test_another_tools_file_is_named_in_one_line(refusal, tool, name, text):
    message = refusal(text, name)
    assert message.startswith(f"{name}: this is ")
    assert tool in message
    assert "\n" not in message


def test_our_own_file_with_a_mistake_is_not_taken_for_another_tools(refusal):
    assert 'unknown key "lniks"' in refusal("nodes: [core-1, core-2]\nlniks: [[core-1, core-2]]")


def test_a_named_format_overrules_the_extension(links):
    assert links("links: [[p, q, 4]]", "net.csv", format="yaml") == ["p>q 4"]


def test_an_unknown_format_gets_the_list(refusal):
    assert 'unknown format "excel"; choose from json, yaml' in refusal("p q", format="excel")


@pytest.mark.parametrize(
    "command",
    [files.check, files.convert, lifecycle.run, lifecycle.simulate, lifecycle.up, testing.test],
    ids=lambda command: command.name,
)
def test_each_command_takes_the_format(tmp_path, command):
    (option,) = (parameter for parameter in command.params if parameter.name == "format")
    assert all(name in option.help for name in FORMATS)
    (tmp_path / "net.txt").write_text("p q 4")
    result = CliRunner().invoke(command, [str(tmp_path / "net.txt"), "--format", "dimacs"])
    assert 'expected "p sp"' in result.output + str(result.exception)


def test_the_manual_lists_every_format():
    manual = (Path(__file__).parents[2] / "docs" / "topologies.md").read_text("utf-8")
    assert all(f"`{name}`" in manual for name in FORMATS)


CELLS = st.sampled_from([*"00112233pqce-%#", "", "", "-1", "inf", "1,5", "p-q", "sp", "cost"])


@settings(max_examples=300, deadline=None, suppress_health_check=list(HealthCheck))
@given(
    rows=st.lists(st.lists(CELLS, max_size=4), max_size=5),
    delimiter=st.sampled_from(" ,;\t|"),
    format=st.none() | st.sampled_from(list(FORMATS)),
)
def test_any_table_is_read_or_refused(read, rows, delimiter, format):
    with suppress(InputError):
        read("\n".join(map(delimiter.join, rows)), "net.txt", format=format)
