from pathlib import Path

import yaml

from stream_agents import load_config
from stream_agents.engine.plan import Plan
from stream_agents.offline import Replay

FLOOD = {"name": "flood", "measure": "count", "by": "ip", "window": "1m", "above": 100}


def init(run, *arguments):
    """The config's text, which is also in made.yaml."""
    Path("made.yaml").write_text(text := run("init", *arguments).out)
    load_config("made.yaml")
    return text


def replayed(path, rules=None, **input):
    """With made.yaml, or with its rules replaced: the firing alerts, the windows and the totals."""
    if rules or input:
        config = yaml.safe_load(Path("made.yaml").read_text())
        config["input"] |= input
        Path("made.yaml").write_text(yaml.safe_dump(config | {"rules": rules or config["rules"]}))
    replay = Replay(Plan(load_config("made.yaml")), results=bool(rules))
    outputs = list(replay.read(str(path)))
    alerts = [alert for output in outputs for alert in output.alerts if alert.state == "firing"]
    return alerts, [result for output in outputs for result in output.windows], replay.tally.totals()


def assert_finds_the_flood(path, events=240):
    alerts, windows, totals = replayed(path, [FLOOD])
    assert [alert.key for alert in alerts] == [{"ip": "203.0.113.7"}]
    assert max(top.value for window in windows for top in window.top) == 120
    assert totals["counted"] == totals["read"] == events
