"""Heavy keys by counters that are all cut down together. The bounds are certain, also after any merges."""

from collections.abc import Sequence
from itertools import compress, repeat
from operator import add, sub
from typing import Self

import numpy as np

from stream_agents.sketches.base import EXACT_UP_TO, OVERHEAD_BYTES, Sketch, entry_bytes, size_for
from stream_agents.sketches.bounds import whole
from stream_agents.sketches.estimate import Estimate
from stream_agents.sketches.frequent import Counts, FrequentSketch, fold

_NUMBER_BYTES = 32


class MisraGries(FrequentSketch):
    """Totals by key, never too high and at most `total / (counters + 1)` too low (Misra and Gries 1982).

    When keys outgrow their room, the count that ranks just past `counters` is taken from all, which is also
    how two summaries merge (Agarwal et al. 2012). The interval is as wide as what was in fact taken.
    """

    __slots__ = ()
    _TAG = b"MG"
    _SHAPE = ("counters",)

    def __init__(self, error: float = 0.001, *, counters: int | None = None) -> None:
        """Sized to be wrong by at most a share `error` of the total, unless `counters` is given."""
        super().__init__(size_for(error, 1) if counters is None else counters)

    def estimate(self, key: str) -> Estimate:
        count = whole(self._counts.get(key, 0))
        return Estimate(count, count, whole(count + self._unseen))

    def max_bytes(self, key_bytes: int = 0) -> int:
        return OVERHEAD_BYTES + self._room() * (entry_bytes(key_bytes) + _NUMBER_BYTES)

    def _prune(self) -> None:
        numbers = np.fromiter(self._counts.values(), np.float64, len(self._counts))
        cut = whole(float(np.sort(numbers)[-self._shape[0] - 1]))
        keep = (numbers > cut).tobytes()
        rest = map(sub, compress(self._counts.values(), keep), repeat(cut))
        self._counts = dict(zip(compress(self._counts, keep), rest, strict=True))
        self._unseen += cut

    def _merge(self, others: Sequence[Self]) -> None:
        for other in others:
            # Pruning once at the end would be tightest, but memory must not grow with the number of parts.
            if len(self._counts) > EXACT_UP_TO and len(self._counts) > 3 * self._room():
                self._prune()
            self._fold(other)
        if len(self._counts) > EXACT_UP_TO and len(self._counts) > self._room():
            self._prune()

    def _fold(self, other: Self) -> None:
        fold(self._counts, other._counts)
        self._total += other._total
        self._unseen += other._unseen

    def _state(self) -> Sequence[object]:
        return self._total, self._unseen, list(self._counts), list(self._counts.values())

    def _restore(self, total: float, unseen: float, keys: list[str], counts: list[float]) -> None:
        self._total, self._unseen, self._counts = total, unseen, dict(zip(keys, counts, strict=True))


class Majority(MisraGries):
    """Misra-Gries with one counter: it keeps any key that has over half the total (Boyer and Moore 1981)."""

    __slots__ = ()
    _TAG = b"MJ"

    def __init__(self) -> None:
        Sketch.__init__(self, 1)


class SpaceSaving(MisraGries):
    """Totals by key, never too low and at most `total / (counters + 1)` too high (Metwally et al. 2005).

    It lists the same keys as Misra-Gries (Agarwal et al. 2012), and also remembers what was taken from each.
    So a key that has been listed all along is exact.
    """

    __slots__ = ("_taken",)
    _TAG = b"SS"

    _taken: Counts

    def estimate(self, key: str) -> Estimate:
        count = self._counts.get(key, 0)
        upper = whole(count + self._unseen)
        return Estimate(upper, min(upper, whole(count + self._taken.get(key, 0))), upper)

    def max_bytes(self, key_bytes: int = 0) -> int:
        return super().max_bytes(key_bytes) + self._room() * (entry_bytes(0) - 49 + _NUMBER_BYTES)

    def _lowers(self) -> Counts:
        if not self._taken:
            return self._counts
        lowers = self._counts.copy()
        fold(lowers, self._taken)
        return lowers

    def _prune(self) -> None:
        before = self._unseen
        super()._prune()
        taken = map(add, map(self._taken.get, self._counts, repeat(0)), repeat(self._unseen - before))
        self._taken = dict(zip(self._counts, taken, strict=True))

    def _clear(self) -> None:
        super()._clear()
        self._taken = {}

    def _merge(self, others: Sequence[Self]) -> None:
        super()._merge(others)
        if self._taken:
            # Equal keys from different parts are different objects. Hold one of each, not two.
            self._keep_taken(self._taken_in_order())

    def _fold(self, other: Self) -> None:
        super()._fold(other)
        fold(self._taken, other._taken)

    def _taken_in_order(self) -> list[float]:
        return list(map(self._taken.get, self._counts, repeat(0))) if self._taken else []

    def _keep_taken(self, taken: Sequence[float]) -> None:
        self._taken = dict(compress(zip(self._counts, taken, strict=False), taken))

    def _state(self) -> Sequence[object]:
        return *super()._state(), self._taken_in_order() if any(self._taken.values()) else []

    def _restore(
        self, total: float, unseen: float, keys: list[str], counts: list[float], taken: Sequence[float] = ()
    ) -> None:
        super()._restore(total, unseen, keys, counts)
        self._keep_taken(taken)
