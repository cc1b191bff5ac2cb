"""A Faust transport that hands an agent a whole fetch as one message.

Faust's cost is per message, so this is where the speed comes from. It and its neighbours use private names of
Faust and aiokafka; pyproject.toml bounds both versions, and nothing is patched globally.

Batch topics are pulled: the app says from which offset it wants each partition, and gets one batch at a time.
A batch names the offset that it starts at, so one that is lost or repeated in a rebalance does no harm. Other
topics, and the changelogs of users' own tables, arrive record by record as usual.
"""

import asyncio
import logging
import time
from collections.abc import Collection, Coroutine, Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

import aiokafka
import faust
from aiokafka.consumer.fetcher import FetchResult
from aiokafka.errors import CommitFailedError, IllegalStateError, KafkaError
from aiokafka.structs import OffsetAndMetadata, TopicPartition
from faust.tables.manager import TableManager
from faust.transport.drivers import aiokafka as driver
from faust.types import TP, CollectionT, Message, TopicT
from faust.types.tuples import ConsumerMessage

from stream_agents.config.kafka import KafkaConfig
from stream_agents.engine.memory import FETCH_BYTES
from stream_agents.errors import StreamAgentsError
from stream_agents.kafka import cluster
from stream_agents.kafka.transport import record_batches
from stream_agents.kafka.transport.assignor import Assignor
from stream_agents.kafka.transport.batch import Batch
from stream_agents.kafka.transport.clients import REQUEST_HEADER_BYTES, hang_up, limit_requests
from stream_agents.kafka.transport.requests import RequestLog

T = TypeVar("T")

FAUST_LOG = logging.getLogger("faust")
"""A subclass of a Faust service would log its chatter under our own name."""

_POLL_S = 0.25
_BUSY_FETCH = (FETCH_BYTES // 2, 70)
_QUIET_FETCH = (1, 500)
"""The bytes and milliseconds that the broker waits for: a worthwhile batch, or any record at all."""
_QUIET_S = 1.0
_PREFETCH_WAIT_S = 0.1
"""How long the next fetch waits for the last to be taken, so that it can cover every partition."""
_BACKLOG_RECORDS = 50_000
_SEEK_S = 2
"""No partition is read during a seek, so a broker that does not answer is not waited for."""
_COMMIT_S = 5
"""aiokafka would retry for ever a commit to a topic that has been deleted."""


class Extent(NamedTuple):
    end: int
    """The partition's end offset, open transactions included."""
    seen_at: int
    """When the broker last said so, in wall milliseconds."""
    stable: int
    """Where the oldest open transaction begins, or `end`. Nothing from here on can be read yet."""


class _BatchSchema(faust.Schema):  # type: ignore[type-arg]
    def loads_value(self, app: Any, message: Message, **_: Any) -> Any:
        return message.value


class _Thread(driver.AIOKafkaConsumerThread):
    """Faust runs aiokafka in a thread, which keeps heartbeats going while a batch is sketched."""

    app: "BatchApp"
    logger = FAUST_LOG
    _fetched_at = 0.0

    def _create_worker_consumer(self, transport: Any) -> aiokafka.AIOKafkaConsumer:
        kafka = self.app.kafka
        options = cluster.client_options(kafka)
        options["request_timeout_ms"] += kafka.session_timeout_ms  # a join may wait out a dead member
        consumer = aiokafka.AIOKafkaConsumer(
            **options,
            group_id=self.app.conf.id,
            partition_assignment_strategy=[self.app.assignor],
            enable_auto_commit=False,
            auto_offset_reset="earliest",
            isolation_level="read_committed",
            max_partition_fetch_bytes=FETCH_BYTES,
            fetch_max_bytes=FETCH_BYTES,  # a response is copied thrice, and large copies fragment the heap
            session_timeout_ms=kafka.session_timeout_ms,
            rebalance_timeout_ms=options["request_timeout_ms"] - 1000,
            heartbeat_interval_ms=min(500, kafka.session_timeout_ms // 4),
            metadata_max_age_ms=3000,  # so that added partitions are noticed
        )
        cluster.adopt(consumer, self.app.may_create)
        self.app.requests.watch(consumer._client)
        return consumer

    async def on_thread_stop(self) -> None:
        with suppress(asyncio.CancelledError):  # leaks out of aiokafka if a fetch is waiting to retry
            await super().on_thread_stop()

    def run(self, coroutine: Coroutine[Any, Any, T]) -> "asyncio.Future[T]":
        return asyncio.wrap_future(asyncio.run_coroutine_threadsafe(coroutine, self.thread_loop))

    async def fetch(self, wanted: Mapping[TP, int], others: set[TP]) -> dict[TP, list[Any]]:
        consumer = self._ensure_consumer()
        fetcher = consumer._fetcher
        fetched: dict[TP, list[Any]] = {}
        with fetcher._subscriptions.fetch_context(), suppress(IllegalStateError):  # a rebalance has begun
            consumer._coordinator.check_errors()
            quiet = time.monotonic() - self._fetched_at > _QUIET_S
            fetcher._fetch_min_bytes, fetcher._fetch_max_wait_ms = _QUIET_FETCH if quiet else _BUSY_FETCH
            fetcher._prefetch_backoff = 0 if self._has_backlog(wanted) else _PREFETCH_WAIT_S
            for last_look in (False, True):
                fetched |= await self._take_oldest(wanted)
                if others:
                    fetched |= await fetcher.fetched_records(others, max_records=10_000)
                if fetched or last_look:
                    break
                waiter = fetcher._create_fetch_waiter()
                await asyncio.wait([waiter], timeout=0.5 if quiet else 0.1)
                waiter.cancel()
        if fetched:
            self._fetched_at = time.monotonic()
        return fetched

    async def _take_oldest(self, wanted: Mapping[TP, int]) -> dict[TP, list[Any]]:
        """About one fetch's worth. To take more would only make room for more to be fetched ahead."""
        turns = {tp: turn for turn, tp in enumerate(self._ensure_consumer()._fetcher._records)}
        taken, size = {}, 0
        for tp in sorted(wanted, key=lambda tp: turns.get(tp, -1)):
            if size < FETCH_BYTES // 2 and (batch := await self._take(tp, wanted[tp])):
                taken[tp] = [batch]
                size += sum(len(part.data) for part in batch.record_batches)
        return taken

    def _has_backlog(self, wanted: Mapping[TP, int]) -> bool:
        ends = ((self.extent(tp), offset) for tp, offset in wanted.items())
        return any(extent and extent.end - offset > _BACKLOG_RECORDS for extent, offset in ends)

    def _state(self, tp: TP) -> Any:
        subscription = self._ensure_consumer()._subscription.subscription
        assignment = subscription and subscription.assignment
        return assignment.state_value(tp) if assignment and assignment.active else None

    async def _take(self, tp: TP, offset: int) -> Batch | None:
        consumer = self._ensure_consumer()
        fetcher, state = consumer._fetcher, self._state(tp)
        if state is None or not state.has_valid_position:
            return None
        if state.position != offset:
            return await self._seek(tp, offset)
        result = fetcher._records.pop(tp, None)
        if result is None:
            return None
        fetcher._notify(fetcher._wait_consume_future)
        if not isinstance(result, FetchResult):
            result.check_raise()
        if not result.check_assignment(tp):
            return None
        batch = _committed(tp, offset, result._partition_records)
        state.consumed_to(batch.end)
        return batch

    async def _seek(self, tp: TP, offset: int) -> Batch | None:
        """The consumer is somewhere else: after a rebalance, or since `offset` is not in the log."""
        consumer, partition = self._ensure_consumer(), TopicPartition(*tp)
        try:
            async with asyncio.timeout(_SEEK_S):
                first = (await consumer.beginning_offsets([partition]))[partition]
                end = (await consumer.end_offsets([partition]))[partition]
        except TimeoutError:
            return None
        except KafkaError as error:
            if cluster.passing(error):
                return None
            raise
        if not first <= offset <= end:
            return Batch(tp, offset, first, gone=True)
        consumer.seek(partition, offset)
        return None

    def extent(self, tp: TP) -> Extent | None:
        state = self._state(tp)
        if not (state and state.timestamp):
            return None
        return Extent(state.highwater, state.timestamp, state.highwater if state.lso is None else state.lso)

    async def check_group(self) -> None:
        if self._consumer and self._consumer._coordinator:
            self._consumer._coordinator.check_errors()

    async def rejoin(self) -> None:
        if self._consumer and self._consumer._coordinator:
            await self._consumer._client.force_metadata_update()
            self._consumer._coordinator.request_rejoin()

    async def hang_up(self, brokers: Collection[int]) -> None:
        if self._consumer:
            hang_up(self._consumer._client, brokers)

    async def committed_with_notes(self, partitions: Iterable[TP]) -> dict[TP, tuple[int, str]]:
        asked = [TopicPartition(*tp) for tp in partitions]
        found = await self._ensure_consumer()._coordinator.fetch_committed_offsets(asked)
        return {
            TP(*tp): (entry.offset, entry.metadata or "") for tp, entry in found.items() if entry.offset >= 0
        }

    async def commit_with_notes(self, offsets: Mapping[TP, tuple[int, str]]) -> bool:
        try:
            async with asyncio.timeout(_COMMIT_S):
                await self._ensure_consumer().commit(
                    {TopicPartition(*tp): OffsetAndMetadata(*entry) for tp, entry in offsets.items()}
                )
        except (CommitFailedError, IllegalStateError, TimeoutError):
            return False
        return True


def _committed(tp: TP, start: int, fetched: Any) -> Batch:
    fetched._records_iterator.close()  # a cycle, which would keep the fetch in memory until a collection
    # aiokafka's compiled reader shows its bytes only to pickle.
    data = getattr(fetched._records, "_buffer", None) or fetched._records.__reduce__()[2][0]
    try:
        batches = list(record_batches.split(data))
    except record_batches.BadRecords as error:
        raise StreamAgentsError(f"partition {tp.partition} of the topic {tp.topic!r} holds {error}") from None
    kept = list(record_batches.committed(batches, fetched._aborted_transactions))
    if not batches:
        return Batch(tp, start, start)
    epochs = batches[0].leader_epoch, batches[-1].leader_epoch
    return Batch(tp, start, max(start, batches[-1].end), record_batches=kept, epochs=epochs)


class _Consumer(driver.Consumer):
    app: "BatchApp"
    logger = FAUST_LOG
    _thread: _Thread

    def _new_consumer_thread(self) -> _Thread:
        return _Thread(self, loop=self.loop, beacon=self.beacon)

    async def _getmany(self, active_partitions: set[TP] | None, timeout: float) -> dict[TP, list[Any]]:
        app, active = self.app, set(active_partitions or ())
        if app.in_flight:
            app.handed_back.clear()
            with suppress(TimeoutError):
                await asyncio.wait_for(app.handed_back.wait(), _POLL_S)
        wanted = {
            tp: offset for tp, offset in app.wanted().items() if tp in active and tp not in app.in_flight
        }
        others = {tp for tp in active if tp.topic not in app.batch_topics}
        return await self._thread.run(self._thread.fetch(wanted, others))

    def _to_message(self, tp: TP, record: Any) -> ConsumerMessage:
        if not isinstance(record, Batch):
            return super()._to_message(tp, record)
        self.app.in_flight.add(tp)
        self._read_offset[tp] = None  # or Faust drops what lies before the committed offset
        value: Any = record
        return ConsumerMessage(
            *tp,
            record.start,
            0,
            0,
            None,
            None,
            value,
            None,
            0,
            0,
            tp,
            generation_id=self.app.consumer_generation_id,
        )

    def verify_event_path(self, now: float, tp: TP) -> None:
        if tp.topic not in self.app.batch_topics:  # a partition that is held back is not stuck
            super().verify_event_path(now, tp)


class _Producer(driver.Producer):
    logger = FAUST_LOG

    def _settings_auth(self) -> Mapping[str, Any]:
        app: Any = self.app
        return cluster.client_options(app.kafka)

    def _new_producer(self, transactional_id: str | None = None) -> aiokafka.AIOKafkaProducer:
        app: Any = self.app
        producer = cluster.adopt(super()._new_producer(transactional_id), app.may_create)
        app.requests.watch(producer.client)
        limit_requests(producer, app.kafka.max_request_bytes)
        return producer


class _Transport(driver.Transport):
    Consumer = _Consumer
    Producer = _Producer


class _Tables(TableManager):
    logger = FAUST_LOG

    def add_self_restoring(self, table: CollectionT) -> None:
        """Keep its changelog out of the group's subscription, and so out of Faust's recovery."""
        self.add(table)
        self._channels[table] = table.changelog_topic

    async def on_start(self) -> None:
        await self._update_channels()  # without the second of sleep that Faust puts first
        await self.recovery.start()


class BatchApp(faust.App):
    """An app whose agents on `batch_topic(...)` get `Batch` values, and call `hand_back` after each."""

    tables: _Tables
    logger = FAUST_LOG

    def __init__(self, name: str, kafka: KafkaConfig, **settings: Any) -> None:
        self.kafka = kafka
        self.batch_topics: dict[str, TopicT] = {}
        self.in_flight: set[TP] = set()
        self.handed_back = asyncio.Event()
        self.requests = RequestLog()
        self._handed_to: dict[TP, int] = {}
        defaults: dict[str, Any] = {
            "broker": [f"kafka://{address}" for address in kafka.bootstrap],
            "broker_session_timeout": kafka.session_timeout_ms / 1000,
            "producer_max_batch_size": min(256 * 1024, kafka.max_request_bytes // 2),
            "producer_max_request_size": kafka.max_request_bytes - REQUEST_HEADER_BYTES,
            "stream_recovery_delay": 0,
            "table_standby_replicas": 0,
            "topic_disable_leader": True,
            "topic_replication_factor": kafka.replication_factor or 1,
            "web_enabled": False,
            "PartitionAssignor": Assignor,
            "TableManager": _Tables,
        }
        super().__init__(name, **defaults | settings)

    def batch_topic(self, *names: str) -> TopicT:
        topic = self.topic(*names, schema=_BatchSchema(key_serializer="raw"), acks=False)
        self.batch_topics |= dict.fromkeys(names, topic)
        return topic

    def may_create(self, topic: str) -> bool:
        """Whether a broker may create the topic on demand, as it does for any Faust app."""
        return topic not in self.batch_topics

    def wanted(self) -> Mapping[TP, int]:
        """The offset to go on from, for each partition to be read. By default, all from the start."""
        assigned = (tp for tp in self.consumer.assignment() if tp.topic in self.batch_topics)
        return {tp: self._handed_to.get(tp, 0) for tp in assigned}

    def hand_back(self, batch: Batch) -> None:
        self._handed_to[batch.tp] = batch.end
        self.in_flight.discard(batch.tp)
        if not self.in_flight:
            self.handed_back.set()

    def extent(self, tp: TP) -> Extent | None:
        return self._thread.extent(tp)

    async def commit_offsets(self, offsets: Mapping[TP, tuple[int, str]]) -> bool:
        """Each offset with a note. False if the partitions may no longer be ours."""
        return await self._thread.run(self._thread.commit_with_notes(offsets))

    async def committed(self, partitions: Iterable[TP]) -> dict[TP, tuple[int, str]]:
        return await self._thread.run(self._thread.committed_with_notes(partitions))

    async def check_group(self) -> None:
        """Raise the error with which the group has refused us. A worker with no partitions would miss it."""
        if self._in_group:
            await self._thread.run(self._thread.check_group())

    async def rejoin(self) -> None:
        """Have the group deal out the partitions again."""
        if self._in_group:
            await self._thread.run(self._thread.rejoin())

    async def hang_up(self, brokers: Collection[int]) -> None:
        """Stop waiting for brokers that have left the cluster."""
        assert isinstance(self.producer, _Producer)
        if self.producer._producer:
            hang_up(self.producer._producer.client, brokers)
        if self._in_group:
            await self._thread.run(self._thread.hang_up(brokers))

    async def has_partition(self, topic: str, partition: int) -> bool:
        assert isinstance(self.producer, _Producer)
        producer = self.producer._ensure_producer()
        if partition not in await producer.partitions_for(topic):
            await producer.client.force_metadata_update()
        return partition in await producer.partitions_for(topic)

    @property
    def _in_group(self) -> bool:
        return self._thread._consumer is not None and not self.should_stop

    async def send_batch(
        self, topic: str, key: bytes, values: Iterable[bytes | None]
    ) -> tuple[int, "asyncio.Future[object]"]:
        """Begin to send as many values as fit in one batch, with one future for them all."""
        assert isinstance(self.producer, _Producer)
        producer = self.producer._ensure_producer()
        await producer.partitions_for(topic)
        batch, partition = producer.create_batch(), self.producer.key_partition(topic, key).partition
        for value in values:
            if batch.append(timestamp=None, key=key, value=value) is None:
                break
        batch.close()
        return batch.record_count(), await producer.send_batch(batch, topic, partition=partition)

    @property
    def _thread(self) -> _Thread:
        assert isinstance(self.consumer, _Consumer)
        return self.consumer._thread

    def on_rebalance_end(self) -> None:
        self.in_flight.clear()  # Faust has emptied the agents' queues
        super().on_rebalance_end()

    def _new_transport(self) -> _Transport:
        return _Transport(self.conf.broker_consumer, self)

    def _create_directories(self) -> None:
        if self.conf.store.scheme != "memory":
            super()._create_directories()
