from confluent_kafka import Producer
from confluent_kafka.admin import AdminClient, NewTopic

from stream_agents.config.kafka import KafkaConfig
from stream_agents.kafka import cluster
from stream_agents.local_kafka.cluster import LocalCluster
from tests.local_kafka.test_broker import read


async def test_a_write_outlives_its_leader_and_a_frozen_broker_holds_up_no_client():
    with LocalCluster({"broker.session.timeout.ms": "3000"}) as brokers:
        client = {"bootstrap.servers": brokers.bootstrap, "log_level": 0}
        admin, producer = AdminClient(client), Producer(client | {"enable.idempotence": True})
        admin.create_topics([NewTopic("kept", 1, 3)])["kept"].result()
        producer.produce("kept", b"before", timestamp=1)
        assert producer.flush(120) == 0
        brokers.broker(1).freeze()
        for _ in range(5):  # with no time limit, a client that waited for the frozen one would hang
            kafka = KafkaConfig(tuple(brokers.bootstrap.split(",")))
            async with cluster.consumer(kafka, request_timeout_ms=10**7) as consumer:
                assert await consumer._client.force_metadata_update()
        brokers.broker(1).thaw()
        brokers.broker(producer.list_topics("kept", 60).topics["kept"].partitions[0].leader).kill()
        producer.produce("kept", b"after", timestamp=2)
        assert producer.flush(120) == 0
        assert await read(brokers.bootstrap.split(","), "kept", 2) == [(1, b"before"), (2, b"after")]
    assert not any(broker.pid or broker.folder.exists() for broker in brokers.brokers)
