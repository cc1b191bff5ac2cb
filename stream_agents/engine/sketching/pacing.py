"""How much of a partition is read at once, when it moves on without events, and when it waits."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from stream_agents.config.input import InputConfig
from stream_agents.engine.event_time import NEVER, Times
from stream_agents.engine.sketching.clock import PartitionClock
from stream_agents.engine.status import SourceStatus
from stream_agents.sketches.hashing import run_starts

STALE_MS = 5_000
"""A status this old may be from a worker that is gone."""

CONTACT_MS = 3_000
"""Quiet counts only while the broker keeps confirming it. In an outage, producers may hold events back."""

WAITING_BYTES = 16_000_000
"""What all partitions together may have sent beyond the last closed window."""

MOST_SLICE_RECORDS = 32_768
SLICE_PANES = 1_024


def slice_records(times: Times, pane_ms: int) -> int:
    """How many records to read at once, given the times of the last ones.

    A sparse stream opens a pane for nearly every event, and all that one slice opens are in memory together.
    """
    numbers = times // pane_ms
    panes = len(np.unique(numbers[run_starts(numbers)]))
    return min(MOST_SLICE_RECORDS, max(SLICE_PANES, len(times) * SLICE_PANES // panes))


class Quiet:
    """How long a partition has had no event, by the wall clock."""

    def __init__(self) -> None:
        self.head = NEVER
        """The event time that it had reached by then."""
        self._since = self._confirmed_at = 0

    @property
    def ms(self) -> int:
        return self._confirmed_at - self._since

    def stir(self, clock: PartitionClock, config: InputConfig, now: int) -> None:
        self._since = self._confirmed_at = now
        self.head = clock.head(now, config.lateness_ms + config.idle_ms)

    def observe(
        self, clock: PartitionClock, config: InputConfig, now: int, seen_at: int | None, lag: int | None
    ) -> None:
        """`seen_at` is when the broker last told how far behind the partition is."""
        if seen_at is None or seen_at - self._confirmed_at > CONTACT_MS:
            self.stir(clock, config, now)
            if clock.watermark > NEVER:
                self.head = max(self.head, clock.watermark + config.lateness_ms)
        elif not lag:
            self._confirmed_at = max(self._confirmed_at, seen_at)


def idle_watermark(sources: Sequence[SourceStatus | None], config: InputConfig, now: int) -> int:
    """How far an idle partition may move its own watermark, given the status of every partition.

    It follows the slowest partition that is not idle, and the wall clock when all are. Since the partition
    moves itself, an event that then comes too late is rejected where its bytes are.
    """
    known = [source for source in sources if source]
    if len(known) < len(sources):
        return NEVER
    busy = [s.watermark for s in known if s.quiet_ms < config.idle_ms or now - s.at > STALE_MS]
    if busy:
        return min(busy)
    head = max(source.head for source in known)
    return NEVER if head == NEVER else head + min(s.quiet_ms for s in known) - config.lateness_ms


class Credit:
    """The bytes that a partition has sent and that still wait at an evaluator.

    The slowest partition's panes close as they arrive, so it is never held for long, and the others cannot
    run hours ahead of it at the evaluators' expense.
    """

    def __init__(self) -> None:
        self._sent: deque[tuple[int, int]] = deque()
        self._waiting = 0

    def spend(self, through: int, size: int) -> None:
        self._sent.append((through, size))
        self._waiting += size

    def exhausted(self, frontier: int, sources: int) -> bool:
        while self._sent and self._sent[0][0] <= frontier:
            self._waiting -= self._sent.popleft()[1]
        return self._waiting * sources > WAITING_BYTES

    def leads(self, slowest: int, sources: int) -> bool:
        """It has used an eighth of its credit beyond a partition that the same worker could read instead."""
        lead = sum(size for through, size in self._sent if through > slowest)
        return 8 * lead * sources > WAITING_BYTES
