"""Values from Confluent's own serializers, with a real registry, a real broker and real workers."""

import json
import random
import subprocess
import uuid
from pathlib import Path

import pytest
from confluent_kafka import Producer
from confluent_kafka.schema_registry import Schema, SchemaReference, SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.schema_registry.protobuf import ProtobufSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

from stream_agents.config.kafka import Tls
from stream_agents.config.schemas import RegistryConfig
from stream_agents.errors import StreamAgentsError
from stream_agents.events.formats.binary.registry import cache
from tests.events.formats.binary.registry import Gateway, apicurio
from tests.events.formats.binary.support import AVSC, PROTO, avro, expected, hits, message_class
from tests.events.support import T0, decoder, kinds, rows
from tests.kafka.conftest import rig  # noqa: F401
from tests.system_tools import need
from tests.tools.conftest import run  # noqa: F401

FIELDS = (["ip"], ["bytes"])
FLOOD = {"name": "flood", "measure": "count", "by": "ip", "window": "1m", "above": 100}
EVOLVED_AVSC = AVSC | {
    "fields": [
        {"name": "region", "type": "string", "default": ""},
        AVSC["fields"][2],
        {"name": "client", "type": "string", "aliases": ["ip"]},
        AVSC["fields"][0],
    ]
}
EVOLVED_PROTO = """
syntax = "proto3";
package shop;
import "google/protobuf/timestamp.proto";
message Other { string ip = 1; }
message Events {
  message Hit { google.protobuf.Timestamp ts = 9; string ip = 2; optional int32 bytes = 3; }
}
"""


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    with apicurio(tmp_path_factory.mktemp("registry")) as url:
        yield url


@pytest.fixture
def gateway(url):
    with Gateway(url) as gateway:
        yield gateway


@pytest.fixture(scope="module")
def client(url):
    return SchemaRegistryClient({"url": url})


@pytest.fixture(scope="module")
def writers(client):
    """For each format, a serializer of the first schema and one of the evolved schema."""

    def writer(serializer, convert):
        context = SerializationContext(uuid.uuid4().hex, MessageField.VALUE)
        return lambda event: serializer(convert(event), context)

    def evolved_message(event):
        time = {"seconds": event["ts"] // 1000, "nanos": event["ts"] % 1000 * 10**6}
        return new(**event | {"ts": time})

    old, new = message_class(PROTO, "shop.Hit"), message_class(EVOLVED_PROTO, "shop.Events.Hit")
    return {
        "avro": [
            writer(AvroSerializer(client, json.dumps(AVSC)), dict),
            writer(AvroSerializer(client, json.dumps(EVOLVED_AVSC)), lambda e: e | {"client": e["ip"]}),
        ],
        "protobuf": [
            writer(ProtobufSerializer(old, client), lambda event: old(**event)),
            writer(ProtobufSerializer(new, client), evolved_message),
        ],
    }


def reader(gateway, format="avro", texts=("ip",), numbers=("bytes",), **registry):
    return decoder(texts, numbers, format=format, time="ts", registry=RegistryConfig(gateway.url, **registry))


def framed(id, payload=b"\0"):
    return b"\0" + id.to_bytes(4) + payload


@pytest.mark.parametrize("format", ["avro", "protobuf"])
def test_a_schema_evolves_in_mid_stream_and_each_is_fetched_once(gateway, writers, format):
    events, read = hits(600), reader(gateway, format)
    values = [writers[format][n > 200 and n % 3 > 0](event) for n, event in enumerate(events)]
    assert rows(read.records(values[:100]), *FIELDS) + rows(read.records(values[100:]), *FIELDS) == expected(
        events
    )
    read.records(values)
    assert len(gateway.requests) == 2


def test_schemas_that_refer_to_others(gateway, client):
    peer = {"type": "record", "name": "net.Peer", "fields": [{"name": "ip", "type": "string"}]}
    fields = [{"name": "ts", "type": "long"}, {"name": "peer", "type": "net.Peer"}]
    hit = {"type": "record", "name": "Visit", "fields": fields}
    client.register_schema("a/peer", Schema(json.dumps(peer), "AVRO"))
    id = client.register_schema(
        "visit", Schema(json.dumps(hit), "AVRO", [SchemaReference("net.Peer", "a/peer", 1)])
    )
    payload = avro({"ts": T0, "peer": {"ip": "a"}}, hit | {"fields": [fields[0], fields[1] | {"type": peer}]})
    found = reader(gateway, texts=["peer.ip"]).records([framed(id, payload)])
    assert (rows(found, ["peer.ip"]), found.unreadable) == ([(T0, "a")], [])

    peer = 'syntax = "proto3"; package net; message Peer { string ip = 1; }'
    hit = 'syntax = "proto3"; import "net/peer.proto"; message Visit { int64 ts = 1; net.Peer peer = 2; }'
    client.register_schema("peer.proto", Schema(peer, "PROTOBUF"))
    id = client.register_schema(
        "visit.proto", Schema(hit, "PROTOBUF", [SchemaReference("net/peer.proto", "peer.proto", 1)])
    )
    payload = message_class(hit, "Visit", [("net/peer.proto", peer)])(
        ts=T0, peer={"ip": "a"}
    ).SerializeToString()
    found = reader(gateway, "protobuf", ["peer.ip"]).records([framed(id, b"\0" + payload)])
    assert (rows(found, ["peer.ip"]), found.unreadable) == ([(T0, "a")], [])


def test_guids_and_values_that_cannot_be_read(gateway, writers):
    value, proto = (writers[format][0](hits(1)[0]) for format in ("avro", "protobuf"))
    guid = uuid.uuid4()
    gateway.guids[str(guid)] = int.from_bytes(value[1:5])
    values = [b"\1" + guid.bytes + value[5:], b"\1" * 30, framed(99_999), framed(2**32 - 1), b"\0\0", b"{}"]
    found = reader(gateway).records([*values, proto, value[:-3], value])
    assert rows(found, *FIELDS) == expected(hits(1)) * 2
    assert [kind for _, kind in kinds(found.unreadable)] == [
        *["unknown schema"] * 3,
        *["no schema id"] * 2,
        "bad schema",
        "bad Avro",
    ]
    assert "is PROTOBUF, and input.format is avro" in found.unreadable[-2].reason
    indexes = [b"\x02\x10", b"\xfe\xff\xff\x7f", b"\x02\x01", b""]
    found = reader(gateway, "protobuf").records([proto[:5] + each for each in indexes])
    assert kinds(found.unreadable) == [(n, "bad Protobuf") for n in range(4)]


def test_garbage_ids_neither_hammer_the_registry_nor_hide_a_new_schema(gateway, writers, monkeypatch):
    monkeypatch.setattr(cache, "MAX_UNKNOWN_IDS", 10)
    monkeypatch.setattr(cache, "REQUESTS_PER_S", 5)
    rng, read, (old, new) = random.Random(1), reader(gateway), writers["avro"]
    for events in ([old(hits(1)[0])] * 5, [new(hits(1)[0])]):
        garbage = [framed(rng.randrange(10**6, 2**31)) for _ in range(3000)] * 2
        found = read.records([*garbage, *events])
        assert (len(found.times), len(found.unreadable)) == (len(events), 6000)
    assert len(gateway.requests) < 100
    assert len(read.format.registry._unknown_until) == 10


@pytest.mark.parametrize(
    ("status", "words"), [(503, "HTTP 503"), (404, "does not answer as one"), (200, "no schema")]
)
def test_a_command_fails_and_rejects_nothing_if_the_registry_stays_down(
    gateway, writers, monkeypatch, status, words
):
    monkeypatch.setattr(cache, "PATIENCE_S", 0)
    read, value, gateway.status = reader(gateway), writers["avro"][0](hits(1)[0]), status
    with pytest.raises(StreamAgentsError, match=words):
        read.records([value])
    gateway.status = None
    assert len(read.records([value]).times) == 1


def test_credentials_and_tls(url, writers, tmp_path):
    pem, value = tmp_path / "both.pem", writers["avro"][0](hits(1)[0])
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=registry -addext"
    command = [need("openssl"), *request.split(), "subjectAltName=IP:127.0.0.1", "-keyout", "-", "-out", "-"]
    pem.write_bytes(subprocess.run(command, check=True, capture_output=True).stdout)
    with Gateway(url, password="s3cret", certificate=pem) as gateway:
        right = {"username": "reader", "password": "s3cret", "tls": Tls(ca_file=pem, strict=False)}
        assert len(reader(gateway, **right).records([value]).times) == 1
        for wrong, words in ({"password": "wr0ng"}, "HTTP 401"), ({"tls": None}, "is not trusted"):
            with pytest.raises(StreamAgentsError, match=words) as error:
                reader(gateway, **right | wrong).records([value])
            assert "s3cret" not in str(error.value)
            assert "wr0ng" not in str(error.value)


def send(rig, values):  # noqa: F811
    """Every third value has its schema's id in a header."""
    producer = Producer(rig.client | {"enable.idempotence": True})
    for n, value in enumerate(values):
        size = 0 if n % 3 else 5 if rig.format == "avro" else 6 + value[5] // 2
        headers = [("__value_schema_id", value[:size])] if size else []
        producer.produce(rig.input, value[size:], partition=n % rig.partitions[rig.input], headers=headers)
    assert producer.flush(60) == 0


def flood(count, start=0):
    return [{"ts": T0 + n * 10, "ip": "203.0.113.7", "bytes": 1} for n in range(start, start + count)]


@pytest.mark.parametrize("format", ["avro", "protobuf"])
def test_a_worker_waits_for_the_registry_and_a_recording_needs_none(rig, run, gateway, writers, format):  # noqa: F811
    old, new = writers[rig.__dict__.setdefault("format", format)]
    rig.configure([FLOOD], format=format, registry={"url": gateway.url})
    rig.create(2)
    send(rig, map(old, flood(60)))
    worker = rig.worker()
    rig.wait_for_counted(60)

    gateway.hang, gateway.status = (format == "avro"), 503
    send(rig, map(new, flood(60, 60)))
    rig.wait_for_log(worker, f"the schema registry at {gateway.url}")
    rig.wait(lambda: all("registry" in (s.get("stall") or "") for s in rig.status("source").values()))
    assert (rig.total("counted"), rig.total("rejected")) == (60, 0)

    gateway.hang, gateway.status = False, None
    rig.wait_for_counted(120)
    assert [alert["key"] for alert in rig.wait(rig.alerts)] == [{"ip": "203.0.113.7"}]
    rig.send([framed(10**6 + n, b"\0\0") for n in range(40)] + [new(flood(1, 120)[0])])
    rig.wait(lambda: (rig.total("counted"), rig.total("rejected")) == (121, 40))
    assert not any(source.get("stall") for source in rig.status("source").values())
    assert worker.log.read_text().count("Took over") == 2, "the worker kept its place in the group"
    rig.stop(worker)

    made = run("init", "--topic", rig.input, "--bootstrap", rig.bootstrap, "--registry", gateway.url).out
    assert all(line in made for line in (f"  format: {format}\n", "  time: ts\n", "- name: flood\n"))
    assert "schema registry" in run("check", rig.path, "--connect").err
    run("record", rig.path, "all.rec", "--from-beginning", "--count", "120")
    gateway.status = 503
    gateway.requests.clear()
    assert [a["key"] for a in run("replay", rig.path, "all.rec").results][:1] == [{"ip": "203.0.113.7"}]
    (event, *_) = run("check", rig.path, "all.rec").of("event")
    assert json.loads(event["event"])["ip"] == event["fields"]["ip"] == "203.0.113.7"
    inline = {"event": {"ip": "203.0.113.7"}, "count": 101}
    expect = [{"rule": "flood", "key": {"ip": "203.0.113.7"}}]
    tests = [{"name": str(given), "input": [given], "expect": expect} for given in ("all.rec", inline)]
    Path("tests.yaml").write_text(json.dumps({"config": str(rig.path), "tests": tests}))
    run("test", "tests.yaml")
    assert "Sent 120 events" in run("produce", rig.path, "all.rec").err
    assert gateway.requests == []
