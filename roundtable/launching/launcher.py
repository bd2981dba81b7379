"""Starts and ends a lab's process tree, from outside it."""

import logging
import os
import re
import signal
import subprocess
import sys
import time
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from roundtable.common.errors import LabError
from roundtable.launching import doctor, lab_log, registry
from roundtable.launching.interpreter import import_folders
from roundtable.messages import transport
from roundtable.messages.server import listen
from roundtable.messages.small_requests import Stop
from router_agent.system.logs import LEVEL_VARIABLE

_LONGEST_FOLDER = 60
"""The most bytes in the state folder's path. A Unix socket's whole path can have only 107."""
_TEARDOWN_SECONDS = 120


def _python_environment(share_path: bool, log_level: str | None) -> dict[str, str]:
    """Returns the lab's environment. With `share_path`, the lab can import all that we can."""
    environment = doctor.environment()
    if logging.getLogger(lab_log.LOGGER_NAME).isEnabledFor(logging.DEBUG):
        environment[LEVEL_VARIABLE] = "DEBUG"
    elif log_level:
        environment[LEVEL_VARIABLE] = log_level
    folders = import_folders()
    if share_path:
        folders += map(os.path.abspath, sys.path)
    elif given := environment.get("PYTHONPATH"):
        folders += map(os.path.abspath, given.split(os.pathsep))
    environment["PYTHONPATH"] = os.pathsep.join(dict.fromkeys(folders))
    return environment


class Launch:
    """A lab's process tree, started by this process.

    The lab lives until `release`, or this process's death, closes the pipe to it.
    """

    def __init__(
        self,
        entry: registry.Entry,
        *,
        module: str = "roundtable.supervisor",
        arguments: Sequence[str] = (),
        is_isolated: bool = True,
        share_path: bool = False,
        inherit: Sequence[int] = (),
        log_level: str | None = None,
    ) -> None:
        """An isolated process gets namespaces of its own, and a folder to cover in them."""
        if len(os.fsencode(entry.folder)) > _LONGEST_FOLDER:
            raise LabError(f"{entry.folder} is too long a path for sockets; set ROUNDTABLE_STATE")
        private = entry.folder / "private"  # Each lab covers it with a file system of its own.
        with ExitStack() as ours:
            ours.push(lambda error, *_: entry.remove_if_ended() if error else None)
            try:
                private.mkdir(exist_ok=True)
                ours.callback(os.close, lock := entry.claim())
                os.write(lock, b" ")  # This takes the room for the process id, or fails in time.
                listener = ours.enter_context(listen(str(entry.socket))).fileno()
                log = ours.enter_context(entry.log.open("wb"))
            except OSError as error:
                raise LabError(
                    f"cannot write the lab's files in {entry.folder}: {error.strerror}; "
                    "set ROUNDTABLE_STATE to another folder"
                ) from None
            owner, pipe = os.pipe()
            ours.callback(os.close, owner)
            self._pipe = os.fdopen(pipe, "wb")
            program = [sys.executable, "-P", "-m", module, str(listener), str(owner)]
            self.process = subprocess.Popen(
                [*doctor.unshare(), *program, str(private), *arguments] if is_isolated else program,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd="/",
                env=_python_environment(share_path, log_level),
                pass_fds=[lock, listener, owner, *inherit],
                start_new_session=True,  # Ctrl-C must reach only us, so that we end it in order.
            )
            os.pwrite(lock, b"%d" % self.process.pid, 0)

    def release(self) -> None:
        self._pipe.close()


def end(entry: registry.Entry) -> None:
    """Ends a lab, and returns once all of its processes are gone."""
    try:
        with suppress(transport.Gone):
            transport.call(str(entry.socket), "the lab", Stop(), timeout=3)
    except LabError:  # The supervisor is stopped, or another version started it.
        pids = processes(entry)
        if pid := pids.get("supervisor") or pids.get("worker"):
            os.kill(pid, signal.SIGKILL)
    deadline = time.monotonic() + _TEARDOWN_SECONDS
    while entry.is_running():
        if time.monotonic() > deadline:
            raise LabError(
                f"the lab has not ended after {_TEARDOWN_SECONDS} s; its process is {entry.pid()}"
            )
        time.sleep(0.005)
    entry.remove_if_ended()


def processes(entry: registry.Entry) -> dict[str, int]:
    """Returns the ids of the lab's processes, as seen from here, by the name that `ps` shows."""
    found = {}
    with suppress(OSError):
        namespace = os.readlink(f"/proc/{entry.pid()}/ns/pid_for_children")
        if namespace == os.readlink(f"/proc/{entry.pid()}/ns/pid"):
            return {"supervisor": entry.pid() or 0}  # The rest of the lab is on other machines.
        for pid in sorted(map(int, filter(str.isdigit, os.listdir("/proc"))), reverse=True):
            with suppress(OSError):
                if os.readlink(f"/proc/{pid}/ns/pid") == namespace:
                    found[Path(f"/proc/{pid}/comm").read_text().strip()] = pid
    return found


def agent_pid(pids: Mapping[str, int], id: int) -> int | None:
    """Picks an agent's process from what `processes` returned. `forkserver.py` names them."""
    shared = (name for name in pids if re.fullmatch(r"agents-\d+/\d+", name))
    if f"agent-{id}" not in pids and (name := next(shared, None)):
        shares = int(name.partition("/")[2])
        return pids.get(f"agents-{id % shares}/{shares}")
    return pids.get(f"agent-{id}")
