"""Parses costs as exact decimals of bounded size, so that paths of equal cost tie exactly."""

from decimal import Decimal

from roundtable.common.errors import InputError
from roundtable.topology import limits
from roundtable.topology.findings import Findings, Place, shown
from roundtable.topology.model import COST_DECIMALS, MAX_COST
from roundtable.topology.quantities import CONTEXT, parse_number

__all__ = ["parse_cost"]

_SMALLEST_UNIT = Decimal(1).scaleb(-COST_DECIMALS, CONTEXT)


def parse_cost(value: str | int | float | Decimal) -> Decimal:
    """Returns `value` as a cost, rounded to COST_DECIMALS places. Raises InputError."""
    return rounded(_exact(value))


def read_cost(value: object, place: Place, findings: Findings) -> Decimal:
    """Parses a cost as `parse_cost` does, but reports to `findings` instead of raising.

    A bad cost is recorded as a mistake and returned as 1. Any rounding is recorded as a warning.
    """
    exact = findings.attempt(place, _exact, value)
    if exact is None:
        return Decimal(1)
    cost = rounded(exact)
    if cost != exact:
        message = f"cost {shown(value)} is rounded to {COST_DECIMALS} decimals: {cost}"
        findings.warn(place, message, kind="rounded")
    return cost


def parse_distance(value: object) -> Decimal:
    distance = parse_number(value, "distance")
    if distance.copy_abs() > int(MAX_COST) * limits.NODES:
        raise InputError(f"distance {shown(value)} is longer than any path can be")
    return rounded(distance)


def rounded(value: Decimal) -> Decimal:
    """Rounds to COST_DECIMALS places, and drops trailing zeros, the exponent and the sign of 0."""
    value = value.quantize(_SMALLEST_UNIT, context=CONTEXT)
    return Decimal(int(value)) if value == int(value) else value.normalize(CONTEXT)


def _exact(value: object) -> Decimal:
    cost = parse_number(value, "cost")
    if cost.copy_abs() > MAX_COST:
        raise InputError(f"cost {shown(value)} is beyond the limit of {MAX_COST:,} either way")
    return cost
