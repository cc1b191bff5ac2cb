"""What the server needs to know of the worker that it runs in."""

from collections.abc import Collection, Mapping, Sequence
from typing import Protocol

from stream_agents.engine.plan import Plan
from stream_agents.engine.status import HealthStatus, RuleStatus, ShardStatus, SourceStatus


class Board(Protocol):
    """The latest status of each part of the whole pipeline."""

    @property
    def sources(self) -> Mapping[str, SourceStatus]: ...
    @property
    def shards(self) -> Mapping[int, ShardStatus]: ...
    @property
    def rules(self) -> Mapping[str, RuleStatus]: ...
    @property
    def health(self) -> HealthStatus | None: ...


class Worker(Protocol):
    @property
    def plan(self) -> Plan: ...
    @property
    def board(self) -> Board: ...
    @property
    def ready(self) -> bool: ...
    @property
    def healthy(self) -> bool: ...
    @property
    def stalls(self) -> Sequence[str]: ...
    @property
    def local_sources(self) -> Collection[str]: ...
    @property
    def local_rules(self) -> Collection[str]: ...


class Feed(Protocol):
    """What fills the history."""

    @property
    def caught_up(self) -> bool: ...
    @property
    def trouble(self) -> str | None: ...
