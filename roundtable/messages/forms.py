"""The forms in which prefixes and tables travel. msgspec derives all others from their classes."""

from collections.abc import Callable, Mapping, Sequence
from ipaddress import ip_network
from typing import Any, Self, TypeVar

import msgspec

from roundtable.common.on_demand import OnDemand
from roundtable.common.prefix import Prefix
from roundtable.plan.model import Plan
from roundtable.results.tables import HostTable, Mistake, RoutingTable, Tables
from router_agent.protocol.routes import Routes

T = TypeVar("T")

_MOST_TABLES_HELD = 128


class PackedTable(msgspec.Struct, array_like=True):
    """A `RoutingTable` with its maps as lists of pairs, since JSON has only text for keys."""

    labels: list[int]
    ports: list[int]
    owners: list[tuple[str, int]]
    splits: list[tuple[str, int]]
    held: list[tuple[int | str, int]]
    differences: list[tuple[int | str, str]]
    held_in_ipv6: list[tuple[int, int]]
    mistakes: list[tuple[int | str, str, str]]

    @classmethod
    def of(cls, table: RoutingTable) -> Self:
        routes = table.computed
        owners = [(str(prefix), owner) for prefix, owner in routes.owners.items()]
        splits = [(str(prefix), ports) for prefix, ports in routes.splits.items()]
        wrong = _pack(table.held), _pack(table.differences)
        mistakes = [(x if isinstance(x, int) else str(x), y, z) for x, y, z in table.mistakes]
        return cls(
            routes.labels,
            routes.ports,
            owners,
            splits,
            *wrong,
            [*table.held_in_ipv6.items()],
            mistakes,
        )

    def unpack(self, prefixes: "_Prefixes") -> RoutingTable:
        owners = {prefixes[text]: owner for text, owner in self.owners}
        return RoutingTable(
            Routes(self.labels, self.ports, owners, {prefixes[x]: y for x, y in self.splits}),
            {to if isinstance(to, int) else prefixes[to]: ports for to, ports in self.held},
            {to if isinstance(to, int) else prefixes[to]: text for to, text in self.differences},
            dict(self.held_in_ipv6),
            [Mistake(x if isinstance(x, int) else prefixes[x], y, z) for x, y, z in self.mistakes],
        )


class PackedTables(msgspec.Struct):
    """All routers' tables, and the plan that names what is in them."""

    plan: Plan
    by_id: list[PackedTable]
    hosts: list[HostTable]
    kept_as: int | None


class _Prefixes(dict[str, Prefix]):
    """Parses each prefix once, though every router's table has it."""

    def __missing__(self, text: str) -> Prefix:
        return self.setdefault(text, ip_network(text))


def fetched_tables(
    n: int, fetch: Callable[[list[int]], Mapping[int, PackedTable]], at_once: int
) -> Sequence[RoutingTable]:
    """Returns the tables of n routers, fetched a few at a time as they are needed."""
    prefixes = _Prefixes()

    def batch(index: int) -> dict[int, RoutingTable]:
        routers = list(range(n)[index * at_once : (index + 1) * at_once])
        return {router: table.unpack(prefixes) for router, table in fetch(routers).items()}

    batches = OnDemand(-(-n // at_once), batch, most=max(2, _MOST_TABLES_HELD // at_once))
    return OnDemand(n, lambda router: batches[router // at_once][router], most=0)


def to_plain(value: object) -> object:
    if isinstance(value, Tables):
        by_id = list(map(PackedTable.of, value.by_id)) if value.kept_as is None else []
        return PackedTables(value.plan, by_id, list(value.hosts), value.kept_as)
    if isinstance(value, OnDemand):
        return list(value)
    if isinstance(value, Prefix | str):  # msgspec leaves subclasses of str to us, such as NumPy's.
        return "".join(str(value))
    raise TypeError(f"a {type(value).__name__} cannot be sent to another process")


def from_plain(kind: type, plain: Any) -> object:
    if kind is Tables:
        packed, prefixes = msgspec.convert(plain, PackedTables, dec_hook=from_plain), _Prefixes()
        by_id = [table.unpack(prefixes) for table in packed.by_id]
        return Tables(packed.plan, by_id, packed.hosts, packed.kept_as)
    return ip_network(plain)


def _pack(by_destination: Mapping[int | Prefix, T]) -> list[tuple[int | str, T]]:
    return [(to if isinstance(to, int) else str(to), value) for to, value in by_destination.items()]
