"""Runs many of a lab's agents in one process.

They share an interpreter and a loop, and nothing else. Each has its own state, and its own sockets
in its own host, and hears of the others only through packets on its links. One that fails is
restarted by itself, while the rest run on.
"""

import logging
import os
import time
from collections.abc import Callable, Iterator, Set
from contextlib import contextmanager, suppress
from functools import partial
from typing import BinaryIO, NamedTuple, NoReturn

from router_agent.session import timing
from router_agent.system import linux
from router_agent.system.live_agent import LiveAgent
from router_agent.system.logs import speak_as
from router_agent.system.loop import Hangups, Loop

logger = logging.getLogger(__name__)


class _Tenant(NamedTuple):
    """A running agent, and its host's network namespace."""

    agent: LiveAgent
    namespace: BinaryIO


class SharedProcess:
    """The task that keeps the wanted agents running. It asks `wanted` for their ids on SIGHUP.

    `folder` is as `forkserver.py` describes it.
    """

    def __init__(self, name: str, folder: str, wanted: Callable[[], Set[int]]) -> None:
        self.name, self._folder, self._wanted = name, folder, wanted
        self._home = os.open("/proc/self/ns/net", os.O_RDONLY)
        self._loop, self._hangups = Loop(), Hangups()
        self._tenants: dict[int, _Tenant] = {}
        self.deadline: float | None = 0.0
        """When to look at the folder again."""
        self._loop.watch(self, self._hangups, self._on_signal)

    def run(self) -> NoReturn:
        while True:
            try:
                self._loop.run()
            except Exception:
                failed = [id for id, x in self._tenants.items() if x.agent is self._loop.current]
                if not failed:
                    raise
                self._restart_later(*failed)

    def advance(self) -> None:
        if self.deadline is not None and time.monotonic() >= self.deadline:
            self.deadline, wanted = None, self._wanted()
            for id in [id for id in self._tenants if not self._has_same_host(id)]:
                self._end(id)
            for id in sorted(wanted - self._tenants.keys()):
                self._start(id)

    def report_busy(self) -> None:
        """The controller waits for agents, and not for this task."""

    def _on_signal(self) -> None:
        if self._hangups.take():
            self.deadline = 0.0

    def _has_same_host(self, id: int) -> bool:
        """A router may have been removed, and its id given to a new one, since the last look."""
        with suppress(OSError):
            held = os.fstat(self._tenants[id].namespace.fileno())
            return os.path.samestat(held, os.stat(f"{self._folder}/{id}.net"))
        return False

    def _start(self, id: int) -> None:
        speak_as(name := f"agent-{id}")
        try:
            namespace = open(f"{self._folder}/{id}.net", "rb", buffering=0)  # noqa: SIM115
            agent = LiveAgent(name, self._loop, partial(self._entered, namespace))
            self._tenants[id] = _Tenant(agent, namespace)
            agent.start(f"{self._folder}/{id}.json")
        except Exception:
            self._restart_later(id)

    def _restart_later(self, id: int) -> None:
        logger.exception("the agent has failed, and is restarted")
        self._end(id)
        self.deadline = time.monotonic() + timing.SHORTEST_LIFE
        self._loop.reschedule(self)

    def _end(self, id: int) -> None:
        if tenant := self._tenants.pop(id, None):
            self._loop.remove(tenant.agent)
            tenant.namespace.close()

    @contextmanager
    def _entered(self, namespace: BinaryIO) -> Iterator[None]:
        linux.setns(namespace.fileno())
        try:
            yield
        finally:
            linux.setns(self._home)
