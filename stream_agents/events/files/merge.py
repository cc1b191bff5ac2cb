"""Several files as one stream: rotated ones in turn, and those that overlap interleaved by time."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from stream_agents.events.batch import Events

LOOKAHEAD = 3
"""A file's clock is the least of its next few times, so that one wrong time does not hold the file back."""


_JUMP_MS = 60_000


def start_time(events: Events) -> int:
    """A file that begins with a run from a clock that is ahead starts when the other events do."""
    first = int(events.times[:LOOKAHEAD].min())
    earlier = events.times < first - _JUMP_MS
    following = slice(row := int(earlier.argmax()), row + 1000)
    # A few early times among the rest are the wrong ones themselves.
    goes_on = 2 * np.count_nonzero(earlier[following]) > max(len(earlier[following]), 5)
    return int(np.median(events.times[earlier][:5])) if goes_on else first


def _without_runs_ahead(times: NDArray[np.int64], before: int) -> NDArray[np.int64]:
    """Give the old time to each run that jumps ahead and is followed by the old time again.

    Otherwise the file would wait for the others to reach the wrong time, and the rest of it would be late.
    """
    times, done = np.append(before, times), 0
    lowest_after = np.minimum.accumulate(times[::-1])[::-1]
    for row in (np.flatnonzero(np.diff(times) > _JUMP_MS) + 1).tolist():
        middle = (times[row - 1] + times[row]) // 2
        if row > done and lowest_after[row] < middle:
            done = row + int(np.argmax(times[row:] < middle))
            if times[done] > times[row - 1] - _JUMP_MS:  # and not a sender that is behind
                times[row:done] = times[row - 1]
            else:
                done = row
    return times[1:]


class _Cursor:
    """A place in a file. The clock never runs back, so the file's own order is kept."""

    def __init__(self, start: int, batches: Iterator[Events]) -> None:
        self._batches = batches
        self._ahead: Events | None = None
        self.clock = np.array([start])
        self.row = 0
        self.events: Events

    def advance(self) -> Iterator[Events]:
        """Move to the next batch, passing on unreadable lines. At the file's end `clock` is empty."""
        events, self._ahead = self._ahead, None
        for batch in self._batches:
            if batch.unreadable:
                yield replace(Events.interleave([(batch, 0, 0)], np.arange(0)), unreadable=batch.unreadable)
                batch.unreadable = []
            if len(batch.times) and events:
                self._ahead = batch
                break
            if len(batch.times):
                events = batch
        if events is None:
            self.clock = self.clock[:0]
            return
        times = np.append(events.times, self._ahead.times if self._ahead else events.times[:0])
        padded = np.pad(times, (0, LOOKAHEAD - 1), "edge")
        least = np.minimum.reduce([padded[step : step + len(times)] for step in range(LOOKAHEAD)])
        least = _without_runs_ahead(least, int(self.clock[-1]))[: len(events.times)]
        self.events, self.row = events, 0
        self.clock = np.maximum.accumulate(np.maximum(least, self.clock[-1]))


def merge(files: Sequence[tuple[int, Iterator[Events]]]) -> Iterator[Events]:
    """Merge `(start time, batches)`, which are given in order of their start."""
    waiting = deque(files)
    active: list[_Cursor] = []
    while active or waiting:
        # Up to the horizon, every open file's events are in hand.
        horizon = min((int(cursor.clock[-1]) for cursor in active), default=None)
        if horizon is None or (waiting and waiting[0][0] <= horizon):
            active.append(_Cursor(*waiting.popleft()))
            yield from active[-1].advance()
        else:
            parts, clocks = [], []
            for cursor in active:
                if (stop := int(cursor.clock.searchsorted(horizon, "right"))) > cursor.row:
                    parts.append((cursor.events, cursor.row, stop))
                    clocks.append(cursor.clock[cursor.row : stop])
                    cursor.row = stop
            if len(parts) == 1 and len(clocks[0]) == len(parts[0][0].times):
                yield parts[0][0]
            else:
                yield Events.interleave(parts, np.argsort(np.concatenate(clocks), kind="stable"))
            for cursor in active:
                if cursor.row == len(cursor.clock):
                    yield from cursor.advance()
        active = [cursor for cursor in active if len(cursor.clock)]
