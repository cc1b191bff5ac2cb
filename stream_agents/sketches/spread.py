"""Distinct values for each key, in fixed memory however many keys there are."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from stream_agents.sketches.base import EXACT_UP_TO, OVERHEAD_BYTES, Sketch, entry_bytes, listed, size_for
from stream_agents.sketches.bounds import counted, mean_bounds
from stream_agents.sketches.estimate import Estimate
from stream_agents.sketches.hashing import HASH_RANGE, NO_HASHES, Hashes, hash_values, mix, run_starts
from stream_agents.sketches.key_bytes import LOOSE_BYTES, SPARE_BYTES, loose_bytes
from stream_agents.sketches.key_table import largest, leading
from stream_agents.sketches.texts import Rows, Texts, group, pick, text_id

_ACCUSING_TAIL = 1e-7
"""The keys that lead are the luckiest of very many, so a lower bound must fail far more rarely than 1%."""
_PAIR_BYTES = 8 + 4 + 2 * 8
"""A pair's hash and code, and its key's place and id."""


class Pairs(NamedTuple):
    """(key, value) pairs as columns."""

    hashes: Hashes
    """From `pair_hashes`."""
    codes: NDArray[Any]
    """For each pair, its key's place in `keys`."""
    keys: Sequence[str]

    def take(self, rows: Rows | slice) -> "Pairs":
        return Pairs(self.hashes[rows], self.codes[rows], self.keys)


_NO_PAIRS = Pairs(NO_HASHES, np.empty(0, np.int32), Texts.of([]))


class PairSample(Sketch):
    """Counts each key's distinct values, from the distinct (key, value) pairs that have the least hashes.

    Whether a pair is kept depends on its hash alone, so it does not matter how thinly a key is spread over
    the parts that are merged (one-level filtering, Venkataraman et al. 2005). Exact up to `pairs` pairs. Past
    that, one kept pair stands for `all pairs / pairs`, and a key needs some ten of them to stand out.
    """

    __slots__ = ("_end", "_few", "_many")
    _TAG = b"PS"
    _SHAPE = ("pairs", "seed")

    _few: dict[int, str]
    """The pairs, while they are few."""
    _many: Pairs
    """After that: in order of hash, with each key packed once."""
    _end: int
    """No pair with a hash below this is missing."""

    def __init__(self, error: float = 0.000025, seed: int = 0, *, pairs: int | None = None) -> None:
        """Sized so that a kept pair stands for a share `error` of all pairs, unless `pairs` is given."""
        super().__init__(max(EXACT_UP_TO, size_for(error, 1) if pairs is None else pairs), seed)

    def add(self, key: str, value: str) -> None:
        self.update([key], [value])

    def update(self, keys: Iterable[str], values: Iterable[str]) -> None:
        keys, values, seed = listed(keys), listed(values), self._shape[-1]
        if len(keys) != len(values):
            raise ValueError(f"expected one value for each of {len(keys)} keys, not {len(values)}")
        self.add_hashes(keys, pair_hashes(hash_values(keys, seed), hash_values(values, seed)))

    def add_hashes(self, keys: Iterable[str], pairs: Hashes) -> None:
        """Add pairs by their keys and their `pair_hashes`."""
        self.add_pairs(Pairs(pairs, np.arange(len(pairs)), listed(keys)))

    def add_pairs(self, pairs: Pairs) -> None:
        if not self.add_if_few(pairs):
            self._add_many(pairs)

    def add_if_few(self, pairs: Pairs) -> bool:
        """The quick way, which never drops a pair. False if it has added none, as there would be too many."""
        if not self._is_few() or len(self._few) + len(pairs.hashes) > EXACT_UP_TO:
            return False
        keys = list(pick(pairs.keys, pairs.codes))
        if fits := self._are_few([*self._few.values(), *keys]):
            self._few.update(zip(pairs.hashes.tolist(), keys, strict=True))
        return fits

    def estimate(self, key: str) -> Estimate:
        """How many distinct values any key has, listed or not."""
        if self._is_few():
            return self.scaled(list(self._few.values()).count(key))
        places = np.flatnonzero(Texts.of(self._many.keys).ids == text_id(key))
        return self.scaled(int(np.count_nonzero(self._many.codes == places.item(0))) if len(places) else 0)

    def top(self, n: int | None = None) -> list[tuple[str, Estimate]]:
        """The `n` listed keys with most values, or all: largest first, and ties in order of key."""
        if self._is_few():
            few = Counter(self._few.values())
            return [(key, self.scaled(few[key])) for key in largest(few, n)]
        keys, kept = self.tally()
        names, rows = leading(keys, kept.astype(np.float64), n)
        return list(zip(names, map(self.scaled, kept[rows].tolist()), strict=True))

    def over(self, limit: float) -> list[str]:
        """The listed keys that surely have more than `limit` values."""
        if self.exact and self.size <= limit:
            return []
        if self._is_few():
            return [key for key, kept in Counter(self._few.values()).items() if kept > limit]
        keys, kept = self.tally()
        return keys.take(np.flatnonzero(kept >= self._enough(limit))).tolist()

    @property
    def unseen(self) -> float:
        """The most that a key which is not listed can have."""
        return self.scaled(0).upper

    def margin(self, limit: float) -> float:
        """How far over `limit` a key must be for `over` to list it 99.8% of the time."""
        return 0 if self.exact else max(0, self.scaled(max(self._enough(limit) - 1, 0)).upper - limit)

    @property
    def exact(self) -> bool:
        return self._end == HASH_RANGE

    @property
    def size(self) -> int:
        """How many pairs it holds."""
        return len(self._few) + len(self._many.hashes)

    def pairs(self) -> Pairs:
        """The pairs that it holds now, in order of hash. Later updates do not change them."""
        if not self._few:
            return self._many
        hashes = sorted(self._few)
        keys = list(map(self._few.__getitem__, hashes))
        return _packed(np.array(hashes, np.uint64), np.arange(len(keys)), Texts.of(keys))

    def tally(self) -> tuple[Texts, Rows]:
        """The listed keys, and how many pairs it holds of each."""
        _, codes, keys = self.pairs()
        return Texts.of(keys), np.bincount(codes, minlength=len(keys))

    def scaled(self, kept: int) -> Estimate:
        """The result for a key of which it holds that many pairs."""
        if self.exact:
            return Estimate(kept, kept, kept)
        rate = self._end / HASH_RANGE
        # A key's first pair is only why we know of it. Scaling that up would inflate every one-off key.
        first = min(kept, 1)
        lower = first + mean_bounds(kept - first, _ACCUSING_TAIL)[0] / rate
        return counted(first + (kept - first) / rate, max(kept, lower), mean_bounds(kept)[1] / rate)

    def only(self, keys: Sequence[str], most: int) -> Self:
        """A sample of these keys' pairs alone, thinned to `most` of them."""
        pairs = self.pairs()
        rows = np.flatnonzero(np.isin(Texts.of(pairs.keys).ids, Texts.of(keys).ids)[pairs.codes])
        part = self.empty()
        part._end = int(pairs.hashes[rows[most]]) if len(rows) > most else self._end
        part._hold(part._fitted(pairs.take(rows[:most]), most))
        return part

    def max_bytes(self, key_bytes: int = 0) -> int:
        packed, loose = self._shape[0] * (key_bytes + 8), EXACT_UP_TO * key_bytes
        if self.key_allowance:
            packed, loose = (
                min(packed, self._shape[0] * self.key_allowance + SPARE_BYTES),
                min(loose, LOOSE_BYTES),
            )
        few = loose + EXACT_UP_TO * (entry_bytes(0) + 40)
        return OVERHEAD_BYTES + max(few, packed + self._shape[0] * _PAIR_BYTES)

    def _are_few(self, keys: Collection[str]) -> bool:
        """Whether pairs with these keys may be held in a dict."""
        return len(keys) <= EXACT_UP_TO and not (self.key_allowance and loose_bytes(keys) > LOOSE_BYTES)

    def _fitted(self, pairs: Pairs, room: int) -> Pairs:
        """Thinned until its keys, one for each pair as when stored, fit the allowance for `room` pairs."""
        if not self.key_allowance:
            return pairs
        sizes = Texts.of(pairs.keys).sizes()[pairs.codes]
        fit = int(sizes.cumsum().searchsorted(room * self.key_allowance + SPARE_BYTES, "right"))
        if fit < len(sizes):
            self._end = int(pairs.hashes[fit])
        return pairs.take(slice(fit))

    def _is_few(self) -> bool:
        return self.exact and not len(self._many.hashes)

    def _enough(self, limit: float) -> int:
        """The fewest kept pairs that put a key's lower bound above `limit`."""
        return bisect_right(range(self._shape[0] + 1), limit, key=lambda kept: self.scaled(kept).lower)

    def _add_many(self, more: Pairs) -> None:
        mine, room = self.pairs(), self._shape[0]
        rows = np.flatnonzero(more.hashes < self._end)
        hashes = np.concatenate([mine.hashes, more.hashes[rows]])
        order = np.argsort(hashes, kind="stable")  # Quickest on what is mostly in order.
        order = order[run_starts(hashes[order])]
        if len(order) > room:
            self._end = int(hashes[order[room]])
        order = order[: min(room, np.count_nonzero(hashes[order] < self._end))]
        is_new = order >= len(mine.hashes)
        if not is_new.any() and len(order) == len(self._many.hashes) and not self._few:
            return
        new_keys = Texts.of(pick(more.keys, more.codes[rows[order[is_new] - len(mine.hashes)]]))
        codes = np.empty(len(order), np.intp)
        codes[is_new] = len(mine.keys) + np.arange(len(new_keys))
        codes[~is_new] = mine.codes[order[~is_new]]
        self._hold(
            self._fitted(Pairs(hashes[order], codes, Texts.joined([Texts.of(mine.keys), new_keys])), room)
        )

    def _hold(self, pairs: Pairs) -> None:
        hashes, codes, keys = pairs
        if len(hashes) <= EXACT_UP_TO and self.exact and self._are_few(few := list(pick(keys, codes))):
            self._few, self._many = dict(zip(hashes.tolist(), few, strict=True)), _NO_PAIRS
        else:
            self._few, self._many = {}, _packed(hashes, codes, Texts.of(keys))

    def _clear(self) -> None:
        self._few, self._many, self._end = {}, _NO_PAIRS, HASH_RANGE

    def _merge(self, others: Sequence[Self]) -> None:
        few: dict[int, str] = {}
        for other in others:
            if other._is_few():
                few |= other._few
            elif not self.size and self.exact:
                self._many, self._end = other._many, other._end
            else:
                self._end = min(self._end, other._end)
                self._add_many(other._many)
            if len(few) > self._shape[0]:
                self.add_hashes(few.values(), np.fromiter(few, np.uint64))
                few = {}
        if self._is_few() and self._are_few([*self._few.values(), *few.values()]):
            self._few |= few
        elif few:
            self.add_hashes(few.values(), np.fromiter(few, np.uint64))

    def _state(self) -> Sequence[object]:
        if self._is_few():
            hashes = sorted(self._few)
            return None, hashes, list(map(self._few.__getitem__, hashes))
        many = self._many
        return self._end - 1, many.hashes.astype("<u8").tobytes(), list(pick(many.keys, many.codes))

    def _restore(self, last: int | None, hashes: Any, keys: list[str]) -> None:
        if last is None:
            self._few = dict(zip(hashes, keys, strict=True))
        else:
            self._end = last + 1
            hashes = np.frombuffer(hashes, "<u8").reshape(len(keys)).astype(np.uint64)
            self._hold(Pairs(hashes, np.arange(len(keys)), keys))


def _packed(hashes: Hashes, codes: Rows, keys: Texts) -> Pairs:
    """The same pairs, with each of their keys once and no other key."""
    firsts, places = group(keys.ids[codes])
    return Pairs(hashes, places.astype(np.int32), keys.take(codes[firsts]))


def pair_hashes(keys: Hashes, values: Hashes) -> Hashes:
    """One hash for each pair of hashes, which differs from that of the pair reversed."""
    return mix(mix(keys) ^ values)
