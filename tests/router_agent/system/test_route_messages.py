"""The quick reader of a dump, which reuses what it learnt from earlier messages."""

from hypothesis import given
from hypothesis import strategies as st

from router_agent.system.netlink import attribute, entries, request
from router_agent.system.route_messages import (
    DST,
    MAIN_TABLE,
    NEWROUTE,
    PRIORITY,
    ROUTE,
    U32,
    UNICAST,
    encode_hops,
    family_of,
    read_tables,
    split_ours,
)
from router_agent.wire.routes import ROUTE_PROTOCOL, KernelRoute, unpack

DONE = request(3, 0, bytes(4))
ADDRESS = st.sampled_from([bytes([10, 0, 0, 1]), bytes([10, 0, 0, 2]), bytes([8, 0, 6, 0])])
ROUTES = st.builds(
    KernelRoute,
    st.tuples(ADDRESS, st.sampled_from([24, 32])),
    st.sampled_from([0, 1, 2**32 - 1]),
    st.sampled_from([3, 181]),
    st.sets(st.tuples(st.integers(1, 2), ADDRESS), min_size=1, max_size=2).map(
        lambda hops: tuple(sorted(hops))
    ),
)


def message(route, has_source, has_metric_first):
    """As in Linux, a metric of 0 is left out. A source then gives the message the same length."""
    (address, length), metric, protocol, hops = route
    head = ROUTE.pack(family_of(address), length, 0, 0, MAIN_TABLE, protocol, 0, UNICAST, 0)
    fields = [attribute(DST, address), attribute(PRIORITY, U32.pack(metric)) if metric else b""]
    fields = fields[::-1] if has_metric_first else fields
    return head + b"".join(fields) + encode_hops(hops, address if has_source else None)


@given(st.lists(st.tuples(ROUTES, st.booleans(), st.booleans()), min_size=10, max_size=60))
def test_no_route_is_mistaken_for_another_whose_message_is_as_long(drawn):
    dump = b"".join(request(NEWROUTE, 0, message(*each)) for each in drawn) + DONE
    routes = [route for route, _, _ in drawn]
    ours, rest = split_ours(dump, 4)
    assert list(map(unpack, ours)) == [
        ((*to, metric), hops) for to, metric, by, hops in routes if by == ROUTE_PROTOCOL
    ]
    others = [route for route in routes if route.protocol != ROUTE_PROTOCOL]
    assert read_tables(entries(rest), 4)[MAIN_TABLE] == others
