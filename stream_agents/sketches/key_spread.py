"""Distinct values for each key, from two sketches that make up for each other."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from stream_agents.sketches.bounds import whole, wholes
from stream_agents.sketches.estimate import Estimate
from stream_agents.sketches.frequent import Listing
from stream_agents.sketches.hashing import Hashes, hash_values
from stream_agents.sketches.held_pairs import HeldPairs
from stream_agents.sketches.key_table import Numbers, leading
from stream_agents.sketches.spread import Pairs, PairSample
from stream_agents.sketches.texts import Rows, Texts, group, text_id

_ROWS_FOR_EACH_PAIR = 2.5
"""Held pairs for each sampled one. With the keys packed, the two then take what a sample of strings would."""
_PAIRS_FOR_EACH_NAME = 40
_LEAST_NAMES = 64


@dataclass(slots=True)
class KeySpread:
    """A uniform sample of pairs sizes up huge keys. Held pairs find the modest ones in a crowd."""

    sample: PairSample
    held: HeldPairs | None = None
    """None while the sample has every pair."""

    @classmethod
    def of_sample(cls, sample: PairSample) -> Self:
        """Where there is only a sample, its pairs are held, and any number of others may be missing."""
        if sample.exact:
            return cls(sample)
        held = _held(sample, sample.pairs())
        held.lost = math.inf
        return cls(sample, held)

    @classmethod
    def merged(cls, parts: Sequence[Self]) -> Self:
        sample = parts[0].sample.empty()
        sample.merge(*[part.sample for part in parts])
        if sample.exact:
            return cls(sample)
        held = _no_held(sample)
        for part in parts:
            held.merge(part.held or _held(sample, part.sample.pairs()))
        held.settle()
        # A key with one value in each part is named in none, but is in their samples.
        named = held.name()
        for keys in (part.sample.pairs().keys for part in parts):
            named = named or held.name(keys, _hashes(sample, keys))
        return cls(sample, held)

    def add(self, pairs: Pairs, key_hashes: Hashes) -> None:
        """`key_hashes` are those of `pairs.keys`."""
        sample = self.sample
        if sample.add_if_few(pairs):
            return
        before = None if self.held else sample.pairs()
        sample.add_pairs(pairs)
        if before and not sample.exact:
            self.held = _held(sample, before)
        if self.held:
            self.held.add(key_hashes[pairs.codes], pairs.hashes)
            self.held.name(pairs.keys, key_hashes)

    def only(self, keys: list[str], most_sampled: int, most_held: int) -> Self:
        """These keys' pairs alone, thinned to those numbers."""
        sample = self.sample.only(keys, most_sampled)
        if sample.exact:
            return type(self)(sample)
        held = self.held or _held(sample, self.sample.only(keys, sample.shape["pairs"]).pairs())
        return type(self)(sample, held.only(keys, _hashes(sample, keys), most_held))

    def read(self) -> "PairSample | JointAnswers":
        return JointAnswers(self.sample, self.held) if self.held else self.sample

    def max_bytes(self, key_bytes: int) -> int:
        return self.sample.max_bytes(key_bytes) + _no_held(self.sample).max_bytes(key_bytes)


class JointAnswers:
    """Each key's interval is where those of the two sketches overlap."""

    def __init__(self, sample: PairSample, held: HeldPairs) -> None:
        self._sample, self._held = sample, held
        self.unseen = whole(min(sample.unseen, held.unseen))

    def estimate(self, key: str) -> Estimate:
        rows = np.flatnonzero(self._listing[0].ids == text_id(key))
        if not len(rows):
            return Estimate(0, 0, self.unseen)
        return Estimate(*(whole(column.item(rows.item(0))) for column in self._listing[1:]))

    def top(self, n: int | None = None) -> list[tuple[str, Estimate]]:
        keys, values, lowers, uppers = self._listing
        names, rows = leading(keys, values, n)
        columns = (wholes(column[rows]) for column in (values, lowers, uppers))
        return list(zip(names, map(Estimate, *columns), strict=True))

    def over(self, limit: float) -> list[str]:
        keys, _, lowers, _ = self._listing
        return keys.take(np.flatnonzero(lowers > limit)).tolist()

    def margin(self, limit: float) -> float:
        return whole(min(self._sample.margin(limit), self._held.margin(limit)))

    def most_besides(self, leaders: list[str]) -> float:
        """The most that any other key can have."""
        keys, _, _, uppers = self._listing
        return whole(float(uppers.max(initial=self.unseen, where=~np.isin(keys.ids, Texts.of(leaders).ids))))

    @cached_property
    def _listing(self) -> Listing:
        """The keys that are named among the held pairs, then the sample's other keys."""
        names, (sampled, counts) = self._held.names, self._sample.tally()
        keys = Texts.joined([Texts.of(list(names.values())), sampled])
        firsts, places = group(keys.ids)
        kept = np.zeros(len(firsts), np.intp)
        kept[places[len(names) :]] = counts
        least, most = np.zeros(len(firsts)), np.full(len(firsts), self._held.unseen)
        least[: len(names)], most[: len(names)] = self._held.bounds(np.fromiter(names, np.uint64))
        return keys if len(firsts) == len(keys) else keys.take(firsts), *self._joined(kept, least, most)

    def _joined(self, kept: Rows, least: Numbers, most: Numbers) -> tuple[Numbers, Numbers, Numbers]:
        """From each key's pairs in the sample, and its bounds by the held pairs."""
        table = np.zeros((3, kept.max(initial=0) + 1))
        for count in np.flatnonzero(np.bincount(kept)).tolist():
            table[:, count] = self._sample.scaled(count)
        values, lowers, uppers = (column[kept] for column in table)
        held_is_closer = most - least < uppers - lowers
        lowers = np.maximum(np.minimum(lowers, most), least)
        # More may be held than the sample allows for, which is then wrong about this key.
        uppers = np.minimum(np.where(uppers < least, least + uppers, uppers), most)
        return np.where(held_is_closer, lowers, values.clip(lowers, uppers)), lowers, uppers


def _hashes(sample: PairSample, keys: Sequence[str]) -> Hashes:
    return hash_values(keys, sample.shape["seed"])


def _no_held(sample: PairSample) -> HeldPairs:
    pairs = sample.shape["pairs"]
    return HeldPairs(int(_ROWS_FOR_EACH_PAIR * pairs), max(_LEAST_NAMES, pairs // _PAIRS_FOR_EACH_NAME))


def _held(sample: PairSample, pairs: Pairs) -> HeldPairs:
    """`pairs`, held in a sketch of the size that goes with `sample`."""
    held, key_hashes = _no_held(sample), _hashes(sample, pairs.keys)
    held.add(key_hashes[pairs.codes], pairs.hashes)
    held.name(pairs.keys, key_hashes)
    return held
