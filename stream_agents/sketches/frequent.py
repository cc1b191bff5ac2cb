"""What the sketches that total a weight by key share: each is a plain dict until that grows large."""

import math
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from stream_agents.sketches.base import EXACT_UP_TO, OVERHEAD_BYTES, Sketch, entry_bytes, listed
from stream_agents.sketches.bounds import exactly, whole, wholes
from stream_agents.sketches.estimate import Estimate
from stream_agents.sketches.key_bytes import LOOSE_BYTES, SPARE_BYTES, loose_bytes
from stream_agents.sketches.key_table import NO_KEYS, ROW_BYTES, KeyTable, Numbers, largest, leading
from stream_agents.sketches.texts import Texts

Listing = tuple[Texts, Numbers, Numbers, Numbers]
"""The listed keys, with the value, lower bound and upper bound of each."""

_TRICKLE = 32
_WAITING = 256
"""With a `key_allowance`, how many keys may wait in the dict beside a table."""
SURELY_FIT = 12
"""So many of the engine's keys are within `LOOSE_BYTES`, however long they are."""
_MEASURED_EVERY = 4
"""Of keys that are added one at a time, only every so many have the dict's bytes counted."""


class FrequentSketch(Sketch):
    """The first size is how many keys survive a pruning. Half as many again may gather before the next."""

    __slots__ = ("_few", "_table", "_total", "_unseen")

    _few: dict[str, float]
    """All the keys at first. Once there is a table, small updates wait here for it."""
    _table: KeyTable | None
    _total: float
    _unseen: float
    _SIGNED = False

    @property
    def total(self) -> float:
        """The sum of all weights."""
        return whole(self._total)

    @property
    def unseen(self) -> float:
        """The most that a key which is not listed can have."""
        return self._unseen

    def add(self, key: str, weight: float = 1) -> None:
        weight = float(weight)
        self._count_in(weight, weight)
        few, before = self._few, len(self._few)
        few[key] = few.get(key, 0) + weight
        self._drain(measure=len(few) > before and len(few) % _MEASURED_EVERY == 0)

    def update(self, keys: Iterable[str], weights: ArrayLike | None = None) -> None:
        """Add each key's weight, or 1. Keys may repeat."""
        keys, few = keys if isinstance(keys, list | Texts) else listed(keys), self._few
        # Keys that wait in the dict make every reading copy the table, so only a trickle is left there.
        small = EXACT_UP_TO if self._table is None else _TRICKLE
        if weights is None:
            self._total += len(keys)
            if len(keys) <= small:
                for key in keys:
                    few[key] = few.get(key, 0) + 1
                self._drain()
                return
            numbers = np.ones(len(keys))
        else:
            numbers = np.asarray(weights, np.float64)
            if numbers.shape != (len(keys),):
                raise ValueError(f"expected one weight for each of {len(keys)} keys, not {numbers.size}")
            self._count_in(float(numbers.min(initial=0)), float(numbers.sum()))
            if len(keys) <= small:
                for key, weight in zip(keys, numbers.tolist(), strict=True):
                    few[key] = few.get(key, 0) + weight
                self._drain()
                return
        self._absorb(KeyTable.of(keys, numbers))
        self._settle(self._room())

    def estimate(self, key: str) -> Estimate:
        """The total weight of any key, listed or not."""
        return exactly(self._few.get(key, 0)) if self._table is None else self._estimate(self._table, key)

    def top(self, n: int | None = None) -> list[tuple[str, Estimate]]:
        """The `n` heaviest listed keys, or all: heaviest first, and ties in order of key."""
        if self._table is None:
            return [(key, exactly(self._few[key])) for key in largest(self._few, n)]
        keys, values, lowers, uppers = self._listing(self._all_keys())
        names, rows = leading(keys, values, n)
        columns = (wholes(column[rows]) for column in (values, lowers, uppers))
        return list(zip(names, map(Estimate, *columns), strict=True))

    def over(self, limit: float) -> list[str]:
        """The listed keys that surely weigh more than `limit`."""
        if self._table is None:
            return [key for key, count in self._few.items() if count > limit]
        keys, _, lowers, _ = self._listing(self._all_keys())
        return keys.take(np.flatnonzero(lowers > limit)).tolist()

    def holds_at_most(self, keys: int) -> bool:
        """It is still a plain dict, of no more than that many keys."""
        return self._table is None and len(self._few) <= keys

    def margin(self, limit: float) -> float:
        """How far over `limit` a key must be for `over` to be sure to list it."""
        return self._unseen

    def max_bytes(self, key_bytes: int = 0) -> int:
        rows, entry = self._room(), entry_bytes(0) + 32
        table = OVERHEAD_BYTES + rows * (key_bytes + 8 + ROW_BYTES)
        if not self.key_allowance:
            return table + EXACT_UP_TO * (entry + key_bytes)
        table = min(table, OVERHEAD_BYTES + rows * (self.key_allowance + ROW_BYTES) + SPARE_BYTES)
        loose = LOOSE_BYTES + _MEASURED_EVERY * key_bytes
        alone, waiting = (keys * entry + min(keys * key_bytes, loose) for keys in (EXACT_UP_TO, _WAITING))
        return max(OVERHEAD_BYTES + alone, table + waiting)

    def _count_in(self, least: float, total: float) -> None:
        if not math.isfinite(total):
            raise ValueError("weights must be finite")
        if least < 0 and not self._SIGNED:
            raise ValueError(f"{type(self).__name__} takes no negative weight; CountMin does")
        self._total += total

    def _room(self) -> int:
        return max(EXACT_UP_TO, self._shape[0] * 3 // 2)

    def _drain(self, *, measure: bool = True) -> None:
        if len(self._few) <= SURELY_FIT:
            return
        most = _WAITING if self.key_allowance and self._table is not None else EXACT_UP_TO
        if len(self._few) > most or (measure and self.key_allowance and loose_bytes(self._few) > LOOSE_BYTES):
            self._settle(self._room())

    def _settle(self, room: int) -> None:
        """Move the dict into the table, and prune that if it has outgrown `room`."""
        if self._few:
            self._absorb(KeyTable.of_dict(self._few))
            self._few = {}
        if self._table is not None and len(self._table.keys) > room:
            self._prune(self._table)
        if self._table is not None and self.key_allowance and room == self._room():
            self._fit_keys(self._table, self.key_allowance)

    def _fit_keys(self, table: KeyTable, allowance: int) -> None:
        """Prune among the long keys alone, so that they cannot push out the others."""
        room = self._room() * allowance + SPARE_BYTES
        if table.keys.nbytes <= room:
            return
        sizes = table.keys.sizes()
        long = sizes > allowance
        scores = self._scores(table)
        ranked = np.flatnonzero(long)[np.argsort(-scores[long])]
        fit = np.cumsum(sizes[ranked]).searchsorted((room - sizes[~long].sum()) * 2 // 3, "right")
        cut = float(scores[ranked[fit]])
        self._drop(table, long & (scores <= cut), long, cut)

    def _absorb(self, *more: KeyTable) -> None:
        if more:
            self._table = (self._table or NO_KEYS).plus(more)

    def _all_keys(self) -> KeyTable:
        if self._table is not None and not self._few:
            return self._table
        table = KeyTable.of_dict(self._few)
        return table if self._table is None else table.plus([self._table])

    def _clear(self) -> None:
        self._few, self._table, self._total, self._unseen = {}, None, 0, 0

    def _merge(self, others: Sequence[Self]) -> None:
        waiting: list[KeyTable] = []
        for other in others:
            if few := self._few:
                for key, count in other._few.items():
                    few[key] = few[key] + count if key in few else count
            else:
                few.update(other._few)
            self._total += other._total
            if other._table is not None:
                self._unseen = whole(self._unseen + other._unseen)
                waiting += self._fold(other, other._table)
            elif len(few) <= EXACT_UP_TO:
                continue
            if few:
                waiting.append(KeyTable.of_dict(few))
                self._few = {}
            # Pruning once at the end would be tightest, but memory must not grow with the number of parts.
            if sum(len(table.keys) for table in (self._table, *waiting) if table) > 4 * self._room():
                self._absorb(*waiting)
                self._settle(4 * self._room())
                waiting = []
        if waiting:
            self._absorb(*waiting)
        if self._table is not None:
            self._settle(self._room())
        else:
            self._drain()

    def _fold(self, other: Self, table: KeyTable) -> list[KeyTable]:
        """Take in what another holds beside its table. Returns what is still to be absorbed."""
        return [table]

    def _state(self) -> Sequence[object]:
        return self._total, self._unseen, self._few, self._table and self._table.state()

    def _restore(self, total: float, unseen: float, few: dict[str, float], table: Any) -> None:
        self._total, self._unseen, self._few = total, unseen, few
        self._table = table and KeyTable.restore(*table)

    @abstractmethod
    def _estimate(self, table: KeyTable, key: str) -> Estimate: ...

    @abstractmethod
    def _listing(self, table: KeyTable) -> Listing: ...

    def _prune(self, table: KeyTable) -> None:
        scores = self._scores(table)
        cut = float(np.sort(scores)[-self._shape[0] - 1])
        self._drop(table, scores <= cut, np.ones(len(scores), np.bool_), cut)

    @abstractmethod
    def _scores(self, table: KeyTable) -> Numbers:
        """What a pruning ranks the keys by."""

    @abstractmethod
    def _drop(
        self, table: KeyTable, dropped: NDArray[np.bool_], among: NDArray[np.bool_], cut: float
    ) -> None:
        """`dropped` are the rows, of those in `among`, whose score is at most `cut`."""
