"""What the cluster says of its brokers and topics. Asking creates nothing."""

import base64
import random
from collections.abc import Iterable
from typing import Any, NamedTuple

from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import IncompatibleBrokerVersion, TopicAuthorizationFailedError, for_code

from stream_agents.kafka.connection.race import first_answer
from stream_agents.kafka.protocol import NO_ID, EpochEndRequest, TopicsRequest


class Partition(NamedTuple):
    leader: int
    """The id of a broker, or -1 if there is none."""
    replicas: int
    in_sync: int


class Topic(NamedTuple):
    id: str
    """A topic that is made anew gets another. It is empty on brokers older than Kafka 2.8."""
    partitions: dict[int, Partition]


class Metadata(NamedTuple):
    brokers: dict[int, tuple[str, int]]
    """The advertised host and port of each live broker."""
    topics: dict[str, Topic]
    """Those that exist."""
    forbidden: frozenset[str] = frozenset()
    """The topics that this client may not describe."""
    answered_by: int | None = None


async def describe(admin: AIOKafkaAdminClient, topics: Iterable[str], prefer: int | None = None) -> Metadata:
    """From the first broker to answer, so that a frozen one delays it only briefly. Raises KafkaError."""
    request, client = TopicsRequest(list(topics)), admin._client
    known = [broker.nodeId for broker in client.cluster.brokers()]
    order = sorted(random.sample(known, len(known)), key=lambda node: node != prefer)
    node, response = await first_answer(order, lambda node: client.send(node, request))
    found = _read(response, node)
    if found.brokers.keys() != set(known):
        client.force_metadata_update()
    return found


def _read(response: Any, node: int) -> Metadata:
    topics, forbidden = {}, set()
    for code, name, *rest in response.topics:
        if response.API_VERSION >= 10:
            topic_id, _, listed, *_ = rest
            partitions = {p[1]: Partition(p[2], len(p[4]), len(p[5])) for p in listed}
        else:
            topic_id, partitions = NO_ID, {p[1]: Partition(p[2], len(p[3]), len(p[4])) for p in rest[1]}
        if partitions:
            spelled = "" if topic_id == NO_ID else base64.urlsafe_b64encode(topic_id).decode().rstrip("=")
            topics[name] = Topic(spelled, partitions)
        elif code == TopicAuthorizationFailedError.errno:
            forbidden.add(name)
    brokers = {broker[0]: (broker[1], broker[2]) for broker in response.brokers}
    return Metadata(brokers, topics, frozenset(forbidden), node)


async def epoch_end(
    admin: AIOKafkaAdminClient, leader: int, topic: str, partition: int, epoch: int
) -> int | None:
    """The offset after the last record that was written in leader epoch `epoch` or before it.

    It is None if the broker cannot tell. Raises KafkaError.
    """
    try:
        response = await admin._client.send(leader, EpochEndRequest(topic, partition, epoch))
    except (IncompatibleBrokerVersion, NotImplementedError):
        return None
    code, _, _, end = response.topics[0][1][0]
    if code and for_code(code).retriable:
        raise for_code(code)()
    return None if code or end < 0 else int(end)
