"""Set membership with no false negatives."""

import math
from abc import abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from stream_agents import kernel
from stream_agents.sketches.base import OVERHEAD_BYTES, Sketch, fraction, listed
from stream_agents.sketches.bounds import counted, from_empty_cells
from stream_agents.sketches.estimate import Estimate
from stream_agents.sketches.hashing import Hashes, hash_values, mix

Cells = NDArray[np.intp]

_SATURATED = 15
_AT_ONCE = 4_000


class _Filter(Sketch):
    __slots__ = ("_bytes",)
    _SHAPE = ("cells", "probes", "seed")
    _CELLS_PER_BYTE: ClassVar[int]

    def __init__(self, items: int, error: float = 0.01, seed: int = 0, *, probes: int | None = None) -> None:
        """Sized so that, holding `items` values, it wrongly claims a share `error` of all others."""
        best = max(1, round(-math.log2(fraction("error", error))))
        probes = best if probes is None else probes
        if items < 0 or probes < 1:
            raise ValueError(f"items must be 0 or more and probes 1 or more, not {items} and {probes}")
        cells = -probes * items / math.log1p(-(error ** (1 / probes)))
        super().__init__(max(64, math.ceil(cells)), probes, seed)

    def add(self, value: str) -> None:
        self.update([value])

    def update(self, values: Iterable[str]) -> None:
        self.add_hashes(self._hash(values))

    @abstractmethod
    def add_hashes(self, hashes: Hashes) -> None:
        """Add values by their `hash_values`."""

    def __contains__(self, value: str) -> bool:
        return bool(self.contains_hashes(self._hash([value]))[0])

    def contains_hashes(self, hashes: Hashes) -> NDArray[np.bool_]:
        cells, probes, _ = self._shape
        found = np.zeros(len(hashes), np.bool_)
        rows, steps = np.arange(len(hashes)), mix(hashes)
        # Each probe rules out about half of the strangers. Once few are left, all further probes go at once.
        while probes and len(rows) * probes > _AT_ONCE:
            hits = np.flatnonzero(self._read((hashes % cells).astype(np.intp)) != 0)
            rows, steps, probes = rows[hits], steps[hits], probes - 1
            hashes = hashes[hits] + steps
        rest = hashes + steps * np.arange(probes, dtype=np.uint64)[:, None]
        found[rows] = self._read((rest % cells).astype(np.intp)).all(axis=0)
        return found

    def estimate(self) -> Estimate:
        """How many distinct values it holds, evaluated by how full it is."""
        cells, probes, _ = self._shape
        return counted(*(throws / probes for throws in from_empty_cells(cells - self._used(), cells)))

    def _hash(self, values: Iterable[str]) -> Hashes:
        return hash_values(listed(values), self._shape[-1])

    def _probes(self, hashes: Hashes) -> Iterator[Cells]:
        """Double hashing (Kirsch and Mitzenmacher 2006)."""
        cells, probes, _ = self._shape
        steps = mix(hashes)
        for _ in range(probes):
            yield (hashes % cells).astype(np.intp)
            hashes = hashes + steps

    @abstractmethod
    def _read(self, cells: Cells) -> NDArray[np.uint8]: ...

    @abstractmethod
    def _used(self) -> int: ...

    def max_bytes(self, key_bytes: int = 0) -> int:
        return OVERHEAD_BYTES + self._bytes.nbytes

    def _clear(self) -> None:
        self._bytes = np.zeros(-(-self._shape[0] // self._CELLS_PER_BYTE), np.uint8)

    def _state(self) -> Sequence[object]:
        return (self._bytes.data,)

    def _restore(self, data: bytes) -> None:
        self._bytes = np.frombuffer(data, np.uint8).reshape(self._bytes.shape).copy()


class BloomFilter(_Filter):
    """Says whether a value was added: never wrongly no, and wrongly yes at the rate `error`.

    Takes 9.6 bits an item at 1%, and 4.8 more for each further factor of ten (Bloom 1970).
    """

    __slots__ = ()
    _TAG = b"BF"
    _CELLS_PER_BYTE = 8

    def add_hashes(self, hashes: Hashes) -> None:
        for cells in self._probes(hashes):
            set_bits(self._bytes, cells)

    def contains_hashes(self, hashes: Hashes) -> NDArray[np.bool_]:
        if not kernel.enabled:
            return super().contains_hashes(hashes)
        hashes = np.ascontiguousarray(hashes, np.uint64)
        return kernel.compiled.all_bits_set(self._bytes, hashes, mix(hashes), *self._shape[:2])

    def _read(self, cells: Cells) -> NDArray[np.uint8]:
        return np.asarray(self._bytes[cells >> 3] >> (cells & 7).astype(np.uint8) & 1)

    def _used(self) -> int:
        return int(np.bitwise_count(self._bytes).sum())

    def _merge(self, others: Sequence[Self]) -> None:
        for other in others:
            self._bytes |= other._bytes


class CountingBloomFilter(_Filter):
    """A Bloom filter that can forget, at four times the size (Fan et al. 2000).

    Its cells are 4-bit counters. One that reaches 15 stays there, so removal causes no false negative,
    as long as each value is removed no more often than it was added.
    """

    __slots__ = ()
    _TAG = b"CB"
    _CELLS_PER_BYTE = 2

    def add_hashes(self, hashes: Hashes) -> None:
        self._step(hashes, 1)

    def remove(self, value: str) -> None:
        self.remove_hashes(self._hash([value]))

    def remove_hashes(self, hashes: Hashes) -> None:
        """Undo one addition of each. A value that is surely absent is passed over."""
        self._step(hashes[self.contains_hashes(hashes)], -1)

    def _step(self, hashes: Hashes, sign: int) -> None:
        for probed in self._probes(hashes):
            cells, times = np.unique(probed, return_counts=True)
            old = self._read(cells)
            new = np.where(old == _SATURATED, old, np.clip(old + sign * times, 0, _SATURATED))
            flips = (old ^ new) << (4 * (cells & 1))
            np.bitwise_xor.at(self._bytes, cells >> 1, flips.astype(np.uint8))

    def _read(self, cells: Cells) -> NDArray[np.uint8]:
        return np.asarray(self._bytes[cells >> 1] >> (4 * (cells & 1)).astype(np.uint8) & 15)

    def _used(self) -> int:
        return int(np.count_nonzero(self._bytes & 15) + np.count_nonzero(self._bytes >> 4))

    def _merge(self, others: Sequence[Self]) -> None:
        for other in others:
            low = np.minimum((self._bytes & 15) + (other._bytes & 15), _SATURATED)
            high = np.minimum((self._bytes >> 4) + (other._bytes >> 4), _SATURATED)
            self._bytes = high << 4 | low


def set_bits(bitmap: NDArray[np.uint8], cells: Cells) -> None:
    places, bits = cells >> 3, np.uint8(1) << (cells & 7).astype(np.uint8)
    # Of several writes to one byte only the last stands. Trying the rest again beats `bitwise_or.at`.
    while len(places):
        bitmap[places] |= bits
        lost = (bitmap[places] & bits) == 0
        places, bits = places[lost], bits[lost]
