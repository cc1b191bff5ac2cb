"""The worker: a Faust app with two agents, and the tasks that keep it informed and alive."""

import asyncio
from collections.abc import AsyncIterable, Coroutine, Mapping
from contextlib import AsyncExitStack, aclosing
from typing import Any

from aiokafka import AIOKafkaConsumer, ConsumerRecord
from aiokafka.errors import KafkaError
from faust.types import TP

from stream_agents.config.model import Config
from stream_agents.engine.plan import Plan
from stream_agents.errors import ConfigError
from stream_agents.kafka import cluster, topics
from stream_agents.kafka.clients.live_whitelist import LiveWhitelist
from stream_agents.kafka.clients.reading import read_to_end, reader
from stream_agents.kafka.transport.batch import Batch
from stream_agents.kafka.transport.batch_app import FAUST_LOG, BatchApp
from stream_agents.kafka.worker.progress import Board
from stream_agents.kafka.worker.rule_stage import RuleStage
from stream_agents.kafka.worker.sketch_stage import SketchStage
from stream_agents.kafka.worker.stage import Stage
from stream_agents.kafka.worker.watch import Watch


class WorkerApp(BatchApp):
    logger = FAUST_LOG

    def __init__(self, config: Config, **settings: Any) -> None:
        if not config.input.topics:
            raise ConfigError("a worker needs an input topic: set input.topics")
        super().__init__(config.name, config.kafka, **settings)
        self.plan = plan = Plan(config)
        plan.decoder.records([])  # refuses a format that a Kafka value cannot carry
        self.board = Board(plan)
        self.watch = Watch(plan, self.board)
        self._live_whitelist = LiveWhitelist(plan.whitelist)
        self._clients = AsyncExitStack()
        self._sketching = sketching = SketchStage(self, plan, self.board, self._count_inputs)
        self._evaluating = judging = RuleStage(self, plan, self.board)
        self._stages: tuple[Stage[Any], ...] = (sketching, judging)

        @self.agent(self.batch_topic(*config.input.topics), name="sketch")
        async def sketch(batches: AsyncIterable[Batch]) -> None:
            async for batch in batches:
                await self._or_crash(sketching.process(batch))
                self.hand_back(batch)

        @self.agent(self.batch_topic(config.topic("partials")), name="rules")
        async def rules(batches: AsyncIterable[Batch]) -> None:
            async for batch in batches:
                await self._or_crash(judging.process(batch))
                self.hand_back(batch)

        self.on_partitions_assigned.connect(self._assigned)
        self.on_partitions_revoked.connect(self._release)

    def wanted(self) -> Mapping[TP, int]:
        return self._sketching.wanted() | self._evaluating.wanted()

    @property
    def local_sources(self) -> list[str]:
        return [slot.sketcher.source for slot in self._sketching.slots.values()]

    @property
    def local_rules(self) -> list[str]:
        return [each.rule.name for slot in self._evaluating.slots.values() for each in slot.evaluator.rules]

    @property
    def ready(self) -> bool:
        """It has its partitions, their state is restored, and the broker answers."""
        settled = self.rebalancing_count > 0 and not self.rebalancing
        return settled and not any(stage.restoring for stage in self._stages) and self.watch.in_touch

    @property
    def healthy(self) -> bool:
        return not self.should_stop and self.watch.trouble() is None

    async def on_first_start(self) -> None:
        await super().on_first_start()
        config = self.plan.config
        self._refuse_rival_agents()
        await cluster.reach(config.kafka, config.kafka.connect_timeout_ms)
        self._admin = await self._clients.enter_async_context(cluster.admin(config.kafka))
        counts = await topics.prepare(self._admin, config)
        self._sketching.topics = topics.input_counts(config, counts)
        for stage in self._stages:
            stage.changelog_partitions = counts[stage.table.changelog_topic_name]
        consumer, partitions = await self._clients.enter_async_context(
            reader(config, ["progress", "whitelist"])
        )
        async with aclosing(read_to_end(consumer, partitions)) as records:
            async for record in records:
                self._hear(record)
        self._live_whitelist.expire()
        for task in (
            self._listen(consumer),
            self._mind_lists(),
            self._mind_broker(),
            *map(self._run, self._stages),
        ):
            self.add_future(self._or_crash(task))

    def _refuse_rival_agents(self) -> None:
        for agent in self.agents.values():
            for name in getattr(agent.channel, "topics", ()):
                if name in self.batch_topics and agent.channel is not self.batch_topics[name]:
                    raise ConfigError(
                        f"the agent {agent.name} reads {name!r}, whose offsets this app's own agents keep. "
                        "Read that topic from another Faust app"
                    )

    async def on_stop(self) -> None:
        await self._release()
        await super().on_stop()

    async def on_shutdown(self) -> None:
        await self._clients.aclose()

    async def _assigned(self, sender: object, /, *args: Any, **_: Any) -> None:
        for stage in self._stages:
            stage.assign(args[0])

    async def _release(self, *_: Any, **__: Any) -> None:
        await asyncio.gather(*(stage.release() for stage in self._stages))

    async def _or_crash(self, work: Coroutine[Any, Any, None]) -> None:
        """Faust would restart a failed agent, on state that the failure may have left half changed."""
        try:
            await work
        except Exception as error:
            await self.crash(error)

    async def _run(self, stage: Stage[Any]) -> None:
        while not self.should_stop:
            await stage.tick()
            if not (self.rebalancing or stage.restoring or stage.stalled):
                self.watch.worked(stage.table.name)
            await stage.rest()

    async def _listen(self, consumer: AIOKafkaConsumer) -> None:
        async for record in consumer:
            self._hear(record)

    def _hear(self, record: ConsumerRecord) -> None:
        if record.topic == self.plan.config.topic("whitelist"):
            self._live_whitelist.take(record.key, record.value)
        else:
            self.board.take(record.value)

    async def _mind_lists(self) -> None:
        while not self.should_stop:
            await asyncio.sleep(1)
            self._live_whitelist.expire()
            await asyncio.to_thread(self.plan.reload_lists)  # a long list takes a while to index

    async def _mind_broker(self) -> None:
        asking = asyncio.ensure_future(self._count_inputs())
        try:
            while not self.should_stop:
                await asyncio.sleep(1)
                if asking.done():
                    self._sketching.topics = asking.result()
                    asking = asyncio.ensure_future(self._count_inputs())
                self.watch.check()
        finally:
            asking.cancel()

    async def _count_inputs(self) -> dict[str, int]:
        """The partition count of each input topic, as of now."""
        config = self.plan.config
        while True:
            try:
                counts = await cluster.partition_counts(self._admin, config.input.topics)
            except KafkaError as error:
                self.watch.unreachable(str(error))
            else:
                if missing := [topic for topic in config.input.topics if topic not in counts]:
                    self.watch.unreachable(f"it does not list the input topic {missing[0]!r}")
                else:
                    self.watch.reached()
                    return topics.input_counts(config, counts)
            await asyncio.sleep(0.5)
