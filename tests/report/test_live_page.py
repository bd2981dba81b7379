"""The live page in a browser, on a stand-in whose topology and faults the tests choose."""

from dataclasses import replace
from decimal import Decimal

import pytest
from report import networks
from report.live_page import StandIn, click_link, middle_of, place_of

from roundtable import InputError, Link, Node, Topology


def ring(*names, more=()):
    pairs = [*zip(names, [*names[1:], names[0]], strict=True), *more]
    return Topology("ring", tuple(map(Node, names)), tuple(Link(*pair) for pair in pairs))


@pytest.fixture
def serve(watch, browser):
    views = []

    def serve(topology):
        lab = StandIn(topology)
        views.append(lab.view())
        return lab, watch(views[-1].url), views[-1]

    yield serve
    browser.expects_failed_requests = True  # The page is still asking.
    for view in views:
        view.close()


def test_choice_zoom_places_and_filter_outlast_a_renumbering(serve):
    names = [f"r{number}" for number in range(24)]
    lab, page, _ = serve(ring(*names))
    page.click("#zoom-in")
    before = place_of(page, "r5")
    page.enter("#filter", "r1")

    grown = ring(*names[::-1], more=[("r5", "r17"), ("r100", "r5")])
    lab.become(replace(grown, nodes=(Node("r100"), *grown.nodes)))
    page.wait_for_text("#size", "25 nodes, 26 links")
    assert page.text("#panel h2") == "r5"
    assert page.centre(".node.source") == before
    assert page.evaluate("document.activeElement.id") == "filter"
    distances = {row[0]: row[1] for row in page.rows("#table")}
    assert (len(distances), distances["r17"], distances["r100"]) == (12, "1", "1")

    page.click("#arrange")
    assert page.centre(".node.source") != before
    lab.become(ring(*names[6:]))
    page.wait_for_text("#panel h2", "Summary")


def test_a_new_router_goes_to_its_coordinates_while_a_name_is_being_typed(serve):
    def at(**positions):
        nodes = tuple(Node(name, position=position) for name, position in positions.items())
        return replace(ring(*positions), nodes=nodes)

    lab, page, _ = serve(at(west=(0, 0), east=(4, 0), north=(2, 1)))
    page.click("#zoom-out")
    west, east = place_of(page, "west"), place_of(page, "east")
    page.press("Escape", "f", "a")
    lab.become(at(far=(5, 0), west=(0, 0), east=(4, 0), north=(2, 1)))
    page.wait_for_text("#size", "4 nodes")
    page.press("Enter")
    assert page.text("#panel h2") == "far"
    expected = east[0] + (east[0] - west[0]) / 4, east[1]
    assert page.centre(".node.source") == pytest.approx(expected, abs=0.1)
    assert place_of(page, "west") == west


def test_a_path_stays_on_show_and_moves_through_fail_reload_and_restore(serve):
    _, page, _ = serve(ring(*"abcde"))
    link = middle_of(page, "a", "b")
    page.enter("#from", "a")
    page.enter("#to", "c")

    def assert_shown(state, path):
        page.wait_for_text("#cable-state", state)
        page.wait_for_text("#verdict", "Verified")
        assert (page.each("#cable h2 bdi"), page.search_boxes()) == (["a", "b"], ["a", "c"])
        assert page.text("#paths") == " → ".join(path)
        (drawn,) = page.each("#routes .strong", "e.getAttribute('d')")
        assert drawn.count("Q") == len(path) - 1

    page.drag(link, link)
    assert_shown("Up", "abc")
    page.click("#fail")
    assert_shown("Down", "aedc")
    page.expects_failed_requests = True  # A reload may cut a request short.
    page.reload()
    assert_shown("Down", "aedc")
    page.click("#restore")
    assert_shown("Up", "abc")

    page.click("#close")
    assert page.each("h2") == ["a → c"]
    page.each("#hops .cable", "e.closest('tr').textContent.startsWith('b') && e.focus()")
    page.press("Enter")
    assert page.each("h2") == ["b \u2013 c", "a → c"]
    page.press("Escape")
    page.reload()
    page.wait_for_text("#verdict", "Verified")
    assert page.each("h2") == ["Summary"]


def test_one_of_two_parallel_links_is_clicked_and_failed_alone_and_then_both(serve):
    lab, page, _ = serve(ring(*"abc", more=["ba"]))
    page.settle()
    (middle,) = page.each(
        "#links .up",
        """{
            const last = e.cloneNode();
            last.setAttribute("d", `M${e.getAttribute("d").split("M").at(-1)}`);
            const { x, y } = last.getPointAtLength(last.getTotalLength() / 2);
            const { left, top } = map.getBoundingClientRect();
            return [left + x, top + y];
        }""",
    )
    page.drag(middle, middle)
    assert page.each("#cable h2 bdi") == ["b", "a"]
    assert page.each("#parallel button") == ["eth0", "eth2", "All 2"]
    assert page.text("#parallel [aria-pressed=true]") == "eth2"
    page.click("#fail")
    page.wait_for_text("#down", "b \u2013 a (eth2)")
    assert lab.simulated.route("b", "a").interfaces == ("eth0",)

    page.click("#parallel :last-child")
    assert page.text("#cable-state") == "1 of 2 down"
    page.wait_for_text("#verdict", "Verified")
    page.click("#fail")
    page.wait_for_text("#cable-state", "Down")
    assert lab.simulated.route("b", "a").via == ("c",)


def test_after_fail_it_says_verified_only_with_the_link_down_and_the_new_path(serve):
    _, page, _ = serve(ring(*"abc"))
    click_link(page, "a", "b")
    page.enter("#from", "a")
    page.enter("#to", "b")
    page.evaluate("""{
        const text = (id) => document.getElementById(id).textContent;
        const note = () => text("verdict") === "Verified" && said.push(
            [text("cable-state"), text("paths")]
        );
        window.said = [];
        const watch = () => new MutationObserver(note).observe(verdict, { childList: true });
        fail.addEventListener("click", watch);
    }""")
    page.click("#fail")
    page.wait_for("said.length")
    assert page.evaluate("said[0]") == ["Down", "a → c → b"]


@pytest.mark.parametrize(("removed", "left"), [("a", ["", "c"]), ("c", ["a", ""])])
@pytest.mark.parametrize("focused", ["#from", "#to"])
def test_a_removed_router_leaves_the_search_boxes(serve, focused, removed, left):
    lab, page, _ = serve(ring(*"abcd"))
    page.enter("#from", "a")
    page.enter("#to", "c")
    page.click(focused)
    names = [name for name in "abcd" if name != removed]
    lab.become(ring(*names))
    page.wait_for_text("#size", "3 nodes")
    assert (page.search_boxes(), page.text("h2")) == (left, "".join(left))
    assert page.each("#names option", "e.value") == names


def test_a_rate_stands_clear_of_every_line(serve):
    places = {"a": (0, 0), "b": (2, 0), "c": (2, 2), "d": (7, 3), "e": (7, 1)}
    nodes = tuple(Node(name, position=place) for name, place in places.items())
    topology = replace(ring(*places, more=["cd"]), nodes=nodes)
    lab, page, _ = serve(topology)
    lab.step = {(link.source, link.target): 10**6 for link in topology.links}
    page.wait_for("document.querySelectorAll('.caption').length >= 5")
    covered = """[...document.querySelectorAll("#links .up")].some((lines) => {
        const { x, y, width, height } = e.getBBox();
        const points = Array.from({ length: lines.getTotalLength() }, (_, along) =>
            lines.getPointAtLength(along));
        return points.some((p) => p.x > x && p.x < x + width && p.y > y && p.y < y + height);
    })"""
    assert set(page.each(".caption", covered)) == {False}


def test_a_link_is_followed_by_name_through_new_counters_and_its_removal(serve):
    lab, page, _ = serve(ring(*"abcd", more=["ac"]))
    lab.step = {("a", "b"): 10**9}
    click_link(page, "a", "b")
    page.wait_for_text("#directions", "Gbit/s")
    assert page.rows("#directions")[1][2:] == ["0 bit/s", "0 B"]

    # The counters already have the new topology, and the result still has the old one.
    lab.is_settled.clear()
    lab.step, lab.sent = {}, {}
    turned = ring(*"dcba")
    links = tuple(Link(x.source, x.target, Decimal(7), Decimal(9)) for x in turned.links)
    lab.become(replace(turned, links=links))
    page.wait_for("!document.querySelector('#directions').textContent.includes('GB')")
    assert {row[2] for row in page.rows("#directions")} <= {"–", "0 bit/s"}  # noqa: RUF001
    lab.is_settled.set()
    page.wait_for_text("#size", "4 links")
    assert [row[1] for row in page.rows("#directions")] == ["7", "9"]

    lab.become(ring(*"acd"))
    page.wait_for_text("#cable-state", "no longer in the lab")
    assert page.each("#actions button", "e.ariaDisabled") == ["true", "true"]


def test_a_counter_that_restarts_gives_no_negative_rate(serve):
    lab, page, _ = serve(ring(*"abc"))
    lab.sent = {("a", "b"): 10**9}
    click_link(page, "a", "b")
    page.wait_for_text("#directions", "1 GB")
    lab.sent = {("a", "b"): 5}
    page.wait_for_text("#directions", "5 B")
    assert not page.rows("#directions")[0][2].startswith("-")


def test_names_stay_text_and_a_refused_change_shows_its_reason(serve):
    markup, odd = "<img src=x onerror=alert(1)>", "</script>\x07"
    lab, page, _ = serve(replace(ring(markup, odd, "c"), name="<b>lab</b>"))
    assert page.text("h1") == "<b>lab</b>"
    click_link(page, markup, "</script>")
    page.expects_failed_requests, lab.refusal = True, InputError("<i>not now</i>")
    page.click("#fail")
    page.wait_for_text("#refusal", "<i>not now</i>")
    assert markup in page.text("#refusal")
    assert page.text("#cable-state") == "Up"
    assert page.each("img, b, i") == []

    lab.refusal = None
    page.click("#fail")
    page.wait_for_text("#cable-state", "Down")
    assert page.text("#refusal") == ""


def test_the_keyboard_alone_fails_an_attachment_to_a_lan(serve):
    lab, page, _ = serve(networks.office())
    page.enter("#from", "office")
    page.each("#members .cable", "e.closest('tr').textContent.startsWith('r2') && e.focus()")
    page.press("Enter")
    assert page.each("#cable h2 bdi") == ["r2", "office"]
    page.press("Tab", "Tab", "Tab", "Enter")
    page.wait_for_text("#cable-state", "Down")
    assert lab.simulated.route("r2", "r1").via == ("r3",)
    assert page.evaluate("document.activeElement.id") == "fail"


def test_a_silent_link_is_drawn_and_named_until_it_passes_packets_again(serve):
    whole = ring(*"abc")
    lab, page, _ = serve(whole)
    click_link(page, "a", "b")
    lab.become(replace(whole, links=(replace(whole.links[0], loss=1.0), *whole.links[1:])))
    page.wait_for_text("#cable-state", "Silent")
    assert page.each("#links .silent", "e.getTotalLength() > 0") == [True]
    page.press("Escape")
    page.wait_for_text("aside", "Silent")
    lab.become(whole)
    click_link(page, "a", "b")
    page.wait_for_text("#cable-state", "Up")
    assert not any(page.each("#links .silent", "e.getTotalLength()"))


def test_it_tells_of_problems_and_recovers_from_failed_requests(serve):
    lab, page, view = serve(ring(*"abc"))
    page.expects_failed_requests = True
    lab.failure = "the lab is <busy>"
    page.wait_for_text("#notice", "The lab is <busy>")
    lab.failure, lab.state, lab.problems = None, "failed", ["a cannot reach b"]
    page.wait_for_text("#verdict", "NOT verified")
    assert (page.text("#problems"), page.text("#notice")) == ("a cannot reach b", "")

    click_link(page, "a", "b")
    view.close()
    page.wait_for_text("#notice", "The server has ended")
    assert page.each("#actions button", "e.ariaDisabled") == ["true", "true"]


def test_the_token_leaves_the_address_bar_and_outlasts_a_reload(serve):
    _, page, view = serve(ring(*"abc"))
    page.expects_failed_requests = True
    bare, _, token = view.url.partition("#")
    assert page.evaluate("location.href") == bare
    for event in page.seen("Network.requestWillBeSent"):
        assert token not in event["request"]["url"] + event["request"]["headers"].get("Referer", "")
    page.go_to(bare)
    page.wait_for_text("#size", "3 nodes")

    page.evaluate("sessionStorage.clear()")
    page.go_to(bare)
    page.wait_for_text("#notice", "The token is missing or wrong")
    assert page.each(".node") == []
