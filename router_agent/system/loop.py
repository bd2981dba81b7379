"""An agent's main loop, which turns readable sockets, signals and timeouts into calls."""

import select
import signal
import socket
import time
from collections.abc import Callable
from itertools import islice
from typing import NoReturn

from router_agent.session import timing
from router_agent.session.agent import Agent
from router_agent.system.channels import ControllerSocket, NeighbourSocket, StraySocket
from router_agent.system.host import LinuxHost
from router_agent.wire.config import LinkConfig

_MOST_STRAYS_AT_ONCE = 64


def run_agent(config_path: str) -> NoReturn:
    """Runs an agent in this process's network namespace, for ever.

    Its routes outlive the process, so the host goes on forwarding while an agent is restarted.
    Raises ValueError for a configuration that cannot be used, and OSError if a socket is refused.
    """
    host = LinuxHost(config_path)
    config = host.read_config()
    parameters = config.settings.parameters()
    host.require_interfaces(config)
    strays, controller, poller = StraySocket(), ControllerSocket(config.control), _Poller()

    def open_channel(link: LinkConfig) -> NeighbourSocket:
        channel = NeighbourSocket(link, timing.first_repeat(config.n), poller.forget)
        poller.watch(channel.fileno(), lambda: agent.on_packet(channel))
        return channel

    def on_stray_packets() -> None:
        for address, data in islice(iter(strays.receive, None), _MOST_STRAYS_AT_ONCE):
            agent.on_stray_packet(address, data)

    def on_signal() -> None:
        if hangups.take():
            agent.refresh()

    # Handlers are called in this order, and so the neighbours' packets are read last.
    hangups = _Hangups()
    poller.watch(controller.fileno(), lambda: agent.on_frame())
    poller.watch(host.fileno(), lambda: agent.refresh())
    poller.watch(strays.fileno(), on_stray_packets)
    poller.watch(hangups.fileno(), on_signal)
    agent: Agent = Agent(config, parameters, host, controller, open_channel, time.monotonic)
    busy_timer = _BusyTimer(agent.report_busy)
    while True:
        busy_timer.has_paused = True
        poller.handle_events(_milliseconds_until(agent.deadline))
        agent.advance()


class _Poller:
    """Calls a handler for each descriptor that is readable. A handler may add or remove others."""

    def __init__(self) -> None:
        self._poll = select.poll()
        self._handlers: dict[int, Callable[[], None]] = {}

    def watch(self, descriptor: int, handler: Callable[[], None]) -> None:
        self._handlers[descriptor] = handler
        self._poll.register(descriptor, select.POLLIN)

    def forget(self, descriptor: int) -> None:
        del self._handlers[descriptor]
        self._poll.unregister(descriptor)

    def handle_events(self, milliseconds: int | None) -> None:
        for descriptor, _ in self._poll.poll(milliseconds):
            if handler := self._handlers.get(descriptor):
                handler()


def _milliseconds_until(deadline: float | None) -> int | None:
    """The result is rounded up, so that the deadline has passed when `poll` returns."""
    return None if deadline is None else 1 + max(0, int(1000 * (deadline - time.monotonic())))


class _Hangups:
    """A descriptor that becomes readable on SIGHUP, so that the main loop can poll for it."""

    def __init__(self) -> None:
        self._reader, self._writer = socket.socketpair(
            type=socket.SOCK_STREAM | socket.SOCK_NONBLOCK
        )
        signal.set_wakeup_fd(self._writer.fileno(), warn_on_full_buffer=False)
        signal.signal(signal.SIGHUP, lambda *_: None)

    def fileno(self) -> int:
        return self._reader.fileno()

    def take(self) -> bool:
        """Returns whether a SIGHUP has come. Other signals make the descriptor readable too."""
        return signal.SIGHUP in self._reader.recv(4096)


class _BusyTimer:
    """A timer that calls `on_busy` after each `timing.BUSY` seconds of unbroken computing.

    It counts this process's own processor time, so it still runs when the machine is slow.
    """

    def __init__(self, on_busy: Callable[[], None]) -> None:
        self._on_busy = on_busy
        self.has_paused = True
        """The main loop sets this each time it polls."""
        signal.signal(signal.SIGPROF, self._on_signal)
        signal.setitimer(signal.ITIMER_PROF, timing.BUSY, timing.BUSY)

    def _on_signal(self, *_: object) -> None:
        if not self.has_paused:
            self._on_busy()
        self.has_paused = False
