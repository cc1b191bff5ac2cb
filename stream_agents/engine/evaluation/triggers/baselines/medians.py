"""Each key's median over a moving run of windows, at a cost that does not grow with the run's length."""

from bisect import bisect_left, insort
from math import inf

from stream_agents.engine.evaluation.triggers.baselines.base import PastWindow


class RunningMedians:
    """Holds windows in order, and the values of the chosen run of them sorted by key."""

    def __init__(self) -> None:
        self.ends: list[int] = []
        self._windows: list[PastWindow] = []
        self._low = self._high = 0
        """The chosen run is `_windows[_low:_high]`."""
        self._values: dict[str, list[float]] = {}
        self._rests: list[float] = []

    def put(self, end: int, window: PastWindow) -> None:
        """Add a window, or replace the one that has this end."""
        at = bisect_left(self.ends, end)
        known = at < len(self.ends) and self.ends[at] == end
        if at < self._high:
            self.choose(min(self._low, at), at)
        self.ends[at : at + known], self._windows[at : at + known] = [end], [window]

    def drop_oldest(self) -> int:
        """Returns the end of the window that was dropped."""
        if self._low == 0 < self._high:
            self._remove(self._windows[0])
        self._low, self._high = max(0, self._low - 1), max(0, self._high - 1)
        del self._windows[0]
        return self.ends.pop(0)

    def choose(self, low: int, high: int) -> None:
        """Move the run to the windows `low:high`, at the cost of those that enter and leave it."""
        if (low, high) == (self._low, self._high):
            return
        if abs(low - self._low) + abs(high - self._high) > high - low:
            self._values, self._rests, self._low, self._high = {}, [], low, low
        windows = self._windows
        for window in windows[low : self._low] + windows[self._high : high]:
            self._add(window)
        for window in windows[self._low : low] + windows[high : self._high]:
            self._remove(window)
        self._low, self._high = low, high

    def _add(self, window: PastWindow) -> None:
        for key, value in (window.values | window.masks if window.masks else window.values).items():
            insort(self._values.setdefault(key, []), value)
        if window.rest is not None:
            insort(self._rests, window.rest)

    def _remove(self, window: PastWindow) -> None:
        for key, value in (window.values | window.masks if window.masks else window.values).items():
            values = self._values[key]
            del values[bisect_left(values, value)]
            if not values:
                del self._values[key]
        if window.rest is not None:
            del self._rests[bisect_left(self._rests, window.rest)]

    def unmask(self, key: str) -> None:
        """Count the key's real values from now on."""
        for window in self._windows:
            window.masks.pop(key, None)
        run = self._windows[self._low : self._high]
        if values := sorted(window.values[key] for window in run if key in window.values):
            self._values[key] = values

    def median(self, key: str, unknown: int = 0) -> float | None:
        """The median over the run and `unknown` more windows, which could hold anything.

        For the windows that do not list the key, the run's largest `rest` values stand in.
        """
        values, rests = self._values.get(key, []), self._rests
        unlisted = min(self._high - self._low - len(values), len(rests))
        count = len(values) + unlisted + unknown
        if not count:
            return None
        median = _ranked(values, rests, unlisted, count // 2)
        if count % 2 == 0:
            median = (median + _ranked(values, rests, unlisted, count // 2 - 1)) / 2
        return median if median < inf else None


def _ranked(values: list[float], rests: list[float], count: int, rank: int) -> float:
    """The item at index `rank`, were `values` sorted together with the last `count` of `rests`."""
    if rank >= len(values) + count:
        return inf
    if not count:
        return values[rank]
    first = len(rests) - count
    # Find how many of the `rank + 1` smallest items come from `values`.
    low, high = max(0, rank + 1 - count), min(rank + 1, len(values))
    while low < high:
        middle = (low + high) // 2
        if values[middle] < rests[first + rank - middle]:
            low = middle + 1
        else:
            high = middle
    return max(values[low - 1] if low else -inf, rests[first + rank - low] if low <= rank else -inf)
