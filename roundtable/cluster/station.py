"""The functions that Dask calls on each machine. They start a lab's worker, and relay to it.

A Dask worker stays on the machine's own network, while a lab's worker is in namespaces with no way
out. A Unix socket joins the two. All that travels is the lab's own typed messages, as bytes.

Dask finds these functions by name. A machine with another release can say so only while `survey`
and what it returns keep their names and modules.
"""

import asyncio
import os
import threading
from typing import NamedTuple

from roundtable.cluster.orders import versions
from roundtable.launching import doctor, launcher, registry
from roundtable.launching.doctor import Finding
from roundtable.messages.transport import GREETING
from roundtable.plan import memory

_LONGEST_REPLY = 1 << 32
_HEARTBEAT = b'{"type":"Heartbeat"'

_workers: dict[str, tuple[registry.Entry, threading.Thread]] = {}
"""The labs' workers that run here, by the name of each lab, with the thread that awaits each."""


class Survey(NamedTuple):
    """What a machine has to offer."""

    versions: str
    findings: list[Finding]
    memory: int


async def survey(is_thorough: bool) -> Survey:
    """Without `is_thorough`, it looks only at what every lab needs."""
    examine = doctor.examine if is_thorough else lambda: list(doctor.necessities())
    root = Finding("root")
    if os.geteuid():
        root = Finding("root", "the Dask worker does not run as root", "sudo dask worker ...")
    return Survey(versions(), [root, *await asyncio.to_thread(examine)], memory.available())


def start_worker(lab: str, lease: float, log_level: str) -> None:
    registry.running()  # This clears away the files that killed labs have left.
    entry = registry.Entry(lab)
    with open("/proc/self/ns/net") as underlay:
        arguments, inherit = [str(underlay.fileno()), str(lease)], [underlay.fileno()]
        launch = launcher.Launch(
            entry,
            module="roundtable.machine",
            arguments=arguments,
            inherit=inherit,
            log_level=log_level,
        )

    def clear_up_after_it() -> None:
        launch.process.wait()
        launch.release()
        entry.remove_if_ended()
        del _workers[lab]

    _workers[lab] = entry, threading.Thread(target=clear_up_after_it, daemon=True)
    _workers[lab][1].start()


async def relay(lab: str, request: bytes) -> bytes | None:
    """Returns the worker's last reply to an encoded request, or None if the worker has ended."""
    try:
        path = _workers[lab][0].socket
        reader, writer = await asyncio.open_unix_connection(path, limit=_LONGEST_REPLY)
    except (KeyError, OSError):
        return None
    try:
        writer.write(GREETING + request)
        await reader.readuntil()
        while (reply := await reader.readuntil()).startswith(_HEARTBEAT):
            pass
        return reply
    except (OSError, EOFError):
        return None
    finally:
        writer.close()


async def end_worker(lab: str) -> None:
    await asyncio.to_thread(_end, lab)


def end_all() -> None:
    for lab in list(_workers):
        _end(lab)


def _end(lab: str) -> None:
    if running := _workers.get(lab):
        launcher.end(running[0])
        running[1].join()
