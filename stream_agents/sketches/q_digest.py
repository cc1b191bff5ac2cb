"""Quantiles from a pruned binary tree over the integers."""

import numpy as np
from numpy.typing import NDArray

from stream_agents.sketches.base import size_for
from stream_agents.sketches.hashing import run_starts
from stream_agents.sketches.quantile import Buckets, Numbers, QuantileSketch

_LEVELS = 54
"""Floats hold every integer up to 2^53."""


class QDigest(QuantileSketch):
    """Quantiles of integers: each end of the interval is within `error * count` ranks of the answer.

    That is certain, also after any merges (Shrivastava et al. 2004). It takes up to `216 / error` nodes.
    Fractions share the leaf of the integer below them. The interval still holds, but may be wider by one.
    """

    __slots__ = ()
    _TAG = b"QD"
    _SHAPE = ("compression",)

    def __init__(self, error: float = 0.01) -> None:
        super().__init__(size_for(error, 1, _LEVELS))

    def _most_buckets(self) -> int:
        return 4 * self._shape[0] + 2

    def _singles(self, numbers: Numbers) -> Buckets:
        return np.array([numbers, numbers, np.ones(len(numbers)), np.zeros(len(numbers))])

    def _centres(self, buckets: Buckets) -> Numbers:
        return np.asarray(buckets[0] / 2 + buckets[1] / 2)

    def _compress(self, buckets: Buckets) -> Buckets:
        """Fold each light family into its parent, from the leaves up. The fourth row is a node's level."""
        limit = buckets[2].sum() / self._shape[0]
        buckets = buckets[:, np.lexsort((buckets[0], buckets[3]))]
        buckets = _join(buckets, np.union1d(run_starts(buckets[3]), run_starts(_nodes(buckets, buckets[3]))))
        settled, rising = [], buckets[:, buckets[3] == 0]
        height = min(_LEVELS, int(np.abs(buckets[:2]).max() + 1).bit_length())
        for level in range(1, height + 1):
            family = np.hstack([rising, buckets[:, buckets[3] == level]])
            family = family[:, np.argsort(family[0], kind="stable")]
            starts = run_starts(_nodes(family, level))
            parents = _join(family, starts)
            parents[3] = level
            light = parents[2] <= limit
            heavy = family[:, np.repeat(~light, np.diff(starts, append=family.shape[1]))]
            settled.append(heavy[:, heavy[3] < level])
            rising = np.hstack([parents[:, light], heavy[:, heavy[3] == level]])
        return np.hstack([*settled, rising])


def _nodes(buckets: Buckets, levels: Numbers | int) -> NDArray[np.int64]:
    """Which node of that level each bucket lies under."""
    leaves = np.floor(np.clip(buckets[0], -(2.0**53), 2.0**53)).astype(np.int64)
    return np.asarray(leaves >> np.asarray(levels, np.int64))


def _join(buckets: Buckets, starts: NDArray[np.intp]) -> Buckets:
    """One bucket for each run."""
    joins = np.minimum, np.maximum, np.add, np.maximum
    return np.array([join.reduceat(row, starts) for join, row in zip(joins, buckets, strict=True)])
