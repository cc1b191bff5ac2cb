"""Several files as one stream: rotated ones in turn, and those that overlap interleaved by time."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from stream_agents.events.batch import Events

LOOKAHEAD = 3
"""A file's clock is the least of its next few times, so that one wrong time does not hold the file back."""


def start_time(events: Events) -> int:
    return int(events.times[:LOOKAHEAD].min())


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
        times = np.append(
            events.times, self._ahead.times[: LOOKAHEAD - 1] if self._ahead else events.times[:0]
        )
        times = np.pad(times, (0, LOOKAHEAD - 1), "edge")
        least = np.minimum.reduce([times[step : step + len(events.times)] for step in range(LOOKAHEAD)])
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
