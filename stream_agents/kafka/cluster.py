"""Reaching the cluster, and saying in one line why not."""

import asyncio
import logging
import ssl
import time
from collections.abc import AsyncIterator, Iterable
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from typing import Any

from aiokafka import AIOKafkaConsumer, AIOKafkaProducer
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.conn import collect_hosts, create_conn
from aiokafka.errors import (
    KafkaError,
    KafkaTimeoutError,
    SaslAuthenticationFailed,
    UnsupportedSaslMechanismError,
)
from aiokafka.protocol.metadata import MetadataRequest

from stream_agents import text
from stream_agents.config.kafka import KafkaConfig, Tls
from stream_agents.errors import ConfigError, StreamAgentsError

log = logging.getLogger(__name__)

CLIENT_ID = "stream-agents"
REQUEST_TIMEOUT_MS = 10_000
_PROBE_TIMEOUT_MS = 4_000


class Unreachable(StreamAgentsError):
    """A failure that may pass."""


def client_options(kafka: KafkaConfig) -> dict[str, Any]:
    """What every aiokafka client takes."""
    options: dict[str, Any] = {"bootstrap_servers": list(kafka.bootstrap), "client_id": CLIENT_ID}
    return options | {"request_timeout_ms": REQUEST_TIMEOUT_MS} | _security(kafka)


def _security(kafka: KafkaConfig) -> dict[str, Any]:
    channel = "SSL" if kafka.tls else "PLAINTEXT"
    options: dict[str, Any] = {"security_protocol": f"SASL_{channel}" if kafka.sasl else channel}
    if kafka.tls:
        options["ssl_context"] = _ssl_context(kafka.tls)
    if kafka.sasl:
        options["sasl_mechanism"] = kafka.sasl.mechanism
        options["sasl_plain_username"] = kafka.sasl.username
        options["sasl_plain_password"] = kafka.sasl.password
    return options


def _ssl_context(tls: Tls) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=tls.ca_file)
    except OSError as error:
        raise ConfigError(f"kafka.tls: cannot use ca_file {tls.ca_file}: {error}") from None
    if tls.cert_file:
        try:
            # With no password at all, OpenSSL would wait for one at the terminal.
            context.load_cert_chain(tls.cert_file, tls.key_file, tls.key_password or "")
        except OSError as error:
            raise ConfigError(
                f"kafka.tls: cannot use {tls.cert_file} with its key; check key_file and "
                f"key_password: {error}"
            ) from None
    return context


async def reach(kafka: KafkaConfig, patience_ms: int = 0) -> None:
    """Return once a broker answers. One that is down is waited for; one that refuses us is not.

    aiokafka's clients keep the cause to themselves, so this opens a connection of its own.
    """
    deadline = time.monotonic() + patience_ms / 1000
    waiting = False
    while True:
        causes = [await _probe(kafka, host, port) for host, port, _ in collect_hosts(kafka.bootstrap)]
        if None in causes:
            return
        message = f"cannot reach Kafka at {','.join(kafka.bootstrap)}: {causes[0]}"
        if time.monotonic() >= deadline:
            raise Unreachable(message)
        if not waiting:
            log.warning("%s. Trying for up to %s", message, text.duration(patience_ms))
            waiting = True
        await asyncio.sleep(0.5)


async def _probe(kafka: KafkaConfig, host: str, port: int) -> str | None:
    try:
        async with asyncio.timeout(_PROBE_TIMEOUT_MS / 1000):
            connection = await create_conn(host, port, client_id=CLIENT_ID, **_security(kafka))
            try:
                await connection.send(MetadataRequest([]))  # a port that wants SASL hangs up only now
            finally:
                connection.close()
    except (SaslAuthenticationFailed, UnsupportedSaslMechanismError) as error:
        assert kafka.sasl
        wrong = (
            "the user name or password" if isinstance(error, SaslAuthenticationFailed) else "the mechanism"
        )
        raise StreamAgentsError(
            f"Kafka at {host}:{port} refused {kafka.sasl.mechanism} for user {kafka.sasl.username!r}: "
            f"check {wrong}"
        ) from None
    except ssl.SSLCertVerificationError as error:
        raise StreamAgentsError(
            f"the certificate of Kafka at {host}:{port} is not trusted ({error.verify_message}): "
            "check kafka.tls"
        ) from None
    except TimeoutError:
        return "no answer"
    except (KafkaError, ssl.SSLError, ConnectionResetError):
        return "it closed the connection. Check that kafka.tls and kafka.sasl are what this port expects"
    except OSError as error:
        return "connection refused" if isinstance(error, ConnectionRefusedError) else str(error)
    return None


def passing(error: BaseException) -> bool:
    return isinstance(error, KafkaTimeoutError) or (isinstance(error, KafkaError) and error.retriable)


@asynccontextmanager
async def _started(kafka: KafkaConfig, kind: Any, stop: Any, **options: Any) -> AsyncIterator[Any]:
    client = kind(**client_options(kafka) | options)
    try:
        try:
            await client.start()
            yield client
        finally:
            await stop(client)
    except KafkaError as error:
        await reach(kafka)  # it may know the cause
        failure = Unreachable if passing(error) else StreamAgentsError
        raise failure(f"Kafka at {','.join(kafka.bootstrap)}: {error}") from None


def admin(kafka: KafkaConfig) -> AbstractAsyncContextManager[AIOKafkaAdminClient]:
    return _started(kafka, AIOKafkaAdminClient, AIOKafkaAdminClient.close)


def consumer(kafka: KafkaConfig, **options: Any) -> AbstractAsyncContextManager[AIOKafkaConsumer]:
    """It reads committed records only, and moves no group's offsets unless it is told to."""
    options |= {"enable_auto_commit": False, "isolation_level": "read_committed"}
    options.setdefault("auto_offset_reset", "earliest")
    return _started(kafka, AIOKafkaConsumer, AIOKafkaConsumer.stop, **options)


def producer(kafka: KafkaConfig, **options: Any) -> AbstractAsyncContextManager[AIOKafkaProducer]:
    return _started(kafka, AIOKafkaProducer, AIOKafkaProducer.stop, acks="all", **options)


async def partition_counts(
    client: AIOKafkaAdminClient, topics: Iterable[str] | None = None
) -> dict[str, int]:
    """Of the topics that exist.

    Naming one that does not may make the broker create it, so ask for all first.
    """
    described = await client.describe_topics(None if topics is None else list(topics))
    return {topic["topic"]: len(topic["partitions"]) for topic in described if topic["partitions"]}
