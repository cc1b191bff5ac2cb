"""One event in each binary format, written by the formats' own libraries."""

import io
import json
import random

import fastavro
from google.protobuf.message_factory import GetMessageClass

from stream_agents.events.files.reader import read_files
from stream_agents.events.formats.binary.protobuf.descriptors import from_registry
from tests.events.support import T0, rows

AVSC = {
    "type": "record",
    "name": "Hit",
    "namespace": "shop",
    "fields": [
        {"name": "ts", "type": {"type": "long", "logicalType": "timestamp-millis"}},
        {"name": "ip", "type": "string"},
        {"name": "bytes", "type": ["null", "int"], "default": None},
    ],
}
PROTO = """
syntax = "proto3";
package shop;
message Hit { int64 ts = 1; string ip = 2; optional int32 bytes = 3; }
"""


def hits(count, seed=0):
    rng = random.Random(seed)
    return [
        {
            "ts": T0 + n * 100,
            "ip": f"198.51.100.{rng.randrange(250)}",
            "bytes": rng.choice([None, 0, 10, 9999]),
        }
        for n in range(count)
    ]


def expected(events):
    return [(event["ts"], event["ip"], event["bytes"]) for event in events]


def avro(event, schema=AVSC):
    stream = io.BytesIO()
    fastavro.schemaless_writer(stream, schema, event)
    return stream.getvalue()


def container(events, schema=AVSC, **options):
    stream = io.BytesIO()
    fastavro.writer(stream, schema, events, **options)
    return stream.getvalue()


def message_class(text, name, references=()):
    return GetMessageClass(from_registry(text, references).pool.FindMessageTypeByName(name))


def varint(number):
    return bytes([number]) if number < 128 else bytes([number % 128 + 128]) + varint(number // 128)


def delimited(payloads, separator=b""):
    return b"".join(varint(len(payload)) + payload + separator for payload in payloads)


def schema_file(folder, schema, name=None):
    path = folder / (name or ("hit.proto" if isinstance(schema, str) else "hit.avsc"))
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(schema if isinstance(schema, str) else json.dumps(schema))
    return path


def read_damaged(path, decoder, texts=("ip",), numbers=("bytes",)):
    """The rows of a file, its unreadable events, and the error at its end, if any."""
    found, unreadable = [], []
    try:
        for events in read_files([path], decoder):
            found += rows(events, texts, numbers)
            unreadable += events.unreadable
    except ValueError as error:
        return found, unreadable, str(error)
    return found, unreadable, None


def damaged(value, rng):
    """The value with a few bytes changed, added or cut, or else noise."""
    data = bytearray(value)
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(data) + 1)
        data[at : at + rng.choice([0, 1, 1, 5, 10_000])] = rng.choice(
            [rng.randbytes(1), rng.randbytes(4), b"", b"\xff" * 9 + b"\x01", b"\xfe\xff\xff\xff\x0f", b"\0"]
        )
    return bytes(data) if rng.random() < 0.9 else rng.randbytes(rng.randrange(60))


def assert_neighbours_are_unharmed(decoder, good, texts, numbers, rounds=1500):
    """Among damaged values each one reads just as it does alone, and none is dropped without a reason."""
    rng = random.Random(1)
    values = [damaged(rng.choice(good), rng) if n % 2 else rng.choice(good) for n in range(rounds)]

    def by_position(events, count):
        found = [[] for _ in range(count)]
        for position, row in zip(events.positions.tolist(), rows(events, texts, numbers), strict=True):
            found[position].append(row)
        for bad in events.unreadable:
            found[bad.position].append(bad.reason)
        return found

    together = by_position(events := decoder.records(values), rounds)
    assert together == [by_position(decoder.records([value]), 1)[0] for value in values]
    assert all(found and isinstance(found[0], tuple) for found in together[::2])
    assert len(events.unreadable) > rounds // 10
    for value in values:
        decoder.format.names(value)
    for row in range(len(events.times)):
        events.raw(row)
    return together
