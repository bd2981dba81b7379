"""The link from this process to one lab: its requests, its log, and starting and ending it.

A quick command such as `routes NODE` spends most of its time on imports. Whatever only starts or
ends a lab is therefore imported where it is used.
"""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Self, TypeVar

from msgspec.structs import replace

from roundtable.common.errors import InputError, LabError
from roundtable.common.text import Progress, quoted
from roundtable.launching import registry
from roundtable.launching.interpreter import module_command
from roundtable.launching.lab_log import LabLog
from roundtable.messages import transport
from roundtable.messages.envelope import Request
from roundtable.messages.small_requests import Detach, GetMininetHosts, GetNamespaces

if TYPE_CHECKING:
    from roundtable.api.result import Result
    from roundtable.launching.launcher import Launch
    from roundtable.messages.large_requests import RecordRequest
    from router_agent.wire.settings import Settings

R = TypeVar("R")

_MOST_ROUTERS_TO_FETCH = 1000
"""The tables of a larger lab on several machines stay there until they are read."""
_TABLES_AT_ONCE = 64
_TIMEOUT = 30
"""A supervisor that sends no heartbeat for this many seconds has stopped."""


class Connection:
    """A handle on a lab's supervisor. If this process started the lab, the lab ends with it."""

    def __init__(self, entry: registry.Entry, progress: Progress | None = None) -> None:
        self.entry, self._progress = entry, progress
        self.log = LabLog(entry)
        self.has_ended = False
        self.wants_tables = True
        """Whether results must hold their tables, and so outlast the lab and its later verdicts."""
        self._launch: Launch | None = None

    @classmethod
    def attach(cls, name: str | None, progress: Progress | None = None) -> Self:
        return cls(registry.find(name), progress)

    @classmethod
    @contextmanager
    def starting(
        cls,
        name: str | None,
        settings: "Settings",
        progress: Progress | None = None,
        inherit: Sequence[int] = (),
        replacing: "Connection | None" = None,
        is_here: bool = True,
    ) -> Iterator[Self]:
        """Claims the name and launches an empty lab, which ends again if the block fails.

        The lab's supervisor inherits the descriptors in `inherit`. The lab in `replacing` is
        ended, but not if the name is refused. With no `name`, the new lab takes that lab's.
        """
        from roundtable.launching.launcher import Launch

        if name is not None and name.startswith("."):
            raise InputError(f"{quoted(name)} cannot name a lab: it starts with a dot")
        registry.running()  # This clears away the files that killed labs have left.
        old_name = replacing.entry.name if replacing else None
        entry = registry.Entry(name or old_name or f".{os.urandom(6).hex()}")
        if replacing and entry.name == old_name:
            replacing.down()
        connection = cls(entry, progress)
        is_plug_in = ":" in settings.algorithm
        connection._launch = Launch(
            entry, is_isolated=is_here, share_path=is_plug_in, inherit=inherit
        )
        try:
            if replacing:
                replacing.down()
            yield connection
        except BaseException as error:
            log = "".join(f"\nlog: {line}" for line in connection.log.last_errors())
            connection.down()
            if isinstance(error, LabError):
                raise LabError(f"{error}{log}") from None
            raise
        connection._progress = None  # The caller's progress display was for the start alone.

    @property
    def owns_lab(self) -> bool:
        return self._launch is not None

    def call(self, request: Request[R]) -> R:
        """Sends a request to the supervisor, and returns its answer or raises its error."""
        if self.has_ended:
            raise LabError("the lab has ended")

        def on_heartbeat(activity: str) -> None:
            self.log.relay()
            if self._progress and activity:
                self._progress(activity)

        try:
            path = str(self.entry.socket)
            return transport.call(path, "the lab", request, _TIMEOUT, on_heartbeat)
        finally:
            self.log.relay()

    def result_of(self, request: "RecordRequest") -> "Result":
        """Like `call`, for a request that is answered with a verdict."""
        from roundtable.api.result import Result, failures_with_results
        from roundtable.messages.forms import fetched_tables
        from roundtable.messages.large_requests import GetTables

        with failures_with_results():
            result = Result.of(self.call(replace(request, wants_tables=self.wants_tables)))
        tables = result.routes
        if (number := tables.kept_as) is None:
            return result
        tables.by_id = fetched_tables(
            len(tables), lambda routers: self.call(GetTables(number, routers)), _TABLES_AT_ONCE
        )
        is_fetched = self.wants_tables and len(tables) <= _MOST_ROUTERS_TO_FETCH
        return result.with_all_tables() if is_fetched else result

    def detach(self) -> None:
        if self.entry.name.startswith("."):
            raise InputError("give the lab a name, or nobody could end it")
        self.call(Detach())
        if self._launch:
            self._launch.release()
            self._launch.process.returncode = 0  # It is no longer ours to wait for.
            self._launch = None

    def down(self) -> None:
        from roundtable.launching import launcher

        if self.has_ended:  # Another lab may have the name by now.
            return
        if self._launch is None or self._launch.process.poll() is None:
            launcher.end(self.entry)
        if self._launch:
            self._launch.release()
            self._launch.process.wait()
            self.entry.remove_if_ended()
        self.has_ended = True

    def command_on(
        self,
        node: str,
        command: Sequence[str],
        is_interactive: bool = False,
        variables: Sequence[str] = (),
    ) -> list[str]:
        """Returns the command line that runs a command on one of the lab's nodes.

        On another machine, only a command that `is_interactive` is given the caller's terminal, and
        of the caller's environment it gets only `variables`.
        """
        if isinstance(command, str) or not command:
            raise InputError('a command is a list of arguments, such as ["ping", "-c1", "b"]')
        if namespaces := self.call(GetNamespaces(node)):
            return self._entering(namespaces, "user", command)
        return [*self._relay(is_interactive, variables), node, *command]

    def prompt_command(self) -> list[str]:
        """Returns the command line that opens Mininet's prompt on the lab."""
        hosts = self.call(GetMininetHosts())  # This refuses a user's own Mininet.
        prompt = [*module_command("roundtable.machine.prompt"), str(self.entry.socket)]
        if not any(hosts):  # They are on other machines.
            return [*prompt, *self._relay(is_interactive=True)]
        namespaces = [f"/proc/1/ns/{kind}" for kind in ("user", "pid", "net", "mnt")]
        return self._entering(namespaces, "root", prompt)

    def _relay(self, is_interactive: bool, variables: Sequence[str] = ()) -> list[str]:
        manner = "interactive" if is_interactive else "background", ",".join(variables)
        return [*module_command("roundtable.launching.relay"), str(self.entry.socket), *manner]

    def _entering(self, namespaces: Sequence[str], role: str, command: Sequence[str]) -> list[str]:
        paths = ",".join(f"/proc/{self.entry.pid()}/root{path}" for path in namespaces)
        return [*module_command("roundtable.machine.enter"), paths, role, *command]
