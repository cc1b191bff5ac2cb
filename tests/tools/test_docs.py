"""The tutorial's commands, and the rule tests in the manual, run as they are written."""

import json
import os
import re
import shutil
import socket
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest

from tests.tools.support import ROOT

ATTACKED = {"flood", "scanner", "visitors"}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", (ROOT / "docs" / page).read_text(), re.M | re.S)


@pytest.fixture
def webhook():
    received = []

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            received.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(204)
            self.end_headers()

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.05]).start()
        yield f"http://127.0.0.1:{server.server_port}/", received
        server.shutdown()


def test_the_tutorial(rig, webhook, monkeypatch):
    url, received = webhook
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    for name, value in (
        ("KAFKA_BOOTSTRAP", rig.bootstrap),
        ("STREAM_AGENTS_DEMO", rig.name),
        ("WEBHOOK_URL", url),
    ):
        monkeypatch.setenv(name, value)
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    script = "".join(blocks("tutorial.md", "sh")).replace(":6066", f":{port}")
    script = script.replace("cp stream_agents/", f"cp '{ROOT}'/stream_agents/")

    ran = {}
    for line in re.findall(r"cat .*?\nEND$|[^\n]+", script, re.M | re.S):
        background = line.endswith("&")
        process = rig.spawn(["sh", "-c", f"exec {line.removesuffix('&')}"], "step")
        ran.setdefault(line.split()[1], []).append(process)
        assert background or process.wait(120) == 0, f"{line}\n{process.log.read_text()}"
        if "--traffic-only" in line:
            log = rig.folder / "traffic.log"
            rig.wait(lambda log=log: log.exists() and "Sending" in log.read_text())

    def results(command, index=0):
        return [json.loads(line) for line in ran[command][index].out.read_text().split("\n")[:-1]]

    (advice,) = results("tune")
    assert advice["spread"]["p50"] < 100
    assert (advice["leaders"][0]["key"], advice["leaders"][0]["peak"]) == ({"ip": "203.0.113.7"}, 4000)
    assert {tried["incidents"] for tried in advice["limits"] if 100 <= tried["limit"] < 4000} == {1}
    assert advice["suggested"] >= 4000
    assert {alert["rule"] for alert in results("replay")} == ATTACKED
    assert {alert["rule"] for alert in results("test")[0]["unexpected"]} == ATTACKED
    assert results("whitelist", 1)[0]["whitelisted"]
    rig.wait(lambda: {alert["rule"] for alert in results("alerts")} >= ATTACKED - {"flood"})
    rig.wait(lambda: {alert["rule"] for alert in received} >= ATTACKED - {"flood"})


def test_the_rule_tests_in_the_manual(run):
    shutil.copytree(ROOT / "configs", "configs")
    (text,) = blocks("tools.md", "yaml")
    Path("tests.yaml").write_text(text)
    assert [result["passed"] for result in run("test", "tests.yaml").results] == [True, True]
