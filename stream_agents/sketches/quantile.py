"""What the quantile sketches share: each holds its numbers as they are until there are many.

Both then keep buckets that know their weight and the range of the numbers in them. However those lie within
their ranges, the number of a given rank is confined to an interval, so the bounds are certain.
"""

import math
from abc import abstractmethod
from array import array
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stream_agents.sketches.base import EXACT_UP_TO, OVERHEAD_BYTES, Sketch, pack, unpack
from stream_agents.sketches.bounds import exactly, whole
from stream_agents.sketches.estimate import Estimate

Numbers = NDArray[np.float64]
Buckets = NDArray[np.float64]
"""A column for each bucket. The rows are its low end, high end, weight, and one of the sketch's own."""


class QuantileSketch(Sketch):
    __slots__ = ("_buckets", "_count", "_recent")

    _recent: "array[float]"
    _buckets: Buckets | None
    _count: int

    @property
    def count(self) -> int:
        """How many numbers were added."""
        return self._count

    def add(self, number: float) -> None:
        self.update([number])

    def update(self, numbers: ArrayLike) -> None:
        new = array("d", numbers if isinstance(numbers, list) else np.asarray(numbers, np.float64).tobytes())
        if not math.isfinite(sum(new)):
            raise ValueError("numbers must be finite, and so must their sum")
        self._count += len(new)
        self._recent += new
        if len(self._recent) > EXACT_UP_TO:
            self._settle([])

    def estimate(self, q: float) -> Estimate:
        """The least number that a share `q` of all are at or below. Raises ValueError if there are none."""
        if not 0 <= q <= 1:
            raise ValueError(f"q must be between 0 and 1, not {q!r}")
        if not self._count:
            raise ValueError("an empty sketch has no quantiles")
        return self.ranked(rank_of(q, self._count))

    def max_bytes(self, key_bytes: int = 0) -> int:
        return OVERHEAD_BYTES + 9 * EXACT_UP_TO + 32 * self._most_buckets()

    def ranked(self, rank: int) -> Estimate:
        """The number at this place in sorted order, counting from 1."""
        if not 1 <= rank <= self._count:
            raise ValueError(f"rank must be from 1 to {self._count}, not {rank}")
        if self._buckets is None:
            return exactly(sorted(self._recent)[rank - 1])
        buckets = np.hstack([self._buckets, self._singles(np.array(self._recent))])
        (lows, highs, weights, _), centres = buckets, self._centres(buckets)
        lower, upper = _reaching(lows, weights, rank), _reaching(highs, weights, rank)
        order = np.argsort(centres, kind="stable")
        middles = np.cumsum(weights[order]) - (weights[order] - 1) / 2
        value = float(np.interp(rank, middles, centres[order]))
        if rank in (1, self._count):
            return exactly(lower if rank == 1 else upper)
        return Estimate(whole(min(max(value, lower), upper)), whole(lower), whole(upper))

    def _settle(self, more: list[Buckets]) -> None:
        held = [] if self._buckets is None else [self._buckets]
        self._buckets = self._compress(np.hstack([*held, *more, self._singles(np.sort(self._recent))]))
        self._recent = array("d")

    def _clear(self) -> None:
        self._recent, self._buckets, self._count = array("d"), None, 0

    def _merge(self, others: Sequence[Self]) -> None:
        more: list[Buckets] = []
        for other in others:
            self._count += other._count
            self._recent += other._recent
            if other._buckets is not None:
                more.append(other._buckets)
            # Each compression blurs a little, so do few, yet hold only so many parts at a time.
            if len(more) >= 64 or len(self._recent) > 64 * EXACT_UP_TO:
                self._settle(more)
                more = []
        if more or len(self._recent) > EXACT_UP_TO:
            self._settle(more)

    def _state(self) -> Sequence[object]:
        return (
            self._count,
            self._recent.tolist(),
            [] if self._buckets is None else list(map(pack, self._buckets)),
        )

    def _restore(self, count: int, recent: list[float], rows: list[Any]) -> None:
        self._count, self._recent = count, array("d", recent)
        self._buckets = np.array([unpack(row, np.float64) for row in rows]) if rows else None

    @abstractmethod
    def _most_buckets(self) -> int: ...

    @abstractmethod
    def _singles(self, numbers: Numbers) -> Buckets:
        """A bucket for each number."""

    @abstractmethod
    def _centres(self, buckets: Buckets) -> Numbers: ...

    @abstractmethod
    def _compress(self, buckets: Buckets) -> Buckets: ...


def rank_of(q: float, count: int) -> int:
    # 0.07 * 100 is a shade over 7 in floating point.
    return max(1, math.ceil(q * count * (1 - 1e-14)))


def _reaching(ends: Numbers, weights: Numbers, rank: int) -> float:
    """The number of that rank, were each bucket's numbers all at the given end."""
    order = np.argsort(ends)
    return float(ends[order[np.searchsorted(np.cumsum(weights[order]), rank)]])
