"""Where a follower with a consumer group goes on from."""

import logging
from collections.abc import Mapping

from aiokafka import AIOKafkaConsumer
from aiokafka.errors import CommitFailedError, IllegalStateError
from aiokafka.structs import OffsetAndMetadata, TopicPartition

from stream_agents.config.model import Config
from stream_agents.kafka import cluster
from stream_agents.kafka.clients.position_copies import Position, PositionCopies
from stream_agents.kafka.connection.client import committed_with_notes

log = logging.getLogger(__name__)


class FollowerGroup:
    """Each commit carries the topic's id as its metadata, and is copied to the progress topic."""

    def __init__(self, config: Config, name: str) -> None:
        self._config = config
        self.name = name
        self.copies = PositionCopies(config, name)

    async def positions(self, partitions: list[TopicPartition]) -> dict[TopicPartition, Position]:
        """Empty for a group that has never run."""
        async with cluster.consumer(self._config.kafka, group_id=self.name) as consumer:
            consumer.assign(partitions)
            if committed := await committed_with_notes(consumer, partitions):
                return committed
        copied = {tp: position for tp, position in (await self.copies.load()).items() if tp in partitions}
        if copied:
            log.warning(
                "Kafka no longer has the offsets of the group %s. Going on from their copy in %s",
                *(self.name, self._config.topic("progress")),
            )
        return copied

    async def commit_start(self, offsets: Mapping[TopicPartition, int], topic_id: str) -> None:
        """Commit the start before joining, so that a new group misses nothing while it is down."""
        async with cluster.consumer(self._config.kafka, group_id=self.name) as consumer:
            consumer.assign(list(offsets))
            await self.commit(consumer, offsets, topic_id)

    async def commit(
        self, consumer: AIOKafkaConsumer, offsets: Mapping[TopicPartition, int], topic_id: str
    ) -> bool:
        """False if another member has the partitions, or may be given them."""
        try:
            await consumer.commit({tp: OffsetAndMetadata(offset, topic_id) for tp, offset in offsets.items()})
        except (CommitFailedError, IllegalStateError):
            return False
        await self.copies.save({tp: (offset, topic_id) for tp, offset in offsets.items()})
        return True
