"""The parts of a config that say how Kafka is reached and used."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path


@dataclass(frozen=True)
class Tls:
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    key_password: str | None = field(default=None, repr=False)


@dataclass(frozen=True)
class Sasl:
    mechanism: str
    username: str
    password: str = field(repr=False)


@dataclass(frozen=True)
class KafkaConfig:
    bootstrap: tuple[str, ...] = ("localhost:9092",)
    tls: Tls | None = None
    sasl: Sasl | None = None
    create_topics: bool = True
    replication_factor: int | None = None
    """None takes three, or as many as there are brokers."""
    topics: Mapping[str, str] = field(default_factory=dict)
    """Names for our own topics, by role, in place of `NAME.role`."""
    start: str = "earliest"
    """Where a pipeline that has never run begins: `earliest` or `latest`."""
    session_timeout_ms: int = 8_000
    connect_timeout_ms: int = 60_000
    """How long a worker bears with an unreachable broker before it exits."""
    checkpoint_ms: int = 5_000


TOPIC_ROLES = (
    "alerts",
    "windows",
    "rejects",
    "partials",
    "progress",
    "whitelist",
    "panes-changelog",
    "rules-changelog",
)
