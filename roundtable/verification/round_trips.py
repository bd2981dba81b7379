"""Follows a probe and its answer through the tables, and says what planned loss can explain."""

from functools import cached_property
from ipaddress import ip_address

from roundtable.plan.model import Plan
from roundtable.results.lookup import next_hops
from roundtable.results.tables import Hop, Tables

_BY_CHANCE = 1e-6


def can_lose_all(chance: float, tries: int) -> bool:
    """Whether so many tries, each with this chance to get through, all fail once in a million."""
    return (1 - chance) ** tries > _BY_CHANCE


def chance_across(plan: Plan, node: int, hop: Hop) -> float:
    """Returns the chance that planned loss spares a packet on one hop from a node.

    A cable that loses everything is not lossy but silent, and explains nothing.
    """
    near, far = (plan.topology.cables[x.cable] for x in (hop.interface, hop.far_interface))
    there = near.way(is_reverse=near.source != plan.topology.all_names[node]).loss
    from_lan = (
        far.way(is_reverse=True).loss if hop.interface.cable != hop.far_interface.cable else 0
    )
    return (1 - there if there < 1 else 1) * (1 - from_lan if from_lan < 1 else 1)


class _Way:
    """All the equal-cost paths from one node to one address of another."""

    def __init__(self, tables: Tables, source: int, target: int, address: str) -> None:
        self._plan, self._source = tables.plan, source
        self.hops: dict[int, list[Hop]] = {target: []}
        """The next hops of each node that a packet may come to."""
        for node in (queue := [source]):
            if node not in self.hops:
                self.hops[node] = next_hops(tables, node, target, ip_address(address))
                queue += (hop.neighbour for hop in self.hops[node])

    @property
    def chance(self) -> float:
        """That of the lossiest path. A flow keeps to one, so the others' losses do not add up."""
        least: dict[int, float] = {}
        stack = [self._source]
        while stack:
            hops = self.hops[node := stack[-1]]
            least[node] = 1.0  # This stands until its next hops are done, and so ends any loop.
            if (onward := next((x for x in hops if x.neighbour not in least), None)) is not None:
                stack.append(onward.neighbour)
            else:
                chances = (chance_across(self._plan, node, x) * least[x.neighbour] for x in hops)
                least[stack.pop()] = min(chances, default=1.0)
        return least[self._source]


class RoundTrip:
    """The ways of a probe to an address of its target, and of its answer if it gets one."""

    def __init__(
        self, tables: Tables, source: int, target: int, address: str, is_answered: bool
    ) -> None:
        own = (x.address for x in tables.plan.live_addresses(source) if is_answered)
        senders = [each for each in own if (":" in each) == (":" in address)]
        # A router sends from its first address, and a host may send from any.
        senders = senders if source in tables.plan.hosts else senders[:1]
        self._there = _Way(tables, source, target, address)
        self._back = [_Way(tables, target, source, sender) for sender in senders]

    @cached_property
    def nodes(self) -> frozenset[int]:
        """Those that it may pass, with its two ends."""
        return frozenset(self._there.hops).union(*(way.hops for way in self._back))

    @property
    def chance(self) -> float:
        """The least chance that planned loss spares both the probe and its answer."""
        return self._there.chance * min((way.chance for way in self._back), default=1.0)
