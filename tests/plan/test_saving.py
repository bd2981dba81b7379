"""Saving a lab, what starts down, and where loopback addresses come from."""

from contextlib import suppress
from ipaddress import ip_network
from random import Random

import pytest
from edits import random_edit
from hypothesis import given, settings
from hypothesis import strategies as st
from labs import command, on

from roundtable import InputError, Lab, SimulatedLab, load
from roundtable.plan.building import make_plan

CAMPUS = """
hosts: [pc, web, phone]
lans:
  office: {subnet: 10.0.0.0/24, members: [a, b, pc]}
  core: [b, c, d]
links: [[a, b], [a, c, 2], [a, c, 2], {from: d, to: c, subnet: 10.9.9.0/30}, [web, d], [phone, a]]
"""


def written(folder, text):
    (file := folder / "net.yaml").write_text(text)
    return file


def all_about(lab):
    """Every node's interfaces, addresses and routes, and what is down."""
    plan = lab.result.routes.plan
    nodes = [(x.interfaces, x.addresses, x.names) for x in plan.nodes]
    down = plan.down_links, plan.down_nodes
    return plan.topology.cables, nodes, down, [lab.routes(x) for x in plan.topology.all_names]


@settings(max_examples=40)
@given(seed=st.integers(0, 2**32), edits=st.integers(0, 14))
def test_a_saved_lab_starts_again_as_it_was_after_any_edits(tmp_path, seed, edits):
    rng, lab = Random(seed), SimulatedLab(written(tmp_path, CAMPUS))
    for _ in range(edits):
        random_edit(rng, lab.topology, routers=4, links=12)(lab)
        with suppress(IndexError):
            cable = rng.choice(lab.topology.cables * (rng.random() < 0.2))
            lab.node_down(cable.source) if rng.random() < 0.3 else lab.link_down(*ends(cable))
    lab.save(file := tmp_path / "saved.yaml")
    again = SimulatedLab(file)
    assert all_about(again) == all_about(lab)
    assert lab.apply(file, dry_run=True) == []
    again.node_add("later")
    macs = [
        x.mac
        for node in again.link_add("later", lab.topology.names[0]).routes.plan.nodes
        for x in node.interfaces
    ]
    assert len(set(macs)) == len(macs)


def ends(cable):
    return cable.source, cable.target


def test_a_lab_without_edits_is_saved_without_its_numbering(tmp_path):
    lab = SimulatedLab(written(tmp_path, CAMPUS))
    lab.link_down("a", "c", interface="eth2")
    lab.save(file := tmp_path / "saved.yaml")
    assert "saved" not in file.read_text()
    assert [link.down for link in load(file).links[:3]] == [False, False, True]


@pytest.mark.parametrize(
    ("second", "cause"),
    [
        ("[eth0 02:52:54:00:00:02 172.16.0.2/31, eth0 02:52:54:00:00:03 172.16.0.3/31]", "eth0"),
        ("[eth1 02:52:54:00:00:02 172.16.0.0/31, eth0 02:52:54:00:00:03 172.16.0.1/31]", "taken"),
        (
            "[eth1 02:52:54:00:00:02 172.16.0.2/31, eth0 02:52:54:00:00:03 172.16.0.4/31]",
            "different",
        ),
        ("[eth1 02:52:54:00:00:02 10.0.0.2/31, eth0 02:52:54:00:00:03 10.0.0.3/31]", "loopback"),
        ("eth1 02:52:54:00:00:02 172.16.0.2/31", "needs 2"),
        ("eth1; reboot", "is not an interface as `save` writes it"),
    ],
)
def test_saved_interfaces_that_have_been_spoilt_are_refused(tmp_path, second, cause):
    first = "[eth0 02:52:54:00:00:00 172.16.0.0/31, eth0 02:52:54:00:00:01 172.16.0.1/31]"
    text = f"links: [{{from: a, to: b, saved: {first}}}, {{from: a, to: c, saved: {second}}}]"
    with pytest.raises(InputError, match=cause):
        SimulatedLab(written(tmp_path, text))


@pytest.mark.parametrize(
    ("more", "subnet", "expected"),
    [
        ("", "10.0.1.0/24", ("10.0.0.2", "fd00::2")),
        ("", "[10.0.0.0/24, 'fd00::/64']", ("10.255.0.2", "fdff::2")),
        ("", "10.0.0.0/8", ("100.64.0.2", "fd00::2")),
        ("loopbacks: 172.16.0.0/24", "10.0.0.0/24", ("172.16.0.2", "fd00::2")),
        ("loopbacks: '2001:db8::/64'", "10.9.0.0/24", ("10.0.0.2", "2001:db8::2")),
    ],
)
def test_loopback_addresses_make_way_or_are_chosen(tmp_path, more, subnet, expected):
    text = f"{more}\nlinks: [{{from: a, to: b, subnet: {subnet}}}, [b, c]]"
    lab = SimulatedLab(written(tmp_path, text))
    assert lab.route("a", "b").addresses == expected
    assert lab.route("c", expected[0]).destination == "b"
    automatic = lab.result.routes.plan.nodes[2].interfaces[0].networks[0]
    assert not automatic.overlaps(ip_network(f"{expected[0]}/24", strict=False))


def test_a_running_labs_loopback_addresses_stay(tmp_path):
    lab = SimulatedLab(written(tmp_path, "{loopbacks: 10.7.0.0/30, links: [[a, b]]}"))
    with pytest.raises(InputError, match="has room for 2 routers"):
        lab.node_add("c")
    with pytest.raises(InputError, match="overlaps the routers' loopback addresses"):
        lab.apply(written(tmp_path, "links: [[a, b], {from: a, to: b, subnet: 10.7.0.0/24}]"))
    with pytest.raises(InputError, match="loopbacks of a running lab cannot change"):
        lab.apply(written(tmp_path, "{loopbacks: 10.8.0.0/24, links: [[a, b]]}"))
    assert make_plan(lab.topology).first_loopbacks[0] == "10.7.0.1"


@pytest.mark.lab
def test_a_real_lab_is_put_away_and_started_again(tmp_path):
    def seen(lab):
        listings = (on(lab, name, "ip -brief address") for name in lab.topology.all_names)
        rows = [sorted(x.split() for x in listing.splitlines()) for listing in listings]
        own = [
            [(x[0].partition("@")[0], x[1:]) for x in each if "rt-" not in x[0]] for each in rows
        ]
        return own, lab.status().down_links, lab.status().down_nodes

    with Lab.up(written(tmp_path, CAMPUS), name="evening") as lab:
        lab.node_remove("a")
        lab.link_add("phone", "c")
        # `apply` takes down what a file marks so, together with its other changes.
        lab.save(file := tmp_path / "saved.yaml")
        text = file.read_text().replace("to: c, cost: 1,", "to: c, cost: 1, down: true,", 1)
        lab.apply(written(tmp_path, text + "  - [b, d, 4]\n"))
        lab.node_down("web")
        assert command("save", file).returncode == 0
        before = seen(lab)
    with Lab.up(file) as lab:
        assert seen(lab) == before
        assert before[1:] == ([("d", "c")], ["web"])
        lab.node_up("web")
        assert lab.ping("phone", "web")
