"""A lab's own long-lived processes: the first one of its namespaces, and those it keeps alive."""

import logging
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from roundtable.common.errors import LabError
from roundtable.machine.namespace import allow_many_files, run
from router_agent.session import timing
from router_agent.system import linux

logger = logging.getLogger(__name__)

_START_UP = 120
"""The seconds that a start may take. Under emulation, loading os-ken can take half a minute."""
_CLOSING_THREADS = 128


class Child:
    """A program that is started again whenever it ends."""

    def __init__(self, name: str, *command: str, environment: Mapping[str, str] = os.environ):
        self._name, self._command, self._environment = name, command, environment
        self._wanted = True
        self._deaths = 0
        self._process = self._start()
        threading.Thread(target=self._keep_alive, daemon=True).start()

    def _start(self) -> subprocess.Popen[bytes]:
        logger.debug("starting %s", self._name)
        return subprocess.Popen(self._command, env=self._environment, cwd="/")

    def _keep_alive(self) -> None:
        while True:
            born = time.monotonic()
            status = self._process.wait()
            time.sleep(max(0, born + timing.SHORTEST_LIFE - time.monotonic()))
            if not self._wanted:
                return
            logger.warning("%s ended with status %d, and is restarted", self._name, status)
            self._deaths += 1
            try:
                self._process = self._start()
            except OSError as error:  # It is tried again, since the old process has still ended.
                logger.warning("%s cannot be started: %s", self._name, error)

    def await_start(self, is_ready: Callable[[], object]) -> None:
        deadline, deaths = time.monotonic() + _START_UP, self._deaths
        while not is_ready():
            if self._deaths > deaths + 2 or time.monotonic() > deadline:
                raise LabError(f"{self._name} does not start")
            time.sleep(0.003)

    def send_signal(self, number: int) -> None:
        self._process.send_signal(number)

    def lower_priority(self) -> None:
        """Lets other programs run first."""
        with suppress(OSError):
            os.sched_setscheduler(self._process.pid, os.SCHED_BATCH, os.sched_param(0))
            os.setpriority(os.PRIO_PROCESS, self._process.pid, 10)

    def kill(self, with_children: bool = False) -> None:
        """Ends the program, and closes its descriptors in parallel.

        Linux waits 10 ms or so for each packet socket that a dying process closes, one after
        another. The switch has one for each router, and so have shared agents.
        """
        self._wanted, pid, children = False, self._process.pid, []
        if with_children:
            listing = f"/proc/{pid}/task/{pid}/children"
            with suppress(OSError):
                self.send_signal(signal.SIGSTOP)  # Or it would restart them.
                children = list(map(int, Path(listing).read_text().split()))
        copies = [x for each in (*children, pid) for x in _kill_but_keep_descriptors(each)]
        with ThreadPoolExecutor(_CLOSING_THREADS) as pool:
            pool.map(os.close, copies)


def _kill_but_keep_descriptors(pid: int) -> list[int]:
    """Returns once the process has ended, with copies of all that it had open."""
    copies = []
    with suppress(OSError), open(linux.pidfd_open(pid), "rb", buffering=0) as process:
        with suppress(OSError):
            for descriptor in os.listdir(f"/proc/{pid}/fd"):
                copies.append(linux.copy_descriptor(process.fileno(), int(descriptor)))
        os.kill(pid, signal.SIGKILL)
        linux.await_end(process.fileno())
    return copies


def settle_in(folder: Path) -> None:
    """Returns in a child, with a private file system on `folder`.

    The first process stays behind to reap orphans, and ends with that child.
    """
    if os.getpid() != 1:
        sys.exit("this runs only as the first process of new namespaces")
    if child := os.fork():
        signal.signal(signal.SIGTERM, lambda *_: os._exit(0))
        while os.wait()[0] != child:
            pass
        os._exit(0)
    allow_many_files()
    run("mount", "-t", "tmpfs", "-o", "mode=700", "roundtable", str(folder))
