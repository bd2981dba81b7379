"""Every form of demands reads as the same ones, and a mistake gets its file and line."""

from pathlib import Path
from statistics import mean

import pytest

from roundtable import Demand, InputError, load
from roundtable.topology.loading import load_demands

NETWORK = "links: [[a, b], [b, c], [c, d]]\n"


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("net.yaml").write_text(NETWORK)

    def read(text, name="d.csv", **options):
        Path(name).write_text(text)
        return load_demands(name, load("net.yaml"), **options)[0]

    return read


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("d.csv", "from,to,rate\na,c,1.5Mbit\nd,a,2000kbit\nb,c,0\n"),
        ("d.csv", "Rate (Mbit/s);To;From\n1,5;c;a\n2;a;d\n"),
        ("d.txt", "a c 1.5Mbit\nd a 2Mbit\n"),
        ("d.csv", ",a,b,c,d\na,,,1.5Mbit,\nb,0,0,0,0\nc,-,-,-,-\nd,2Mbit,,,\n"),
        ("d.tsv", "rate (Mbit/s)\tc\ta\td\na\t1.5\t0\t0\nd\t0\t2\t0\nc\t0\t0\t0\n"),
        ("d.csv", "from,to,rate,unit\na,c,1.5,Mbit/s\nd,a,2000,kbps\n"),
        ("d.csv", "Mbit/s,c,b,a\na,1.5,0,0\nd,,,2\n"),
        ("d.csv", ",c,a\na,1.5Mbit,\nd,,2Mbit\n"),
        ("d.yaml", "demands:\n- [a, c, 1.5Mbit]\n- {from: d, to: a, rate: 2Mbit}\n"),
        ("d.demands", "DEMANDS 2\nlabel src dest bw\nx 0 2 1500\ny 3 0 2000\n"),
    ],
)
def test_each_form(read, name, text):
    assert read(text, name) == (Demand("a", "c", 1.5e6, True), Demand("d", "a", 2e6, True))


def test_numbers_that_may_be_names_or_rates_are_not_guessed_at(read):
    Path("net.yaml").write_text("links: [[3, 1], [1, 2]]")
    with pytest.raises(InputError, match=r"d\.csv:1: this matrix may or may not have headings"):
        read(",2,3\n1,10,20\n2,0,30\n")
    demands = read("from\\to,2,3\n1,10,20\n2,0,30\n")
    assert demands == (Demand("1", "2", 10), Demand("1", "3", 20), Demand("2", "3", 30))


def test_bare_numbers_have_no_unit_until_they_are_given_one(read):
    matrix = "0 0 3 0\n0 0 0 0\n0 0 0 0\n0 0 0 0\n"
    assert read(matrix, "d.txt") == (Demand("a", "c", 3),)
    assert read(matrix, "d.txt", unit="2kbit") == (Demand("a", "c", 6000, True),)
    with pytest.raises(InputError, match="have a unit already"):
        read("a,c,1Mbit\n", unit="2kbit")


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("d.csv", "from,to,rate\na,b,1\na,x,1\n", 'd.csv:3: unknown node "x"'),
        ("d.csv", "from,to,rate\na,b,-1\n", "d.csv:2: rate .* is negative"),
        ("d.csv", "from,to,rate\na,b,1\nb,c,2Mbit\n", "d.csv:3: .* has a unit, and .* has none"),
        ("d.csv", "from,to,rate\na,b,1ms\n", "d.csv:2: rate .* is neither"),
        ("d.csv", "from,to\na,b\n", "d.csv:1: no column has the rates"),
        ("d.csv", "from,to,rate\na,b,1\na,c,\n", "d.csv:3: this demand has no rate"),
        ("d.csv", ",a,b,c\na,1,2\nb,1,0,1\n", "d.csv:2: this row is short"),
        ("d.csv", ",a,b,b\nc,1,2,3\n", 'd.csv:1: "b" heads more than one column'),
        ("d.csv", "to\\from,a,b,c\nd,1,2,3\n", "d.csv:1: the rows must be the sources"),
        ("d.csv", ",a,b,c\na,0,1,2\nb,1,0,nan\nc,1,1,0\n", "d.csv:3: rate"),
        ("d.yaml", "demands:\n- [a, b, 1]\n- [a, b]\n", "d.yaml:3: write a demand as"),
        ("d.yaml", "links: []\n", "d.yaml: there are no demands"),
        ("d.demands", "DEMANDS 1\nlabel src dest bw\nx 0 4 1\n", "d.demands:3: unknown node 4"),
        ("d.demands", "DEMANDS 2\nlabel src dest bw\nx 0 1 1\n", "d.demands:1: .*2 demands"),
    ],
)
def test_a_mistake_has_its_place(read, name, text, message):
    with pytest.raises(InputError, match=message):
        read(text, name)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("demands: [[a, x, 1]]", 'unknown node "x"'),
        ("groups: {duct: [[a, c]]}", 'no link joins "a" and "c"'),
        ("groups: {duct: [a, b]}", "write a group's links as"),
        ("events: [{at: 0, flow: [a, x], for: 1s}]", 'unknown node "x"'),
        ("events: [{at: 0, flow: [a, b], for: 1.5s}]", "a flow lasts whole seconds"),
        ("events: [{at: 0, node: x, run: ls}]", 'unknown node "x"'),
    ],
)
def test_a_mistake_in_a_topology_has_its_line(tmp_path, text, message):
    (path := tmp_path / "net.yaml").write_text(NETWORK + text)
    with pytest.raises(InputError, match=f"net.yaml:2: {message}"):
        load(path)


def test_generated_demands_are_between_hosts_if_there_are_some_and_follow_the_seed():
    office, ring = load("office"), load("ring:40")
    uniform, _ = load_demands("uniform", office)
    assert {x.source for x in uniform} == {host.name for host in office.hosts}
    first, again, other = (load_demands("gravity", ring, seed=seed)[0] for seed in (1, 1, 2))
    assert first == again != other
    assert len(first) == 40 * 39
    assert 0.4 < mean(x.rate for x in first) < 2.5


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("d.csv", "from,to,rate (100 Mbit/s)\na,b,5\nb,a,0.3\n"),
        ("d.csv", "from,to,rate [in Mbit/s]\na,b,500\nb,a,30\n"),
        ("d.csv", "from,to,rate,unit\na,b,5,100Mbit\nb,a,3,10 Mbps\n"),
        ("d.csv", "from,to,rate_mbps\na,b,500\nb,a,30\n"),
        ("d.txt", "from to rate (100 Mbit/s)\na b 5\nb a 0.3\n"),
        ("d.csv", "from,to,cost,Mbps\na,b,7,500\nb,a,7,30\n"),
        ("d.csv", "from,to,rate (Mbit/s),reverse_rate\na,b,500,30\n"),
        ("d.csv", "from,to,rate (Gbit/s),return rate (Mbit/s)\na,b,0.5,30\n"),
        ("d.csv", "egress,ingress,rate\nb,a,500Mbit\na,b,30Mbit\n"),
        ("d.csv", "a,b,500Mbit\nb,a,30Mbit\nb,c,0Mbit\nc,d,0Mbit\n"),
        ("d.csv", "from\\to (100 Mbit/s),a,b\na,0,5\nb,0.3,0\n"),
        ("d.csv", "100Mbit/s,a,b\na,0,5\nb,0.3,0\n"),
        ("d.csv", "from\\to Mbit/s,a,b,c\na,0,500,0\nb,30,0,0\n"),
        ("d.txt", "from\\to Mbit/s a b\na 0 500\nb 30 0\n"),
        ("d.csv", ",Mbit/s,a,,b\n,a,0,,500\n,b,30,,0\n"),
        ("d.json", '{"demands": [["a", "b", "500Mbit"], ["b", "a", "30Mbit"]]}'),
        ("d.json", '[\n\t["a", "b", "500Mbit"],\n\t["b", "a", "30Mbit"]\n]'),
    ],
)
def test_units_and_directions_are_read_wherever_they_are_given(read, name, text):
    assert read(text, name) == (Demand("a", "b", 5e8, True), Demand("b", "a", 3e7, True))


@pytest.mark.parametrize(
    ("heading", "both", "one"),
    [("bidirectional", "yes", "no"), ("one_way", "0", "1"), ("direction", "both", "")],
)
def test_a_row_may_run_both_ways(read, heading, both, one):
    demands = read(f"from,to,rate,{heading}\na,b,5,{both}\nc,d,2,{one}\n")
    assert demands == (Demand("a", "b", 5), Demand("b", "a", 5), Demand("c", "d", 2))


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("from,to,rate (2024)\na,b,5\n", 'd.csv:1: "2024" is ignored'),
        ("from,to,rate (2024 Mbit/s)\na,b,5\n", 'd.csv:1: "2024 Mbit/s" is ignored'),
        ("from,to,rate,unit\na,b,5,100\n", 'd.csv:2: "100" is ignored'),
        ("from\\to (2024),a,b\na,0,5\n", 'd.csv:1: "2024" is ignored'),
        ("from,to,cost,peak\na,b,5,9\n", 'd.csv:1: the column "peak" is not used'),
    ],
)
def test_what_is_not_read_draws_a_warning(read, text, warning):
    assert read(text) == (Demand("a", "b", 5),)
    (found,) = load_demands("d.csv", load("net.yaml"))[1]
    assert found.startswith(warning)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("d.csv", "MB/s,a,b\na,0,5\nb,1,0\n", 'd.csv:1: "MB/s" counts bytes'),
        ("d.csv", "from,to,MBps\na,b,5\n", 'd.csv:1: "MBps" counts bytes'),
        ("d.csv", "destination,a,b\na,0,5\nb,1,0\n", "d.csv:1: .* the rows or the columns"),
        ("d.csv", "from,to,rate,cost\na,b,1,7\na,c,,7\n", "d.csv:3: this demand has no rate"),
        ("d.csv", "from,to,rate (Mbit/s),unit\na,b,1,Gbit\n", "d.csv:2: .* has a second unit"),
        ("d.tsv", "from\tto\trate (Mbit/s)\na\tb\t1,250\n", 'd.tsv:2: rate "1,250" is ambiguous'),
        ("d.tsv", "from\tto\trate\na\tb\t1,250Mbit\n", "write 1250Mbit or 1,2500Mbit"),
        ("d.csv", "a,b,5MB\nb,c,2Mbit\nc,d,3Mbit\n", '^d.csv:1: rate "5MB" is neither[^\n]*$'),
        ("d.csv", ",A,B\na,0,5\nb,1,0\n", 'd.csv:2: unknown node "B"; did you mean "b"'),
        ("d.csv", ",x,a,b,c\na,1,0,2,\nb,1,2,0,\n", 'd.csv:2: unknown node "x"'),
        ("d.csv", ",a,,b\na,0,1,5\nb,1,,0\n", "d.csv:1: a column has rates and no heading"),
        ("d.yaml", "demand: [[a, b, 1]]", 'd.yaml:1: unknown key "demand"; did you mean "demands"'),
        ("d.demands", "DEMANDS 1\nlabel dest src bw\nx 0 3 1\n", "d.demands:2: expected the col"),
    ],
)
def test_a_refusal_names_the_real_cause(read, name, text, message):
    with pytest.raises(InputError, match=message):
        read(text, name)
