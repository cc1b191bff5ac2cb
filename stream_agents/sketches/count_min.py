"""Totals by key from rows of shared counters."""

import math
from collections.abc import Sequence
from statistics import median
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from stream_agents.sketches.base import fraction, pack, size_for, unpack
from stream_agents.sketches.bounds import exactly, whole
from stream_agents.sketches.estimate import Estimate
from stream_agents.sketches.families import UniversalHash, row_hashes
from stream_agents.sketches.frequent import FrequentSketch, Listing
from stream_agents.sketches.hashing import hash_values
from stream_agents.sketches.key_table import NO_KEYS, KeyTable, Numbers


class CountMin(FrequentSketch):
    """Totals by key, never too low, and too high by over `error * total` with probability `failure` at most.

    It is `ln(1 / failure)` rows of `e / error` counters (Cormode and Muthukrishnan 2005), and the names of
    the `tracked` heaviest keys. Weights may be negative, and the bounds hold while no key's total is.
    """

    __slots__ = ("_grid",)
    _TAG = b"CM"
    _SHAPE = ("tracked", "width", "depth", "seed")
    _SIGNED = True

    _grid: Numbers | None
    """None until the first pruning, so exact till then. Afterwards it holds all the weight."""

    def __init__(
        self, error: float = 0.001, seed: int = 0, *, failure: float = 0.003, tracked: int = 1_000
    ) -> None:
        depth = math.ceil(-math.log(fraction("failure", failure)))
        super().__init__(tracked, size_for(error, 1, math.e), depth, seed)

    def corrected(self, key: str) -> Estimate:
        """`estimate`, less the noise that each row's other counters suggest (Deng and Rafiei 2007).

        It is nearer for light keys when weights are even, and may be too low.
        """
        plain = self.estimate(key)
        if self._grid is None:
            return plain
        others = self._shape[1] - 1
        value = median(cell - (self._total - cell) / others for cell in self._cells(self._grid, key))
        return plain._replace(value=whole(min(max(value, plain.lower), plain.upper)))

    def margin(self, limit: float) -> float:
        return 0 if self._grid is None else max(self._unseen, self._noise())

    def max_bytes(self, key_bytes: int = 0) -> int:
        _, width, depth, _ = self._shape
        return super().max_bytes(key_bytes) + 8 * width * depth

    def _estimate(self, table: KeyTable, key: str) -> Estimate:
        if self._grid is None:
            return exactly(table.find(key)[0] + self._few.get(key, 0))
        least = whole(min(self._cells(self._grid, key)))
        return Estimate(least, whole(min(least, max(0, least - self._noise()))), least)

    def _listing(self, table: KeyTable) -> Listing:
        if self._grid is None:
            return table.keys, table.counts, table.counts, table.counts
        rows = zip(self._grid, self._places(table.keys), strict=True)
        least = np.min([row[cells] for row, cells in rows], axis=0)
        return table.keys, least, np.minimum(least, np.maximum(0, least - self._noise())), least

    def _noise(self) -> float:
        noise = max(0, self._total) * math.e / self._shape[1]
        return math.ceil(noise) if self._total % 1 == 0 else noise

    def _functions(self) -> tuple[UniversalHash, ...]:
        _, width, depth, seed = self._shape
        return row_hashes(depth, width, seed)

    def _cells(self, grid: Numbers, key: str) -> list[float]:
        hashed = hash_values([key], self._shape[-1]).item()
        return [grid.item(row, function(hashed)) for row, function in enumerate(self._functions())]

    def _places(self, keys: Sequence[str]) -> list[NDArray[np.intp]]:
        hashes = hash_values(keys, self._shape[-1])
        return [function(hashes).astype(np.intp) for function in self._functions()]

    def _spill(self, table: KeyTable) -> Numbers:
        """Add a table's counts to the grid, and leave none in our own."""
        _, width, depth, _ = self._shape
        if self._grid is None:
            self._grid = np.zeros((depth, width))
        for row, cells in zip(self._grid, self._places(table.keys), strict=True):
            np.add.at(row, cells, table.counts)
        if self._table is not None:
            self._table.counts.fill(0)
        return self._grid

    def _drain(self, *, measure: bool = True) -> None:
        # A removal that waited in the dict would leave its noise on other keys.
        if self._grid is not None:
            self._settle(self._room())
        super()._drain(measure=measure)

    def _absorb(self, *more: KeyTable) -> None:
        super()._absorb(*more)
        if self._grid is not None:
            for table in more:
                self._spill(table)

    def _fold(self, other: Self, table: KeyTable) -> list[KeyTable]:
        if other._grid is None:
            return [table]
        grid = self._spill(self._table or NO_KEYS) if self._grid is None else self._grid
        grid += other._grid
        super()._absorb(table)
        return []

    def _scores(self, table: KeyTable) -> Numbers:
        if self._grid is None:
            self._spill(table)
        return self._listing(table)[1]

    def _drop(
        self, table: KeyTable, dropped: NDArray[np.bool_], among: NDArray[np.bool_], cut: float
    ) -> None:
        table.keep(~dropped)
        self._unseen = whole(max(self._unseen, cut))

    def _clear(self) -> None:
        super()._clear()
        self._grid = None

    def _state(self) -> Sequence[object]:
        return *super()._state(), None if self._grid is None else pack(self._grid)

    def _restore(
        self, total: float, unseen: float, few: dict[str, float], table: Any, grid: Any = None
    ) -> None:
        super()._restore(total, unseen, few, table)
        _, width, depth, _ = self._shape
        self._grid = None if grid is None else unpack(grid, np.float64).reshape(depth, width)
