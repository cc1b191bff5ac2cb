"""The requests that keep failing. aiokafka retries them, and tells its caller nothing."""

import time
from collections.abc import Iterator
from typing import Any, NamedTuple

from aiokafka import errors
from aiokafka.client import AIOKafkaClient

_JOBS = {0: "write", 1: "read", 8: "commit", 10: "find", 11: "join", 12: "heartbeat", 14: "sync"}
"""What a request is for, by Kafka's API key."""
_ROUTINE = {
    errors.OffsetOutOfRangeError.errno,
    errors.MessageSizeTooLargeError.errno,
    errors.RebalanceInProgressError.errno,
    errors.MemberIdRequired.errno,
    errors.UnknownMemberIdError.errno,
    errors.IllegalGenerationError.errno,
}
"""Answers that the client or its caller acts on."""
_FORGET_S = 3
"""A request that is not tried again for this long has gone to another broker, or is no longer wanted."""


class Failure(NamedTuple):
    job: str
    broker: int
    topic: str | None
    partition: int | None
    code: int | None
    """The broker's error code, or None if it gave no answer."""
    closed: bool
    """It closed the connection in place of an answer."""
    seconds: float
    """For how long it has failed."""


_Key = tuple[str, int, str | None, int | None]


class RequestLog:
    """The consumer's thread and the app's both use it, so it iterates only over copies."""

    def __init__(self) -> None:
        self._failed: dict[_Key, tuple[float, float, int | None, bool]] = {}
        """When each first and last failed, and how it last did."""
        self._pending: dict[object, tuple[list[_Key], float]] = {}

    def watch(self, client: AIOKafkaClient) -> None:
        send = client.send

        async def watched(broker: int, request: Any, **options: Any) -> Any:
            if not (job := _JOBS.get(request.API_KEY)):
                return await send(broker, request, **options)
            # By partition, or a small write that succeeds would hide a large one that keeps failing.
            written = request._topics if job == "write" else ()
            keys: list[_Key] = [(job, broker, topic, part[0]) for topic, parts in written for part in parts]
            ticket, started = object(), time.monotonic()
            keys = keys or [(job, broker, None, None)]
            self._pending[ticket] = keys, started
            try:
                response = await send(broker, request, **options)
            except errors.KafkaError as error:
                for key in keys:
                    self._fail(key, started, None, closed=isinstance(error, errors.KafkaConnectionError))
                raise
            finally:
                del self._pending[ticket]
            for topic, partition, code in _codes(response):
                if code and code not in _ROUTINE:
                    self._fail((job, broker, topic, partition), started, code)
                else:
                    self._failed.pop((job, broker, topic, partition), None)
            return response

        client.send = watched

    def _fail(self, key: _Key, started: float, code: int | None, *, closed: bool = False) -> None:
        since, last, *_ = self._failed.get(key, (started, started, None, False))
        self._failed[key] = since if started - last < _FORGET_S else started, time.monotonic(), code, closed

    def failures(self) -> list[Failure]:
        """With the requests that still wait for an answer. The broker's refusals come first."""
        now = time.monotonic()
        pending = [(key, started) for keys, started in self._pending.copy().values() for key in keys]
        retried = {key for key, _ in pending}
        found = [
            Failure(*key, code, closed, now - since)
            for key, (since, last, code, closed) in self._failed.copy().items()
            if now - last < _FORGET_S or key in retried
        ]
        found += [Failure(*key, None, False, now - started) for key, started in pending]
        return sorted(found, key=lambda failure: failure.code is None)


def _codes(response: Any) -> Iterator[tuple[str | None, int | None, int]]:
    """The error code of the whole response, and of each partition in it."""
    yield None, None, getattr(response, "error_code", 0)
    for topic, partitions in getattr(response, "topics", ()):
        for partition, code, *_ in partitions:
            yield topic, partition, code
