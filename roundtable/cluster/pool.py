"""Runs one function on many inputs, on every core of several machines."""

import asyncio
import secrets
import threading
import time
from collections.abc import Awaitable, Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from roundtable.cluster.dask_cluster import DaskCluster
from roundtable.cluster.orders import RENEWAL_SECONDS
from roundtable.common.errors import LabError, RoundtableError

T = TypeVar("T")
Input = TypeVar("Input")
Output = TypeVar("Output")

_functions: dict[str, tuple[Callable[[Any], Any], threading.Lock]] = {}
"""In a Dask worker, each pool's function. Only one of the worker's threads calls it at a time."""


@contextmanager
def cluster_pool(
    function: Callable[[Input], Output],
    machines: Sequence[str],
    scheduler: str | None,
    bytes_each: int,
) -> Iterator[Callable[[Iterable[Input]], Iterator[Output]]]:
    """Yields a `map` of the function, as `process_pool` does on one machine.

    Each worker has one copy of the function, which may keep about `bytes_each` of state.
    """
    name = secrets.token_hex(6)

    def keep_watch() -> None:
        with suppress(LabError):
            while True:
                cluster.call(list(cluster.machines), int, is_quick=True)
                time.sleep(RENEWAL_SECONDS)

    def result_of(start: Callable[[], Awaitable[T]]) -> T:
        async def work() -> T:
            return await start()

        try:
            return cluster.await_result(work())
        except RoundtableError:
            raise
        except Exception as error:
            cluster.call(list(cluster.machines), int, is_quick=True)  # This names a lost machine.
            raise LabError(f"a Dask worker has failed: {type(error).__name__}: {error}") from None

    async def submit(inputs: list[Input]) -> list[Any]:
        names = [name] * len(inputs)
        return list(cluster.client.map(_call, names, inputs, workers=workers, pure=False))

    def map_over(inputs: Iterable[Input]) -> Iterator[Output]:
        for future in result_of(lambda: submit(list(inputs))):
            yield result_of(future.result)

    def on_all(*call: Any) -> Awaitable[Any]:
        return asyncio.wait_for(cluster.client.run(*call, workers=workers), cluster.lease)

    with DaskCluster() as cluster:
        cluster.connect(machines, scheduler, bytes_each)
        workers = [address for each in cluster.machines.values() for address in each]
        threading.Thread(target=keep_watch, daemon=True).start()
        result_of(lambda: on_all(_keep, name, function))
        try:
            yield map_over
        finally:
            with suppress(LabError):  # A scheduler that was running already goes on without us.
                result_of(lambda: on_all(_forget, name))


def _keep(name: str, function: Callable[[Any], Any]) -> None:
    _functions[name] = function, threading.Lock()


def _forget(name: str) -> None:
    _functions.pop(name, None)


def _call(name: str, argument: Any) -> Any:
    function, lock = _functions[name]
    with lock:
        return function(argument)
