"""One run of OpenSSH, made to work whatever the user's configuration and login shell are."""

import asyncio
import logging
import os
import secrets
import shlex
import socket
from contextlib import suppress
from pathlib import Path
from typing import Any

from roundtable.cluster.lease import RENEWAL_SECONDS
from roundtable.cluster.orders import ANSWER
from roundtable.common.errors import LabError
from roundtable.common.text import printable, quoted
from roundtable.launching import registry
from roundtable.messages.codec import decode, encode

logger = logging.getLogger(__name__)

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
    """A script that runs on a machine. It is sent a blank line every second, besides messages."""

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


async def _ssh(*arguments: str) -> asyncio.subprocess.Process:
    try:
        return await asyncio.create_subprocess_exec(
            "ssh", *arguments, stdin=_PIPE, stdout=_PIPE, stderr=_PIPE, start_new_session=True
        )
    except FileNotFoundError:
        raise LabError("ssh is missing; run: sudo apt-get install openssh-client") from None


def _text(line: bytes) -> str:
    return printable(line.decode(errors="replace").strip())
