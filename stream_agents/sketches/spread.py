"""Distinct values for each key, in fixed memory however many keys there are."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from stream_agents.sketches.base import EXACT_UP_TO, OVERHEAD_BYTES, Sketch, entry_bytes, listed, size_for
from stream_agents.sketches.bounds import counted, mean_bounds
from stream_agents.sketches.estimate import Estimate
from stream_agents.sketches.hashing import HASH_RANGE, NO_HASHES, Hashes, hash_values, mix, run_starts
from stream_agents.sketches.key_table import largest

Keys = NDArray[np.object_]

_NO_KEYS: Keys = np.empty(0, object)
_ACCUSING_TAIL = 1e-7
"""The keys that lead are the luckiest of very many, so a lower bound must fail far more rarely than 1%."""


class PairSample(Sketch):
    """Counts each key's distinct values, from the distinct (key, value) pairs that have the least hashes.

    Whether a pair is kept depends on its hash alone, so it does not matter how thinly a key is spread over
    the parts that are merged (one-level filtering, Venkataraman et al. 2005). Exact up to `pairs` pairs. Past
    that, one kept pair stands for `all pairs / pairs`, and a key needs some ten of them to stand out.
    """

    __slots__ = ("_end", "_few", "_hashes", "_keys", "_tally")
    _TAG = b"PS"
    _SHAPE = ("pairs", "seed")

    _few: dict[int, str]
    """The pairs, while they are few. Then `_hashes` holds them in order, and `_keys` their keys."""
    _end: int
    """No pair with a hash below this is missing."""
    _tally: dict[str, int] | None

    def __init__(self, error: float = 0.000025, seed: int = 0, *, pairs: int | None = None) -> None:
        """Sized so that a kept pair stands for a share `error` of all pairs, unless `pairs` is given."""
        super().__init__(max(EXACT_UP_TO, size_for(error, 1) if pairs is None else pairs), seed)

    def add(self, key: str, value: str) -> None:
        self.update([key], [value])

    def update(self, keys: Iterable[str], values: Iterable[str]) -> None:
        keys, values, seed = listed(keys), listed(values), self._shape[-1]
        if len(keys) != len(values):
            raise ValueError(f"expected one value for each of {len(keys)} keys, not {len(values)}")
        self.add_hashes(
            np.array(keys, object), pair_hashes(hash_values(keys, seed), hash_values(values, seed))
        )

    def add_hashes(self, keys: Keys, pairs: Hashes) -> None:
        """Add pairs by an array of their keys and one of their `pair_hashes`."""
        if self._is_few() and len(self._few) + len(pairs) <= EXACT_UP_TO:
            self._few.update(zip(pairs.tolist(), keys.tolist(), strict=True))
            self._tally = None
        else:
            self._add_pairs(pairs, keys)

    def estimate(self, key: str) -> Estimate:
        """How many distinct values any key has, listed or not."""
        return self._scaled(self._kept().get(key, 0))

    def top(self, n: int | None = None) -> list[tuple[str, Estimate]]:
        """The `n` listed keys with most values, or all: largest first, and ties in order of key."""
        return [(key, self.estimate(key)) for key in largest(self._kept(), n)]

    def over(self, limit: float) -> list[str]:
        """The listed keys that surely have more than `limit` values."""
        if self._end == HASH_RANGE and len(self._few) + len(self._hashes) <= limit:
            return []
        kept = self._kept()
        enough = {count for count in set(kept.values()) if self._scaled(count).lower > limit}
        return [key for key, count in kept.items() if count in enough]

    @property
    def unseen(self) -> float:
        """The most that a key which is not listed can have."""
        return self._scaled(0).upper

    def margin(self, limit: float) -> float:
        """How far over `limit` a key must be for `over` to list it 99.8% of the time."""
        if self._end == HASH_RANGE:
            return 0
        counts = range(self._shape[0] + 1)
        enough = bisect_right(counts, limit, key=lambda kept: self._scaled(kept).lower)
        return max(0, self._scaled(max(enough - 1, 0)).upper - limit)

    def only(self, keys: Iterable[str], most: int) -> Self:
        """A sample of these keys' pairs alone, thinned to `most` of them."""
        hashes, all_keys = self._arrays()
        rows = np.flatnonzero(np.fromiter(map(set(keys).__contains__, all_keys.tolist()), np.bool_))
        rows = rows[np.argsort(hashes[rows])]
        part = self.empty()
        part._end = int(hashes[rows[most]]) if len(rows) > most else self._end
        part._hold(hashes[rows[:most]], all_keys[rows[:most]])
        return part

    def max_bytes(self, key_bytes: int = 0) -> int:
        return OVERHEAD_BYTES + self._shape[0] * (entry_bytes(key_bytes) + 16) + EXACT_UP_TO * 60

    def _is_few(self) -> bool:
        return self._end == HASH_RANGE and not len(self._hashes)

    def _scaled(self, kept: int) -> Estimate:
        if self._end == HASH_RANGE:
            return Estimate(kept, kept, kept)
        rate = self._end / HASH_RANGE
        # A key's first pair is only why we know of it. Scaling that up would inflate every one-off key.
        first = min(kept, 1)
        lower = first + mean_bounds(kept - first, _ACCUSING_TAIL)[0] / rate
        return counted(first + (kept - first) / rate, max(kept, lower), mean_bounds(kept)[1] / rate)

    def _kept(self) -> dict[str, int]:
        if self._tally is None:
            self._tally = Counter(self._few.values() or self._keys.tolist())
        return self._tally

    def _add_pairs(self, hashes: Hashes, keys: Keys) -> None:
        mine, my_keys = self._arrays()
        hashes, keys = np.concatenate([mine, hashes]), np.concatenate([my_keys, keys])
        rows = np.flatnonzero(hashes < self._end)
        rows = rows[np.argsort(hashes[rows], kind="stable")]  # Quickest on what is mostly in order.
        rows = rows[run_starts(hashes[rows])]
        if len(rows) > self._shape[0]:
            self._end, rows = int(hashes[rows[self._shape[0]]]), rows[: self._shape[0]]
        self._hold(hashes[rows], keys[rows])

    def _hold(self, hashes: Hashes, keys: Keys) -> None:
        self._few, self._hashes, self._keys, self._tally = {}, hashes, keys, None
        if len(hashes) <= EXACT_UP_TO and self._end == HASH_RANGE:
            self._few = dict(zip(hashes.tolist(), keys.tolist(), strict=True))
            self._hashes, self._keys = NO_HASHES, _NO_KEYS

    def _arrays(self) -> tuple[Hashes, Keys]:
        if not self._few:
            return self._hashes, self._keys
        hashes, keys = np.fromiter(self._few, np.uint64), np.fromiter(self._few.values(), object)
        return np.concatenate([self._hashes, hashes]), np.concatenate([self._keys, keys])

    def _clear(self) -> None:
        self._few, self._hashes, self._keys, self._tally = {}, NO_HASHES, _NO_KEYS, None
        self._end = HASH_RANGE

    def _merge(self, others: Sequence[Self]) -> None:
        for other in others:
            self._few |= other._few
            if not other._is_few() or len(self._few) > EXACT_UP_TO:
                self._end = min(self._end, other._end)
                self._add_pairs(other._hashes, other._keys)
        self._tally = None
        if self._few and not self._is_few():
            self._add_pairs(NO_HASHES, _NO_KEYS)

    def _state(self) -> Sequence[object]:
        if self._is_few():
            hashes = sorted(self._few)
            return None, hashes, list(map(self._few.__getitem__, hashes))
        return self._end - 1, self._hashes.astype("<u8").tobytes(), self._keys.tolist()

    def _restore(self, last: int | None, hashes: Any, keys: list[str]) -> None:
        if last is None:
            self._few = dict(zip(hashes, keys, strict=True))
        else:
            self._end = last + 1
            self._hold(
                np.frombuffer(hashes, "<u8").reshape(len(keys)).astype(np.uint64), np.array(keys, object)
            )


def pair_hashes(keys: Hashes, values: Hashes) -> Hashes:
    """One hash for each pair of hashes, which differs from that of the pair reversed."""
    return mix(mix(keys) ^ values)
