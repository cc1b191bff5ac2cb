import json
import random
import sys

import pytest
from google.protobuf.json_format import ParseDict
from opentelemetry.proto.logs.v1.logs_pb2 import LogsData

from tests.events.formats.binary.support import (
    assert_neighbours_are_unharmed,
    damaged,
    delimited,
    read_damaged,
)
from tests.events.support import T0, decoder, kinds, read, rows

TEXTS = ["severity_text", "body", "client.address", "service.name", "resource.host", "scope.name", "tags"]
NUMBERS = ["http.status", "severity_number"]
ROWS = [
    (T0, "Error", "no", "203.0.113.7", "shop", "h1", "web", "a, 2", 502, 17),
    (T0 + 1000, "WARN", None, None, "own", "h1", "web", None, 0, 14),
]


def attributes(values):
    def any_value(value):
        if isinstance(value, list):
            return {"arrayValue": {"values": list(map(any_value, value))}}
        return {"intValue": str(value)} if isinstance(value, int) else {"stringValue": value}

    return [{"key": key, "value": any_value(value)} for key, value in values.items()]


def request(records=None, resource=None):
    first = {"timeUnixNano": f"{T0}000000", "severityText": "Error", "severityNumber": 17}
    first["body"] = {"stringValue": "no"}
    first["attributes"] = attributes({"client.address": "203.0.113.7", "http.status": 502, "tags": ["a", 2]})
    second = {"observedTimeUnixNano": f"{T0 + 1000}000000", "severityNumber": "SEVERITY_NUMBER_WARN2"}
    second["attributes"] = attributes({"service.name": "own", "http.status": 0})
    scoped = {"scope": {"name": "web"}, "logRecords": records or [first, second]}
    resource = {"attributes": attributes(resource or {"service.name": "shop", "host": "h1"})}
    return {"resourceLogs": [{"resource": resource, "scopeLogs": [scoped]}]}


def as_json(content):
    return json.dumps(content).encode()


def as_protobuf(content):
    return ParseDict(content, LogsData()).SerializeToString()


@pytest.fixture
def reader():
    return decoder(TEXTS, NUMBERS, format="otlp")


@pytest.mark.parametrize("encode", [as_json, as_protobuf])
def test_each_log_record_is_an_event(reader, encode):
    found = reader.records([encode(request()), encode(request([{"severityText": "INFO"}])), b"{}", b"\n\x05"])
    assert rows(found, TEXTS, NUMBERS) == ROWS
    assert kinds(found.unreadable) == [(1, "no time"), (2, "bad OTLP"), (3, "bad OTLP")]
    assert rows(reader.records([found.raw(1), found.raw(0)]), TEXTS, NUMBERS) == ROWS[::-1]


@pytest.mark.parametrize(
    "write",
    [
        lambda one: b"\n".join([as_json(one)] * 3),
        lambda one: (json.dumps(one, indent=2) + "\r\n").encode() * 3,
        lambda one: (
            (json.dumps(one) + "\n").encode("utf-16") + ((json.dumps(one) + "\n") * 2).encode("utf-16-le")
        ),
        lambda one: delimited([as_protobuf(one)] * 3),
        lambda one: (len(as_protobuf(one)).to_bytes(4) + as_protobuf(one)) * 3,
        lambda one: as_protobuf(one) * 3,
    ],
    ids=["lines", "indented", "utf-16", "varint lengths", "collector's lengths", "no lengths"],
)
def test_files(tmp_path, write):
    assert read(tmp_path, write(request()), TEXTS, NUMBERS, format="otlp") == (ROWS * 3, [])


def test_a_bad_or_long_line_costs_only_itself(tmp_path):
    good = as_json(request())
    big = as_json(request([{"timeUnixNano": f"{T0}000000", "body": {"stringValue": "x" * 500}}] * 4000))
    lines = [good, good[:80], b"noise", b'{"a": "' + b"x" * 20_000_000, big, b"[" * 100_000, good]
    found, unreadable = read(tmp_path, b"\n".join(lines), format="otlp")
    assert len(found) == 4004
    assert kinds(unreadable) == [(2, "bad JSON"), (3, "bad JSON"), (4, "too long"), (6, "bad JSON")]


@pytest.mark.parametrize("encode", [as_json, as_protobuf])
def test_a_small_value_cannot_stand_for_gigabytes(reader, encode):
    value = encode(request([{}] * 2000, {"host": "x" * 100_000}))
    assert kinds(reader.records([value]).unreadable) == [(0, "too long")]


@pytest.mark.parametrize("encode", [as_json, as_protobuf])
def test_invalid_bytes_in_a_key_or_a_value_cost_no_record(encode):
    pairs = attributes({"ip": "203.0.113.7", "agent": "a@@", "header.@@": "x"})
    pairs.append({"key": "user", "value": {"kvlistValue": {"values": attributes({"id": 7, "@@": 1})}}})
    value = encode(request([{"timeUnixNano": f"{T0}000000", "attributes": pairs}]))
    fields = ["ip", "agent", "user.id"]
    reader = decoder(fields, format="otlp")
    found = reader.records([value.replace(b"@@", b"\xff\xfe")])
    assert rows(found, fields) == [(T0, "203.0.113.7", "a\\xFF\\xFE", "7")]
    assert set(fields) <= set(reader.format.names(found.raw(0)))


def test_json_needs_no_extra_and_protobuf_names_it(tmp_path, reader, monkeypatch):
    value = as_protobuf(request())
    monkeypatch.setitem(sys.modules, "opentelemetry.proto.logs.v1.logs_pb2", None)
    found = reader.records([as_json(request()), value])
    assert len(found.times) == 2
    assert "pip install 'stream-agents[protobuf]'" in found.unreadable[0].reason
    with pytest.raises(ValueError, match=r"pip install 'stream-agents\[protobuf\]'"):
        read(tmp_path, delimited([value]), format="otlp")


def test_no_bytes_harm_a_neighbour_or_crash_the_reader(tmp_path, reader):
    good, rng = [as_json(request()), as_protobuf(request())], random.Random(4)
    assert_neighbours_are_unharmed(reader, good, TEXTS, NUMBERS, rounds=800)
    sound = 0
    for _ in range(200):
        (tmp_path / "in").write_bytes(
            damaged(rng.choice([(good[0] + b"\n") * 3, delimited(good[1:] * 3)]), rng)
        )
        sound += read_damaged(tmp_path / "in", reader, TEXTS, NUMBERS) == (ROWS * 3, [], None)
    assert sound < 100


def test_json_of_any_shape_is_read_or_rejected(reader):
    rng = random.Random(5)

    def misshapen(value):
        if rng.random() < 0.03:
            return rng.choice([None, 1, -1.5, 10**30, "x", [], {}, [[1]], {"a": {}}, True])
        if isinstance(value, dict):
            return {key: misshapen(inner) for key, inner in value.items()}
        return list(map(misshapen, value)) if isinstance(value, list) else value

    found = reader.records([as_json(misshapen(request())) for _ in range(1000)])
    assert len(rows(found, TEXTS, NUMBERS)) > 500 < 2 * len(found.unreadable)
