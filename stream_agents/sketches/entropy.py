"""How evenly events are spread over their values."""

import math
from collections.abc import Iterable, Sequence
from itertools import repeat
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stream_agents.sketches.base import EXACT_UP_TO, Sketch, listed, pack, size_for, unpack
from stream_agents.sketches.bounds import exactly, mean_bounds
from stream_agents.sketches.estimate import Estimate
from stream_agents.sketches.hashing import HASH_RANGE, NO_HASHES, Hashes, hash_values, run_starts
from stream_agents.sketches.misra_gries import MisraGries

Numbers = NDArray[np.float64]

_NO_COUNTS: Numbers = np.empty(0)


class Entropy(Sketch):
    """Shannon entropy in bits, which is `log2(n) - sum(f * log2(f)) / n` over the values' counts `f`.

    Heavy values are summed from Misra-Gries, and the rest from a sample by hash whose counts are exact:
    the split of Lall et al. (2006), with parts that merge. Each holds about `1 / error^2` values, and up to
    that many the answer is exact.
    """

    __slots__ = ("_counts", "_end", "_hashes", "_heavy")
    _TAG = b"EN"
    _SHAPE = ("values", "seed")

    _hashes: Hashes
    _counts: Numbers
    _end: int | None
    """Each value with a hash below this is in the sample. None while `_heavy` is still a dict."""

    def __init__(self, error: float = 0.01, seed: int = 0) -> None:
        super().__init__(max(EXACT_UP_TO, size_for(error, 2)), seed)

    @property
    def count(self) -> int:
        """How many values were added, repeats included."""
        return int(self._heavy.total)

    def add(self, value: str) -> None:
        self.update([value])

    def update(self, values: Iterable[str], counts: ArrayLike | None = None) -> None:
        """Add each value once, or as many times as `counts` says."""
        values = listed(values)
        if counts is not None:
            counts = np.asarray(counts)
            if counts.shape != (len(values),) or not np.all((counts >= 1) & (counts % 1 == 0)):
                raise ValueError("counts must be whole numbers from 1 up, one for each value")
        if self._end is None and len(self._heavy._few) + len(values) > EXACT_UP_TO:
            self._start_sampling()
        if self._end is not None:
            self._sample(values, repeat(1) if counts is None else counts.tolist())
        self._heavy.update(values, counts)

    def estimate(self) -> Estimate:
        """It is 0 when there are no values."""
        total = self._heavy.total
        if self._end is None or self._end == HASH_RANGE:
            counts = self._heavy._few.values() if self._end is None else self._counts.tolist()
            return exactly(math.fsum(count * math.log2(total / count) for count in counts) / max(total, 1))
        value, upper, lower = (math.log2(total) - weight / total for weight in self._weight(self._end))
        lower, upper = max(0, lower - 1e-9), upper + 1e-9
        return Estimate(min(max(value, lower), upper), min(lower, upper), upper)

    def max_bytes(self, key_bytes: int = 0) -> int:
        return self._heavy.max_bytes(key_bytes) + 16 * self._shape[0]

    def _weight(self, end: int) -> tuple[float, float, float]:
        """`sum(f * log2(f))`, and its bounds."""
        keys, _, lowers, uppers = self._heavy._listing(self._heavy._all_keys())
        unseen, total = self._heavy.unseen, self._heavy.total
        # The split must not depend on the hashes, or the sample of the rest would not be fair.
        heavy = (lowers == uppers) | (lowers > 4 * (uppers - lowers))
        ceiling = max(2.0, unseen, float(uppers[~heavy].max(initial=0)))
        lowers, uppers = lowers[heavy], uppers[heavy]
        heavy_hashes = hash_values(keys, self._shape[-1])[heavy]
        light = self._counts[~np.isin(self._hashes, heavy_hashes)]

        rate, unit, seen = end / HASH_RANGE, ceiling * math.log2(ceiling), _weigh(light)
        least, most = (mean * unit / rate for mean in mean_bounds(seen / unit))
        # The light values' number and their total also confine the sum, and closely so when few repeat.
        fewest, most_values = (mean / rate for mean in mean_bounds(len(light)))
        least_total, most_total = max(1, total - float(uppers.sum())), total - float(lowers.sum())
        least = max(least, seen, least_total * math.log2(least_total / most_values))
        most = min(most, max(0, most_total - fewest) * unit / (ceiling - 1))
        return _weigh(lowers) + seen / rate, _weigh(lowers) + least, _weigh(uppers) + most

    def _start_sampling(self) -> None:
        self._end = HASH_RANGE
        self._sample(list(self._heavy._few), self._heavy._few.values())

    def _sample(self, values: Sequence[str], counts: Iterable[float]) -> None:
        self._keep(hash_values(values, self._shape[-1]), np.fromiter(counts, np.float64, len(values)))

    def _keep(self, hashes: Hashes, counts: Numbers) -> None:
        hashes, counts = np.concatenate([self._hashes, hashes]), np.concatenate([self._counts, counts])
        rows = np.flatnonzero(hashes < (self._end or 0))
        rows = rows[np.argsort(hashes[rows], kind="stable")]
        starts = run_starts(hashes[rows])
        hashes, counts, size = hashes[rows[starts]], np.add.reduceat(counts[rows], starts), self._shape[0]
        if len(hashes) > size:
            self._end = int(hashes[size])
        self._hashes, self._counts = hashes[:size].copy(), counts[:size].copy()

    def _clear(self) -> None:
        self._heavy = MisraGries(counters=self._shape[0])
        self._end, self._hashes, self._counts = None, NO_HASHES, _NO_COUNTS

    def _merge(self, others: Sequence[Self]) -> None:
        for other in others:
            theirs = other._heavy._few
            if self._end is None and (
                other._end is not None or len(self._heavy._few) + len(theirs) > EXACT_UP_TO
            ):
                self._start_sampling()
            if self._end is not None and other._end is not None:
                self._end = min(self._end, other._end)
                self._keep(other._hashes, other._counts)
            elif self._end is not None:
                self._sample(list(theirs), theirs.values())
            self._heavy.merge(other._heavy)

    def _state(self) -> Sequence[object]:
        if self._end is None:
            return (self._heavy._state(),)
        return self._heavy._state(), self._end - 1, self._hashes.astype("<u8").tobytes(), pack(self._counts)

    def _restore(self, heavy: list[Any], *sample: Any) -> None:
        self._heavy._restore(*heavy)
        if sample:
            last, hashes, counts = sample
            self._end, self._counts = last + 1, unpack(counts, np.float64)
            self._hashes = np.frombuffer(hashes, "<u8").reshape(self._counts.shape).astype(np.uint64)


def _weigh(counts: Numbers) -> float:
    return float(np.sum(counts * np.log2(counts)))
