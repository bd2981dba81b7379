"""Chooses which of a link's attributes is its cost. This is what `--cost` controls."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from decimal import Decimal
from statistics import median_low

from roundtable.common.errors import InputError
from roundtable.common.text import count, number, quoted
from roundtable.topology.costs import read_cost
from roundtable.topology.draft import Edge, attribute_key
from roundtable.topology.findings import Findings, shown
from roundtable.topology.model import Host, Node, Topology
from roundtable.topology.quantities import is_number, parse_delay, parse_number, parse_speed

COST_KEYS = ("cost", "weight", "metric")
_DEFAULT_KEYS = (*COST_KEYS, "dist")
SPEED_KEYS = ("bandwidth", "bw", "capacity", "speed")
REVERSE_SPEED_KEYS = tuple(f"reverse_{key}" for key in SPEED_KEYS)
_RAW_SPEED = "linkspeedraw"
_FORWARD_SPEED_KEYS = (_RAW_SPEED, *SPEED_KEYS)
_DOUBTFUL_SPEED = 10**12
"""A bare number that gives this many bits per second was probably not meant as Mbit/s."""
_NOT_COSTS = ("id", "key", "source", "target")
_OSPF_REFERENCE = Decimal(10**8)
_EARTH_RADIUS_KM = 6371.0088


def choose_costs(
    edges: Sequence[Edge], nodes: Mapping[str, Node | Host], choice: str | None, findings: Findings
) -> tuple[list[Decimal], str]:
    """Returns a cost for each edge, and a phrase that says where the costs came from.

    `choice` is the value of `--cost`.
    """
    present = {key for edge in edges for key in edge.attributes}
    if choice is None:
        key = next((key for key in _DEFAULT_KEYS if key in present), None)
    else:
        key = attribute_key(choice)
    if key is None or key == "hops" or not edges:
        return [Decimal(1)] * len(edges), _describe_unit_costs(edges, asked=choice is not None)

    if key == "bandwidth":
        values, description = _ospf_costs(edges, findings)
    elif key == "delay" and key in present:
        values = [findings.attempt(edge.place, _delay, edge) for edge in edges]
        description = 'the "delay" attribute (in ms, where it has a unit)'
    elif key in present:
        values, description = (
            [edge.attributes.get(key) for edge in edges],
            f"the {quoted(key)} attribute",
        )
    elif key == "distance":
        values, description = _lengths(edges, nodes, findings)
    else:
        options = dict.fromkeys([*_numeric_attributes(edges), "hops", "distance", "bandwidth"])
        findings.unknown(None, "--cost attribute", key, options)
        return [Decimal(1)] * len(edges), ""

    costs = [
        None if value is None else read_cost(value, edge.place, findings)
        for edge, value in zip(edges, values, strict=True)
    ]
    known = [cost for cost in costs if cost is not None]
    # If the costs are measurements, such as kilometres, a default of 1 would make every unmeasured
    # link a short cut. The median does not.
    fallback = Decimal(1) if key in COST_KEYS else median_low(known or [Decimal(1)])
    filled = [fallback if cost is None else cost for cost in costs]
    if lacking := len(costs) - len(known):
        stand_in = "1" if key in COST_KEYS else f"the median, {number(fallback)},"
        description += f"; {stand_in} for {count(lacking, 'link')} without it"
    return filled, description


def describe_own(links: int, lacking: int, *, has_lans: bool = False) -> str:
    """Says where the costs came from, in a format whose links state a cost or else cost 1."""
    if lacking == links:
        return "1 for every link and LAN" if has_lans else "1 for every link"
    if lacking and has_lans:
        return "as given; 1 where none is"
    return "as given" + (f"; 1 for {count(lacking, 'link')} without one" if lacking else "")


def recosted(topology: Topology, choice: str | None, findings: Findings) -> Topology:
    """Applies `--cost` to a topology that already has costs. A LAN's member counts as a link."""
    if choice is None or attribute_key(choice) in COST_KEYS:
        return topology
    edges = []
    for link in topology.cables:
        attributes: dict[str, object] = {}
        if link.bandwidth is not None:
            attributes["bandwidth"] = f"{link.bandwidth}bit"
        if link.delay is not None:
            attributes["delay"] = Decimal(str(link.delay)).scaleb(3)
        edges.append(Edge(link.source, link.target, attributes))
    nodes = {node.name: node for node in topology.all_nodes}
    costs, description = choose_costs(edges, nodes, choice, findings)
    in_order = iter(costs)
    links = tuple(replace(link, cost=next(in_order), reverse_cost=None) for link in topology.links)
    lans = tuple(
        replace(lan, members=tuple(replace(member, cost=next(in_order)) for member in lan.members))
        for lan in topology.lans
    )
    return replace(topology, links=links, lans=lans, cost_source=description)


def great_circle_km(a: tuple[float, float], b: tuple[float, float]) -> float:
    """Returns the haversine distance between two points given as (longitude, latitude)."""
    lon_a, lat_a, lon_b, lat_b = map(math.radians, (*a, *b))
    haversine = (
        math.sin((lat_b - lat_a) / 2) ** 2
        + math.cos(lat_a) * math.cos(lat_b) * math.sin((lon_b - lon_a) / 2) ** 2
    )
    return 2 * _EARTH_RADIUS_KM * math.asin(min(1, math.sqrt(haversine)))


def _describe_unit_costs(edges: Sequence[Edge], asked: bool) -> str:
    """Says that every link costs 1 and, unless that was `asked` for, what `--cost` could use."""
    if asked:
        return "hops: 1 for every link"
    unused = ["bandwidth" if key == _RAW_SPEED else key for key in _numeric_attributes(edges)]
    unused = [key for key in dict.fromkeys(unused) if key != "linkspeed"]
    return "1 for every link" + (f" (--cost can use {', '.join(unused[:5])})" if unused else "")


def _numeric_attributes(edges: Sequence[Edge]) -> list[str]:
    """Returns the attributes that could serve as costs, judging each by one of its values."""
    samples = {key: value for edge in edges for key, value in edge.attributes.items()}
    return [
        key
        for key, value in samples.items()
        if key not in _NOT_COSTS and not isinstance(value, dict | list) and is_number(value)
    ]


def _lengths(
    edges: Sequence[Edge], nodes: Mapping[str, Node | Host], findings: Findings
) -> tuple[list[object | None], str]:
    """Returns each edge's length (None if an end has no coordinates), and how it was measured."""
    on_earth = {
        key: (node.longitude, node.latitude)
        for key, node in nodes.items()
        if node.longitude is not None and node.latitude is not None
    }
    on_plane = {key: node.position for key, node in nodes.items() if node.position}
    points = on_earth or on_plane
    measure = great_circle_km if on_earth else math.dist
    lengths: list[object | None] = [
        f"{measure(points[edge.source], points[edge.target]):.3f}"
        if edge.source in points and edge.target in points
        else None
        for edge in edges
    ]
    if not any(lengths):
        findings.fail(None, "--cost distance needs coordinates, and no link has them at both ends")
    return lengths, "great-circle distance in km" if on_earth else "distance between positions"


def _delay(edge: Edge) -> object | None:
    """Returns the edge's delay: in milliseconds if it has a unit, and otherwise as written."""
    value = edge.measure("delay")
    if value is None or is_number(value):
        return value
    return Decimal(str(parse_delay(value))).scaleb(3)


def _ospf_costs(edges: Sequence[Edge], findings: Findings) -> tuple[list[object | None], str]:
    speeds = [findings.attempt(edge.place, _speed, edge) for edge in edges]
    if not any(speeds):
        findings.fail(None, "--cost bandwidth needs link speeds, and no link has one")
    # With the customary 100 Mbit/s, every link of a modern network would cost 1.
    reference = max(_OSPF_REFERENCE, *filter(None, speeds))
    costs: list[object | None] = [int(reference / speed) if speed else None for speed in speeds]
    top = "100 Mbit/s" if reference == _OSPF_REFERENCE else "the fastest link's speed"
    return costs, f"bandwidth, by OSPF's rule: {top} divided by the link's"


def capacity_of(edge: Edge, findings: Findings, *, is_reverse: bool = False) -> int | None:
    """Returns the speed that a file gives one direction of an edge.

    A speed that makes no sense is only a warning, because routes seldom depend on it.
    """
    keys = REVERSE_SPEED_KEYS if is_reverse else _FORWARD_SPEED_KEYS
    if (key := _first_key(edge, keys)) is None:
        return None
    value = edge.measure(key)
    try:
        speed = _speed(edge, keys)
    except InputError as error:
        cause = str(error).replace("bandwidth", key, 1)
        findings.warn(edge.place, f"{cause}; it is not used as a capacity", kind=f"bad {key}")
        return None
    if not speed:
        return None
    is_usable = 1 <= speed <= 10**15
    if not is_usable or (speed >= _DOUBTFUL_SPEED and key != _RAW_SPEED and is_number(value)):
        unit = "bit/s" if key == _RAW_SPEED else "Mbit/s"
        verdict = "is unlikely" if is_usable else "no link has, so it is not used as a capacity"
        message = f"{key} {shown(value)} is read as {unit}, a speed that {verdict}"
        findings.warn(edge.place, f"{message}; write its unit", kind=f"{key} {verdict}")
    return round(speed) if is_usable else None


def _first_key(edge: Edge, keys: Sequence[str]) -> str | None:
    return next(filter(edge.attributes.__contains__, keys), None)


def _speed(edge: Edge, keys: Sequence[str] = _FORWARD_SPEED_KEYS) -> Decimal | None:
    """Returns the speed under the first of `keys` that the edge has, in bits per second.

    A bare number is Mbit/s, as in Mininet, except that the Topology Zoo's LinkSpeedRaw is bit/s.
    """
    if (key := _first_key(edge, keys)) is None:
        return None
    value = edge.attributes[key]
    if key != _RAW_SPEED and not is_number(value):
        return Decimal(parse_speed(value))
    if (amount := parse_number(value, "bandwidth")) < 0:
        raise InputError(f"bandwidth {shown(value)} is negative")
    if amount and not is_number(measure := edge.measure(key)):
        return Decimal(parse_speed(measure))
    return amount.scaleb(0 if key == _RAW_SPEED else 6)
