"""Copying a span of the input topics into a recording, outside any consumer group."""

import heapq
import logging
import time
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import islice
from typing import IO

from aiokafka import AIOKafkaConsumer
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import OffsetOutOfRangeError
from aiokafka.structs import TopicPartition

from stream_agents.config.model import Config
from stream_agents.events.files.recording import BATCH_BYTES, Record, RecordingWriter
from stream_agents.events.files.schema_recorder import SchemaRecorder
from stream_agents.kafka import cluster, topics
from stream_agents.wall import now_ms

log = logging.getLogger(__name__)

_POLL_MS = 200
_FLUSH_S = 1
_RECOUNT_S = 5


@dataclass(frozen=True)
class Span:
    """Times are Kafka timestamps. With no `since` it begins now, and with no end it runs until stopped."""

    since: int | None = None
    """0 is the oldest record."""
    until: int | None = None
    duration_ms: int | None = None
    count: int | None = None
    latest: int | None = None
    """In place of all the above: about this many records from the partitions' ends."""


class Recorder:
    def __init__(self, config: Config, span: Span, progress: Callable[[int], None]) -> None:
        self._config = config
        self._span = span
        self._progress = progress
        self._schemas = SchemaRecorder(config.input.registry) if config.input.registry else None
        self.recorded = 0
        self._next: dict[TopicPartition, int] = {}
        self._stops: dict[TopicPartition, int] | None = None
        """Known once the span's end has passed."""
        self._ends: dict[TopicPartition, int] = {}
        """Each partition's end offset, as the broker last reported it."""
        self._pending: dict[TopicPartition, list[Record]] = {}
        self._pending_bytes = 0
        self._behind: set[TopicPartition] = set()
        """The partitions that the file last marked as having more to read."""

    async def run(self, open_file: Callable[[], IO[bytes]]) -> None:
        """The file is opened once the topics are found, and is ended properly also if this is cancelled."""
        kafka = self._config.kafka
        await cluster.reach(kafka)
        async with (
            cluster.admin(kafka) as admin,
            cluster.consumer(kafka, auto_offset_reset="none", fetch_max_wait_ms=_POLL_MS) as consumer,
        ):
            counts = topics.input_counts(self._config, await cluster.partition_counts(admin))
            await self._assign(consumer, _partitions(counts), self._span.since)
            await self._settle_duration(consumer)
            await self._find_stops(consumer)
            with open_file() as file:
                writer = RecordingWriter(file, counts)
                log.info("Recording %s", ", ".join(counts))
                try:
                    self._flush(writer)
                    await self._copy(admin, consumer, writer)
                finally:
                    self._flush(writer)
                    if self._schemas:
                        await self._schemas.finish(writer)
                    writer.end()

    async def _assign(self, consumer: AIOKafkaConsumer, new: list[TopicPartition], since: int | None) -> None:
        consumer.assign([*self._next, *new])
        # Until it is told where to begin, a consumer with no reset policy would fail its first fetch.
        consumer.pause(*new)
        for tp in consumer.assignment():
            consumer.seek(tp, self._next.get(tp, 0))
        ends = await consumer.end_offsets(new)
        if self._span.latest:
            firsts, share = await consumer.beginning_offsets(new), max(1, self._span.latest // len(new))
            starts, self._stops = {tp: max(firsts[tp], ends[tp] - share) for tp in new}, ends
        elif since == 0:
            starts = await consumer.beginning_offsets(new)
        else:
            starts = ends if since is None else await _offsets_at(consumer, ends, since)
        for tp, offset in starts.items():
            consumer.seek(tp, offset)
        self._ends |= ends
        self._next |= starts
        consumer.resume(*new)

    async def _settle_duration(self, consumer: AIOKafkaConsumer) -> None:
        span = self._span
        if span.duration_ms is None:
            return
        start = span.since
        if start == 0:
            oldest = await consumer.offsets_for_times(dict.fromkeys(self._next, 0))
            start = min((found.timestamp for found in oldest.values() if found), default=None)
        self._span = replace(span, until=(now_ms() if start is None else start) + span.duration_ms)

    async def _find_stops(self, consumer: AIOKafkaConsumer) -> None:
        until = self._span.until
        if self._stops is None and until is not None and until <= now_ms():
            ends = await consumer.end_offsets(list(self._next))
            # An end that has only just passed goes by position, so a producer's fast clock cuts nothing off.
            recent = now_ms() - until < _RECOUNT_S * 1000
            self._stops = ends if recent else await _offsets_at(consumer, ends, until)

    async def _copy(
        self, admin: AIOKafkaAdminClient, consumer: AIOKafkaConsumer, writer: RecordingWriter
    ) -> None:
        flushed = counted = time.monotonic()
        while self.recorded != self._span.count:
            await self._find_stops(consumer)
            reading = [tp for tp, at in self._next.items() if self._stops is None or at < self._stops[tp]]
            if not reading:
                return
            await self._fetch(consumer, reading)
            if self._pending_bytes >= BATCH_BYTES or time.monotonic() - flushed >= _FLUSH_S:
                self._flush(writer)
                flushed = time.monotonic()
            if time.monotonic() - counted >= _RECOUNT_S:
                counts = await cluster.partition_counts(admin, self._config.input.topics)
                added = [tp for tp in _partitions(counts) if tp not in self._next]
                if added and self._stops is None:
                    await self._assign(consumer, added, 0)
                counted = time.monotonic()

    async def _fetch(self, consumer: AIOKafkaConsumer, reading: list[TopicPartition]) -> None:
        try:
            fetched = await consumer.getmany(*reading, timeout_ms=_POLL_MS)
        except OffsetOutOfRangeError as error:
            for tp, offset in (await consumer.beginning_offsets(list(error.args[0]))).items():
                log.warning("%s:%d no longer has offset %d. Going on from %d", *tp, self._next[tp], offset)
                consumer.seek(tp, offset)
                self._next[tp] = offset
            return
        # The position is past any transaction markers, which the offsets of the records do not show.
        positions = {tp: await consumer.position(tp) for tp in reading}
        runs = {
            tp: [
                Record(record.offset, record.timestamp, record.key, record.value, record.headers)
                for record in records
                if self._stops is None or record.offset < self._stops[tp]
            ]
            for tp, records in fetched.items()
        }
        for tp, share in self._shares(runs).items():
            if share < len(runs[tp]):
                positions[tp] = runs[tp][share].offset
            self._pending.setdefault(tp, []).extend(taken := runs[tp][:share])
            if self._schemas:
                self._schemas.note(taken)
            self.recorded += share
            self._pending_bytes += (size := sum([record.size + 8 for record in taken]))
            self._progress(size)
        self._next |= positions
        for tp in reading:
            self._ends[tp] = max(self._ends[tp], consumer.last_stable_offset(tp) or 0)

    def _shares(self, runs: dict[TopicPartition, list[Record]]) -> dict[TopicPartition, int]:
        """How many of each run to keep. What is left of `count` goes to the oldest."""
        sizes = {tp: len(run) for tp, run in runs.items()}
        if self._span.count is None or sum(sizes.values()) <= self._span.count - self.recorded:
            return sizes
        oldest = heapq.merge(*([(record.timestamp, tp) for record in run] for tp, run in runs.items()))
        shares = Counter(tp for _, tp in islice(oldest, self._span.count - self.recorded))
        return {tp: shares[tp] for tp in runs}

    def _flush(self, writer: RecordingWriter) -> None:
        ends = self._ends if self._stops is None else self._stops
        behind = {tp for tp, offset in self._next.items() if offset < ends[tp]}
        for tp in sorted(self._pending.keys() | (behind ^ self._behind)):
            writer.write((tp.topic, tp.partition), self._pending.pop(tp, []), behind=tp in behind)
        self._behind, self._pending_bytes = behind, 0
        if self._schemas:
            self._schemas.flush(writer)


def _partitions(counts: dict[str, int]) -> list[TopicPartition]:
    return [TopicPartition(topic, number) for topic, count in counts.items() for number in range(count)]


async def _offsets_at(
    consumer: AIOKafkaConsumer, ends: dict[TopicPartition, int], timestamp: int
) -> dict[TopicPartition, int]:
    """Each partition's first record from that time on, or else its end."""
    found = await consumer.offsets_for_times(dict.fromkeys(ends, timestamp))
    return {tp: min(end, found[tp].offset) if found[tp] else end for tp, end in ends.items()}
