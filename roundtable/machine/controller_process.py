"""The lab's controller, as the worker on its machine runs it."""

import sys
import threading
from pathlib import Path
from typing import Any

from roundtable.machine.namespace import run
from roundtable.machine.processes import Child
from roundtable.messages import transport
from roundtable.messages.controller import AwaitEpoch, Collect, ControllerRequest, Judge, Resume
from roundtable.messages.envelope import Request, encode
from roundtable.plan.model import Plan
from router_agent.session import timing

_OPENFLOW_PORT = 6653
_QUICK_SECONDS = 2
_MOST_RESTARTS = 10
"""How often the controller may end during one request before the request fails."""


def openflow_target(address: str) -> str:
    """Returns what a switch is told in order to reach the controller at this address."""
    return f"tcp:{address}:{_OPENFLOW_PORT}"


class ControllerProcess:
    """A controller that is restarted whenever it ends."""

    def __init__(self, folder: Path, plan: Plan, words: int, address: str) -> None:
        """Starts it in this process's namespaces, which must be private. It is slow to load."""
        self._target = openflow_target(address)
        self.activity = ""
        """What it last said that it was doing."""
        self._socket, self._saved = str(folder / "controller.sock"), folder / "revision"
        self._saving, self._saved_revision = threading.Lock(), -1
        self._save(Resume(0, n := plan.protocol_n, plan.agent_ids, None))
        run("ip", "link", "set", "lo", "up")
        self._child = Child(
            "the controller",
            *(sys.executable, "-P", "-m", "controller", f"--nodes={n}", f"--words={words}"),
            *(f"--address={address}", f"--port={_OPENFLOW_PORT}"),
            *(f"--socket={self._socket}", f"--resume={self._saved}"),
        )

    def target_if_listening(self) -> str | None:
        return self._target if transport.is_served(self._socket) else None

    def await_start(self) -> None:
        self._child.await_start(self.target_if_listening)

    def ask(self, request: ControllerRequest) -> Any:
        """Returns the controller's answer. Only for a verdict does it wait through a restart."""
        match request:
            case Collect() | Judge():
                return self._ask_patiently(request)
            case AwaitEpoch():
                return transport.call(self._socket, "the controller", request, timeout=None)
            case Resume():
                self._save(request)
        return transport.call(self._socket, "the controller", request, _QUICK_SECONDS)  # type: ignore[misc]

    def _ask_patiently(self, request: Collect | Judge) -> Any:
        self._save(request.resume)
        timeout, restarts = timing.answer_timeout(request.plan.protocol_n), 0
        asking: Request[Any] = request
        while True:
            try:
                return transport.call(self._socket, "the controller", asking, timeout, self._note)
            except transport.Gone:
                if (restarts := restarts + 1) > _MOST_RESTARTS:
                    raise
                self.await_start()

    def _save(self, resume: Resume) -> None:
        """A controller that is restarted reads from this file which agents there are."""
        with self._saving:
            if resume.revision > self._saved_revision:
                (draft := self._saved.with_suffix(".new")).write_bytes(encode(resume))
                draft.rename(self._saved)
                self._saved_revision = resume.revision

    def _note(self, activity: str) -> None:
        self.activity = activity
