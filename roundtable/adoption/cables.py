"""Turns a survey's segments into a topology's links and LANs."""

import re
from collections.abc import Iterable, Iterator
from decimal import Decimal
from itertools import count
from typing import Any

from roundtable.adoption.found import FoundInterface, Segment
from roundtable.adoption.survey import Survey
from roundtable.common.errors import InputError
from roundtable.common.text import quoted
from roundtable.topology.costs import parse_cost
from roundtable.topology.model import Lan, Link, Member

_SECONDS = {"s": 1.0, "m": 1e-3, "u": 1e-6, "": 1e-6}
"""The units of time that tc knows, by their first letter."""


def plugs(segment: Segment) -> list[FoundInterface]:
    """Returns a segment's members in the topology's order. A link's are as `addLink` had them."""
    if segment.is_link and segment.links:
        first = segment.links[0].intf1.node
        return sorted(segment.members, key=lambda member: member.node.mininet is not first)
    return segment.members


def links(survey: Survey) -> Iterator[Link]:
    for segment in survey.segments:
        if segment.is_link:
            a, b = plugs(segment)
            names, ends = (a.node.name, b.node.name), _ends(segment.links)
            costs = _cost(a, segment), _cost(b, segment)
            yield Link(*names, *costs, delay=_delay(ends), loss=_loss(ends))


def lans(survey: Survey) -> Iterator[Lan]:
    taken = {node.name for node in survey.planned}
    for segment in survey.segments:
        if segment.is_link:
            continue
        base = _lan_name(segment)
        name = next(x for x in _variants(base) if x not in taken)
        taken.add(name)
        own = {found: [x.link for x in found.ports if x.link] for found in segment.members}
        attachments = {link for cables in own.values() for link in cables}
        # A member's traffic may also cross any link between the LAN's switches.
        trunks = [link for link in segment.links if link not in attachments]
        members = []
        for found in segment.members:
            ends = _ends([*own[found], *trunks])
            cost = _cost(found, segment)
            members.append(Member(found.node.name, cost, delay=_delay(ends), loss=_loss(ends)))
        yield Lan(name, tuple(members))


def _lan_name(segment: Segment) -> str:
    if segment.switches:
        return segment.switches[0].name
    hub = max(segment.members, key=lambda member: len(member.ports))
    return hub.name if hub.name.startswith(hub.node.name) else f"{hub.node.name}-{hub.name}"


def _variants(name: str) -> Iterator[str]:
    yield name
    yield from (f"{name}-{number}" for number in count(2))


def _cost(found: FoundInterface, segment: Segment) -> Decimal:
    """`addLink` passes `cost=` to both ends, and `params1` and `params2` to one end each.

    IPMininet's name for a cost is `igp_metric`.
    """
    costs = []
    for port in (port for port in found.ports if port.link):
        a, b = (quoted(end.node.name) for end in (port.link.intf1, port.link.intf2))
        try:
            costs.append(parse_cost(port.params.get("cost", port.params.get("igp_metric", 1))))
        except InputError as error:
            raise InputError(f"link {a} - {b}: {error}") from None
        if costs[-1] < 0 and (found in segment.hosts or (segment.is_link and segment.hosts)):
            raise InputError(f"link {a} - {b}: a host's link cannot have a negative cost")
    return min(costs, default=Decimal(1))


def _ends(cables: Iterable[Any]) -> list[Any]:
    return [end for link in cables for end in (link.intf1, link.intf2)]


def _delay(ends: list[Any]) -> float | None:
    """Returns the mean one-way delay of these `TCLink`s in a row, so that probes wait for it."""
    texts = (str(end.params.get("delay")) for end in ends)
    matches = filter(None, (re.fullmatch(r"(\d*\.?\d+) *([smu]?)[a-z]*", x) for x in texts))
    return sum(float(match[1]) * _SECONDS[match[2]] for match in matches) / 2 or None


def _loss(ends: list[Any]) -> float | None:
    """Returns the worst loss, which excuses a lost probe. A link that loses all has no excuse."""
    shares = (float(end.params.get("loss") or 0) / 100 for end in ends)
    return max((share for share in shares if 0 < share < 1), default=None)
