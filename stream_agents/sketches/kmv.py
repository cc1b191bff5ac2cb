"""Distinct counts and set operations from the smallest hashes, which are a uniform sample of the values."""

import math
from typing import Any, Self

import numpy as np

from stream_agents.sketches.base import size_for
from stream_agents.sketches.bounds import around, counted, exactly, mean_bounds, share
from stream_agents.sketches.distinct import Cells, DistinctSketch
from stream_agents.sketches.estimate import Estimate
from stream_agents.sketches.hashing import HASH_RANGE, NO_HASHES, Hashes, sorted_unique


class KMinValues(DistinctSketch):
    """Counts distinct values as `(k - 1) / kth smallest hash` (Beyer et al. 2007), and compares sets.

    Exact below k values. Then the standard error is `1 / sqrt(k - 2)`, at 8 bytes each: 80 kB for 1%.
    """

    __slots__ = ()
    _TAG = b"KV"
    _SHAPE = ("k", "seed")

    def __init__(self, error: float = 0.01, seed: int = 0, *, k: int | None = None) -> None:
        """Sized for a relative standard error of `error`, unless `k` is given. It keeps at least 32."""
        super().__init__(max(32, size_for(error, 2) + 2 if k is None else k), seed)

    def union(self, other: Self) -> Estimate:
        """How many values are in either."""
        both = self.empty()
        both.merge(self, other)
        return both.estimate()

    def intersection(self, other: Self) -> Estimate:
        """How many values are in both."""
        _, _, common, rate = self._overlap(other)
        if rate == 1:
            return exactly(common)
        least, most = mean_bounds(common)
        return counted(common / rate, max(common, least / rate), most / rate)

    def jaccard(self, other: Self) -> Estimate:
        """The intersection's share of the union. It is 1 for two empty sets."""
        mine, theirs, common, rate = self._overlap(other)
        either = mine + theirs - common
        return exactly(common / either if either else 1) if rate == 1 else share(common, either)

    def novelty(self, other: Self) -> Estimate:
        """The share of these values that `other` lacks. It is 0 where there are none."""
        mine, _, common, rate = self._overlap(other)
        return exactly((mine - common) / max(mine, 1)) if rate == 1 else share(mine - common, mine)

    def _overlap(self, other: Self) -> tuple[int, int, int, float]:
        """In the share of hashes that both know in full: the size of each and of both, and that share."""
        if type(other) is not type(self) or other._shape != self._shape:
            raise self._mismatch(other)
        if self._cells is None and other._cells is None:
            return len(self._seen), len(other._seen), len(self._seen & other._seen), 1
        (mine, my_end), (theirs, their_end) = self._sample(), other._sample()
        end = min(my_end, their_end)
        mine, theirs = mine[mine < end], theirs[theirs < end]
        return len(mine), len(theirs), len(np.intersect1d(mine, theirs, assume_unique=True)), end / HASH_RANGE

    def _sample(self) -> tuple[Hashes, int]:
        """The hashes, and the number below which none is missing."""
        if self._cells is None:
            return np.fromiter(self._seen, np.uint64), HASH_RANGE
        return self._cells, int(self._cells[-1]) if len(self._cells) == self._shape[0] else HASH_RANGE

    def _cell_bytes(self) -> int:
        return 8 * self._shape[0]

    def _new_cells(self) -> Cells:
        return NO_HASHES

    def _absorb(self, cells: Cells, hashes: Hashes) -> Cells:
        k = self._shape[0]
        if len(cells) == k:
            hashes = hashes[hashes < cells[-1]]
        return sorted_unique(np.concatenate([cells, hashes]))[:k].copy() if len(hashes) else cells

    def _combine(self, cells: Cells, others: Cells) -> Cells:
        return self._absorb(cells, others)

    def _unpack(self, packed: Any) -> Cells:
        return np.frombuffer(packed, "<u8").astype(np.uint64)

    def _estimate(self, cells: Cells) -> tuple[float, float, float]:
        k = self._shape[0]
        if len(cells) < k:
            return exactly(len(cells))
        value, lower, upper = around((k - 1) * HASH_RANGE / int(cells[-1]), 1 / math.sqrt(k - 2))
        return value, max(lower, k), upper
