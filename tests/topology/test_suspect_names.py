"""One rule about names that are probably slips, for every format."""

import json

import networkx as nx
import pytest

from roundtable.topology import from_networkx, to_yaml


def as_yaml(rows):
    return "links:\n" + "".join(f"  - {json.dumps(row)}\n" for row in rows)


def as_csv(rows):
    return "".join(",".join(f'"{cell}"' for cell in row) + "\n" for row in rows)


def as_json(rows):
    keys = ("source", "target", "weight")
    return json.dumps({"links": [dict(zip(keys, row, strict=False)) for row in rows]})


each_format = pytest.mark.parametrize(
    ("file", "write", "place"),
    [
        ("net.yaml", as_yaml, lambda row: f"net.yaml:{row + 1}: "),
        ("net.csv", as_csv, lambda row: f"net.csv:{row}: "),
        ("net.csv", lambda x: "from,to,cost\n" + as_csv(x), lambda row: f"net.csv:{row + 1}: "),
        ("net.json", as_json, lambda row: f"net.json: link {row}: "),
    ],
    ids=["yaml", "csv", "header", "json"],
)


def rows_of(text):
    return [row.split("~") for row in text.split(" / ")]


@each_format
@pytest.mark.parametrize(
    ("rows", "row", "suspicion"),
    [
        ("p~q~1 / q~r~2 / r~p 7", 3, '"p 7" is read as a node, but looks like "p" and a cost'),
        ("p~q / q~r / r~p -2.5", 3, 'looks like "p" and a cost'),
        ("p~q / q~r / r~p:7", 3, 'looks like "p" and a cost'),
        ("p~q / q~r / r~p(7)", 3, 'looks like "p" and a cost'),
        ("p~q / q~r / r~p 1Gbps", 3, 'looks like "p" and a cost'),
        ("R 1~R 2~1 / R 2~R 3~1 / R 3~Oslo 9", 3, 'looks like "Oslo" and a cost'),
        ("p~q~1 / q~leaf 7", 2, 'looks like "leaf" and a cost'),
        ("p~q 3 / q~r 3 / r~p 3", 1, 'looks like "q" and a cost'),
        ("hub~p 3 / hub~q 8", 1, 'looks like "p" and a cost'),
        ("p~hub 1 / q~hub 2", 1, 'looks like "hub" and a cost'),
        ("R 1~R 2~1 / R 2~R 3 9", 2, 'looks like "R 3" and a cost'),
        ("New York~Los Angeles 40 / Los Angeles~Reno 9", 1, '"Los Angeles" and a cost'),
        ("p~q~1 / q~r;7", 2, "looks like several values"),
        ("p~q / q~r / p r~s", 3, "looks like several names"),
        ("s1~s2 / s3 s4~s1", 2, "looks like several names"),
        ("oslo~bern / bern~oslo riga", 2, "looks like several names"),
        ("p~q / q~r # spare", 2, 'looks like "r" and a comment'),
        ("p~q / q~r / r~p // spare", 3, 'looks like "p" and a comment'),
        ("5~6~1 / 6.0~7~1", 2, '"6.0" and "6" look alike'),
        ("5~6~1 / 06~7~1", 2, '"06" and "6" look alike'),
        ("r1~r2 / r2~r01", 2, '"r01" and "r1" look alike'),
        ("Malmö~Lund / Malmo~Lund", 2, "look alike"),
        ("R2~R3 / R 2~R4", 2, "look alike"),
        ("core~q / 'core'~r", 2, "look alike"),
        ("core~q / c\N{CYRILLIC SMALL LETTER O}re~r", 2, "look alike"),
        ("p~q\N{ZERO WIDTH SPACE} / q~r", 1, "the invisible character U+200B"),
        ("p~q / q~\N{ZERO WIDTH JOINER}r", 2, "the invisible character U+200D"),
        ("p~q / q~N/A", 2, "looks like a missing value"),
        ("p~q / NA~q", 2, "looks like a missing value"),
        ("p~q / q~#REF!", 2, "looks like a missing value"),
        ("p~q~4 / q~5", 2, '"5" is read as a node, but looks like a cost'),
        ("p:~q / q:~r", 1, "does not look like a name"),
        ("p:eth0~q:eth0 / q:eth1~r:eth0", 1, "does not look like a name"),
    ],
)
def test_a_slip_is_named_with_its_place(read, file, write, place, rows, row, suspicion):
    warnings = read(write(rows_of(rows)), file).warnings
    assert any(x.startswith(place(row)) and suspicion in x for x in warnings), warnings


@each_format
@pytest.mark.parametrize(
    "rows",
    [
        "New York~York / York~San Jose / San Jose~Portland, OR",
        "Router 1~Router 2 / Router 2~Router 3 / Router 3~PC 7",
        "R 1~R 2~5 / R 2~R 3~1",
        "core~Room 101 / core~Room 205",
        "r1~r2 / r1~PC 1 / r2~PC 2",
        "Paris~Paris 2 / Paris~Lyon",
        "Paris~Lyon / Lyon~Paris 2 / Paris 2~Nice",
        "Site A~Site B / Site B~Rack #4 / Rack #4~Site A",
        "1.1~1.2 / 1.2~1.10 / 1.10~1.1",
        "EU~NA / NA~SA / SA~Nan",
        "a~a' / a'~b",
        "10.0.0.1~fe80::1 / fe80::1~fe80::1:2",
        "(0, 0)~(0, 1) / (0, 1)~(1, 1)",
        "تهران~خرم\N{ZERO WIDTH NON-JOINER}آباد / تهران~قم",
    ],
)
def test_real_names_pass_in_silence(read, file, write, place, rows):
    assert read(write(rows_of(rows)), file).warnings == ()


def test_a_suspect_name_is_kept_and_listing_it_settles_the_doubt(read):
    topology = read("links:\n  - [p, q]\n  - [q, r]\n  - [r, p 3]")
    assert topology.names == ("p", "q", "r", "p 3")
    assert topology.warnings == (
        'net.yaml:4: "p 3" is read as a node, but looks like "p" and a cost; '
        "separate them as the rest of the file does",
    )
    assert read(to_yaml(topology)).warnings == ()


@pytest.mark.parametrize(
    ("members", "suspicion"),
    [("gw1 gw2, pc", "several names"), ("gw1, pc 5", '"pc" and a cost')],
)
def test_a_lans_members_are_judged_too(read, members, suspicion):
    warning = read(f"hosts: [pc]\nlans:\n  floor: [{members}]").warnings[0]
    assert warning.startswith("net.yaml:3: ")
    assert suspicion in warning


@pytest.mark.parametrize(
    ("name", "is_suspect"),
    [
        *((name, True) for name in ("7.0", "nan", "Bali ", "Bali 4", "Bali\N{WORD JOINER}")),
        *((name, False) for name in ("BALI", "Bāli", "Sector 6", "Lab {old}", "12")),
    ],
)
def test_a_name_that_a_graph_declares_needs_stronger_evidence(read, name, is_suspect):
    graph = nx.Graph([("Bali", "7"), ("7", name)])
    assert len(from_networkx(graph).warnings) == is_suspect
    assert len(read("\n".join(nx.generate_gml(graph)), "net.gml").warnings) == is_suspect
