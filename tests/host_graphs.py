"""A Hypothesis strategy for valid topologies with hosts and LANs. They need not be connected."""

from dataclasses import replace
from decimal import Decimal
from ipaddress import ip_network
from itertools import count

from hypothesis import strategies as st

from roundtable.topology import Host, Lan, Link, Member, Node, Topology
from roundtable.topology.changes import ExpectPing, SetCost, SetLink

_COSTS = st.integers(1, 9).map(Decimal)
_MTUS = st.none() | st.integers(1280, 9216)
_SHAPING = {
    "bandwidth": st.none() | st.integers(10**3, 300 * 10**9),
    "delay": st.none() | st.floats(0, 10),
    "loss": st.none() | st.floats(0, 1),
}
_WORDS = st.sampled_from(["serve", "-p", "80", "a b", "it's", "null", "a: b", "x\ny", "é", "#"])
_COMMANDS = st.lists(_WORDS, min_size=1, max_size=3).map(tuple)


@st.composite
def topologies_with_hosts(draw, names=None, *, with_settings=False):
    """Draws up to five routers, five hosts and three LANs, with some subnets and addresses chosen.

    `names` is a strategy for the names, which are otherwise r0, h0, lan0 and so on.
    `with_settings` adds shaping, MTUs, positions, checks, and programs that do not exist, so such
    a topology cannot be run in a lab.
    """
    n, h, k = draw(st.integers(1, 5)), draw(st.integers(0, 5)), draw(st.integers(0, 3))
    if names is None:
        labels = [
            f"{kind}{i}" for kind, size in (("r", n), ("h", h), ("lan", k)) for i in range(size)
        ]
    else:
        labels = draw(st.lists(names, min_size=n + h + k, max_size=n + h + k, unique=True))
    routers, hosts, numbers = labels[:n], labels[n : n + h], count(1)
    ends = st.sampled_from(routers + hosts)

    def subnets():
        number = next(numbers)
        both = f"192.168.{number}.0/{draw(st.integers(24, 28))}", f"2001:db8:{number}::/64"
        return tuple(map(ip_network, draw(st.lists(st.sampled_from(both), unique=True))))

    def extras(**strategies):
        return draw(st.fixed_dictionaries(strategies)) if with_settings else {}

    def node(kind, name):
        start = st.lists(_COMMANDS, max_size=2).map(tuple)
        position = st.none() | st.tuples(st.floats(-99, 99), st.floats(-99, 99))
        made = kind(name, **extras(start=start, position=position))
        ports = st.lists(st.integers(1, 65535), max_size=2, unique=True).map(tuple)
        return replace(made, wait_for_port=draw(ports)) if made.start else made

    def link(a, b):
        settings = extras(mtu=_MTUS, **_SHAPING)
        return Link(a, b, draw(_COSTS), draw(st.none() | _COSTS), subnets=subnets(), **settings)

    def lan(name):
        chosen, members = subnets(), []
        offsets = draw(st.permutations(range(1, 15)))
        for member in draw(st.lists(ends, min_size=1, max_size=6, unique=True)):
            offset = offsets.pop()
            addresses = tuple(str(subnet[offset]) for subnet in chosen if draw(st.booleans()))
            members.append(Member(member, draw(_COSTS), addresses, **extras(**_SHAPING)))
        return Lan(name, tuple(members), chosen, **extras(mtu=_MTUS))

    pairs = draw(st.lists(st.tuples(ends, ends), max_size=8))
    lans = tuple(map(lan, labels[n + h :]))
    checks = []
    for each in lans if with_settings else ():
        member = each.members[0].name
        checks += SetLink(member, each.name, up=False), SetCost(each.name, member, draw(_COSTS))
        checks.append(ExpectPing(member, draw(ends)))
    return Topology(
        "drawn",
        tuple(node(Node, name) for name in routers),
        tuple(link(a, b) for a, b in pairs if a != b),
        tuple(checks),
        hosts=tuple(node(Host, name) for name in hosts),
        lans=lans,
    )
