"""Chooses the machine that each node runs on, in a lab that has several.

Each machine gets a share of the nodes that suits its memory, and as few links as possible lead from
one machine to another. METIS does that for a first plan. Later nodes go beside their neighbours.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import accumulate

from roundtable.common.errors import InputError, LabError
from roundtable.common.text import count, quoted, suggestion
from roundtable.plan import memory
from roundtable.plan.model import USUAL_MTU, Plan, PlannedMachine

_TOTAL_WEIGHT = 1 << 28
"""METIS may add up weights in 32 bits, so the nodes' sizes are scaled to this sum."""


def placed(plan: Plan, machines: Sequence[PlannedMachine]) -> Plan:
    """Returns a first plan spread over these machines. Raises LabError if it does not fit."""
    plan = replace(plan, machines=tuple(machines))
    room = _room(plan, {})
    plan = replace(plan, agent_mode=memory.mode_to_fit(plan.topology, plan.agent_mode, sum(room)))
    sizes, places = _sizes(plan), _pins(plan)
    if (lack := sum(sizes) - sum(room)) > 0:
        total = sum(machine.memory for machine in machines)
        raise LabError(
            f"a lab of {len(sizes):,} nodes needs about {(total + lack) / 1e9:,.1f} GB of memory, "
            f"and these machines have {total / 1e9:,.1f} GB free in all"
        )
    shares = [sum(sizes) * each / sum(room) for each in room]
    for node, machine in places.items():
        shares[machine] -= sizes[node]
    free = [node for node in range(len(sizes)) if node not in places]
    places |= _partition(plan, free, sizes, shares)
    return _with_the_rest_placed(plan, _without_overflow(plan, places, free))


def with_new_nodes_placed(plan: Plan, old: Plan) -> Plan:
    """Returns an edited plan in which the old nodes stay where they are."""
    names = plan.topology.all_names
    stay = (node for node, name in enumerate(names) if old.topology.has_node(name))
    return _with_the_rest_placed(plan, {x: plan.nodes[x].machine for x in stay} | _pins(plan))


def lowered_mtus(plan: Plan) -> list[str]:
    """Returns the warning, if there is one, that tunnels have made some MTUs smaller."""
    lowered = {
        plan.segment_numbers[index]: cable
        for index, cable in enumerate(plan.topology.cables if plan.machines else ())
        if plan.mtu(index) < (cable.mtu or USUAL_MTU)
    }
    return [
        f"the MTU is only {plan.tunnel_mtu:,} on {count(len(lowered), 'segment')} between "
        f"machines, such as {quoted(cable.source)} - {quoted(cable.target)}; to keep it, give the "
        "machines' own network an MTU that is 50 bytes larger (70 with IPv6)"
        for cable in list(lowered.values())[:1]
    ]


def _sizes(plan: Plan) -> list[int]:
    router, host = memory.for_each_node(plan.topology, plan.agent_mode)
    return [router] * plan.n + [host] * len(plan.hosts)


def _pins(plan: Plan) -> dict[int, int]:
    names, pins = [machine.name for machine in plan.machines], {}
    for node, settings in enumerate(plan.topology.all_nodes):
        if (wanted := settings.machine) in names:
            pins[node] = names.index(wanted)
        elif wanted is not None:
            hint = suggestion(wanted, names) or f"; the lab has {', '.join(map(quoted, names))}"
            raise InputError(f"{plan.name(node)} is to run on machine {quoted(wanted)}{hint}")
    return pins


def _neighbours(plan: Plan) -> list[Counter[int]]:
    """Counts the links between nodes. A LAN counts as a star round its first member."""
    neighbours = [Counter[int]() for _ in plan.nodes]
    for cable, plugs in enumerate(plan.plugs):
        a, b = plan.segments[cable][0][0], plugs[-1][0]
        if a != b:
            neighbours[a][b] += 1
            neighbours[b][a] += 1
    return neighbours


def _partition(
    plan: Plan, nodes: list[int], sizes: list[int], shares: list[float]
) -> dict[int, int]:
    """Divides nodes among the machines that have a share left, in proportion to those shares."""
    wanting = sorted((x for x, share in enumerate(shares) if share > 0), key=lambda x: -shares[x])
    wanting = wanting[: len(nodes)]
    if len(wanting) <= 1 or len(wanting) == len(nodes):
        return {node: wanting[index % len(wanting)] for index, node in enumerate(nodes)}
    import pymetis  # It comes with the extra for clusters, which one machine does without.

    vertex_of, neighbours = {node: index for index, node in enumerate(nodes)}, _neighbours(plan)
    rows = [[(vertex_of[x], k) for x, k in neighbours[v].items() if x in vertex_of] for v in nodes]
    starts = [0, *accumulate(map(len, rows))]
    total = sum(shares[machine] for machine in wanting)
    scale = _TOTAL_WEIGHT / sum(sizes)
    _, parts = pymetis.part_graph(
        len(wanting),
        pymetis.CSRAdjacency(starts, [vertex for row in rows for vertex, _ in row]),
        vweights=[round(sizes[node] * scale) for node in nodes],
        eweights=[links for row in rows for _, links in row] or None,
        tpwgts=[shares[machine] / total for machine in wanting],
        options=pymetis.Options(ncuts=8),
    )
    return {node: wanting[part] for node, part in zip(nodes, parts, strict=True)}


def _room(plan: Plan, places: dict[int, int]) -> list[int]:
    """Returns the bytes that each machine has left, which are negative if it is too full."""
    sizes, room = _sizes(plan), [machine.memory for machine in plan.machines]
    room[0] -= plan.n**2 * memory.REFERENCE_BYTES_PER_PAIR
    for node, machine in places.items():
        room[machine] -= sizes[node]
    return room


def _without_overflow(plan: Plan, places: dict[int, int], movable: list[int]) -> dict[int, int]:
    """Takes nodes off the machines that are too full, since METIS keeps to shares only roughly."""
    sizes, neighbours, room = _sizes(plan), _neighbours(plan), _room(plan, places)

    def ties(node: int) -> int:
        """Counts the node's links on its own machine, less those that leave it."""
        return sum(k if places[x] == places[node] else -k for x, k in neighbours[node].items())

    kept = dict(places)
    for node in sorted(movable, key=ties):
        if room[places[node]] < 0:
            room[kept.pop(node)] += sizes[node]
    return kept


def _with_the_rest_placed(plan: Plan, places: dict[int, int]) -> Plan:
    """Puts each other node where most of its neighbours are, or else where there is most room."""
    sizes, neighbours, room = _sizes(plan), _neighbours(plan), _room(plan, places)
    for node in sorted(set(range(len(sizes))) - places.keys()):
        near = Counter(places[other] for other in neighbours[node] if other in places)
        *_, best = max((free >= sizes[node], near[x], free, x) for x, free in enumerate(room))
        places[node] = best
        room[best] -= sizes[node]
    nodes = (node._replace(machine=places[index]) for index, node in enumerate(plan.nodes))
    plan = replace(plan, nodes=tuple(nodes))
    for index, machine in enumerate(plan.machines):
        if room[index] < 0:
            need = machine.memory - room[index]
            raise LabError(
                f"machine {quoted(machine.name)} would need about {need / 1e9:,.1f} GB of memory "
                f"for its {len(plan.nodes_on(index)):,} nodes, and has {machine.memory / 1e9:,.1f}"
            )
    return plan
