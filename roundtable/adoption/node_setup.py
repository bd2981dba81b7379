"""The changes that `install_routes` makes to a user's nodes before any agent starts."""

import array
import fcntl
import socket
import struct
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from mininet.link import Intf
from mininet.node import UserSwitch

from roundtable.adoption.model import FoundNode, FoundRoute, Role, Segment
from roundtable.adoption.plan import reported_address
from roundtable.adoption.static_routes import RouteReview
from roundtable.adoption.survey import Survey
from roundtable.common.errors import LabError
from roundtable.machine.namespace import run, sysctl
from roundtable.machine.nodes import flow_hashing
from roundtable.plan.model import CONTROL_INTERFACE

_SIOCETHTOOL, _SET_TRANSMIT_CHECKSUM = 0x8946, 0x17
_IFREQ_BYTES = 40


def prepare(survey: Survey, review: RouteReview) -> None:
    """Makes the routers' and the hosts' kernels agree with the survey."""
    offloading = {x for each in filter(needs_checksums, survey.segments) for x in each.members}
    for number, node in enumerate(survey.planned):
        assert node.namespace
        with node.namespace.entered():
            sysctl(_settings(node) | (flow_hashing(number) if node.role is Role.ROUTER else {}))
            stale = (
                f"neighbour delete {ip} dev {found.name}"
                for found in node.attached
                for ip in survey.stale_neighbours(found)
            )
            if lines := [*stale, *_changes(node, review)]:
                run("ip", "-batch", "-", lines=lines)
            if node.role is Role.ROUTER:
                _remove_old_control_interface()
            for port in (x for found in node.attached if found in offloading for x in found.ports):
                _stop_checksum_offload(port.name)
        _tell_mininet(node)


def needs_checksums(segment: Segment) -> bool:
    """Returns whether a switch on it runs in user space, where no checksum is ever filled in."""
    switches = (switch.mininet for switch in segment.switches)
    return any(isinstance(x, UserSwitch) or getattr(x, "datapath", "") == "user" for x in switches)


def _settings(node: FoundNode) -> dict[str, int]:
    """Returns a node's sysctls, without those of interfaces that have no IPv6."""
    is_router = node.role is Role.ROUTER
    settings: dict[str, int] = {}
    for name in "all", *(found.name for found in node.attached):
        settings |= {
            f"ipv4/conf/{name}/ignore_routes_with_linkdown": 1,
            f"ipv6/conf/{name}/ignore_routes_with_linkdown": 1,
            # A redirect would outlast its router's failure.
            f"ipv4/conf/{name}/send_redirects": 0,
            f"ipv6/conf/{name}/accept_redirects": 0,
            # Addresses must be usable as soon as a link is back.
            f"ipv6/conf/{name}/keep_addr_on_down": 1,
            f"ipv6/conf/{name}/accept_dad": 0,
            # Otherwise deleting an address would delete the others in its subnet.
            f"ipv4/conf/{name}/promote_secondaries": 1,
        }
        if is_router or len(node.attached) > 1:
            settings[f"ipv4/conf/{name}/rp_filter"] = 0  # Replies may come back by another way.
        if is_router:  # Another owner of a prefix may send from an address that this one has too.
            settings[f"ipv4/conf/{name}/accept_local"] = 1
    if is_router or len(node.attached) > 1:
        forwarding = dict.fromkeys(["ipv4/ip_forward", "ipv6/conf/all/forwarding"], int(is_router))
        settings = forwarding | settings
    return {key: value for key, value in settings.items() if Path("/proc/sys/net", key).exists()}


def _changes(node: FoundNode, review: RouteReview) -> Iterator[str]:
    """Yields the lines for `ip -batch` that change a node's addresses and routes."""
    if not node.interfaces["lo"].is_up:
        yield "link set lo up"
    yield from (f"route delete {_words(x)}" for owner, x, _ in review.deleted if owner is node)
    for found in node.interfaces.values():
        new = [address for address in found.addresses if address not in found.held]
        old = [address for address in found.held if address not in found.addresses]
        # An interface without an IPv4 address loses its routes, so the new ones go first. IPv6
        # cannot hold one address with two prefix lengths, so there the old ones do.
        yield from (f"address delete {x} dev {found.name}" for x in old if x.version == 6)
        for address in new:
            extra = "nodad" if address.version == 6 else "broadcast +"
            yield f"address add {address} dev {found.name} {extra}"
        yield from (f"address delete {x} dev {found.name}" for x in old if x.version == 4)
    yield from (f"route add {_words(x)}" for owner, x in review.restored if owner is node)


def _words(route: FoundRoute) -> str:
    words = f"{route.prefix} metric {route.metric}"
    for interface, gateway in route.next_hops:
        words += " nexthop" if len(route.next_hops) > 1 else ""
        words += f" via {gateway} dev {interface}" if gateway else f" dev {interface}"
    return words


def _remove_old_control_interface() -> None:
    """The kernel removes an ended lab's interfaces in its own time, which may be too late."""
    with suppress(OSError, LabError):
        socket.if_nametoindex(CONTROL_INTERFACE)
        run("ip", "link", "delete", CONTROL_INTERFACE)


def _stop_checksum_offload(interface: str) -> None:
    command = array.array("I", [_SET_TRANSMIT_CHECKSUM, 0])
    request = struct.pack("16sP", interface.encode(), command.buffer_info()[0])
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as handle:
        try:
            fcntl.ioctl(handle, _SIOCETHTOOL, request.ljust(_IFREQ_BYTES, b"\0"))
        except OSError as error:
            message = f"cannot turn off checksum offload on {interface}: {error.strerror}"
            raise LabError(message) from None


def _tell_mininet(node: FoundNode) -> None:
    """Updates Mininet's own notes, or `host.IP()` and `net.pingAll()` would use old addresses.

    In IPMininet, assigning to `ip` replaces all of the real interface's addresses. So the notes are
    written past any setter, and a class that keeps them elsewhere is asked to read the kernel.
    """
    for found in node.attached:
        if address := reported_address(found):
            for port in found.ports:
                vars(port).update(ip=str(address.ip), prefixLen=address.network.prefixlen)
                if type(port).updateIP is not Intf.updateIP:
                    port.updateIP()
                elif port.ip != str(address.ip):
                    port.prefixLen, port.ip = address.network.prefixlen, str(address.ip)
