"""Parses and spells numbers, flags, and quantities with units: bandwidth, delay, loss and time."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from decimal import (
    ROUND_HALF_EVEN,
    Context,
    Decimal,
    DivisionByZero,
    InvalidOperation,
    Overflow,
    localcontext,
)
from numbers import Real

from roundtable.common.errors import InputError
from roundtable.topology.findings import shown

# Topologies are read and written in this context. The calling program may have lowered the
# precision of its own, or set traps on it, and that must not change what a file means.
# A field that is left out would be copied from decimal.DefaultContext, which callers can change.
CONTEXT = Context(
    prec=40,
    rounding=ROUND_HALF_EVEN,
    Emin=-999_999,
    Emax=999_999,
    capitals=1,
    clamp=0,
    traps=[DivisionByZero, InvalidOperation, Overflow],
)


# This is narrower than Decimal's syntax, which accepts NaN, Infinity and exponents that overflow.
NUMBER = re.compile(
    r"[+-]?(?:[0-9]{1,400}(?:\.[0-9]{0,400})?|\.[0-9]{1,400})(?:[eE][+-]?[0-9]{1,3})?"
)
_WITH_UNIT = re.compile(rf"({NUMBER.pattern})\s*(\S*)")
# A heading's unit may have a factor, as `100 Mbit/s` has. A year is not one.
_SCALED_UNIT = re.compile(
    r"(?:in\s+|[x*\N{MULTIPLICATION SIGN}]\s*)?"
    rf"(?!(?:19|20)[0-9]{{2}}\s)({NUMBER.pattern})?\s*(\S*)"
)

_BITS_PER_SECOND = {"Tbit": 10**12, "Gbit": 10**9, "Mbit": 10**6, "kbit": 10**3, "bit": 1}
_SECONDS = {"s": 0, "ms": -3, "us": -6, "\N{MICRO SIGN}s": -6, "\N{GREEK SMALL LETTER MU}s": -6}
_SECONDS_IN = {"ms": Decimal("0.001"), "s": Decimal(1), "min": Decimal(60), "h": Decimal(3600)}
# A capital B would mean bytes, so `Bps` and `B/s` do not match.
_BANDWIDTH_UNIT = re.compile(r"(?i:([kmgt]?)(?:bits?(?:/s)?|(?-i:b)(?:ps|/s))|([kmgt]))")


@contextmanager
def own_context() -> Iterator[None]:
    """Runs a block, or a function that it decorates, in CONTEXT."""
    with localcontext(CONTEXT):
        yield


class Ambiguous(str):
    """The text of a number such as 1,234, whose comma or point could group thousands or not."""


def is_number(value: object) -> bool:
    return isinstance(value, Ambiguous) or bool(NUMBER.fullmatch(str(value).strip()))


def parse_number(value: object, what: str) -> Decimal:
    """Returns `value` as an exact Decimal. `what` names it in an error message.

    A float counts as the shortest decimal that prints as it, so 0.1 is exactly 0.1.
    """
    if isinstance(value, int) and value.bit_length() > 1000:
        raise InputError(f"{what} is far too large")
    text = str(value).strip()
    if isinstance(value, Ambiguous):
        with_decimals = re.sub("(?<=[.,])[0-9]+", r"\g<0>0", text)
        raise InputError(
            f"{what} {shown(text)} is ambiguous: the mark may group thousands or begin the "
            f"decimals; write {re.sub('[.,]', '', text)} or {with_decimals}"
        )
    if not NUMBER.fullmatch(text):
        hint = "; write decimals with a point" if re.fullmatch(r"-?\d+,\d+", text) else ""
        raise InputError(f"{what} {shown(text)} is not a number{hint}")
    return Decimal(text)


def parse_coordinate(value: object, what: str) -> float:
    number = parse_number(value, what)
    bound = {"latitude": 90, "longitude": 180}.get(what, 10**15)
    if number.copy_abs() > bound:
        raise InputError(f"{what} {shown(value)} is not between -{bound:,} and {bound:,}")
    return float(number)


def parse_bandwidth(value: object) -> int:
    """Parses a rate to shape a link to, in bits per second.

    Outside the accepted range, the sizes that tc computes overflow.
    """
    bits = _bits_per_second(value)
    if not 10**3 <= bits <= 300 * 10**9:
        raise InputError(
            f"bandwidth {shown(value)} is not between 1kbit and 300Gbit, the rates that tc can "
            "shape a link to; change it, or leave it out"
        )
    return round(bits)


def parse_speed(value: object) -> int:
    """Parses a rate that only serves to work out a cost, in bits per second."""
    bits = _bits_per_second(value)
    if not 1 <= bits <= 10**15:
        raise InputError(f"bandwidth {shown(value)} is not between 1bit and 1000Tbit")
    return round(bits)


def _bits_per_second(value: object) -> Decimal:
    """Parses a rate. It must have a unit, because Mininet assumes Mbit/s and tc assumes bit/s."""
    amount, unit = _amount_and_unit(value)
    match = _BANDWIDTH_UNIT.fullmatch(unit)
    if amount is None or not match:
        raise InputError(
            f"bandwidth {shown(value)} needs a number and a unit, such as 500kbit, 10Mbit or 1Gbit"
        )
    prefix = (match[1] or match[2] or " ").lower()
    return amount.scaleb(3 * " kmgt".index(prefix), CONTEXT)


def parse_delay(value: object) -> float:
    """Parses a delay such as `5ms`, and returns it in seconds."""
    amount, unit = _amount_and_unit(value)
    if amount is None or (amount and unit.lower() not in _SECONDS):
        raise InputError(f"delay {shown(value)} needs a number and a unit: us, ms or s")
    seconds = amount.scaleb(_SECONDS.get(unit.lower(), 0), CONTEXT)
    if not 0 <= seconds <= 3600:
        raise InputError(f"delay {shown(value)} is not between 0s and 3600s")
    return float(seconds)


def parse_loss(value: object) -> float:
    """Parses a percentage, and returns it as a fraction from 0 to 1.

    The % is required, because a bare 0.5 could mean a half or half a percent.
    """
    amount, unit = _amount_and_unit(value)
    if amount is None or (amount and unit != "%") or not 0 <= amount <= 100:
        raise InputError(f"loss {shown(value)} is not a percentage from 0% to 100%, such as 0.5%")
    return float(amount.scaleb(-2, CONTEXT))


def parse_queue(value: object) -> int | float:
    """Parses a number of packets, which it returns as an int, or a time, as seconds."""
    amount, unit = _amount_and_unit(value)
    if amount and unit in ("", "p", "packets") and amount == int(amount) and 0 < amount <= 10**6:
        return int(amount)
    shift = _SECONDS.get(unit.lower())
    if amount and shift is not None and 0 < amount.scaleb(shift, CONTEXT) <= 60:
        return parse_delay(value)
    raise InputError(
        f"queue {shown(value)} is neither a time of up to 60s, such as 20ms, "
        "nor a number of packets from 1 to 1,000,000"
    )


def is_unit_of(kind: str, text: str) -> bool:
    """Whether `text` is a unit of "delay", of "loss" or else of a rate, perhaps with a factor."""
    factor, unit = _factor_and_unit(text)
    if factor <= 0:
        return False
    if kind == "delay":
        return unit.lower() in _SECONDS
    return unit == "%" if kind == "loss" else bool(_BANDWIDTH_UNIT.fullmatch(unit))


def is_rate_unit(text: str) -> bool:
    """Whether this is a unit such as `Mbit/s`. A lone `M` may be a word for something else."""
    return len(text) > 1 and bool(_BANDWIDTH_UNIT.fullmatch(text))


def with_unit(value: object, unit: str) -> object:
    """Gives a bare number a unit that `is_unit_of` accepts, so 5 of `100 Mbit/s` is `500Mbit/s`.

    Any other value is returned as it is, and so is every value if the unit is empty.
    """
    if not unit or isinstance(value, Ambiguous) or not is_number(value):
        return value
    factor, name = _factor_and_unit(unit)
    return f"{CONTEXT.multiply(Decimal(str(value)), factor):f}{name}"


def _factor_and_unit(text: str) -> tuple[Decimal, str]:
    match = _SCALED_UNIT.fullmatch(text)
    return (Decimal(match[1] or 1), match[2]) if match else (Decimal(1), "")


def parse_rate(value: object) -> tuple[float, bool]:
    """Parses a demand's rate. It returns whether that has a unit, and if so bits per second."""
    amount, unit = _amount_and_unit(value)
    if not unit or isinstance(value, Ambiguous):
        amount = parse_number(value, "rate")
    elif not _BANDWIDTH_UNIT.fullmatch(unit):
        raise InputError(f"rate {shown(value)} is neither a number nor a rate such as 2Mbit")
    else:
        amount = _bits_per_second(value)
    if amount < 0 or amount > 10**18:
        raise InputError(f"rate {shown(value)} is {'negative' if amount < 0 else 'far too large'}")
    return float(amount), bool(unit)


TWO_WAY = {"bandwidth": parse_bandwidth, "delay": parse_delay, "loss": parse_loss}
"""The kinds of shaping that may differ by direction, each with its parser."""
SHAPING: dict[str, Callable[[object], float]] = {
    **TWO_WAY,
    "jitter": parse_delay,
    "queue": parse_queue,
    **{f"reverse_{setting}": parse for setting, parse in TWO_WAY.items()},
}


def parse_shaping(setting: str, value: object) -> float | None:
    """Parses a value for one of SHAPING. None and `none` stand for no such shaping.

    Text has its unit, as in a file. A number is as in a `Link`. On the way back, no shaping is 0.
    """
    kind, is_none = setting.removeprefix("reverse_"), str(value).strip().lower() == "none"
    if kind != setting and (is_none or value == 0):
        return 0
    if kind == "queue" and isinstance(value, float):
        return parse_queue(f"{value}s")
    if isinstance(value, Real) and kind != "queue":
        unit = {"bandwidth": "bit", "loss": ""}.get(kind, "s")
        parsed = SHAPING[kind](f"{value}{unit}" if unit else f"{value * 100}%")
        return parsed if kind == "bandwidth" else float(value)
    return None if is_none else SHAPING[kind](value)


def spell_shaping(setting: str, value: float | None) -> str:
    """Writes a value for one of SHAPING with its unit."""
    kind = setting.removeprefix("reverse_")
    if value is None or (kind != setting and not value):
        return "none"
    if kind == "bandwidth":
        return spell_rate(value)
    if kind == "queue" and isinstance(value, int):
        return str(value)
    return f"{spell_number(value, 2)}%" if kind == "loss" else f"{spell_number(value, 3)}ms"


def spell_rate(bits: float) -> str:
    units = (unit for unit, size in _BITS_PER_SECOND.items() if bits % size == 0 and bits)
    unit = next(units, "bit")
    return spell_number(CONTEXT.divide(Decimal(str(bits)), _BITS_PER_SECOND[unit])) + unit


def spell_number(value: Decimal | float, shift: int = 0) -> str:
    """Writes `value` times 10 to the power of `shift`, without an exponent."""
    return f"{Decimal(str(value)).scaleb(shift, CONTEXT).normalize(CONTEXT):f}"


def parse_time(value: object) -> float:
    """Parses the time of an event, such as `2.5s`, and returns it in seconds."""
    amount, unit = _amount_and_unit(value)
    scale = _SECONDS_IN.get(unit)
    if amount is None or (amount and not scale):
        raise InputError(f"time {shown(value)} needs a number and a unit: ms, s, min or h")
    if not 0 <= (seconds := CONTEXT.multiply(amount, scale or 0)) <= 1000 * 3600:
        raise InputError(f"time {shown(value)} is not between 0s and 1000h")
    return float(seconds)


def parse_whole_seconds(value: object) -> int:
    """Parses the length of a flow, within what iperf3 can do."""
    if not (seconds := parse_time(value)).is_integer() or not 1 <= seconds <= 86_400:
        raise InputError(f"a flow lasts whole seconds, from 1s to 24h, and not {shown(value)}")
    return int(seconds)


def parse_flag(value: object) -> bool:
    word = str(value).strip().lower()
    if word in ("true", "yes", "on", "1"):
        return True
    if word in ("false", "no", "off", "0"):
        return False
    raise InputError(f"{shown(value)} is neither true nor false")


def _amount_and_unit(value: object) -> tuple[Decimal | None, str]:
    match = _WITH_UNIT.fullmatch(str(value).strip()[:1000])
    return (Decimal(match[1]), match[2]) if match else (None, "")
