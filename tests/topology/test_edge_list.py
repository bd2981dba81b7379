import networkx as nx
import pytest

from roundtable import load

CLEAN = ["Malmö>Lund 1.5", "Lund>Växjö 1200"]


@pytest.mark.parametrize("name", ["net.csv", "net"])
@pytest.mark.parametrize(
    "text",
    [
        "Malmö,Lund,1.5\nLund,Växjö,1200",
        "Malmö\tLund\t1.5\nLund\tVäxjö\t1200\n",
        "# links\nMalmö  Lund 1.5 # short\n\nLund Växjö   1200\n",
        "Malmö Lund 1,5\nLund Växjö 1200",
        "FROM, TO, Weight\nMalmö, Lund, 1.5\nLund, Växjö, 1200",
        "Link cost,Note,Dst,Src\n1.5,new,Lund,Malmö\n1200,,Växjö,Lund",
        "Regional links\n\nSource;Target;Cost\nMalmö;Lund;1,5\n;;\nLund;Växjö;1.200",
        "Links, south;;\nFrom node;To node;Cost (km);\nMalmö;Lund;1,50;\nLund;Växjö;1\xa0200;",
        'sep=;\n"from";"to";"cost"\n"Malmö";"Lund";"1,5"\nLund;Växjö;1200',
        'from,to,cost\nMalmö,Lund,1.5\nfrom,to,cost\nLund,Växjö,"1,200"',
        "# source target weight\nMalmö Lund 1.5\nLund Växjö 1200",
        "id,Router A,Router B,metric\n1,Malmö,Lund,1.5\n2,Lund,Växjö,1200",
        ",from,to,cost\n,Malmö,Lund,1.5\n,Lund,Växjö,1200",
        "Links from south to north\nfrom to cost\nMalmö Lund 1.5\nLund Växjö 1200",
        "```csv\nMalmö,Lund,1.5\nLund,Växjö,1200\n```\n",
    ],
)
def test_a_table_as_people_save_it_gives_the_clean_result(read, links, text, name):
    assert links(text, name) == CLEAN
    assert read(text, name).warnings == ()


@pytest.mark.parametrize(
    ("top", "warning"),
    [
        ("Regional links", "is read as a title"),
        ("Från,Till,cost", "are read as the headings"),
        ("Survey,May,2025\nfrom,to,cost", "above the header"),
    ],
)
def test_a_guess_about_the_first_rows_is_told(read, links, top, warning):
    text = f"{top}\nMalmö,Lund,1.5\nLund,Växjö,1200"
    assert links(text, "net.csv") == CLEAN
    assert warning in read(text, "net.csv").warnings[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("p q 1\nq p 2\nq r 3", ["p>q 1/2", "q>r 3"]),
        ("p q 1\np q 2\nq p 3", ["p>q 1/3", "p>q 2"]),
        ("Oslo,+NO1 Bodø,+NO2 2.5\nBodø,+NO2 Oslo,+NO1 2.5", ["Oslo,+NO1>Bodø,+NO2 2.5"]),
        ("New York,Area 51\nArea 51,Las Vegas", ["New York>Area 51 1", "Area 51>Las Vegas 1"]),
        ('"New York" Boston 2', ["New York>Boston 2"]),
        ('"Portland, OR",Salem,2', ["Portland, OR>Salem 2"]),
        ("007,7\n7,1.10", ["007>7 1", "7>1.10 1"]),
        ("node1,node2\nnode3,node4", ["node1>node2 1", "node3>node4 1"]),
        ("node1,node2\np,q", ["p>q 1"]),
        ("src dst 5", ["src>dst 5"]),
        ("start p\np end\nstart end", ["start>p 1", "p>end 1", "start>end 1"]),
        ("# from north to south\np q 2", ["p>q 2"]),
        ("p;q;1,125", ["p>q 1.125"]),
        ("p,q,1.125\nq,r,\N{MINUS SIGN}2", ["p>q 1.125", "q>r -2"]),
        ("from,to,cost,reverse cost\np,q,1,2\nq,p,3,", ["p>q 1/2", "q>p 3"]),
        ("from,to,one-way\np,q,yes\nq,r,no", ["p>q 1/None", "q>r 1"]),
        ("Source,Target,Type\np,q,Directed\nq,r,Undirected", ["p>q 1/None", "q>r 1"]),
    ],
)
def test_rows_become_links(links, text, expected):
    assert links(text, "net.txt") == expected


def test_networkx_edge_lists_carry_dictionaries(links):
    graph = nx.Graph([("p", "q", {"weight": 2.5, "note": "a, b"}), ("q", "r", {})])
    assert links("\n".join(nx.generate_edgelist(graph)), "net.edgelist") == ["p>q 2.5", "q>r 1"]


def test_a_column_shapes_the_link_only_with_a_unit(read):
    topology = read("from;to;Delay (ms);loss;bandwidth\np;q;2,5;0,5%;100", "net.csv")
    (link,) = topology.links
    assert (link.delay, link.loss, link.bandwidth) == (0.0025, 0.005, None)
    assert 'bandwidth "100" has no unit' in topology.warnings[0]


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("from,to,wieght\np,q,2", 'not used as the cost; did you mean "weight"?'),
        ("from,to,note\np,q\n,,checked", "names no node"),
        ("Lund,p\nLUND,q", "look alike"),
        ("p,q,1\n#2,q,1", "read as a comment"),
        ("p,q\n#N/A,q", "read as a comment"),
        ("from,to,delay\np,q,1ms\nq,p,2ms", "one delay for both directions"),
    ],
)
def test_likely_slips_are_warned_of(read, text, warning):
    assert warning in read(text, "net.csv").warnings[0]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('p,q,"1,234"', 'net.csv:1: cost "1,234" is ambiguous'),
        ("p;q;1.234", 'net.csv:1: cost "1.234" is ambiguous'),
        ("from,to,cost\np,q,1,5", "net.csv:2: 4 cells under 3 headings"),
        ("p,q,1,5", "name further columns in a header"),
        ("from,to,cost\np,q,1\nTotal,,1", "net.csv:3: a link needs two nodes"),
        ('p,q,1\nq,"r,1\nr,s,1', "net.csv:2: a quotation mark opens here"),
        ("from,to,cost,Cost\np,q,1,2", '2 columns mean "cost"'),
        ("source,cost\np,1\nq,2", "needs two columns of nodes"),
        ("p,q,n/a\nq,r,2", 'net.csv:1: cost "n/a" is not a number'),
        ("p q {'weight': f()}", "not a dictionary of plain values"),
        ("from,to", "no nodes"),
    ],
)
def test_a_mistake_names_its_line_and_cause(refusal, text, message):
    assert message in refusal(text, "net.csv")


@pytest.mark.parametrize(
    ("rows", "line", "doubt"),
    [
        ("Device,Neighbor/r1,r2/r2,r3/r3,r1", 1, "may be a header or a title"),
        ("Origen;Destino/Madrid;Sevilla/Sevilla;Cadiz", 1, "may be a header or a title"),
        ("A B/B C/C A/END INPUT", 4, "may be a closing line"),
        ("4 3/1 2/2 3/3 4/1 4", 1, "may count the nodes"),
        ("9 2 7/2 9 1/7 1 9", 1, "may be a cost matrix"),
        ("h1 10.0.0.1/h2 10.0.0.2/h1 10.0.1.1", 1, "looks like values"),
        ("u,v,w/a,b,4/b,c,5", 1, "give --cost w"),
    ],
)
def test_a_row_that_may_be_no_link_is_named(tmp_path, rows, line, doubt):
    (path := tmp_path / "net.txt").write_text(rows.replace("/", "\n"))
    assert any(f"net.txt:{line}: " in w and doubt in w for w in load(path).warnings)


def test_a_small_component_that_looks_like_the_rest_raises_no_doubt(tmp_path):
    (path := tmp_path / "net.txt").write_text("r8 r9\nr1 r2\nr2 r3\n")
    assert load(path).warnings == ()


def test_a_comment_that_begins_with_the_name_of_a_node_draws_a_warning(read):
    (warning,) = read("from,to\n#1,a\na,b\n# a note\nb,#1\n", "net.csv").warnings
    assert "net.csv:2: read as a comment" in warning


@pytest.mark.parametrize(
    ("text", "one_way"),
    [("reverse_cost,directed\na,b,5,true", False), ("one_way,directed\na,b,true,false", True)],
)
def test_a_direction_that_another_column_contradicts_draws_a_warning(read, text, one_way):
    topology = read(f"from,to,{text}\n", "net.csv")
    assert topology.links[0].one_way == one_way
    assert ["direction is ignored" in warning for warning in topology.warnings] == [True]
