"""Checks that give the same bytes to the kernel and to its twin in Python, for the tests and the fuzzer."""

import struct
from contextlib import contextmanager
from functools import cache

import google_crc32c
import msgspec
import numpy as np
from faust.types import TP

from stream_agents import kernel
from stream_agents.config.input import InputConfig
from stream_agents.events.block import find_all
from stream_agents.events.formats.access.base import CHAIN
from stream_agents.events.formats.access.standard import AccessLog
from stream_agents.events.formats.json import Json
from stream_agents.events.values.addresses import V4, V6, Addresses, plain_v4, spell_all
from stream_agents.events.values.gathered import unpacked
from stream_agents.kafka.transport.batch import Batch
from stream_agents.kafka.transport.record_batches import split
from stream_agents.sketches import BloomFilter
from stream_agents.sketches.hashing import hash_values
from stream_agents.sketches.texts import Texts, group, place_among

JSON_FIELDS = [("ip", "ts"), ("a", "ab", "b.c"), ("a.b", "a.b.c", "a.c"), ("a.a.a", "ip", "a."), ("é", ".")]
LOG_FIELDS = [
    ("ip", "time", "url"),
    ("bytes", "method", "path", "status", "user"),
    ("agent", "ip"),
    ("forwarded_for", "referer", "time"),
    (CHAIN,),
]


@contextmanager
def plain_python():
    kernel.enabled = False
    try:
        yield
    finally:
        kernel.enabled = True


def same_on_both_paths(work):
    compiled = work()
    with plain_python():
        assert compiled == work()
    return compiled


@cache
def formats():
    json, log = InputConfig(format="json"), InputConfig(format="access-log")
    return [Json(json, names) for names in JSON_FIELDS], [AccessLog(log, names) for names in LOG_FIELDS]


def check_scan(format, block):
    """Returns how many pieces the kernel was sure of."""
    runs, unsure = format.scan(block)
    sure = sorted(set(range(block.size)) - set(unsure))
    if sure:
        table = format.read(block.take(np.array(sure)))
        assert not table.faults, block.pieces()
        for name, run in runs.items():
            values = unpacked(run)
            assert len(values) == block.size
            assert _spelt(values[row] for row in sure) == _spelt(table.columns[name]), (name, block.pieces())
    return len(sure)


def _spelt(values):
    """`repr` tells 1 from 1.0 and True. A run of text has no place for None."""
    return [repr("" if value is None else value) for value in values]


def check_texts(strings):
    def work():
        texts = Texts.of(strings)
        firsts, places = group(texts.ids)
        distinct = texts.take(firsts)
        arrays = [texts.words, texts.bounds, texts.ids, firsts, places, distinct.words, distinct.bounds]
        arrays += place_among(distinct.ids[::2].copy(), texts.ids[len(texts) // 2 :])
        arrays += [hash_values(texts, 7), *plain_v4(texts), find_all("".join(strings).encode(), "\n")]
        lines, codes = Texts.distinct_lines("".join(f"{string}\n" for string in strings).encode())
        listed = BloomFilter(len(strings), 0.2)
        listed.update(strings[::3])
        arrays += [lines.words, lines.bounds, lines.ids, codes, listed.contains_hashes(hash_values(texts, 0))]
        names, *where = Addresses.among(texts).networks(4, len(strings) * 7 % 33)
        lists = [array.tolist() for array in (*arrays, *where)]
        return texts.tolist(), distinct.tolist(), msgspec.msgpack.encode(texts.stored()), list(names), lists

    listed, distinct, stored, *_ = same_on_both_paths(work)
    assert listed == strings == msgspec.msgpack.decode(stored)
    assert distinct == list(dict.fromkeys(strings))


def check_addresses(data):
    v6 = np.frombuffer(data[: len(data) // 16 * 16], V6)
    same_on_both_paths(lambda: [list(spell_all(each, "/64")) for each in (v6, v6.view(V4))])


def record_batch(records, count, base_offset=0, attributes=0):
    """Any bytes as the records of a batch, under a sound header."""
    body = struct.pack(">hiqqqhii", attributes, max(0, count - 1), 1_000, 5_000, -1, -1, -1, count) + records
    return struct.pack(">qiibI", base_offset, len(body) + 9, 0, 2, google_crc32c.value(body)) + body


def read_slices(fetched, start, size):
    """Each record's offset, timestamp and value."""
    batches = list(split(fetched))
    batch = Batch(TP("t", 0), start, max(start, batches[-1].end), record_batches=batches)
    found, end = [], batch.end
    for part in batch.slices(lambda: size):
        timestamps = part.timestamps.tolist()
        found += zip(part.offsets.tolist(), timestamps, part.values, strict=True)
    assert part.end == end or part.end > max(found)[0]
    return found
