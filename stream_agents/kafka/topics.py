"""The topics that a pipeline needs."""

import asyncio
import logging
import shlex
from collections.abc import Collection, Mapping
from typing import NamedTuple

from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.errors import TopicAlreadyExistsError, for_code

from stream_agents.config.kafka import TOPIC_ROLES
from stream_agents.config.model import Config
from stream_agents.config.node import suggest
from stream_agents.engine.event_time import DAY_MS
from stream_agents.engine.plan import SHARDS
from stream_agents.errors import ConfigError, StreamAgentsError
from stream_agents.kafka import cluster

log = logging.getLogger(__name__)

# A log is compacted only up to its open segment, so short segments keep recovery short whatever the uptime.
_COMPACTED = {
    "cleanup.policy": "compact",
    "segment.ms": 60_000,
    "segment.bytes": 16 * 2**20,
    "min.cleanable.dirty.ratio": 0.1,
    "delete.retention.ms": 600_000,
}
_BOUNDED = {
    "cleanup.policy": "delete",
    "retention.ms": 7 * DAY_MS,
    "retention.bytes": 2**30,
    "segment.bytes": 128 * 2**20,
}
_SETTINGS: dict[str, Mapping[str, object]] = {
    "alerts": {"cleanup.policy": "delete", "retention.ms": 30 * DAY_MS},
    "windows": _BOUNDED,
    "rejects": _BOUNDED,
    "partials": _BOUNDED,
    "progress": _COMPACTED,
    "whitelist": {**_COMPACTED, "delete.retention.ms": DAY_MS},
    "panes-changelog": _COMPACTED,
    "rules-changelog": _COMPACTED,
}


class TopicSpec(NamedTuple):
    name: str
    partitions: int
    replicas: int | None
    settings: Mapping[str, object]

    def command(self, bootstrap: str) -> str:
        """How an administrator creates it."""
        words = ["kafka-topics.sh", "--bootstrap-server", bootstrap, "--create", "--topic", self.name]
        words += ["--partitions", str(self.partitions)]
        words += ["--replication-factor", str(self.replicas)] if self.replicas else []
        return shlex.join(words + [f"--config={name}={value}" for name, value in self.settings.items()])


def own_topic(config: Config, role: str, input_partitions: int = 1) -> TopicSpec:
    partitions = {"partials": SHARDS, "rules-changelog": SHARDS, "panes-changelog": input_partitions}
    return TopicSpec(
        config.topic(role), partitions.get(role, 1), config.kafka.replication_factor, _SETTINGS[role]
    )


def input_counts(config: Config, existing: Mapping[str, int]) -> dict[str, int]:
    if not config.input.topics:
        raise ConfigError("the config names no input topic: set input.topics")
    for topic in config.input.topics:
        if topic not in existing:
            hint = f"; {suggest(topic, existing)}" if 0 < len(existing) <= 10 else ""
            raise StreamAgentsError(f"the input topic {topic!r} does not exist, or may not be read{hint}")
    return {topic: existing[topic] for topic in config.input.topics}


async def prepare(
    client: AIOKafkaAdminClient, config: Config, roles: Collection[str] = TOPIC_ROLES
) -> dict[str, int]:
    """Make sure of our topics for `roles`. Returns the partition count of every topic."""
    existing = await cluster.partition_counts(client)
    widest = max(input_counts(config, existing).values()) if "panes-changelog" in roles else 1
    missing = [own_topic(config, role, widest) for role in roles if config.topic(role) not in existing]
    if missing and not config.kafka.create_topics:
        names = ", ".join(spec.name for spec in missing)
        raise StreamAgentsError(
            f"create_topics is off and these are missing: {names}. `check` prints what to create"
        )
    if missing:
        existing = await create(client, missing)
    if "partials" in roles and existing[config.topic("partials")] < SHARDS:
        raise StreamAgentsError(f"the topic {config.topic('partials')!r} needs {SHARDS} partitions")
    return existing


async def create(client: AIOKafkaAdminClient, specs: Collection[TopicSpec]) -> dict[str, int]:
    """Create those that do not exist, and wait until they show. Returns every topic's partition count."""
    replicas = await _default_replicas(client)
    requests = [
        NewTopic(name, partitions, given or replicas, topic_configs={k: str(v) for k, v in settings.items()})
        for name, partitions, given, settings in specs
    ]
    for name, code, reason in (await client.create_topics(requests)).topic_errors:
        if not code:
            log.info("Created the topic %s", name)
        elif code != TopicAlreadyExistsError.errno:
            raise StreamAgentsError(
                f"cannot create the topic {name!r}: {reason or for_code(code).__name__} "
                "(with `create_topics: false`, `check` prints what to create)"
            )
    for _ in range(600):
        existing = await cluster.partition_counts(client)
        if all(spec.name in existing for spec in specs):
            return existing
        await asyncio.sleep(0.05)
    raise StreamAgentsError("the topics were created, but the broker does not list them")


async def _default_replicas(client: AIOKafkaAdminClient) -> int:
    return min(3, len((await client.describe_cluster())["brokers"]))
