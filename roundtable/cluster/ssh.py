"""Has Dask start a scheduler and a worker on each machine, over ssh.

Dask's own `SSHCluster` is a `SpecCluster` like this one. It will not do here: it shows the TLS key
on a command line, and what it starts outlives a client that is killed. These processes end when
their ssh session does, or falls silent. They also use OpenSSH itself, so the user's configuration
applies.
"""

import asyncio
import logging
import os
import secrets
import shlex
import socket
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from distributed import SpecCluster
from distributed.core import Status
from distributed.deploy.spec import ProcessInterface

from roundtable.cluster import addresses, ports
from roundtable.cluster.certificate import Certificate
from roundtable.cluster.orders import ANSWER, RENEWAL_SECONDS, Order, Place, versions
from roundtable.common.errors import LabError
from roundtable.common.text import printable, quoted
from roundtable.launching import registry
from roundtable.messages.envelope import decode, encode

logger = logging.getLogger(__name__)

_FIND_AND_RUN = """
for program in "$(command -v roundtable-dask)" "$1/roundtable-dask"
    ~/.local/bin/roundtable-dask ~/.venvs/roundtable/bin/roundtable-dask; do
    [ -x "$program" ] && break;
done;
[ -x "$program" ] || { echo "Roundtable is not installed there, or is not on PATH" >&2; exit 127; };
[ "$2" = root ] && [ "$(id -u)" != 0 ] && sudo="sudo -n" || sudo=;
set -- $SSH_CONNECTION;
exec $sudo "$program" "$3"
""".replace("\n", " ")
"""The third word of SSH_CONNECTION is the address at which the machine was reached."""
_OVERRIDES = {
    "batchmode": "yes",
    "stricthostkeychecking": "yes",
    "connecttimeout": "15",
    "loglevel": "ERROR",
    "requesttty": "no",
    "remotecommand": "none",
    "clearallforwardings": "yes",
    "controlmaster": "no",
    "controlpersist": "no",
}
"""These take the place of the user's settings, which are meant for logging in by hand."""
_NEWER_OVERRIDES = {"sessiontype": "default", "stdinnull": "no", "forkafterauthentication": "no"}
"""OpenSSH before 8.7 lacks these, and refuses an option that it does not know."""
_RUN_FIRST_LINE = "exec sh -c 'read -r script && eval \"$script\"'"
"""All that the login shell sees. It means the same in sh, tcsh and fish, as few scripts would."""
_ANSWER_SECONDS, _END_SECONDS = 90, 10
_PIPE = asyncio.subprocess.PIPE


class Session:
    """A script that OpenSSH runs on a machine, whatever the user's settings and login shell are.

    It is sent a blank line every second, besides messages.
    """

    def __init__(self, machine: str, can_forward: bool = False) -> None:
        self.machine = machine
        self._own_socket = (
            registry.folder() / f"{secrets.token_hex(6)}.ssh" if can_forward else None
        )
        self._control_socket = str(self._own_socket)
        self._process: asyncio.subprocess.Process | None = None
        self._last_error = ""
        self._advice = {
            "Host key verification failed": "log in once with ssh, and check the key that it shows",
            "Permission denied": "ssh must get in with a key, and ask for no password",
            "sudo:": "log in as root, or allow sudo without a password",
        }

    async def start(self, script: str, first_lines: bytes) -> None:
        """Runs a script of one line in sh."""
        arguments = *await self._options(), "--", self.machine, _RUN_FIRST_LINE
        process = self._process = await _ssh(*arguments)
        assert process.stdin
        process.stdin.write(os.fsencode(f"{script}\n") + first_lines)
        self._tasks = [asyncio.create_task(each(process)) for each in (self._listen, self._renew)]

    async def ask(self, message: object, kind: Any) -> Any:
        assert self._process
        assert self._process.stdin
        self._process.stdin.write(encode(message))
        return await self.answer(kind)

    async def answer(self, kind: Any) -> Any:
        """Returns the next answer, which is of this type. Raises LabError if none comes."""
        assert self._process
        assert self._process.stdout
        last_output = ""
        try:
            async with asyncio.timeout(_ANSWER_SECONDS):
                async for line in self._process.stdout:
                    if answer := line.partition(ANSWER)[2]:
                        return decode(answer, kind)
                    last_output = _text(line) or last_output
                await self._tasks[0]
            reason = self._last_error or last_output or "the login has ended without a word"
        except TimeoutError:
            reason = f"nothing has started there in {_ANSWER_SECONDS} s"
            reason += f", after {quoted(said)}" if (said := self._last_error or last_output) else ""
        advice = "".join(f"; {text}" for sign, text in self._advice.items() if sign in reason)
        raise LabError(f"machine {quoted(self.machine)}: {reason.rstrip('.')}{advice}")

    async def forward(self, target: str) -> str:
        """Asks ssh to lead a local port to HOST:PORT, and returns its own. sshd may yet refuse.

        It asks the running ssh, since ClearAllForwardings drops a command line's forwardings too.
        """
        with socket.create_server(("127.0.0.1", 0)) as free:
            local = f"127.0.0.1:{free.getsockname()[1]}"
        request = f"-F{os.devnull}", f"-S{self._control_socket}", "-Oforward", f"-L{local}:{target}"
        await (await _ssh(*request, "--", self.machine)).communicate()
        return local

    async def end(self, is_reachable: bool = True) -> None:
        """Returns once the script has ended, unless the machine cannot be reached."""
        if (process := self._process) and process.stdin:
            process.stdin.close()
            with suppress(TimeoutError):
                await asyncio.wait_for(process.wait(), _END_SECONDS if is_reachable else 0)
            with suppress(ProcessLookupError):
                process.kill()
            await process.wait()
        if self._own_socket:
            self._own_socket.unlink(missing_ok=True)

    async def _options(self) -> list[str]:
        listing, _ = await (await _ssh("-G", "--", self.machine)).communicate()
        theirs = dict(line.partition(" ")[::2] for line in os.fsdecode(listing).splitlines())
        ours = _OVERRIDES | {name: x for name, x in _NEWER_OVERRIDES.items() if name in theirs}
        if theirs.get("userknownhostsfile") in (os.devnull, "none"):
            # No key could ever be known, and so the usual file is read instead.
            file = Path.home() / ".ssh" / "known_hosts"
            ours["userknownhostsfile"] = f'"{file}"'
            login = "ssh", f"-oUserKnownHostsFile={file}", "-oStrictHostKeyChecking=ask"
            self._advice["Host key verification failed"] = (
                "its UserKnownHostsFile keeps no keys, so run this once, and check the key that it "
                f"shows: {shlex.join([*login, self.machine])}"
            )
        if self._own_socket:
            # A connection that the user has open may be the only way in without a password.
            if os.path.exists(shared := theirs.get("controlpath", "")):
                self._control_socket = shared
            ours |= {"controlmaster": "auto", "controlpath": f'"{self._control_socket}"'}
        return [f"-o{name}={value}" for name, value in ours.items()]

    async def _renew(self, process: asyncio.subprocess.Process) -> None:
        while True:
            await asyncio.sleep(RENEWAL_SECONDS)
            if process.stdin is None or process.stdin.is_closing():
                return
            process.stdin.write(b"\n")

    async def _listen(self, process: asyncio.subprocess.Process) -> None:
        assert process.stderr
        async for line in process.stderr:
            if text := _text(line):
                self._last_error = text
                logger.info("ssh to %s: %s", self.machine, text)


class _DaskProcess(ProcessInterface):
    """A scheduler or a worker on one machine. Dask gives a worker its scheduler's address."""

    def __init__(
        self, scheduler: str | None = None, *, session: Session, host: str, tls: Any, name: str
    ) -> None:
        super().__init__()
        self._session, self._place, self._tls = session, Place(host, scheduler), tls
        self._name = name

    async def start(self) -> None:
        self.address = await self._session.ask(self._place, str)
        if self._place.scheduler is None:
            self.external_address = await self._way_in(self.address)
        await super().start()

    async def _way_in(self, address: str) -> str:
        """Returns the address at which this computer reaches the scheduler: by ssh, if it can."""
        by_ssh = f"tls://{await self._session.forward(address.partition('//')[2])}"
        if not await ports.obstacle(by_ssh, self._tls):
            return by_ssh
        if reason := await ports.obstacle(address, self._tls):
            raise LabError(
                f"machine {quoted(self._name)}: its sshd forwards nothing to the Dask scheduler at "
                f"{address}, and this computer cannot connect there itself ({reason}); set "
                f"AllowTcpForwarding to yes there, list another machine first, or {ports.ADVICE}"
            )
        return address


class DaskOverSsh:
    """The Dask processes that one lab or one sweep has started. The first machine schedules."""

    def __init__(self, machines: Sequence[str], lease: float, bytes_each: int) -> None:
        """`bytes_each` is as in an `Order`. With 0, the workers are for a lab, and run as root."""
        self.certificate = Certificate.new()
        self.hosts: dict[str, str] = {}
        """The address at which each machine's Dask listens, by the machine's name."""
        self._machines = machines
        self._order = Order("", self.certificate, lease, ports.Ports.chosen(), bytes_each)
        self._sessions: list[Session] = []
        self._cluster: Any = None

    async def start(self) -> str:
        """Returns the address at which this process reaches the scheduler."""
        scheduler = Session(self._machines[0], can_forward=True)
        workers = [Session(machine) for machine in self._machines]
        self._sessions = [scheduler, *workers]
        await self._log_in(scheduler)
        await self._start_dask(scheduler, workers)
        return str(self._cluster.scheduler_address)

    async def end(self, lost: Sequence[str] = ()) -> None:
        """Ends all processes. It does not wait for those on the machines that are `lost`."""
        if self._cluster:
            self._cluster.status = Status.closed  # There is nothing left for Dask to close.
        await asyncio.gather(*(each.end(each.machine not in lost) for each in self._sessions))

    async def _log_in(self, scheduler: Session) -> None:
        """Starts the program on every machine, and chooses the machines' addresses."""
        for session in self._sessions:
            user = "anyone" if session is scheduler or self._order.bytes_each else "root"
            arguments = shlex.join([os.path.dirname(sys.executable), user])
            order = encode(self._order._replace(name=session.machine))
            script = f"set -- {arguments}; {_FIND_AND_RUN}"
            await session.start(script, f"{versions()}\n".encode() + order)
        _, *arrivals = await asyncio.gather(*(each.answer(str) for each in self._sessions))
        asked = (x.ask(addresses.landmarks(arrivals), dict[str, str]) for x in self._sessions)
        _, *sources = await asyncio.gather(*asked)
        self.hosts = addresses.choose(dict(zip(self._machines, arrivals, strict=True)), sources)

    async def _start_dask(self, scheduler: Session, workers: Sequence[Session]) -> None:
        security = self.certificate.security()
        tls = security.get_connection_args("client")["ssl_context"]

        def spec(session: Session) -> dict[str, Any]:
            name = session.machine
            options = {"name": name, "session": session, "host": self.hosts[name], "tls": tls}
            return {"cls": _DaskProcess, "options": options}

        self._cluster = SpecCluster(
            {each.machine: spec(each) for each in workers},
            spec(scheduler),
            security=security,
            asynchronous=True,
            shutdown_on_close=False,
        )
        try:
            await self._cluster
        except RuntimeError as error:
            cause = error.__cause__
            if isinstance(cause, LabError):
                raise cause from None
            machine = quoted(scheduler.machine)
            raise LabError(f"cannot reach the Dask scheduler on {machine}: {cause}") from None


async def _ssh(*arguments: str) -> asyncio.subprocess.Process:
    try:
        return await asyncio.create_subprocess_exec(
            "ssh", *arguments, stdin=_PIPE, stdout=_PIPE, stderr=_PIPE, start_new_session=True
        )
    except FileNotFoundError:
        raise LabError("ssh is missing; run: sudo apt-get install openssh-client") from None


def _text(line: bytes) -> str:
    return printable(line.decode(errors="replace").strip())
