"""`measure: distinct` with `by`"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from stream_agents.engine.measures.base import PREVIEW_KEYS, Reading
from stream_agents.engine.measures.common import ByKey, SizedMeasure, merged
from stream_agents.engine.measures.stored import SummaryCodec
from stream_agents.events.batch import Events, Rows
from stream_agents.sketches import Estimate, PairSample, hash_values
from stream_agents.sketches.spread import pair_hashes

_PREVIEW_PAIRS = 2_048
_FORMAT = SummaryCodec(tuple[bytes, int, tuple[str, ...]])


class Pairs(NamedTuple):
    sample: PairSample
    omitted: int = 0
    """The most values that previews left out for one key."""
    intact: tuple[str, ...] = ()
    """The keys for which they left out none."""

    @property
    def unseen(self) -> float:
        return self.sample.unseen + self.omitted

    def estimate(self, key: str) -> Estimate:
        estimate = self.sample.estimate(key)
        if self.omitted and key not in self.intact:
            return estimate._replace(upper=estimate.upper + self.omitted)
        return estimate

    def over(self, limit: float) -> list[str]:
        return self.sample.over(limit)

    def margin(self, limit: float) -> float:
        return self.sample.margin(limit) + self.omitted

    def top(self, n: int | None = None) -> list[tuple[str, Estimate]]:
        return [(key, self.estimate(key)) for key, _ in self.sample.top(n)]


class DistinctBy(SizedMeasure[Pairs, PairSample]):
    grows = True
    text: str

    def __init__(self, of: str, by: tuple[str, ...], name: str, model: PairSample, accuracy: str) -> None:
        super().__init__(name, model, accuracy)
        self.text, self.by = of, by

    def empty(self) -> Pairs:
        return Pairs(self._model.empty())

    def update(self, events: Events, rows: Rows, spans: Sequence[tuple[Pairs, int, int]]) -> None:
        values, codes = events.keys(self.by)
        codes, seed = codes[rows], self._model.shape["seed"]
        key_hashes = events.hashes(self.by[0]) if len(self.by) == 1 else hash_values(values, seed)
        pairs = pair_hashes(key_hashes[codes], events.hashes(self.text)[events.text(self.text).codes[rows]])
        keys = np.fromiter(values, object, len(values))[codes]
        for summary, start, stop in spans:
            summary.sample.add_hashes(keys[start:stop], pairs[start:stop])

    def merge(self, parts: Sequence[Pairs]) -> Pairs:
        sample = merged(self._model, [part.sample for part in parts])
        previews = [part for part in parts if part.omitted]
        if not previews:
            return Pairs(sample)
        intact = set.intersection(*(set(part.intact) for part in previews))
        return Pairs(sample, sum(part.omitted for part in previews), tuple(sorted(intact)))

    def read(self, summary: Pairs, before: Pairs | None = None) -> Reading:
        return ByKey(summary)

    def preview(self, summary: Pairs, size: int = PREVIEW_KEYS) -> Pairs:
        top = summary.sample.top(size + 1)
        keys = [key for key, _ in top[:size]]
        omitted = summary.omitted + (int(top[-1][1].upper) if len(top) > size else 0)
        intact = [key for key in keys if key in summary.intact or not summary.omitted]
        return Pairs(summary.sample.only(keys, _PREVIEW_PAIRS), omitted, tuple(intact))

    def dumps(self, summary: Pairs) -> bytes:
        return _FORMAT.dumps((summary.sample.to_bytes(), summary.omitted, summary.intact))

    def loads(self, data: bytes) -> Pairs:
        sample, omitted, intact = _FORMAT.loads(data)
        return Pairs(PairSample.from_bytes(sample), omitted, intact)
