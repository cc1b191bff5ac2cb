"""Distinct counts from how full a bitmap is."""

import math
from bisect import bisect_left

import numpy as np

from stream_agents.sketches.base import fraction
from stream_agents.sketches.bloom import set_bits
from stream_agents.sketches.bounds import from_empty_cells
from stream_agents.sketches.distinct import Cells, DistinctSketch
from stream_agents.sketches.hashing import Hashes


class LinearCounter(DistinctSketch):
    """Counts distinct values as `-bits * ln(zeros / bits)` (Whang et al. 1990).

    Its size grows with the count that it must reach: 19 kB for a million at 1%. Far past that the map
    fills up, and says so with an infinite upper bound.
    """

    __slots__ = ()
    _TAG = b"LC"
    _SHAPE = ("bits", "seed")

    def __init__(
        self, error: float = 0.01, seed: int = 0, *, items: int = 1_000_000, bits: int | None = None
    ) -> None:
        """Sized for a relative standard error of `error` at `items` values, unless `bits` is given."""
        fraction("error", error)
        if items < 1:
            raise ValueError(f"items must be 1 or more, not {items}")

        def enough(size: int) -> bool:
            load = items / max(size, 1)
            # The 5 is the paper's: it keeps the map from filling up before `items`.
            return load < 50 and size > max(5, (error * load) ** -2) * (math.expm1(load) - load)

        super().__init__(max(64, bisect_left(range(2**50), True, key=enough)) if bits is None else bits, seed)

    def _cell_bytes(self) -> int:
        return -(-self._shape[0] // 8)

    def _new_cells(self) -> Cells:
        return np.zeros(self._cell_bytes(), np.uint8)

    def _absorb(self, cells: Cells, hashes: Hashes) -> Cells:
        set_bits(cells, (hashes % self._shape[0]).astype(np.intp))
        return cells

    def _combine(self, cells: Cells, others: Cells) -> Cells:
        return np.asarray(cells | others)

    def _estimate(self, cells: Cells) -> tuple[float, float, float]:
        bits = self._shape[0]
        return from_empty_cells(bits - int(np.bitwise_count(cells).sum()), bits)
