import pytest


@pytest.mark.parametrize(
    ("text", "line", "doubt"),
    [
        ("p q 4\nq r\nr s 2", 2, "this row has 2 cells and line 1 has 3"),
        ("1 2 1262304017\n2 3 1262390455", 1, "timestamps"),
        ("p q 20240131\nq r 20240207", 1, "timestamps"),
        ("1 2 -1\n2 3 1\n3 4 1", 1, "signs"),
        ("1 2 4\n2 1 3\n3 2 4\n4 1 3", 1, "neighbours"),
        ("4 4\n2 4\n1 3\n2 4\n1 3", 2, "neighbours"),
        ("Oslo 59.9 10.7\nBern 46.9 7.4", 1, "values, not nodes"),
        ("1 10 20\n2 30 40\n3 50 10", 1, "values, not nodes"),
        ("0 310 7\n1 205 60\n2 928 4\n0 1 12\n1 2 30", 1, "values, not nodes"),
        ("4 4 3\n1 2 5\n2 3 5\n3 4 5", 1, "may count the nodes"),
        ("4 6\n1 2\n2 3\n3 4", 1, "may count the nodes"),
        ("1 Oslo\n2 Bern\n#\n1 2", 1, "may declare a node"),
        ("switch s1\nhost h1\nh1 s1", 1, "may declare a node"),
        ("buy milk\ncall home\nfeed cat", 1, "share no node"),
    ],
)
def test_rows_that_may_be_no_links_are_warned_of(read, text, line, doubt):
    warning = read(text, "net.txt").warnings[0]
    assert warning.startswith(f"net.txt:{line}: ")
    assert doubt in warning


@pytest.mark.parametrize(
    "text",
    [
        "p,q,4\nq,r,\nr,s,2",
        "p q 1000000000\nq r 1000000000",
        "0 1 1\n1 2 1\n2 0 1",
        "1 2 3\n2 3 4\n3 4 5",
        "1 0 5\n2 0 5\n3 0 5",
        "fe80::1 fe80::2\nfe80::2 10.0.0.1",
        "router switch\nswitch pc",
        '"(0, 0)","(0, 1)"\n"(0, 1)","(1, 1)"',
    ],
)
def test_unusual_edge_lists_pass_in_silence(read, text):
    assert read(text, "net.txt").warnings == ()


@pytest.mark.parametrize("options", [{"format": "edge-list"}, {"cost": "hops"}])
def test_an_option_settles_a_doubt(read, options):
    assert read("1 2 1262304017\n2 3 1262390455", "net.txt", **options).warnings == ()


def test_text_that_is_no_list_of_links_is_refused_in_one_line(refusal):
    message = refusal("This is the map that we spoke of.\n" * 150, "notes.txt")
    assert message.startswith("notes.txt:1: this does not look like an edge list")
    assert "--format" in message
    assert "\n" not in message


def test_a_third_column_of_words_is_no_fault_if_it_is_not_the_cost(links):
    assert len(links("p q fibre\nq r copper\nr s radio", "net.txt", cost="hops")) == 3
