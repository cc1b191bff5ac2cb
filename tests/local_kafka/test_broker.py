import os
import select
import subprocess
import sys
import uuid

import pytest
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, NewTopic

from stream_agents.local_kafka.broker import BrokerError, LocalBroker, MissingToolError, broker_address


async def write(address, topic, records):
    admin = AIOKafkaAdminClient(bootstrap_servers=address)
    await admin.start()
    await admin.create_topics([NewTopic(topic, 1, 1)])
    await admin.close()
    async with AIOKafkaProducer(bootstrap_servers=address) as producer:
        for timestamp_ms, value in records:
            await producer.send_and_wait(topic, value, timestamp_ms=timestamp_ms)


async def read(address, topic, count, **options):
    async with AIOKafkaConsumer(
        bootstrap_servers=address, auto_offset_reset="earliest", **options
    ) as consumer:
        consumer.assign([TopicPartition(topic, 0)])
        records = [await consumer.getone() for _ in range(count)]
    return [(record.timestamp, record.value) for record in records]


async def test_records_keep_any_timestamp(bootstrap):
    topic = f"times-{uuid.uuid4().hex}"
    records = [(804_571_201_000, b"1995"), (4_102_444_800_000, b"2100")]
    await write(bootstrap, topic, records)
    assert await read(bootstrap, topic, 2) == records


async def test_a_restart_keeps_data_ports_and_users():
    broker = LocalBroker(
        listeners={"LOGIN": "SASL_PLAINTEXT"},
        scram_users={"reader": "secret"},
        settings={
            "sasl.enabled.mechanisms": "SCRAM-SHA-512",
            "listener.name.login.scram-sha-512.sasl.jaas.config": (
                "org.apache.kafka.common.security.scram.ScramLoginModule required;"
            ),
        },
    )
    login = {
        "security_protocol": "SASL_PLAINTEXT",
        "sasl_mechanism": "SCRAM-SHA-512",
        "sasl_plain_username": "reader",
        "sasl_plain_password": "secret",
    }
    address = broker.bootstrap
    with broker:
        await write(address, "kept", [(1, b"a")])
        broker.kill()
        assert broker.pid is None
        broker.start()
        assert await read(address, "kept", 1) == [(1, b"a")]
        assert await read(broker.address("LOGIN"), "kept", 1, **login) == [(1, b"a")]
        broker.stop()
        assert (broker.folder / "data" / ".kafka_cleanshutdown").exists()
    assert not broker.folder.exists()


@pytest.mark.skipif(sys.platform != "linux", reason="waits on a pidfd")
def test_it_dies_with_a_parent_that_is_killed():
    script = (
        "from stream_agents.local_kafka.broker import LocalBroker\n"
        "with LocalBroker() as broker: print(broker.pid, flush=True); input()"
    )
    pipe = subprocess.PIPE
    with subprocess.Popen([sys.executable, "-c", script], stdin=pipe, stdout=pipe) as parent:
        jvm = os.pidfd_open(int(parent.stdout.readline()))
        parent.kill()
    assert select.select([jvm], [], [], 60)[0]
    os.close(jvm)


def test_a_bad_setting_is_named():
    with pytest.raises(BrokerError, match=r"num\.partitions"):
        LocalBroker(settings={"num.partitions": "many"}).__enter__()


def test_missing_java_is_named(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(MissingToolError, match="`java` is not on the PATH"):
        LocalBroker().__enter__()


def test_a_broken_download_leaves_nothing_in_the_cache(monkeypatch, tmp_path):
    maven = tmp_path / "mvn"
    maven.write_text(
        '#!/bin/sh\nmkdir -p "$(dirname "${3#--file=}")/target/dependency"; echo cut off; exit 1\n'
    )
    maven.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    with pytest.raises(BrokerError, match=r"Could not download Kafka .*\ncut off"):
        LocalBroker().__enter__()
    assert list((tmp_path / "stream-agents").iterdir()) == []


def test_a_running_broker_is_used_without_java(monkeypatch, tmp_path, bootstrap):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setenv("KAFKA_BOOTSTRAP", bootstrap)
    with broker_address() as address:
        assert address == bootstrap
