"""Chooses the addresses at which a lab's machines reach each other.

Each machine is known by one address, such as that at which ssh arrived. That will not always do: it
may be a loopback address, or of another family than the rest. Such a machine is asked from which
address it would send to a landmark, which is one of the other machines.
"""

import socket
from collections.abc import Iterable, Mapping, Sequence
from ipaddress import ip_address

from roundtable.common.errors import LabError
from roundtable.common.text import quoted

_ANY_PORT = 9


def landmarks(known: Iterable[str]) -> list[str]:
    """Returns the first address of each family that other machines could use."""
    first: dict[int, str] = {}
    for address in filter(_is_usable, known):
        first.setdefault(family(address), address)
    return list(first.values())


def sources(targets: Iterable[str]) -> dict[str, str]:
    """Returns this machine's own address towards each target that it has a route to."""
    found = {}
    for target in targets:
        try:
            with socket.socket(family(target), socket.SOCK_DGRAM) as asking:
                asking.connect((target, _ANY_PORT))  # This sends nothing.
                found[target] = asking.getsockname()[0]
        except OSError:
            continue
    return found


def choose(known: Mapping[str, str], towards: Sequence[Mapping[str, str]]) -> dict[str, str]:
    """Returns an address for each machine, all of one family. `towards` has their `sources`."""
    if len(known) == 1:
        return {name: at if _is_usable(at) else "127.0.0.1" for name, at in known.items()}
    for landmark in landmarks(known.values()):
        chosen = {
            name: at if _is_usable(at) and family(at) == family(landmark) else own.get(landmark, "")
            for (name, at), own in zip(known.items(), towards, strict=True)
        }
        if all(map(_is_usable, chosen.values())):
            _require_distinct(chosen)
            return chosen
    reached = ", ".join(f"{quoted(name)} at {at or 'no address'}" for name, at in known.items())
    raise LabError(
        f"the machines have no network in common (reached: {reached}); name each by its address "
        "on a network that they share, all by IPv4 or all by IPv6"
    )


def family(address: str) -> socket.AddressFamily:
    return socket.AF_INET6 if ":" in address else socket.AF_INET


def _is_usable(address: str) -> bool:
    """IPv6's link-local addresses are not, since each machine has its own name for their link."""
    try:
        parsed = ip_address(address)
    except ValueError:
        return False
    return not (parsed.is_loopback or (parsed.version == 6 and parsed.is_link_local))


def _require_distinct(chosen: Mapping[str, str]) -> None:
    owners: dict[str, str] = {}
    for name, address in chosen.items():
        if (owner := owners.setdefault(address, name)) != name:
            raise LabError(
                f"{quoted(owner)} and {quoted(name)} are the same machine, or both have the "
                f"address {address}; list each machine once, by its address on their common network"
            )
