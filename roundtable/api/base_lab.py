"""What a real lab and a simulated one have in common."""

import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from decimal import Decimal
from typing import TYPE_CHECKING, Any, Literal, Self, TypeAlias, TypedDict, Unpack, overload

from roundtable.common.errors import InputError, VerificationError
from roundtable.common.garbage import garbage_collection_paused
from roundtable.common.text import Progress
from roundtable.results.routes import MAX_PATHS, Forwarding, Paths, Route

if TYPE_CHECKING:
    from roundtable.api.events import Play
    from roundtable.api.link_loads import Traffic
    from roundtable.api.options import Source
    from roundtable.api.result import Result
    from roundtable.plan.comparing import Difference
    from roundtable.plan.model import Plan
    from roundtable.topology.changes import Change, Event
    from roundtable.topology.loading import Demands
    from roundtable.topology.model import Demand, Topology

Cost: TypeAlias = Decimal | float | str

_SECONDS_TO_MEASURE = 5.0


class Shaping(TypedDict, total=False):
    """A link's shaping. Each is text with a unit as in a file, a number as in a `Link`, or None."""

    bandwidth: str | float | None
    delay: str | float | None
    loss: str | float | None
    jitter: str | float | None
    queue: str | float | None
    reverse_bandwidth: str | float | None
    reverse_delay: str | float | None
    reverse_loss: str | float | None


def require_verified(result: "Result") -> "Result":
    """Raises VerificationError unless the result is verified, or waits only for manual routers."""
    if not result.is_usable:
        raise VerificationError("\n".join(result.problems))
    return result


class BaseLab(ABC):
    """A routed network that can be queried and changed.

    Each change returns once the routes are verified again, or raises VerificationError. A change
    to a pair of nodes applies to every link between them, or only to the one on the first node's
    `interface`. One to a node and a LAN applies to that node's attachment to the LAN.
    """

    @property
    def topology(self) -> "Topology":
        """The topology, with every change but those that take something down."""
        return self._plan.topology

    @property
    @abstractmethod
    def result(self) -> "Result":
        """The latest computation, and the verdict on it."""

    @abstractmethod
    def verify(self, *, wait: str | float | None = None, family: int | None = None) -> "Result":
        """Checks the tables as they are now. It repairs nothing.

        With `wait`, it tries for that long, and the result's `seconds` say how long it took. With a
        `family`, 4 or 6, manual routers are judged and probes are sent in that one alone.
        """

    @abstractmethod
    def routes(self, node: str) -> dict[str, Route]:
        """Returns a node's routes by destination: first to nodes, and then to prefixes."""

    @abstractmethod
    def route(self, node: str, destination: str) -> Route | None:
        """Returns a node's route to a node, a prefix or an address, or None if it has none."""

    @abstractmethod
    def paths(
        self, source: str, target: str, limit: int = MAX_PATHS, *, family: int | None = None
    ) -> Paths:
        """Follows the tables from a node to a node or an address, down every equal-cost branch."""

    @abstractmethod
    def forwarding(self, source: str, target: str, family: int | None) -> Forwarding:
        """Returns the next hops on those paths. This is for Roundtable's own use."""

    @abstractmethod
    def ping(self, source: str, target: str, *, family: int | None = None) -> bool:
        """Returns whether packets get from a node to a node or an address, and back."""

    @abstractmethod
    def down(self) -> None:
        """Ends the lab, and all that runs in it."""

    @abstractmethod
    def make_change(self, change: "Change") -> "Result":
        """Applies a change. This is for Roundtable's own use: call the methods below instead."""

    @property
    @abstractmethod
    def _plan(self) -> "Plan": ...

    @abstractmethod
    def _apply(self, topology: "Topology") -> "Result": ...

    @abstractmethod
    def _compare(self, topology: "Topology") -> list["Difference"]: ...

    @abstractmethod
    def _play(
        self, events: tuple["Event", ...] | None, progress: Progress | None, series: bool
    ) -> "Play": ...

    @abstractmethod
    def _measure(self, demands: tuple["Demand", ...], seconds: float) -> tuple[float, list[float]]:
        """Returns the answer to a `MeasureTraffic`."""

    def link_down(
        self, a: str, b: str, *, interface: str | None = None, drain: bool = False
    ) -> "Result":
        """Takes a link down. With `drain`, the traffic is moved away first."""
        from roundtable.topology.changes import SetLink

        change = SetLink(a, b, up=False, drain=bool(drain), interface=_vetted(interface))
        return self.make_change(change)

    def link_up(self, a: str, b: str, *, interface: str | None = None) -> "Result":
        from roundtable.topology.changes import SetLink

        return self.make_change(SetLink(a, b, up=True, interface=_vetted(interface)))

    def node_down(self, node: str, *, drain: bool = False) -> "Result":
        """Takes all of a node's links down. With `drain`, the traffic is moved away first."""
        from roundtable.topology.changes import SetNode

        return self.make_change(SetNode(node, up=False, drain=bool(drain)))

    def node_up(self, node: str) -> "Result":
        """Brings a node's links back, except those that are down for another reason."""
        from roundtable.topology.changes import SetNode

        return self.make_change(SetNode(node, up=True))

    def set_cost(
        self,
        a: str,
        b: str,
        cost: Cost,
        reverse_cost: Cost | None = None,
        *,
        interface: str | None = None,
    ) -> "Result":
        """Sets the cost in both directions, unless `reverse_cost` gives the one from b to a."""
        from roundtable.topology.changes import SetCost
        from roundtable.topology.costs import parse_cost

        back = None if reverse_cost is None else parse_cost(reverse_cost)
        return self.make_change(SetCost(a, b, parse_cost(cost), back, _vetted(interface)))

    def link_add(
        self,
        a: str,
        b: str,
        cost: Cost = 1,
        reverse_cost: Cost | None = None,
        *,
        one_way: bool = False,
        subnet: str | Sequence[str] = (),
        mtu: int | None = None,
        **shaping: Unpack[Shaping],
    ) -> "Result":
        """Adds a link, or joins a node to a LAN. The arguments are a link's keys in a file."""
        from roundtable.topology.changes import AddLink
        from roundtable.topology.costs import parse_cost
        from roundtable.topology.model import Link
        from roundtable.topology.parsing import parse_mtu, parse_subnet

        if one_way and reverse_cost is not None:
            raise InputError("a one_way link cannot have a reverse_cost")
        back = None if reverse_cost is None else parse_cost(reverse_cost)
        subnets = subnet if isinstance(subnet, list | tuple) else [subnet]
        settings = _parsed(shaping)
        settings["subnets"] = tuple(map(parse_subnet, subnets))
        settings["mtu"] = None if mtu is None else parse_mtu(mtu)
        return self.make_change(AddLink(Link(a, b, parse_cost(cost), back, one_way, **settings)))

    def link_remove(self, a: str, b: str, *, interface: str | None = None) -> "Result":
        from roundtable.topology.changes import RemoveLink

        return self.make_change(RemoveLink(a, b, _vetted(interface)))

    def shape(
        self, a: str, b: str, *, interface: str | None = None, **shaping: Unpack[Shaping]
    ) -> "Result":
        """Reshapes a link. A setting that is left out stays, and one that is None is removed."""
        from roundtable.topology.changes import Shape

        return self.make_change(Shape(a, b, interface=_vetted(interface), **_parsed(shaping)))

    def node_add(self, node: str, *, host: bool = False) -> "Result":
        """Adds a router, or else an end host. It has no links yet."""
        from roundtable.topology.changes import AddNode
        from roundtable.topology.parsing import parse_name
        from roundtable.topology.quantities import parse_flag

        return self.make_change(AddNode(parse_name(node), parse_flag(host)))

    def node_remove(self, node: str) -> "Result":
        """Removes a router or a host with its links, and ends all that runs on it."""
        from roundtable.topology.changes import RemoveNode

        return self.make_change(RemoveNode(node))

    @overload
    def apply(
        self,
        topology: "Source",
        *,
        cost: str | None = None,
        format: str | None = None,
        dry_run: Literal[False] = False,
    ) -> "Result": ...

    @overload
    def apply(
        self,
        topology: "Source",
        *,
        cost: str | None = None,
        format: str | None = None,
        dry_run: Literal[True],
    ) -> list["Difference"]: ...

    def apply(
        self,
        topology: "Source",
        *,
        cost: str | None = None,
        format: str | None = None,
        dry_run: bool = False,
    ) -> "Result | list[Difference]":
        """Makes the network match a topology, in one step. What is down stays down.

        With `dry_run` it touches nothing, and returns what it would change.
        """
        from roundtable.topology import load

        loaded = load(topology, cost=cost, format=format)
        return self._compare(loaded) if dry_run else self._apply(loaded)

    def play(
        self,
        topology: "Source | None" = None,
        *,
        progress: Progress | None = None,
        series: bool = False,
    ) -> "Play":
        """Makes a topology's `events` at their times, and reports on each. By default, its own.

        It waits for a verdict only after the last. A bad verdict raises nothing, but is reported.
        With `series`, it also records what each link carries and drops over time.
        """
        from roundtable.topology.loading import load_events

        return self._play(None if topology is None else load_events(topology), progress, series)

    def traffic(
        self,
        demands: "Demands | None" = None,
        *,
        unit: str | None = None,
        measure: bool | str | float = False,
    ) -> "Traffic":
        """Returns the load that demands put on each link, under the tables as they are now.

        `demands` is a file, `uniform`, `gravity` or a list, and by default the topology's own.
        `unit` is the rate that a bare 1 stands for. With `measure`, a real lab also sends them, for
        five seconds or for the time given.
        """
        from roundtable.api.link_loads import predicted, required_demands
        from roundtable.api.options import seconds_of

        result = self.result.with_all_tables()
        with garbage_collection_paused():
            found, warnings = required_demands(demands, result.topology, unit, result.settings.seed)
            if not measure:
                return predicted(result, found, warnings)
        seconds = _SECONDS_TO_MEASURE if measure is True else seconds_of(measure)
        return predicted(result, found, warnings, self._measure(found, seconds))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes a topology that starts the same lab, with its addresses and with what is down."""
        from roundtable.common.files import save
        from roundtable.plan.building import as_a_topology
        from roundtable.topology import to_yaml

        save(path, [to_yaml(as_a_topology(self._plan))])

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.down()


def vetted_family(family: object) -> int | None:
    if family is None or family in (4, 6):
        return None if family is None else 4 if family == 4 else 6
    raise InputError(f"a family is 4 or 6, not {family!r}")


def _vetted(interface: object) -> str | None:
    if interface is None or isinstance(interface, str):
        return interface
    raise InputError(f'give an interface by its name, such as "eth1", and not as {interface!r}')


def _parsed(shaping: Shaping) -> dict[str, Any]:
    from roundtable.topology.quantities import SHAPING, parse_shaping

    if unknown := shaping.keys() - SHAPING.keys():
        raise TypeError(f"unexpected keyword argument {min(unknown)!r}")
    if any(isinstance(value, bool) for value in shaping.values()):
        raise InputError("a bandwidth, a delay or a loss is an amount, and not True or False")
    return {setting: parse_shaping(setting, value) for setting, value in shaping.items()}
