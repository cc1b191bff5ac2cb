"""What a config says, once it is checked. Durations are whole milliseconds."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from stream_agents.config.input import Condition, InputConfig, WhitelistEntry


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


@dataclass(frozen=True)
class Burst:
    factor: float
    baseline_ms: int
    relearn_ms: int
    min: float = 0


@dataclass(frozen=True)
class Rule:
    name: str
    measure: str
    window_ms: int
    slide_ms: int
    of: str | None = None
    by: tuple[str, ...] = ()
    where: tuple[Condition, ...] = ()
    q: float | None = None
    sketch: str | None = None
    error: float | None = None
    max_keys: int | None = None
    samples: int = 0
    whitelist: bool = True
    top: int = 10
    above: float | None = None
    below: float | None = None
    share_above: float | None = None
    burst: Burst | None = None
    min_events: int = 0
    """A window with fewer events than this does not fire."""
    for_ms: int = 0
    resolve_after_ms: int = 0
    max_incidents: int = 100
    severity: str = "warning"
    origin: str = field(default="", compare=False, repr=False)
    """`file:line`, to put in front of a message about this rule."""
    option_origins: Mapping[str, str] = field(default_factory=dict, compare=False, repr=False)
    """The same for each option that was given, by its name in the file."""


@dataclass(frozen=True)
class Config:
    name: str
    input: InputConfig
    rules: tuple[Rule, ...]
    kafka: KafkaConfig = field(default_factory=KafkaConfig)
    whitelist: tuple[WhitelistEntry, ...] = ()
    seed: int = field(default=0, repr=False)

    def topic(self, role: str) -> str:
        """The name of one of our own topics. `role` is one of TOPIC_ROLES."""
        return self.kafka.topics.get(role, f"{self.name}.{role}")
