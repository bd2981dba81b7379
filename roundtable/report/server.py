"""The live page's server. `assets/live/client.js` sends its requests, and `api/view.py` runs it.

GET /         the page, which says nothing of the lab and so needs no token
GET /state    the lab's state, its cables' counters, and the latest result's edition
GET /result   the latest result, or null if there is none yet
POST /link    fails or restores a link, and answers once the routes are verified

Every user of the machine can reach a loopback port, and so can every site that the user's browser
has open. The token keeps both out. It travels in a header and not in a cookie, because a browser
would send a cookie to every other port of the same host.
"""

import errno
import json
import os
import re
import secrets
import socket
import threading
from http import HTTPStatus
from typing import Any, Protocol
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

import msgspec
from waitress import wasyncore
from waitress.server import create_server

from roundtable.common.errors import InputError, RoundtableError
from roundtable.common.text import printable
from roundtable.report.page import assemble

_ADDRESS = "127.0.0.1"
_THREADS = 16
_LARGEST_BODY = 64 * 1024
_STOP_CHECK_SECONDS = 0.1
_SCRIPTS = "client", "cables", "places", "picker", "cable_panel", "keeping", "page", "main"
_METHODS = {"/": "GET", "/state": "GET", "/result": "GET", "/link": "POST"}
_JSON = "application/json"
_HEADERS = (
    ("Cache-Control", "no-store"),
    # The page states the rest of its policy itself.
    ("Content-Security-Policy", "frame-ancestors 'none'; base-uri 'none'; form-action 'none'"),
    ("Cross-Origin-Opener-Policy", "same-origin"),
    ("Cross-Origin-Resource-Policy", "same-origin"),
    ("Referrer-Policy", "same-origin"),
    ("X-Content-Type-Options", "nosniff"),
    ("X-Frame-Options", "DENY"),
)
# Any port will do, since a tunnel may begin at another port than the one at which it ends.
_LOOPBACK = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:[0-9]{1,5})?")


class Server:
    """A port on loopback, at which Waitress runs an application. It keeps no log of requests."""

    def __init__(self, application: WSGIApplication, port: int) -> None:
        listener = _listen(port)
        self.origin = f"http://{_ADDRESS}:{listener.getsockname()[1]}"
        self._channels: dict[int, Any] = {}
        self._waitress = create_server(
            application,
            map=self._channels,
            sockets=[listener],
            threads=_THREADS,
            max_request_body_size=_LARGEST_BODY,
            log_socket_errors=False,  # A tab that closes in mid-answer is no cause for a traceback.
        )

    def serve_until(self, stop: threading.Event) -> None:
        """Answers requests until the event is set, and then gives up the port."""
        try:
            # Waitress's own `run` can be ended only by a signal, which a library must not rely on.
            while not stop.is_set():
                wasyncore.loop(_STOP_CHECK_SECONDS, use_poll=True, map=self._channels, count=1)
        finally:
            self._waitress.task_dispatcher.shutdown()
            wasyncore.close_all(self._channels)


def _listen(port: int) -> socket.socket:
    if type(port) is not int or not 0 <= port <= 65535:
        raise InputError(f"a port is a whole number from 0 to 65535, not {port!r}")
    try:
        return socket.create_server((_ADDRESS, port))
    except OSError as error:
        is_in_use = error.errno == errno.EADDRINUSE
        reason = "it is in use" if is_in_use else os.strerror(error.errno or 0)
        raise InputError(
            f"cannot listen on port {port}: {reason}; choose another, or 0 for any free port"
        ) from None


class Subject(Protocol):
    """The lab that a live page shows. Only `set_link` may wait for a verdict."""

    def state(self) -> dict[str, Any]: ...

    def result(self) -> bytes: ...

    def set_link(self, a: str, b: str, up: bool, interface: str | None) -> None: ...


class _LinkChange(msgspec.Struct, forbid_unknown_fields=True):
    """The body of a request to fail or restore the cables between two names."""

    a: str
    b: str
    up: bool
    interface: str | None = None
    """If this is given, only the cable on this interface of `a` changes."""


class Application:
    """The WSGI application that serves one lab's page to whoever has the token."""

    def __init__(self, subject: Subject, token: str) -> None:
        self._subject, self._token = subject, token
        self._changing = threading.Lock()
        scripts = [f"live/{name}" for name in _SCRIPTS]
        self._page = assemble("Lab", scripts, styles=["live/page"], may_connect=True).encode()

    def __call__(self, request: WSGIEnvironment, start_response: StartResponse) -> list[bytes]:
        status, headers = HTTPStatus.OK, list(_HEADERS)
        try:
            kind, body = self._answer(request)
        except _Refusal as refusal:
            reason = "\n".join(map(printable, str(refusal).split("\n")))
            status, kind, body = refusal.status, _JSON, json.dumps({"error": reason}).encode()
        if status == HTTPStatus.METHOD_NOT_ALLOWED:
            headers.append(("Allow", _METHODS[request["PATH_INFO"]]))
        headers += [("Content-Type", kind), ("Content-Length", str(len(body)))]
        start_response(f"{status.value} {status.phrase}", headers)
        return [] if request["REQUEST_METHOD"] == "HEAD" else [body]

    def _answer(self, request: WSGIEnvironment) -> tuple[str, bytes]:
        _require_own_origin(request)
        if (path := request["PATH_INFO"]) not in _METHODS:
            raise _Refusal(HTTPStatus.NOT_FOUND, "there is no such page")
        if request["REQUEST_METHOD"] != _METHODS[path]:
            raise _Refusal(HTTPStatus.METHOD_NOT_ALLOWED, f"{path} takes only {_METHODS[path]}")
        if path == "/":
            return "text/html; charset=utf-8", self._page
        _require_token(request, self._token)
        if path == "/state":
            return _JSON, json.dumps(self._subject.state()).encode()
        if path == "/result":
            return _JSON, self._subject.result()
        self._change(_read_change(request))
        return _JSON, b"{}"

    def _change(self, change: _LinkChange) -> None:
        # Changes that waited in line could take up all threads, and leave none to tell the state.
        if not self._changing.acquire(blocking=False):
            raise _Refusal(HTTPStatus.CONFLICT, "another change is under way; try again after it")
        try:
            self._subject.set_link(change.a, change.b, change.up, change.interface)
        except InputError as error:
            raise _Refusal(HTTPStatus.BAD_REQUEST, str(error)) from None
        except RoundtableError as error:
            raise _Refusal(HTTPStatus.BAD_GATEWAY, str(error)) from None
        finally:
            self._changing.release()


def _read_change(request: WSGIEnvironment) -> _LinkChange:
    try:
        return msgspec.json.decode(request["wsgi.input"].read(), type=_LinkChange)
    except (msgspec.DecodeError, UnicodeError) as error:
        example = '{"a": "r1", "b": "r2", "up": false}'
        raise _Refusal(HTTPStatus.BAD_REQUEST, f"{error}; send JSON such as {example}") from None


class _Refusal(Exception):
    """The reason why a request is not carried out, with its HTTP status."""

    def __init__(self, status: HTTPStatus, reason: str) -> None:
        super().__init__(reason)
        self.status = status


def _require_own_origin(request: WSGIEnvironment) -> None:
    """Refuses other sites' pages, even if such a site has made its name resolve to loopback."""
    host = request.get("HTTP_HOST", "").lower()
    if not _LOOPBACK.fullmatch(host):
        raise _Refusal(HTTPStatus.FORBIDDEN, "this page is served only as 127.0.0.1 or localhost")
    if request.get("HTTP_ORIGIN") not in (None, f"http://{host}"):
        raise _Refusal(HTTPStatus.FORBIDDEN, "requests from other pages are refused")


def _require_token(request: WSGIEnvironment, token: str) -> None:
    given = request.get("HTTP_AUTHORIZATION", "")
    if not secrets.compare_digest(given.encode(), f"Bearer {token}".encode()):
        raise _Refusal(
            HTTPStatus.FORBIDDEN,
            "the token is missing or wrong; open the whole address that `roundtable view` printed",
        )
