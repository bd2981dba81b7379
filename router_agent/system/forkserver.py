"""Starts a lab's agents, and restarts any process of theirs that dies.

    python -m router_agent.system.forkserver FOLDER [SHARES]

The agents are forked from this one interpreter, so they start quickly and share its memory. For
each agent, the folder holds `ID.json`, its configuration, and `ID.net`, a link to its host's
network namespace. This process opens neither, so no agent inherits anything about another.

Each agent has a process of its own, named `agent-ID`. With SHARES, there are only that many
processes, and the one named `agents-K/SHARES` runs the agents whose id leaves the remainder K.

An agent is wanted for as long as its link exists. Any SIGCHLD makes this process look at the folder
again, so send one after adding or removing a link.
"""

import gc
import logging
import os
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import NoReturn

from router_agent.session import timing
from router_agent.system import linux
from router_agent.system.live_agent import run_agent
from router_agent.system.logs import level_from_environment, speak_as, start_logging
from router_agent.system.shared import SharedProcess

logger = logging.getLogger(__name__)


class _Roster:
    """Says which processes the agents in a folder need. Each process has a number."""

    def __init__(self, folder: str, shares: int) -> None:
        self._folder, self._shares = folder, shares

    def numbers(self) -> set[int]:
        return {id % self._shares if self._shares else id for id in self._ids()}

    def name(self, number: int) -> str:
        return f"agents-{number}/{self._shares}" if self._shares else f"agent-{number}"

    def become(self, number: int) -> NoReturn:
        """Call this in a new child."""
        folder, name = self._folder, self.name(number)
        try:
            linux.die_with_parent()
            signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGCHLD})
            linux.name_process(name)
            speak_as(name)
            if shares := self._shares:
                SharedProcess(
                    name, folder, lambda: {id for id in self._ids() if id % shares == number}
                ).run()
            with open(f"{folder}/{number}.net") as namespace:
                linux.setns(namespace.fileno())
            run_agent(name, f"{folder}/{number}.json")
        except BaseException:
            logger.exception("the agent has failed")
        os._exit(1)

    def _ids(self) -> set[int]:
        links = (name for name in os.listdir(self._folder) if name.endswith(".net"))
        return {int(name.removesuffix(".net")) for name in links}


def _ended() -> Iterator[tuple[int, int]]:
    """Yields the process id and the exit code of each child that has ended."""
    with suppress(ChildProcessError):
        while (child := os.waitpid(-1, os.WNOHANG))[0]:
            yield child[0], os.waitstatus_to_exitcode(child[1])


def main(folder: str, shares: int = 0) -> NoReturn:
    start_logging("forkserver", level_from_environment())
    gc.freeze()  # A garbage collection would write to every page that the agents share.
    gc.set_threshold(20_000)
    # Under this policy, a neighbour that a packet wakes does not preempt the agent that sent it,
    # which can therefore send to all its neighbours first.
    with suppress(OSError):
        os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
    signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGCHLD})
    signal.signal(signal.SIGHUP, signal.SIG_IGN)  # So that a child survives one that comes early.
    roster = _Roster(folder, shares)
    children: dict[int, tuple[int, float]] = {}
    while True:
        for pid in children if shares else ():
            os.kill(pid, signal.SIGHUP)
        for number in sorted(roster.numbers() - {number for number, _ in children.values()}):
            children[os.fork() or roster.become(number)] = number, time.monotonic()
        signal.sigwait({signal.SIGCHLD})
        ended, wanted = list(_ended()), roster.numbers()
        for pid, code in ended:
            number, started = children.pop(pid)
            if number in wanted:
                who = roster.name(number).replace("-", " ")
                logger.warning("%s ended with status %d, and is restarted", who, code)
                time.sleep(max(0, started + timing.SHORTEST_LIFE - time.monotonic()))


if __name__ == "__main__":
    main(sys.argv[1], *map(int, sys.argv[2:]))
