"""Dumps, against a socket that plays the kernel's part."""

import errno
import struct

import pytest

from router_agent.system.netlink import DUMP_INTERRUPTED, Netlink

ENTRY, DONE = 24, 3


def message(kind, payload, flags=0):
    return struct.pack("=IHHII", 16 + len(payload), kind, flags, 0, 0) + payload


def done(code=0, flags=0):
    return message(DONE, struct.pack("=i", -code), flags)


class Kernel:
    """It answers each request with the datagrams of its next dump."""

    def __init__(self, dumps):
        self._dumps, self._waiting = iter(dumps), []

    def send(self, _):
        self._waiting += next(self._dumps)

    def recv(self, *_):
        if not self._waiting:
            raise BlockingIOError
        return self._waiting.pop(0)


def dump(*dumps):
    netlink = Netlink()
    netlink.socket.close()
    netlink.socket = Kernel(dumps)
    return netlink.dump(26, b"")


@pytest.mark.parametrize(
    "interrupted",
    [
        [message(ENTRY, b"old!"), message(ENTRY, b"torn", DUMP_INTERRUPTED), done()],
        [message(ENTRY, b"old!") + done(flags=DUMP_INTERRUPTED)],
    ],
)
def test_an_interrupted_dump_is_thrown_away_and_made_again(interrupted):
    assert dump(interrupted, [message(ENTRY, b"new!"), done()]) == [b"new!"]


def test_a_dump_that_the_kernel_could_not_finish_is_an_error():
    with pytest.raises(OSError, match="too long"):
        dump([message(ENTRY, b"part") + done(errno.EMSGSIZE)])
    with pytest.raises(OSError, match="unfinished"):
        dump([message(ENTRY, b"part")])
