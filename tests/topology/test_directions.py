"""Which way an edge goes, and when two opposite edges are one link."""

import json

import pytest


@pytest.mark.parametrize(
    ("heading", "one_way", "both_ways"),
    [
        ("directed", "TRUE", "false"),
        ("Directed?", "y", ""),
        ("isDirected", "1.0", "0.0"),
        ("Bidirectional", "no", "yes"),
        ("two-way", "0", "1"),
        ("direction", "one way", "both"),
        ("Direction", "->", "<->"),
        ("type", "Directed", "fibre"),
    ],
)
def test_a_column_gives_each_rows_direction(links, heading, one_way, both_ways):
    rows = f"p,q,1,{one_way}\nq,r,2,{both_ways}\nr,s,3,{one_way}\ns,r,4,{one_way}"
    assert links(f"from,to,cost,{heading}\n{rows}", "net.csv") == ["p>q 1/None", "q>r 2", "r>s 3/4"]


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("p,q,1,no\nq,p,1,no", ["p>q 1"]),
        ("p,q,1,no\nq,p,5,no", ["p>q 1", "q>p 5"]),
        ("p,q,1,yes\nq,p,5,no", ["p>q 1/None", "q>p 5"]),
    ],
)
def test_a_row_that_goes_both_ways_keeps_its_cost_both_ways(links, rows, expected):
    assert links(f"from,to,cost,directed\n{rows}", "net.csv") == expected


def test_a_direction_that_is_not_understood_is_warned_of(read):
    assert read("from,to,directed\np,q,maybe", "net.csv").warnings == (
        'net.csv:2: directed "maybe" is ignored; write true or false',
    )


def node_link(*entries, **top):
    keys = ("source", "target", "weight", "directed")
    return json.dumps({**top, "links": [dict(zip(keys, x, strict=False)) for x in entries]})


def test_an_edge_of_a_graph_file_may_give_its_own_direction(links):
    text = node_link(("p", "q", 1, False), ("q", "r", 2), directed=True)
    assert links(text, "net.json") == ["p>q 1", "q>r 2/None"]
    text = "graph [ node [ id 1 ] node [ id 2 ] edge [ source 1 target 2 directed 1 ] ]"
    assert links(text, "net.gml") == ["1>2 1/None"]


@pytest.mark.parametrize(
    ("top", "back", "expected"),
    [
        ({}, 2, ["p>q 2"]),
        ({}, 5, ["p>q 2/5"]),
        ({"multigraph": False}, 5, ["p>q 2/5"]),
        ({"directed": False}, 2, ["p>q 2"]),
        ({"directed": False}, 5, ["p>q 2", "q>p 5"]),
        ({"multigraph": True}, 2, ["p>q 2", "q>p 2"]),
    ],
)
def test_json_with_an_entry_for_each_direction_is_one_link_or_warns(
    read, links, top, back, expected
):
    text = node_link(("p", "q", 2), ("q", "p", back), **top)
    assert links(text, "net.json") == expected
    assert len(read(text, "net.json").warnings) == len(expected) - 1


def test_a_self_loop_needs_no_entry_for_the_way_back(read):
    (warning,) = read(node_link(("p", "q"), ("q", "p"), ("q", "q")), "net.json").warnings
    assert "to itself is left out" in warning


def test_json_that_gives_only_some_links_twice_says_how_it_was_read(read, links):
    text = node_link(("p", "q"), ("q", "r"), ("q", "p"))
    assert links(text, "net.json") == ["p>q 1", "q>r 1"]
    (warning,) = read(text, "net.json").warnings
    assert warning.startswith("net.json: link 3: this is read as the way back")


@pytest.mark.parametrize(("others", "is_warned"), [(0, True), (2, False)])
def test_an_undirected_graph_whose_links_are_mostly_doubled_is_warned_of(read, others, is_warned):
    nodes = "node [ id 1 ] node [ id 2 ] node [ id 3 ]"
    edges = "edge [ source 1 target 2 ] edge [ source 2 target 1 ]"
    topology = read(f"graph [ {nodes} {edges} {'edge [ source 2 target 3 ]' * others} ]", "net.gml")
    assert len(topology.links) == 2 + others
    assert ["for each direction" in x for x in topology.warnings] == [True] * is_warned
