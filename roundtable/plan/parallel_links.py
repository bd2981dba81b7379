"""Tells parallel links apart, by the interface that each has at one of its ends."""

from roundtable.common.errors import InputError
from roundtable.common.text import printable, quoted
from roundtable.plan.model import Plan
from roundtable.topology.changes import LinkChange
from roundtable.topology.editing import cables_between


def cables_named(plan: Plan, change: LinkChange) -> frozenset[int]:
    """Returns the cables that a change is for. There is at least one, or it raises InputError."""
    a, b = change.source, change.target
    cables = cables_between(plan.topology, a, b)
    if change.interface is None:
        return cables
    if plan.topology.has_lan(a):
        raise InputError(f"{quoted(a)} is a LAN, which has no interfaces; name {quoted(b)} first")
    interfaces = plan.nodes[plan.topology.id_of(a)].interfaces
    towards = {each.name: each.cable for each in interfaces if each.cable in cables}
    if change.interface not in towards:
        raise InputError(
            f"{quoted(a)} has no interface {quoted(change.interface)} towards {quoted(b)}; "
            f"it has {printable(', '.join(towards))}"
        )
    return frozenset([towards[change.interface]])


def source_interface(plan: Plan, cable: int) -> str:
    """Returns the name of a cable's interface at its source, which is never a LAN."""
    source = plan.topology.id_of(plan.topology.cables[cable].source)
    return next(interface.name for node, interface in plan.plugs[cable] if node == source)


def interface_if_parallel(plan: Plan, cable: int) -> str | None:
    """Returns a cable's interface at its source, unless its two ends are enough to name it."""
    cables = plan.topology.cables
    ends, its_nodes = {cables[cable].source, cables[cable].target}, plan.plugs[cable]
    others = (cables[other] for other in plan.cables_of(its_nodes[0][0]) - {cable})
    is_parallel = any({other.source, other.target} == ends for other in others)
    return source_interface(plan, cable) if is_parallel else None
