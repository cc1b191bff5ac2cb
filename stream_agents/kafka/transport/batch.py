"""One fetch from one partition, as an agent receives it."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from faust.types import TP
from numpy.typing import NDArray

from stream_agents import kernel
from stream_agents.events.block import Block, Pieces
from stream_agents.events.formats.binary.framing import with_header_id
from stream_agents.kafka.transport.record_batches import Opened, RecordBatch

_SLICE_BYTES = 8 * 2**20
"""Decoding can take 16 times this for a moment. The memory ceiling's `BATCH_BYTES` allows for that."""


class Slice(NamedTuple):
    """As many records as are decoded at once."""

    end: int
    """The offset after them."""
    values: Sequence[bytes | None]
    offsets: NDArray[np.int64]
    timestamps: NDArray[np.int64]


@dataclass
class Batch:
    """The committed records of one partition from offset `start` up to `end`. They can be read once."""

    tp: TP
    start: int
    end: int
    gone: bool = False
    """The log no longer has `start`. There are no records, and `end` is where it begins now."""
    record_batches: list[RecordBatch] = field(default_factory=list)
    epochs: tuple[int, int] = (-1, -1)
    """The leader epochs in which its first and last offsets were written."""

    def records(self) -> Iterator[Any]:
        """Each has `key`, `value`, `offset` and `timestamp`."""
        return self._records(self._taken())

    def slices(self, records: Callable[[], int], *, schema_ids: bool = False) -> Iterator[Slice]:
        """`records` says about how many the next slice is to have. There is always at least one slice.

        With `schema_ids`, a schema's id that came in a header is put in front of its value.
        """
        parts: Iterator[Slice]
        if kernel.enabled and not schema_ids:
            parts = chain.from_iterable(self._compiled_slices(*group, records) for group in self._groups())
        else:
            parts = _slices(self.records(), records, schema_ids)
        # Control records and aborted transactions may follow the last record, so its slice ends after them.
        last = self.record_batches[-1].end if self.record_batches else None
        reached = self.start
        for part in parts:
            reached = self.end if part.end == last else part.end
            yield part._replace(end=reached)
        if reached < self.end or reached == self.start:
            yield Slice(self.end, [], np.empty(0, np.int64), np.empty(0, np.int64))

    def _taken(self) -> Iterator[RecordBatch]:
        """One record batch at a time, so that what a compressed fetch expands to is never all in memory."""
        self.record_batches.reverse()
        while self.record_batches:
            yield self.record_batches.pop()

    def _records(self, batches: Iterable[RecordBatch]) -> Iterator[Any]:
        def wanted(batch: RecordBatch) -> Iterator[Any]:
            records = batch.records()
            return (
                records if batch.base_offset >= self.start else (r for r in records if r.offset >= self.start)
            )

        return chain.from_iterable(map(wanted, batches))

    def _groups(self) -> Iterator[tuple[list[RecordBatch], list[Opened]]]:
        batches, opened, size = list[RecordBatch](), list[Opened](), 0
        for batch in self._taken():
            batches.append(batch)
            opened.append(batch.opened())
            size += len(opened[-1][0])
            if size >= _SLICE_BYTES // 2 or not self.record_batches:
                yield batches, opened
                batches, opened, size = [], [], 0

    def _compiled_slices(
        self, batches: list[RecordBatch], opened: list[Opened], records: Callable[[], int]
    ) -> Iterator[Slice]:
        small = sum(len(each[0]) for each in opened) <= _SLICE_BYTES
        found = kernel.compiled.record_values(opened, self.start) if small else None
        opened.clear()
        if found is None:
            yield from _slices(self._records(batches), records, False)
            return
        data, ends, offsets, timestamps, are_lines = found
        block, first = Block(data, np.concatenate(([0], ends[:-1] + 1)), ends, are_lines), 0
        while first < len(ends):
            stop = min(len(ends), first + records())
            values = Pieces(block.part(first, stop))
            yield Slice(int(offsets[stop - 1]) + 1, values, offsets[first:stop], timestamps[first:stop])
            first = stop


def _slices(unread: Iterator[Any], records: Callable[[], int], schema_ids: bool) -> Iterator[Slice]:
    while True:
        values, offsets, timestamps = list[bytes | None](), list[int](), list[int]()
        most, size = records(), 0
        for record in unread:
            value = with_header_id(record.value, record.headers) if schema_ids else record.value
            values.append(value)
            offsets.append(record.offset)
            timestamps.append(-1 if record.timestamp is None else record.timestamp)
            size += len(value or b"")
            if len(values) >= most or size >= _SLICE_BYTES:
                break
        if not values:
            return
        yield Slice(offsets[-1] + 1, values, np.array(offsets), np.array(timestamps))
