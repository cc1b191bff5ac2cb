import http.client
import json
import re
from types import SimpleNamespace
from urllib.parse import urlsplit

import msgspec
import yaml
from prometheus_client.parser import text_string_to_metric_families

from stream_agents import load_config
from stream_agents.alerts import Alert, KeyResult, Window, WindowResult
from stream_agents.engine.health.monitor import HealthMonitor
from stream_agents.engine.plan import Plan
from stream_agents.engine.status import HealthStatus, SourceStatus
from stream_agents.engine.tally import Tally

HOSTILE = "</script><img src=x onerror=window.hit=1><!--$state"
FLOOD = {"name": "flood", "measure": "count", "by": "ip", "window": "1m", "above": 100}
SILENCE = {"name": "silence", "measure": "count", "window": "1m", "below": 1}
MINUTE = 60_000


def write_config(folder, *rules):
    path = folder / "config.yaml"
    input = {"topics": ["in"], "time": "ts", "lateness": "5s"}
    path.write_text(yaml.safe_dump({"name": "site", "input": input, "rules": list(rules)}))
    return path


def config(folder, *rules):
    return load_config(write_config(folder, *rules))


def window(minute):
    """The one that ends at that minute."""
    return Window.from_ms((minute - 1) * MINUTE, minute * MINUTE)


def result(minute, value, *, rule="flood", keys=("a",), limit=100):
    if not keys:
        return WindowResult(1, "site", rule, window(minute), value, value, value, value, limit=limit)
    top = [KeyResult({"ip": key}, value, value, value) for key in keys]
    return WindowResult(1, "site", rule, window(minute), value * len(keys), top=top, limit=limit)


def alert(incident, state, minute, value=200, *, rule="flood", key="a"):
    names = (f"{incident}-{state}", str(incident), state, "site", rule, "warning", {"ip": key})
    return Alert(
        1, *names, window(minute), value, value, value, "above", 100, None, f"{rule}: {key} sent {value}"
    )


def source(name, offset, *, at=0, **tally):
    return SourceStatus(name, "host:1", at, offset, 0, 0, 0, 0, False, 0, Tally(**tally))


def worker(config):
    """What the server reads of a worker, before it has heard anything."""
    board = SimpleNamespace(sources={}, shards={}, rules={}, health=None)
    return SimpleNamespace(
        plan=Plan(config), board=board, ready=True, healthy=True, stalls=[], local_sources=[], local_rules=[]
    )


def health(config, *problems):
    monitor = HealthMonitor(config)
    monitor.step(problems, 0, MINUTE)
    return HealthStatus("host:1", 0, monitor.state, [])


def plain(view):
    return json.loads(msgspec.json.encode(view))


def fetch(url, path="/", method="GET", **headers):
    connection = http.client.HTTPConnection(urlsplit(url).netloc, timeout=30)
    try:
        connection.request(method, path, headers=headers)
        response = connection.getresponse()
        return SimpleNamespace(
            status=response.status, headers=response.headers, text=response.read().decode()
        )
    finally:
        connection.close()


def samples(text, name):
    families = text_string_to_metric_families(text)
    return [each for family in families for each in family.samples if each.name == f"stream_agents_{name}"]


def announced(process):
    """The dashboard's address, once a worker has logged it."""
    assert process.poll() is None, process.log.read_text()
    found = re.search(r"Dashboard at (http://\S+/)\n", process.log.read_text())
    return found and found[1]
