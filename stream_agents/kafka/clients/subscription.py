"""Following the alert topic."""

import logging
from collections import OrderedDict
from collections.abc import AsyncGenerator, Callable
from contextlib import AsyncExitStack, aclosing

from aiokafka import AIOKafkaConsumer, ConsumerRecord
from aiokafka.errors import CommitFailedError, IllegalStateError
from aiokafka.structs import TopicPartition

from stream_agents.alerts import Alert
from stream_agents.config.model import Config
from stream_agents.engine.event_time import DAY_MS
from stream_agents.errors import ConfigError
from stream_agents.kafka import cluster
from stream_agents.kafka.clients.reading import read_to_end, reader

log = logging.getLogger(__name__)

_REMEMBERED_IDS = 10_000


async def follow_alerts(
    config: Config,
    *,
    from_beginning: bool = False,
    group: str | None = None,
    earlier: Callable[[Alert], None] | None = None,
) -> AsyncGenerator[Alert]:
    """`earlier` is shown the alerts on the topic that come before the first one yielded."""
    if group == config.name:
        raise ConfigError(f"the group {group!r} is the workers' own; choose another name")
    await cluster.reach(config.kafka)
    async with AsyncExitStack() as stack:
        consumer, partitions = await stack.enter_async_context(reader(config, ["alerts"]))
        starts = await (consumer.beginning_offsets if from_beginning else consumer.end_offsets)(partitions)
        if group:
            async with cluster.consumer(config.kafka, group_id=group) as member:
                starts = await _enrol(member, starts)
        if earlier:
            async with aclosing(read_to_end(consumer, partitions, starts)) as records:
                async for record in records:
                    if alert := _read(record):
                        earlier(alert)
        if group:
            await stack.aclose()
            # Delivery may wait out a long outage of its target without losing its place in the group.
            joined = cluster.consumer(config.kafka, group_id=group, max_poll_interval_ms=DAY_MS)
            consumer = await stack.enter_async_context(joined)
            consumer.subscribe([config.topic("alerts")])
        else:
            for partition, offset in starts.items():
                consumer.seek(partition, offset)
        seen: OrderedDict[str, None] = OrderedDict()  # a worker repeats its last alerts after a crash
        log.info("Following %s", config.topic("alerts"))
        async for record in consumer:
            if (alert := _read(record)) and alert.id not in seen:
                seen[alert.id] = None
                if len(seen) > _REMEMBERED_IDS:
                    seen.popitem(last=False)
                yield alert
            if group:
                await _commit(consumer, {TopicPartition(record.topic, record.partition): record.offset + 1})


async def _enrol(consumer: AIOKafkaConsumer, starts: dict[TopicPartition, int]) -> dict[TopicPartition, int]:
    """Where the group stands.

    A new one's start is committed now, so that it misses nothing while it is down.
    """
    consumer.assign(list(starts))
    committed = {tp: offset for tp in starts if (offset := await consumer.committed(tp)) is not None}
    if new := {tp: offset for tp, offset in starts.items() if tp not in committed}:
        await _commit(consumer, new)
    return starts | committed


async def _commit(consumer: AIOKafkaConsumer, offsets: dict[TopicPartition, int]) -> None:
    try:
        await consumer.commit(offsets)
    except (CommitFailedError, IllegalStateError):
        log.warning("Could not commit during a rebalance, so an alert may be repeated")


def _read(record: ConsumerRecord) -> Alert | None:
    try:
        return Alert.from_json(record.value or b"")
    except ValueError as error:
        log.warning(
            "Passing over offset %d of %s, which is not an alert: %s", record.offset, record.topic, error
        )
        return None
