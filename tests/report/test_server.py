"""What the live page's server answers, and what it refuses."""

import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from labs import SQUARE, eventually
from report.live_page import StandIn, ask

from roundtable import InputError, LabError, simulate
from roundtable.api.view import Watcher
from roundtable.messages.small_requests import GetCables
from roundtable.report.page import page

A, B = SQUARE.names[:2]
FAIL = {"a": A, "b": B, "up": False}


@pytest.fixture
def lab():
    return StandIn(SQUARE)


@pytest.fixture
def url(lab):
    with lab.view() as view:
        yield view.url


def test_only_the_empty_page_is_served_without_the_token(lab, url):
    token = urlsplit(url).fragment
    for wrong in None, "", "Bearer ", f"Bearer {token[:-1]}", f"Bearer {token}x", "Bearer é":
        for path, body in ("/state", None), ("/result", None), ("/link", FAIL):
            reply = ask(url, path, body, Authorization=wrong)
            assert (reply.status, list(reply.content)) == (403, ["error"])
    assert ask(url, f"/state?token={token}", Authorization=None).status == 403
    assert (lab.readings, lab.verdicts) == (0, 1)

    empty = ask(url, "/", Authorization=None)
    assert empty.status == 200
    assert token not in empty.content
    assert "frame-ancestors 'none'" in empty.headers["Content-Security-Policy"]
    with lab.view() as other:
        assert ask(other.url, "/state", Authorization=f"Bearer {token}").status == 403


def test_other_host_names_and_origins_are_refused_even_with_the_token(lab, url):
    for host in "example.test", "localhost.example.test", "127.0.0.1.example.test:80", "":
        assert ask(url, "/", Host=host).status == 403
        assert ask(url, "/link", FAIL, Host=host, Origin=f"http://{host}").status == 403
    for origin in "http://example.test", "null", "http://127.0.0.1:1", "":
        assert ask(url, "/state", Origin=origin).status == 403
        assert ask(url, "/link", FAIL, Origin=origin).status == 403
    assert lab.verdicts == 1


def test_a_tunnel_may_begin_at_another_port(lab, url):
    for host in "localhost:9000", "127.0.0.1:9000", "[::1]:9000":
        assert ask(url, "/link", FAIL, Host=host, Origin=f"http://{host}").status == 200
    assert lab.verdicts == 4


def test_bad_requests_are_explained_and_change_nothing(lab, url, caplog):
    for body, part in [
        ("", "send JSON such as"),
        ("[]", "Expected `object`"),
        (b'{"a": "\xff"}', "send JSON such as"),
        ({"a": A, "b": B}, "missing required field `up`"),
        (FAIL | {"up": "no"}, "Expected `bool`"),
        (FAIL | {"cost": 1}, "unknown field `cost`"),
        (FAIL | {"b": "nowhere"}, 'unknown node "nowhere"'),
    ]:
        reply = ask(url, "/link", body)
        assert reply.status == 400
        assert part in reply.content["error"]
    by_get = ask(url, "/link", FAIL, method="GET")
    assert (by_get.status, by_get.headers["Allow"]) == (405, "POST")
    assert ask(url, "/link", "", **{"Content-Length": "1000000"}).status == 413
    assert ask(url, "/page.py").status == 404
    assert lab.verdicts == 1
    assert not [record for record in caplog.records if record.exc_info]


def test_the_state_waits_neither_for_a_result_nor_for_a_change(lab, url):
    lab.is_settled.clear()
    lab.state = "converging"
    with ThreadPoolExecutor() as pool:
        change = pool.submit(ask, url, "/link", FAIL)
        assert lab.is_changing.wait(60)
        state = ask(url, "/state").content
        assert (state["state"], state["edition"], len(state["cables"])) == ("converging", 0, 4)
        assert ask(url, "/result").content is None
        assert ask(url, "/link", FAIL).status == 409
        lab.is_settled.set()
        assert change.result().status == 200
    lab.state = "verified"
    eventually(lambda: ask(url, "/state").content["state"] == "verified")
    assert sum(link["down"] for link in ask(url, "/result").content["links"]) == 1


def test_a_link_that_fails_during_a_reading_is_not_called_verified(lab, url):
    eventually(lambda: ask(url, "/state").content["state"] == "verified")
    answer = lab.call

    def fail_before_the_cables_are_read(request):
        if isinstance(request, GetCables):
            lab.link_down(A, B)
        return answer(request)

    lab.call = fail_before_the_cables_are_read
    assert ask(url, "/state").content["state"] == "updating"


def test_it_listens_on_loopback_alone_and_frees_its_port(lab):
    with lab.view() as view:
        port = urlsplit(view.url).port
        rows = [line.split() for line in Path("/proc/net/tcp").read_text().splitlines()]
        listening = [row[1] for row in rows if row[3] == "0A" and row[1].endswith(f":{port:04X}")]
        assert listening == [f"0100007F:{port:04X}"]
        assert ask(view.url, "/state").status == 200
        with pytest.raises(InputError, match=f"cannot listen on port {port}: it is in use"):
            lab.view(port)
        assert not view.wait(0)
    socket.create_server(("127.0.0.1", port)).close()
    with pytest.raises(InputError, match="from 0 to 65535"):
        lab.view(65536)


def test_a_later_lab_of_the_same_name_is_not_served(lab):
    watcher = Watcher(lab, lab, threading.Event())
    with lab.view() as view:
        lab.entry.pid = lambda: 2
        assert view.wait(60)
    with pytest.raises(LabError, match="the lab has ended"):
        watcher.set_link(A, B, up=False)
    watcher.start()
    eventually(lambda: watcher.state().get("state") == "ended")


def test_the_page_that_is_a_file_has_no_live_code():
    text = page(simulate(SQUARE))
    assert [word for word in ("fetch(", "connect-src", "LivePage") if word in text] == []
