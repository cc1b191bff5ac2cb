"""Labelled series of counts, each with one rule whose limits come from `tune` alone."""

import tempfile
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from string import Template
from typing import NamedTuple

from stream_agents import load_config, replay
from stream_agents.engine.plan import Plan
from stream_agents.tools.tuning.advice import Tuning
from stream_agents.tools.tuning.writing import write_config

BUDGET = 0.1
BURST, PLAIN = "burst: {factor: 3, baseline: 1d}", "above: 0"
CONFIG = Template("""\
name: series
input: {format: csv, time: timestamp}
rules:
  - name: level
    measure: sum
    of: value
    window: $window
    $trigger
    resolve_after: 1h
""")

LABELS = {
    "elb-requests": {"2014-04-12 09:04": 1000, "2014-04-22 11:14": 1000},
    "tweets-aapl": {
        "2015-03-03 04:37": 1980,
        "2015-03-09 01:02": 1980,
        "2015-03-15 10:27": 1980,
        "2015-03-30 10:57": 1980,
    },
    "tweets-amzn": {
        "2015-03-05 03:22": 1970,
        "2015-03-11 04:32": 1970,
        "2015-04-01 05:32": 1970,
        "2015-04-07 12:27": 1970,
    },
    "tweets-crm": {"2015-03-08 21:02": 2650, "2015-03-19 01:02": 2650, "2015-03-25 21:02": 2650},
    "tweets-cvs": {"2015-03-03 23:32": 3655, "2015-03-25 21:37": 1980, "2015-04-14 06:07": 1980},
    "tweets-ups": {
        "2015-03-02 11:17": 1580,
        "2015-03-03 21:57": 1580,
        "2015-03-05 02:12": 1580,
        "2015-03-24 05:07": 1580,
        "2015-03-29 03:17": 1580,
    },
    "taxi-nyc": {
        "2014-10-30 15:30": 6180,
        "2014-11-25 12:00": 6180,
        "2014-12-23 11:30": 6180,
        "2014-12-29 21:30": 6180,
        "2015-01-24 20:30": 6180,
    },
}
"""When each anomaly begins, in UTC, and its minutes. Labelled by the Numenta Anomaly Benchmark's authors."""


class Score(NamedTuple):
    limit: float | None
    min: float | None
    caught: int
    spans: int
    outside: int


def score(name: str, folder: Path, trigger: str = BURST) -> Score:
    """An anomaly is caught if an incident begins within its span."""
    data = str(folder / f"{name}.csv.gz")
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch, "series.yaml")
        one_row = "30m" if name == "taxi-nyc" else "5m"
        path.write_text(CONFIG.substitute(window=one_row, trigger=trigger))
        config = load_config(path)
        (advice,) = Tuning(Plan(config), [data], None, lambda _: None).advise(config.rules, BUDGET)
        write_config(path, path, config, [advice])
        begun = [alert.window.end for alert in replay(path, data) if alert.state == "firing"]
    hits = [sum(start <= time <= end for time in begun) for start, end in _spans(name)]
    return Score(
        advice.suggested, advice.suggested_min, sum(map(bool, hits)), len(hits), len(begun) - sum(hits)
    )


def _spans(name: str) -> Iterator[tuple[datetime, datetime]]:
    for begins, minutes in LABELS[name].items():
        start = datetime.fromisoformat(begins).replace(tzinfo=UTC)
        yield start, start + timedelta(minutes=minutes)
