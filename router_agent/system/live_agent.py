"""An `Agent` on a real host: its sockets, and their place in the main loop."""

import socket
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from itertools import islice
from typing import NoReturn

from router_agent.session import timing
from router_agent.session.agent import Agent
from router_agent.system.channels import ControllerSocket, HelloSocket, NeighbourSocket, StraySocket
from router_agent.system.host import LinuxHost
from router_agent.system.loop import Hangups, Loop
from router_agent.wire.config import LinkConfig

_MOST_STRAYS_AT_ONCE = 64


class LiveAgent:
    """One agent, as a task of a loop.

    An agent that shares its process is given `on_host`, which enters its host's network namespace
    for as long as it takes to make a socket. Such an agent never sleeps outside the loop.
    """

    def __init__(
        self, name: str, loop: Loop, on_host: Callable[[], AbstractContextManager[None]] | None
    ) -> None:
        self.name, self._loop = name, loop
        self._on_host, self._may_sleep = on_host or nullcontext, on_host is None

    def start(self, config_path: str) -> None:
        """Raises ValueError for a useless configuration, and OSError if a socket is refused."""
        loop = self._loop
        with self._on_host():
            host = LinuxHost(config_path, hellos := HelloSocket())
            config = host.read_config()
            parameters = config.settings.parameters()
            host.require_interfaces(config)
            strays, controller = StraySocket(), ControllerSocket(config.control)
        self._patience = timing.first_repeat(config.n) if self._may_sleep else 0.0
        # The neighbours' sockets are added after these, so their packets are read last.
        loop.watch(self, controller, lambda: self.agent.on_frame())
        loop.watch(self, host, lambda: self.agent.refresh())
        loop.watch(self, strays, lambda: self._read_strays(strays))
        loop.watch(self, hellos, lambda: self.agent.on_hello_answers(hellos.answers()))
        self.agent = Agent(config, parameters, host, controller, self._open_channel, time.monotonic)

    @property
    def deadline(self) -> float | None:
        return self.agent.deadline

    def advance(self) -> None:
        self.agent.advance()

    def report_busy(self) -> None:
        self.agent.report_busy()

    def _open_channel(self, link: LinkConfig) -> NeighbourSocket:
        channel = NeighbourSocket(link, self._patience, self._udp_socket, self._loop)
        self._loop.watch(self, channel, lambda: self.agent.on_packet(channel))
        return channel

    def _udp_socket(self) -> socket.socket:
        with self._on_host():
            return socket.socket(socket.AF_INET, socket.SOCK_DGRAM)

    def _read_strays(self, strays: StraySocket) -> None:
        for address, data in islice(iter(strays.receive, None), _MOST_STRAYS_AT_ONCE):
            self.agent.on_stray_packet(address, data)


def run_agent(name: str, config_path: str) -> NoReturn:
    """Runs one agent in this process's network namespace, for ever. It raises what `start` does.

    Its routes outlive the process, so the host goes on forwarding while an agent is restarted.
    """
    loop, hangups = Loop(), Hangups()
    live = LiveAgent(name, loop, on_host=None)

    def on_signal() -> None:
        if hangups.take():
            live.agent.refresh()

    loop.watch(live, hangups, on_signal)
    live.start(config_path)
    loop.run()
