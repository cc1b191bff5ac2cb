import ipaddress
import json
import os
import re
import signal
import socket
import subprocess
import sys
import urllib.request
from collections import Counter

import pytest
from confluent_kafka.admin import AdminClient

from stream_agents import replay
from stream_agents.demo import run, traffic
from stream_agents.errors import StreamAgentsError

DEMO = [sys.executable, "-m", "stream_agents", "demo"]
START_MS = 1_700_000_003_000
INCIDENTS = [("flood", {"ip": "203.0.113.7"}), ("scanner", {"ip": "203.0.113.66"}), ("visitors", {})]
DOCUMENTATION = [
    ipaddress.ip_network(net)
    for net in ("192.0.2.0/24", "198.51.100.0/24", "203.0.113.0/24", "2001:db8::/32")
]


def assert_the_three_incidents(output):
    alerts = [json.loads(line) for line in output.splitlines()]
    for state in ("firing", "resolved"):
        assert sorted((a["rule"], a["key"]) for a in alerts if a["state"] == state) == INCIDENTS
    assert [alert["signature"]["match"] for alert in alerts if "signature" in alert] == [traffic.BOTNET]


@pytest.fixture
def live(bootstrap, tmp_path):
    """A running demo, and its dashboard's address. Afterwards nothing of it may be left."""
    admin = AdminClient({"bootstrap.servers": bootstrap, "log_level": 0})

    def topics():
        return {name for name in admin.list_topics(timeout=30).topics if name.startswith("demo-")}

    before = topics()
    environment = os.environ | {"KAFKA_BOOTSTRAP": bootstrap, "TMPDIR": str(tmp_path)}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(DEMO, cwd=tmp_path, env=environment, start_new_session=True, **pipes) as demo:
        try:
            yield demo, re.search(r"http://\S+", demo.stderr.readline())[0]
        finally:
            demo.terminate()
    while topics() - before:  # the broker lists a deleted topic for a moment
        pass
    assert list(tmp_path.iterdir()) == []
    with pytest.raises(ProcessLookupError):
        os.killpg(demo.pid, 0)


def test_it_shows_each_attack_from_a_real_worker_and_ends_by_itself(live):
    demo, dashboard = live
    first = demo.stdout.readline()
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(dashboard) as page:
        assert b"<html" in page.read()
    assert_the_three_incidents(first + demo.stdout.read())
    notes = demo.stderr.read()
    assert demo.wait() == 0, notes
    assert "203.0.113.7 stays blocked until" in notes


def test_ctrl_c_ends_it_cleanly(live):
    demo, _ = live
    assert "Sending" in demo.stderr.readline()
    os.killpg(demo.pid, signal.SIGINT)
    assert demo.wait(60) == 0
    assert "Traceback" not in demo.stderr.read()


def test_with_no_java_it_says_so_and_replays(tmp_path):
    environment = {name: value for name, value in os.environ.items() if name != "KAFKA_BOOTSTRAP"}
    done = subprocess.run(DEMO, env=environment | {"PATH": str(tmp_path)}, capture_output=True, text=True)
    assert done.returncode == 0
    assert "needs Java" in done.stderr
    assert "Would block 203.0.113.7" in done.stderr
    assert_the_three_incidents(done.stdout)


def test_a_broker_that_is_not_there_is_one_line():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        environment = os.environ | {"KAFKA_BOOTSTRAP": f"127.0.0.1:{unused.getsockname()[1]}"}
        done = subprocess.run(DEMO, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "cannot reach Kafka" in done.stderr


def test_it_fails_when_an_alert_is_missing_or_unexplained(monkeypatch, tmp_path):
    text = run.CONFIG.read_text()
    monkeypatch.setattr(run, "CONFIG", tmp_path / "demo.yaml")
    run.CONFIG.write_text(text.replace("above: 50", "above: 5000"))
    with pytest.raises(StreamAgentsError, match="did not come: scanner firing"):
        run.run_replay(print)
    run.CONFIG.write_text(text.replace(traffic.PARTNER, "192.0.2.99"))
    with pytest.raises(StreamAgentsError, match=f"no attack explains: flood: {traffic.PARTNER}"):
        run.run_replay(print)


def test_the_traffic_is_seeded_ordered_and_repeats_its_attacks():
    events = traffic.span(-traffic.HISTORY_S, 3 * traffic.CYCLE_S, START_MS)
    assert events[:100] == traffic.span(-traffic.HISTORY_S, 0, START_MS)[:100]
    parsed = list(map(json.loads, events))
    assert (times := [event["ts"] for event in parsed]) == sorted(times)
    for client in {event["client"] for event in parsed}:
        assert any(ipaddress.ip_address(client) in network for network in DOCUMENTATION)
    raised = Counter((alert.rule, alert.state) for alert in replay(run.CONFIG, events))
    assert raised == {(rule, state): 3 for rule, _ in INCIDENTS for state in ("firing", "resolved")}
