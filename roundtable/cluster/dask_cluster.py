"""Calls functions on the workers of a Dask cluster, and gives up on it when a machine is lost."""

import asyncio
import logging
import threading
from collections.abc import Callable, Coroutine, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, InvalidStateError, wait
from contextlib import suppress
from typing import Any, Self, TypeVar

from roundtable.cluster import ports
from roundtable.cluster.orders import lease_seconds
from roundtable.common.errors import InputError, LabError, RoundtableError
from roundtable.common.text import quoted

try:
    from distributed import Client
    from distributed.comm.addressing import get_address_host

    from roundtable.cluster.ssh import DaskOverSsh
except ImportError as error:
    advice = "run: pip install '.[cluster]' in Roundtable's checkout"
    raise LabError(f"several machines need {error.name}; {advice}") from None

T = TypeVar("T")

logger = logging.getLogger(__name__)

_CONNECT_SECONDS, _QUICK_SECONDS = 20, 2


class DaskCluster:
    """A client of a scheduler that it starts over ssh, or of one that runs already.

    Its methods block, and any thread may call them. Once a machine or the scheduler has been lost,
    all of them raise a LabError that says which. Dask's own work is done in one more thread.
    """

    def __init__(self) -> None:
        self.lease = lease_seconds()
        self.machines: dict[str, list[str]] = {}
        """The addresses of each machine's Dask workers, by the machine's name."""
        self._ssh: DaskOverSsh | None = None
        self.client: Any = None
        """The asynchronous client, for coroutines that are given to `await_result`."""
        self._loss: Future[str] = Future()
        self._lost_machines: list[str] = []
        self._scheduler = "the Dask scheduler"
        # Dask would report a lost machine in tracebacks, for as long as it goes on trying.
        for name in "distributed", "tornado":
            logging.getLogger(name).setLevel(logging.CRITICAL)
        self._loop = asyncio.new_event_loop()
        self._loop.set_exception_handler(lambda _, problem: logger.debug("%s", problem))
        threading.Thread(target=self._loop.run_forever, daemon=True).start()

    def connect(self, machines: Sequence[str], scheduler: str | None, bytes_each: int = 0) -> None:
        """Starts Dask on the machines, as `DaskOverSsh` says, or else connects to the scheduler."""
        self.await_result(self._connect(machines, scheduler, bytes_each))

    def call(
        self,
        machines: Sequence[str],
        function: Callable[..., Any],
        *arguments: Any,
        is_quick: bool = False,
    ) -> list[Any]:
        """Calls a function on these machines at once. It raises an error only when all are done.

        A machine that takes half a lease over a call that `is_quick` is lost.
        """

        async def on_all() -> list[Any]:
            calls = (self._call(machine, function, arguments, is_quick) for machine in machines)
            return await asyncio.gather(*calls, return_exceptions=True)

        results = self.await_result(on_all())
        for result in results:
            if isinstance(result, BaseException):
                raise result
        return results

    def await_result(self, work: Coroutine[Any, Any, T]) -> T:
        if self._loss.done():
            work.close()
        else:
            future = asyncio.run_coroutine_threadsafe(work, self._loop)
            both: list[Future[Any]] = [future, self._loss]
            try:
                wait(both, return_when=FIRST_COMPLETED)
                if not self._loss.done():
                    return future.result()
            finally:
                future.cancel()
        raise LabError(self._loss.result())

    def give_up(self, reason: str) -> None:
        """Makes every call fail for this reason, unless there is another already."""
        with suppress(InvalidStateError):
            self._loss.set_result(reason)

    def close(self, farewell: Callable[[], Any] | None = None) -> None:
        """Calls `farewell` on each machine that is left, and ends what was started over ssh."""
        self.give_up("the lab has ended")
        asyncio.run_coroutine_threadsafe(self._close(farewell), self._loop).result()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
        self._loop.call_soon_threadsafe(self._loop.stop)

    async def _connect(
        self, machines: Sequence[str], scheduler: str | None, bytes_each: int
    ) -> None:
        security = None
        if machines:
            self._scheduler += f" on machine {quoted(machines[0])}"
            self._ssh = DaskOverSsh(machines, self.lease, bytes_each)
            scheduler, security = await self._ssh.start(), self._ssh.certificate.security()
        else:
            self._scheduler += f" at {scheduler}"
        options: dict[str, Any] = {"security": security, "timeout": _CONNECT_SECONDS}
        try:
            self.client = await Client(
                scheduler, asynchronous=True, set_as_default=False, **options
            )
            workers = (await self.client.scheduler.identity(n_workers=-1))["workers"]
        except ValueError as error:
            raise InputError(
                f"{quoted(str(scheduler))} is no scheduler's address: {error}"
            ) from None
        except Exception as error:
            reason = str(error.__cause__ or error).rpartition(">: ")[2]  # Dask begins with a repr.
            raise LabError(f"cannot reach {self._scheduler}: {reason}") from None

        by_host: dict[str, list[str]] = {}
        for address in sorted(workers, key=lambda address: str(workers[address]["name"])):
            by_host.setdefault(get_address_host(address), []).append(address)
        if self._ssh:
            self.machines = {name: by_host[host] for name, host in self._ssh.hosts.items()}
        else:
            for addresses in by_host.values():
                name = str(workers[addresses[0]]["name"])
                self.machines[get_address_host(name) if "://" in name else name] = addresses
        if not self.machines:
            raise LabError(f"{self._scheduler} has no workers")
        await self._require_open_ports(None if bytes_each else 1)

    async def _require_open_ports(self, workers_each: int | None) -> None:
        """Calls this many workers on each machine, or all. Joining shows only that they get out."""

        async def call(machine: str, worker: str) -> None:
            try:
                await asyncio.wait_for(self.client.run(int, workers=[worker]), seconds)
            except OSError:
                advice = ports.ADVICE if self._ssh else "let that port through its firewall"
                raise LabError(
                    f"machine {quoted(machine)}: {self._scheduler} cannot reach the worker at "
                    f"{worker}; {advice}"
                ) from None

        # The workers of a cluster that runs already may be busy with someone else's work.
        seconds = ports.ANSWER_SECONDS if self._ssh else self.lease / 2
        used = ((name, x) for name, each in self.machines.items() for x in each[:workers_each])
        await asyncio.gather(*(call(name, worker) for name, worker in used))

    async def _call(
        self, machine: str, function: Callable[..., Any], arguments: Sequence[Any], is_quick: bool
    ) -> Any:
        worker = self.machines[machine][0]
        try:
            async with asyncio.timeout(self.lease / 2 if is_quick else None):
                return (await self.client.run(function, *arguments, workers=[worker]))[worker]
        except RoundtableError as error:
            raise type(error)(f"machine {quoted(machine)}: {error}") from None
        except OSError as error:  # This includes timeouts and connections that have closed.
            await self._note_loss(machine, has_timed_out=isinstance(error, TimeoutError))
            raise LabError(self._loss.result()) from None
        except Exception as error:
            raise LabError(f"machine {quoted(machine)}: {type(error).__name__}: {error}") from None

    async def _note_loss(self, machine: str, has_timed_out: bool) -> None:
        how = f"has not answered for {self.lease / 2:.0f} s" if has_timed_out else "has gone"
        try:
            await asyncio.wait_for(self.client.scheduler.identity(), _QUICK_SECONDS)
        except Exception:
            self._lost_machines += self.machines
            self.give_up(f"{self._scheduler} {how}, so the lab cannot go on")
        else:
            self._lost_machines.append(machine)
            self.give_up(f"machine {quoted(machine)} {how}, so the lab cannot go on")

    async def _close(self, farewell: Callable[[], Any] | None) -> None:
        client, self.client = self.client, None
        if client:
            left = [x[0] for name, x in self.machines.items() if name not in self._lost_machines]
            with suppress(Exception):
                if farewell and left:
                    leaving = client.run(farewell, workers=left, on_error="ignore")
                    await asyncio.wait_for(leaving, self.lease)
            with suppress(Exception):
                await asyncio.wait_for(client.close(), _QUICK_SECONDS)
        if self._ssh:
            await self._ssh.end(self._lost_machines)
