"""Derives next hops from a node's labels and those that its neighbours have already sent it."""

from collections.abc import Iterable, Iterator

from router_agent.protocol.labels import HOP_BITS, INFINITY, distance
from router_agent.protocol.node import Node


def next_hops(node: Node, targets: Iterable[int]) -> dict[int, int]:
    """Returns a bit mask for each of these destinations, with a bit for each shortest path's port.

    Over a link of zero cost the neighbour must also have fewer hops, or packets could circle.
    """
    masks, labels = dict.fromkeys(targets, 0), node.labels
    for port, (weight, heard) in enumerate(zip(node.weights, node.table.heard, strict=True)):
        bit, cost = 1 << port, distance(weight)
        for target in masks if weight != INFINITY else ():
            theirs, ours = heard[target], labels[target]
            if theirs < ours and (theirs >> HOP_BITS) + cost == ours >> HOP_BITS:
                masks[target] |= bit
    return masks


def alternate(node: Node, target: int, live_ports: Iterable[int]) -> int | None:
    """Returns the port of the cheapest loop-free alternate (RFC 5286, inequality 1), or None.

    Its neighbour is one that will not send the packet back to this node.
    """
    if node.labels[target] == INFINITY:
        return None
    ours = distance(node.labels[target])
    offers = [
        (heard[target] + node.weights[port], port)
        for port in live_ports
        if (heard := node.table.heard[port])[target] < INFINITY
        and distance(heard[target]) < distance(heard[node.id]) + ours
    ]
    return min(offers)[1] if offers else None


def bits(mask: int) -> Iterator[int]:
    """Yields the ports in a mask of next hops, lowest first."""
    while mask:
        lowest = mask & -mask
        yield lowest.bit_length() - 1
        mask ^= lowest
