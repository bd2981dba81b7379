"""`roundtable-dask ADDRESS`: a Dask scheduler or worker, as `ssh.py` starts it on a machine.

It reads its orders from standard input, which keeps the certificate off every command line. It
lives for as long as more lines keep coming. `orders.py` has the conversation.
"""

import asyncio
import logging
import os
import select
import shutil
import sys
import tempfile
from collections.abc import Iterator
from itertools import islice
from typing import Any

from roundtable.cluster import addresses, ports
from roundtable.cluster.orders import ANSWER, Order, Place, versions
from roundtable.common.errors import LabError
from roundtable.messages.envelope import decode, encode


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit("roundtable-dask is for `roundtable --machines` to run, over ssh")
    try:
        import dask.config
    except ImportError:
        sys.exit("Dask is not installed; run: pip install '.[cluster]' in Roundtable's checkout")
    if (wanted := _read_line().decode().strip()) != versions():
        sys.exit(f"it has {versions()}, and yours has {wanted}")
    order: Order = decode(_read_line(), Order)
    # Dask serves HTTP even without a dashboard. That is given loopback, and no pages.
    pages: dict[str, Any] = {f"distributed.{x}.http.routes": [] for x in ("scheduler", "worker")}
    dask.config.set(pages | {"logging.distributed": "error"})
    import distributed  # noqa: F401  It is slow to load, so all machines do that at the same time.

    messages = _messages(order.lease)
    try:
        _answer(sys.argv[1])
        _answer(addresses.sources(decode(next(messages), list[str])))
        place: Place = decode(next(messages), Place)
    except StopIteration:
        return
    asyncio.run(_serve(order, place, messages))


async def _serve(order: Order, place: Place, messages: Iterator[bytes]) -> None:
    from roundtable.cluster import station

    logging.getLogger("distributed").setLevel(logging.CRITICAL)
    logging.getLogger("tornado").setLevel(logging.CRITICAL)
    scratch = tempfile.mkdtemp(prefix="roundtable-")
    ended = asyncio.create_task(asyncio.to_thread(list, messages))
    started = asyncio.create_task(_start(order, place, scratch))
    await asyncio.wait([started, ended], return_when=asyncio.FIRST_COMPLETED)
    try:
        if started.done():
            _answer(started.result()[0].address)
            await ended
    except Exception as error:
        print(f"Dask does not start: {error.__cause__ or error}", file=sys.stderr, flush=True)
    finally:
        station.end_all()
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(0)  # Dask's own ending would wait for peers that may be gone.


async def _start(order: Order, place: Place, scratch: str) -> list[Any]:
    """Returns Dask's servers, once they run."""
    from distributed import Nanny, Scheduler, Worker

    from roundtable.cluster.certificate import Certificate
    from roundtable.plan.memory import processes_that_fit

    host, scheduler = place
    free = order.ports.free(host)
    options: dict[str, Any] = {
        # Without a host, Dask would look up its route to a public address.
        "host": f"[{host}]" if ":" in host else host,
        "protocol": "tls",
        "security": Certificate(*order.certificate).security(),
        "dashboard": False,
        "dashboard_address": "127.0.0.1:0",
    }
    if scheduler is None:
        return [await Scheduler(port=next(free), **options)]
    if reason := await ports.obstacle(scheduler):  # Dask would go on trying for ever.
        raise LabError(f"it cannot reach the scheduler at {scheduler} ({reason}); {ports.ADVICE}")
    options |= {"nthreads": 1, "memory_limit": 0, "local_directory": scratch}
    if not order.bytes_each:
        return [await Worker(scheduler, name=order.name, port=next(free), **options)]
    options["silence_logs"] = logging.CRITICAL
    nannies = (
        Nanny(scheduler, name=f"{order.name}/{core}", worker_port=port, **options)
        for core, port in enumerate(islice(free, processes_that_fit(order.bytes_each)))
    )
    return await asyncio.gather(*nannies)


def _read_line() -> bytes:
    """It reads no further than the line's end, so that `select` can tell whether more has come."""
    with open(0, "rb", buffering=0, closefd=False) as stdin:
        return stdin.readline()


def _messages(lease: float) -> Iterator[bytes]:
    """Yields the lines that are not blank, until the input ends or is silent for a whole lease."""
    while select.select([0], [], [], lease)[0] and (line := _read_line()):
        if line.strip():
            yield line


def _answer(value: object) -> None:
    os.write(1, ANSWER + encode(value))


if __name__ == "__main__":
    main()
