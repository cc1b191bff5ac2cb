"""What the cluster says of its brokers and topics. Asking creates nothing."""

import asyncio
import base64
import random
from collections.abc import Iterable
from typing import Any, NamedTuple

from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import IncompatibleBrokerVersion, KafkaError, TopicAuthorizationFailedError, for_code

from stream_agents.kafka.protocol import NO_ID, EpochEndRequest, TopicsRequest

_HEDGE_S = 0.3
"""How long a broker has to answer before the next one is asked too."""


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
    unasked = sorted(random.sample(known, len(known)), key=lambda node: node == prefer)
    asking: dict[asyncio.Future[Any], int] = {}
    failure: BaseException = KafkaError("the cluster lists no broker")
    try:
        while unasked or asking:
            if unasked:
                node = unasked.pop()
                asking[asyncio.ensure_future(client.send(node, request))] = node
            done, _ = await asyncio.wait(
                asking, timeout=_HEDGE_S if unasked else None, return_when=asyncio.FIRST_COMPLETED
            )
            for answer in done:
                node = asking.pop(answer)
                if error := answer.exception():
                    failure = error
                    continue
                found = _read(answer.result(), node)
                if found.brokers.keys() != set(known):
                    client.force_metadata_update()
                return found
    finally:
        for answer in asking:
            if not answer.cancel():
                answer.exception()  # or asyncio logs that nobody looked
    raise failure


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
