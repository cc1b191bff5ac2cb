"""The fast path against fastavro, on random schemas."""

import io
import itertools
import json
import random

import fastavro

from stream_agents.events.formats.binary.avro.reader import AvroReader
from stream_agents.events.formats.binary.trees import follow
from tests.events.formats.binary.support import avro, damaged, varint

LEAVES = {
    "null": lambda rng: None,
    "boolean": lambda rng: rng.random() < 0.5,
    "int": lambda rng: rng.randrange(-(2**31), 2**31) >> rng.randrange(32),
    "long": lambda rng: rng.randrange(-(2**63), 2**63) >> rng.randrange(64),
    "float": lambda rng: rng.randrange(-99, 99) / 4,
    "double": lambda rng: rng.uniform(-1e9, 1e9),
    "string": lambda rng: "aé\n"[: rng.randrange(4)] * rng.choice([1, 50, 5000]),
    "bytes": lambda rng: rng.randbytes(rng.choice([0, 4, 64, 200])),
}


def random_type(rng, names, depth, kind=None):
    """A schema, a function that makes a value of it, and the dotted names of its plain fields."""
    kind = kind or rng.choice([*LEAVES, "enum", "fixed", *["record", "union", "array", "map"] * (depth < 3)])
    name = f"N{next(names)}"
    if kind == "enum":
        return {"type": kind, "name": name, "symbols": ["A", "B"]}, lambda rng: rng.choice("AB"), [""]
    if kind == "fixed":
        return {"type": kind, "name": name, "size": 3}, lambda rng: rng.randbytes(3), [""]
    if kind in LEAVES:
        return kind, LEAVES[kind], [""]
    if kind == "record":
        parts = {
            f"f{n}": random_type(rng, names, depth + 1, None if n else "int")
            for n in range(rng.randint(1, 6))
        }
        fields = [{"name": key, "type": schema} for key, (schema, _, _) in parts.items()]
        paths = [f".{key}{path}" for key, (_, _, inner) in parts.items() for path in inner]
        return (
            {"type": kind, "name": name, "fields": fields},
            lambda rng: {k: p[1](rng) for k, p in parts.items()},
            paths,
        )
    schema, make, paths = random_type(
        rng, names, depth + 1, rng.choice(["record", "string", "double", "enum"])
    )
    if kind == "union":
        return rng.sample(["null", schema], 2), lambda rng: make(rng) if rng.random() < 0.7 else None, paths
    if kind == "array":
        return {"type": kind, "items": schema}, lambda rng: [make(rng) for _ in range(rng.randrange(3))], []
    return (
        {"type": kind, "values": schema},
        lambda rng: {str(n): make(rng) for n in range(rng.randrange(3))},
        [],
    )


def test_it_reads_what_fastavro_reads():
    rng = random.Random(1)
    for _ in range(150):
        schema, make, paths = random_type(rng, itertools.count(), 0, "record")
        wanted = [*(path[1:] for path in rng.sample(paths, min(4, len(paths)))), "absent", "f0.absent"]
        reader = AvroReader(wanted, json.dumps(schema))
        assert reader._skim
        sound = [avro(make(rng), schema) for _ in range(5)]
        payloads = sound + [damaged(payload, rng) for payload in sound * 2]
        for payload, row in zip(payloads, reader.decode(payloads), strict=True):
            if payload in sound or not isinstance(row, ValueError):
                event = fastavro.schemaless_reader(
                    io.BytesIO(payload), schema, handle_unicode_errors="surrogateescape"
                )
                assert repr(row) == repr(tuple(follow(event, name) for name in wanted))
        assert list(reader.decode_block(b"".join(sound), 5)) == [reader.decode(sound)]


def test_an_array_whose_blocks_give_their_size():
    fields = [{"name": "a", "type": {"type": "array", "items": "int"}}, {"name": "b", "type": "int"}]
    reader = AvroReader(["b"], json.dumps({"type": "record", "name": "R", "fields": fields}))
    payload = varint(2 * 100 - 1) + varint(2 * 100) + bytes(100) + b"\0\x0e"
    assert reader.decode([payload]) == [(7,)]
    assert reader.tree(payload) == {"a": [0] * 100, "b": 7}
