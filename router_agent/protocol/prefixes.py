"""Floods the prefixes that each node announces, and chooses among the owners of each.

This is no part of the paper, which has only nodes as destinations. A prefix takes two words: its
version, length and upper 64 bits, and then its lower 64 bits. A subnet takes a third, for what it
costs the owner to send onto it.
"""

from collections.abc import Generator, Mapping, Sequence
from ipaddress import IPv4Network, IPv6Network
from typing import NamedTuple, TypeAlias

from router_agent.protocol.flood import Flood
from router_agent.protocol.labels import INFINITY, distance, hops
from router_agent.protocol.steps import Outcome, Step, Word

Prefix: TypeAlias = IPv4Network | IPv6Network
Offers: TypeAlias = dict[int, int | None]
"""The owners of a prefix, by rising id, each with its cost onto it. Only a subnet has a cost."""

MAX_PREFIX_WORDS = 1 << 16
"""The most words that one node's prefixes may take, since the 16-bit detail numbers them."""

_LOW, _HAS_COST = (1 << 64) - 1, 1 << 80


class OwnPrefixes(NamedTuple):
    """The prefixes that are a node's own affair."""

    announced: Mapping[Prefix, int | None]
    """Those that it delivers, each with its cost as in `Offers`."""
    abandoned: frozenset[Prefix] = frozenset()
    """Subnets that it is attached to with carrier, and yet must reach through another owner."""


def words_for(costs: Mapping[Prefix, object]) -> int:
    return sum(2 if cost is None else 3 for cost in costs.values())


def share_prefixes(id: int, own: OwnPrefixes) -> Generator[Step, Outcome, dict[Prefix, Offers]]:
    """Returns the prefixes that this node needs routes to, with the owners that it can reach."""
    values: list[int] = []
    for prefix, cost in own.announced.items():
        address = int(prefix.network_address)
        head = prefix.version << 72 | prefix.prefixlen << 64 | address >> 64
        values += (
            (head, address & _LOW) if cost is None else (head | _HAS_COST, address & _LOW, cost)
        )
    words: list[Word] = [(id, number, value) for number, value in enumerate(values)]
    flood = Flood("prefixes", words)
    yield flood

    heard, offers = iter(sorted(flood.words)), dict[Prefix, Offers]()
    for owner, _, head in heard:
        network = IPv4Network if head >> 72 & 0xFF == 4 else IPv6Network
        prefix = network(((head & _LOW) << 64 | next(heard)[2], head >> 64 & 0xFF))
        offers.setdefault(prefix, {})[owner] = next(heard)[2] if head & _HAS_COST else None
    # The kernel's own route to an attached subnet gives way only to more specific ones.
    for subnet in own.abandoned & offers.keys():
        owners = offers.pop(subnet)
        for half in subnet.subnets():
            offers.setdefault(half, owners)
    return {prefix: each for prefix, each in offers.items() if prefix not in own.announced}


def chosen_owners(offers: Offers, labels: Sequence[int]) -> list[int]:
    """Returns the owners that are to get a prefix's traffic, with the nearest first.

    For a subnet those are all through which it is cheapest, as in OSPF. Any other prefix gets one,
    so that a connection to an anycast address stays where it is.
    """
    nearest_first = sorted(offers, key=labels.__getitem__)
    if None in offers.values() or labels[nearest_first[0]] == INFINITY:
        return nearest_first[:1]
    totals = {x: distance(labels[x]) + (offers[x] or 0) for x in nearest_first}
    least = min(totals.values())
    return [owner for owner, total in totals.items() if total == least]


def ports_towards(
    owners: Sequence[int], labels: Sequence[int], ports: Sequence[int], free_ports: int
) -> int:
    """Returns the next hops to the chosen owners together. `ports` has those to each node.

    `free_ports` are those of links that cost nothing. They serve only the owner that is the fewest
    hops away, or packets could circle between two routers that each head for another owner.
    """
    mask = ports[min(sorted(owners), key=lambda owner: hops(labels[owner]))]
    for owner in owners:
        mask |= ports[owner] & ~free_ports
    return mask
