"""Headless Chromium, driven over its DevTools pipe, so that the tests need no driver and no port."""

import base64
import json
import os
import signal
import time
from contextlib import suppress

_FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-dev-shm-usage",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    "--remote-debugging-pipe",
]


class Browser:
    def __init__(self, executable, profile):
        flags = [*_FLAGS, f"--user-data-dir={profile}", *(["--no-sandbox"] if os.geteuid() == 0 else [])]
        (its_input, commands), (answers, its_output) = os.pipe(), os.pipe()
        wiring = [(os.POSIX_SPAWN_DUP2, its_input, 3), (os.POSIX_SPAWN_DUP2, its_output, 4)]
        wiring += [(os.POSIX_SPAWN_OPEN, fd, os.devnull, os.O_WRONLY, 0) for fd in (1, 2)]
        self._pid = os.posix_spawn(
            executable, [executable, *flags], os.environ, file_actions=wiring, setsid=True
        )
        os.close(its_input)
        os.close(its_output)
        self._commands, self._answers = commands, answers
        self._unread, self._count = b"", 0
        self.events = []

    def call(self, method, session=None, **params):
        self._count += 1
        command = {"id": self._count, "method": method, "params": params}
        os.write(
            self._commands, json.dumps(command | ({"sessionId": session} if session else {})).encode() + b"\0"
        )
        while (message := self._receive()).get("id") != self._count:
            self.events.append(message)
        assert "error" not in message, message
        return message["result"]

    def _receive(self):
        while b"\0" not in self._unread:
            data = os.read(self._answers, 2**20)
            assert data, "Chromium has exited"
            self._unread += data
        message, _, self._unread = self._unread.partition(b"\0")
        return json.loads(message)

    def close(self):
        with suppress(ProcessLookupError):
            os.killpg(self._pid, signal.SIGKILL)
        os.waitpid(self._pid, 0)
        os.close(self._commands)
        os.close(self._answers)


class Page:
    def __init__(self, browser, url, *, width=1400, height=900, dark=False, scale=1):
        self._browser = browser
        self._target = browser.call("Target.createTarget", url="about:blank")["targetId"]
        self._session = browser.call("Target.attachToTarget", targetId=self._target, flatten=True)[
            "sessionId"
        ]
        for domain in ("Runtime", "Log", "Network"):
            self.call(f"{domain}.enable")
        size = {"width": width, "height": height, "deviceScaleFactor": scale, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **size)
        scheme = {"name": "prefers-color-scheme", "value": "dark" if dark else "light"}
        self.call("Emulation.setEmulatedMedia", features=[scheme])
        self.call("Page.navigate", url=url)
        self.wait_for("document.querySelector('.rule canvas')")

    def call(self, method, **params):
        return self._browser.call(method, self._session, **params)

    def run(self, expression):
        answer = self.call("Runtime.evaluate", expression=expression, returnByValue=True, awaitPromise=True)
        assert "exceptionDetails" not in answer, answer["exceptionDetails"]
        return answer["result"].get("value")

    def wait_for(self, condition, seconds=60):
        deadline = time.monotonic() + seconds
        while not self.run(f"Boolean({condition})"):
            assert time.monotonic() < deadline, (condition, self.problems, self.texts("body"))
            time.sleep(0.03)

    def texts(self, selector):
        return self.run(f"[...document.querySelectorAll({json.dumps(selector)})].map(node => node.innerText)")

    def wait_for_text(self, selector, words):
        found = f"[...document.querySelectorAll({json.dumps(selector)})]"
        self.wait_for(f"{found}.some(node => node.innerText.includes({json.dumps(words)}))")

    def mouse(self, kind, selector, across=0.5):
        """`kind` is Moved, Pressed or Released; `across` is a share of the element's width."""
        box = self.run(f"document.querySelector({json.dumps(selector)}).getBoundingClientRect().toJSON()")
        place = {"x": box["x"] + across * box["width"], "y": box["y"] + box["height"] / 2}
        button = {} if kind == "Moved" else {"button": "left", "clickCount": 1}
        self.call("Input.dispatchMouseEvent", type=f"mouse{kind}", **place, **button)

    def click(self, selector, across=0.5):
        for kind in ("Moved", "Pressed", "Released"):
            self.mouse(kind, selector, across)

    def screenshot(self):
        return base64.b64decode(self.call("Page.captureScreenshot")["data"])

    def _events(self, *methods):
        own = (event for event in self._browser.events if event.get("sessionId") == self._session)
        return [event["params"] for event in own if event["method"] in methods]

    @property
    def problems(self):
        """Exceptions, and all that the console shows, such as what the page's policy has blocked."""
        return self._events("Runtime.exceptionThrown", "Log.entryAdded")

    @property
    def requests(self):
        return [event["request"]["url"] for event in self._events("Network.requestWillBeSent")]

    def close(self):
        self._browser.call("Target.closeTarget", targetId=self._target)
