"""The difference between two plans: what a running lab must do to get from one to the other."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from operator import attrgetter
from typing import Any

from roundtable.plan.model import Interface, Plan
from roundtable.topology.changes import AddNode, Change, SetCost, SetLink, SetNode, Shape
from roundtable.topology.model import Link, Topology
from roundtable.topology.quantities import SHAPING, TWO_WAY

_MOST_AGENTS_TO_REPAIR = 10
"""At 40 and at 197 routers, the two ways take as long when about five links have changed."""


@dataclass(frozen=True)
class Diff:
    """The work that turns one plan into another.

    What is removed is given by its id or place in the old plan, and all else by that in the new.
    """

    old: Plan
    new: Plan
    is_planned: bool = False
    """Whether the old routes go on working, so that they can be handed over without loss."""

    @classmethod
    def of(cls, old: Plan, new: Plan, cause: Change | Topology) -> "Diff":
        """Returns the work for a change. It is planned unless it is a failure or moves no route."""
        match cause:
            case SetLink() | SetNode():
                return cls(old, new, (cause.up or cause.drain) and old != new)
            case Shape() | AddNode():
                return cls(old, new)
        return cls(old, new, old != new)

    @cached_property
    def nodes_added(self) -> list[int]:
        return _nodes_only_in(self.new, self.old)

    @cached_property
    def nodes_removed(self) -> list[int]:
        return _nodes_only_in(self.old, self.new)

    @cached_property
    def cables_kept(self) -> dict[int, int]:
        """Maps each cable that stays to its place in the old plan."""
        before = {number: place for place, number in enumerate(self.old.cable_numbers)}
        numbered = enumerate(self.new.cable_numbers)
        return {place: before[number] for place, number in numbered if number in before}

    @cached_property
    def cables_added(self) -> list[int]:
        return sorted(set(range(len(self.new.cable_numbers))) - self.cables_kept.keys())

    @cached_property
    def cables_removed(self) -> list[int]:
        return sorted(set(range(len(self.old.cable_numbers))) - {*self.cables_kept.values()})

    @cached_property
    def cables_reshaped(self) -> dict[int, int]:
        """Those of `cables_kept` that are shaped otherwise, in either direction."""
        if self.old.topology is self.new.topology:
            return {}
        cables, shape = self.new.topology.cables, attrgetter(*SHAPING)
        return {
            x: y
            for x, y in self.cables_kept.items()
            if shape(self.as_it_was(x)) != shape(cables[x])
        }

    @property
    def needs_preparing(self) -> bool:
        """Whether any of the work can fail for want of something, and so must come first."""
        return bool(self.nodes_added or self.cables_added or self.cables_reshaped)

    def as_it_was(self, cable: int) -> Link:
        """Returns the old shaping of a cable that stays, with its ends in their new order."""
        old = self.old.topology.cables[self.cables_kept[cable]]
        if old.source == self.new.topology.cables[cable].source:
            return old
        there, back, turned = old.way(False), old.way(True), dict[str, Any]()
        for key in TWO_WAY:
            forward, reverse = getattr(back, key), getattr(there, key)
            turned |= {
                key: forward or None,
                f"reverse_{key}": None if reverse == forward else reverse,
            }
        return replace(old, **turned)

    @cached_property
    def interfaces_down(self) -> list[tuple[int, Interface]]:
        """The interfaces to take down, each with its node. A new one is down to begin with."""
        down, kept = self.old.down, self.cables_kept
        return self._on(x for x in self.new.down if x in kept and kept[x] not in down)

    @cached_property
    def interfaces_up(self) -> list[tuple[int, Interface]]:
        were_down = (place for place, was in self.cables_kept.items() if was in self.old.down)
        return self._on({*were_down, *self.cables_added} - self.new.down)

    @cached_property
    def reconfigured(self) -> list[int]:
        """The routers whose agents need a new configuration, or a first one."""
        old, new = self.old, self.new
        if old.topology is new.topology and old.drained == new.drained:
            return []
        return [
            router
            for router, agent in enumerate(new.agent_ids)
            if agent not in old.router_of or _told(old, old.router_of[agent]) != _told(new, router)
        ]

    @cached_property
    def agents_affected(self) -> list[int]:
        """The ids of the agents that will find their links or their configuration changed."""
        nodes = {node for node, _ in (*self.interfaces_down, *self.interfaces_up)}
        if self.is_planned:  # The others on a LAN must know that a router's return is no surprise.
            cables = (
                interface.cable for node, interface in self.interfaces_up if node < self.new.n
            )
            nodes.update(node for cable in cables for node, _ in self.new.segments[cable])
        routers = (node for node in nodes.union(self.reconfigured) if node < self.new.n)
        return sorted(self.new.agent_ids[router] for router in routers)

    @cached_property
    def with_other_hosts(self) -> list[int]:
        """The routers whose agents have other hosts to watch. That alone needs no epoch."""
        old, new = self.old, self.new
        lost = (old.topology.all_names[x] for y in self.cables_removed for x, _ in old.segments[y])
        gained = (new.topology.all_names[x] for y in self.cables_added for x, _ in new.segments[y])
        return [new.topology.id_of(name) for name in {*lost, *gained} & {*new.topology.names}]

    @property
    def is_seen_by_agents(self) -> bool:
        return bool(self.agents_affected) or self.old.agent_ids != self.new.agent_ids

    def needs_epoch(self, cause: Change | Topology) -> bool:
        """Whether routes must be computed. They need not be after a change that no agent can see.

        Setting a router's link or cost to what it is already is the way to ask for them anyway.
        """
        if self.is_seen_by_agents:
            return True
        match cause:
            case SetLink(a, b) | SetCost(a, b):
                named = {a, b}
            case SetNode(node):
                named = {node}
            case _:
                return False
        return self.old == self.new and not any(x.name in named for x in self.new.topology.hosts)

    def is_too_much_to_repair(self, cause: Change | Topology) -> bool:
        """Whether running the whole algorithm is quicker than repairing round so many changes."""
        return isinstance(cause, Topology) and len(self.agents_affected) > _MOST_AGENTS_TO_REPAIR

    def _on(self, cables: Iterable[int]) -> list[tuple[int, Interface]]:
        return sorted(plug for cable in cables for plug in self.new.plugs[cable])


def _nodes_only_in(plan: Plan, other: Plan) -> list[int]:
    names = enumerate(plan.topology.all_names)
    return [node for node, name in names if not other.topology.has_node(name)]


def _told(plan: Plan, router: int) -> object:
    """Stands for an agent's configuration, which would be slow to make for every router."""
    ends, drained = plan.ends[router], plan.drained
    links = [
        (x.interface.name, x.far_interface.mac, x.cost, x.inbound, x.far_interface.cable in drained)
        for x in ends
    ]
    interfaces = plan.nodes[router].interfaces
    networks = [(x.name, x.subnets, plan.cost(router, x)) for x in interfaces if x.subnets]
    leaving = [each.name for each in interfaces if each.cable in drained]
    return plan.protocol_n, links, networks, leaving, plan.topology.nodes[router].prefixes
