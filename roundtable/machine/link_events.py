"""Tells when an interface in any of a lab's namespaces has changed."""

import select
import struct
import time
from collections.abc import Sequence
from contextlib import suppress

from roundtable.machine.namespace import Namespace
from router_agent.system.netlink import Netlink, attribute, request

_LINK_EVENTS = 1
_SOL_NETLINK, _LISTEN_ALL_NSID = 270, 8
_NEWNSID, _NSID, _FD, _ANY_ID = 88, 1, 3, -1
_BURST_SECONDS = 0.005
_POLLING_SECONDS = 1.0
_LONGEST_WAIT = 10
"""A query waits no longer than this many seconds for cables that keep changing."""


def listen_to_all(namespaces: Sequence[Namespace], groups: int) -> Netlink:
    """Returns one socket that hears these groups of events in all the namespaces.

    A socket in each would slow the agents down: Linux visits every listener for each new route.
    """
    listener = Netlink()
    listener.socket.setsockopt(_SOL_NETLINK, _LISTEN_ALL_NSID, 1)
    make_audible(namespaces)
    listener.listen(groups)
    return listener


def make_audible(namespaces: Sequence[Namespace]) -> None:
    """Gives each namespace an id in ours. Only one that has an id is heard."""
    any_id = bytes(4) + attribute(_NSID, struct.pack("i", _ANY_ID))
    files = (attribute(_FD, struct.pack("i", each.descriptor)) for each in namespaces)
    with (netlink := Netlink()).socket:
        netlink.change([request(_NEWNSID, 0, any_id + file) for file in files])


class LinkEvents:
    """The changes to interfaces in some namespaces, for one thread to handle."""

    def __init__(self, namespaces: Sequence[Namespace]) -> None:
        self._listener: Netlink | None = None
        with suppress(PermissionError):  # Without CAP_NET_BROADCAST, as in a container, we poll.
            self._listener = listen_to_all(namespaces, _LINK_EVENTS)
        self._is_being_handled = True
        self._has_begun = False

    def await_burst(self) -> None:
        """Returns at once the first time, and after that when there have been more changes."""
        if self._has_begun and self._listener:
            self._is_being_handled = False
            poller = select.poll()
            poller.register(self._listener.socket, select.POLLIN)
            poller.poll()
            self._is_being_handled = True
            time.sleep(_BURST_SECONDS)
            self._listener.drain()
        elif self._has_begun:
            time.sleep(_POLLING_SECONDS)
        self._has_begun = True

    def await_handled(self) -> None:
        """Waits, in another thread, until the changes that have happened have been handled."""
        deadline = time.monotonic() + _LONGEST_WAIT
        while self._listener and time.monotonic() < deadline:
            if not self._listener.has_events() and not self._is_being_handled:
                return
            time.sleep(_BURST_SECONDS)
