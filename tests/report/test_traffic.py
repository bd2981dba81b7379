"""The page with loads, and the charts of a play, in a real browser."""

import roundtable
from roundtable import Link, Node, Play, PlayedEvent, Topology
from roundtable.results.series import Sample

MARKUP = "<img src=x>"


def test_each_direction_has_the_colour_of_its_load(show):
    links = Link("a", MARKUP, capacity=10**7), Link(MARKUP, "c", capacity=10**6)
    line = Topology("line", tuple(map(Node, ["a", MARKUP, "c"])), links)
    browser = show(roundtable.traffic(line, [("a", "c", "2Mbit"), (MARKUP, "a", "6Mbit")]))
    bands = browser.each("svg path.band", "e.getAttribute('class')")
    assert bands == ["band band-0", "band band-2", "band band-4"]
    assert browser.each("#busiest li", "e.textContent") == [
        f"{MARKUP} → c: 2Mbit, 200%",
        f"{MARKUP} → a: 6Mbit, 60%",
        f"a → {MARKUP}: 2Mbit, 20%",
    ]


def test_the_page_lists_demand_with_no_route_and_tells_parallel_links_apart(show):
    links = Link("a", "b"), Link("a", "b"), Link(MARKUP, "d")
    split = Topology("split", tuple(map(Node, ["a", "b", MARKUP, "d"])), links)
    demands = [("a", "b", "2Mbit"), ("b", "d", "3Mbit"), ("a", MARKUP, "9Mbit")]
    browser = show(roundtable.traffic(split, demands))
    assert "Demand with no route: 12Mbit" in browser.each("h3", "e.textContent")
    assert browser.each("#unrouted li", "e.textContent") == [f"a → {MARKUP}: 9Mbit", "b → d: 3Mbit"]
    assert browser.each("#busiest li", "e.textContent") == [
        "a → b (eth0): 1Mbit",
        "a → b (eth1): 1Mbit",
    ]


def test_the_charts_have_each_series_and_event_as_text(browser, tmp_path):
    played = Play([PlayedEvent(0.2, f"link {MARKUP} - b down", 0, 0.1, False, True)])
    played.series = [
        Sample(step / 10, kind, MARKUP, "b", "", 1e6 * step, step)
        for step in range(1, 5)
        for kind in ("flow", "link")
    ]
    played.write_report(path := tmp_path / "charts.html")
    browser.go_to(path.as_uri())
    browser.wait_for("document.querySelector('ol')")
    assert f"link {MARKUP} - b down" in browser.text("body")
    assert browser.each("img", "e.src") == []
    assert len(browser.each("polyline", "e.points.length")) == 3
