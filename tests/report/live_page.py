"""What the tests of the live page share: a lab's stand-in, requests, and aiming at the drawing."""

import json
import threading
from http.client import HTTPConnection
from types import SimpleNamespace
from urllib.parse import urlsplit

from roundtable import LabError, SimulatedLab
from roundtable.api.view import View
from roundtable.messages.small_requests import CableState, GetCables
from roundtable.plan.parallel_links import source_interface


class StandIn:
    """A lab and its connection in one, whose topology, counters and faults a test can set."""

    def __init__(self, topology):
        self.entry, self.has_ended = SimpleNamespace(pid=lambda: 1), False
        self.verdicts, self.readings = 0, 0
        self.state, self.problems, self.failure, self.refusal = "verified", [], None, None
        self.step = {}
        """By a cable's ends, the bytes that its source sends between two readings."""
        self.sent = {}
        self.is_settled = threading.Event()
        self.is_settled.set()
        self.is_changing = threading.Event()
        self.become(topology)

    def become(self, topology):
        self.simulated = SimulatedLab(topology)
        self.verdicts += 1

    def view(self, port=0):
        return View(self, self, port)

    @property
    def result(self):
        assert self.is_settled.wait(60)
        return self.simulated.result

    def link_down(self, a, b, **which):
        self._change(self.simulated.link_down, a, b, **which)

    def link_up(self, a, b, **which):
        self._change(self.simulated.link_up, a, b, **which)

    def _change(self, change, *ends, **which):
        self.is_changing.set()
        assert self.is_settled.wait(60)
        if self.refusal:
            raise self.refusal
        change(*ends, **which)
        self.verdicts += 1

    def call(self, request):
        if self.failure:
            raise LabError(self.failure)
        if not isinstance(request, GetCables):
            return SimpleNamespace(state=self.state, problems=self.problems, verdicts=self.verdicts)
        self.readings += 1
        for ends, step in self.step.items():
            self.sent[ends] = self.sent.get(ends, 0) + step
        plan = self.simulated.result.routes.plan
        ends = [(cable.source, cable.target) for cable in plan.topology.cables]
        return [
            CableState(
                *pair,
                source_interface(plan, index),
                index not in plan.down,
                self.sent.get(pair, 0),
                0,
                index in plan.silent,
            )
            for index, pair in enumerate(ends)
        ]


def ask(url, path, body=None, *, method=None, **headers):
    """Sends a request with the address's token. A header that is None is left out."""
    address = urlsplit(url)
    headers = {"Authorization": f"Bearer {address.fragment}", **headers}
    if isinstance(body, dict):
        body = json.dumps(body)
    connection = HTTPConnection(address.netloc, timeout=60)
    try:
        sent = {name: value for name, value in headers.items() if value is not None}
        connection.request(method or ("GET" if body is None else "POST"), path, body, sent)
        reply = connection.getresponse()
        text = reply.read().decode()
    finally:
        connection.close()
    is_json = text and reply.headers["Content-Type"] == "application/json"
    content = json.loads(text) if is_json else text
    return SimpleNamespace(status=reply.status, headers=reply.headers, content=content)


def place_of(page, name):
    """Chooses a node by its name, and returns where it is on the screen."""
    page.press("Escape")
    page.enter("#from", name)
    return page.centre(".node.source")


def middle_of(page, a, b):
    (ax, ay), (bx, by) = place_of(page, a), place_of(page, b)
    page.press("Escape")
    return (ax + bx) / 2, (ay + by) / 2


def click_link(page, a, b):
    middle = middle_of(page, a, b)
    page.drag(middle, middle)
