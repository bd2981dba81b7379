"""`roundtable view` and `Lab.view`, on real labs."""

import json
import signal
import subprocess
from contextlib import contextmanager
from functools import partial
from urllib.parse import urlsplit

import pytest
from labs import ROUNDTABLE, command, eventually, flooding
from report import networks
from report.live_page import ask, click_link

from roundtable import Lab, LabError

pytestmark = pytest.mark.lab


@contextmanager
def viewing(*options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*ROUNDTABLE, "view", *options], **pipes) as process:
        try:
            yield process, process.stdout.readline().strip()
        finally:
            process.kill()


def test_the_page_shows_traffic_fails_a_link_and_ends_with_the_lab(watch):
    with Lab.up("abilene", name="seen") as lab, viewing("--lab", "seen") as (process, url):
        page = watch(url)
        click_link(page, "seattle", "denver")
        assert page.text("#cable-state") == "Up"
        assert lab.status().down_links == []

        def flow(source, target, rate):
            return partial(lab.popen, source), lab.route(source, target).addresses[0], rate

        with flooding(flow("denver", "seattle", 5e4), flow("seattle", "denver", 8e6)):
            page.wait_for_text("#directions", "Mbit/s")
            rates = {row[0].split()[0]: row[2] for row in page.rows("#directions")}
            assert ["Mbit/s" in rates[end] for end in ("seattle", "denver")] == [True, False]
            assert any("Mbit/s" in text for text in page.each("#labels .caption"))

        page.enter("#from", "seattle")
        page.enter("#to", "denver")
        page.click("#fail")
        page.wait_for_text("#verdict", "Verified")
        assert page.text("#cable-state") == "Down"
        assert page.text("#paths") == "seattle → sunnyvale → denver"
        assert [set(ends) for ends in lab.status().down_links] == [{"seattle", "denver"}]
        assert page.each("#links .down", "e.getAttribute('d')") != [""]
        page.click("#restore")
        page.wait_for_text("#verdict", "Verified")
        assert (page.text("#cable-state"), page.text("#paths")) == ("Up", "seattle → denver")
        assert lab.route("seattle", "denver").via == ("denver",)

        page.enter("#to", "")
        lab.link_down("seattle", "denver")
        page.wait_for("!document.querySelector('#table').textContent.includes('denver eth')")
        shown = {row[0]: row[3].split()[0] for row in page.rows("#table")}
        assert shown == {to: route.via[0] for to, route in lab.routes("seattle").items()}

        page.expects_failed_requests = True
        lab.down()
        page.wait_for_text("#notice", "has ended")
        assert process.wait(60) == 0
        assert process.stderr.read().endswith("the lab has ended\n")


def test_neither_ctrl_c_nor_closing_a_view_ends_the_lab():
    with Lab.up(networks.office(), name="office") as lab:
        with viewing("--lab", "office", "--json") as (process, line):
            url = json.loads(line)["url"]
            assert ask(url, "/link", {"a": "r1", "b": "office", "up": False}).status == 200
            taken = command("view", "--lab", "office", "--port", urlsplit(url).port)
            assert (taken.returncode, taken.stdout) == (2, "")
            assert "it is in use" in taken.stderr
            process.send_signal(signal.SIGINT)
            assert (process.wait(60), process.stderr.read()) == (0, "")
        assert urlsplit(url).fragment not in "".join(lab.logs())

        with lab.view(port=0) as view:
            cables = eventually(lambda: ask(view.url, "/state").content.get("cables"))
            assert [cable[:2] for cable in cables if not cable[2]] == [["r1", "office"]]
        assert lab.ping("pc", "web")
    with pytest.raises(LabError, match="the lab has ended"):
        lab.view()


def test_the_page_follows_edits(watch):
    with Lab.up("abilene") as lab, lab.view() as view:
        page = watch(view.url)
        page.enter("#from", "denver")
        lab.node_remove("seattle")
        lab.node_add("<b>boise")
        lab.link_add("<b>boise", "denver", 9)
        page.wait_for_text("#table", "<b>boise")
        shown = {row[0]: row[3].split()[0] for row in page.rows("#table")}
        assert shown == {to: route.via[0] for to, route in lab.routes("denver").items()}
