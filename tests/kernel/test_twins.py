"""The kernel gives what Python gives, on tidy, odd and damaged input."""

import random
from itertools import product

import numpy as np
import pytest
from aiokafka.record.default_records import DefaultRecordBatchBuilder

from stream_agents import kernel
from stream_agents.config.input import InputConfig
from stream_agents.events.block import Block
from stream_agents.events.decoder import Decoder
from stream_agents.sketches import MisraGries
from stream_agents.sketches.texts import Texts
from tests.kernel import generated, twins


@pytest.mark.parametrize("fields", range(5))
@pytest.mark.parametrize(("kind", "write"), [(0, generated.json_object), (1, generated.log_line)])
def test_what_a_scanner_is_sure_of_is_what_python_reads(kind, write, fields):
    rng, format, sure = random.Random(fields), twins.formats()[kind][fields], 0
    for size in [1] * 2_000 + [5] * 400 + [1_000] * 4:
        sure += twins.check_scan(format, Block.of([generated.damaged(rng, write(rng)) for _ in range(size)]))
    assert 1_500 < sure < 7_000, "of 8,000, both outcomes must be common"


@pytest.mark.parametrize(
    "event",
    [
        b'{"ts":1767607200000000000,"ip":"203.0.113.7","ms":0.25,"tags":["a",{"b":null}],"ok":true}',
        '{"ip": "\\/a\\u0026b", "agent": "Fuß \\n \\ud83d", "ts": 1767607200.5241024, "n": 1e-7}'.encode(),
        b'203.0.113.7 - ann [05/Jan/2026:10:00:00 +0000] "GET /a?b=c HTTP/1.1" 200 -',
        b'2001:db8::1 - - [2026-01-05T10:00:00+00:00] "GET / HTTP/2.0" 200 5 "-" "curl \\"8\\"" 0.003',
    ],
)
def test_usual_events_are_not_left_to_python(event):
    assert twins.check_scan(twins.formats()[event[:1] != b"{"][0], Block.of([event])) == 1


def test_no_key_is_remembered_from_the_last_batch():
    format = twins.formats()[0][0]
    twins.check_scan(format, Block.of([b'{"ip":"203.0.113.7"}']))
    assert twins.check_scan(format, Block.of([b' "id":', b'{"id":"198.51.100.9"}'])) == 1


@pytest.mark.parametrize("share_of_odd", [0, 0.002, 0.5])
@pytest.mark.parametrize("format", ["json", "access-log"])
def test_a_batch_decodes_to_the_same_events(format, share_of_odd):
    rng = random.Random(1)
    if format == "json":
        config, texts, number = InputConfig(format="json", time="ts"), ["ip", "a.b", "c"], "c"
        tidy, odd = '{"ts":1767607200%03d,"ip":"10.0.0.%d","a":{"b":"x"},"c":%d}', generated.json_object
    else:
        config, texts, number = InputConfig(format=format), ["ip", "path", "agent", "bytes"], "bytes"
        tidy = '10.0.0.%d - - [05/Jan/2026:10:00:00 +0000] "GET /%d HTTP/1.1" 200 %d "-" "curl"'
        odd = generated.log_line
    values = [
        generated.damaged(rng, odd(rng))
        if rng.random() < share_of_odd
        else (tidy % (n % 99, n % 7, n)).encode()
        for n in range(3_000)
    ]

    def decode():
        events = Decoder(config, texts, [number], 0).records(values)
        columns = [
            [[*column.values, None][code] for code in column.codes] for column in map(events.text, texts)
        ]
        numbers = list(map(repr, events.numbers(number).tolist()))
        return events.times.tolist(), events.positions.tolist(), columns, numbers, events.unreadable

    assert len(twins.same_on_both_paths(decode)[0]) > 1_400


@pytest.mark.parametrize("seed", range(4))
def test_packed_strings(seed):
    rng = random.Random(seed)
    for _ in range(60):
        twins.check_texts(generated.strings(rng))
    twins.check_texts([str(n % 40_000) for n in range(70_000 * (seed == 0))])


def test_ipv6_is_spelt_alike_wherever_its_zeros_are():
    for group in (b"\0\1", b"\0\2", b"\xff\xff", b"\x0a\x00"):
        for groups in product([b"\0\0", group], repeat=8):
            twins.check_addresses(b"".join(groups))


def test_a_key_that_is_no_unicode_is_not_stored_as_if_it_were():
    sketch = MisraGries()
    sketch.update([*map(str, range(1_200)), "\ud800"])
    with pytest.raises(UnicodeEncodeError):
        sketch.to_bytes()


@pytest.mark.parametrize("codec", range(5), ids=["none", "gzip", "snappy", "lz4", "zstd"])
@pytest.mark.parametrize("with_null", [False, True])
def test_record_batches(codec, with_null):
    rng, fetched, sent = random.Random(codec), b"", []
    for base in range(0, 1_000, 200):
        builder = DefaultRecordBatchBuilder(2, codec, False, -1, -1, -1, 10**6)
        for delta in sorted(
            rng.sample(range(200), rng.choice([1, 50, 200]))
        ):  # with gaps, as after compaction
            value = rng.choice([b"", b"a\nb", rng.randbytes(300), b"x" * 100, None if with_null else b"y"])
            headers = rng.choice([[], [("trace", b"1"), ("none", None)]])
            builder.append(delta, time := rng.randrange(2 * 10**12), rng.choice([None, b"k"]), value, headers)
            sent.append((base + delta, time, value))
        fetched += base.to_bytes(8) + builder.build()[8:]
    for start, size in ((0, 10_000), (77, 64), (sent[-1][0], 1)):
        found = twins.same_on_both_paths(lambda: twins.read_slices(fetched, start, size))  # noqa: B023
        assert found == [record for record in sent if record[0] >= start]


def test_the_brokers_time_stands_for_every_record():
    records = b"\x0e\x00\x02\x00\x01\x02a\x00" + b"\x0e\x00\x04\x02\x01\x02b\x00"
    for attributes, times in ((0, (1_001, 1_002)), (8, (5_000, 5_000))):
        fetched = twins.record_batch(records, 2, 10, attributes)
        found = twins.same_on_both_paths(lambda: twins.read_slices(fetched, 0, 9))  # noqa: B023
        assert found == [(10, times[0], b"a"), (11, times[1], b"b")]


@pytest.mark.parametrize(
    ("records", "count"),
    [
        (b"\x0e\x00\x02\x00\x01\x02a\x00", 2),
        (b"\x0e\x00\x02\x00\x01\x02a\x00", 2**40),
        (b"\x0e\x00\x02\x00\x01\x02a\x00\x00", 1),
        (b"\x0e\x00\x02\x00\x01\x7ea\x00", 1),
        (b"\x7e\x00\x02\x00\x01\x02a\x00", 1),
        (b"\x0e\x00\x02\x00\x03\x02a\x00", 1),
        (b"\x0e\x00\x01\xfe\x01\x02a\x00", 1),
        (b"\x0e\x00\x02\x00\x01\x02a\x02", 1),
        (b"\xff" * 20, 1),
    ],
)
def test_records_that_lie_about_their_sizes_are_left_to_python(records, count):
    assert kernel.compiled.record_values([(records, count, 0, 0, False)], 0) is None


def test_a_wrong_index_raises_and_reads_nothing():
    texts, scanner = Texts.of(["a", "b"]), kernel.compiled.JsonScanner(["a"])
    for start, end in ((0, 9), (-1, 2), (2, 1)):
        with pytest.raises(IndexError):
            scanner.scan(b"{}", np.array([start]), np.array([end]))
    for row in (2, -1):
        with pytest.raises(IndexError):
            texts.take(np.array([row]))
    with pytest.raises(IndexError):
        kernel.compiled.list_texts(texts.words, np.array([0, 3]))
