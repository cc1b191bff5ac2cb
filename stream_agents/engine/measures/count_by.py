"""`measure: count` with `by`"""

from collections.abc import Sequence
from typing import Self

import msgspec

from stream_agents.engine.measures.base import PREVIEW_KEYS, Reading
from stream_agents.engine.measures.common import ByKey, FieldMeasure, merged, sizes, tallied
from stream_agents.engine.measures.stored import Format
from stream_agents.events.batch import Events, Rows
from stream_agents.sketches.estimate import Estimate
from stream_agents.sketches.frequent import FrequentSketch, largest

_MERGED_KEYS = 4 * PREVIEW_KEYS


class Leaders(msgspec.Struct, array_like=True):
    """A preview: the results of the leading keys. Counts add up over panes, and so do their bounds."""

    results: dict[str, tuple[int, int, int]]
    unseen: int
    total: int

    @classmethod
    def of(cls, parts: Sequence["Summary"], size: int) -> Self:
        listed = [part.top(None if isinstance(part, Leaders) else size + 1) for part in parts]
        results = {}
        for key in dict.fromkeys(key for top in listed for key, _ in top):
            value, lower, upper = (
                int(sum(each)) for each in zip(*[p.estimate(key) for p in parts], strict=True)
            )
            results[key] = value, lower, upper
        keys = largest({key: result[0] for key, result in results.items()}, None)
        # In a sketch, no key that `top` left out can have more than the last one that it gave.
        unlisted = sum(
            max(part.unseen, top[-1][1].upper if len(top) > size and not isinstance(part, Leaders) else 0)
            for part, top in zip(parts, listed, strict=True)
        )
        unseen = max([int(unlisted), *(results[key][2] for key in keys[size:])])
        return cls({key: results[key] for key in keys[:size]}, unseen, sum(int(part.total) for part in parts))

    def estimate(self, key: str) -> Estimate:
        return Estimate(*self.results.get(key, (0, 0, self.unseen)))

    def over(self, limit: float) -> list[str]:
        return [key for key, (_, lower, _) in self.results.items() if lower > limit]

    def top(self, n: int | None = None) -> list[tuple[str, Estimate]]:
        return [(key, Estimate(*result)) for key, result in self.results.items()][:n]


Summary = FrequentSketch | Leaders

_FORMAT = Format(tuple[bytes | Leaders])


class CountBy(FieldMeasure[Summary]):
    grows = True

    def __init__(self, by: tuple[str, ...], name: str, model: FrequentSketch, accuracy: str) -> None:
        self.by, self.sketch, self.accuracy = by, name, accuracy
        self._model = model

    def definition(self) -> tuple[str | int | float, ...]:
        return self.sketch, *sizes(self._model)

    def max_bytes(self, key_bytes: int) -> int:
        return self._model.max_bytes(key_bytes)

    def empty(self) -> Summary:
        return self._model.empty()

    def update(self, events: Events, rows: Rows, spans: Sequence[tuple[Summary, int, int]]) -> None:
        values, codes = events.keys(self.by)
        codes = codes[rows]
        for summary, start, stop in spans:
            assert not isinstance(summary, Leaders)
            summary.update(*tallied(values, codes[start:stop]))

    def merge(self, parts: Sequence[Summary]) -> Summary:
        sketches = [part for part in parts if not isinstance(part, Leaders)]
        sketch = merged(self._model, sketches)
        if len(sketches) == len(parts):
            return sketch
        return Leaders.of([sketch, *(part for part in parts if isinstance(part, Leaders))], _MERGED_KEYS)

    def read(self, summary: Summary, before: Summary | None = None) -> Reading:
        total = summary.total
        return ByKey(summary, Estimate(total, total, total))

    def preview(self, summary: Summary) -> Summary:
        if isinstance(summary, Leaders) or (summary.listed <= PREVIEW_KEYS and not summary.unseen):
            return summary
        return Leaders.of([summary], PREVIEW_KEYS)

    def dumps(self, summary: Summary) -> bytes:
        return _FORMAT.dumps((summary if isinstance(summary, Leaders) else summary.to_bytes(),))

    def loads(self, data: bytes) -> Summary:
        (stored,) = _FORMAT.loads(data)
        return stored if isinstance(stored, Leaders) else self._model.from_bytes(stored)
