"""The TCP ports on which Dask listens: choosing them, and finding out that one is blocked."""

import asyncio
import errno
import os
import re
import socket
from collections.abc import Iterator
from contextlib import suppress
from itertools import repeat
from ssl import SSLContext, SSLError
from typing import NamedTuple
from urllib.parse import urlsplit

from roundtable.cluster.addresses import family
from roundtable.common.errors import InputError, LabError
from roundtable.common.text import quoted

VARIABLE = "ROUNDTABLE_PORTS"
ANSWER_SECONDS = 6
"""A port that is silent for this long counts as blocked. TCP has then tried three times."""
ADVICE = f"set {VARIABLE} to TCP ports that the machines' firewalls admit, such as 18113-18199"

_LAST_PORT = 65535


class Ports(NamedTuple):
    """A range of ports, with both its ends. (0, 0) leaves the choice to the kernel."""

    first: int
    last: int

    @classmethod
    def chosen(cls) -> "Ports":
        if not (text := os.environ.get(VARIABLE)):
            return cls(0, 0)
        if match := re.fullmatch(r"([0-9]{1,5})[-:]([0-9]{1,5})", text.strip()):
            ports = cls(int(match[1]), int(match[2]))
            if 0 < ports.first < ports.last <= _LAST_PORT:
                return ports
        raise InputError(
            f"{VARIABLE} must be a range of two ports or more, such as 18113-18199, "
            f"not {quoted(text)}"
        )

    def free(self, host: str) -> Iterator[int]:
        """Yields those that are free at this address. Raises LabError if there is none."""
        if not self.first:
            yield from repeat(0)
        is_any_free = False
        for port in range(self.first, self.last + 1):
            with suppress(OSError):
                socket.create_server((host, port), family=family(host)).close()
                is_any_free = True
                yield port
        if not is_any_free:
            raise LabError(
                f"no TCP port from {self.first} to {self.last} is free; widen {VARIABLE}"
            )


async def obstacle(address: str, tls: SSLContext | None = None) -> str:
    """Returns why no connection can be made to one of Dask's addresses, or "" if one can."""
    parts = urlsplit(address)
    try:
        async with asyncio.timeout(ANSWER_SECONDS):
            _, writer = await asyncio.open_connection(parts.hostname, parts.port, ssl=tls)
    except TimeoutError:
        return f"no answer in {ANSWER_SECONDS} s"
    except SSLError:
        return "another program answers"
    except OSError as error:
        return os.strerror(error.errno or errno.ECONNRESET)
    writer.transport.abort()
    return ""
