"""Faust's aiokafka driver, changed to carry batches and to use our connections."""

import asyncio
from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import aiokafka
from faust.transport.drivers import aiokafka as driver
from faust.types import TP
from faust.types.tuples import ConsumerMessage

from stream_agents.kafka import cluster
from stream_agents.kafka.transport.batch import Batch
from stream_agents.kafka.transport.clients import limit_requests
from stream_agents.kafka.transport.consumer_thread import FAUST_LOG, ConsumerThread

if TYPE_CHECKING:
    from stream_agents.kafka.transport.batch_app import BatchApp

_POLL_S = 0.25


class Consumer(driver.Consumer):
    app: "BatchApp"
    logger = FAUST_LOG
    _thread: ConsumerThread

    def _new_consumer_thread(self) -> ConsumerThread:
        return ConsumerThread(self, loop=self.loop, beacon=self.beacon)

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
        fetched = await self._thread.run(self._thread.fetch(wanted, others))
        app.unread = set(fetched)
        return fetched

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


class Producer(driver.Producer):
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


class Transport(driver.Transport):
    Consumer = Consumer
    Producer = Producer
