"""Algorithms of the user's own, good and bad."""

import dataclasses
import enum
import itertools
import json
import math
import sys
from decimal import Decimal
from pathlib import Path

import pytest
from click.testing import CliRunner
from graphs import assert_exact, topology

import roundtable
from roundtable.cli import main
from router_agent.protocol import INFINITY, Step, distance_of, hops_of
from router_agent.protocol.bellman_ford import bellman_ford

EXAMPLE = Path(__file__).parents[2] / "examples" / "in_order.py"


def test_the_example_gives_exact_tables_even_with_negative_costs():
    network = topology(4, [(0, 1, -1, 4), (1, 2, 1), (2, 3, 0, None), (3, 0, 2)])
    result = roundtable.simulate(network, algorithm=f"{EXAMPLE}:in_order", words=1)
    assert "in-order" in [step.name for step in result.steps]
    assert_exact(result)


def sending(*words, port=None):
    class Always(Step):
        def due(self):
            return 0

        def send(self, round, room):
            return words if port is None else {port: words}

    def algorithm(node):
        yield Always()

    return algorithm


def returning(**values):
    methods = {name: lambda *_, value=value: value for name, value in values.items()}

    def algorithm(node):
        yield type("Odd", (Step,), methods)()

    return algorithm


def having(**attributes):
    def algorithm(node):
        for step in bellman_ford(node):
            vars(step).update(attributes)
            yield step

    return algorithm


class Renaming(Step):
    def vote(self):
        self.name = None
        return 0


def too_optimistic(node):
    yield from bellman_ford(node)
    node.labels[0] //= 2


def crashing(node):
    yield from bellman_ford(node)
    raise KeyError("oops")


def not_integers(node):
    yield from bellman_ford(node)
    node.labels[0] = 1.5


def not_steps(node):
    yield 5


@pytest.mark.parametrize(
    ("algorithm", "message"),
    [
        (sending((0, 0, 0), (1, 0, 0)), "sent 2 words where 1 fit"),
        (sending((0, 0, 1 << 95)), "is not a word"),
        (sending((3, 0, 0)), "is not a word"),
        (sending(port=5), "sent on port 5, which is not in node.neighbours"),
        (sending((0, 0, 0), (1, 0, 0), port=0), "sent 2 words where 1 fit"),
        (sending((0, 0, 0)), "still sending after"),
        (too_optimistic, "failed the in-network check 2 times"),
        (crashing, "KeyError: 'oops'"),
        (not_integers, r"node.labels\[0\] is 1.5"),
        (lambda node: None, "returned None; an algorithm must yield"),
        (lambda node: sys.exit(), "SystemExit"),
        (lambda node: (Step() for _ in itertools.count()), "has taken 10,145 steps"),
        (lambda node: (Step for _ in "once"), "yielded the class Step"),
        (returning(due="soon"), r"due\(\) returned 'soon'"),
        (returning(due=0, send=None), r"send\(\) gave None"),
        (returning(vote=None), r"vote\(\) returned None"),
        (sending((0, 0)), "is not a word"),
        (sending(0, 0, 0), r"the bare word \(0, 0, 0\); put it in a list"),
        (sending(0, 0, 0, port=0), "the bare word"),
        (having(name=1), "a step's name must be a string, not 1"),
        (lambda node: (Renaming() for _ in "once"), "name must be a string, not None"),
        (having(phase=(1, 2)), 'phase of step "bellman-ford" must be an integer or None'),
        (having(phase=enum.Enum("Phase", "ONE").ONE), "phase of step .* not <Phase.ONE: 1>"),
        (having(limit="9"), "limit of step .* is '9', but must be a number"),
        (having(limit=math.nan), "limit of step .* is nan, but must be a number"),
        (lambda node: (Step().lasting(x) for x in [8.0]), r"8.0, but .* integer, as lasting\(\)"),
        (not_steps, "yielded 5, which is not a Step"),
    ],
)
@pytest.mark.parametrize("schedule", ["adaptive", "congest"])
def test_a_faulty_algorithm_is_stopped_and_named(algorithm, message, schedule):
    with pytest.raises(roundtable.VerificationError, match=message):
        roundtable.simulate("line:3", algorithm=algorithm, words=1, schedule=schedule)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"algorithm": "dijkstra"}, "unknown algorithm"),
        ({"algorithm": "nowhere.py:f"}, "cannot load .*nowhere.py"),
        ({"algorithm": "json:nothing"}, "no function named 'nothing'"),
        ({"algorithm": "bellman-ford", "schedule": "paper"}, "for bernstein-nanongkai only"),
        ({"words": 0}, "from 1 to 90"),
        ({"words": 91}, "from 1 to 90"),
        ({"hop_factor": float("nan")}, "positive number"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(roundtable.InputError, match=message):
        roundtable.simulate("line:3", **options)


COMMANDS = ["simulate", pytest.param("run", marks=pytest.mark.lab)]
SQUARE = "links: [[a, b, 1], [b, c, 2], [c, d, 3], [d, a, 9]]"


@pytest.fixture
def attempt(tmp_path):
    """Runs the example with one piece of its text replaced, and asks for every kind of output."""

    def attempt(command, right, wrong):
        (tmp_path / "net.yaml").write_text(SQUARE)
        assert right in EXAMPLE.read_text()
        (tmp_path / "mine.py").write_text(EXAMPLE.read_text().replace(right, wrong))
        files = [f"--{x}={tmp_path / x}" for x in ("trace", "report", "csv", "dot")]
        options = [f"--algorithm={tmp_path}/mine.py:in_order", "--words=1", "--json", *files]
        done = CliRunner().invoke(main, [command, str(tmp_path / "net.yaml"), *options])
        assert done.exit_code == 1, done.output
        document = json.loads(done.stdout)
        assert [f"error: {x}" for x in document["problems"]] == done.stderr.splitlines()
        rounds = list(map(json.loads, (tmp_path / "trace").read_text().splitlines()))
        traced = sum(link["words"] for line in rounds for link in line["links"])
        assert traced == sum(step["words"] for step in document["steps"]) > 0
        assert (document["verified"], (tmp_path / "report").exists()) == (False, True)
        return document

    return attempt


@pytest.mark.parametrize("command", COMMANDS)
def test_a_wrong_label_is_named_with_the_right_one_and_a_path(attempt, command):
    better = "label + self.node.weights[port] < self.node.labels[source]"
    document = attempt(command, better, "self.node.labels[source] > 1 << 90")
    assert document["problems"] == [
        "the labels failed the in-network check 2 times",
        '"a" to "d": found distance 9 in 1 hop, but the right answer is distance 6 in 3 hops',
        'a shortest path is "a" → "b" → "c" → "d"',
        "3 other labels are wrong, at 3 routers in all",
    ]
    routes = {(a, b): y for a, x in document["nodes"].items() for b, y in x["routes"].items()}
    assert [a + b for a, b in routes if "difference" in routes[a, b]] == ["ad", "bd", "da", "db"]


@pytest.mark.parametrize(
    ("right", "wrong", "told"),
    [
        ("self.news.append(source)", "pass", "5 other labels are wrong, at 4 routers"),
        ("= label + self.node.weights[port]", "= label", "found distance 0 in 0 hops, but"),
        ("node.labels[node.id] = 0", "pass", '"a" to "a": found no route, but'),
    ],
)
def test_different_bugs_get_different_messages(attempt, right, wrong, told):
    assert told in "\n".join(attempt("simulate", right, wrong)["problems"])


@pytest.mark.parametrize("command", COMMANDS)
def test_an_exception_has_its_traceback_in_the_users_file(attempt, command, tmp_path):
    line = "self.news.append(1 // (source - 2) * 0 + source)"
    problems = attempt(command, "self.news.append(source)", line)["problems"]
    assert problems == [
        'the algorithm failed at "b" in round 0: in step "in-order": '
        "ZeroDivisionError: integer division or modulo by zero",
        f'  File "{tmp_path}/mine.py", line 30, in receive',
        f"    {line}",
    ]


def test_a_label_above_infinity_is_not_taken_for_no_route():
    def algorithm(node):
        yield from bellman_ford(node)
        node.labels[2] += node.id == 0

    with pytest.raises(roundtable.VerificationError) as caught:
        roundtable.simulate(topology(3, [(0, 1, 1)]), algorithm=algorithm)
    assert caught.value.result.problems[1:] == [
        '"0" to "2": found a label above INFINITY, but the right answer is no route',
        "no other label is wrong",
    ]
    assert not caught.value.result.to_json()["verified"]


def test_an_algorithm_that_depends_on_the_attempt_is_given_longer():
    def lucky_from(factor):
        def algorithm(node):
            if node.hop_factor >= factor:
                yield from bellman_ford(node)

        return algorithm

    assert roundtable.simulate("line:3", algorithm=lucky_from(48)).attempts == 5
    with pytest.raises(roundtable.VerificationError, match="8 times") as caught:
        roundtable.simulate("line:3", algorithm=lucky_from(10**9))
    assert caught.value.result.to_json()["attempts"] == 8


@pytest.mark.parametrize("schedule", ["adaptive", "congest"])
@pytest.mark.parametrize(("place", "usual"), [(0, "bellman-ford"), (1, "check")])
def test_a_router_that_takes_other_steps_is_named(schedule, place, usual):
    def algorithm(node):
        steps = list(bellman_ford(node))
        steps[place:place] = [type("Extra", (Step,), {"name": "extra"})()] * (node.id == 1)
        for step in steps:  # noqa: UP028, since a list cannot be sent an outcome.
            yield step

    with pytest.raises(roundtable.VerificationError) as caught:
        roundtable.simulate("line:3", algorithm=algorithm, schedule=schedule)
    assert caught.value.result.problems == [
        f'the nodes did not take the same steps: "n1" took "extra" where "n0" took "{usual}"'
    ]


def test_what_an_algorithm_prints_stays_out_of_the_json():
    options = f"--algorithm={EXAMPLE.with_stem('census')}:census", "--json"
    done = CliRunner().invoke(main, ["simulate", "line:3", *options])
    assert json.loads(done.stdout)["verified"]
    assert done.stderr == "the root has counted 3 nodes\n"


@pytest.mark.parametrize(
    "engine", [roundtable.simulate, pytest.param(roundtable.run, marks=pytest.mark.lab)]
)
def test_words_for_single_links_are_counted_for_each_and_cross_one_way_links(engine, tmp_path):
    network = topology(4, [(0, 1, 1, None), (2, 0, 1, None), (1, 2, 1), (2, 3, 1), (2, 3, 1)])
    result = engine(network, algorithm=f"{EXAMPLE.with_stem('census')}:census", words=1, trace=True)
    assert_exact(result)
    figures = [(x.name, x.rounds, x.packets, x.words, x.congestion) for x in result.steps[:2]]
    assert figures == [("tree", 3, 10, 10, 1), ("convergecast", 3, 3, 3, 1)]
    result.write_trace(tmp_path / "trace")
    lines = map(json.loads, (tmp_path / "trace").read_text().splitlines())
    upwards = [[y["link"] for y in x["links"]] for x in lines if x["step"] == "convergecast"]
    assert upwards == [[0, 3], [1], []]


def test_each_algorithm_imports_the_file_beside_itself(tmp_path):
    for name in "first", "second":
        (folder := tmp_path / name).mkdir()
        (folder / "helper.py").write_text(EXAMPLE.read_text().replace('"in-order"', repr(name)))
        (folder / "mine.py").write_text("from helper import in_order")
        result = roundtable.simulate("line:3", algorithm=f"{folder}/mine.py:in_order")
        assert result.steps[0].name == name


ENGINES = [roundtable.simulate, pytest.param(roundtable.run, marks=pytest.mark.lab)]


def importing_late(folder):
    """Writes an algorithm that imports in its middle, and whose step is named after the folder."""
    folder.mkdir()
    (folder / "helper.py").write_text(EXAMPLE.read_text().replace("in-order", folder.name))
    (folder / "mine.py").write_text(
        "from router_agent.protocol import Step\n"
        "def late(node):\n"
        "    yield Step()\n"
        "    from helper import InOrder\n"
        "    yield InOrder(node)\n"
    )
    return f"{folder}/mine.py:late"


@pytest.mark.parametrize("engine", ENGINES)
def test_a_function_may_import_the_file_beside_it(engine, tmp_path):
    assert engine("line:3", algorithm=importing_late(tmp_path / "mine")).verified


def test_algorithms_that_take_turns_keep_their_own_files_and_leave_no_import_behind(tmp_path):
    names, search_path = ("first", "second"), list(sys.path)
    labs = [
        roundtable.SimulatedLab("ring:3", algorithm=importing_late(tmp_path / x)) for x in names
    ]
    assert tuple(lab.link_down("n0", "n1").steps[1].name for lab in labs) == names
    assert (sys.path, "helper" in sys.modules) == (search_path, False)


@pytest.mark.parametrize("schedule", ["adaptive", "congest"])
def test_each_listener_gets_its_own_list_of_tuples(schedule):
    heard = []

    class Greedy(Step):
        has_sent = False

        def due(self):
            return None if self.has_sent else 0

        def send(self, round, room):
            self.has_sent = True
            return [[0, 1, 2]]

        def receive(self, round, port, words):
            heard.append(words.pop())

    def algorithm(node):
        yield Greedy()
        yield from bellman_ford(node)

    assert roundtable.simulate("ring:3", algorithm=algorithm, schedule=schedule).verified
    assert heard == [(0, 1, 2)] * 6


@pytest.mark.parametrize("schedule", ["adaptive", "congest"])
@pytest.mark.parametrize("limit", [50.5, math.inf, INFINITY])
def test_a_limit_may_be_any_number_and_a_phase_any_kind_of_integer(schedule, limit):
    algorithm = having(limit=limit, phase=enum.IntEnum("Phase", "ONE").ONE)
    result = roundtable.simulate("line:3", algorithm=algorithm, schedule=schedule)
    assert result.verified
    assert 1 in [step.phase for step in result.steps]


def test_a_step_that_is_due_too_late_is_not_said_to_be_sending():
    with pytest.raises(roundtable.VerificationError) as caught:
        roundtable.simulate("line:3", algorithm=returning(due=20_000))
    assert 'in round 0: in step "step": due() returned 20,000, but' in str(caught.value)
    assert "must end within 10,144 rounds" in str(caught.value)


def test_a_stop_iteration_has_its_traceback():
    def algorithm(node):
        yield next(iter([]))

    with pytest.raises(roundtable.VerificationError, match="StopIteration") as caught:
        roundtable.simulate("line:3", algorithm=algorithm)
    assert caught.value.result.problems[-1].strip() == "yield next(iter([]))"


def test_a_node_is_a_dataclass():
    def algorithm(node):
        copy = dataclasses.replace(node, seed="mine")
        assert (copy.seed, copy.hop_factor, copy.neighbours) == ("mine", 3, node.neighbours)
        yield from bellman_ford(copy)
        node.labels[:] = copy.labels

    assert roundtable.simulate("line:3", algorithm=algorithm).verified


def assumes_one_component(node):
    yield from bellman_ford(node)
    node.labels[:] = [0 if label == INFINITY else label for label in node.labels]


@pytest.mark.parametrize("simulate", [True, pytest.param(False, marks=pytest.mark.lab)])
def test_a_change_stays_made_when_the_algorithm_fails_on_it(simulate):
    start = roundtable.SimulatedLab if simulate else roundtable.Lab.up
    with start("line:3", algorithm=assumes_one_component) as lab:
        for call in lambda: lab.node_add("new"), lambda: lab.result, lab.verify:
            with pytest.raises(roundtable.VerificationError, match="failed the in-network check"):
                call()
        assert "new" in lab.topology.names
        assert lab.link_add("new", "n0").verified
        assert lab.verify().verified


def test_a_change_that_needs_no_computation_does_not_hide_a_failure():
    lab = roundtable.SimulatedLab("line:3", algorithm=assumes_one_component)
    for call in lambda: lab.link_down("n0", "n1"), lambda: lab.shape("n1", "n2", delay="1ms"):
        with pytest.raises(roundtable.VerificationError, match="failed the in-network check"):
            call()


def test_a_label_for_a_vacant_id_is_named():
    lab = roundtable.SimulatedLab("ring:4", algorithm=assumes_one_component)
    with pytest.raises(roundtable.VerificationError) as caught:
        lab.node_remove("n0")
    assert caught.value.result.problems[1:] == [
        '"n1" to the vacant id 0, which no router has: '
        "found distance 0 in 0 hops, but the right answer is no route",
        "2 other labels are wrong, at 3 routers in all",
    ]


def test_a_sweep_shows_the_whole_diagnosis_of_its_first_failure():
    algorithm = f"--algorithm={__file__}:assumes_one_component"
    done = CliRunner().invoke(main, ["sweep", "line:3", "--simulate", algorithm])
    assert (done.exit_code, done.stdout.count("NOT verified")) == (1, 2)
    assert done.stdout.count("but the right answer is no route") == 1
    assert "3 other labels are wrong" in done.stdout


def test_a_label_gives_its_distance_and_its_hops():
    found = {}

    def algorithm(node):
        yield from bellman_ford(node)
        found[node.id] = distance_of(node.labels[2]), hops_of(node.labels[2])

    roundtable.simulate(topology(4, [(0, 1, "0.5"), (1, 2, 2)]), algorithm=algorithm)
    assert found == {0: (2.5, 2), 1: (2, 1), 2: (0, 0), 3: (Decimal("Infinity"), None)}
    assert hops_of(INFINITY + 1) is None
