"""Each public log through `replay`, against a count made with the standard library alone."""

import csv
import gzip
import json
import re
from collections import Counter
from datetime import UTC, datetime
from functools import cache
from pathlib import Path

import pytest

from tests.tools.support import config

HOUR = 3600


def access_log(lines):
    @cache
    def seconds(stamp):
        return datetime.strptime(stamp, "%d/%b/%Y:%H:%M:%S %z").timestamp()

    return [{"ip": line.split()[0], "time": seconds(re.search(r"\[(.*?)]", line)[1])} for line in lines]


def table(lines):
    lines = [line.removeprefix("#fields\t") for line in lines]
    lines = [line for line in lines if not line.startswith("#")]
    return list(csv.DictReader(lines, delimiter=next(mark for mark in "\t, " if mark in lines[0])))


def objects(lines):
    events = map(json.loads, lines)
    return [{**e, **{f"request.{key}": value for key, value in e.get("request", {}).items()}} for e in events]


def hour(time):
    if ":" in str(time):
        time = datetime.fromisoformat(time).replace(tzinfo=UTC).timestamp()
    return int(float(time) / (1e9 if float(time) > 1e17 else 1)) // HOUR


@pytest.mark.parametrize(
    ("name", "format", "time", "field"),
    [
        ("nasa-july.log.gz", "access-log", "time", "ip"),
        ("shuffled-combined.log.gz", "access-log", "time", "ip"),
        ("nasa-august.tsv.gz", "csv", "time", "host"),
        ("zeek-conn.log", "csv", "ts", "id.orig_h"),
        ("vpc-flow.log", "csv", "start", "srcaddr"),
        ("elb-requests.csv.gz", "csv", "timestamp", "value"),
        ("tweets-aapl.csv.gz", "csv", "timestamp", "value"),
        ("goflow2.jsonl.gz", "json", "time_received_ns", "src_addr"),
        ("cloudflare.jsonl", "json", "EdgeStartTimestamp", "ClientIP"),
        ("zeek-conn.jsonl", "json", "ts", "id.orig_h"),
        ("caddy.jsonl", "json", "ts", "request.client_ip"),
    ],
)
def test_totals_and_hourly_counts(run, shared_data, name, format, time, field):
    data = (shared_data / name).read_bytes()
    lines = (gzip.decompress(data) if name.endswith(".gz") else data).decode().splitlines()
    events = {"access-log": access_log, "csv": table, "json": objects}[format](lines)
    listed = next(event[field] for event in events if event[field] != "-")
    counted = [event for event in events if event[field] != listed]
    config(
        [{"name": "all", "measure": "count", "window": "1h"}],
        more={"whitelist": [{"field": field, "values": [listed]}]},
        format=format,
        time=None if format == "access-log" else time,
        lateness="5m",
    )

    ran = run("replay", "config.yaml", shared_data / name, "--windows", "--stats", "stats.json")

    assert json.loads(Path("stats.json").read_text()) == {
        "read": len(events),
        "counted": len(counted),
        "whitelisted": len(events) - len(counted),
        "late": 0,
        "rejected": 0,
    }
    hours = {hour(result["window"]["start"]): result["value"] for result in ran.results}
    assert hours == Counter(hour(event[time]) for event in counted)
