"""Reads a user's own Mininet: who routes, who is joined to whom, and with which addresses."""

from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

from roundtable.adoption.found import FoundInterface, FoundNode, Ip, Role, Segment
from roundtable.adoption.reading import await_ipv6, read_node, read_shared
from roundtable.adoption.roles import assign_roles
from roundtable.adoption.wiring import find_segments, listed_routers, nodes_and_links
from roundtable.common.errors import InputError
from roundtable.machine.namespace import Namespace


class Survey:
    """What a Mininet holds. Reading it changes nothing. Call `read` first, and `close` last."""

    def __init__(self, net: Any) -> None:
        self.net = net
        self.nodes: list[FoundNode] = []
        self.links: list[Any] = []
        """All of Mininet's links."""
        self.segments: list[Segment] = []
        """The lab's segments: links between routers, then links with a host, and then LANs."""
        self.segment_of: dict[FoundInterface, Segment] = {}

    def read(self, routers: Iterable[Any] | None) -> None:
        nodes, self.links = nodes_and_links(self.net)
        if not self.net.built or any(node.shell is None for node in nodes):
            raise InputError("this Mininet is not running: call install_routes after net.start()")
        for node in nodes:
            found = FoundNode(node, Namespace.of(node.pid) if node.inNamespace else None)
            self.nodes.append(found)
            if found.namespace:
                read_node(found)
        read_shared(node for node in self.nodes if not node.namespace)
        assign_roles(self.nodes, (listed_routers(self.net) or None) if routers is None else routers)

        segments = find_segments(dict(zip(nodes, self.nodes, strict=True)), self.links)
        self._leave_islands_alone(segments)
        self.segments = sorted(
            (segment for segment in segments if segment.members),
            key=lambda segment: (not segment.is_link, not segment.joins_two_routers),
        )
        for segment in self.segments:
            _refuse_second_attachments(segment)
            for member in segment.members:
                member.node.attached.append(member)
                self.segment_of[member] = segment
        if self.uses_ipv6:
            await_ipv6(self.segment_of)

    @property
    def routers(self) -> list[FoundNode]:
        return [node for node in self.nodes if node.role is Role.ROUTER]

    @property
    def hosts(self) -> list[FoundNode]:
        return [node for node in self.nodes if node.role is Role.HOST]

    @property
    def planned(self) -> list[FoundNode]:
        """The routers and then the hosts, in the order of their ids."""
        return [*self.routers, *self.hosts]

    @property
    def uses_ipv6(self) -> bool:
        interfaces = (each for node in self.planned for each in node.interfaces.values())
        return any(address.version == 6 for each in interfaces for address in each.addresses)

    def interfaces(self) -> Iterator[FoundInterface]:
        """Yields every interface of every node, those that the lab leaves alone included."""
        return (each for node in self.nodes for each in node.interfaces.values())

    def stale_neighbours(self, found: FoundInterface) -> list[Ip]:
        """Returns the addresses that an interface's static entries send to the wrong neighbour."""
        segment = self.segment_of[found]
        owners = ((ip, mac, segment.owner_of(ip)) for ip, mac in found.static_neighbours.items())
        return [ip for ip, mac, owner in owners if owner and owner.mac and owner.mac != mac]

    def close(self) -> None:
        for node in self.nodes:
            if node.namespace:
                node.namespace.close()

    def _leave_islands_alone(self, segments: list[Segment]) -> None:
        """Makes outsiders of the hosts that no chain of cables joins to a router."""
        joined, waiting = set(self.routers), segments
        while touched := {x for x in waiting if any(each.node in joined for each in x.members)}:
            joined.update(each.node for segment in touched for each in segment.members)
            waiting = [segment for segment in waiting if segment not in touched]
        for host in self.hosts:
            if host not in joined:
                host.role = Role.OUTSIDER


def _refuse_second_attachments(segment: Segment) -> None:
    [(node, count)] = Counter(member.node for member in segment.members).most_common(1)
    if count > 1 and segment.is_link:
        raise InputError(f"{node} has a link to itself")
    if count > 1:
        names = " and ".join(member.name for member in segment.members if member.node is node)
        raise InputError(
            f"{node} is on one LAN more than once, with {names}; "
            "keep one of those links, and give it all the addresses"
        )
