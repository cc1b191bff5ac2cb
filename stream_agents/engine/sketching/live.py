"""How a worker moves a partition's time when the log alone does not: it is quiet, or only has wrong clocks.

Each such move is checkpointed before it takes effect, so a restarted worker cannot decide otherwise.
"""

from collections import deque
from collections.abc import Sequence

from stream_agents.config.input import InputConfig
from stream_agents.engine.event_time import MINUTE_MS, NEVER
from stream_agents.engine.sketching.sketcher import Sketcher
from stream_agents.engine.sketching.wall_check import FUTURE_MS, in_future
from stream_agents.engine.status import SourceStatus

STALE_MS = 5_000
"""A status this old may be from a worker that is gone."""

CONTACT_MS = 3_000
"""Quiet counts only while the broker keeps confirming it. In an outage, producers may hold events back."""

JUMP_WAIT_MS = 1_500
"""At the end of the log, a jump that no event has taken back for this long is believed."""

_IDLES_TO_FOLLOW_FUTURE = 10

Statuses = Sequence[SourceStatus | None]
"""Of every input partition, with None for one that has not reported."""


class LiveTime:
    def __init__(self, sketcher: Sketcher) -> None:
        self._sketcher = sketcher
        self._config = sketcher.plan.config.input
        self.head = NEVER
        """The event time that the partition had reached when it last had an event on time."""
        self._confirmed_at = self._on_time_at = self._heard_at = 0
        self._seen = (sketcher.state.clock.events, sketcher.state.tally.late)
        self._trailing = False
        self._rival_since: int | None = None
        self._counts: deque[tuple[int, int]] = deque()
        """Wall times, each with the clock's event count by then."""

    @property
    def quiet_ms(self) -> int:
        """For how long it has had no event that moves its time. Late and future ones do not."""
        return self._confirmed_at - self._on_time_at

    @property
    def silent_ms(self) -> int:
        """For how long it has had no event at all."""
        return max(0, self._confirmed_at - self._heard_at)

    def heard(self, now: int) -> None:
        """The sketcher has been fed some readable events."""
        clock, tally = self._sketcher.state.clock, self._sketcher.state.tally
        timed, late = clock.events - self._seen[0], tally.late - self._seen[1]
        self._seen = clock.events, tally.late
        if timed or not clock.restarts:
            self._heard_at = now
        # A backlog gains on the wall clock. A sender with a slow clock never does.
        gaining = clock.likely_now - self.head > 2 * (now - self._on_time_at)
        if timed > late and (gaining or not self._trailing):
            self._stir(now)

    def _stir(self, now: int) -> None:
        self._confirmed_at = self._on_time_at = self._heard_at = now
        self.head = self._sketcher.state.clock.head(now, self._config.lateness_ms + self._config.idle_ms)

    def observe(self, now: int, seen_at: int | None, lag: int | None) -> None:
        """`seen_at` is when the broker last told how far behind the partition is."""
        if seen_at is None or seen_at - self._confirmed_at > CONTACT_MS:
            self._stir(now)
            if (watermark := self._sketcher.state.clock.watermark) > NEVER:
                self.head = max(self.head, watermark + self._config.lateness_ms)
        elif not lag:
            self._confirmed_at = max(self._confirmed_at, seen_at)

    def steer(self, statuses: Statuses, now: int) -> None:
        """Call it often, and only at the end of the log, where no earlier owner can have read further."""
        sketcher, config = self._sketcher, self._config
        others = [s for s in statuses if s and s.source != sketcher.source and _is_busy(s, config, now)]
        self._believe_jumps(now)
        self._come_back(others, now)
        own = sketcher.state.clock.likely_now - config.lateness_ms
        present = [s.watermark for s in others if abs(s.watermark + config.lateness_ms - now) <= FUTURE_MS]
        self._trailing = bool(present) and own < max(present) - 3 * config.idle_ms
        if self.quiet_ms < config.idle_ms:
            return
        if self._only_future_events(statuses, now):
            sketcher.follow_future()
            self._stir(now)
        elif (moved := sketcher.plan.boundary(idle_watermark(statuses, config, now))) > max(
            sketcher.state.sent_through, sketcher.state.clock.watermark
        ):
            sketcher.advance(moved)

    def _believe_jumps(self, now: int) -> None:
        clock, counts, idle_ms = self._sketcher.state.clock, self._counts, self._config.idle_ms
        counts.append((now, clock.events))
        while len(counts) > 1 and counts[1][0] <= now - JUMP_WAIT_MS:
            counts.popleft()
        waited = counts[0][1] if counts[0][0] <= now - JUMP_WAIT_MS else 0
        due = sum(jump.event <= waited for jump in clock.jumps[: -1 if clock.on_rival else None])
        if not clock.has_rival:
            self._rival_since = None
        elif self._rival_since is None:
            self._rival_since = now
        elif clock.on_rival and now - self._rival_since >= idle_ms and abs(clock.now - now) <= FUTURE_MS:
            due = len(clock.jumps)  # the clock that is ahead is the right one
        if due:
            self._sketcher.believe(due)

    def _come_back(self, others: Sequence[SourceStatus], now: int) -> None:
        clock = self._sketcher.state.clock
        for other in others:
            if NEVER < other.watermark < clock.watermark - MINUTE_MS and (
                (in_future(clock, now) and other.watermark <= now)
                or (other.restarts > clock.restarts and self.quiet_ms >= self._config.idle_ms)
            ):
                self._sketcher.restart_clock(other.restarts)
                self.head = NEVER
                return

    def _only_future_events(self, statuses: Statuses, now: int) -> bool:
        """Every sender is ahead, as with a wrong `timezone`. It is never assumed after proving wrong once."""
        known = [status for status in statuses if status and not status.restarts]
        begun = any(status.watermark > NEVER for status in known)
        wait_ms = self._config.idle_ms * (_IDLES_TO_FOLLOW_FUTURE if begun else 1)
        return (
            self._sketcher.future_time > now + FUTURE_MS
            and not in_future(self._sketcher.state.clock, now)
            and self.silent_ms < self._config.idle_ms
            and len(known) == len(statuses)
            and all(status.quiet_ms >= wait_ms for status in known)
        )


def _is_busy(status: SourceStatus, config: InputConfig, now: int) -> bool:
    return status.quiet_ms < config.idle_ms or now - status.at > STALE_MS


def idle_watermark(statuses: Statuses, config: InputConfig, now: int) -> int:
    """How far an idle partition may move its own watermark.

    It follows the slowest partition that is not idle, and the wall clock when none has any event. Since the
    partition moves itself, an event that then comes too late is reported by the worker that has its bytes.
    """
    known = [status for status in statuses if status]
    if len(known) < len(statuses):
        return NEVER
    if busy := [status.watermark for status in known if _is_busy(status, config, now)]:
        return min(busy)
    silent_ms = min(s.quiet_ms if s.silent_ms is None else s.silent_ms for s in known)
    head = max(status.head for status in known)
    return NEVER if head == NEVER or silent_ms < config.idle_ms else head + silent_ms - config.lateness_ms
