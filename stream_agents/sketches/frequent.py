"""What the sketches that total a weight by key share: each is a plain dict until that grows large."""

import heapq
import math
from abc import abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from itertools import compress, repeat
from operator import add

import numpy as np
from numpy.typing import ArrayLike

from stream_agents.sketches.base import EXACT_UP_TO, Sketch, listed
from stream_agents.sketches.bounds import whole
from stream_agents.sketches.estimate import Estimate

Counts = dict[str, float]


class FrequentSketch(Sketch):
    """The first size is how many keys survive a pruning. Half as many again may gather before the next."""

    __slots__ = ("_counts", "_total", "_unseen")

    _counts: Counts
    _total: float
    _unseen: float
    _SIGNED = False

    @property
    def total(self) -> float:
        """The sum of all weights."""
        return whole(self._total)

    @property
    def listed(self) -> int:
        """How many keys it holds by name."""
        return len(self._counts)

    @property
    def unseen(self) -> float:
        """The most that a key which is not listed can have."""
        return whole(self._unseen)

    def add(self, key: str, weight: float = 1) -> None:
        weight = whole(float(weight))
        self._check(weight, weight)
        self._take([key], [weight], weight)

    def update(self, keys: Iterable[str], weights: ArrayLike | None = None) -> None:
        """Add each key's weight, or 1. Keys may repeat."""
        keys = keys if type(keys) is list else listed(keys)
        if weights is None:
            self._take(keys, repeat(1), len(keys))
            return
        numbers = np.asarray(weights)
        if numbers.shape != (len(keys),):
            raise ValueError(f"expected one weight for each of {len(keys)} keys, not {numbers.size}")
        total = whole(float(numbers.sum(dtype=np.float64)))
        self._check(numbers.min(initial=0), total)
        self._take(keys, numbers.tolist(), total)

    @abstractmethod
    def estimate(self, key: str) -> Estimate:
        """The total weight of any key, listed or not."""

    def top(self, n: int | None = None) -> list[tuple[str, Estimate]]:
        """The `n` heaviest listed keys, or all: heaviest first, and ties in order of key."""
        return [(key, self.estimate(key)) for key in largest(self._scores(), n)]

    def over(self, limit: float) -> list[str]:
        """The listed keys that surely weigh more than `limit`."""
        return [key for key, lower in self._lowers().items() if lower > limit]

    def _check(self, least: float, total: float) -> None:
        if not math.isfinite(total):
            raise ValueError("weights must be finite")
        if least < 0 and not self._SIGNED:
            raise ValueError(f"{type(self).__name__} takes no negative weight; CountMin does")

    def _room(self) -> int:
        return max(EXACT_UP_TO, self._shape[0] * 3 // 2)

    def _take(self, keys: Sequence[str], weights: Iterable[float], total: float) -> None:
        accumulate(self._counts, keys, weights)
        self._total += total
        if len(self._counts) > EXACT_UP_TO and len(self._counts) > self._room():
            self._prune()

    def _clear(self) -> None:
        self._counts, self._total, self._unseen = {}, 0, 0

    def _scores(self) -> Counts:
        """Numbers that order the listed keys as their estimates do."""
        return self._counts

    def _lowers(self) -> Counts:
        return self._counts

    @abstractmethod
    def _prune(self) -> None: ...


def accumulate(counts: Counts, keys: Iterable[str], weights: Iterable[float]) -> None:
    """`counts[key] += weight` with no Python loop. It is lazy, so a key may repeat. `keys` is read twice."""
    counts.update(zip(keys, map(add, map(counts.get, keys, repeat(0)), weights), strict=False))


def fold(counts: Counts, others: Counts) -> None:
    """Add `others` into `counts`, by the way that is quickest at their size."""
    if not counts:
        counts.update(others)
    elif len(others) < 32:
        for key, count in others.items():
            counts[key] = counts.get(key, 0) + count
    else:
        accumulate(counts, others, others.values())


def largest(scores: Mapping[str, float], n: int | None) -> list[str]:
    """The keys of the `n` largest scores, or all: largest first, and ties in order of key."""
    keys = list(scores)
    if n is not None and 0 < n < len(keys) > 100:
        numbers = np.fromiter(scores.values(), np.float64, len(keys))
        cut = np.sort(numbers)[-n]
        above = [keys[index] for index in np.flatnonzero(numbers > cut).tolist()]
        keys = above + heapq.nsmallest(n - len(above), compress(keys, (numbers == cut).tobytes()))
    return sorted(sorted(keys), key=scores.__getitem__, reverse=True)[:n]
