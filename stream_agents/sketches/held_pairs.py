"""The very values of the keys that have the most, which a uniform sample of pairs would mostly miss."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from stream_agents.sketches.base import OVERHEAD_BYTES, Sketch, entry_bytes
from stream_agents.sketches.hashing import NO_HASHES, Hashes, run_starts
from stream_agents.sketches.key_bytes import LOOSE_BYTES, fitting, loose_bytes
from stream_agents.sketches.key_table import Numbers
from stream_agents.sketches.texts import Rows, pick

_HALF = np.uint64(32)
_LOW = np.uint64(2**32 - 1)
_NO_TAILS: NDArray[np.uint32] = np.empty(0, np.uint32)
_SHORT_NAME = 128
_TRIM_RATIO = 256
"""A pruning that drops the keys of up to n values leaves any other key at least this many times n."""
_VALUES_FOR_EACH_COLLISION = 2_048
"""Two values of a key may share their 32 bits. Upper bounds allow for far more of that than is expected."""


class HeldPairs(Sketch):
    """Holds (key, value) pairs as 12 bytes of hash each, and the names of the keys that have the most.

    It is Misra and Gries's idea for distinct values. When `rows` pairs are held, the keys with the fewest are
    dropped, and the most that any of them had is added to `lost`. So a key has at least the values that are
    held for it, and at most `lost` more. Among one-off keys, `lost` grows by 1 for every `rows` pairs.

    A few huge keys would leave no room for the rest, so they are trimmed, and then have no upper bound here.
    """

    __slots__ = ("_rows", "_tails", "_trimmed_to", "_unnamed", "lost", "names")
    _TAG = b"HP"
    _SHAPE = ("rows", "names")

    _rows: Hashes
    """In order. The high half of the key's hash, then the low half of the pair's, so a key is one run."""
    _tails: NDArray[np.uint32]
    """The low half of each row's key hash, which tells apart the rare keys that share a run."""
    _trimmed_to: float
    """A run this long or longer may have been trimmed."""
    _unnamed: int
    """The longest run whose key is not in `names`."""
    lost: float
    names: dict[int, str]
    """By key hash."""

    def add(self, key_hashes: Hashes, pair_hashes: Hashes) -> None:
        """Add pairs, and then call `name`. It prunes at the same pairs however they are cut into batches."""
        rows, tails = key_hashes & ~_LOW | pair_hashes & _LOW, key_hashes.astype(np.uint32)
        while len(rows):
            order = np.argsort(rows)
            new = np.minimum.reduceat(order, run_starts(rows[order]))
            new = new[self._absent(rows[new])]
            free, stop = self._shape[0] - len(self._rows), len(rows)
            if len(new) >= free:
                stop = int(np.partition(new, free - 1)[free - 1]) + 1
                new = new[new < stop]
            self._insert(rows[new], tails[new])
            if len(self._rows) == self._shape[0]:
                self._prune()
            rows, tails = rows[stop:], tails[stop:]

    def name(self, keys: Sequence[str] = (), key_hashes: Hashes = NO_HASHES) -> bool:
        """Keep the names of the leading keys, taking any that it lacks from `keys`. True if it has all."""
        starts, sizes = self._runs()
        leaders = np.flatnonzero(sizes > 1)
        leaders = leaders[np.argsort(-sizes[leaders], kind="stable")[: self._shape[1]]]
        middles = starts[leaders] + sizes[leaders] // 2
        wanted = (self._rows[middles] & ~_LOW | self._tails[middles]).tolist()
        names = self.names
        if lacking := [key for key in wanted if key not in names]:
            found = np.flatnonzero(np.isin(key_hashes, np.array(lacking, np.uint64)))
            names = names | dict(zip(key_hashes[found].tolist(), pick(keys, found), strict=True))
        known = {key: names[key] for key in wanted if key in names}
        self.names = dict(sorted(_fitted(known).items()))
        sizes[leaders[np.array([key in self.names for key in wanted], np.bool_)]] = 0
        self._unnamed = int(sizes.max(initial=0))
        return len(known) == len(wanted)

    def bounds(self, key_hashes: Hashes) -> tuple[Numbers, Numbers]:
        """The least and the most distinct values that each key has."""
        rows, sizes = self._find(key_hashes)
        owners = np.arange(len(sizes)).repeat(sizes)
        own = owners[self._tails[rows] == key_hashes.astype(np.uint32)[owners]]
        return np.bincount(own, minlength=len(sizes)).astype(np.float64), self._most(sizes)

    @property
    def unseen(self) -> float:
        """The most that a key which is not named can have."""
        return float(self._most(np.array([self._unnamed]))[0])

    def margin(self, limit: float) -> float:
        """How far over `limit` a key must be to be named, with a lower bound above the limit."""
        return float(self._most(np.array([max(math.floor(limit), self._unnamed)]))[0]) - math.floor(limit)

    def only(self, keys: Sequence[str], key_hashes: Hashes, most: int) -> Self:
        """These keys' pairs alone, with the largest keys trimmed so that there are at most `most`."""
        part, rows = self.empty(), np.unique(self._find(key_hashes)[0])
        part._rows, part._tails = self._rows[rows], self._tails[rows]
        part.lost, part._trimmed_to = self.lost, self._trimmed_to
        part._cut(0, _level(*np.unique(part._runs()[1], return_counts=True), min(most, self._shape[0] - 1)))
        part.name(keys, key_hashes)
        return part

    def max_bytes(self, key_bytes: int = 0) -> int:
        names = min(self._shape[1] * key_bytes, self._shape[1] * _SHORT_NAME + LOOSE_BYTES)
        return OVERHEAD_BYTES + 12 * self._shape[0] + names + self._shape[1] * (entry_bytes(0) + 40)

    def _absent(self, rows: Hashes) -> NDArray[np.bool_]:
        if not len(self._rows):
            return np.ones(len(rows), np.bool_)
        return np.asarray(self._rows.take(self._rows.searchsorted(rows), mode="clip") != rows)

    def _insert(self, rows: Hashes, tails: NDArray[np.uint32]) -> None:
        """`rows` are in order, and absent."""
        is_old = np.ones(len(self._rows) + len(rows), np.bool_)
        is_old[self._rows.searchsorted(rows) + np.arange(len(rows))] = False
        self._rows, self._tails = _woven(is_old, self._rows, rows), _woven(is_old, self._tails, tails)

    def _runs(self) -> tuple[Rows, Rows]:
        starts = run_starts(self._rows >> _HALF)
        return starts, np.diff(starts, append=len(self._rows))

    def _find(self, key_hashes: Hashes) -> tuple[Rows, Rows]:
        """The rows of these keys' runs, end to end, and the size of each run."""
        starts = self._rows.searchsorted(key_hashes & ~_LOW)
        sizes = self._rows.searchsorted(key_hashes | _LOW, "right") - starts
        return np.arange(sizes.sum()) + (starts - sizes.cumsum() + sizes).repeat(sizes), sizes

    def _most(self, sizes: Rows) -> Numbers:
        most = sizes + sizes // _VALUES_FOR_EACH_COLLISION + self.lost
        return np.where(sizes < self._trimmed_to, most, math.inf)

    def _prune(self) -> None:
        """Free half of the room, dropping keys no larger than it must."""
        sizes, keys = np.unique(self._runs()[1], return_counts=True)
        for dropped in np.union1d([1], sizes).tolist():
            level = _level(sizes[sizes > dropped], keys[sizes > dropped], self._shape[0] // 2)
            if level >= _TRIM_RATIO * dropped:
                self._cut(dropped, level)
                return

    def _cut(self, dropped: int, level: float) -> None:
        """Drop the runs of up to `dropped` rows, and trim the others to `level`."""
        starts, sizes = self._runs()
        largest = int(sizes.max(initial=0, where=sizes <= dropped))
        self.lost += largest if largest < self._trimmed_to else math.inf
        self._trimmed_to = min(self._trimmed_to, level)
        kept = (sizes > dropped).repeat(sizes)
        for run in np.flatnonzero(sizes > level).tolist():
            kept[starts[run] + int(level) : starts[run] + sizes[run]] = False
        self._rows, self._tails = self._rows[kept], self._tails[kept]

    def _clear(self) -> None:
        self._rows, self._tails, self.names = NO_HASHES, _NO_TAILS, {}
        self.lost, self._trimmed_to, self._unnamed = 0, math.inf, 0

    def _merge(self, others: Sequence[Self]) -> None:
        """Call `settle` and `name` after the last one."""
        for other in others:
            absent = self._absent(other._rows)
            self._insert(other._rows[absent], other._tails[absent])
            self.lost += other.lost
            self._trimmed_to = min(self._trimmed_to, other._trimmed_to)
            self.names = self.names | other.names
            if len(self._rows) >= self._shape[0]:
                self._prune()

    def settle(self) -> None:
        """An evaluator keeps many merged panes, and adds nothing to them, so they get half of the room."""
        if len(self._rows) > self._shape[0] // 2:
            self._prune()

    def _state(self) -> Sequence[object]:
        rows, tails = self._rows.astype("<u8").tobytes(), self._tails.astype("<u4").tobytes()
        return rows, tails, float(self.lost), float(self._trimmed_to), self.names

    def _restore(
        self, rows: bytes, tails: bytes, lost: float, trimmed_to: float, names: dict[int, str]
    ) -> None:
        self._rows = np.frombuffer(rows, "<u8").astype(np.uint64)
        self._tails = np.frombuffer(tails, "<u4").reshape(len(self._rows)).astype(np.uint32)
        self.lost, self._trimmed_to, self.names = lost, trimmed_to, names
        self.name()


def _fitted(names: dict[int, str]) -> dict[int, str]:
    """All the short names, and as many long ones as fit, from the first."""
    if loose_bytes(names.values()) <= LOOSE_BYTES:
        return names
    long = [key for key, name in names.items() if loose_bytes([name]) > _SHORT_NAME]
    dropped = set(long[fitting([names[key] for key in long]) :])
    return {key: name for key, name in names.items() if key not in dropped}


def _woven(is_old: NDArray[np.bool_], old: NDArray[Any], new: NDArray[Any]) -> NDArray[Any]:
    both = np.empty(len(is_old), old.dtype)
    both[is_old], both[~is_old] = old, new
    return both


def _level(sizes: Rows, keys: Rows, room: int) -> float:
    """The most rows that each key may keep, for all to fit in `room`. `keys[i]` keys have `sizes[i]` rows."""
    smaller = np.cumsum(sizes * keys) - sizes * keys
    levels = (room - smaller) // np.cumsum(keys[::-1])[::-1]
    return float(levels[levels < sizes][0]) if (levels < sizes).any() else math.inf
