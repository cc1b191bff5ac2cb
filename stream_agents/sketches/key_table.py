"""Many keys with their counts, as columns. Two such tables add up three times as fast as two dicts."""

import heapq
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import compress
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from stream_agents.sketches.base import pack, unpack
from stream_agents.sketches.hashing import run_starts

Numbers = NDArray[np.float64]
Index = tuple[NDArray[np.int64], NDArray[np.intp]]

ROW_BYTES = 9 + 4 * 8
"""A key's place in the list and in the four arrays."""


@dataclass(slots=True)
class KeyTable:
    """Keys are told apart by Python's own 64-bit hash, which a string keeps once it has been in a dict.

    That hash differs from process to process, so it is never stored, and rows stay in order of arrival.
    """

    keys: list[str]
    counts: Numbers
    taken: Numbers
    """What pruning has taken from each count since its key was listed."""
    _index: Index | None = None

    @classmethod
    def of(cls, keys: list[str], counts: Numbers) -> Self:
        """Keys may repeat."""
        table = cls(keys, counts, np.zeros(len(keys)))
        ids, rows = table.index()
        starts = run_starts(ids)
        if len(starts) < len(ids):
            firsts, homes = np.minimum.reduceat(rows, starts), np.empty_like(rows)
            homes[rows] = np.repeat(firsts, np.diff(starts, append=len(ids)))
            table.counts, table._index = (
                np.bincount(homes, counts, len(keys)).astype(np.float64),
                (ids[starts], firsts),
            )
            table.keep(homes == np.arange(len(keys)))
        return table

    @classmethod
    def of_dict(cls, counts: Mapping[str, float]) -> Self:
        return cls(list(counts), np.fromiter(counts.values(), np.float64), np.zeros(len(counts)))

    def index(self) -> Index:
        """The keys' hashes in order, and the row of each."""
        if self._index is None:
            ids = np.fromiter(map(hash, self.keys), np.int64, len(self.keys))
            rows = np.argsort(ids)
            self._index = ids[rows], rows
        return self._index

    def find(self, key: str) -> tuple[float, float]:
        """A key's count, and what was taken from it."""
        ids, rows = self.index()
        place = ids.searchsorted(hash(key))
        if place == len(ids) or self.keys[row := rows.item(place)] != key:
            return 0, 0
        return self.counts.item(row), self.taken.item(row)

    def add(self, other: Self) -> None:
        (ids, rows), (other_ids, other_rows) = self.index(), other.index()
        if not len(ids):
            self.keys, self._index = other.keys.copy(), other._index
            self.counts, self.taken = other.counts.copy(), other.taken.copy()
            return
        places = ids.searchsorted(other_ids)
        found = ids.take(places, mode="clip") == other_ids
        old, new = np.flatnonzero(found), np.flatnonzero(~found)
        is_new = np.zeros(len(found), np.bool_)
        is_new[other_rows[new]] = True
        homes = np.cumsum(is_new) + (len(ids) - 1)
        homes[other_rows[old]] = rows[places[old]]

        counts, taken = (np.concatenate([mine, np.zeros(len(new))]) for mine in (self.counts, self.taken))
        np.add.at(counts, homes, other.counts)
        np.add.at(taken, homes, other.taken)
        ids, rows = np.concatenate([ids, other_ids[new]]), np.concatenate([rows, homes[other_rows[new]]])
        order = np.argsort(ids, kind="stable")  # Of two runs, so it is one pass.
        self.keys += compress(other.keys, is_new.tobytes())
        self.counts, self.taken, self._index = counts, taken, (ids[order], rows[order])

    def keep(self, wanted: NDArray[np.bool_]) -> None:
        ids, rows = self.index()
        places, kept = np.flatnonzero(wanted[rows]), np.flatnonzero(wanted)
        self._index = ids[places], (np.cumsum(wanted) - 1)[rows[places]]
        self.keys = list(compress(self.keys, wanted.tobytes()))
        self.counts, self.taken = self.counts[kept], self.taken[kept]

    def state(self) -> tuple[object, ...]:
        return self.keys, pack(self.counts), pack(self.taken)

    @classmethod
    def restore(cls, keys: list[str], *columns: Any) -> Self:
        counts, taken = (unpack(column, np.float64).reshape(len(keys)) for column in columns)
        return cls(keys, counts, taken)


def leading(keys: list[str], numbers: Numbers, n: int | None) -> list[int]:
    """The rows of the `n` largest numbers, or all: largest first, and ties in order of key."""
    rows = list(range(len(keys))) if n is None or n >= len(keys) else []
    if n and not rows and keys:
        cut = np.sort(numbers)[-n]
        rows = np.flatnonzero(numbers > cut).tolist()
        rows += heapq.nsmallest(n - len(rows), np.flatnonzero(numbers == cut).tolist(), key=keys.__getitem__)
    return sorted(sorted(rows, key=keys.__getitem__), key=numbers.item, reverse=True)


def largest(scores: Mapping[str, float], n: int | None) -> list[str]:
    """The same for a dict."""
    if len(scores) < 200:
        return sorted(sorted(scores), key=scores.__getitem__, reverse=True)[:n]
    keys = list(scores)
    return [keys[row] for row in leading(keys, np.fromiter(scores.values(), np.float64), n)]
