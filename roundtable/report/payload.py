"""What the page's script is told of a result. `assets/run.js` and `assets/network.js` read it.

Costs and distances are whole millionths in strings, since they can outgrow a JavaScript number.
"""

import json
from dataclasses import asdict
from typing import Any

from roundtable.common.text import count, load_in_words, printable
from roundtable.plan.model import Interface, Plan
from roundtable.report.placement import Placement, place
from roundtable.report.trace import senders_by_round
from roundtable.report.vertices import cable_ends
from roundtable.results.loads import Loads
from roundtable.results.record import Record
from roundtable.results.tables import Tables
from roundtable.topology.model import Topology
from router_agent.protocol.labels import INFINITY, distance, hops, one_hop, scaled
from router_agent.protocol.next_hops import bits
from router_agent.protocol.prefixes import Prefix

_STATED = -1
_MOST_UNROUTED_LISTED = 10


def payload(result: Record, loads: Loads | None = None) -> dict[str, Any]:
    sends = _sends(result) if result.settings.trace else None
    traffic = loads and _traffic(loads)
    extras = {"sends": sends, "traffic": traffic, "unfinished": result.is_unfinished}
    return _without_replay(result, place(result.topology)) | extras


def _traffic(loads: Loads) -> dict[str, Any]:
    """Each arc has its share, of its capacity or else of the greatest load, and that in words.

    It also has its source's interface, if its link has a parallel one.
    """
    links, most = loads.links, max(loads.by_arc, default=0) or 1
    is_utilisation = any(link.utilisation for link in links)
    arcs = []
    for link in links:
        words = load_in_words(link.load, loads.has_unit)
        words += "" if link.utilisation is None else f", {link.utilisation:.0%}"
        share = (link.utilisation or 0) if is_utilisation else link.load / most
        arcs.append([share, words, link.interface and printable(link.interface)])
    whole = "capacity" if is_utilisation else "the greatest load"
    return {"of": whole, "arcs": arcs, "unrouted": _unrouted(loads)}


def _unrouted(loads: Loads) -> dict[str, Any] | None:
    """The sum of the demands that have no route, the largest of them, and how many others."""
    if not loads.unrouted:
        return None
    by_size = sorted(loads.unrouted.items(), key=lambda item: -item[1])
    listed = by_size[:_MOST_UNROUTED_LISTED]
    return {
        "total": load_in_words(sum(loads.unrouted.values()), loads.has_unit),
        "largest": [[*ends, load_in_words(rate, loads.has_unit)] for ends, rate in listed],
        "others": len(by_size) - len(listed),
    }


def _without_replay(result: Record, placement: Placement) -> dict[str, Any]:
    tables, topology = result.routes, result.topology
    prefixes = _prefixes(tables)
    return {
        "name": printable(topology.name),
        "facts": _facts(result),
        "problems": list(map(printable, result.problems)),
        "warnings": list(map(printable, [*topology.warnings, *result.warnings])),
        "placement": placement.method,
        "hasSubnets": _has_subnets(tables.plan),
        "nodes": _vertices(tables, placement),
        "links": _cables(tables.plan),
        "prefixes": list(map(str, prefixes)),
        "tables": [_table(tables, node, prefixes) for node in range(len(tables))],
        "steps": [asdict(step) | {"name": printable(step.name)} for step in result.steps],
    }


def _facts(result: Record) -> list[tuple[str, str]]:
    settings = result.settings
    facts = {
        "Costs": result.topology.cost_source,
        "Algorithm": f"{settings.title}, seed {settings.seed}",
        "Engine": result.engine,
        "Rounds": f"{result.rounds:,}, in {count(result.attempts, 'attempt')}",
        "Packets": f"{result.packets:,}, of up to {count(settings.words, 'word')}",
        "Busiest link": f"{count(result.congestion, 'word')} one way",
    }
    if result.mend.packets:
        facts["Mend"] = (
            f"{count(result.mend.packets, 'packet')} after the change, before the rounds"
        )
    if probes := result.probes:
        facts["Probes"] = (
            f"{probes.probed:,} of {count(probes.pairs, 'pair')}, {probes.lost:,} lost"
        )
        if probes.host_pairs:
            facts["Host probes"] = (
                f"{count(probes.host_pairs, 'pair')} with a host, {probes.host_pairs_lost:,} lost"
            )
    return [(name, printable(fact)) for name, fact in facts.items()]


def _prefixes(tables: Tables) -> list[Prefix]:
    known = {to for t in tables.by_id for to in (*t.computed.owners, *t.held, *t.differences)}
    known.update(x for node in tables.plan.nodes for each in node.interfaces for x in each.subnets)
    prefixes = [to for to in known if not isinstance(to, int)]
    return sorted(prefixes, key=lambda prefix: (prefix.version, prefix))


def _table(tables: Tables, node: int, prefixes: list[Prefix]) -> dict[str, Any]:
    """Packs one node's table. Destinations are numbered: the nodes, and then the prefixes.

    A node has few different sets of next hops, so `routes` holds indexes into `exits`. Distances
    would be most of the file, and nearly all are a link's cost plus the distance at its far end.
    An exit therefore starts with that link's port, and only the exceptions are `stated`.
    """
    table, n = tables.by_id[node], len(tables)
    onward = [
        (port, neighbour, one_hop(cost), tables.by_id[neighbour].computed.labels)
        for port, (neighbour, cost, _) in enumerate(tables.plan.ports(node))
        if cost is not None
    ]

    def derived_through(to: int, label: int) -> int:
        for port, neighbour, step, labels in onward:
            rest = 0 if neighbour == to else labels[to]
            if label == step + rest and hops(label) > hops(rest):
                return port
        return _STATED

    exits: dict[tuple[int, int], int] = {}
    routes, stated = [], {}
    for to, label in enumerate(table.computed.labels):
        through = _STATED
        if to != node and label != INFINITY:
            through = derived_through(to, label)
            if through == _STATED:
                stated[to] = str(distance(label)), hops(label)
        routes.append(exits.setdefault((through, table.ports(to)), len(exits)))
    for prefix in prefixes:
        is_known = prefix in table.held or prefix in table.computed.owners
        ports = table.ports(prefix) if is_known else 0
        routes.append(exits.setdefault((_STATED, ports), len(exits)))
    return {
        "exits": [[through, list(bits(ports))] for through, ports in exits],
        "routes": routes,
        "stated": stated,
        "owners": [table.computed.owners.get(prefix) for prefix in prefixes],
        "held": [n + prefixes.index(to) for to in table.held if not isinstance(to, int)],
        "differences": {
            to if isinstance(to, int) else n + prefixes.index(to): printable(difference)
            for to, difference in table.differences.items()
        },
    }


def _sends(result: Record) -> dict[str, list[int]]:
    """Packs the trace into columns of small numbers, which compress well. Silence takes no room."""
    rounds, counts, nodes, words, ports = [], [], [], [], []
    last_round = 0
    for round, senders in senders_by_round(result).items():
        rounds.append(round - last_round)
        counts.append(len(senders))
        last_round, last_node = round, 0
        for node, sent, port in senders:
            nodes.append(node - last_node)
            words.append(sent)
            ports.append(port)
            last_node = node
    return {
        "roundGaps": rounds,
        "counts": counts,
        "nodeGaps": nodes,
        "words": words,
        "ports": ports,
    }


def _vertices(tables: Tables, placement: Placement) -> list[dict[str, Any]]:
    """Lists the routers, then the hosts, and then the LANs."""
    plan = tables.plan
    is_detailed = _has_subnets(plan)
    described = [
        *(_node(plan, router, is_detailed) | _router(plan, router) for router in range(plan.n)),
        *(_node(plan, host, is_detailed) | _host(tables, host) for host in plan.hosts),
        *({"kind": "lan", "name": printable(lan.name)} for lan in plan.topology.lans),
    ]
    guessed = set(placement.guessed)
    return [
        own | {"x": round(at.real, 6), "y": round(at.imag, 6), "guessed": vertex in guessed}
        for vertex, (own, at) in enumerate(zip(described, placement.points, strict=True))
    ]


def _cables(plan: Plan) -> list[dict[str, Any]]:
    """Lists the links, and then the attachments to LANs."""
    with_ends = zip(plan.topology.cables, cable_ends(plan.topology), strict=True)
    return [
        {
            "a": a,
            "b": b,
            "cost": str(scaled(cable.cost)),
            "back": None if cable.reverse_cost is None else str(scaled(cable.reverse_cost)),
            "down": index in plan.down,
            "silent": index in plan.silent,
        }
        for index, (cable, (a, b)) in enumerate(with_ends)
    ]


def _has_subnets(plan: Plan) -> bool:
    """Whether the network is more than routers on links whose addresses are of no interest."""
    if plan.topology.hosts or plan.topology.lans:
        return True
    return any(each.subnets for node in plan.nodes for each in node.interfaces)


def _node(plan: Plan, node: int, is_detailed: bool) -> dict[str, Any]:
    planned = plan.nodes[node]
    return {
        "name": printable(plan.topology.all_names[node]),
        "down": node in plan.down_nodes,
        "addresses": [[own.address, printable(own.interface)] for own in planned.addresses],
        "interfaces": [_interface(each, is_detailed) for each in planned.interfaces],
    }


def _interface(interface: Interface, is_detailed: bool) -> dict[str, Any]:
    described = {"name": printable(interface.name), "cable": interface.cable}
    if not is_detailed:
        return described
    return described | {
        "addresses": interface.addresses,
        "networks": list(map(str, interface.networks)),
        "subnets": list(map(str, interface.subnets)),
    }


def _router(plan: Plan, router: int) -> dict[str, Any]:
    return {
        "kind": "router",
        "prefixes": list(map(str, plan.topology.nodes[router].prefixes)),
        "ports": [[end.interface.cable, end.far_interface.cable] for end in plan.ends[router]],
    }


def _host(tables: Tables, host: int) -> dict[str, Any]:
    table = tables.of_host(host)
    return {
        "kind": "host",
        "routes": [
            route._asdict() | {"prefix": str(route.prefix), "interface": printable(route.interface)}
            for route in table.routes
        ],
        "problems": list(map(printable, table.problems)),
    }


class Editions:
    """The latest of a lab's results, as JSON for the live page, and a number that rises with it."""

    def __init__(self) -> None:
        self.number, self.latest = 0, b"null"
        self._placed: tuple[object, Placement] | None = None

    def add(self, result: Record) -> None:
        topology = result.topology
        data = _without_replay(result, self._place(topology))
        # A name is shown with its control characters spelt out, but the lab knows it as it is.
        keys = [*topology.all_names, *(lan.name for lan in topology.lans)]
        for vertex, key in zip(data["nodes"], keys, strict=True):
            vertex["key"] = key
        self.latest = json.dumps(data, separators=(",", ":")).encode()
        self.number += 1

    def _place(self, topology: Topology) -> Placement:
        """For speed, the last placement is used again if only costs and states have changed."""
        shape = topology.nodes, topology.hosts, len(topology.lans), cable_ends(topology)
        if self._placed is None or self._placed[0] != shape:
            self._placed = shape, place(topology)
        return self._placed[1]
