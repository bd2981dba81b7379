import gzip

import pytest

TEXTS = {
    "yaml": "links:\n  - [Malmö, Lund, 2]\n",
    "csv": "from,to,cost\nMalmö,Lund,2\n",
    "gml": 'graph [\nnode [ id 0 label "Malmö" ]\nnode [ id 1 label "Lund" ]\n'
    "edge [ source 0 target 1 weight 2 ]\n]\n",
    "graphml": '<?xml version="1.0" encoding="utf-8"?>\n<graphml><graph><node id="Malmö"/>\n'
    '<node id="Lund"/><edge source="Malmö" target="Lund"><data key="cost">2</data></edge>\n'
    "</graph></graphml>\n",
    "json": '{\n"edges": [{"source": "Malmö", "target": "Lund", "cost": 2}]}\n',
    "graph": "NODES 2\nlabel x y\nMalmö 0 0\nLund 0 0\n"
    "EDGES 2\nlabel src dest weight\ne 0 1 2\ne 1 0 2\n",
}


@pytest.mark.parametrize("kind", TEXTS)
@pytest.mark.parametrize(
    ("encoding", "newline"),
    [
        ("utf-8", "\r"),
        ("utf-8-sig", "\r\n"),
        ("utf-16", "\r\n"),
        ("utf-16-be", "\n"),
        ("utf-32", "\n"),
        ("cp1252", "\r\n"),
    ],
)
def test_every_format_is_read_in_every_encoding_without_an_extension(
    links, kind, encoding, newline
):
    assert links(TEXTS[kind].replace("\n", newline).encode(encoding), "net") == ["Malmö>Lund 2"]


def test_the_guess_of_a_code_page_is_shown(read):
    (warning,) = read(TEXTS["csv"].encode("cp1252"), "net.csv").warnings
    assert warning.startswith('net.csv:2: not UTF-8, so read as Windows-1252: "Malmö,Lund,2"')


def test_xml_declares_its_encoding(read):
    text = TEXTS["graphml"].replace("utf-8", "iso-8859-2").replace("Malmö", "Łódź")
    assert read(text.encode("iso-8859-2"), "net.xml").names == ("Łódź", "Lund")


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ("é,p\n".encode() + b"\xe9,q\n", "net:2: this line is not UTF-8"),
        (b"\xe9,q\n" + "é,p\n".encode(), "net:1: this line is not UTF-8"),
        (b"\xef\xbb\xbfp,q\n\xe9,q", "net:2: the file is marked as utf-8"),
        (gzip.compress(b"p,q", mtime=0), "gzip"),
        (b"PK\x03\x04", "save the sheet as CSV"),
        (b"some bytes and then \0", "not a text file"),
    ],
)
def test_what_cannot_be_decoded_is_refused_with_the_cause(refusal, data, cause):
    assert cause in refusal(data, "net")
