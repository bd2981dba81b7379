"""One contender on one network, as the first process of fresh namespaces. `peers.py` runs it."""

import gc
import itertools
import json
import os
import pickle
import random
import resource
import socket
import sys
import threading
import time
import traceback
from collections.abc import Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path

from contenders import CONTENDERS
from events import Event, Flows, Script
from observer import NoFigure, Observer, punctual
from usage import cpu_seconds, pss_bytes

from roundtable import RoundtableError
from roundtable.machine.emulation import Emulation
from roundtable.machine.machine import Machine
from roundtable.machine.namespace import Namespace, run
from roundtable.machine.shaping import loss_filter
from roundtable.messages.worker import BuildNodes
from roundtable.plan.diff import Diff
from roundtable.topology.loopbacks import USUAL
from router_agent.system.logs import LEVEL_VARIABLE
from router_agent.wire.settings import Settings

INTERVAL = 0.01
"""The seconds between two datagrams of a flow."""
QUIET_AT_START = 0.05


class Traffic:
    """Flows of datagrams. They are light, because they take processor time from the routers."""

    def __init__(self, hosts: Sequence[Namespace], flows: Flows) -> None:
        self.lost = 0
        self._flows, self._stop = [], threading.Event()
        for source, target in flows:
            ends = [hosts[v].socket(socket.AF_INET, socket.SOCK_DGRAM) for v in (source, target)]
            for end, node in zip(ends, (source, target), strict=True):
                end.setblocking(False)
                end.bind((str(USUAL[4][node + 1]), 0))
            self._flows.append(ends)

    @contextmanager
    def flowing(self) -> Iterator[None]:
        """Sends meanwhile. Afterwards, `lost` is the number of datagrams that did not arrive."""
        sender = threading.Thread(target=self._send)
        sender.start()
        try:
            yield
        finally:
            self._stop.set()
            sender.join()
        time.sleep(INTERVAL)
        for _, receiver in self._flows:
            self._receive(receiver)

    def _send(self) -> None:
        """The flows take turns, so that a short outage is not rounded to a whole interval."""
        step, due = INTERVAL / len(self._flows), time.monotonic()
        with punctual():
            for sender, receiver in itertools.cycle(self._flows):
                if self._stop.is_set():
                    return
                self.lost += 1
                with suppress(OSError):
                    sender.sendto(b"", receiver.getsockname())
                self._receive(receiver)
                due = max(due + step, time.monotonic() - INTERVAL)
                time.sleep(max(0, due - time.monotonic()))

    def _receive(self, receiver: socket.socket) -> None:
        with suppress(BlockingIOError):
            while True:
                receiver.recv(1)
                self.lost -= 1


class Trial:
    """A lab with one contender on it, and the figures that have been measured so far."""

    def __init__(self, script: Script, name: str, patience: float) -> None:
        self.figures: dict[str, float] = {}
        self._plan, self._patience = script.start.plan, patience
        folder = Path("/run")
        run("mount", "-t", "tmpfs", "none", str(folder))
        request = BuildNodes(self._plan, Settings(), False, str(folder), environment=None)
        by_name = Emulation(request, folder, captures=None, tunnels=None).namespaces
        self._machine = Machine(by_name)
        self._hosts = [by_name[router] for router in self._plan.topology.names]
        self._contender = CONTENDERS[name](self._plan, self._hosts, folder, script.dead_interval)
        self._contender.prepare()
        time.sleep(1)  # The new links' own chatter.
        self._observer = Observer(script.start, self._hosts, self._contender.with_ipv6)
        self._worker = ThreadPoolExecutor(1)  # It waits for the contender, while we observe.

    def start(self) -> None:
        deadline = time.monotonic() + self._patience
        watching = ThreadPoolExecutor(1).submit(
            self._observer.await_quiet, QUIET_AT_START, deadline
        )
        started = time.monotonic()
        self._contender.start()
        watching.result()
        ready = self._observer.last_change - started
        self.figures |= {"ready": ready, "cpu": cpu_seconds(routing_processes())}
        self._rest()
        self.figures["memory"] = pss_bytes(routing_processes()) / 1e6

    def undergo(self, event: Event) -> None:
        contender, observer = self._contender, self._observer
        change = Diff(self._plan, event.after.plan)
        self._plan, traffic = event.after.plan, Traffic(self._hosts, event.flows)
        self._rest()
        observer.expect(event.after)
        ending = self._worker.submit(contender.await_end, self._plan)
        with traffic.flowing():
            # BIRD's tick and all hellos come once a second, so the event must meet any phase.
            time.sleep(0.05 + random.random())
            deadline = time.monotonic() + self._patience
            with punctual():
                cpu, began = time.thread_time(), time.monotonic()
                (self._silence if event.is_silent else self._machine.commit)(change)
                applied = time.monotonic()
                right = observer.follow(deadline)
                cpu = time.thread_time() - cpu
            observer.await_quiet(contender.quiet, deadline, lambda: _has_succeeded(ending))
        self.figures |= {
            event.name: right - began,
            f"{event.name} lost": traffic.lost,
            f"{event.name} last change": observer.last_change - began,
            # These two show how much of a time is the benchmark's own.
            f"{event.name} applying": applied - began,
            f"{event.name} observer cpu": cpu,
        }

    def _silence(self, change: Diff) -> None:
        for node, interface in change.interfaces_down:
            with self._hosts[node].entered():
                run("nft", "-f", "-", lines=[loss_filter(interface.name, 1)])

    def _rest(self) -> None:
        time.sleep(max(0, self._observer.last_change + self._contender.rest - time.monotonic()))


def _has_succeeded(work: Future) -> bool:
    """Returns whether the work has ended, and raises whatever it has raised."""
    if is_done := work.done():
        work.result()
    return is_done


def routing_processes() -> list[int]:
    """Returns all processes but this one and the hosts' shells."""
    pids = [int(pid) for pid in os.listdir("/proc") if pid.isdigit() and pid != "1"]
    return [pid for pid in pids if Path(f"/proc/{pid}/comm").read_text() != "bash\n"]


def main() -> None:
    """Reads a pickled script from standard input, and prints the figures that it could measure."""
    if os.getpid() != 1:
        sys.exit("run peers.py, which gives this namespaces of its own")
    os.environ[LEVEL_VARIABLE] = "WARNING"
    resource.setrlimit(resource.RLIMIT_NOFILE, (16384, 16384))
    gc.disable()  # A collection among a million routes would stop the observer.
    sys.setswitchinterval(0.0005)
    script, name = pickle.load(sys.stdin.buffer), sys.argv[1]
    trial = Trial(script, name, patience=float(sys.argv[2]))
    try:
        trial.start()
        for event in script.events:
            trial.undergo(event)
    except (NoFigure, RoundtableError) as error:
        print(f"{name}: {error}", file=sys.stderr)
    print(json.dumps(trial.figures), flush=True)


if __name__ == "__main__":
    try:
        main()
    except Exception:
        traceback.print_exc()
        os._exit(1)
    os._exit(0)  # An ordinary exit would wait for the worker, which may wait for ever.
