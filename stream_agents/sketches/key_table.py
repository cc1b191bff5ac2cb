"""Many keys with their counts, as columns, and the ranking of keys."""

import heapq
from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from stream_agents.sketches.base import pack, unpack
from stream_agents.sketches.texts import Rows, Texts, pick, place_among, text_id

Numbers = NDArray[np.float64]

ROW_BYTES = 4 * 8 + 4
"""Beside a key's own bytes: its place and id, its two numbers, and its row in the index."""


@dataclass(slots=True)
class KeyTable:
    """Rows stay in order of arrival, so the same updates give the same bytes in every process."""

    keys: Texts
    counts: Numbers
    taken: Numbers
    """What pruning has taken from each count since its key was listed."""
    _index: NDArray[np.int32] | None = None
    """The rows in order of their keys' ids."""

    @classmethod
    def of(cls, keys: Sequence[str], counts: Numbers) -> Self:
        """Keys may repeat, if the table is only to be added to another."""
        return cls(Texts.of(keys), counts, np.zeros(len(keys)))

    @classmethod
    def of_dict(cls, counts: Mapping[str, float]) -> Self:
        return cls.of(list(counts), np.fromiter(counts.values(), np.float64))

    def plus(self, others: Sequence[Self]) -> Self:
        """A new table, with the others' numbers added to its rows and their new keys after them."""
        more = Texts.joined([other.keys for other in others])
        new, rows = place_among(self.keys.ids, more.ids)
        counts, taken = (np.concatenate([own, np.zeros(len(new))]) for own in (self.counts, self.taken))
        np.add.at(counts, rows, np.concatenate([other.counts for other in others]))
        np.add.at(taken, rows, np.concatenate([other.taken for other in others]))
        return type(self)(
            Texts.joined([self.keys, more if len(new) == len(more) else more.take(new)]), counts, taken
        )

    def find(self, key: str) -> tuple[float, float]:
        """A key's count, and what was taken from it."""
        if self._index is None:
            self._index = np.argsort(self.keys.ids).astype(np.int32)
        ids, rows, wanted = self.keys.ids, self._index, int(text_id(key))
        place = bisect_left(rows, wanted, key=ids.item)
        if place == len(rows) or ids.item(row := rows.item(place)) != wanted:
            return 0, 0
        return self.counts.item(row), self.taken.item(row)

    def keep(self, wanted: NDArray[np.bool_]) -> None:
        rows = np.flatnonzero(wanted)
        self.keys, self._index = self.keys.take(rows), None
        self.counts, self.taken = self.counts[rows], self.taken[rows]

    def state(self) -> tuple[object, ...]:
        return self.keys.stored(), pack(self.counts), pack(self.taken)

    @classmethod
    def restore(cls, keys: list[str], *columns: Any) -> Self:
        counts, taken = (unpack(column, np.float64).reshape(len(keys)) for column in columns)
        return cls(Texts.of(keys), counts, taken)


NO_KEYS = KeyTable.of_dict({})


def leading(keys: Sequence[str], numbers: Numbers, n: int | None) -> tuple[list[str], Rows]:
    """The keys and rows of the `n` largest numbers, or all: largest first, and ties in order of key."""
    rows = np.arange(len(keys) if n != 0 else 0)
    if n and n < len(keys):
        cut = np.sort(numbers)[-n]
        rows = np.flatnonzero(numbers > cut)
        rows = np.append(rows, _least(keys, np.flatnonzero(numbers == cut), n - len(rows)))
    names = list(pick(keys, rows))
    order = np.array(sorted(range(len(names)), key=names.__getitem__), np.intp)
    order = order[np.argsort(-numbers[rows[order]], kind="stable")]
    return list(pick(names, order)), rows[order]


def _least(keys: Sequence[str], rows: Rows, n: int) -> Rows:
    """The `n` of these rows whose keys sort first. In a flood of new keys, all rows are tied."""
    if isinstance(keys, Texts) and len(rows) > 4 * n:
        prefixes = keys.prefixes()[rows]
        rows = rows[prefixes <= np.sort(prefixes)[n - 1]]
    names = list(pick(keys, rows))
    return rows[heapq.nsmallest(n, range(len(names)), key=names.__getitem__)]


def largest(scores: Mapping[str, float], n: int | None) -> list[str]:
    """The same for a dict."""
    if len(scores) < 200 or n is None:
        return sorted(sorted(scores), key=scores.__getitem__, reverse=True)[:n]
    return leading(list(scores), np.fromiter(scores.values(), np.float64), n)[0]
