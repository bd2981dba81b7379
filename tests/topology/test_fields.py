"""Every field of the model is read, written, vetted, in the schema, and noticed by `apply`.

The cases come from the dataclasses, so a new field fails here until it has an example and all of
that works.
"""

import dataclasses
import runpy
from dataclasses import replace
from decimal import Decimal
from ipaddress import ip_network
from pathlib import Path
from typing import get_args

import pytest
import yaml
from jsonschema import Draft7Validator

from roundtable import Demand, Group, Host, InputError, Lan, Link, Member, Node, Topology, load
from roundtable.plan.building import make_plan
from roundtable.plan.comparing import differences, match_cables
from roundtable.plan.diff import Diff
from roundtable.plan.model import PlannedMachine
from roundtable.topology import to_yaml
from roundtable.topology.changes import Check
from roundtable.topology.steps import OUTAGE, STEPS

GENERATOR = runpy.run_path(str(Path(__file__).parents[2] / "scripts" / "topology_schema.py"))

EXAMPLES = {
    "addresses": ("192.168.1.77",),
    "bandwidth": 10**7,
    "capacity": 10**10,
    "cost": Decimal("2.5"),
    "delay": 0.005,
    "demands": (Demand("a", "pc", 2.5e6, has_unit=True),),
    "down": True,
    "files": (("/etc/motd", "Two\nlines"), ("/run/own/", "")),
    "firewall": True,
    "groups": (Group("duct", (("a", "b"), ("pc", "office"))),),
    "id": 7,
    "jitter": 0.001,
    "latitude": 46.2,
    "longitude": 6.1,
    "loopbacks": (ip_network("10.255.0.0/16"),),
    "loss": 0.01,
    "machine": "second",
    "mtu": 9000,
    "one_way": True,
    "position": (1.0, 2.5),
    "prefixes": (ip_network("192.0.2.0/24"),),
    "queue": 20,
    "reverse_bandwidth": 10**6,
    "reverse_capacity": 10**9,
    "reverse_cost": Decimal(7),
    "reverse_delay": 0.02,
    "reverse_loss": 0.02,
    "routing": "manual",
    "saved": ("eth3 02:52:54:00:00:04 192.168.1.4/24",),
    "start": (("serve", "--quietly"),),
    "subnets": (ip_network("192.168.2.0/24"),),
    "wait_for_port": (53, 80),
}
"""For each field, a value that differs from the one in `network()`."""

NOT_SETTINGS = {"name", "source", "target", "cost_source", "warnings"}
NOT_SETTINGS |= {"nodes", "hosts", "lans", "members", "links", "checks", "events"}
NO_CONCERN_OF_A_RUNNING_LAB = {"position", "latitude", "longitude", "id", "saved"}
ONLY_FOR_TRAFFIC = {"capacity", "reverse_capacity", "demands", "groups"}


def cases(*kinds, but=()):
    return [
        pytest.param(kind, field.name, id=f"{kind.__name__}.{field.name}")
        for kind in kinds or (Topology, Node, Host, Lan, Member, Link)
        for field in dataclasses.fields(kind)
        if field.name not in {*NOT_SETTINGS, *but}
    ]


def network(changed=None, **values):
    """Returns a topology with a part of each kind. The one of kind `changed` has these values."""

    def make(kind, *arguments, **usual):
        return kind(*arguments, **usual | (values if kind is changed else {}))

    settings = {"start": (("serve",),), "latitude": 1.0, "longitude": 2.0}
    members = make(Member, "a"), Member("pc")
    return make(
        Topology,
        "net",
        (make(Node, "a", **settings), Node("b")),
        (make(Link, "a", "b"),),
        hosts=(make(Host, "pc", **settings),),
        lans=(make(Lan, "office", members, subnets=(ip_network("192.168.1.0/24"),)),),
    )


def with_example(kind, name):
    return network(kind, **{name: EXAMPLES[name]})


def applied(topology):
    """Returns what a dry run prints, in a lab of two machines that runs `network()`."""
    machines = tuple(PlannedMachine(name, "", 0) for name in ("first", "second"))
    plan = replace(make_plan(network()), machines=machines)
    try:
        return list(map(str, differences(Diff(plan, make_plan(topology, plan)))))
    except InputError as error:
        return str(error).split("\n")


@pytest.mark.parametrize(("kind", "name"), cases())
def test_a_field_is_written_and_read_back_and_fits_the_schema(read, kind, name):
    topology = with_example(kind, name)
    text = to_yaml(topology)
    assert read(text) == topology
    assert to_yaml(read(text)) == text != to_yaml(network())
    Draft7Validator(GENERATOR["schema"]()).validate(yaml.safe_load(text))


@pytest.mark.parametrize(("kind", "name"), cases())
def test_a_field_from_python_is_kept_if_good_and_vetted_if_not(kind, name):
    assert load(with_example(kind, name)) == with_example(kind, name)
    nonsense = network(kind, **{name: object()})
    if EXAMPLES[name] is True:  # As elsewhere in Python, anything is true or false.
        assert load(nonsense) == with_example(kind, name)
    else:
        with pytest.raises(InputError, match=r"<object object|a pair"):
            load(nonsense)


@pytest.mark.parametrize(
    ("kind", "name"), cases(but=NO_CONCERN_OF_A_RUNNING_LAB | ONLY_FOR_TRAFFIC)
)
def test_apply_lists_or_refuses_a_change_to_a_field(kind, name):
    assert not applied(network())
    assert len(applied(with_example(kind, name))) == 1


@pytest.mark.parametrize(("kind", "name"), cases(Link, but=["down", "saved", *ONLY_FOR_TRAFFIC]))
def test_parallel_links_are_told_apart_by_any_field(kind, name):
    links = (*network().links, *with_example(kind, name).links)
    old, new = (replace(network(), links=order) for order in (links, links[::-1]))
    assert match_cables(old, new).items() >= {0: 1, 1: 0}.items()


def test_apply_names_the_ports_that_cannot_change():
    assert applied(with_example(Host, "wait_for_port")) == [
        'the wait_for_port of "pc" cannot change; remove the node first'
    ]


def test_the_order_of_ports_is_no_difference():
    plan = make_plan(network(Host, wait_for_port=(53, 80)))
    assert not differences(Diff(plan, make_plan(network(Host, wait_for_port=(80, 53)), plan)))


@pytest.mark.parametrize("kind", get_args(Check))
def test_every_attribute_of_a_check_or_a_change_is_declared(kind):
    steps = [step for step in (*STEPS.values(), OUTAGE) if step.kind is kind]
    declared = {frozenset([*(field.attribute for field in x.fields), *x.implied]) for x in steps}
    assert declared == {frozenset(kind.__struct_fields__) - {"change"}}


def test_the_published_schema_is_the_generated_one():
    advice = "run: python scripts/topology_schema.py"
    assert GENERATOR["PATH"].read_text("utf-8") == GENERATOR["text"](), advice
