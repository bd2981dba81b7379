"""The live page of a running lab: serving it, and keeping up with the lab for it.

One thread asks for the state and the counters, and another for the result, which can wait while
routes converge. So a page's request never waits behind a computation or a lab that has stopped.
Neither thread asks the lab for anything unless a page is asking too.
"""

import logging
import secrets
import threading
import time
from typing import Any, Self

from roundtable.api.base_lab import BaseLab
from roundtable.api.connection import Connection
from roundtable.common.errors import LabError, RoundtableError, Starting
from roundtable.common.text import printable
from roundtable.messages.small_requests import GetCables, GetState
from roundtable.report.payload import Editions
from roundtable.report.server import Application, Server

logger = logging.getLogger(__name__)

_CHECK_SECONDS = 0.1
_PATIENCE_SECONDS = 3
"""A page is told that the lab is slow if a reading takes longer than this."""
_FAREWELL_SECONDS = 2
"""Pages that are open get this long to hear that the lab has ended."""


class View:
    """A live page that is being served in the background. Get one from `Lab.view`.

    It ends with `close`, its `with` block, the lab or this process, and leaves the lab running.
    """

    url: str
    """The page's address. It holds the token, so whoever has it can fail the lab's links."""

    def __init__(self, lab: BaseLab, connection: Connection, port: int) -> None:
        token = secrets.token_urlsafe(32)
        self._stop, self._ended = threading.Event(), threading.Event()
        watcher = Watcher(lab, connection, self._stop)
        server = Server(Application(watcher, token), port)
        # A browser sends what follows the # to no server, and puts it in no Referer.
        self.url = f"{server.origin}/#{token}"
        watcher.start()
        threading.Thread(target=self._serve, args=(server,), daemon=True).start()

    def wait(self, timeout: float | None = None) -> bool:
        """Waits until the lab has ended or the view is closed. Returns False if time runs out."""
        return self._ended.wait(timeout)

    def close(self) -> None:
        """Stops serving, and returns once the port is free."""
        self._stop.set()
        self.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _serve(self, server: Server) -> None:
        try:
            server.serve_until(self._stop)
        finally:
            self._stop.set()
            self._ended.set()


class Watcher:
    """The latest that is known of one lab. It watches until `stop` is set, or the lab ends."""

    def __init__(self, lab: BaseLab, connection: Connection, stop: threading.Event) -> None:
        self._lab, self._connection, self._stop = lab, connection, stop
        self._pid = connection.entry.pid()
        if self._has_ended():
            raise LabError("the lab has ended")
        self._editions = Editions()
        self._reading: dict[str, Any] = {}
        self._has_read = threading.Condition()
        self._wants_reading, self._wants_result = threading.Event(), threading.Event()
        self._asked_at = -float("inf")
        self._verdicts = self._verdicts_shown = -1
        self._result_trouble = ""

    def start(self) -> None:
        for work in self._keep_reading, self._keep_result:
            threading.Thread(target=work, daemon=True).start()

    def state(self) -> dict[str, Any]:
        """Returns a fresh reading. If there is none to be had, `trouble` says why."""
        self._asked_at = time.monotonic()
        reading = self._next_reading()
        return {"edition": self._editions.number, "trouble": self._result_trouble, **reading}

    def result(self) -> bytes:
        return self._editions.latest

    def set_link(self, a: str, b: str, up: bool, interface: str | None = None) -> None:
        if self._has_ended():
            raise LabError("the lab has ended")
        (self._lab.link_up if up else self._lab.link_down)(a, b, interface=interface)

    def _has_ended(self) -> bool:
        """A later lab of the same name is another lab, and the token is not for that one."""
        pid = self._connection.entry.pid()
        return self._connection.has_ended or pid is None or pid != self._pid

    def _next_reading(self) -> dict[str, Any]:
        with self._has_read:
            last = self._reading
            self._wants_reading.set()
            if last.get("state") == "ended" or self._has_read.wait(_PATIENCE_SECONDS):
                return self._reading
        return {"trouble": "the lab is slow to answer"}

    def _publish(self, reading: dict[str, Any]) -> None:
        with self._has_read:
            self._reading = reading
            self._wants_reading.clear()
            self._has_read.notify_all()

    def _keep_reading(self) -> None:
        try:
            while not self._stop.is_set():
                is_wanted = self._wants_reading.wait(_CHECK_SECONDS)
                if self._has_ended():
                    self._publish({"state": "ended"})
                    if time.monotonic() < self._asked_at + _FAREWELL_SECONDS:
                        self._stop.wait(_FAREWELL_SECONDS)
                    return
                if is_wanted:
                    self._publish(self._read())
                    self._stop.wait(_CHECK_SECONDS)  # Many pages then share the next reading.
        finally:
            self._stop.set()
            with self._has_read:
                self._has_read.notify_all()

    def _read(self) -> dict[str, Any]:
        try:
            # The state comes last, so that it tells of any change that the cables show.
            cables = self._connection.call(GetCables())
            lab = self._connection.call(GetState())
        except Starting:
            return {"state": "starting"}
        except RoundtableError as error:
            return {"trouble": printable(str(error))}
        # The page must not call its tables verified while they are those of an older verdict.
        self._verdicts = lab.verdicts
        if is_behind := lab.verdicts != self._verdicts_shown:
            self._wants_result.set()
        return {
            "state": "updating" if is_behind and lab.state == "verified" else lab.state,
            "problems": list(map(printable, lab.problems)),
            "time": time.monotonic(),
            "cables": [
                [
                    c.source,
                    c.target,
                    c.is_up,
                    c.sent,
                    c.received,
                    printable(c.interface),
                    c.is_silent,
                ]
                for c in cables
            ],
        }

    def _keep_result(self) -> None:
        while not self._stop.is_set():
            if not self._wants_result.wait(_CHECK_SECONDS):
                continue
            self._wants_result.clear()
            if self._verdicts != self._verdicts_shown:
                started = time.monotonic()
                self._fetch_result()
                # A lab that changes all the time must not spend all its time on the page.
                self._stop.wait(min(2, time.monotonic() - started))

    def _fetch_result(self) -> None:
        """Takes in the lab's result. After a failure, the next reading asks for it again."""
        verdicts = self._verdicts
        try:
            self._editions.add(self._lab.result)
        except Exception as error:  # The page must say so, and not go stale in silence.
            trouble = f"the tables may be out of date: {printable(str(error))}"
            if not isinstance(error, RoundtableError) and trouble != self._result_trouble:
                logger.exception("cannot show the lab's result")
            self._result_trouble = trouble
        else:
            self._verdicts_shown, self._result_trouble = verdicts, ""
