"""Users' names and numbers as they appear in messages, and the words that tell of progress."""

from collections.abc import Callable, Iterable, Sequence
from decimal import Decimal
from typing import TypeAlias

_FULL_WIDTH_SPACE = "\u3000"
# The no-break and typographic spaces. The hair space is left out, as it is too thin to see.
_OTHER_SPACES = "".join(map(chr, [0xA0, *range(0x2000, 0x200A), 0x202F, 0x205F]))
Progress: TypeAlias = Callable[[str], None]
"""Long work calls it from time to time, with a few words such as `round 120`."""


def printable(text: str, spaces: str = _FULL_WIDTH_SPACE + _OTHER_SPACES) -> str:
    """Spells out control and invisible characters, so that none can command a terminal or hide.

    Python counts no space but ASCII's as printable. Those in `spaces` are left as they are too.
    """
    if text.isprintable():
        return text
    return "".join(
        c if c.isprintable() or c in spaces else c.encode("unicode_escape").decode() for c in text
    )


def quoted(name: str) -> str:
    """Quotes a name, and spells out any space in it that would pass for an ordinary one."""
    return f'"{printable(name, spaces=_FULL_WIDTH_SPACE)}"'


def listed(names: Sequence[str], most: int = 10) -> str:
    """Quotes the first few names, and counts the rest."""
    rest = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(quoted, names[:most])) + rest


def suggestion(wrong: str, known: Iterable[str]) -> str:
    """Returns `; did you mean "core1"?`, or "" when no known word is close."""
    import difflib  # Every command loads this module, and only a mistake needs difflib.

    by_folded = {word.casefold(): word for word in known}
    close = difflib.get_close_matches(wrong.casefold(), by_folded, n=1)
    return f"; did you mean {quoted(by_folded[close[0]])}?" if close else ""


def number(value: Decimal) -> str:
    """Returns the number in plain digits, with no exponent and no trailing zeros."""
    digits = f"{value:f}"
    return digits.rstrip("0").rstrip(".") if "." in digits else digits


def rate_in_words(bits: float) -> str:
    """Returns a rate to three figures, such as `1.25Mbit`."""
    rounded = float(f"{bits:.3g}")
    power = next((power for power in (4, 3, 2, 1) if rounded >= 1000**power), 0)
    return f"{rounded / 1000**power:g}{['', 'k', 'M', 'G', 'T'][power]}bit"


def load_in_words(load: float, has_unit: bool) -> str:
    return rate_in_words(load) if has_unit else f"{load:,.2f}"


def link_name(a: str, b: str, interface: str | None = None) -> str:
    """Returns `a - b`, or `a - b (eth1)` for only the link on that interface of a."""
    return f"{a} - {b}" if interface is None else f"{a} - {b} ({interface})"


def count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


def size_in_words(routers: int, links: int, hosts: int = 0, lans: int = 0) -> str:
    """Returns `11 nodes, 14 links`. Routers are called so only where there are hosts too."""
    parts = [count(routers, "router"), count(hosts, "host")] if hosts else [count(routers, "node")]
    parts.append(count(links, "link"))
    return ", ".join([*parts, count(lans, "LAN")] if lans else parts)
