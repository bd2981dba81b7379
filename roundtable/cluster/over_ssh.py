"""Has Dask start a scheduler and a worker on each machine, over ssh.

Dask's own `SSHCluster` is a `SpecCluster` like this one. It will not do here: it shows the TLS key
on a command line, and what it starts outlives a client that is killed. These processes end when
their ssh session does, or falls silent. They also use OpenSSH itself, so the user's configuration
applies.
"""

import asyncio
import os
import shlex
import sys
from collections.abc import Sequence
from typing import Any

from distributed import SpecCluster
from distributed.core import Status
from distributed.deploy.spec import ProcessInterface

from roundtable.cluster import addresses, ports
from roundtable.cluster.certificate import Certificate
from roundtable.cluster.orders import Order, Place, versions
from roundtable.cluster.ssh import Session
from roundtable.common.errors import LabError
from roundtable.common.text import quoted
from roundtable.messages.codec import encode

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


class Launch:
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
