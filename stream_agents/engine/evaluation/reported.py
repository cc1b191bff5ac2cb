"""The stretches of time for which each key has been reported, so that one flood is one incident.

A flood's late events can come after its incident has resolved. They fall in or beside its stretch.
"""

import msgspec

from stream_agents.engine.event_time import HOUR_MS

KEPT_KEYS = 1_000
_STRETCHES_PER_KEY = 8
_KEPT_MS = 2 * HOUR_MS


class Stretch(msgspec.Struct, array_like=True):
    start: int
    end: int
    changed_at: int
    """The frontier when it last grew."""
    unannounced_since: int | None = None
    """The frontier when it first grew without an open incident."""

    def covers(self, start: int, end: int) -> bool:
        return self.start <= start and end <= self.end


ReportedState = dict[str, list[Stretch]]
"""Least recently changed first."""


def touching(reported: ReportedState, key: str, start: int, end: int) -> Stretch | None:
    return next((each for each in reported.get(key, ()) if start <= each.end and end >= each.start), None)


def extend(reported: ReportedState, key: str, start: int, end: int, now: int) -> Stretch:
    stretch = touching(reported, key, start, end) or Stretch(start, end, now)
    stretch.start, stretch.end, stretch.changed_at = min(stretch.start, start), max(stretch.end, end), now
    others = [each for each in reported.pop(key, ()) if each is not stretch]
    reported[key] = [stretch, *others[: _STRETCHES_PER_KEY - 1]]
    while len(reported) > KEPT_KEYS or _is_stale(next(iter(reported.values()))[0], now):
        del reported[next(iter(reported))]
    return stretch


def _is_stale(stretch: Stretch, now: int) -> bool:
    return max(stretch.changed_at, stretch.end) < now - _KEPT_MS
