"""An agent's configuration, and the reader of its JSON file."""

import json
from collections.abc import Callable, Container, Iterator
from contextlib import contextmanager
from dataclasses import MISSING, dataclass, field, fields, is_dataclass, replace
from decimal import Decimal
from ipaddress import IPv4Address, IPv6Address, ip_network
from typing import Any, TypeVar

from router_agent.protocol.labels import MAX_NODES, scaled, unscaled
from router_agent.protocol.node import Port, Rewiring
from router_agent.protocol.prefixes import MAX_PREFIX_WORDS, OwnPrefixes, Prefix, words_for
from router_agent.wire.settings import Settings

FORMAT = 1
_LONGEST_INTERFACE_NAME = 15
_MAC_BYTES = 6

T = TypeVar("T", "AgentConfig", "LinkConfig", "NetworkConfig", "HostConfig", Settings)


class ConfigError(ValueError):
    """A configuration cannot be read or used. The message says where and why."""


@dataclass(frozen=True)
class LinkConfig:
    """One of an agent's links, as seen from that agent's end."""

    interface: str
    neighbour: int
    ipv4: IPv4Address
    """The neighbour's address on the link. `ipv6` and `mac` are also the neighbour's."""
    ipv6: IPv6Address | None = None
    mac: str | None = None
    """If given, it is made permanent, since all namespaces share one small neighbour cache."""
    cost: Decimal | None = Decimal(1)
    """The cost of sending over the link. None if the link is one-way, towards this node."""
    inbound: bool = True
    """Whether traffic can arrive over the link. False if it is one-way, away from this node."""
    shared: bool = False
    """Whether the interface is on a LAN. It may then have several neighbours, and keeps its carrier
    when one of them leaves."""
    drained: bool = False
    """Whether the link is about to go, and so is to carry no new route although it works."""


@dataclass(frozen=True)
class NetworkConfig:
    """Prefixes that an agent announces only while one of its interfaces is up."""

    interface: str
    prefixes: tuple[Prefix, ...]
    cost: Decimal | None = None
    """If they are the interface's subnets, what it costs to send onto them."""
    drained: bool = False


@dataclass(frozen=True)
class HostConfig:
    """An end host on one of an agent's links or LANs. The agent only watches that it answers."""

    interface: str
    ipv4: IPv4Address
    mac: str | None = None


@dataclass(frozen=True)
class AgentConfig:
    """All that an agent is told. It describes the agent's own links, and no others."""

    id: int
    n: int
    """All agents' ids are from 0 to n - 1. Where routers have left, some ids are vacant."""
    control: str
    """The name of the interface that leads to the controller's switch."""
    links: tuple[LinkConfig, ...] = ()
    """A link's index here is called its port."""
    first_ipv4: IPv4Address | None = None
    """The address of node 0. Node i has this address plus i, and likewise for `first_ipv6`."""
    first_ipv6: IPv6Address | None = None
    prefixes: tuple[Prefix, ...] = ()
    """The networks that this node announces."""
    settings: Settings = field(default_factory=Settings)
    networks: tuple[NetworkConfig, ...] = ()
    exits: tuple[NetworkConfig, ...] = ()
    """Like `networks`, but the host's own route to each prefix must also use the interface."""
    hosts: tuple[HostConfig, ...] = field(default=(), compare=False)
    """They have no part in comparisons, since a new host needs no new routes."""
    planned_change: int = 0
    """A new number other than 0 says that the old routes still work, and are to be handed over."""
    manual: bool = False
    """Whether the routes are the user's to make. The agent computes them, and installs none."""

    @property
    def interfaces(self) -> list[str]:
        """The names of the interfaces of the links, the networks, the exits and the hosts."""
        groups = self.links, self.networks, self.exits, self.hosts
        return list(dict.fromkeys(each.interface for group in groups for each in group))

    @property
    def drained_ports(self) -> int:
        return sum(link.drained << port for port, link in enumerate(self.links))

    @property
    def is_draining(self) -> bool:
        return bool(self.drained_ports) or any(network.drained for network in self.networks)

    def ports(self, live: int) -> list[Port]:
        """Returns the links as the protocol sees them. `live` has a bit for each that is up."""
        usable = live & ~self.drained_ports
        return [
            Port.of(link.neighbour, link.cost, link.inbound, is_up=bool(usable >> port & 1))
            for port, link in enumerate(self.links)
        ]

    def own_prefixes(
        self,
        is_up: Callable[[str], bool],
        leads_to: Callable[[str, Prefix], bool],
        silent: Container[str] = (),
    ) -> OwnPrefixes:
        """Announces `prefixes`, and those of the networks and of the exits that work.

        `silent` names the interfaces that have carrier, but whose subnets are left to others.
        """
        costs: dict[Prefix, int | None] = dict.fromkeys(self.prefixes)
        costs |= {x: None for y in self.exits for x in y.prefixes if leads_to(y.interface, x)}
        abandoned: set[Prefix] = set()
        for each in sorted(self.networks, key=lambda x: (x.cost is not None, x.cost or 0)):
            for prefix in each.prefixes if is_up(each.interface) else ():
                if each.drained or each.interface in silent:
                    abandoned.add(prefix)
                else:
                    costs.setdefault(prefix, None if each.cost is None else scaled(each.cost))
        return OwnPrefixes(costs, frozenset(abandoned - costs.keys()))

    def rewiring_from(self, before: "AgentConfig") -> Rewiring | None:
        """Matches the links with those of an earlier configuration. None if they are the same.

        To the protocol, a link is the same link if it differs in nothing but the amount of its
        cost, and in being drained.
        """

        def identities(config: AgentConfig) -> list[LinkConfig]:
            costs = (None if x.cost is None else Decimal(0) for x in config.links)
            return [replace(x, cost=next(costs), drained=False) for x in config.links]

        old, new = identities(before), identities(self)
        return None if old == new else _matched(old, new)

    def next_hops_from(self, before: "AgentConfig") -> Rewiring:
        """Matches them as a kernel's routes do, to which a link's directions make no difference."""
        old, new = (
            [replace(x, cost=None, inbound=False, drained=False) for x in config.links]
            for config in (before, self)
        )
        return _matched(old, new)

    def to_json(self) -> str:
        return json.dumps({"format": FORMAT, **vars(self)}, default=_plain)


def _plain(value: object) -> object:
    """`dataclasses.asdict` would copy every address, which takes five times as long."""
    return vars(value) if is_dataclass(value) else str(value)


def _matched(old: list[LinkConfig], new: list[LinkConfig]) -> Rewiring:
    port_of = {link: port for port, link in enumerate(old)}
    return Rewiring(tuple(map(port_of.get, new)))


class ConfigFile:
    """An agent's file. It is read again for every epoch, but parsed only when it has changed."""

    def __init__(self, path: str) -> None:
        self.path = path
        self._last: tuple[bytes, AgentConfig] | None = None

    def read(self) -> AgentConfig:
        """Reads and checks the file. Raises ConfigError if that fails."""
        with _errors_at(self.path), open(self.path, "rb") as file:
            text = file.read()  # `json` detects the encoding.
            if self._last is None or text != self._last[0]:
                self._last = text, _config(json.loads(text, parse_float=Decimal))
        return self._last[1]


@contextmanager
def _errors_at(place: str) -> Iterator[None]:
    """Turns an error into a ConfigError whose message starts with `place`."""
    try:
        yield
    except OSError as error:
        raise ConfigError(f"{place}: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise ConfigError(f"{place}: {error}") from None


def _config(data: object) -> AgentConfig:
    if isinstance(data, dict) and (version := data.pop("format", FORMAT)) != FORMAT:
        raise ValueError(f"format {version!r} is not one that this version reads")
    config = _read(
        AgentConfig,
        data,
        id=_whole_number,
        n=_whole_number,
        control=_interface,
        links=lambda links: tuple(map(_link, _of_type(list, links))),
        first_ipv4=_optional(IPv4Address),
        first_ipv6=_optional(IPv6Address),
        prefixes=_prefixes,
        settings=_settings,
        networks=_networks,
        exits=_networks,
        hosts=_hosts,
        planned_change=_whole_number,
        manual=_flag,
    )
    if not 0 <= config.id < config.n <= MAX_NODES:
        raise ValueError(f"id must be from 0 to n - 1, and n at most {MAX_NODES:,}")
    if any(link.neighbour == config.id or link.neighbour >= config.n for link in config.links):
        raise ValueError("a neighbour must be another node's id, from 0 to n - 1")
    unshared = [config.control, *(link.interface for link in config.links if not link.shared)]
    on_lans = [(link.interface, link.ipv4) for link in config.links if link.shared]
    if len({*unshared} - {interface for interface, _ in on_lans}) < len(unshared):
        raise ValueError(
            "each link and the control network need an interface of their own, "
            "unless the links on an interface are all marked as shared"
        )
    if len({*on_lans}) < len(on_lans):
        raise ValueError("two neighbours on one interface have the same address")
    if words_for(config.own_prefixes(lambda _: True, lambda *_: True).announced) > MAX_PREFIX_WORDS:
        raise ValueError(
            f"more than {MAX_PREFIX_WORDS // 2:,} prefixes, where a subnet counts as 1.5"
        )
    return config


def _link(data: object) -> LinkConfig:
    return _read(
        LinkConfig,
        data,
        interface=_interface,
        neighbour=_whole_number,
        ipv4=_ipv4,
        ipv6=_optional(IPv6Address),
        mac=_optional(_mac),
        cost=_optional(_cost),
        inbound=_flag,
        shared=_flag,
        drained=_flag,
    )


def _networks(data: object) -> tuple[NetworkConfig, ...]:
    readers = {
        "interface": _interface,
        "prefixes": _prefixes,
        "cost": _optional(_cost),
        "drained": _flag,
    }
    return tuple(_read(NetworkConfig, item, **readers) for item in _of_type(list, data))


def _hosts(data: object) -> tuple[HostConfig, ...]:
    readers = {"interface": _interface, "ipv4": _ipv4, "mac": _optional(_mac)}
    return tuple(_read(HostConfig, item, **readers) for item in _of_type(list, data))


def _prefixes(data: object) -> tuple[Prefix, ...]:
    return tuple(ip_network(str(item)) for item in _of_type(list, data))


def _settings(data: object) -> Settings:
    return _read(
        Settings,
        data,
        algorithm=str,
        schedule=str,
        words=_whole_number,
        seed=lambda value: _of_type(int, value),
        hop_factor=lambda value: float(str(value)),
        trace=_flag,
        repair=str,
        dead_interval=_optional(float),
    )


def _read(kind: type[T], data: object, **readers: Any) -> T:
    """Makes a dataclass from a JSON object. `readers` converts the value of each allowed key."""
    values = {}
    for key, value in _of_type(dict, data).items():
        if key not in readers:
            raise ValueError(f"unknown key {key!r}; the keys here are {', '.join(readers)}")
        with _errors_at(key):
            values[key] = readers[key](value)
    for each in fields(kind):
        if each.name not in values and each.default is each.default_factory is MISSING:
            raise ValueError(f"{each.name!r} is missing")
    return kind(**values)


def _of_type(kind: type, value: object) -> Any:
    if type(value) is not kind:
        wanted = {dict: "an object", list: "a list", bool: "true or false", str: "text"}
        raise ValueError(f"expected {wanted.get(kind, 'a whole number')}, not {value!r:.40}")
    return value


def _optional(read: Any) -> Any:
    return lambda value: None if value is None else read(str(value))


def _flag(value: object) -> bool:
    return bool(_of_type(bool, value))


def _ipv4(value: object) -> IPv4Address:
    return IPv4Address(str(value))


def _whole_number(value: object) -> int:
    number: int = _of_type(int, value)
    if number < 0:
        raise ValueError(f"{number} is negative")
    return number


def _interface(value: object) -> str:
    name: str = _of_type(str, value)
    if not (name.isprintable() and 0 < len(name.encode()) <= _LONGEST_INTERFACE_NAME):
        raise ValueError(f"{name!r:.40} is not an interface's name")
    return name


def _mac(text: str) -> str:
    if len(bytes.fromhex(text.replace(":", ""))) != _MAC_BYTES:
        raise ValueError(f"{text!r:.40} is not a MAC address")
    return text


def _cost(text: str) -> Decimal:
    try:
        if (cost := Decimal(text)).copy_abs() <= 10**12 and cost == unscaled(scaled(cost)):
            return cost
    except ArithmeticError:
        pass
    raise ValueError(f"{text!r:.40} is not a number up to 10^12 with at most 6 decimals")
