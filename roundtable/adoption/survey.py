"""Reads a user's own Mininet: who routes, who is joined to whom, and with which addresses."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack
from itertools import combinations
from typing import Any, TypeAlias

from mininet.node import Controller, IVSSwitch, Node, OVSSwitch, Switch, UserSwitch
from mininet.nodelib import NAT

from roundtable.adoption.kernel import await_ipv6, read_node, read_shared
from roundtable.adoption.model import FoundInterface, FoundNode, Ip, Role, Segment
from roundtable.common.errors import InputError
from roundtable.common.text import quoted, suggestion
from roundtable.machine.namespace import Namespace

_Point: TypeAlias = FoundNode | FoundInterface
"""What a cable ends at: a switch as a whole, or one interface of any other node."""


class Survey:
    """What a Mininet holds. Reading it changes nothing."""

    def __init__(self, net: Any, routers: Iterable[Any] | None, opened: ExitStack) -> None:
        """The nodes' namespaces stay open for as long as `opened` does."""
        self.net = net
        self.nodes: list[FoundNode] = []
        nodes, self.links = nodes_and_links(net)
        if not net.built or any(node.shell is None for node in nodes):
            raise InputError("this Mininet is not running: call install_routes after net.start()")
        for node in nodes:
            found = FoundNode(node, Namespace.of(node.pid) if node.inNamespace else None)
            self.nodes.append(found)
            if found.namespace:
                opened.callback(found.namespace.close)
                read_node(found)
        read_shared(node for node in self.nodes if not node.namespace)
        if routers is None:
            routers = _listed_routers(net) or None
        _assign_roles(self.nodes, routers)

        segments = _find_segments(dict(zip(nodes, self.nodes, strict=True)), self.links)
        self._leave_islands_alone(segments)
        self.segments = sorted(
            (segment for segment in segments if segment.members),
            key=lambda segment: (not segment.is_link, not segment.joins_two_routers),
        )
        """The lab's segments: links between routers, then links with a host, and then LANs."""
        self.segment_of: dict[FoundInterface, Segment] = {}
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


def _assign_roles(nodes: Sequence[FoundNode], named: Iterable[Any] | None) -> None:
    """Gives every node its role. `named` holds the routers, if the user has said which they are."""
    for node in nodes:
        node.role = _role_unless_a_router(node)
    routers = _guess_routers(nodes) if named is None else _find_routers(nodes, named)
    if not routers:
        raise InputError("no host has two links, so none is a router; name them with routers=")
    for router in routers:
        router.role = Role.ROUTER


def _role_unless_a_router(node: FoundNode) -> Role:
    mininet = node.mininet
    is_known_switch = isinstance(mininet, OVSSwitch | UserSwitch | IVSSwitch)
    if is_known_switch or (isinstance(mininet, Switch) and not node.namespace):
        return Role.SWITCH
    if not node.namespace or isinstance(mininet, Controller):
        return Role.OUTSIDER
    if isinstance(mininet, NAT) and len(_links_of(mininet)) < 2:
        return Role.OUTSIDER
    return Role.SWITCH if _only_bridges(node) else Role.HOST


def _only_bridges(node: FoundNode) -> bool:
    """Returns whether all of a node's links are ports of one bridge, which has no address."""
    ports = [node.interfaces.get(each.name) for each in node.mininet.intfList() if each.link]
    masters = {port.master if port else None for port in ports}
    bridge = node.interfaces.get(masters.pop() or "") if len(masters) == 1 else None
    return bridge is not None and not bridge.addresses


def _guess_routers(nodes: Sequence[FoundNode]) -> list[FoundNode]:
    hosts = [node for node in nodes if node.role is Role.HOST]
    routers = [
        node
        for node in hosts
        if len(_links_of(node.mininet)) > 1 or isinstance(node.mininet, Switch)
    ]
    if routers or not any(node.role is Role.SWITCH for node in nodes):
        return routers or hosts
    # A router with one link can still serve several subnets on it. Its hosts then point it out.
    gateways = {hop.gateway for node in hosts for route in node.routes for hop in route.next_hops}
    return [
        node
        for node in hosts
        for each in node.interfaces.values()
        if len(each.networks) > 1 and any(address.ip in gateways for address in each.addresses)
    ]


def _find_routers(nodes: Sequence[FoundNode], named: Iterable[Any]) -> list[FoundNode]:
    by_name = {node.name: node for node in nodes}
    routers = []
    for name in map(str, named):
        node = by_name.get(name)
        if node is None or (node.role is Role.SWITCH and not node.namespace):
            hint = "" if node else suggestion(name, list(by_name))
            raise InputError(f"{quoted(name)} is not a host of this Mininet{hint}")
        if not node.namespace:
            raise InputError(
                f"{node} has no network namespace of its own, "
                "and the machine's own routes are not ours to change"
            )
        routers.append(node)
    return routers


def _links_of(node: Any) -> list[Any]:
    """Returns the links of one of Mininet's nodes, whether or not `net.links` lists them."""
    return [interface.link for interface in node.intfList() if _is_whole(interface.link)]


def _is_whole(link: Any) -> bool:
    """`delHost` leaves a host's links in place, though the host and its interfaces are gone."""
    ends = (link.intf1, link.intf2) if link else (None,)
    return all(end and end.link and end.node.shell for end in ends)


def _listed_routers(net: Any) -> list[Any]:
    """Returns the nodes in `net.routers`, where a subclass such as IPMininet's keeps them."""
    listed = getattr(net, "routers", ())
    listed = listed.values() if isinstance(listed, Mapping) else listed
    items = listed if isinstance(listed, Iterable) else ()
    nodes = (net.nameToNode.get(x) if isinstance(x, str) else x for x in items)
    return [node for node in nodes if isinstance(node, Node) and node.shell]


def nodes_and_links(net: Any) -> tuple[list[Any], list[Any]]:
    """Returns Mininet's nodes and links in the order of their making, as far as that is known.

    Those made with a bare `Node(...)` or `Link(a, b)` are found by following cables, and come last.
    """
    others = (x for x in net.nameToNode.values() if x.shell and x not in net.controllers)
    nodes = list(dict.fromkeys([*net.hosts, *net.switches, *_listed_routers(net), *others]))
    seen = set(nodes)
    links = dict.fromkeys(filter(_is_whole, net.links))
    for node in nodes:
        for link in _links_of(node):
            links.setdefault(link)
            for end in link.intf1.node, link.intf2.node:
                if end not in seen:
                    seen.add(end)
                    nodes.append(end)  # The loop goes on to this node too.
    return nodes, list(links)


def _find_segments(nodes: Mapping[Any, FoundNode], links: list[Any]) -> list[Segment]:
    """Returns the segments in the order of the routers, and of each router's links."""
    cables: dict[_Point, list[tuple[_Point, Any]]] = {}
    by_node: dict[FoundNode, list[_Point]] = {}
    ends = [(_point(nodes, link.intf1), _point(nodes, link.intf2), link) for link in links]
    for a, b, link in [*ends, *((a, b, None) for a, b in _own_veth_pairs(nodes))]:
        for near, far in (a, b), (b, a):
            cables.setdefault(near, []).append((far, link))
            if isinstance(near, FoundInterface):
                by_node.setdefault(near.node, []).append(near)

    segments: list[Segment] = []
    seen: set[_Point] = set()
    node_rank = {node: rank for rank, node in enumerate(nodes.values())}
    for node in sorted(by_node, key=lambda x: (x.role is not Role.ROUTER, node_rank[x])):
        for start in by_node[node]:
            if start not in seen:
                segment = _explore(start, cables, seen)
                segment.switches.sort(key=node_rank.__getitem__)
                segments.append(segment)
    return segments


def _explore(
    start: _Point, cables: Mapping[_Point, list[tuple[_Point, Any]]], seen: set[_Point]
) -> Segment:
    segment, waiting = Segment(), [start]
    links: dict[Any, None] = {}
    seen.add(start)
    while waiting:
        point = waiting.pop()
        if isinstance(point, FoundInterface):
            segment.interfaces.append(point)
        else:
            segment.switches.append(point)
            segment.interfaces += (each for each in point.interfaces.values() if each.addresses)
            ports = point.mininet.intfList()
            segment.is_open |= any(not port.link and port.name != "lo" for port in ports)
        for far, link in cables[point]:
            links[link] = None
            if far not in seen:
                seen.add(far)
                waiting.append(far)
    segment.links = list(filter(None, links))
    segment.interfaces.sort(key=lambda each: each.node.name)
    return segment


def _point(nodes: Mapping[Any, FoundNode], end: Any) -> _Point:
    node = nodes[end.node]
    if node.role is Role.SWITCH:
        return node
    if end.name in node.interfaces:
        return node.interfaces[end.name].carrier
    if node.role is Role.OUTSIDER:
        return FoundInterface(node, end.name)
    raise InputError(f"{node} has lost its interface {end.name}")


def _own_veth_pairs(nodes: Mapping[Any, FoundNode]) -> Iterator[tuple[_Point, _Point]]:
    """Yields the ends of each veth pair that the script made between two nodes with `ip link`.

    Interface indexes repeat between namespaces, so the two ends must also share a subnet.
    """
    candidates = [
        each
        for node in nodes.values()
        if node.role is not Role.SWITCH
        for each in node.interfaces.values()
        if each.veth_indexes and each.name not in node.mininet.intfNames()
    ]
    for a, b in combinations(candidates, 2):
        are_peers = a.veth_indexes and a.veth_indexes[::-1] == b.veth_indexes
        if are_peers and a.node is not b.node and {*a.carrier.networks} & {*b.carrier.networks}:
            yield a.carrier, b.carrier
