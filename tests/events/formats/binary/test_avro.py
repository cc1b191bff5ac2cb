import gzip
import random
import sys
import zlib
from datetime import date
from decimal import Decimal

import pytest

from stream_agents.config.input import DerivedField
from stream_agents.errors import ConfigError
from tests.events.formats.binary.support import (
    AVSC,
    assert_neighbours_are_unharmed,
    avro,
    container,
    damaged,
    expected,
    hits,
    read_damaged,
    schema_file,
    varint,
)
from tests.events.support import T0, decoder, kinds, read, rows

FIELDS = (["ip"], ["bytes"])
OPTIONS = {"format": "avro", "time": "ts"}


def record(name, **fields):
    return {"type": "record", "name": name, "fields": [{"name": k, "type": v} for k, v in fields.items()]}


def with_schema(folder, schema=AVSC, texts=("ip",), numbers=("bytes",), **options):
    return decoder(texts, numbers, **OPTIONS, schema=schema_file(folder, schema), **options)


@pytest.mark.parametrize("codec", ["null", "deflate", "bzip2", "xz", "snappy"])
def test_a_container_needs_no_schema(tmp_path, codec):
    events = hits(3000)
    data = container(events, codec=codec, sync_interval=4000)
    assert read(tmp_path, data, *FIELDS, **OPTIONS) == (expected(events), [])


def test_zstandard_blocks(tmp_path):
    import zstandard

    events, sync = hits(100), b"s" * 16
    header = container([], sync_marker=sync).replace(b"\x08null", b"\x12zstandard")
    block = zstandard.compress(b"".join(map(avro, events)))
    data = header + varint(200) + varint(2 * len(block)) + block + sync
    assert read(tmp_path, data, *FIELDS, **OPTIONS) == (expected(events), [])


def test_containers_joined_with_cat_and_compressed(tmp_path):
    wider = record("Wide", host="string", ip="string", ts="long")
    data = container(hits(5)) + container([{"host": "h", "ip": "a", "ts": T0}], wider)
    assert read(tmp_path, gzip.compress(data), *FIELDS, **OPTIONS)[0] == [*expected(hits(5)), (T0, "a", None)]


def test_values_that_are_bare_framed_or_whole_containers(tmp_path):
    events = hits(6)
    values = [avro(events[0]), b"\0\0\0\0\7" + avro(events[1]), container(events[2:]), None, b""]
    found = with_schema(tmp_path).records(values)
    assert rows(found, *FIELDS) == expected(events)
    assert found.positions.tolist() == [0, 1, 2, 2, 2, 2]
    assert kinds(found.unreadable) == [(3, "null value"), (4, "empty value")]


@pytest.mark.parametrize("same_schema", [True, False])
def test_a_files_events_become_values_that_read_the_same(tmp_path, same_schema):
    from stream_agents.events.files.reader import read_files

    schema = AVSC if same_schema else AVSC | {"fields": AVSC["fields"][::-1]}
    (tmp_path / "in.avro").write_bytes(container(hits(200), schema))
    reader = with_schema(tmp_path)
    (events,) = read_files([tmp_path / "in.avro"], reader)
    values = [events.raw(row) for row in range(200)]
    assert rows(reader.records(values), *FIELDS) == expected(hits(200))
    assert (values == list(map(avro, hits(200)))) == same_schema


def test_every_kind_of_field(tmp_path):
    inner = record("Client", raw="bytes", v6={"type": "fixed", "name": "V6", "size": 16})
    schema = record(
        "Event",
        ts={"type": "long", "logicalType": "timestamp-micros"},
        client=["null", inner],
        hops={"type": "array", "items": "Client"},
        kind={"type": "enum", "name": "Kind", "symbols": ["GET", "POST"]},
        labels={"type": "map", "values": "string"},
        price={"type": "bytes", "logicalType": "decimal", "precision": 6, "scale": 2},
        day={"type": "int", "logicalType": "date"},
        ok="boolean",
    )
    schema["fields"][-1]["aliases"] = ["fine"]
    client = {"raw": bytes([203, 0, 113, 10]), "v6": bytes.fromhex("20010db8" + "00" * 11 + "01")}
    event = {"ts": T0 * 1000, "client": client, "hops": [client], "kind": "POST", "labels": {"a.b": "x"}}
    event |= {"price": Decimal("12.50"), "day": date(2026, 1, 5), "ok": True}
    sources = {"four": "client.raw", "six": "client.v6", "hop": "hops.raw"}
    texts = [*sources, "kind", "labels.a.b", "day", "fine"]
    fields = {name: DerivedField(source, "ip") for name, source in sources.items()}
    reader = with_schema(tmp_path, schema, texts, ["price"], fields=fields)
    assert rows(
        reader.records([avro(event, schema), avro(event | {"client": None}, schema)]), texts, ["price"]
    ) == [
        (T0, "203.0.113.10", "2001:db8::1", "203.0.113.10", "POST", "x", "2026-01-05", "true", 12.5),
        (T0, None, None, "203.0.113.10", "POST", "x", "2026-01-05", "true", 12.5),
    ]


def test_invalid_bytes_in_text_do_not_hide_an_event(tmp_path):
    value = avro({"ts": T0, "ip": "a?", "bytes": 1}).replace(b"?", b"\xff")
    assert rows(with_schema(tmp_path).records([value]), *FIELDS) == [(T0, "a\\xFF", 1)]


def test_a_list_of_events_inside_a_value(tmp_path):
    schema = record("Batch", host="string", hits={"type": "array", "items": AVSC})
    reader = with_schema(tmp_path, schema, ["ip", "host"], records="hits")
    found = reader.records([avro({"host": "h", "hits": hits(3)}, schema)])
    wanted = [(event["ts"], event["ip"], "h") for event in hits(3)]
    assert rows(found, ["ip", "host"]) == wanted
    assert rows(reader.records([found.raw(1)]), ["ip", "host"]) == wanted[1:2]


HUGE = varint(2**62)


@pytest.mark.parametrize(
    ("kind", "claim"),
    [
        ("string", HUGE),
        ("bytes", varint(2 * 10**9)),
        ({"type": "array", "items": "null"}, HUGE),
        ({"type": "array", "items": record("Empty")}, HUGE),
        ({"type": "array", "items": "long"}, HUGE),
        ({"type": "map", "values": "null"}, HUGE),
        (["null", record("Node", next=["null", "Node"])], b"\x02" * 500_000),
    ],
    ids=["string", "bytes", "nulls", "empty records", "longs", "map", "nesting"],
)
def test_a_value_that_claims_a_huge_size_is_rejected_alone(tmp_path, kind, claim):
    schema = record("Event", ts="long", more=kind)
    sound = varint(2 * T0) + b"\0"
    found = with_schema(tmp_path, schema, (), ()).records([sound, varint(2 * T0) + claim + b"\0", sound])
    assert (found.times.tolist(), kinds(found.unreadable)) == ([T0, T0], [(1, "bad Avro")])


def test_a_record_may_hold_itself(tmp_path):
    schema = record("Span", ts="long", ip="string", parent=["null", "Span"])
    event = None
    for depth in range(10):
        event = {"ts": T0, "ip": f"at{depth}", "parent": event}
    found = with_schema(tmp_path, schema, ["parent.parent.ip"], ()).records([avro(event, schema)])
    assert rows(found, ["parent.parent.ip"]) == [(T0, "at7")]


def test_a_container_that_inflates_without_end_is_rejected(tmp_path):
    sync = b"s" * 16
    bomb = zlib.compress(bytes(50_000_000), 1, wbits=-15)
    value = container([], codec="deflate", sync_marker=sync) + b"\x02" + varint(2 * len(bomb)) + bomb + sync
    assert "too large" in with_schema(tmp_path).records([value]).unreadable[0].reason


def test_a_damaged_block_costs_only_its_own_events(tmp_path):
    events, sync = hits(3000), b"s" * 16
    parts = container(events, codec="deflate", sync_marker=sync, sync_interval=10_000).split(sync)
    for bad in (parts[2][:-40], HUGE + HUGE + parts[2], parts[2][:10] + bytes(len(parts[2]) - 10)):
        (tmp_path / "in").write_bytes(sync.join([*parts[:2], bad, *parts[3:]]))
        found, unreadable, error = read_damaged(tmp_path / "in", decoder(*FIELDS, **OPTIONS))
        lost = [n for n, row in enumerate(expected(events)) if row not in set(found[max(0, n - 600) : n + 1])]
        assert 300 < len(lost) == lost[-1] - lost[0] + 1 == 3000 - len(found) < 600
        assert (len(unreadable), "is damaged" in error) == (1, True)


def test_no_bytes_harm_a_neighbour(tmp_path):
    good = [*map(avro, hits(20)), container(hits(3), codec="deflate"), container(hits(3))]
    assert all(assert_neighbours_are_unharmed(with_schema(tmp_path), good, *FIELDS))


def test_no_bytes_in_a_file_crash_the_reader(tmp_path):
    rng, reader = random.Random(2), decoder(*FIELDS, **OPTIONS)
    files = [container(hits(200), codec=codec, sync_interval=500) for codec in ("null", "snappy", "bzip2")]
    errors = 0
    for _ in range(300):
        (tmp_path / "in").write_bytes(damaged(rng.choice(files), rng))
        errors += bool(read_damaged(tmp_path / "in", reader)[2])
    assert errors > 200


def test_what_is_wrong_with_a_config_is_named(tmp_path, monkeypatch):
    with pytest.raises(ConfigError, match="no field 'ipp'; did you mean 'ip'"):
        with_schema(tmp_path, texts=["ipp"])
    with pytest.raises(ConfigError, match=r"hit\.avsc.*'Client', which it does not define"):
        with_schema(tmp_path, record("Event", client="Client"))
    with pytest.raises(ConfigError, match=r"needs input\.schema or input\.registry"):
        decoder(**OPTIONS).records([])
    monkeypatch.setitem(sys.modules, "fastavro", None)
    with pytest.raises(ConfigError, match=r"pip install 'stream-agents\[avro\]'"):
        decoder(**OPTIONS)


def test_a_file_of_the_other_kind_is_named(tmp_path):
    with pytest.raises(ValueError, match="not an Avro container"):
        read(tmp_path, b'{"ts": 1}\n', **OPTIONS)
    with pytest.raises(ValueError, match=r"set input\.format to avro"):
        read(tmp_path, container(hits(1)))
