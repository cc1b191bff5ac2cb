"""`share_above` without `by`: the matching events' part of all events."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from stream_agents.engine.measures.base import NO_KEY, AnyMeasure, Measure, Reading
from stream_agents.engine.measures.common import Passed
from stream_agents.engine.measures.stored import SummaryCodec
from stream_agents.events.batch import Events, Mask, Rows

Both = tuple[Any, Any]
"""A summary of the matching events, and one of all."""

_FORMAT = SummaryCodec(tuple[bytes, bytes])


class Rate(Measure[Both]):
    def __init__(self, part: AnyMeasure, whole: AnyMeasure, matches: Callable[[Events], Mask]) -> None:
        self.sketch, self.accuracy = whole.sketch, whole.accuracy
        self._part, self._whole, self._matches = part, whole, matches

    def definition(self) -> tuple[str | int | float, ...]:
        return *self._part.definition(), "rate"

    def max_bytes(self, key_bytes: int) -> int:
        return 64 + self._part.max_bytes(key_bytes) + self._whole.max_bytes(key_bytes)

    def usable(self, events: Events) -> Mask:
        return self._whole.usable(events)

    def empty(self) -> Both:
        return self._part.empty(), self._whole.empty()

    def update(self, events: Events, rows: Rows, spans: Sequence[tuple[Both, int, int]]) -> None:
        self._whole.update(events, rows, [(both[1], start, stop) for both, start, stop in spans])
        matching = self._matches(events)[rows]
        before = np.concatenate([[0], np.cumsum(matching)]).item
        parts = [(both[0], before(start), before(stop)) for both, start, stop in spans]
        self._part.update(events, rows[matching], [span for span in parts if span[1] < span[2]])

    def merge(self, parts: Sequence[Both]) -> Both:
        matching, everything = zip(*parts, strict=True)
        return self._part.merge(matching), self._whole.merge(everything)

    def read(self, summary: Both, before: Both | None = None) -> Reading:
        reading = Passed(self._part.read(summary[0]))
        reading.total = self._whole.read(summary[1]).get(NO_KEY)
        return reading

    def dumps(self, summary: Both) -> bytes:
        return _FORMAT.dumps((self._part.dumps(summary[0]), self._whole.dumps(summary[1])))

    def loads(self, data: bytes) -> Both:
        matching, everything = _FORMAT.loads(data)
        return self._part.loads(matching), self._whole.loads(everything)
