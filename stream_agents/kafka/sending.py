"""Sending events to an input topic."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager

from aiokafka import AIOKafkaProducer

from stream_agents.config.model import Config
from stream_agents.errors import ConfigError
from stream_agents.kafka import cluster, topics

_LARGEST_VALUE = 1_048_000


class Sender:
    """Deals events out to the partitions in turn, with no key."""

    def __init__(self, producer: AIOKafkaProducer, topic: str, partitions: int) -> None:
        self._producer = producer
        self._topic = topic
        self._partitions = partitions
        self.sent = 0
        self.too_large = 0

    async def send(self, values: Sequence[bytes]) -> None:
        """Returns when the broker has them all."""
        fitting = [value for value in values if len(value) <= _LARGEST_VALUE]
        self.too_large += len(values) - len(fitting)
        count, first = self._partitions, self.sent
        await asyncio.gather(*(self._send((first + n) % count, fitting[n::count]) for n in range(count)))
        self.sent += len(fitting)

    async def _send(self, partition: int, values: Sequence[bytes]) -> None:
        batch = self._producer.create_batch()
        for value in values:
            if batch.append(key=None, value=value, timestamp=None) is None:
                await (await self._producer.send_batch(batch, self._topic, partition=partition))
                batch = self._producer.create_batch()
                batch.append(key=None, value=value, timestamp=None)
        if batch.record_count():
            await (await self._producer.send_batch(batch, self._topic, partition=partition))


@asynccontextmanager
async def sender(config: Config, partitions: int = 1) -> AsyncIterator[Sender]:
    """For the first input topic, which is created with that many partitions if it does not exist."""
    if not config.input.topics:
        raise ConfigError("the config names no input topic: set input.topics")
    topic = config.input.topics[0]
    await cluster.reach(config.kafka)
    async with cluster.admin(config.kafka) as admin:
        counts = await cluster.partition_counts(admin)
        if topic not in counts and config.kafka.create_topics:
            counts = await topics.create(
                admin, [topics.TopicSpec(topic, partitions, config.kafka.replication_factor, {})]
            )
    if topic not in counts:
        topics.input_counts(config, counts)
    async with cluster.producer(config.kafka, enable_idempotence=True, max_batch_size=256 * 1024) as producer:
        yield Sender(producer, topic, counts[topic])
