"""The page in a real browser, against what the library says of the same result."""

import math
from dataclasses import replace
from ipaddress import ip_network

import pytest

from roundtable import Node, simulate
from roundtable.common.text import number, printable, quoted
from roundtable.report.page import page
from router_agent.protocol.labels import one_hop


def lines(browser, selector):
    (data,) = browser.each(selector, "e.getAttribute('d')")
    return data.count("Q")


def circle(browser, node):
    return browser.centre(f"circle:nth-child({node + 1})")


def assert_tables_match(browser, result, names):
    for name in names:
        browser.enter("#from", name)
        shown = {
            to.split("\n")[0]: (distance, hops, {line.split()[0] for line in via.splitlines()})
            for to, distance, hops, via in browser.rows("#table")
        }
        assert shown == {
            to: (number(route.distance), str(route.hops), set(route.via))
            for to, route in result.routes.everything(name).items()
        }


def test_each_table_is_the_one_that_was_computed(show, odd):
    browser = show(odd)
    assert browser.text("#verdict") == "Verified"
    assert_tables_match(browser, odd, odd.routes)


def test_clicks_choose_a_tree_then_paths_then_nothing(show):
    result = simulate("abilene")
    browser = show(result)
    seattle, new_york = circle(browser, 0), circle(browser, 10)
    browser.drag(seattle, seattle)
    assert browser.text("h2") == "seattle"
    assert lines(browser, "#routes .tree") == 10
    browser.drag(new_york, new_york)
    assert browser.text("#length") == "Distance 4674 · 5 hops · 1 path"
    assert lines(browser, "#routes .strong") == 5
    browser.drag((5, 100), (5, 100))
    assert browser.text("h2") == "Summary"


def test_all_paths_are_counted_drawn_and_listed(show):
    result = simulate("grid:5x5")
    browser = show(result)
    browser.enter("#from", "n0")
    browser.enter("#to", "n24")
    assert browser.text("#length").endswith(f"{math.comb(8, 4)} paths")
    assert lines(browser, "#routes .strong") == 40
    browser.click("#more")
    browser.click("#more")
    paths = result.paths("n0", "n24", 100).paths
    assert browser.each("#paths li") == [" → ".join(path) for path in paths]
    browser.click("#paths li:first-child button")
    assert lines(browser, "#routes .strong") == 8


def test_down_one_way_and_parallel_links_can_be_told_apart(show, odd):
    browser = show(odd)
    assert browser.each("#down li") == ["f", "a \u2013 e"]
    assert (lines(browser, "#links .down"), len(browser.each("circle.down"))) == (2, 1)
    assert browser.each("#links .one-way", "e.getAttribute('d')")[0].count("M") == 1
    curves = browser.each("#links .up", "e.getAttribute('d')")[0].split("M")[1:]
    assert len({tuple(curve.split("Q")[1].split()[:2]) for curve in curves}) == 5
    browser.enter("#from", "a")
    browser.enter("#to", "e")
    assert browser.text("#length") == "No route."


def test_distances_beyond_a_float_are_exact(show, line_of):
    browser = show(line_of("abcd", cost="999999999999.999999"))
    browser.enter("#from", "a")
    assert browser.rows("#table")[-1][1] == "2999999999999.999997"


def test_wrong_tables_are_shown_as_they_are(show, line_of):
    result = line_of("abcd")
    a, b, *_ = result.routes.by_id
    a.computed.labels[2] = one_hop(123456)
    b.held[3], b.differences[3] = 0b1, "goes back"
    stray = ip_network("203.0.113.0/24")
    b.held[stray], b.differences[stray] = 0b10, "is extra"
    result.problems.append("b <i>loops</i>")
    browser = show(result)
    assert browser.text("#verdict") == "NOT verified"
    assert browser.each("#problems li") == ["b <i>loops</i>"]
    browser.click("#differing button")
    assert [(row[0], row[3]) for row in browser.rows("#table")[:2]] == [
        ("d", "a eth0\ngoes back"),
        (str(stray), "c eth1\nis extra"),
    ]
    assert_tables_match(browser, result, "a")
    browser.enter("#to", "d")
    assert browser.each("#paths li") == ["a → b → a loops"]
    assert browser.text("#length").endswith("the routes loop")


def test_names_stay_text(show, line_of):
    names = ["</script><i>", "<!--", "\"'`${x}", "$data", "&lt;", "a\x1b\u202e\nb", "__proto__"]
    title = "</title><i>$script"
    browser = show(line_of(["first", *names], title=title))
    browser.enter("#from", "first")
    assert {row[0] for row in browser.rows("#table")} == set(map(printable, names))
    assert set(map(printable, names)) <= set(browser.each("#labels text"))
    assert browser.text("h1") == title
    assert browser.each("i") == []


def test_a_node_is_found_by_part_of_its_name(show, line_of):
    browser = show(line_of(["Bern West", "Zürich", "Bern"]))
    for typed, found in ("zur", "Zürich"), ("bern", "Bern"), ("west", "Bern West"):
        browser.enter("#from", typed)
        assert browser.text("h2") == found
    browser.enter("#from", "Basel")
    assert browser.each("input:invalid", "e.id") == ["from"]


def test_spaces_are_shown_as_spaces_and_invisible_characters_are_spelt_out(show, line_of):
    spaced = ["東京\u3000本社", "Le\xa0Mans", "salle\u202f2"]
    browser = show(line_of(["first", *spaced, "a\u200bb", "c\u2028d", "e\u200af"]))
    browser.enter("#from", "first")
    spelt = [r"a\u200bb", r"c\u2028d", r"e\u200af"]
    assert set(browser.each("#table button")) == {*spaced, *spelt}
    assert list(map(quoted, spaced[:2])) == ['"東京\u3000本社"', r'"Le\xa0Mans"']


def test_plain_letters_find_a_name_in_the_search_boxes_and_the_filter(show, line_of):
    names = {
        "lodz": "Łódź",
        "tromso": "Tromsø",
        "da nang": "Đà Nẵng",
        "giessen": "Gießen",
        "aero": "Ærø",
        "coeur d'a": "Cœur d\u2019Alene",
        "thorshofn": "Þórshöfn",
        "diyarbakir": "Diyarbak\u0131r",
        "東京 1": "東京\u3000\uff11",
    }
    browser = show(line_of([*names.values(), *(f"n{i}" for i in range(20))]))
    for typed, name in names.items():
        browser.enter("#from", typed)
        assert browser.text("h2") == name
        browser.enter("#from", "n0")
        browser.enter("#filter", typed)
        assert [row[0] for row in browser.rows("#table")] == [name]


def test_to_may_be_filled_before_from(show, line_of):
    browser = show(line_of("abc"))
    a = circle(browser, 0)
    browser.enter("#to", "c")
    assert (browser.search_boxes(), browser.text("h2")) == (["", "c"], "c")
    browser.enter("#from", "b")
    assert browser.text("h2") == "b → c"
    browser.enter("#from", "")
    browser.drag(a, a)
    assert (browser.search_boxes(), browser.text("h2")) == (["a", "c"], "a → c")


def test_a_narrow_table_breaks_no_address_and_only_a_very_long_name(show, line_of):
    prefixes = ip_network("192.168.100.128/25"), ip_network("2001:db8:1234:5678::/64")
    topology = line_of(["first", "indianapolis", "x" * 60]).topology
    first, middle, last = topology.nodes
    browser = show(simulate(replace(topology, nodes=(first, Node(middle.name, prefixes), last))))
    browser.enter("#from", "first")
    browser.each("#panel", "e.style.width = '340px'")
    lines_taken = """{
        const range = document.createRange();
        range.selectNodeContents(e.querySelector("bdi") ?? e);
        return [e.textContent, range.getClientRects().length];
    }"""
    broken = {text: lines > 1 for text, lines in browser.each("#table button", lines_taken)}
    assert broken == dict.fromkeys([middle.name, *map(str, prefixes)], False) | {last.name: True}


def test_play_comes_before_the_table_for_the_keyboard(show):
    browser = show(simulate("abilene", trace=True))
    browser.press("/", *"sea", "Enter", *["Tab"] * 8)
    assert browser.evaluate("document.activeElement.id") == "play"


def test_the_keyboard_is_enough(show):
    browser = show(simulate("abilene"))
    browser.press("/", *"sea", "Enter", "Tab", "Tab", *"new", "Enter")
    assert browser.text("h2") == "seattle → new-york"
    browser.press("Escape", "Tab", "Tab")
    assert browser.text("h2") == "Summary"
    home = circle(browser, 1)
    browser.press("ArrowRight")
    assert circle(browser, 1)[0] < home[0]
    browser.press("+", "0")
    assert circle(browser, 1) == home


def test_dragging_pans_and_the_wheel_zooms_about_the_pointer(show):
    browser = show(simulate("abilene"))
    x, y = circle(browser, 3)
    browser.drag((x, y), (x + 50, y + 20))
    assert circle(browser, 3) == pytest.approx((x + 50, y + 20), abs=1)
    assert browser.text("h2") == "Summary"
    before = math.dist(circle(browser, 3), circle(browser, 4))
    browser.mouse("Wheel", x + 50, y + 20, deltaX=0, deltaY=-300)
    browser.wait_for("document.querySelector('circle').cx.baseVal.value < 0")
    assert circle(browser, 3) == pytest.approx((x + 50, y + 20), abs=2)
    assert math.dist(circle(browser, 3), circle(browser, 4)) > 1.5 * before


def test_dark_mode_is_followed(show, line_of):
    browser = show(line_of("a"))
    colours = []
    for scheme in "dark", "light":
        browser.prefer(scheme)
        colours += browser.each("body", "getComputedStyle(e).backgroundColor")
    assert colours == ["rgb(25, 30, 38)", "rgb(255, 255, 255)"]


def test_a_large_network_makes_a_small_page_that_is_still_right(show):
    result = simulate("barabasi-albert:300,costs=1..1000", trace=True)
    assert len(page(result)) < 250_000
    browser = show(result)
    assert len(browser.each("circle")) == 300
    assert_tables_match(browser, result, ["n0", "n299"])
    browser.enter("#filter", "n28")
    assert len(browser.rows("#table")) == 11
