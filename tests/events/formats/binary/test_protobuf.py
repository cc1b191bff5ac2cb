import random
import sys

import pytest
from google.protobuf.descriptor_pb2 import FileDescriptorSet
from google.protobuf.json_format import ParseDict

from stream_agents.config.input import DerivedField
from stream_agents.config.schemas import BUILT_IN_SCHEMAS
from stream_agents.errors import ConfigError
from tests.events.formats.binary.support import (
    PROTO,
    assert_neighbours_are_unharmed,
    damaged,
    delimited,
    expected,
    hits,
    message_class,
    read_damaged,
    schema_file,
    varint,
)
from tests.events.support import T0, decoder, kinds, read, rows

FIELDS = (["ip"], ["bytes"])
RICH = """
syntax = "proto3";
package shop;
import "google/protobuf/timestamp.proto";
import "google/protobuf/duration.proto";
import "google/protobuf/wrappers.proto";
import "google/protobuf/struct.proto";
enum Method { GET = 0; POST = 1; }
message Event {
  message Client { bytes address = 1; int32 port = 2; }
  google.protobuf.Timestamp ts = 1;
  Client client = 2;
  repeated Client hops = 3;
  Method method = 4;
  map<string, string> labels = 5;
  google.protobuf.Duration took = 6;
  google.protobuf.Int32Value tries = 7;
  google.protobuf.Struct extra = 8;
  uint32 status_code = 9;
  float share = 10;
  bool cached = 11;
  Event cause = 12;
}
message Batch { string host = 1; repeated Event events = 2; }
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("schemas")


@pytest.fixture(scope="module")
def options(folder):
    return {"format": "protobuf", "time": "ts", "schema": schema_file(folder, PROTO)}


@pytest.fixture(scope="module")
def write():
    hit = message_class(PROTO, "shop.Hit")
    return lambda events: [hit(**event).SerializeToString() for event in events]


@pytest.mark.parametrize("separator", [b"", b"\n"])
def test_a_file_of_messages_with_their_lengths(tmp_path, options, write, separator):
    events = hits(60_000)
    events[7]["ip"] = "x" * 300
    data = delimited(write(events), separator)
    assert len(data) > 1 << 20
    assert read(tmp_path, data, *FIELDS, **options) == (expected(events), [])


def test_values_that_are_bare_framed_or_have_their_length(options, write):
    events = [event | {"ip": "x" * size} for size, event in enumerate(hits(300), 1)]
    for prefix in (
        lambda _: b"",
        lambda p: varint(len(p)),
        lambda _: b"\0\0\0\0\7\0",
        lambda _: b"\1" * 17 + b"\2\2",
    ):
        found = decoder(*FIELDS, **options).records([prefix(payload) + payload for payload in write(events)])
        assert rows(found, *FIELDS) == expected(events)


def test_a_bare_message_whose_first_byte_happens_to_be_its_length(options):
    value = b"\x08" + varint(T0 // 1000) + b"\x12\x01a"
    assert value[0] == len(value) - 1
    assert rows(decoder(*FIELDS, **options).records([value]), *FIELDS) == [(T0, "a", None)]


def test_every_kind_of_field(folder):
    event = message_class(RICH, "shop.Event")
    full = {"ts": "2026-01-05T10:00:00.250Z", "client": {"address": "ywBxCg=="}, "method": "POST"}
    full |= {"hops": [{"port": 1}, {"port": 2}], "labels": {"a.b": "x"}, "took": "1.5s", "tries": 0}
    full |= {"extra": {"user": {"id": "u"}}, "statusCode": 404, "share": 0.1, "cached": True}
    values = [ParseDict(each, event()).SerializeToString() for each in (full, {"ts": full["ts"]})]
    texts = ["ip", "method", "hops.port", "labels.a.b", "extra.user.id", "statusCode", "cached"]
    numbers = ["client.port", "took", "tries", "status_code", "share"]
    schema, fields = schema_file(folder, RICH, "rich.proto"), {"ip": DerivedField("client.address", "ip")}
    reader = decoder(
        texts, numbers, format="protobuf", time="ts", schema=schema, message="Event", fields=fields
    )
    assert rows(reader.records([*values, values[1] + b"\x20\x07"]), texts, numbers) == [
        (T0 + 250, "203.0.113.10", "POST", "1, 2", "x", "u", "404", "true", 0, 1.5, 0, 404, 0.1),
        (T0 + 250, None, "GET", None, None, None, "0", "false", None, None, None, 0, 0),
        (T0 + 250, None, "7", None, None, None, "0", "false", None, None, None, 0, 0),
    ]
    assert_neighbours_are_unharmed(reader, values, texts, numbers, rounds=600)

    batch = message_class(RICH, "shop.Batch")
    value = ParseDict({"host": "h", "events": [full, {"ts": full["ts"]}]}, batch()).SerializeToString()
    texts = ["host", "method"]
    reader = decoder(
        texts, format="protobuf", time="ts", schema=schema, message="shop.Batch", records="events"
    )
    found = reader.records([value])
    assert rows(found, texts) == [(T0 + 250, "h", "POST"), (T0 + 250, "h", "GET")]
    assert rows(reader.records([found.raw(1)]), texts) == [(T0 + 250, "h", "GET")]


def test_a_time_that_was_left_out_is_no_time(options, write):
    found = decoder(*FIELDS, **options).records(write([{"ip": "a"}]))
    assert kinds(found.unreadable) == [(0, "no time")]


def test_imports_from_a_folder_above_and_a_descriptor_set(tmp_path, write):
    schema_file(tmp_path, 'syntax = "proto3"; package net; message Peer { string ip = 1; }', "net/peer.proto")
    text = 'syntax = "proto3"; import "net/peer.proto"; message Hit { int64 ts = 1; net.Peer peer = 2; }'
    options = {"format": "protobuf", "time": "ts"}
    reader = decoder(["peer.ip"], **options, schema=schema_file(tmp_path, text, "shop/v1/hit.proto"))
    assert rows(reader.records([b"\x08" + varint(T0) + b"\x12\x03\x0a\x01a"]), ["peer.ip"]) == [(T0, "a")]

    files = FileDescriptorSet()
    message_class(PROTO, "shop.Hit").DESCRIPTOR.file.CopyToProto(files.file.add())
    (tmp_path / "hit.desc").write_bytes(files.SerializeToString())
    found = decoder(*FIELDS, **options, schema=tmp_path / "hit.desc").records(write(hits(3)))
    assert rows(found, *FIELDS) == expected(hits(3))


def test_a_message_that_is_too_long_is_skipped_and_a_cut_is_reported(tmp_path, options, write):
    first, second = write(hits(2))
    for tail in (varint(50) + b"ab", varint(2**60), b"\xff" * 20):
        (tmp_path / "in").write_bytes(delimited([first, bytes(3_000_000), b"\xff\xff", second]) + tail)
        found, unreadable, error = read_damaged(tmp_path / "in", decoder(*FIELDS, **options))
        assert (found, kinds(unreadable)) == (expected(hits(2)), [(2, "too long"), (3, "bad Protobuf")])
        assert "message 5, at byte 3,000," in error


def test_no_bytes_harm_a_neighbour_or_crash_the_reader(tmp_path, options, write):
    reader, rng = decoder(*FIELDS, **options), random.Random(3)
    assert all(assert_neighbours_are_unharmed(reader, write(hits(20)), *FIELDS))
    errors = 0
    for _ in range(200):
        (tmp_path / "in").write_bytes(damaged(delimited(write(hits(30))), rng))
        errors += bool(read_damaged(tmp_path / "in", reader)[2])
    assert errors > 50


def test_what_goflow2_wrote(tmp_path, shared_data):
    fields = {name: DerivedField(f"{name}_addr", "ip") for name in ("src", "dst")}
    options = {"format": "protobuf", "schema": BUILT_IN_SCHEMAS["goflow2"], "time": "time_received_ns"}
    data = (shared_data.parent / "inputs" / "goflow2.bin").read_bytes()
    texts, numbers = ["src", "dst", "proto", "dst_port"], ["bytes", "sampling_rate"]
    found, unreadable = read(tmp_path, data, texts, numbers, **options, fields=fields)
    assert [row[1:] for row in found] == [
        (f"192.0.2.{n}", "198.51.100.7", "TCP", "80", 600, 100) for n in (1, 2, 10)
    ]
    on_kafka = decoder(texts, numbers, **options, fields=fields).records([data[:106], data[107:212]])
    assert (rows(on_kafka, texts, numbers), unreadable) == (found[:2], [])


def test_what_is_wrong_with_a_config_is_named(folder, options, monkeypatch):
    rich = options | {"schema": schema_file(folder, RICH, "rich.proto")}
    broken = options | {
        "schema": schema_file(folder, 'syntax = "proto3";\nmessage A { int ts = 1; }', "a.proto")
    }
    for texts, given, words in [
        (["ipp"], options, "no field 'ipp'; did you mean 'ip'"),
        (["client.adress"], rich | {"message": "Event"}, "did you mean 'client.address'"),
        ([], rich, "set input.message to the events' type, of: shop.Event, shop.Batch"),
        ([], rich | {"message": "shop.Evnt"}, "did you mean 'shop.Event'"),
        ([], broken, 'a.proto:2:13: "int" is not defined'),
    ]:
        with pytest.raises(ConfigError) as error:
            decoder(texts, **given)
        assert words in str(error.value)
    monkeypatch.setitem(sys.modules, "google.protobuf", None)
    with pytest.raises(ConfigError, match=r"pip install 'stream-agents\[protobuf\]'"):
        decoder(**options)
