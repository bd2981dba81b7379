from decimal import Decimal
from ipaddress import ip_network

import pytest

from roundtable import InputError
from roundtable.topology import Link, Node, changes


def test_links_have_short_and_long_forms(read):
    topology = read("""
        links:
          - [p, q]
          - [q, r, -0.25]
          - {from: r, to: s, cost: 3, reverse_cost: 0}
          - {from: s, to: p, one_way: true, bandwidth: 2.5Mbit, delay: 250us, loss: 1%}
    """)
    assert (topology.name, topology.names) == ("net", ("p", "q", "r", "s"))
    assert topology.links == (
        Link("p", "q"),
        Link("q", "r", Decimal("-0.25")),
        Link("r", "s", Decimal(3), Decimal(0)),
        Link("s", "p", one_way=True, bandwidth=2_500_000, delay=0.00025, loss=0.01),
    )
    assert topology.cost_source == "as given; 1 for 2 links without one"


def test_names_stay_as_typed(read):
    names = ("no", "010", "10", "2.50", "null", "~", "1e3", "2026-01-02", "Łódź", "a'b $(c) <i>")
    assert read(f"nodes: [{', '.join(names)}]").names == names


def test_nodes_take_settings(read):
    topology = read("""
        nodes:
          p: {prefixes: [192.0.2.0/24, "2001:db8::/48"], position: [1, 2.5]}
          q: {latitude: -33.9, longitude: 151.2}
          r:
    """)
    assert topology.nodes == (
        Node("p", (ip_network("192.0.2.0/24"), ip_network("2001:db8::/48")), (1, 2.5)),
        Node("q", latitude=-33.9, longitude=151.2),
        Node("r"),
    )


def test_anchors_and_merge_keys_work(links):
    text = """
        x-slow: &slow {cost: 9, reverse_cost: 8}
        links:
          - {<<: *slow, from: &hub p, to: q}
          - {<<: *slow, from: *hub, to: r, cost: 2}
    """
    assert links(text) == ["p>q 9/8", "p>r 2/8"]


def test_every_kind_of_check_is_read(read):
    topology = read("""
        links: [[p, q]]
        checks:
          - {path: [p, q]}
          - {from: p, to: q, distance: 1.5}
          - {ping: [p, q]}
          - {unreachable: [q, p]}
          - {node: p, run: "echo 'a b'", status: 3, output: b}
          - {link_down: [q, p]}
          - {cost: [p, q, 4, 5]}
          - {node_up: q}
    """)
    assert topology.checks == (
        changes.ExpectPath(("p", "q")),
        changes.ExpectDistance("p", "q", Decimal("1.5")),
        changes.ExpectPing("p", "q"),
        changes.ExpectUnreachable("q", "p"),
        changes.ExpectCommand("p", ("echo", "a b"), 3, "b"),
        changes.SetLink("q", "p", up=False),
        changes.SetCost("p", "q", Decimal(4), Decimal(5)),
        changes.SetNode("q", up=True),
    )


def test_all_mistakes_come_at_once_with_lines_and_suggestions(refusal):
    text = "nodes: [north, south]\nlinks:\n- {from: north, to: suoth, dealy: 1ms}\n"
    assert refusal(text + "- [north, south, x]\nnodes: []").split("\n") == [
        'net.yaml:3: unknown key "dealy"; did you mean "delay"?',
        'net.yaml:3: unknown node "suoth"; did you mean "south"?',
        'net.yaml:4: cost "x" is not a number',
        'net.yaml:5: "nodes" stands twice, on lines 1 and 5; make them one',
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "the file is empty"),
        ("links: []", "no nodes"),
        ("links:\n\t- [p, q]", "spaces, not tabs"),
        ("name:\xa0x\nlinks: [[p, q]]", "no-break space"),
        ("links: [[p, q]]\n---\nlinks: [[p, q]]", "second YAML document"),
        ("links: &loop [*loop]", "no finished anchor"),
        ("nodes: [p, p]", "listed twice"),
        ("nodes: [Genève, p]\nlinks: [[p, Gene\u0300ve]]", "other Unicode characters"),
        ("links: [[p, q, .nan]]", "not a number"),
        ("links: [[p, q, '1,5']]", "decimals with a point"),
        ("links: [[p, q, 1e13]]", "beyond the limit"),
        ("links: [{from: p}]", "lacks to"),
        ("links: [{from: p, to: q, one_way: yes, reverse_cost: 1}]", "cannot have a reverse"),
        ("links: [{from: p, to: q, bandwidth: 10}]", "needs a number and a unit"),
        ("links: [{from: p, to: q, loss: 0.5}]", "not a percentage"),
        ("nodes: {p: {prefixes: [192.0.2.1/24]}}", 'host bits set; did you mean "192.0.2.0/24"'),
        ("nodes: {p: {prefixes: [239.0.0.0/8]}}", "multicast"),
        ("nodes: {p: {prefixes: [127.1.0.0/16]}}", "loopback"),
        ("nodes: {p: {prefixes: ['fe80::/64']}}", "link-local"),
        ("nodes: {p: {prefixes: ['2001:db8::%x/64']}}", "not a prefix"),
        ("nodes: [p, q]\nchecks: [{link_down: [p, q]}]", "no link joins"),
        ("nodes: [p, q]\nchecks: [{ping: [p, r]}]", 'unknown node "r"'),
        ("nodes: [p, q]\nchecks: [{ping: [p, q], to: q}]", "write this check as"),
        ("nodes: [p, q]\nchecks: [{run: ls}]", "write this check as"),
    ],
)
def test_a_mistake_names_its_cause(refusal, text, cause):
    assert cause in refusal(text)


def test_what_is_changed_or_doubtful_is_warned_of_once(read):
    topology = read("links: [[p, p], [q, q], [p, q, 0.12345678], [p, Q, 0.7654321]]")
    assert [link.cost for link in topology.links] == [Decimal("0.123457"), Decimal("0.765432")]
    rounded, alike, loops = topology.warnings
    assert "rounded to 6 decimals: 0.123457 (and 1 more like it)" in rounded
    assert '"Q" and "q" look alike' in alike
    assert "to itself is left out (and 1 more like it)" in loops


def test_control_characters_are_spelt_out_in_messages(refusal):
    assert refusal('nodes: [p]\nlinks: [[p, "\\e[2J\\n"]]').endswith('node "\\x1b[2J\\n"')


def test_links_that_are_all_listed_from_both_ends_draw_a_warning_unless_nodes_are_listed(read):
    links = "links: [[a, b], [b, a], [b, c], [c, b]]"
    assert ["list it once" in warning for warning in read(links, "net.yaml").warnings] == [True]
    assert read(f"nodes: [a, b, c]\n{links}", "net.yaml").warnings == ()


def test_a_key_with_no_space_after_its_colon_is_told_so(read):
    with pytest.raises(InputError, match='"from:a"; put a space after the colon'):
        read("links: [{from:a, to: b}]")
