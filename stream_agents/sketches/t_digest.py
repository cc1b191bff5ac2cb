"""Quantiles from clusters of neighbouring numbers."""

import math

import numpy as np

from stream_agents.sketches.base import size_for
from stream_agents.sketches.hashing import run_starts
from stream_agents.sketches.quantile import Buckets, Numbers, QuantileSketch


class TDigest(QuantileSketch):
    """Quantiles of any numbers, finest at the two ends (Dunning and Ertl 2019).

    A cluster holds about a share `error` of the numbers at the median, and a fifth of that at the 99th
    percentile. Each also keeps its least and greatest number, which makes the interval certain. How narrow it
    is depends on the data: the t-digest promises nothing there. It keeps `1.57 / error` clusters.
    """

    __slots__ = ()
    _TAG = b"TD"
    _SHAPE = ("clusters",)

    def __init__(self, error: float = 0.005) -> None:
        super().__init__(size_for(error, 1, math.pi / 2))

    def _most_buckets(self) -> int:
        return self._shape[0] + 1

    def _singles(self, numbers: Numbers) -> Buckets:
        return np.array([numbers, numbers, np.ones(len(numbers)), numbers])

    def _centres(self, buckets: Buckets) -> Numbers:
        return np.asarray(buckets[3])

    def _compress(self, buckets: Buckets) -> Buckets:
        lows, highs, weights, centres = buckets[:, np.argsort(buckets[3], kind="stable")]
        middles = (np.cumsum(weights) - weights / 2) / weights.sum()
        starts = run_starts(np.floor(self._shape[0] * (np.arcsin(2 * middles - 1) / math.pi + 0.5)))
        lows, highs = np.minimum.reduceat(lows, starts), np.maximum.reduceat(highs, starts)
        totals = np.add.reduceat(weights, starts)
        means = np.add.reduceat(weights * centres, starts) / totals
        return np.array([lows, highs, totals, np.clip(means, lows, highs)])
