"""One of several parallel links is changed alone, by the name of its interface."""

import json
import re
from decimal import Decimal

import pytest
from click.testing import CliRunner
from labs import on

import roundtable
from roundtable import InputError, Lab, SimulatedLab
from roundtable.api.checks import run_checks
from roundtable.cli import main
from roundtable.topology import to_yaml

# The links between a and b are on a's eth1, eth2 and eth3, and on b's eth0, eth1 and eth2.
SITES = "links: [[c, a], [a, b], [a, b], [b, a, 100]]\nlans: {office: [a, c]}\n"


@pytest.fixture
def write(tmp_path):
    def write(text=SITES):
        (path := tmp_path / "sites.yaml").write_text(text)
        return str(path)

    return write


@pytest.fixture
def lab(write):
    return SimulatedLab(write())


def exits(lab):
    return lab.route("a", "b").interfaces


def test_links_fail_one_by_one_from_either_end_and_return_alone_or_together(lab):
    lab.link_down("a", "b", interface="eth1")
    assert exits(lab) == ("eth2",)
    lab.link_down("b", "a", interface="eth1")
    assert exits(lab) == ("eth3",)
    lab.link_up("a", "b", interface="eth1")
    assert exits(lab) == ("eth1",)
    lab.link_up("a", "b")
    assert exits(lab) == ("eth1", "eth2")


def test_one_link_gets_a_cost_and_a_shape(lab):
    lab.set_cost("a", "b", "0.5", 7, interface="eth3")
    lab.shape("b", "a", delay="5ms", interface="eth1")
    assert [(x.cost, x.reverse_cost, x.delay) for x in lab.topology.links[1:]] == [
        (1, 1, None),
        (1, 1, 0.005),
        (7, Decimal("0.5"), None),
    ]


@pytest.mark.parametrize(("removed", "twin"), [("eth1", "eth2"), ("eth2", "eth1")])
def test_the_twin_of_a_removed_link_keeps_its_interface_and_stays_down(lab, removed, twin):
    lab.link_down("a", "b", interface=twin)
    lab.link_remove("a", "b", interface=removed)
    assert exits(lab) == ("eth3",)
    lab.link_up("a", "b")
    assert exits(lab) == (twin,)


@pytest.mark.parametrize(
    ("a", "b", "interface", "message"),
    [
        ("a", "b", "eth0", '"a" has no interface "eth0" towards "b"; it has eth1, eth2, eth3'),
        ("a", "office", "", '"a" has no interface "" towards "office"; it has eth4'),
        ("office", "a", "eth4", '"office" is a LAN, which has no interfaces; name "a" first'),
        ("a", "b", 1, 'give an interface by its name, such as "eth1"'),
    ],
)
def test_a_wrong_interface_is_refused(lab, a, b, interface, message):
    with pytest.raises(InputError, match=re.escape(message)):
        lab.link_down(a, b, interface=interface)


def test_checks_name_interfaces_and_are_written_back(write):
    checks = """checks:
      - {link_remove: [a, b], interface: eth1}
      - {link_down: [a, b], interface: eth2, drain: true}
      - {cost: [a, b, 9], interface: eth3}
      - {shape: [a, b], interface: eth3, delay: 1ms}
      - {from: a, to: b, distance: 9}
      - {link_up: [b, a], interface: eth1}
      - {from: a, to: b, distance: 1}
    """
    topology = roundtable.load(write(SITES + checks))
    assert roundtable.load(write(to_yaml(topology))) == topology
    outcomes = list(run_checks(SimulatedLab(topology), topology.checks))
    assert {each.outcome for each in outcomes} == {"passed"}
    assert outcomes[1].step == "link a - b (eth2) down, drained first"


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ("checks: [{link_add: [a, b], interface: eth5}]", ":3: link_add takes no interface"),
        ("checks: [{shape: [a, b], interface: eth1}]", ":3: write this check as {shape"),
        (
            "checks: [{link_remove: [a, c], interface: eth0}, {link_up: [a, c]}]",
            ':3: no link joins "a" and "c"',
        ),
        (
            "checks: [{ping: [a, b]}, {link_down: [b, a], interface: eth3}]",
            ': check 2, link b - a (eth3) down: "b" has no interface "eth3"',
        ),
        (
            "events: [{at: 2s, link_up: [a, b], interface: eth1},"
            " {at: 1s, link_remove: [b, a], interface: eth0}]",
            ': the event at 2 s, link a - b (eth1) up: "a" has no interface "eth1"',
        ),
    ],
)
def test_a_step_with_a_wrong_interface_is_refused_before_anything_runs(write, steps, message):
    path = write(SITES + steps)
    done = CliRunner().invoke(main, ["check", path])
    assert (done.exit_code, f"sites.yaml{message}" in done.stderr) == (2, True)
    with pytest.raises(InputError):
        SimulatedLab(path)


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("link a b add --interface eth1", "add takes no --interface"),
        ("link a b up --drain", "--drain goes with down, not with up"),
        ("node a remove --drain", "--drain goes with down, not with remove"),
        ("sweep abilene --nodes --singly", "only links can fail singly"),
    ],
)
def test_an_option_that_does_not_suit_the_action_is_refused(command, message):
    done = CliRunner().invoke(main, command)
    assert (done.exit_code, message in done.stderr) == (2, True)


def test_a_sweep_fails_each_link_singly_and_says_which(write):
    path = write("links: [[a, b], [b, a, 100], [b, c]]")
    done = CliRunner().invoke(main, ["sweep", path, "--singly", "--simulate", "--json"])
    keys = "link", "interface", "pairs_cut_off", "worst_stretch"
    assert [[each[key] for key in keys] for each in json.loads(done.stdout)["failures"]] == [
        [["b", "c"], "eth2", 4, 1],
        [["a", "b"], "eth0", 0, 100],
        [["b", "a"], "eth1", 0, 1],
    ]


@pytest.mark.lab
def test_a_real_lab_fails_and_removes_one_link_and_its_status_says_which(write):
    def run(command):
        done = CliRunner().invoke(main, f"{command} --lab sites")
        assert done.exit_code == 0, done.output
        return done.stdout

    with Lab.up(write(), name="sites") as lab:
        run("link b a down --interface eth1")
        lab.link_down("a", "c")
        assert "links down: c - a, a - b (eth2)\n" in run("status")
        assert lab.status().down_interfaces == [None, "eth2"]
        assert exits(lab) == ("eth1",)
        run("link a b remove --interface eth1")
        assert exits(lab) == ("eth3",)
        assert re.findall(r"eth\d", on(lab, "b", "ip -brief link")) == ["eth1", "eth2"]
        assert lab.ping("a", "b")
