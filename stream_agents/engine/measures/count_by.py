"""`measure: count` with `by`"""

from collections.abc import Sequence
from typing import Self

import msgspec

from stream_agents.engine.measures.base import MOST_PREVIEW_KEYS, PREVIEW_KEYS, Reading
from stream_agents.engine.measures.common import ByKey, SizedMeasure, merged, tallied
from stream_agents.engine.measures.stored import SummaryCodec
from stream_agents.events.batch import Events, Rows
from stream_agents.sketches.estimate import Estimate
from stream_agents.sketches.frequent import FrequentSketch
from stream_agents.sketches.key_table import largest


class Leaders(msgspec.Struct, array_like=True):
    """A preview: the results of the leading keys. Counts add up over panes, and so do their bounds."""

    results: dict[str, tuple[int, int, int]]
    unseen: int
    total: int

    @classmethod
    def of(cls, sketch: FrequentSketch, size: int) -> Self:
        top, unseen = sketch.top(size + 1), sketch.unseen
        if len(top) > size:
            # The sketch ranks by one end of the interval, and no interval is wider than `unseen`.
            last = top.pop()[1]
            unseen = max(last.upper, last.lower + unseen)
        results = {key: (int(value), int(lower), int(upper)) for key, (value, lower, upper) in top}
        return cls(results, int(unseen), int(sketch.total))

    @classmethod
    def added(cls, parts: Sequence[Self]) -> Self:
        unseen = sum(part.unseen for part in parts)
        sums: dict[str, tuple[int, int, int]] = {}
        for part in parts:
            for key, (value, lower, upper) in part.results.items():
                old = sums.get(key, (0, 0, unseen))
                sums[key] = old[0] + value, old[1] + lower, old[2] + upper - part.unseen
        keys = largest({key: result[0] for key, result in sums.items()}, None)
        unseen = max([unseen, *(sums[key][2] for key in keys[MOST_PREVIEW_KEYS:])])
        return cls(
            {key: sums[key] for key in keys[:MOST_PREVIEW_KEYS]}, unseen, sum(part.total for part in parts)
        )

    def estimate(self, key: str) -> Estimate:
        return Estimate(*self.results.get(key, (0, 0, self.unseen)))

    def over(self, limit: float) -> list[str]:
        return [key for key, (_, lower, _) in self.results.items() if lower > limit]

    def margin(self, limit: float) -> float:
        return max([self.unseen, *(upper - lower for _, lower, upper in self.results.values())])

    def top(self, n: int | None = None) -> list[tuple[str, Estimate]]:
        return [(key, Estimate(*result)) for key, result in self.results.items()][:n]


Summary = FrequentSketch | Leaders

_FORMAT = SummaryCodec(tuple[bytes | Leaders])


class CountBy(SizedMeasure[Summary, FrequentSketch]):
    grows = True

    def __init__(self, by: tuple[str, ...], name: str, model: FrequentSketch, accuracy: str) -> None:
        super().__init__(name, model, accuracy)
        self.by = by

    def empty(self) -> Summary:
        return self._model.empty()

    def update(self, events: Events, rows: Rows, spans: Sequence[tuple[Summary, int, int]]) -> None:
        for summary, keys, counts in tallied(events.keys(self.by), rows, spans):
            assert not isinstance(summary, Leaders)
            summary.update(keys, counts)

    def merge(self, parts: Sequence[Summary]) -> Summary:
        sketches = [part for part in parts if not isinstance(part, Leaders)]
        sketch = merged(self._model, sketches)
        if len(sketches) == len(parts):
            return sketch
        previews = [part for part in parts if isinstance(part, Leaders)]
        return Leaders.added([Leaders.of(sketch, MOST_PREVIEW_KEYS), *previews])

    def read(self, summary: Summary, before: Summary | None = None) -> Reading:
        total = summary.total
        return ByKey(summary, Estimate(total, total, total))

    def preview(self, summary: Summary, size: int = PREVIEW_KEYS) -> Summary:
        if isinstance(summary, Leaders) or summary.total <= size:
            return summary
        return Leaders.of(summary, size)

    def dumps(self, summary: Summary) -> bytes:
        return _FORMAT.dumps((summary if isinstance(summary, Leaders) else summary.to_bytes(),))

    def loads(self, data: bytes) -> Summary:
        (stored,) = _FORMAT.loads(data)
        return stored if isinstance(stored, Leaders) else self._model.from_bytes(stored)
