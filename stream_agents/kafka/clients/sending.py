"""Sending events to the input topics."""

import asyncio
from collections.abc import AsyncIterator, Iterable, Mapping, Sequence
from contextlib import asynccontextmanager
from dataclasses import replace
from typing import Any

from aiokafka import AIOKafkaProducer

from stream_agents.config.model import Config
from stream_agents.errors import ConfigError
from stream_agents.events.files.recording import Record
from stream_agents.kafka import cluster, topics

_LARGEST_RECORD = 1_048_000

_Fields = tuple[int | None, bytes | None, bytes | None, Sequence[Any]]
"""Timestamp, key, value and headers."""


class Sender:
    """Each call returns when the broker has it all."""

    def __init__(self, producer: AIOKafkaProducer, partitions: Mapping[str, int]) -> None:
        self._producer = producer
        self.partitions = partitions
        self.sent = 0
        self.too_large = 0

    async def send(self, values: Sequence[bytes]) -> None:
        """Deal events out to the first topic's partitions in turn, with no key."""
        fitting = [(None, None, value, ()) for value in values if len(value) <= _LARGEST_RECORD]
        self.too_large += len(values) - len(fitting)
        (topic, count), first = next(iter(self.partitions.items())), self.sent
        await asyncio.gather(
            *(self._send(topic, (first + n) % count, fitting[n::count]) for n in range(count))
        )

    async def resend(
        self, topic: str, partition: int, records: Sequence[Record], *, timestamps: bool
    ) -> None:
        """Without `timestamps` they are stamped anew, so that retention does not delete them at once."""
        fitting = [
            (record.timestamp if timestamps else None, record.key, record.value, record.headers)
            for record in records
            if record.size <= _LARGEST_RECORD
        ]
        self.too_large += len(records) - len(fitting)
        await self._send(topic, partition, fitting)

    async def _send(self, topic: str, partition: int, records: Iterable[_Fields]) -> None:
        batch = self._producer.create_batch()
        for timestamp, key, value, headers in records:
            while batch.append(timestamp=timestamp, key=key, value=value, headers=list(headers)) is None:
                await self._deliver(batch, topic, partition)
                batch = self._producer.create_batch()
        if batch.record_count():
            await self._deliver(batch, topic, partition)

    async def _deliver(self, batch: Any, topic: str, partition: int) -> None:
        await (await self._producer.send_batch(batch, topic, partition=partition))
        self.sent += batch.record_count()


@asynccontextmanager
async def sender(config: Config, partitions: int | Mapping[str, int] = 1) -> AsyncIterator[Sender]:
    """For the first input topic, or for those named. A missing one is created with that many partitions."""
    if not config.input.topics:
        raise ConfigError("the config names no input topic: set input.topics")
    wanted = {config.input.topics[0]: partitions} if isinstance(partitions, int) else partitions
    await cluster.reach(config.kafka)
    async with cluster.admin(config.kafka) as admin:
        existing = await cluster.partition_counts(admin)
        missing = [
            topics.TopicSpec(topic, count, config.kafka.replication_factor, {})
            for topic, count in wanted.items()
            if topic not in existing
        ]
        if missing and config.kafka.create_topics:
            existing = await topics.create(admin, missing)
    counts = topics.input_counts(replace(config, input=replace(config.input, topics=tuple(wanted))), existing)
    async with cluster.producer(config.kafka, enable_idempotence=True, max_batch_size=256 * 1024) as producer:
        yield Sender(producer, counts)
