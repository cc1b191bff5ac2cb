"""Sending events to the input topics."""

import asyncio
import logging
from collections.abc import AsyncIterator, Iterable, Mapping, Sequence
from contextlib import asynccontextmanager
from dataclasses import replace
from typing import Any

from aiokafka import AIOKafkaProducer

from stream_agents import text
from stream_agents.config.kafka import KafkaConfig
from stream_agents.config.model import Config
from stream_agents.errors import StreamAgentsError
from stream_agents.events.files.recording import Record
from stream_agents.kafka import addresses, cluster, topics
from stream_agents.kafka.topic_settings import TopicSpec
from stream_agents.kafka.transport.clients import REQUEST_HEADER_BYTES, limit_requests

log = logging.getLogger(__name__)

_LARGEST_RECORD = 1_048_000
_BATCH_BYTES = 256 * 1024

_Fields = tuple[int | None, bytes | None, bytes | None, Sequence[Any]]
"""Timestamp, key, value and headers."""


class Sender:
    """Each call returns when the broker has it all."""

    def __init__(self, kafka: KafkaConfig, producer: AIOKafkaProducer, partitions: Mapping[str, int]) -> None:
        self._kafka = kafka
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
        patience_ms = self._kafka.connect_timeout_ms
        try:
            async with asyncio.timeout(patience_ms / 1000):  # an idempotent producer would retry for ever
                await (await self._producer.send_batch(batch, topic, partition=partition))
        except TimeoutError:
            cause = await addresses.explain(self._kafka) or (
                "check the partition's leader and in-sync replicas. "
                "If the broker limits the size of a request, lower kafka.max_request_bytes"
            )
            waited = text.duration(patience_ms)
            raise StreamAgentsError(f"could not write to {topic}:{partition} for {waited}: {cause}") from None
        self.sent += batch.record_count()


@asynccontextmanager
async def sender(config: Config, partitions: int | Mapping[str, int] = 1) -> AsyncIterator[Sender]:
    """For the first input topic, or for those named. A missing one is created with that many partitions.

    Only here is an input topic ever created. What reads the input reports a missing one, since a topic with a
    mistyped name would stay empty and raise no alert.
    """
    kafka, first = config.kafka, topics.input_topics(config)[0]
    wanted = {first: partitions} if isinstance(partitions, int) else partitions
    await cluster.reach(kafka)
    async with cluster.admin(kafka) as admin:
        existing = await cluster.partition_counts(admin)
        missing = [
            TopicSpec(topic, count, kafka.replication_factor, {})
            for topic, count in wanted.items()
            if topic not in existing
        ]
        if missing and kafka.create_topics:
            for spec in missing:
                log.warning(
                    "The input topic %r does not exist, so it is created with %d partition%s. "
                    "`create_topics: false` makes this an error",
                    *(spec.name, spec.partitions, "" if spec.partitions == 1 else "s"),
                )
            existing = await topics.create(admin, missing)
    counts = topics.input_counts(replace(config, input=replace(config.input, topics=tuple(wanted))), existing)
    batch_bytes = min(_BATCH_BYTES, kafka.max_request_bytes - 2 * REQUEST_HEADER_BYTES)
    async with cluster.producer(kafka, enable_idempotence=True, max_batch_size=batch_bytes) as producer:
        limit_requests(producer, kafka.max_request_bytes)
        yield Sender(kafka, producer, counts)
