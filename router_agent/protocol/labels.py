"""Labels: a distance and a hop count in one integer, so that `+` and `<` act on both.

Labels compare by distance and then by hops. A hop limit therefore gives h-hop accuracy whatever
the order of sending, and a cycle of zero cost still makes a label larger.
"""

from decimal import Context, Decimal, InvalidOperation

COST_SCALE = 10**6
"""Costs are whole millionths, so that 0.1 + 0.2 ties with 0.3."""

EXACT = Context(prec=60, Emin=-999, Emax=999, clamp=0, traps=[InvalidOperation])
"""The context for arithmetic on costs. The calling program's own context might round them."""

HOP_BITS = 16
HOP_MASK = (1 << HOP_BITS) - 1
MAX_NODES = HOP_MASK // 2
"""Filtered broadcast joins two paths, and the hops of both must fit a label."""

INFINITY = 1 << 94
"""The label of a node that cannot be reached."""


def scaled(cost: Decimal) -> int:
    return int(EXACT.multiply(cost, COST_SCALE))


def unscaled(cost: int) -> Decimal:
    return EXACT.divide(cost, COST_SCALE)


def one_hop(cost: int) -> int:
    """Returns what crossing a link of this cost adds to a label."""
    return (cost << HOP_BITS) + 1


def distance(label: int) -> int:
    return label >> HOP_BITS


def hops(label: int) -> int:
    return label & HOP_MASK


def distance_of(label: int) -> Decimal:
    """Returns a label's distance in the topology's own costs. It is infinite for no path."""
    return Decimal("Infinity") if label >= INFINITY else unscaled(distance(label))


def hops_of(label: int) -> int | None:
    """Returns a label's hops, or None for no path."""
    return None if label >= INFINITY else hops(label)
