"""A partition's event time, which depends on its log alone and never on how the log is cut into batches."""

import msgspec
import numpy as np

from stream_agents.engine.event_time import DAY_MS, FOREVER, NEVER, Times
from stream_agents.events.batch import Mask

AHEAD_PANES = 64
AHEAD_EVENTS = 2048
"""What may be held more than a pane ahead of the clock.

The first events after a real gap look like wrong timestamps until a third confirms them, so some room is
needed. Those over a day ahead may never close, so they get only a part of it.
"""
FAR_EVENTS = 16

_STRAY_MS = DAY_MS // 2
"""A first or last event this far from the rest is taken for a wrong timestamp, and not for a silence."""


class PartitionClock(msgspec.Struct):
    """The running maximum of the median of the last five times, so that two wrong ones move nothing."""

    now: int = NEVER
    watermark: int = NEVER
    """Events before this are late."""
    recent: tuple[int, ...] = (NEVER,) * 5
    opening: tuple[int, ...] = ()
    """The first three times."""
    ahead: dict[int, int] = {}
    """The events held ahead of the clock, by the start of their pane."""

    def admit(self, times: Times, lateness_ms: int, pane_ms: int) -> tuple[Times, Mask, list[int]]:
        """Move on by one or more events.

        Returns the clock at each event, which events are late, and the rows that are too far ahead to hold.
        """
        series = np.concatenate((self.recent[1:], times))
        clock = np.maximum.accumulate(np.maximum(_medians_of_five(series), self.now))
        watermarks = np.maximum(clock - lateness_ms, self.watermark)
        horizons = watermarks + (lateness_ms + pane_ms)
        early = np.flatnonzero(times > horizons)
        refused = [
            row
            for row, time, horizon in zip(
                early.tolist(), times[early].tolist(), horizons[early].tolist(), strict=True
            )
            if not self._hold(time - time % pane_ms, horizon)
        ]
        self.now, self.watermark = int(clock[-1]), int(watermarks[-1])
        self.recent = tuple(series[-5:].tolist())
        self.opening = (*self.opening, *times[:3].tolist())[:3]
        return clock, times < watermarks, refused

    def _hold(self, pane: int, horizon: int) -> bool:
        if pane <= horizon:
            return True
        # A new dict each time, since a bookmark shares the old one.
        ahead = self.ahead = {start: events for start, events in self.ahead.items() if start > horizon}
        far = sum(events for start, events in ahead.items() if start > horizon + DAY_MS)
        full = sum(ahead.values()) >= AHEAD_EVENTS or (len(ahead) >= AHEAD_PANES and pane not in ahead)
        if full or (pane > horizon + DAY_MS and far >= FAR_EVENTS):
            return False
        ahead[pane] = ahead.get(pane, 0) + 1
        return True

    @property
    def first(self) -> int:
        """When the events begin."""
        earliest, second, *_ = sorted((*self.opening, FOREVER, FOREVER))
        return second if _STRAY_MS < second - earliest < FOREVER // 2 else earliest

    @property
    def last(self) -> int:
        """When they end."""
        *_, second, latest = sorted(self.recent)
        return max(self.now, second if _STRAY_MS < latest - second < FOREVER // 2 else latest)

    def head(self, heard_at: int, tolerance_ms: int) -> int:
        """The time that a partition had reached when it fell quiet, at wall time `heard_at`.

        The median trails by two events. The very last time counts once something backs it up: the wall clock,
        or another event.
        """
        *_, second, latest = sorted(self.recent)
        if abs(latest - heard_at) <= tolerance_ms or second == NEVER:
            return max(self.now, min(latest, heard_at))
        return max(self.now, second)


def _medians_of_five(series: Times) -> Times:
    a, b, c, d, e = (series[i : len(series) - 4 + i] for i in range(5))
    # The least and the greatest of four cannot be the median of five.
    low = np.maximum(np.minimum(a, b), np.minimum(c, d))
    high = np.minimum(np.maximum(a, b), np.maximum(c, d))
    median: Times = np.maximum(np.minimum(low, high), np.minimum(np.maximum(low, high), e))
    return median
