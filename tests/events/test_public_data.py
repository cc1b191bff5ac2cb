"""Each public log against a count made with the standard library alone."""

import csv
import gzip
import json
from collections import Counter
from datetime import UTC, datetime
from decimal import Decimal
from functools import cache

import pytest

from stream_agents.events.files.reader import read_files
from tests.events.support import decoder, rows


def text_of(path):
    data = path.read_bytes()
    return (gzip.decompress(data) if path.suffix == ".gz" else data).decode()


def check(path, expected, texts, numbers, **options):
    batches = list(read_files([path], decoder(texts, numbers, **options)))
    assert [bad for events in batches for bad in events.unreadable] == []
    assert Counter(row for events in batches for row in rows(events, texts, numbers)) == Counter(expected)
    assert expected


def text(value):
    return None if value in ("-", "", None) else str(value)


def number(value):
    return text(value) and float(value)


def seconds(value):
    return int(Decimal(value) * 1000)


def nanoseconds(value):
    return value // 10**6


def clock(value):
    return int(datetime.fromisoformat(value).replace(tzinfo=UTC).timestamp()) * 1000


@pytest.mark.parametrize(
    ("name", "requests", "clients"),
    [("nasa-july.log.gz", 133_423, 9_972), ("shuffled-combined.log.gz", 10_000, 1_753)],
)
def test_access_logs(shared_data, name, requests, clients):
    @cache
    def minute(stamp):
        return int(datetime.strptime(stamp, "%d/%b/%Y:%H:%M %z").timestamp())

    expected = []
    for line in text_of(shared_data / name).splitlines():
        stamp, rest = line.split("[", 1)[1].split('] "', 1)
        request, _, result = (rest if "nasa" in name else rest.split(' "')[0]).rpartition('" ')
        status, size = result.split()
        url = request.partition(" ")[2].rsplit(" HTTP/", 1)[0].strip()
        time = (minute(stamp[:17] + stamp[20:]) + int(stamp[18:20])) * 1000
        expected.append((time, line.split()[0], text(url.split("?")[0].split("#")[0]), status, number(size)))
    assert (len(expected), len({row[1] for row in expected})) == (requests, clients)
    check(shared_data / name, expected, ["ip", "path", "status"], ["bytes"], format="access-log")


@pytest.mark.parametrize(
    ("name", "delimiter", "time", "to_ms", "texts", "amount"),
    [
        ("nasa-august.tsv.gz", "\t", "time", seconds, ["host", "url", "referer"], "bytes"),
        ("zeek-conn.log", "\t", "ts", seconds, ["id.orig_h", "service"], "duration"),
        ("vpc-flow.log", " ", "start", seconds, ["srcaddr", "log-status"], "bytes"),
        ("elb-requests.csv.gz", ",", "timestamp", clock, [], "value"),
        ("tweets-aapl.csv.gz", ",", "timestamp", clock, [], "value"),
    ],
)
def test_tables(shared_data, name, delimiter, time, to_ms, texts, amount):
    lines = [line.removeprefix("#fields\t") for line in text_of(shared_data / name).splitlines()]
    table = csv.DictReader([line for line in lines if not line.startswith("#")], delimiter=delimiter)
    expected = [(to_ms(row[time]), *(text(row[key]) for key in texts), number(row[amount])) for row in table]
    check(shared_data / name, expected, texts, [amount], format="csv", time=time)


@pytest.mark.parametrize(
    ("name", "time", "to_ms", "texts", "amount"),
    [
        ("goflow2.jsonl.gz", "time_received_ns", nanoseconds, ["src_addr", "dst_port"], "bytes"),
        (
            "cloudflare.jsonl",
            "EdgeStartTimestamp",
            nanoseconds,
            ["ClientIP", "WAFRuleID"],
            "EdgeResponseBytes",
        ),
        ("zeek-conn.jsonl", "ts", seconds, ["id.orig_h", "service"], "duration"),
        ("caddy.jsonl", "ts", seconds, ["request.client_ip", "request.headers.User-Agent"], "size"),
    ],
)
def test_json(shared_data, name, time, to_ms, texts, amount):
    def get(event, key):
        if key.startswith("request."):
            for part in key.split("."):
                event = event[part]
            return event[0] if isinstance(event, list) else event
        return event.get(key)

    events = [json.loads(line, parse_float=Decimal) for line in text_of(shared_data / name).splitlines()]
    expected = [
        (to_ms(e[time]), *(text(get(e, key)) for key in texts), number(e.get(amount))) for e in events
    ]
    check(shared_data / name, expected, texts, [amount], time=time)
