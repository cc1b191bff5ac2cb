"""What no healthy broker sends. test_inputs.py has the rest."""

import pytest
from aiokafka.record.default_records import DefaultRecordBatchBuilder
from faust.types import TP

from stream_agents.kafka.transport.batch import Batch
from stream_agents.kafka.transport.record_batches import BadRecords, split


def batch(base_offset, values):
    builder = DefaultRecordBatchBuilder(2, 0, 0, -1, -1, -1, 2**20)
    for delta, value in enumerate(values):
        builder.append(delta, 1, None, value, [])
    return base_offset.to_bytes(8) + builder.build()[8:]


def test_a_fetch_that_ends_anywhere_gives_its_whole_batches():
    first, second = batch(5, [b"a", None]), batch(7, [b"c"])
    for size in range(len(second)):
        [found] = split(first + second[:size])
        assert found.end == 7
    records = [record for found in split(first + second) for record in found.records()]
    assert [(record.offset, record.value) for record in records] == [(5, b"a"), (6, None), (7, b"c")]


def test_a_flipped_bit_is_refused():
    whole = batch(5, [b"abc"])
    for at in range(17, len(whole)):
        with pytest.raises(BadRecords, match="bad checksum at offset 5"):
            list(split(whole[:at] + bytes([whole[at] ^ 4]) + whole[at + 1 :]))


def test_an_old_format_is_named():
    whole = batch(0, [b"a"])
    with pytest.raises(BadRecords, match="format older"):
        list(split(whole[:16] + b"\1" + whole[17:]))


@pytest.mark.parametrize("schema_ids", [False, True])
def test_huge_values_come_a_few_to_a_slice(schema_ids):
    fetched = b"".join(batch(offset, [b"a" * 1_000_000]) for offset in range(30))
    whole = Batch(TP("t", 0), 0, 30, record_batches=list(split(fetched)))
    parts = list(whole.slices(lambda: 1_000, schema_ids=schema_ids))
    assert [offset for part in parts for offset in part.offsets] == list(range(30))
    assert max(len(part.values) for part in parts) < 10
