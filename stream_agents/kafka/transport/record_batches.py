"""Kafka's record batches, format 2: their headers, checksums and transactions."""

import struct
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import google_crc32c
from aiokafka import codec
from aiokafka.record.default_records import DefaultRecordBatch

_SIZE_AND_FORMAT = struct.Struct(">8xi4xb")
_HEADER = struct.Struct(">q4xixIhiqqq6xi")
_BEFORE_SIZE, _BEFORE_CHECKED = 12, 21
_CODEC, _LOG_APPEND_TIME, _TRANSACTIONAL, _CONTROL = 0x07, 0x08, 0x10, 0x20
_DECOMPRESSORS = {1: codec.gzip_decode, 2: codec.snappy_decode, 3: codec.lz4_decode, 4: codec.zstd_decode}
_ABORT = b"\0\0"


Opened = tuple[bytes | memoryview, int, int, int, bool]
"""A batch as the kernel's `record_values` takes it."""


class BadRecords(ValueError):
    """Its text completes "the topic holds …"."""


class RecordBatch(NamedTuple):
    data: memoryview
    base_offset: int
    leader_epoch: int
    checksum: int
    attributes: int
    last_offset_delta: int
    base_timestamp: int
    max_timestamp: int
    producer: int
    size: int
    """How many records it has."""

    @property
    def end(self) -> int:
        return self.base_offset + self.last_offset_delta + 1

    def records(self) -> Iterator[Any]:
        """Each has `key`, `value`, `offset` and `timestamp`."""
        records: Iterator[Any] = DefaultRecordBatch(bytes(self.data))
        return records

    def opened(self) -> "Opened":
        records = self.data[_HEADER.size :]
        if self.attributes & _CODEC:
            records = _DECOMPRESSORS[self.attributes & _CODEC](bytes(records))
        appended = bool(self.attributes & _LOG_APPEND_TIME)
        timestamp = self.max_timestamp if appended else self.base_timestamp
        return records, self.size, self.base_offset, timestamp, appended


def split(fetched: bytes) -> Iterator[RecordBatch]:
    """The whole batches. A fetch may end in the middle of one."""
    view, at = memoryview(fetched), 0
    while at + _SIZE_AND_FORMAT.size <= len(view):
        size, format = _SIZE_AND_FORMAT.unpack_from(view, at)
        if format != 2:
            raise BadRecords("records in a format older than Kafka 0.11")
        if (end := at + max(_BEFORE_SIZE + size, _HEADER.size)) > len(view):
            return
        batch = RecordBatch(view[at:end], *_HEADER.unpack_from(view, at))
        # aiokafka's own check does not use the CPU's instruction for it, and takes ten times as long.
        if google_crc32c.value(batch.data[_BEFORE_CHECKED:]) != batch.checksum:
            raise BadRecords(f"records with a bad checksum at offset {batch.base_offset}")
        yield batch
        at = end


def committed(batches: Iterable[RecordBatch], aborted: Iterable[tuple[int, int]]) -> Iterator[RecordBatch]:
    """Without control records and aborted transactions, each of which is a producer and a first offset."""
    ahead = sorted(aborted, key=lambda transaction: transaction[1], reverse=True)
    producers = set()
    for batch in batches:
        while ahead and ahead[-1][1] < batch.end:
            producers.add(ahead.pop()[0])
        if batch.attributes & _CONTROL:
            if any(marker.key[2:4] == _ABORT for marker in batch.records()):  # Compaction can leave none.
                producers.discard(batch.producer)
        elif not (batch.attributes & _TRANSACTIONAL and batch.producer in producers):
            yield batch
