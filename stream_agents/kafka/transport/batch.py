"""One fetch from one partition, as an agent receives it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice
from typing import Any

from faust.types import TP

from stream_agents.events.formats.binary.framing import with_header_id
from stream_agents.kafka.transport.record_batches import RecordBatch

_SLICE_BYTES = 8 * 2**20
"""Decoding can take 16 times this for a moment. The memory ceiling's `BATCH_BYTES` allows for that."""
_RUN_RECORDS = 256
"""Record objects are dropped this often, so that the next ones reuse memory that is still in the cache."""


@dataclass
class Slice:
    """As many records' values as are decoded at once."""

    end: int = 0
    """The offset after them."""
    values: list[bytes | None] = field(default_factory=list)
    timestamps: list[int] = field(default_factory=list)
    offset_runs: list[Sequence[int]] = field(default_factory=list)

    def offsets(self) -> list[int]:
        return list(chain.from_iterable(self.offset_runs))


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
        return chain.from_iterable(self._opened())

    def _opened(self) -> Iterator[Any]:
        """One record batch at a time, so that what a compressed fetch expands to is never all in memory."""
        self.record_batches.reverse()
        while self.record_batches:
            batch = self.record_batches.pop()
            records = batch.records()
            whole = batch.base_offset >= self.start
            yield records if whole else (record for record in records if record.offset >= self.start)

    def slices(
        self, records: Callable[[], int], *, timestamps: bool = False, schema_ids: bool = False
    ) -> Iterator[Slice]:
        """`records` says about how many the next slice is to have.

        With `schema_ids`, a schema's id that came in a header is put in front of its value.
        """
        unread, part, size = self.records(), Slice(), 0
        while run := list(islice(unread, _RUN_RECORDS)):
            first, last = run[0].offset, run[-1].offset
            if len(part.values) >= records() or size >= _SLICE_BYTES:
                yield part
                part, size = Slice(), 0
            part.end = last + 1
            if schema_ids:
                part.values += [with_header_id(record.value, record.headers) for record in run]
            else:
                part.values += [record.value for record in run]
            size += sum(map(len, filter(None, part.values[-len(run) :])))
            part.offset_runs.append(
                range(first, part.end) if part.end - first == len(run) else [record.offset for record in run]
            )
            if timestamps:
                part.timestamps += [record.timestamp for record in run]
        part.end = self.end
        yield part
