"""The types of an IP prefix and of an address, of either family."""

from abc import ABC
from contextlib import suppress
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address
from typing import TYPE_CHECKING, TypeAlias

Address: TypeAlias = IPv4Address | IPv6Address

if TYPE_CHECKING:
    Prefix: TypeAlias = IPv4Network | IPv6Network
else:
    # msgspec decodes a field by its annotation, and cannot take a union of two classes that it does
    # not know. At run time, one base class therefore stands for the union.
    class Prefix(ABC):  # noqa: B024
        """An IPv4Network or an IPv6Network."""

    Prefix.register(IPv4Network)
    Prefix.register(IPv6Network)


def as_address(text: str) -> Address | None:
    """Returns the address that a text spells, if it is one and has no zone."""
    with suppress(ValueError):
        return None if "%" in text else ip_address(text)
    return None
