"""Distinct counts from registers that each keep the longest run of zeros among their hashes."""

import math
from typing import Any, ClassVar

import numpy as np

from stream_agents.sketches.base import size_for
from stream_agents.sketches.bounds import around
from stream_agents.sketches.distinct import Cells, DistinctSketch
from stream_agents.sketches.hashing import Hashes

_ESCAPE = 7


class _Registers(DistinctSketch):
    __slots__ = ()
    _SHAPE = ("registers", "seed")
    _SPREAD: ClassVar[float]
    """The standard error, times the square root of the number of registers."""

    def __init__(self, error: float = 0.01, seed: int = 0) -> None:
        """Takes the least power of two of registers whose relative standard error is within `error`."""
        super().__init__(max(64, 1 << (size_for(error, 2, self._SPREAD) - 1).bit_length()), seed)

    def _rank_bits(self) -> int:
        return 65 - self._shape[0].bit_length()

    def _cell_bytes(self) -> int:
        return self._shape[0]

    def _new_cells(self) -> Cells:
        return np.zeros(self._shape[0], np.uint8)

    def _absorb(self, cells: Cells, hashes: Hashes) -> Cells:
        bits = self._rank_bits()
        rest = hashes | np.uint64(1 << bits)
        np.maximum.at(cells, (hashes >> bits).astype(np.intp), np.bitwise_count(rest ^ (rest - 1)))
        return cells

    def _combine(self, cells: Cells, others: Cells) -> Cells:
        return np.asarray(np.maximum(cells, others))

    def _pack(self, cells: Cells) -> object:
        """Three bits a register: 96% of them lie among seven neighbouring ranks, and the rest take a byte."""
        base = int(
            np.convolve(np.bincount(cells, minlength=_ESCAPE), np.ones(_ESCAPE, int), "valid").argmax()
        )
        codes = np.minimum(cells - np.uint8(base), _ESCAPE)
        planes = np.packbits([codes & 1, codes & 2, codes & 4])
        return base, planes.tobytes(), cells[codes == _ESCAPE].tobytes()

    def _unpack(self, packed: Any) -> Cells:
        base, planes, escaped = packed
        ones, twos, fours = np.unpackbits(np.frombuffer(planes, np.uint8)).reshape(3, self._shape[0])
        codes = ones + 2 * twos + 4 * fours
        cells: Cells = codes + np.uint8(base)
        cells[codes == _ESCAPE] = np.frombuffer(escaped, np.uint8)
        return cells


class HyperLogLog(_Registers):
    """Counts distinct values with standard error `1.04 / sqrt(registers)` (Flajolet et al. 2007).

    A register takes a byte in memory and about 3.3 bits stored. The estimator is Ertl's (2017), which is
    unbiased over the whole range with no table of corrections.
    """

    __slots__ = ()
    _TAG = b"HL"
    _SPREAD = 1.04

    def _estimate(self, cells: Cells) -> tuple[float, float, float]:
        registers = len(cells)
        empty, *ranked = np.bincount(cells).tolist()
        # Ertl's further term for saturated registers matters only near 2^64 values.
        harmonic = sum(count * 0.5**rank for rank, count in enumerate(ranked, 1))
        harmonic += registers * _sigma(empty / registers)
        alpha = 1 / (2 * math.log(2) * (1 + 1.079 / registers))
        return around(alpha * registers**2 / harmonic, self._SPREAD / math.sqrt(registers))


class LogLog(_Registers):
    """Counts distinct values with standard error `1.30 / sqrt(registers)` (Durand and Flajolet 2003).

    The registers are HyperLogLog's, read by their geometric mean.
    """

    __slots__ = ()
    _TAG = b"LL"
    _SPREAD = 1.30

    def _estimate(self, cells: Cells) -> tuple[float, float, float]:
        registers = len(cells)
        empty = 1 - np.count_nonzero(cells) / registers
        if empty > 0.08:
            value = -registers * math.log(empty)
        else:
            # The theory lets ranks run below zero. Empty registers stand for those.
            rank = float(cells.mean()) - sum(empty**2**power for power in range(1, 4))
            value = (0.39701 - 0.4214 / registers) * registers * 2**rank
        return around(value, self._SPREAD / math.sqrt(registers))


def _sigma(empty: float) -> float:
    """What the empty registers would add to the harmonic sum, if ranks ran below zero."""
    return empty + sum(float(empty**2**power) * 2.0 ** (power - 1) for power in range(1, 40))
