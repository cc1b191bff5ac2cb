"""`alerts` and `subscribe` on a real broker, when offsets expire and topics are deleted or cut short."""

import asyncio
import sys
from contextlib import aclosing
from pathlib import Path

import msgspec
import pytest
from aiohttp import web
from confluent_kafka import Consumer, TopicPartition
from confluent_kafka.admin import NewPartitions

import stream_agents
from stream_agents.kafka import carrier
from stream_agents.kafka.clients.position_copies import PositionCopy
from tests.forward.support import alert
from tests.kafka.harness import Rig
from tests.traffic import FLOOD


class Alerts(Rig):
    def __init__(self, bootstrap, folder):
        super().__init__(bootstrap, folder)
        self.topic, self.group = f"{self.name}.alerts", f"{self.name}.forward"
        self.configure([FLOOD])
        self.create(1, self.topic)

    def publish(self, names, partition=0):
        self.send([alert(id=name, key={"ip": name}).to_json() for name in names], partition, self.topic)

    def forget_group(self):
        """As Kafka does when the group's offsets expire."""
        self.admin.delete_consumer_groups([self.group])[self.group].result()

    def follow(self, **options):
        return aclosing(stream_agents.subscribe(self.path, **options))

    async def take(self, count, **options):
        """The last of them is not confirmed."""
        async with self.follow(group=self.group, **options) as alerts:
            return await ids(alerts, count)

    def committed(self):
        member = Consumer(self.client | {"group.id": self.group})
        [position] = member.committed([TopicPartition(self.topic, 0)], 30)
        member.close()
        return position.offset


@pytest.fixture
def rig(bootstrap, tmp_path):
    rig = Alerts(bootstrap, tmp_path)
    yield rig
    rig.close()


async def ids(alerts, count):
    async with asyncio.timeout(90):
        return "".join([(await anext(alerts)).id for _ in range(count)])


async def test_a_group_whose_offsets_expired_goes_on_where_it_stopped(rig, caplog):
    rig.publish("abc")
    assert await rig.take(3, from_beginning=True) == "abc"
    rig.forget_group()
    rig.publish("de")
    assert await rig.take(3) == "cde"
    assert "no longer has the offsets" in caplog.text


async def test_a_group_with_no_position_says_what_it_skips(rig, caplog):
    rig.publish("abc")
    taking = asyncio.create_task(rig.take(1))
    await asyncio.to_thread(rig.wait, lambda: "skips the 3 alerts" in caplog.text)
    rig.publish("d")
    assert await taking == "d"


async def test_alerts_that_retention_took_are_counted(rig, caplog):
    rig.publish("abcde")
    assert await rig.take(2, from_beginning=True) == "ab"
    [deleting] = rig.admin.delete_records([TopicPartition(rig.topic, 0, 4)]).values()
    deleting.result()
    assert await rig.take(1) == "e"
    assert f"3 alerts were deleted from {rig.topic}" in caplog.text


@pytest.mark.parametrize("way", ["no group", "group", "stopped group"])
async def test_a_topic_that_is_made_anew_and_outgrows_the_offset_is_read_from_its_start(rig, caplog, way):
    rig.publish("abc")
    async with rig.follow(group=None if way == "no group" else rig.group, from_beginning=True) as alerts:
        assert await ids(alerts, 3) == "abc"
        if way == "stopped group":
            await alerts.aclose()
        rig.remake(1, rig.topic)
        rig.publish("defgh")
        assert await (rig.take(5) if way == "stopped group" else ids(alerts, 5)) == "defgh"
    assert f"{rig.topic} was made anew" in caplog.text


async def test_an_added_partition_is_read_from_its_start(rig):
    rig.publish("a")
    async with rig.follow(from_beginning=True) as alerts:
        assert await ids(alerts, 1) == "a"
        rig.admin.create_partitions([NewPartitions(rig.topic, 2)])[rig.topic].result()
        rig._await_partitions(rig.topic, 2)
        rig.publish("bc", partition=1)
        assert await ids(alerts, 2) == "bc"


QUICK_RETRIES = """
from stream_agents.cli.main import main
from stream_agents.forward import endpoint
endpoint._MAX_BACKOFF_S = 0.01
main()
"""


async def test_an_alert_that_is_overtaken_stays_uncommitted_until_it_is_delivered(rig, receiver):
    async def choke_on_b(request):
        return web.Response(status=500 if (await request.json())["id"] == "b" else 200)

    receiver.script = [choke_on_b] * 100
    rig.publish("abcd")
    arguments = ["alerts", str(rig.path), "--from-beginning", "--forward", receiver.url]
    forwarder = rig.spawn([sys.executable, "-c", QUICK_RETRIES, *arguments], "alerts")
    await asyncio.to_thread(rig.wait, lambda: '"id":"d"' in forwarder.out.read_text())
    await asyncio.to_thread(rig.stop, forwarder)
    assert rig.committed() == 1
    receiver.script, receiver.bodies = [], []
    rig.start(*arguments)
    await asyncio.to_thread(rig.wait, lambda: rig.committed() == 4)
    assert [body["id"] for body in receiver.bodies] == ["b", "c", "d"]


def test_a_stored_copy_of_a_position_opens():
    stored = Path(__file__).with_name("golden").joinpath("bookmark-1.json").read_bytes().strip()
    copy = PositionCopy("web.forward", "web.alerts", 0, 41, "q1Sh-9_ISia_zwGINzRvyQ")
    assert msgspec.json.decode(carrier.unwrap(stored), type=PositionCopy) == copy
    assert bytes(carrier.unwrap(carrier.wrap(copy))) == bytes(carrier.unwrap(stored))
