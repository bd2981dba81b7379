"""Events, played in a real lab and in the simulator."""

import json
import signal
import subprocess

import pytest
from graphs import assert_exact
from labs import ROUNDTABLE, command, eventually, paused

from roundtable import InputError, Lab, NegativeCycleError, SimulatedLab
from roundtable.api.events import Timing, played

SQUARE = "links: [[a, b], [b, c], [c, d], [d, a]]\n"
EVENTS = """
events:
  - {at: 0.3s, link_add: [a, c, 1]}
  - {at: 0, link_down: [a, b]}
  - {at: 0.3s, shape: [a, c], bandwidth: 10Mbit}
  - {at: 0.4s, link_remove: [a, c]}
  - {at: 0.5s, link_up: [a, b]}
"""


@pytest.fixture
def file(tmp_path):
    def file(text, name="net.yaml"):
        (path := tmp_path / name).write_text(text)
        return path

    return file


@pytest.fixture(params=[SimulatedLab, pytest.param(Lab.up, marks=pytest.mark.lab)])
def start(request):
    return request.param


def test_a_labs_own_events_are_played_in_the_order_of_their_times_and_again(start, file):
    with start(file(SQUARE + EVENTS)) as lab:
        for _ in range(2):
            events = lab.play()
            assert [(x.at, x.change.split(" a ")[0]) for x in events] == [
                (0, "link"),
                (0.3, "add link"),
                (0.3, "set the bandwidth of link"),
                (0.4, "remove link"),
                (0.5, "link"),
            ]
            assert all(0 <= each.late <= each.routes for each in events)
            assert events[-1].verified
            assert_exact(lab.result)


@pytest.mark.parametrize(
    ("last", "error", "message"),
    [
        ("link_up: [a, c]", InputError, "the event at 9 s, link a - c up: there is no link"),
        ("cost: [c, d, -1]", NegativeCycleError, "the event at 9 s, .*: negative cycle"),
    ],
)
def test_a_play_that_could_not_end_never_begins(start, file, last, error, message):
    events = file(f"events: [{{at: 0, node_remove: b}}, {{at: 9s, {last}}}]", "events.yaml")
    with start(file(SQUARE)) as lab:
        with pytest.raises(error, match=message):
            lab.play(events)
        with pytest.raises(InputError, match="has no events"):
            lab.play()
        assert len(lab.topology.nodes) == 4


def test_an_event_that_is_overtaken_takes_as_long_as_the_next_one_that_is_not():
    timings = [(1, "a", 1.25, None, None), (2, "b", 2, 3, None), (4, "c", 4.5, 3, True)]
    reports = played([Timing(*each) for each in timings])
    assert [(x.late, x.routes, x.overtaken) for x in reports] == [
        (0.25, 2, True),
        (0, 1, False),
        (0.5, 0.5, False),
    ]


@pytest.mark.lab
def test_events_do_not_wait_for_verdicts(file):
    """No verdict can come while an agent is stopped."""
    with Lab.up(file(SQUARE + EVENTS), name="playing") as lab:
        with paused(lab.status().agent_pids["d"]):
            play = subprocess.Popen([*ROUNDTABLE, "play", "--json", "--lab=playing"], stdout=-1)
            eventually(lambda: any("change: link a - b up" in line for line in lab.logs()))
        document = json.loads(play.communicate()[0])
        assert (play.returncode, document["verified"]) == (0, True)
        assert [x["verified"] for x in document["events"]] == [None, None, None, None, True]
        assert [x["overtaken"] for x in document["events"]] == [True, True, True, True, False]
        table = command("play", "--lab=playing").stdout.splitlines()
        assert table[0].split("  ")[0] == "at, s"
        assert table[5].endswith("verified")


@pytest.mark.lab
def test_a_play_that_is_interrupted_leaves_a_verified_lab_and_makes_no_more_changes(file):
    events = "events: [{at: 0, shape: [a, b], loss: 0%}, {at: 1h, node_remove: a}]"
    with Lab.up(file(SQUARE + events), name="playing") as lab:
        with subprocess.Popen([*ROUNDTABLE, "play", "--lab=playing"], stderr=-1) as play:
            eventually(lambda: lab.topology.links[0].loss == 0)
            play.send_signal(signal.SIGINT)
            assert play.wait() == 130
        eventually(lambda: lab.status().state == "verified")


@pytest.mark.lab
def test_a_storm_of_edits_ends_verified_with_no_error_in_the_log(file):
    changes = [
        "node_add: x", "link_add: [x, a]", "node_add: h, host: true", "link_add: [h, x]",
        "link_add: [x, c]", "node_down: b", "node_remove: x", "node_up: b", "node_remove: h",
    ]  # fmt: skip
    events = "".join(f"  - {{at: {i * i}ms, {x}}}\n" for i, x in enumerate(changes * 4))
    with Lab.up(file(f"{SQUARE}events:\n{events}")) as lab:
        assert all(event.verified is not False for event in lab.play())
        assert_exact(lab.verify())
        assert [line for line in lab.logs() if " ERROR " in line] == []
