"""The shipped topologies' checks, replayed on networkx, and not on our own protocol."""

from dataclasses import replace
from typing import get_args

import networkx as nx
import pytest

from roundtable.topology import catalog, changes, load


def graph_of(topology, cables, down, ends_of_path):
    """A LAN is a node that costs nothing to leave. Only a path's own ends may be hosts."""
    graph = nx.DiGraph()
    graph.add_nodes_from(topology.all_names)
    lans = {lan.name for lan in topology.lans}
    absent = down | ({host.name for host in topology.hosts} - set(ends_of_path))
    for ends, link in cables.items():
        if ends not in down and not ends & absent:
            back = 0 if link.target in lans else link.reverse_cost
            graph.add_edge(link.source, link.target, weight=link.cost)
            graph.add_edge(link.target, link.source, weight=back)
    return graph


@pytest.mark.parametrize("name", catalog.shipped())
def test_a_shipped_topologys_checks_hold(name):
    topology = load(name)
    assert topology.checks
    assert not topology.warnings
    links = {frozenset((link.source, link.target)): link for link in topology.cables}
    down = set()
    for step in topology.checks:
        match step:
            case changes.ExpectPath(nodes):
                graph = graph_of(topology, links, down, nodes)
                paths = nx.all_shortest_paths(graph, nodes[0], nodes[-1], "weight")
                assert nodes in [tuple(filter(topology.has_node, path)) for path in paths]
            case changes.ExpectDistance(a, b, distance):
                graph = graph_of(topology, links, down, (a, b))
                assert nx.dijkstra_path_length(graph, a, b) == distance
            case changes.ExpectPing(a, b) | changes.ExpectUnreachable(a, b):
                graph = graph_of(topology, links, down, (a, b))
                assert nx.has_path(graph, a, b) == isinstance(step, changes.ExpectPing)
            case changes.SetLink(a, b, up):
                (down.remove if up else down.add)(frozenset((a, b)))
            case changes.SetNode(node, up):
                (down.remove if up else down.add)(node)
            case changes.SetCost(a, b, cost, back):
                ends = frozenset((a, b))
                links[ends] = replace(links[ends], source=a, target=b, cost=cost, reverse_cost=back)


def test_together_they_show_every_kind_of_check_but_the_edits_and_those_for_marking():
    kinds = {type(step) for name in catalog.shipped() for step in load(name).checks}
    marking = changes.ExpectAvoid, changes.ExpectConnect, changes.ExpectBlocked
    marking += changes.ExpectVerified, changes.ExpectOutage
    assert kinds == set(get_args(changes.Check)) - {*get_args(changes.Edit), *marking}
