from confluent_kafka import Producer
from confluent_kafka.admin import AdminClient, NewTopic

from stream_agents.local_kafka.cluster import LocalCluster
from tests.local_kafka.test_broker import read


async def test_a_write_outlives_its_leader():
    with LocalCluster({"broker.session.timeout.ms": "3000"}) as cluster:
        client = {"bootstrap.servers": cluster.bootstrap, "log_level": 0}
        admin, producer = AdminClient(client), Producer(client | {"enable.idempotence": True})
        admin.create_topics([NewTopic("kept", 1, 3)])["kept"].result()
        producer.produce("kept", b"before", timestamp=1)
        assert producer.flush(120) == 0
        cluster.broker(producer.list_topics("kept", 60).topics["kept"].partitions[0].leader).kill()
        producer.produce("kept", b"after", timestamp=2)
        assert producer.flush(120) == 0
        assert await read(cluster.bootstrap.split(","), "kept", 2) == [(1, b"before"), (2, b"after")]
    assert not any(broker.pid or broker.folder.exists() for broker in cluster.brokers)
