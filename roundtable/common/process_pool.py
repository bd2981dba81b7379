"""Runs one function on many inputs, in processes that do not outlive this one."""

import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import contextmanager
from multiprocessing.connection import Connection, wait
from typing import Any, TypeVar

from roundtable.common.errors import LabError

Input = TypeVar("Input")
Output = TypeVar("Output")

_function: Callable[[Any], Any]
"""In a worker, what it does with each input."""


@contextmanager
def process_pool(
    function: Callable[[Input], Output], workers: int
) -> Iterator[Callable[[Iterable[Input]], Iterator[Output]]]:
    """Yields a `map` of the function. Each worker has one copy of it, which may keep state.

    An error or an interruption ends the workers at once, even in the middle of a call.
    """
    # Forking spares a user's script the `if __name__ == "__main__"` that other systems need.
    context = multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
    alarm, ring = multiprocessing.Pipe(duplex=False)

    def map_over(inputs: Iterable[Input]) -> Iterator[Output]:
        futures = [pool.submit(_call, each) for each in inputs]
        return (future.result() for future in futures)

    with alarm, ring, ProcessPoolExecutor(workers, context, _start, (function, alarm)) as pool:
        try:
            yield map_over
        except BrokenProcessPool:
            raise LabError("a worker process was killed; memory may have run out") from None
        except BaseException:
            ring.send(None)
            raise


def _start(function: Callable[[Any], Any], alarm: Connection) -> None:
    global _function
    _function = function
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent to handle.
    threading.Thread(target=_end_when_told, args=(alarm,), daemon=True).start()


def _end_when_told(alarm: Connection) -> None:
    """Ends this worker when the parent rings the alarm, or has itself ended."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    wait([alarm, parent.sentinel])
    os._exit(1)


def _call(argument: Any) -> Any:
    return _function(argument)
