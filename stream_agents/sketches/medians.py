"""Distinct counts by the median trick: five independent rows each take a mean, and the middle one stands."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from statistics import median
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from stream_agents.sketches.base import size_for
from stream_agents.sketches.bounds import around
from stream_agents.sketches.distinct import Cells, DistinctSketch
from stream_agents.sketches.families import PRIME, row_hashes
from stream_agents.sketches.hashing import Hashes

_ROWS = 5
_MEDIAN_SPREAD = 0.536
"""The standard deviation of the median of five standard normal numbers."""
_TOP = 2**32 - 1

# A bitmap that is thrown LOADS values, on average, has its lowest unset bit at MEAN_RUNS, on average.
_LOADS = np.exp2(np.arange(-4, 32, 1 / 32))
_MEAN_RUNS = np.cumprod(-np.expm1(-_LOADS[:, None] / np.exp2(np.arange(1, 33))), axis=1).sum(axis=1)


class _Rows(DistinctSketch):
    """Each row spreads the values over its cells, so that a value costs five updates and not one a cell."""

    __slots__ = ()
    _SHAPE = ("width", "seed")
    _SPREAD: ClassVar[float]
    """One row's standard error, times the square root of its width."""

    def __init__(self, error: float = 0.01, seed: int = 0) -> None:
        """Sized for a relative standard error of `error`."""
        super().__init__(max(32, size_for(error, 2, self._SPREAD * _MEDIAN_SPREAD)), seed)

    def _cell_bytes(self) -> int:
        return 4 * _ROWS * self._shape[0]

    def _throws(self, hashes: Hashes) -> Iterator[tuple[NDArray[np.intp], NDArray[np.uint32]]]:
        """For each row, the cell that each hash falls in and 32 more random bits."""
        width, seed = self._shape
        for function in row_hashes(_ROWS, PRIME, seed):
            bits = function(hashes)
            yield (bits % width).astype(np.intp), (bits >> 29).astype(np.uint32)

    def _estimate(self, cells: Cells) -> tuple[float, float, float]:
        width = self._shape[0]
        load = median(map(self._load, cells))
        return around(load * width, self._SPREAD * _MEDIAN_SPREAD / math.sqrt(width))

    @abstractmethod
    def _load(self, row: Cells) -> float:
        """One row's estimate of the distinct values to a cell."""


class FlajoletMartin(_Rows):
    """Counts distinct values by which lengths of a run of zeros have occurred (Flajolet and Martin 1985).

    One 32-bit bitmap is only good to a factor of two or so. This is the median of five means of them, with
    standard error at most `0.48 / sqrt(width)`: 47 kB for 1%.
    """

    __slots__ = ()
    _TAG = b"FM"
    _SPREAD = 0.9

    def _new_cells(self) -> Cells:
        return np.zeros((_ROWS, self._shape[0]), np.uint32)

    def _absorb(self, cells: Cells, hashes: Hashes) -> Cells:
        for row, (places, bits) in zip(cells, self._throws(hashes), strict=True):
            lowest = bits & -bits
            new = (row[places] & lowest) == 0
            np.bitwise_or.at(row, places[new], lowest[new])
        return cells

    def _combine(self, cells: Cells, others: Cells) -> Cells:
        return np.asarray(cells | others)

    def _load(self, row: Cells) -> float:
        empty = 1 - np.count_nonzero(row) / len(row)
        if empty > 0.22:
            return -math.log(empty)
        # The paper's 2^mean / 0.77351 is where this curve ends up. Following it removes the early bias.
        return float(np.interp(np.bitwise_count(row & ~(row + 1)).mean(), _MEAN_RUNS, _LOADS))


class MinHash(_Rows):
    """Counts distinct values by how small the least hash is: the least of n is about `1 / (n + 1)`.

    A row averages its minima and then inverts, since the mean of the inverses diverges. The median of five
    rows has standard error `0.54 / sqrt(width)`: 57 kB for 1% (Bar-Yossef et al. 2002).
    """

    __slots__ = ()
    _TAG = b"MH"
    _SPREAD = 1.0

    def _new_cells(self) -> Cells:
        return np.full((_ROWS, self._shape[0]), _TOP, np.uint32)

    def _absorb(self, cells: Cells, hashes: Hashes) -> Cells:
        for row, (places, bits) in zip(cells, self._throws(hashes), strict=True):
            np.minimum.at(row, places, bits)
        return cells

    def _combine(self, cells: Cells, others: Cells) -> Cells:
        return np.asarray(np.minimum(cells, others))

    def _load(self, row: Cells) -> float:
        # With a cell's number of values left to chance, the share of cells in use stands in for the "- 1".
        return float(np.mean(row != _TOP) * _TOP / (row.mean() + 0.5))
