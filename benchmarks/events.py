"""What happens to the network in a trial, and which next hops are right after each event."""

import random
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from decimal import Decimal
from typing import NamedTuple, TypeAlias

import networkx as nx

import roundtable
from roundtable import Link, Topology
from roundtable.plan.building import make_plan
from roundtable.plan.model import Plan
from roundtable.verification import reference
from router_agent.protocol.labels import INFINITY, distance

FLOWS = 5

Flows: TypeAlias = list[tuple[int, int]]


class State(NamedTuple):
    """A network at one moment, with the next hops that networkx gives it."""

    plan: Plan
    right: list[list[int]]
    """By router and destination, a bit mask over the router's interfaces in the plan's order."""


class Event(NamedTuple):
    """A change to the network, and the pairs of routers whose traffic it disturbs."""

    name: str
    after: State
    flows: Flows
    is_silent: bool = False
    """Whether the cables that fail keep their carrier."""


class Script(NamedTuple):
    """The network at the start of a trial, and the events that follow in order."""

    start: State
    events: list[Event]
    dead_interval: int | None = None
    """The seconds that every contender is to use, if a link falls silent."""


def with_ospf_costs(source: str) -> Topology:
    """Loads a topology with seeded whole costs from 1 to 100, since OSPF cannot take just any."""
    topology, rng = roundtable.load(source), random.Random(1)
    links = (Link(x.source, x.target, Decimal(rng.randint(1, 100))) for x in topology.links)
    nodes = (replace(node, prefixes=()) for node in topology.nodes)
    return replace(topology, nodes=tuple(nodes), links=tuple(links))


def make_script(topology: Topology, dead_interval: int | None = None) -> Script:
    """The busiest link fails, then it returns, and then the busiest router fails.

    With a dead interval, the one event is that this link falls silent.
    """
    plan = make_plan(topology)
    graph, whole = _graph(plan), _state(plan)
    a, b, cable = busiest_link(plan)
    over_link = _flows(graph, lambda path: a in path and b in path)
    without_link = _state(replace(plan, down_links=frozenset([cable])))
    if dead_interval:
        return Script(whole, [Event("silence", without_link, over_link, True)], dead_interval)
    router = _busiest_router(graph)
    over_router = _flows(graph, lambda path: router in path[1:-1])
    events = [
        Event("failure", without_link, over_link),
        Event("return", whole, over_link),
        Event("router", _state(replace(plan, down_nodes=frozenset([router]))), over_router),
    ]
    return Script(whole, events)


def busiest_link(plan: Plan) -> tuple[int, int, int]:
    """Returns the routers and the cable of the link on the most shortest paths, bridges aside."""
    graph = _graph(plan)
    bridges = set(map(frozenset, nx.bridges(graph)))
    load = nx.edge_betweenness_centrality(graph, weight="weight")
    if not (links := [edge for edge in load if frozenset(edge[:2]) not in bridges]):
        raise SystemExit(f"{plan.topology.name} has no way round any link; choose one with a cycle")
    return max(links, key=load.get)


def _busiest_router(graph: nx.MultiGraph) -> int:
    """Returns the router on the most shortest paths, cut vertices aside."""
    load = nx.betweenness_centrality(graph, weight="weight")
    cut_vertices = set(nx.articulation_points(graph))
    router = max((node for node in graph if node not in cut_vertices), key=load.get)
    if not load[router]:
        raise SystemExit("only cut vertices forward traffic here; choose a better meshed network")
    return router


def _graph(plan: Plan) -> nx.MultiGraph:
    graph = nx.MultiGraph()
    for node, end in plan.links():
        graph.add_edge(node, end.neighbour, end.interface.cable, weight=int(end.cost))
    return graph


def _flows(graph: nx.MultiGraph, is_disturbed: Callable[[list[int]], bool]) -> Flows:
    """Draws pairs of routers whose shortest path passes the test."""
    rng, flows = random.Random(1), []
    for _ in range(10_000):
        source, target = rng.sample(list(graph), 2)
        with suppress(nx.NetworkXNoPath):
            if is_disturbed(nx.shortest_path(graph, source, target, weight="weight")):
                flows.append((source, target))
        if len(flows) == FLOWS:
            return flows
    raise SystemExit("too few paths cross what is to fail; choose a better meshed network")


def _state(plan: Plan) -> State:
    labels = list(reference.shortest_paths(plan).values())
    right = []
    for node, ours in enumerate(labels):
        masks = [0] * plan.n
        for end, (neighbour, cost, _) in zip(plan.ends[node], plan.ports(node), strict=True):
            bit = 1 << plan.nodes[node].interfaces.index(end.interface)
            for target, theirs in enumerate(labels[neighbour] if cost is not None else []):
                if theirs < INFINITY and distance(theirs) + cost == distance(ours[target]):
                    masks[target] |= bit
        right.append(masks)
    return State(plan, right)
