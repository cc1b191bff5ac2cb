"""Totals by key from rows of shared counters."""

import math
from collections.abc import Iterable, Sequence
from itertools import compress
from statistics import median
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from stream_agents.sketches.base import (
    OVERHEAD_BYTES,
    entry_bytes,
    fraction,
    pack,
    size_for,
    unpack,
)
from stream_agents.sketches.bounds import exactly, whole
from stream_agents.sketches.estimate import Estimate
from stream_agents.sketches.families import UniversalHash, row_hashes
from stream_agents.sketches.frequent import Counts, FrequentSketch, fold, largest
from stream_agents.sketches.hashing import hash_values

Table = NDArray[np.float64]


class CountMin(FrequentSketch):
    """Totals by key, never too low, and too high by over `error * total` with probability `failure` at most.

    It is `ln(1 / failure)` rows of `e / error` counters (Cormode and Muthukrishnan 2005), and the names of
    the `tracked` heaviest keys. Weights may be negative, and the bounds hold while no key's total is.
    """

    __slots__ = ("_table",)
    _TAG = b"CM"
    _SHAPE = ("tracked", "width", "depth", "seed")
    _SIGNED = True

    _table: Table | None
    """None while `_counts` is exact. Afterwards only the keys of `_counts` matter."""

    def __init__(
        self, error: float = 0.001, seed: int = 0, *, failure: float = 0.003, tracked: int = 1_000
    ) -> None:
        depth = math.ceil(-math.log(fraction("failure", failure)))
        super().__init__(tracked, size_for(error, 1, math.e), depth, seed)

    def estimate(self, key: str) -> Estimate:
        if self._table is None:
            return exactly(self._counts.get(key, 0))
        return self._bounded(min(self._cells(self._table, key)))

    def corrected(self, key: str) -> Estimate:
        """`estimate`, less the noise that each row's other counters suggest (Deng and Rafiei 2007).

        It is nearer for light keys when weights are even, and may be too low.
        """
        plain = self.estimate(key)
        if self._table is None:
            return plain
        others = self._shape[1] - 1
        value = median(cell - (self._total - cell) / others for cell in self._cells(self._table, key))
        return plain._replace(value=whole(min(max(value, plain.lower), plain.upper)))

    def top(self, n: int | None = None) -> list[tuple[str, Estimate]]:
        scores = self._scores()
        answer = exactly if self._table is None else self._bounded
        return [(key, answer(scores[key])) for key in largest(scores, n)]

    def max_bytes(self, key_bytes: int = 0) -> int:
        _, width, depth, _ = self._shape
        return OVERHEAD_BYTES + self._room() * (entry_bytes(key_bytes) + 32) + 8 * width * depth

    def _noise(self) -> float:
        noise = max(0, self._total) * math.e / self._shape[1]
        return math.ceil(noise) if self._total % 1 == 0 else noise

    def _bounded(self, least: float) -> Estimate:
        return Estimate(whole(least), whole(min(least, max(0, least - self._noise()))), whole(least))

    def _functions(self) -> tuple[UniversalHash, ...]:
        _, width, depth, seed = self._shape
        return row_hashes(depth, width, seed)

    def _cells(self, table: Table, key: str) -> list[float]:
        hashed = hash_values([key], self._shape[-1]).item()
        return [table.item(row, function(hashed)) for row, function in enumerate(self._functions())]

    def _places(self, keys: Sequence[str]) -> list[NDArray[np.intp]]:
        hashes = hash_values(keys, self._shape[-1])
        return [function(hashes).astype(np.intp) for function in self._functions()]

    def _least(self, table: Table) -> NDArray[np.float64]:
        """The estimate of each listed key."""
        places = self._places(list(self._counts))
        return np.asarray(np.min([row[cells] for row, cells in zip(table, places, strict=True)], axis=0))

    def _scores(self) -> Counts:
        if self._table is None:
            return self._counts
        return dict(zip(self._counts, self._least(self._table).tolist(), strict=True))

    def _lowers(self) -> Counts:
        if self._table is None:
            return self._counts
        lowers = np.maximum(0, self._least(self._table) - self._noise())
        return dict(zip(self._counts, lowers.tolist(), strict=True))

    def _count(self, table: Table, keys: Sequence[str], weights: Iterable[float]) -> None:
        numbers = np.fromiter(weights, np.float64, len(keys))
        for row, cells in zip(table, self._places(keys), strict=True):
            np.add.at(row, cells, numbers)
        self._counts.update(dict.fromkeys(keys, 0))

    def _dense(self) -> Table:
        if self._table is None:
            _, width, depth, _ = self._shape
            self._table = np.zeros((depth, width))
            self._count(self._table, list(self._counts), self._counts.values())
        return self._table

    def _take(self, keys: Sequence[str], weights: Iterable[float], total: float) -> None:
        if self._table is None:
            super()._take(keys, weights, total)
            return
        self._count(self._table, keys, weights)
        self._total += total
        if len(self._counts) > self._room():
            self._prune()

    def _prune(self) -> None:
        least = self._least(self._dense())
        cut = float(np.sort(least)[-self._shape[0] - 1])
        self._counts = dict.fromkeys(compress(self._counts, (least > cut).tobytes()), 0)
        self._unseen = max(self._unseen, cut)

    def _clear(self) -> None:
        super()._clear()
        self._table = None

    def _merge(self, others: Sequence[Self]) -> None:
        for other in others:
            if other._table is not None:
                self._table = self._dense() + other._table
                self._counts.update(other._counts)
            elif self._table is not None:
                self._count(self._table, list(other._counts), other._counts.values())
            else:
                fold(self._counts, other._counts)
            self._total += other._total
            self._unseen += other._unseen
            if len(self._counts) > self._room():
                self._prune()

    def _state(self) -> Sequence[object]:
        numbers = list(self._counts.values()) if self._table is None else pack(self._table)
        return self._total, self._unseen, list(self._counts), self._table is None, numbers

    def _restore(self, total: float, unseen: float, keys: list[str], exact: bool, numbers: Any) -> None:
        self._total, self._unseen = total, unseen
        if exact:
            self._counts = dict(zip(keys, numbers, strict=True))
        else:
            _, width, depth, _ = self._shape
            self._counts = dict.fromkeys(keys, 0)
            self._table = unpack(numbers, np.float64).reshape(depth, width)
