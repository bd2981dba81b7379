"""Drives headless Chromium over its DevTools pipe, with real key and mouse events."""

import json
import os
import select
import subprocess

PATIENCE = 60
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--remote-debugging-pipe",
]
KEY_CODES = {"Tab": 9, "Enter": 13, "Escape": 27, "End": 35, "Home": 36, "ArrowRight": 39}


class Chromium:
    expects_failed_requests = False

    def __init__(self, program, profile):
        flags = [*FLAGS, f"--user-data-dir={profile}", *["--no-sandbox"] * (os.geteuid() == 0)]
        # Chromium wants the pipe on descriptors 3 and 4, which Popen cannot choose.
        self._process = subprocess.Popen(
            ["sh", "-c", 'exec "$@" 3<&0 4>&1 0</dev/null 1>&2', "sh", program, *flags],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            bufsize=0,
        )
        self._unread, self._calls, self._tab, self.events = b"", 0, {}, []
        target = self.call("Target.createTarget", url="about:blank")
        self._tab = self.call("Target.attachToTarget", flatten=True, **target)
        for domain in "Page", "Runtime", "Log", "Network":
            self.call(f"{domain}.enable")
        self.resize(1280, 760)

    def close(self):
        self._process.stdin.close()  # It exits when its pipe does.
        try:
            self._process.wait(PATIENCE)
        finally:
            self._process.kill()
            self._process.stdout.close()

    def _receive(self):
        while b"\0" not in self._unread:
            assert select.select([self._process.stdout], [], [], PATIENCE)[0], "Chromium hangs"
            chunk = self._process.stdout.read(1 << 20)
            assert chunk, "Chromium has exited"
            self._unread += chunk
        text, self._unread = self._unread.split(b"\0", 1)
        message = json.loads(text)
        if "method" in message:
            self.events.append(message)
        return message

    def call(self, method, **params):
        self._calls += 1
        request = {"id": self._calls, "method": method, "params": params, **self._tab}
        self._process.stdin.write(json.dumps(request).encode() + b"\0")
        while (reply := self._receive()).get("id") != self._calls:
            pass
        assert "error" not in reply, reply
        return reply["result"]

    def seen(self, method):
        return [event["params"] for event in self.events if event["method"] == method]

    def errors(self):
        logged = self.seen("Log.entryAdded")
        if self.expects_failed_requests:
            logged = [each for each in logged if each["entry"]["source"] != "network"]
        return self.seen("Runtime.exceptionThrown") + logged

    def resize(self, width, height):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **size)

    def prefer(self, scheme):
        features = [{"name": "prefers-color-scheme", "value": scheme}]
        self.call("Emulation.setEmulatedMedia", features=features)

    def go_to(self, url):
        self._load("Page.navigate", url=url)

    def reload(self):
        self._load("Page.reload")

    def _load(self, method, **params):
        self.events.clear()
        self.call(method, **params)
        while not self.seen("Page.loadEventFired"):
            self._receive()

    def open(self, path):
        self.go_to(path.as_uri())
        self.wait_for("document.querySelector('#panel h2')")

    def evaluate(self, expression):
        reply = self.call(
            "Runtime.evaluate", expression=expression, awaitPromise=True, returnByValue=True
        )
        assert "exceptionDetails" not in reply, reply
        return reply["result"].get("value")

    def settle(self):
        """Wait until what was asked for has been drawn."""
        self.evaluate("new Promise(requestAnimationFrame)")

    def wait_for(self, condition):
        for _ in range(60 * PATIENCE):
            is_met = self.evaluate(f"Boolean({condition})")
            self.settle()
            assert not self.errors()
            if is_met:
                return
        raise AssertionError(f"never true: {condition}")

    def each(self, selector, expression="e.textContent"):
        found = f"document.querySelectorAll({json.dumps(selector)})"
        return self.evaluate(f"[...{found}].map(e => {expression})")

    def text(self, selector):
        (text,) = self.each(selector)
        return text

    def rows(self, table):
        return self.each(f"{table} tbody tr:not([hidden])", "[...e.cells].map(c => c.innerText)")

    def search_boxes(self):
        return self.each("#finder input", "e.value")

    def wait_for_text(self, selector, part):
        found = f"document.querySelector({json.dumps(selector)})"
        self.wait_for(f"{found}?.textContent.includes({json.dumps(part)})")

    def centre(self, selector):
        box = self.each(selector, "e.getBoundingClientRect().toJSON()")[0]
        return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2

    def mouse(self, kind, x, y, **more):
        self.call("Input.dispatchMouseEvent", type=f"mouse{kind}", x=x, y=y, **more)

    def drag(self, start, end):
        for kind, point in ("Pressed", start), ("Moved", end), ("Released", end):
            self.mouse(kind, *point, button="left", clickCount=1)
        self.settle()

    def click(self, selector):
        self.each(selector, "e.closest('#panel') && e.scrollIntoView({block: 'center'})")
        point = self.centre(selector)
        self.drag(point, point)

    def press(self, *keys):
        for key in keys:
            text = "\r" if key == "Enter" else key if len(key) == 1 else ""
            event = {"key": key, "windowsVirtualKeyCode": KEY_CODES.get(key, 0)}
            self.call("Input.dispatchKeyEvent", type="keyDown", text=text, **event)
            self.call("Input.dispatchKeyEvent", type="keyUp", **event)
        self.settle()

    def enter(self, selector, text):
        self.each(selector, "(e.focus(), e.select())")
        self.call("Input.insertText", text=text)
        self.press("Enter")
