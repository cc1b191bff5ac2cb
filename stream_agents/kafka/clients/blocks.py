"""Keeping a blocklist up to date with the topics that it is worked out from."""

import asyncio
import logging
import time
from collections.abc import AsyncGenerator, Iterator
from contextlib import aclosing, suppress

import msgspec
from aiokafka import AIOKafkaConsumer, ConsumerRecord
from aiokafka.structs import TopicPartition

from stream_agents.blocking.addresses import notation
from stream_agents.blocking.blocklist import Blocklist
from stream_agents.blocking.offenders import Offenders
from stream_agents.engine.evaluation.overflow import BlockingAlert
from stream_agents.engine.plan import Plan
from stream_agents.engine.status import ShardStatus
from stream_agents.kafka.clients.live_whitelist import LiveWhitelist
from stream_agents.kafka.clients.reading import Pauses, read_to_end, reader
from stream_agents.wall import now_ms

log = logging.getLogger(__name__)

_CHECK_S = 2
_RETRY_S = 2


class BlockFeed:
    """`whitelist` is for a process that does not follow the live whitelist already, as a worker does."""

    def __init__(self, plan: Plan, blocklist: Blocklist, whitelist: LiveWhitelist | None = None) -> None:
        self._plan = plan
        self._blocklist = blocklist
        self._whitelist = whitelist
        self._roles = ["alerts", "progress", *(["whitelist"] if whitelist else [])]

    async def load(self) -> None:
        """Read the topics once, to their ends."""
        async with aclosing(self._follow()) as catching_up:
            await anext(catching_up)

    async def run(self) -> None:
        """Until it is cancelled. Through a failure, the blocks that are known stay and run out as usual."""
        while self._blocklist.enabled:
            try:
                async for _ in self._follow():
                    if self._blocklist.trouble:
                        log.info("The blocklist is up to date again")
                        self._blocklist.trouble = None
            except Exception as error:
                if not self._blocklist.trouble:
                    log.warning("The blocklist cannot follow the alerts, and will try again: %s", error)
                self._blocklist.trouble = str(error) or type(error).__name__
                await asyncio.sleep(_RETRY_S)

    async def _follow(self) -> AsyncGenerator[None]:
        """Yields each time it has caught up. Ends when the topic has lost alerts that the list was made from.

        A process that starts now cannot know of those, so all others must forget them too.
        """
        config = self._plan.config
        async with reader(config, self._roles) as (consumer, partitions):
            alerts = [tp for tp in partitions if tp.topic == config.topic("alerts")]
            firsts, ends = await consumer.beginning_offsets(alerts), dict.fromkeys(alerts, 0)
            reading = _Reading(self._plan, consumer)
            await reading.to_end(partitions)
            if self._whitelist:
                self._whitelist.replace(reading.whitelist.entries)
                reading.whitelist = self._whitelist
            while True:
                # A frontier shows how long an incident lasted only once the alerts before it have been read.
                frontiers, earlier_ends = dict(reading.frontiers()), ends
                ends = await consumer.end_offsets(alerts)
                await reading.to_end(alerts, ends)
                if any(ends[tp] < earlier_ends[tp] for tp in alerts):  # the topic was made anew
                    return
                self._warn_of_forgotten(reading.offenders)
                self._blocklist.offenders, self._blocklist.frontiers = reading.offenders, frontiers
                yield
                await reading.for_a_while()
                if await consumer.beginning_offsets(alerts) != firsts:
                    return

    def _warn_of_forgotten(self, offenders: Offenders) -> None:
        before = self._blocklist.at(now_ms()) if offenders is not self._blocklist.offenders else None
        if before and (forgotten := [block for block in before.blocks if not offenders.knows(block)]):
            log.error(
                "Blocks end early because their alerts have been deleted from %s: %d in all, such as %s. "
                "Keep that topic for longer than the longest block",
                *(self._plan.config.topic("alerts"), len(forgotten), notation(forgotten[0].network)),
            )


class _Reading:
    """What one pass over the topics has found so far."""

    def __init__(self, plan: Plan, consumer: AIOKafkaConsumer) -> None:
        self._plan = plan
        self._consumer = consumer
        self._shards: dict[int, int] = {}
        self._pauses = Pauses()
        self.offenders = Offenders(plan.config)
        self.whitelist = LiveWhitelist()

    def frontiers(self) -> Iterator[tuple[str, int]]:
        for rule, question in self._plan.question_of.items():
            if question.shard in self._shards:
                yield rule, self._shards[question.shard]

    async def to_end(
        self, partitions: list[TopicPartition], ends: dict[TopicPartition, int] | None = None
    ) -> None:
        async with aclosing(read_to_end(self._consumer, partitions, ends)) as records:
            async for record in records:
                await self._take(record)

    async def for_a_while(self) -> None:
        deadline = time.monotonic() + _CHECK_S
        while (left := deadline - time.monotonic()) > 0:
            for records in (await self._consumer.getmany(timeout_ms=left * 1000)).values():
                for record in records:
                    await self._take(record)

    async def _take(self, record: ConsumerRecord) -> None:
        topic = self._plan.config.topic
        with suppress(msgspec.DecodeError, UnicodeDecodeError):  # not an alert, or not a shard's status
            if record.topic == topic("alerts"):
                alert = BlockingAlert.from_json(record.value or b"")
                self.offenders.take(alert, record.timestamp)
            elif record.topic == topic("whitelist"):
                self.whitelist.take(record.key, record.value)
            elif (record.key or b"").startswith(b"shard "):
                status = msgspec.json.decode(record.value or b"", type=ShardStatus)
                self._shards[status.shard] = status.frontier
        await self._pauses.when_due()
