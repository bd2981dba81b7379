"""The main loop, which turns readable sockets, signals and timeouts into calls on its tasks."""

import math
import select
import signal
import socket
import time
from collections.abc import Callable
from itertools import count
from typing import NamedTuple, NoReturn, Protocol

from router_agent.session import timing
from router_agent.system.logs import speak_as


class Task(Protocol):
    """Something that the loop runs. After its handlers, or at its deadline, it gets `advance`."""

    name: str
    """The source that the log gives for whatever the task says."""

    @property
    def deadline(self) -> float | None: ...

    def advance(self) -> None: ...

    def report_busy(self) -> None:
        """A signal handler calls this after each `timing.BUSY` seconds of unbroken computing."""


class Readable(Protocol):
    """A socket, or what holds one."""

    def fileno(self) -> int: ...

    def close(self) -> None: ...


class _Watch(NamedTuple):
    """A source of events, and what to call when it is readable."""

    rank: int
    task: Task
    source: Readable
    handler: Callable[[], None]


class Loop:
    """Runs the tasks of one process, one at a time. A handler may add or remove others."""

    def __init__(self) -> None:
        self._epoll, self._ranks = select.epoll(), count()
        self._watches: dict[int, _Watch] = {}
        self._deadlines: dict[Task, float] = {}
        self.current: Task | None = None
        """The task that is running, or that has just raised an exception."""
        self._has_paused = True
        # This timer counts the process's own processor time, so it also runs on a slow machine.
        signal.signal(signal.SIGPROF, self._on_processor_time)
        signal.setitimer(signal.ITIMER_PROF, timing.BUSY, timing.BUSY)

    def watch(self, task: Task, source: Readable, handler: Callable[[], None]) -> None:
        """Handlers are called in the order in which they were added. A new task is due at once."""
        self._deadlines.setdefault(task, 0.0)
        self._watches[source.fileno()] = _Watch(next(self._ranks), task, source, handler)
        self.renew(source)

    def renew(self, source: Readable) -> None:
        """Call this when another socket has been put under a descriptor that is being watched."""
        self._epoll.register(source, select.EPOLLIN)

    def forget(self, source: Readable) -> None:
        """Does nothing if the source is not being watched."""
        if self._watches.pop(source.fileno(), None):
            self._epoll.unregister(source)

    def reschedule(self, task: Task) -> None:
        """Takes a task's new deadline. The loop does so itself after each `advance`."""
        self._deadlines[task] = math.inf if (due := task.deadline) is None else due

    def remove(self, task: Task) -> None:
        """Runs a task no more, and closes all that is watched for it."""
        self._deadlines.pop(task, None)
        for watch in [each for each in self._watches.values() if each.task is task]:
            self.forget(watch.source)
            watch.source.close()

    def run(self) -> NoReturn:
        """If a task raises an exception, it can be removed, and the loop run again."""
        while True:
            for task, handlers in self._await_work().items():
                if task in self._deadlines:
                    self.current, self._has_paused = task, True
                    speak_as(task.name)
                    for handler in handlers:
                        handler()
                    task.advance()
                    self.reschedule(task)

    def _await_work(self) -> dict[Task, list[Callable[[], None]]]:
        self.current, first = None, min(self._deadlines.values(), default=math.inf)
        # `poll` rounds up to a millisecond, so the deadline has passed when it returns.
        timeout = None if first == math.inf else max(first - time.monotonic(), 1e-6)
        work: dict[Task, list[Callable[[], None]]] = {}
        for watch in sorted([self._watches[ready] for ready, _ in self._epoll.poll(timeout)]):
            work.setdefault(watch.task, []).append(watch.handler)
        if first <= (now := time.monotonic()):
            work |= {x: [] for x, due in self._deadlines.items() if due <= now and x not in work}
        return work

    def _on_processor_time(self, *_: object) -> None:
        if self.current and not self._has_paused:
            self.current.report_busy()
        self._has_paused = False


class Hangups:
    """A descriptor that becomes readable on SIGHUP, so that the loop can watch for it."""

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

    def close(self) -> None:
        self._reader.close()
