import socket

import pytest

from roundtable import InputError, LabError
from roundtable.cluster.addresses import choose
from roundtable.cluster.ports import Ports

A, B, A6, B6 = "192.0.2.1", "192.0.2.2", "2001:db8::1", "2001:db8::2"


@pytest.mark.parametrize(
    ("known", "sources", "chosen"),
    [
        ([A, B], [{A: A}, {A: "198.51.100.2"}], [A, B]),
        (["::1", B], [{B: A}, {B: B}], [A, B]),
        (["fe80::1%eth0", B6], [{B6: A6}, {B6: B6}], [A6, B6]),
        ([A6, B], [{A6: A6, B: A}, {A6: B6, B: B}], [A6, B6]),
        ([A6, B], [{A6: A6, B: A}, {B: B}], [A, B]),
        (["fe80::1%eth0"], [{}], ["127.0.0.1"]),
    ],
)
def test_machines_get_addresses_of_one_family_that_the_others_can_use(known, sources, chosen):
    assert list(choose(dict(zip("ab", known, strict=False)), sources).values()) == chosen


@pytest.mark.parametrize(
    ("known", "sources", "message"),
    [
        ([A6, B], [{A6: A6}, {B: B}], f'no network in common .*"a" at {A6}, "b" at {B}'),
        (["127.0.0.1", "::1"], [{}, {}], "no network in common"),
        (["127.0.0.1", B], [{B: B}, {B: B}], '"a" and "b" are the same machine'),
    ],
)
def test_machines_that_cannot_have_such_addresses_are_named(known, sources, message):
    with pytest.raises(LabError, match=message):
        choose(dict(zip("ab", known, strict=True)), sources)


@pytest.mark.parametrize("text", ["8786", "9-8", "0-9", "65535-65536", "a-b"])
def test_a_range_of_ports_that_makes_no_sense_is_refused(monkeypatch, text):
    monkeypatch.setenv("ROUNDTABLE_PORTS", text)
    with pytest.raises(InputError, match="ROUNDTABLE_PORTS must be a range"):
        Ports.chosen()


def test_a_range_with_no_free_port_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(LabError, match=f"no TCP port from {port} to {port} is free"):
            next(Ports(port, port).free("127.0.0.1"))
