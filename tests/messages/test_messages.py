"""What travels between our processes arrives as it was sent."""

import zlib
from decimal import Decimal
from ipaddress import ip_network
from pathlib import Path
from typing import get_args

import msgspec
from graphs import topologies
from host_graphs import topologies_with_hosts
from hypothesis import given, settings

import roundtable
from roundtable import Link, Node, Topology
from roundtable.messages.envelope import VERSION, decode, encode
from roundtable.messages.forms import PackedTables
from roundtable.messages.large_requests import LargeRequest
from roundtable.messages.small_requests import SmallRequest
from roundtable.messages.worker import RemoteRequest
from roundtable.results.record import Record

STORED = Path(__file__).parents[1] / "released" / "first" / "topology.yaml"


def assert_travels(result):
    arrived = decode(encode(result), Record)
    assert vars(arrived) == vars(result)
    assert (arrived.routes.plan, arrived.routes.by_id) == (result.routes.plan, result.routes.by_id)
    assert roundtable.Result.of(arrived).to_json() == result.to_json()


@settings(max_examples=25)
@given(topologies(negative=True) | topologies_with_hosts(with_settings=True))
def test_any_result_travels(topology):
    assert_travels(roundtable.simulate(topology, trace=True))


def test_prefixes_checks_shaping_failures_and_differences_travel():
    result = roundtable.SimulatedLab(STORED).node_down("7")
    table, prefix = result.routes.by_id[1], ip_network("2001:db8:9::/48")
    table.held |= {0: 2, prefix: 1}
    table.differences |= {0: "is missing", prefix: "is extra"}
    assert result.topology.checks
    assert_travels(result)


def test_a_topology_that_was_built_with_loose_types_travels():
    class Name(str):
        pass

    nodes = Node(Name("a"), ["10.9.0.0/16"], position=[1, Decimal("0.5")]), Node("b")
    link = Link("a", "b", 2.5, one_way=0, bandwidth=1e6, delay=1, loss=0)
    result = roundtable.simulate(Topology("\udcff", nodes, [link]))
    assert result.topology.links == (Link("a", "b", Decimal("2.5"), None, False, 10**6, 1.0, 0.0),)
    assert_travels(result)


def shape(kind):
    """The names and types of all that a message holds, however deep."""
    parts = [type(kind).__name__, getattr(kind, "tag", None)]
    for field in getattr(kind, "fields", ()):
        parts += field.name, shape(field.type)
    for name in "item_type", "key_type", "value_type":
        parts += [shape(getattr(kind, name))] if hasattr(kind, name) else []
    return [*parts, *map(shape, getattr(kind, "types", getattr(kind, "item_types", ())))]


def test_the_version_is_raised_whenever_a_message_changes():
    requests = get_args(LargeRequest | SmallRequest | RemoteRequest)
    kinds = [*requests, *(request.reply_type() for request in requests), PackedTables]
    shapes = [shape(msgspec.inspect.type_info(kind)) for kind in kinds]
    assert (VERSION, zlib.crc32(repr(shapes).encode())) == (9, 3239849816)
