"""Naming the stalls whose cause is in the cluster, in the broker's own words where it gave any."""

import asyncio
import time
from collections.abc import Iterator

from aiokafka.errors import NotEnoughReplicasAfterAppendError, NotEnoughReplicasError, for_code

from stream_agents import text
from stream_agents.config.model import Config
from stream_agents.kafka import addresses
from stream_agents.kafka.transport.requests import Failure, RequestLog
from stream_agents.kafka.worker.catalog import Catalog
from stream_agents.kafka.worker.stalls import Stall

_REFUSED_S, _UNANSWERED_S = 2, 4
"""How long a request must keep failing. A change of leader takes less."""
_GROUP_S = 5
"""A new cluster takes seconds to make the topic of the groups' offsets."""
_TOO_FEW_REPLICAS = (NotEnoughReplicasError.errno, NotEnoughReplicasAfterAppendError.errno)


class BrokerFaults:
    def __init__(self, config: Config, catalog: Catalog, requests: RequestLog) -> None:
        self._config = config
        self._catalog = catalog
        self._requests = requests

    async def outage(self) -> Stall | None:
        """No broker answers."""
        since, kafka = self._catalog.waiting_since, self._config.kafka
        if since is None or time.monotonic() - since < _REFUSED_S:
            return None
        cause = await addresses.explain(kafka) or "no answer"
        if self._catalog.waiting_since != since:
            return None
        return Stall(
            f"Lost Kafka ({cause}). Trying for up to {self._patience}",
            "Kafka answers again",
            exit_message=f"Kafka has been out of reach for {self._patience}: {cause}",
        )

    async def find(self) -> list[Stall]:
        silent = {failure.broker for failure in self._failures() if failure.code is None}
        causes = dict(zip(silent, await asyncio.gather(*map(self._probe, silent)), strict=True))
        # Looked at again, since a worker that was itself frozen has read its answers by now.
        failures = [failure for failure in self._failures() if failure.code or failure.broker in causes]
        return [*self._topics(), *(self._failure(failure, causes) for failure in failures)]

    def _failures(self) -> list[Failure]:
        return [failure for failure in self._requests.failures() if self._has_lasted(failure)]

    @property
    def _patience(self) -> str:
        return text.duration(self._config.kafka.connect_timeout_ms)

    def _topics(self) -> Iterator[Stall]:
        now, inputs = self._catalog.now, self._config.input.topics
        for name in self._catalog.last_seen:
            subject = f"The input topic {name!r}" if name in inputs else f"The topic {name!r}"
            if name in now.forbidden:
                reason = f"{subject} may no longer be used: TOPIC_AUTHORIZATION_FAILED"
                yield Stall(reason, f"{subject} may be used again", exit_message=reason)
            elif name not in now.topics and (name in inputs or not self._config.kafka.create_topics):
                why = "a worker never creates it" if name in inputs else "create_topics is off"
                reason = f"{subject} has been deleted, and {why}"
                waiting = f"{reason}. Waiting for it for up to {self._patience}"
                yield Stall(waiting, f"{subject} is back", exit_message=reason)
        leaderless = sorted(
            f"{name}:{number}"
            for name, topic in now.topics.items()
            for number, partition in topic.partitions.items()
            if partition.leader < 0
        )
        if leaderless:
            more = f" and {len(leaderless) - 3} more" if len(leaderless) > 3 else ""
            reason = f"No broker leads {', '.join(leaderless[:3])}{more}: LEADER_NOT_AVAILABLE"
            yield Stall(reason, "Every partition has a leader again")

    def _has_lasted(self, failure: Failure) -> bool:
        if failure.topic in self._catalog.last_seen and failure.topic not in self._catalog.now.topics:
            return False  # it is named as a missing topic
        if failure.job in ("read", "write"):
            return failure.seconds >= (_REFUSED_S if failure.code else _UNANSWERED_S)
        # The coordinator answers a join only when every member has joined, or has timed out.
        joining = failure.job in ("join", "sync") and failure.code is None
        return failure.seconds >= _GROUP_S + joining * self._config.kafka.session_timeout_ms / 1000

    async def _probe(self, broker: int) -> str | None:
        if not (address := self._catalog.now.brokers.get(broker)):
            return f"broker {broker} has left the cluster"
        return await addresses.probe(self._config.kafka, broker, *address)

    def _failure(self, failure: Failure, probes: dict[int, str | None]) -> Stall:
        cause: object = failure.code or f"broker {failure.broker}"
        if failure.code:
            why = self._refusal(failure, failure.code)
        elif unreachable := probes[failure.broker]:
            why = unreachable
        elif failure.closed:
            why = f"broker {failure.broker} closes the connection in place of an answer"
            if failure.job == "write":
                why += ". If it limits the size of a request, lower kafka.max_request_bytes"
        else:
            why, cause = f"broker {failure.broker} is up, but slow to answer", "slow"
            if failure.job in ("write", "commit"):
                why += ". After another broker fails, it waits for that one to leave the in-sync replicas"
        where = f" {failure.topic}:{failure.partition}" if failure.topic else " Kafka"
        if failure.job == "write":
            return Stall(f"Cannot write to{where}: {why}", "Writing works again", cause)
        if failure.job == "read":
            return Stall(f"Cannot read from{where}: {why}", "Reading works again", cause)
        reason = f"Cannot use the group {self._config.name}: {why}"
        return Stall(reason, "The group works again", cause, blocks=False)

    def _refusal(self, failure: Failure, code: int) -> str:
        error = for_code(code)
        words = f"broker {failure.broker} answers {getattr(error, 'message', '')} (error {code})"
        topic = self._catalog.now.topics.get(failure.topic or "")
        if code in _TOO_FEW_REPLICAS and topic and (found := topic.partitions.get(failure.partition or 0)):
            words += (
                f". It has {found.in_sync} in-sync replicas of {found.replicas}, under min.insync.replicas"
            )
        elif failure.job not in ("read", "write"):
            words += ". Check that __consumer_offsets has its leaders and in-sync replicas"
        return words
