"""Hosts, LANs, chosen addresses and programs, in files and in Python."""

import json
from decimal import Decimal
from ipaddress import ip_network

import msgspec
import pytest
import yaml

from roundtable.common.errors import InputError
from roundtable.plan.building import make_plan
from roundtable.topology import Host, Lan, Link, Member, Node, Topology, load, summarise

OFFICE = """\
hosts:
  pc:
  web: {start: python3 -m http.server 8080, wait_for_port: 8080}
lans:
  office: [r2, r1, pc]
  dmz:
    members:
      r3: {address: [192.168.2.1/24, "2001:DB8::1/64"], cost: 5}
      web: {address: 192.168.2.10}
links:
  - {from: r1, to: r3, subnet: 192.168.9.0/30, mtu: 9000}
  - {from: dmz, to: r4, cost: 7, bandwidth: 10Mbit}
"""


def lan(subnet, members="[a, b]"):
    return f"lans:\n  x:\n    subnet: {subnet}\n    members: {members}\n"


def starting(start):
    return f"nodes:\n  r:\n    start: {start}\n"


def test_a_file_with_everything(read):
    topology = read(OFFICE)
    assert topology.names == ("r2", "r1", "r3", "r4")
    command = "python3", "-m", "http.server", "8080"
    assert topology.hosts == (Host("pc"), Host("web", (command,), (8080,)))
    assert topology.links == (Link("r1", "r3", subnets=(ip_network("192.168.9.0/30"),), mtu=9000),)
    assert topology.lans[1] == Lan(
        "dmz",
        (
            Member("r3", Decimal(5), ("192.168.2.1", "2001:db8::1")),
            Member("web", addresses=("192.168.2.10",)),
            Member("r4", Decimal(7), bandwidth=10**7),
        ),
        (ip_network("192.168.2.0/24"), ip_network("2001:db8::/64")),
    )
    assert not topology.warnings


def test_routers_are_in_order_of_first_mention(read):
    assert read("links: [[c, x], [b, c]]\nlans: {x: [a, b]}").names == ("c", "b", "a")


def test_it_reads_the_same_as_json_and_without_an_extension(read):
    assert (
        read(json.dumps(yaml.safe_load(OFFICE)), "net.json") == read(OFFICE) == read(OFFICE, "net")
    )
    assert read("lans:\n  # The only one.\n  x: [a, b]\n", "net").lans


def test_a_table_titled_hosts_is_still_a_table(read):
    assert read("hosts: 2\nfrom,to,cost\na,b,1\n", "net").names == ("a", "b")


def test_another_tools_hosts_are_not_taken_for_ours(refusal):
    text = '{"hosts": {"h1": {}}, "switches": {"s1": {}}, "links": [["h1", "s1"]]}'
    assert "P4 tutorial" in refusal(text, "net.json")


@pytest.mark.parametrize(
    ("start", "commands"),
    [
        ("sh -c 'a && b > c &'", [["sh", "-c", "a && b > c &"]]),
        ("[a -x, b]", [["a", "-x"], ["b"]]),
        ("[[a, -x, 'b c']]", [["a", "-x", "b c"]]),
        ("\n      - nginx\n      - sshd", [["nginx"], ["sshd"]]),
        ("|\n      python3 -c 'a\n      b'", [["python3", "-c", "a\nb"]]),
        ("", []),
    ],
)
def test_the_forms_of_start(read, start, commands):
    assert read(starting(start)).nodes[0].start == tuple(map(tuple, commands))


@pytest.mark.parametrize(
    ("text", "line", "words"),
    [
        (starting("[python3, -m, http.server]"), 3, 'write "python3 -m http.server"'),
        (starting("[python3, server.py]"), 3, "would be 2 commands"),
        (starting("serve &"), 3, "leave it out"),
        (starting("serve 2>&1"), 3, "sh -c"),
        (starting("serve >log"), 3, "sh -c"),
        (starting("cd www; serve"), 3, "sh -c"),
        (starting("[[a, '|', b]]"), 3, "sh -c"),
        (starting("|\n      a\n      b"), 3, "several lines"),
        (starting("{a: b}"), 3, "text or a list"),
        ("nodes:\n  r:\n    wait_for_port: 80", 3, "needs start"),
        ("nodes: [a]\nhosts: [a]", 2, "the router on line 1"),
        ("lans: {a: [r]}\nhosts: [a]", 2, "the LAN on line 1"),
        ("nodes: [r]\nhosts:\n- a\n- a", 4, "first on line 3"),
        ("nodes: [r]\nlans: {x: [r, pc]}", 2, 'unknown node "pc"'),
        ("lans: {x: [a]}\nlinks: [[a, x]]", 2, "twice, first on line 1"),
        ("nodes: [a]\nlans: {x: }", 2, "no members"),
        (f"lans: {{x: {list(range(1001))}}}", 1, "the limit is 1,000"),
        ("lans: {x: [a], y: [b]}\nlinks: [[x, y]]", 2, "cannot be a member"),
        ("lans: {x: }\nlinks: [{from: a, to: x, mtu: 9000}]", 2, "give that to the LAN"),
        ("lans: {x: }\nlinks: [{from: a, to: x, reverse_cost: 2}]", 2, "one cost"),
        ("lans: {x: }\nlinks: [{from: a, to: x, one_way: true}]", 2, "one-way"),
        (lan("10.1.1.0/24") + "links: [{from: a, to: b, subnet: 10.1.0.0/16}]", 5, "on line 3"),
        (lan("10.7.0.0/24") + "loopbacks: 10.7.0.0/16", 3, "(10.7.0.1 to 10.7.0.2); choose"),
        ("links: [[a, b]]\nloopbacks: [10.7.0.0/16, 10.8.0.0/16]", 2, "two IPv4 blocks"),
        ("nodes:\n  a: {id: 3}\n  b: {id: 3}", 3, '"a" has the id 3 already'),
        ("nodes:\n  a: {files: {/x/: text}}", 2, "is a folder, so it takes no text"),
        ("nodes:\n  a: {files: {/x: , /x/y: }}", 2, '"/x" is a file, so "/x/y" cannot be inside'),
        ("nodes:\n  a: {files: {/proc/x: }}", 2, "belongs to the kernel"),
        ("nodes:\n  a: {files: {/etc/../x: }}", 2, "is not a plain absolute path"),
        (lan("10.1.0.0/24") + "nodes: {a: {prefixes: [10.1.0.8/29]}, b: }", 5, "on line 3"),
        (lan("10.1.0.0/24") + "nodes: {a: {prefixes: [10.1.0.0/24]}, b: }", 5, "on line 3"),
        (lan("224.0.1.0/24", "{a: {address: 224.0.1.1}}"), 3, "multicast"),
        (lan("240.0.0.0/24"), 3, "reserved"),
        (lan("0.0.0.0/0"), 3, "every address"),
        (lan("10.1.0.1/24"), 3, "host bits"),
        (lan("10.1.0.0"), 3, "not a subnet"),
        (lan("[10.1.0.0/24, 10.2.0.0/24]"), 3, "two IPv4 subnets"),
        (lan("10.1.0.0/30", "[a, b, c]"), 3, "room for 2 nodes"),
        (lan("10.1.0.0/24", "{a: {address: 10.2.0.1}}"), 4, "outside"),
        (lan("10.1.0.0/24", "{a: {address: 10.1.0.1/25}}"), 4, "make them agree"),
        (lan("10.1.0.0/24", "{a: {address: '2001:db8::1'}}"), 4, "no subnet"),
        (lan("10.1.0.0/24", "{a: {address: 10.1.0.0}}"), 4, "network address"),
        (lan("10.1.0.0/24", "{a: {address: 10.1.0.255}}"), 4, "broadcast address"),
        (lan("10.1.0.0/24", "{a: {address: [10.1.0.1, 10.1.0.2]}}"), 4, "two IPv4 addresses"),
        (lan("10.1.0.0/24", "{a: &a {address: 10.1.0.1}, b: *a}"), 4, "given twice"),
        ("links: [{from: a, to: b, mtu: 576}]", 1, "from 1280"),
        ("hosts: [h]\nlinks: [{from: r, to: h, one_way: true}]", 2, "one-way"),
        ("hosts: [h]\nlinks: [{from: h, to: r, reverse_cost: -1}]", 2, "negative"),
        ("hosts: [h]\nlans: {x: {members: {r: , h: {cost: -1}}}}", 2, "negative"),
        (OFFICE + "checks: [{ping: [pc, dmz]}]", 13, "is a LAN"),
        (OFFICE + "checks: [{path: [r1, pc, r2]}]", 13, "through host"),
        (OFFICE + "checks: [{path: [pc, r3]}]", 13, "no link or LAN"),
        (OFFICE + "checks: [{link_down: [r1, r2]}]", 13, 'their LAN, "office"'),
        (OFFICE + "checks: [{cost: [r1, office, 1, 2]}]", 13, "one cost"),
        (OFFICE + "checks: [{cost: [pc, office, -1]}]", 13, "negative"),
    ],
    ids=lambda value: str(value)[-25:],
)
def test_a_mistake_is_refused_once_with_its_line(refusal, text, line, words):
    (message,) = refusal(text).split("\n")
    assert message.startswith(f"net.yaml:{line}: ")
    assert words in message


def test_hosts_need_a_router(refusal):
    assert "no router" in refusal("hosts: [a, b]\nlans: {x: [a, b]}")


def test_a_wider_prefix_may_be_announced(read):
    assert read(lan("10.1.0.0/24") + "nodes: {a: {prefixes: [10.1.0.0/16, 0.0.0.0/0]}, b: }")


def test_a_full_subnet_leaves_its_broadcast_address_free(read):
    plan = make_plan(read(lan("10.1.0.0/30", "{a: , b: {address: 10.1.0.1}}")))
    assert [node.interfaces[0].ipv4 for node in plan.nodes] == ["10.1.0.2", "10.1.0.1"]


def test_a_mistyped_host_draws_warnings_once(read):
    topology = read("hosts: [pc]\nlans: {x: [r, PC]}")
    assert ["look alike" in x for x in topology.warnings] == [True, False]
    assert 'net.yaml:1: host "pc" is on no link or LAN' in topology.warnings[1]
    assert load(topology).warnings == topology.warnings


def test_values_from_python_get_their_declared_types():
    members = [Member("r", 2.5, "10.1.0.1/24", bandwidth=1e6, loss=0), Member("h")]
    topology = load(
        Topology(
            "t",
            [Node("r", start=[["a", "b"]])],
            [Link("h", "r", subnets=["10.2.0.0/30"], mtu="9000")],
            hosts=[Host("h", "serve -p 80", 80, [1, 2])],
            lans=[Lan("x", members)],
        )
    )
    assert topology.hosts == (Host("h", (("serve", "-p", "80"),), (80,), (1.0, 2.0)),)
    assert topology.nodes[0].start == (("a", "b"),)
    assert topology.links[0].subnets == (ip_network("10.2.0.0/30"),)
    assert topology.links[0].mtu == 9000
    assert topology.lans[0].subnets == (ip_network("10.1.0.0/24"),)
    first = topology.lans[0].members[0]
    assert msgspec.json.decode(msgspec.json.encode(first), type=Member) == first


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ({"hosts": ("h",)}, r'hosts\[0\]: "h" is not a Host'),
        ({"hosts": (Host("r"),)}, r"hosts\[0\]: .* router in nodes\[0\]"),
        ({"hosts": (Host("h", ("python3", "-m", "x")),)}, "would be 3 commands"),
        ({"lans": (Lan("x", ("r",)),)}, r"lans\[0\].members\[0\]: .* not a Member"),
        (
            {"lans": (Lan("x", (Member("r"),), ("10.0.0.0/8",)),), "loopbacks": "10.9.0.0/16"},
            "loopback",
        ),
        ({"lans": (Lan("x", ()),), "links": (Link("r", "x"),)}, "give it a Member"),
    ],
)
def test_python_is_held_to_the_same_rules(parts, words):
    with pytest.raises(InputError, match=words):
        load(Topology(**{"name": "t", "nodes": (Node("r"),), "links": (), **parts}))


def test_the_cost_option_reaches_members(read):
    assert {cable.cost for cable in read(OFFICE, cost="hops").cables} == {1}
    assert read(OFFICE, cost="bandwidth").lans[1].members[2].cost == 10
    assert load("office", cost="distance").links[-1].cost == 2


def test_a_lan_is_one_hop_and_a_host_joins_nothing(read):
    summary = summarise(read(OFFICE + "  - [pc, r5]"))
    assert (summary.nodes, summary.hosts, summary.lans, summary.links) == (5, 2, 2, 2)
    assert (summary.components, summary.diameter, summary.max_cost) == (2, 3, 7)


@pytest.mark.parametrize(
    ("name", "meant"),
    [("ofice", "office"), ("printer", "printers"), ("office-gw", ""), ("pc2", "")],
)
def test_an_unlisted_router_that_is_nearly_a_host_or_a_lan_draws_a_warning(tmp_path, name, meant):
    path = tmp_path / "t.yaml"
    path.write_text(
        f"hosts: [pc1, printers]\nlans: {{office: [r1, pc1, printers]}}\nlinks: [[r1, {name}]]\n"
    )
    expected = f'{path}:3: "{name}" is taken for a router; did you mean "{meant}"?'
    assert load(path).warnings == ((expected,) if meant else ())
