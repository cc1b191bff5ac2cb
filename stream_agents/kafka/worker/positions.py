"""Where partitions begin and end, and how far the group has committed them."""

from collections.abc import Collection
from typing import NamedTuple

from aiokafka.structs import TopicPartition
from faust.types import TP

from stream_agents.kafka import cluster
from stream_agents.kafka.transport.batch_app import BatchApp


class Position(NamedTuple):
    """What the broker knows of a partition."""

    first: int
    end: int
    committed: int | None
    note: str


async def find_positions(app: BatchApp, partitions: Collection[TP]) -> dict[TP, Position]:
    asked = [TopicPartition(*tp) for tp in partitions]
    async with cluster.consumer(app.kafka) as consumer:
        consumer.assign(asked)
        consumer.pause(*asked)
        first, end = await consumer.beginning_offsets(asked), await consumer.end_offsets(asked)
    commits = await app.committed(partitions)
    return {tp: Position(first[tp], end[tp], *commits.get(tp, (None, ""))) for tp in partitions}
