"""The slider, against the lines of `--trace`."""

from collections import Counter

import pytest
from report.networks import shared_core

from roundtable import SimulatedLab, VerificationError, simulate
from roundtable.common.text import count
from roundtable.report.trace import trace
from router_agent.protocol.bellman_ford import bellman_ford

EVERY_STOP = """Array.from({length: e.max}, (_, stop) => {
    e.value = stop + 1;
    e.dispatchEvent(new Event("input"));
    return document.getElementById("moment").textContent.split(" · ");
})"""


def assert_follows_the_trace(browser, result):
    (stops,) = browser.each("#round", EVERY_STOP)
    for (when, step, *load), line in zip(stops, trace(result), strict=True):
        assert when.endswith(f"{line['round'] + line['rounds']:,} of {result.rounds:,}")
        phase = "" if line["phase"] is None else f"phase {line['phase']}, "
        assert step.endswith(phase + line["step"])
        if words := [link["words"] for link in line["links"]]:
            assert load == [
                f"{count(len(words), 'packet')}, {count(sum(words), 'word')}",
                f"busiest link: {count(max(words), 'word')}",
            ]
        else:
            assert load == ["silent"]


def test_load_leaves_out_down_links_and_runs_against_one_way_links(show, odd):
    assert_follows_the_trace(show(odd), odd)


def test_words_cross_a_lan_to_each_router_that_is_still_on_it(show):
    result = SimulatedLab(shared_core(), trace=True).link_down("c", "core")
    assert_follows_the_trace(show(result), result)


def test_words_for_single_links_are_replayed_on_those_alone(show):
    result = simulate(shared_core(), schedule="congest", trace=True)
    assert_follows_the_trace(show(result), result)


def test_load_is_drawn_on_the_cables_of_routers_and_not_of_hosts(show):
    result = simulate(shared_core(), trace=True)
    browser = show(result)
    assert_follows_the_trace(browser, result)
    browser.each("#measure", "(e.value = 'total', e.onchange())")
    browser.settle()
    # Two links and three attachments join routers, and each has two halves.
    assert "".join(browser.each("#load path", "e.getAttribute('d')")).count("M") == 10


def test_a_silence_is_one_stop(show):
    result = simulate("campus", schedule="paper", words=1, trace=True)
    browser = show(result)
    assert int(browser.each("#round", "e.max")[0]) < result.rounds
    assert_follows_the_trace(browser, result)


def test_the_load_so_far_ends_at_the_total(show, odd):
    totals = Counter()
    for link in (link for line in trace(odd) for link in line["links"]):
        totals[link["link"], link["from"]] += link["words"]
    browser = show(odd)
    browser.each("#measure", "e.value = 'total'")
    browser.each("#round", "e.focus()")
    browser.press("End")
    assert browser.text("#moment").endswith(f"so far: {max(totals.values())} words")
    assert "".join(browser.each("#load path", "e.getAttribute('d')")).count("M") == len(totals)


def test_play_runs_to_the_end_and_stops(show, line_of):
    result = line_of("ab")
    browser = show(result)
    browser.click("#play")
    browser.wait_for("document.getElementById('play').textContent === 'Play'")
    assert f"{result.rounds} of {result.rounds}" in browser.text("#moment")


def test_a_step_in_the_summary_leads_to_its_first_round(show, odd):
    browser = show(odd)
    browser.click("#steps button")
    assert browser.text("#moment").startswith("Round 1 of")


@pytest.mark.parametrize("traced", [True, False])
def test_there_is_a_slider_only_with_a_trace(show, traced):
    browser = show(simulate("ring:4", trace=traced))
    assert browser.each("#round", "e.checkVisibility()") == [traced]


def test_a_failed_run_has_a_replay_and_marks_the_wrong_labels(show):
    def one_too_far(node):
        yield from bellman_ford(node)
        node.labels[0] += node.id == 2

    with pytest.raises(VerificationError) as caught:
        simulate("line:3", algorithm=one_too_far, schedule="congest", trace=True)
    result = caught.value.result
    browser = show(result)
    assert browser.text("#differing") == "n2"
    assert_follows_the_trace(browser, result)
    browser.enter("#from", "n2")
    assert "but the right answer is distance 2 in 2 hops" in browser.rows("#table")[0][-1]
