"""The local broker creates a topic that a client merely asks about, and our clients never make it do so."""

import uuid

import pytest
from aiokafka import AIOKafkaProducer, TopicPartition

from stream_agents.config.kafka import KafkaConfig
from stream_agents.errors import StreamAgentsError
from stream_agents.kafka import cluster
from stream_agents.local_kafka.broker import LocalBroker


@pytest.fixture(scope="module")
def kafka():
    with LocalBroker() as broker:
        yield KafkaConfig((broker.bootstrap,))


async def test_only_a_topic_that_is_let_through_is_created(kafka):
    asked, assigned, subscribed, written, ours, theirs = (uuid.uuid4().hex for _ in range(6))
    async with cluster.admin(kafka) as admin:
        assert await cluster.partition_counts(admin, [asked]) == {}
        async with cluster.consumer(kafka) as one, cluster.consumer(kafka) as other:
            one.assign([TopicPartition(assigned, 0)])
            other.subscribe([subscribed])
            for consumer in (one, other):
                assert await consumer._client.force_metadata_update()
        with pytest.raises(StreamAgentsError, match="UnknownTopic"):
            async with cluster.producer(kafka, request_timeout_ms=1000) as producer:
                await producer.send(written, b"")
        stock = AIOKafkaProducer(**cluster.client_options(kafka))
        async with cluster.adopt(stock, may_create=lambda topic: topic == theirs) as producer:
            producer.client.add_topic(ours)
            await producer.send_and_wait(theirs, b"")
        assert await cluster.partition_counts(admin) == {theirs: 1}
