"""Follows a Mininet's cables, and groups the interfaces that they join into segments."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import combinations
from typing import Any, TypeAlias

from mininet.node import Node

from roundtable.adoption.found import FoundInterface, FoundNode, Role, Segment
from roundtable.common.errors import InputError

_Point: TypeAlias = FoundNode | FoundInterface
"""What a cable ends at: a switch as a whole, or one interface of any other node."""


def links_of(node: Any) -> list[Any]:
    """Returns the links of one of Mininet's nodes, whether or not `net.links` lists them."""
    return [interface.link for interface in node.intfList() if _is_whole(interface.link)]


def _is_whole(link: Any) -> bool:
    """`delHost` leaves a host's links in place, though the host and its interfaces are gone."""
    ends = (link.intf1, link.intf2) if link else (None,)
    return all(end and end.link and end.node.shell for end in ends)


def listed_routers(net: Any) -> list[Any]:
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
    nodes = list(dict.fromkeys([*net.hosts, *net.switches, *listed_routers(net), *others]))
    seen = set(nodes)
    links = dict.fromkeys(filter(_is_whole, net.links))
    for node in nodes:
        for link in links_of(node):
            links.setdefault(link)
            for end in link.intf1.node, link.intf2.node:
                if end not in seen:
                    seen.add(end)
                    nodes.append(end)  # The loop goes on to this node too.
    return nodes, list(links)


def find_segments(nodes: Mapping[Any, FoundNode], links: list[Any]) -> list[Segment]:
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
