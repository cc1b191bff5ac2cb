"""Our changes to the connections of an aiokafka client. They use its private names.

- A metadata request never creates a topic. aiokafka's do, with the broker's default settings.
- A connection is replaced before its SASL session ends. The broker would cut it off at its next request.
- A refused token fails the sign-in, with the broker's reason. aiokafka takes the refusal for success.
- A frozen broker holds up neither connections to the others, nor a start, nor news of the new leaders.
- A response is copied less often on its way from the socket.
"""

import asyncio
import logging
import math
import random
import time
from collections import defaultdict
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import Any, TypeVar

from aiokafka import AIOKafkaProducer
from aiokafka.client import AIOKafkaClient, ConnectionGroup
from aiokafka.conn import AIOKafkaConnection
from aiokafka.errors import KafkaConnectionError, KafkaError, SaslAuthenticationFailed
from aiokafka.protocol.admin import SaslAuthenticateRequest
from aiokafka.protocol.metadata import MetadataRequest

from stream_agents.kafka.connection.race import first_answer
from stream_agents.kafka.connection.reader import ChunkReader

log = logging.getLogger(__name__)

T = TypeVar("T")

_SESSION_SHARE = 0.7
"""How much of a session passes before its connection is replaced. A token is renewed at half its life."""
_RENEWAL_GAP_S = 0.5
_SETTINGS = (
    "client_id",
    "request_timeout_ms",
    "ssl_context",
    "security_protocol",
    "sasl_mechanism",
    "sasl_plain_username",
    "sasl_plain_password",
    "sasl_oauth_token_provider",
)


class Connection(AIOKafkaConnection):  # type: ignore[misc]
    renew_at = math.inf

    def _create_reader_task(self) -> Any:
        ChunkReader.adopt(self._reader)
        return super()._create_reader_task()

    def send(self, request: Any, expect_response: bool = True) -> Any:
        if isinstance(request, MetadataRequest) and request._allow_auto_topic_creation is None:
            request = MetadataRequest(request._topics, allow_auto_topic_creation=False)
        response = super().send(request, expect_response)
        return self._sign_in(response) if isinstance(request, SaslAuthenticateRequest) else response

    async def _sign_in(self, pending: Any) -> Any:
        response = await pending
        if self._sasl_mechanism == "OAUTHBEARER" and (response.error_code or response.sasl_auth_bytes):
            self._sasl_oauth_token_provider.forget()
            reason = response.error_message or response.sasl_auth_bytes.decode(errors="replace")  # RFC 7628
            raise SaslAuthenticationFailed(reason)
        if lifetime_ms := getattr(response, "session_lifetime_ms", 0):
            self.renew_at = time.monotonic() + max(_RENEWAL_GAP_S, _SESSION_SHARE * lifetime_ms / 1000)
        return response


class _Client(AIOKafkaClient):  # type: ignore[misc]
    may_create: Callable[[str], bool]
    connecting: defaultdict[object, asyncio.Lock]
    retired: set[Connection]
    last_answered: int | None = None
    """The broker that gave the latest metadata."""

    async def bootstrap(self) -> None:
        async def ask(address: tuple[str, int, int]) -> Any:
            connection = self._new_connection(*address[:2])
            await connection.connect()
            try:
                return await connection.send(MetadataRequest([]))
            finally:
                connection.close()

        try:
            (host, port, _), metadata = await first_answer(self.hosts, ask)
        except (OSError, KafkaError) as error:
            raise KafkaConnectionError(f"no broker answers: {error!r}") from None
        if not metadata.brokers:
            raise KafkaConnectionError("the cluster lists no broker yet")
        self.cluster.update_metadata(metadata)
        self.last_answered = next((b.nodeId for b in self.cluster.brokers() if b[1:3] == (host, port)), None)
        self._sync_task: asyncio.Task[None] = self._sync_task or asyncio.create_task(self._md_synchronizer())

    def get_random_node(self) -> Any:
        """For a request that any broker can answer."""
        return (
            self.last_answered
            if self.cluster.broker_metadata(self.last_answered)
            else super().get_random_node()
        )

    async def _get_conn(self, node_id: int, *, group: int = ConnectionGroup.DEFAULT, **_: Any) -> Any:
        key = (node_id, group)
        async with self.connecting[key]:
            old = self._conns.get(key)
            if old and old.connected() and time.monotonic() < getattr(old, "renew_at", math.inf):
                return old
            if new := await self._connect(node_id):
                self._conns[key] = new
                if old and old.connected():
                    self._retire(old)
                return new
            if old and old.connected():
                old.renew_at = time.monotonic() + _RENEWAL_GAP_S
                return old
        self.force_metadata_update()  # the broker may have left the cluster
        return None

    async def _connect(self, node_id: int) -> Connection | None:
        if not (broker := self.cluster.broker_metadata(node_id)):
            return None
        connection = self._new_connection(broker.host, broker.port)
        try:
            await connection.connect()
        except (OSError, KafkaError) as error:
            log.debug("Cannot connect to the broker at %s:%d: %r", broker.host, broker.port, error)
            return None
        return connection

    def _new_connection(self, host: str, port: int) -> Connection:
        settings = {name: getattr(self, f"_{name}") for name in _SETTINGS}
        idle_ms = self._connections_max_idle_ms
        return Connection(host, port, on_close=self._on_connection_closed, max_idle_ms=idle_ms, **settings)

    def _retire(self, connection: Connection) -> None:
        """Close it once the requests that it carries have been answered, or have timed out."""

        def close() -> None:
            connection.close()
            self.retired.discard(connection)

        self.retired.add(connection)
        self._loop.call_later(self._request_timeout_ms / 1000, close)

    async def _metadata_update(self, cluster_metadata: Any, topics: Collection[str] | None) -> Any:
        known = cluster_metadata.partitions_for_topic
        if missing := [topic for topic in topics or () if self.may_create(topic) and not known(topic)]:
            with suppress(KafkaError):
                request = MetadataRequest(missing, allow_auto_topic_creation=True)
                await self.send(self.get_random_node(), request)

        async def ask(node_id: int) -> Any:
            if not (connection := await self._get_conn(node_id)):
                raise KafkaConnectionError(f"cannot connect to broker {node_id}")
            return await connection.send(MetadataRequest(list(topics) if topics else None))

        nodes = [broker.nodeId for broker in self.cluster.brokers()]
        try:
            self.last_answered, metadata = await first_answer(random.sample(nodes, len(nodes)), ask)
        except (OSError, KafkaError):
            cluster_metadata.failed_update(None)
            return False
        if metadata.brokers:
            cluster_metadata.update_metadata(metadata)
        return bool(metadata.brokers)

    async def close(self) -> None:
        for connection in self.retired:
            connection.close()
        await super().close()


def adopt(client: T, may_create: Callable[[str], bool] = lambda topic: False) -> T:
    """Give an aiokafka consumer, producer or admin client our connections, before it is started.

    `may_create` picks the topics that a broker may still create on demand: those of a user's own agents.
    """
    inner = getattr(client, "client" if isinstance(client, AIOKafkaProducer) else "_client")
    inner.__class__ = _Client  # aiokafka has no way to pass a client in
    inner.may_create = may_create
    inner.connecting = defaultdict(asyncio.Lock)
    inner.retired = set()
    return client


async def committed_with_notes(consumer: Any, partitions: Collection[T]) -> dict[T, tuple[int, str]]:
    """The group's offsets, each with its metadata, which `consumer.committed` leaves out."""
    found = await consumer._coordinator.fetch_committed_offsets(partitions)
    return {tp: (entry.offset, entry.metadata or "") for tp, entry in found.items() if entry.offset >= 0}
