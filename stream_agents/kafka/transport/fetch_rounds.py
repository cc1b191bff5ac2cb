"""When each partition is fetched.

A batch costs about a millisecond however small it is, so live input is fetched in rounds: an input partition
that has been read to its end rests until the next one. Everything else is fetched as soon as it has a record,
so a partial does not wait for a round on its way to an alert.
"""

import math
import time
from collections.abc import Collection
from types import SimpleNamespace
from typing import Any

from faust.types import TP

ROUND_S = 0.14

_PREFETCH_WAIT_S = 0.1
"""How long the next fetch waits for the last to be taken, so that it can cover those partitions too."""
_QUIET_S = 1.0
_QUIET_WAIT_S = 0.5
_BACKLOG_WAIT_S = 0.02
"""A broker answers one fetch at a time, so one that waits for partials would hold up the backlog."""


class FetchRounds:
    """It steers aiokafka's fetcher, and runs in the consumer's thread."""

    def __init__(self, fetcher: Any) -> None:
        self._fetcher, self._plan_fetches = fetcher, fetcher._get_actions_per_node
        fetcher._get_actions_per_node = self._plan
        fetcher._fetch_min_bytes = 1
        self._resting: dict[TP, float] = {}
        self._behind: set[TP] = set()
        self._taken_at = 0.0

    @property
    def quiet(self) -> bool:
        return not self._fetcher._records and time.monotonic() - self._taken_at > _QUIET_S

    def want(self, partitions: Collection[TP]) -> None:
        self._behind.intersection_update(partitions)

    def taken(self, tp: TP, *, at_end: bool, may_rest: bool) -> None:
        self._taken_at = time.monotonic()
        if not at_end:
            self._behind.add(tp)
            return
        self._behind.discard(tp)
        if may_rest:
            self._resting[tp] = _next_round(self._taken_at)

    def _plan(self, assignment: Any) -> tuple[Any, ...]:
        now = time.monotonic()
        self._resting = {tp: until for tp, until in self._resting.items() if until > now}
        wait_s = _QUIET_WAIT_S if self.quiet else _next_round(now) - now
        wait_s = min(wait_s, _BACKLOG_WAIT_S) if self._behind else wait_s
        self._fetcher._fetch_max_wait_ms = math.ceil(1000 * wait_s)
        self._fetcher._prefetch_backoff = 0 if self._behind else _PREFETCH_WAIT_S
        awake = SimpleNamespace(tps=assignment.tps - self._resting.keys(), state_value=assignment.state_value)
        fetches, resets, timeout_s, *rest = self._plan_fetches(awake)
        return fetches, resets, min(timeout_s, wait_s) if self._resting else timeout_s, *rest


def _next_round(now: float) -> float:
    return (now // ROUND_S + 1) * ROUND_S
