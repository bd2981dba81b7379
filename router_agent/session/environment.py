"""What an agent needs from its surroundings: a clock, channels and the host."""

from collections.abc import Callable, Iterable, Mapping
from ipaddress import IPv4Address
from typing import NamedTuple, Protocol, TypeAlias

from router_agent.wire.config import AgentConfig, LinkConfig
from router_agent.wire.routes import KernelRoute, WantedRoute

Clock: TypeAlias = Callable[[], float]
"""Returns the time in seconds. It never goes backwards."""


class NeighbourChannel(Protocol):
    """Carries packets over one link. It may lose, duplicate or reorder them."""

    def connect(self) -> None:
        """Open the channel afresh, from the link's present address. Raises OSError on failure."""

    def send(self, data: bytes) -> None:
        """Sends a packet without blocking. Raises OSError on failure."""

    def receive(self) -> bytes | None:
        """Returns the next packet, or None if none has arrived."""

    def wait(self) -> bytes | None:
        """Like `receive`, but it may first sleep for up to `timing.first_repeat` seconds."""

    def close(self) -> None:
        """Ends the channel, because its link has been removed."""


OpenChannel: TypeAlias = Callable[[LinkConfig], NeighbourChannel]
"""Returns a channel for a link. It is not yet connected."""


class ControllerChannel(Protocol):
    """Carries frames to and from the controller. It may lose, duplicate or reorder them."""

    def send(self, data: bytes) -> None:
        """Sends a frame without blocking. Raises OSError on failure."""

    def receive(self) -> bytes | None:
        """Returns the next frame, or None if none has arrived."""

    def discard_repeats(self) -> None:
        """Drops frames from the head of the queue while they equal the one last received."""


class InterfaceState(NamedTuple):
    """The state of one of the host's network interfaces."""

    ifindex: int
    is_up: bool
    """Whether it is both enabled and has carrier."""
    flaps: int
    """How often its carrier has come or gone."""


class Host(Protocol):
    """The host on which an agent runs: its interfaces, its routes and the agent's configuration."""

    def read_config(self) -> AgentConfig:
        """Returns the configuration as it is now. Raises ConfigError if it cannot be used."""

    def interfaces(self) -> Mapping[str, InterfaceState]:
        """Returns the interfaces by name."""

    def watch(self) -> None:
        """Have `Agent.refresh` called after any change to the host, until `stop_watching`.

        Call this before reading the interfaces, so that no change falls between the two.
        """

    def stop_watching(self) -> None:
        """Stops listening for changes, which lets all agents install their routes sooner."""

    def send_hello(self, interface: str, address: IPv4Address, mac: str | None) -> None:
        """Asks the kernel that has this address to answer. Without `mac`, that is broadcast.

        The answers go to `Agent.on_hello_answers`. A failure to send counts as a loss.
        """

    def pin_neighbours(self, neighbours: Iterable[tuple[int, bytes, bytes]]) -> None:
        """Makes each (interface index, address, MAC address) permanent until its link goes down."""

    def install_routes(
        self, wanted: Iterable[WantedRoute], sources: Mapping[int, bytes]
    ) -> list[str]:
        """Replace the agent's routes with these, and describe each one that was refused.

        `sources` maps the size of an address, 4 or 16, to the routes' preferred source address.
        """

    def change_routes(
        self, old: Iterable[WantedRoute], new: Iterable[WantedRoute], sources: Mapping[int, bytes]
    ) -> bool:
        """Puts `new` in place of `old`, without reading the table. Returns whether that worked.

        It does not try if anything but the agent may have changed the table.
        """

    def routes(self) -> list[KernelRoute]:
        """Returns the routes that the host forwards by, whoever added them."""

    def read_back(self, expected: str) -> tuple[str, list[KernelRoute]]:
        """Returns the digest of the agent's routes, and all other routes.

        `expected` is the digest of what the agent has installed. If it is met, `change_routes` can
        trust the table from then on.
        """

    def leave_read_back(self, encoded: bytes) -> None:
        """Puts a `ReadBack` where the machine will look for it, in place of the last one."""
