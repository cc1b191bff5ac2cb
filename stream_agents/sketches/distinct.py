"""What the sketches that count distinct values share: each is a plain set until that grows large."""

from abc import abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from stream_agents.sketches.base import EXACT_UP_TO, OVERHEAD_BYTES, Sketch, listed
from stream_agents.sketches.bounds import counted
from stream_agents.sketches.estimate import Estimate
from stream_agents.sketches.hashing import Hashes, hash_values, sorted_unique

Cells = NDArray[Any]

_SET_BYTES = 4096 * 16 + EXACT_UP_TO * 36
"""The table of a set of EXACT_UP_TO hashes, and the integers in it."""


class DistinctSketch(Sketch):
    """The state depends only on which values were added: not on their order, repeats or merges."""

    __slots__ = ("_cells", "_seen")

    _seen: set[int]
    _cells: Cells | None
    """None while `_seen` holds every hash."""

    def add(self, value: str) -> None:
        self.update([value])

    def update(self, values: Iterable[str]) -> None:
        self.add_hashes(hash_values(listed(values), self._shape[-1]))

    def add_hashes(self, hashes: Hashes) -> None:
        """Add values by their `hash_values`."""
        if self._cells is None:
            if len(hashes) > EXACT_UP_TO:
                hashes = sorted_unique(hashes)
            if len(hashes) <= EXACT_UP_TO:
                self._seen.update(hashes.tolist())
                if len(self._seen) <= EXACT_UP_TO:
                    return
        self._cells = self._absorb(self._dense(), hashes)

    def estimate(self) -> Estimate:
        """How many distinct values were added."""
        if self._cells is None:
            count = len(self._seen)
            return Estimate(count, count, count)
        value, lower, upper = self._estimate(self._cells)
        return counted(value, max(lower, EXACT_UP_TO + 1), upper)

    def max_bytes(self, key_bytes: int = 0) -> int:
        return OVERHEAD_BYTES + max(_SET_BYTES, self._cell_bytes())

    def _dense(self) -> Cells:
        """The cells, with whatever the set held moved into them."""
        cells = self._new_cells() if self._cells is None else self._cells
        if self._seen:
            cells = self._absorb(cells, np.fromiter(self._seen, np.uint64))
            self._seen = set()
        return cells

    def _clear(self) -> None:
        self._seen, self._cells = set(), None

    def _merge(self, others: Sequence[Self]) -> None:
        for other in others:
            if other._cells is not None:
                self._cells = self._combine(self._dense(), other._cells)
                continue
            self._seen |= other._seen
            if len(self._seen) > EXACT_UP_TO:
                self._cells = self._dense()
        if self._cells is not None:
            self._cells = self._dense()

    def _state(self) -> Sequence[object]:
        return sorted(self._seen), None if self._cells is None else self._pack(self._cells)

    def _restore(self, seen: list[int], packed: Any) -> None:
        self._seen = set(seen)
        self._cells = None if packed is None else self._unpack(packed)

    def _pack(self, cells: Cells) -> object:
        return cells.astype(cells.dtype.newbyteorder("<")).tobytes()

    def _unpack(self, packed: Any) -> Cells:
        like = self._new_cells()
        return np.frombuffer(packed, like.dtype.newbyteorder("<")).reshape(like.shape).astype(like.dtype)

    @abstractmethod
    def _cell_bytes(self) -> int: ...

    @abstractmethod
    def _new_cells(self) -> Cells: ...

    @abstractmethod
    def _absorb(self, cells: Cells, hashes: Hashes) -> Cells:
        """`cells` with the hashes added. It may change them in place."""

    @abstractmethod
    def _combine(self, cells: Cells, others: Cells) -> Cells: ...

    @abstractmethod
    def _estimate(self, cells: Cells) -> tuple[float, float, float]: ...
