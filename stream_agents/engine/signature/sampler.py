"""The measure that samples events for `explain`.

It has a question of its own, so adding `explain` to a rule leaves the rule's stored counts as they are.
"""

from collections.abc import Sequence

import numpy as np
from xxhash import xxh3_64_intdigest

from stream_agents.engine.measures.base import PREVIEW_KEYS, Measure, Reading
from stream_agents.engine.measures.common import Single
from stream_agents.engine.measures.stored import SummaryCodec
from stream_agents.engine.signature.sample import EVENT_BYTES, EventSample, Values
from stream_agents.events.batch import MISSING, Column, Events, Mask, Rows
from stream_agents.events.values.columns import encode, shorten
from stream_agents.sketches.base import OVERHEAD_BYTES
from stream_agents.sketches.bounds import exactly
from stream_agents.sketches.hashing import HASH_RANGE, Hashes, mix
from stream_agents.sketches.texts import pick

NO_VALUE = "-"
"""For a field that an event lacks, as logs write it. No field has it as its value."""
VALUE_BYTES = 256

_BYTES_OBJECT = 40
_SIZE, _PREVIEW_SIZE = 1_024, 256
_SIZE_WITH_BY, _PREVIEW_SIZE_WITH_BY = 4_096, 512
"""Larger, since only the firing key's part of the sample describes it."""
_FORMAT = SummaryCodec(tuple[list[tuple[list[bytes], bytes]], bytes, int, int, int, int])


class Sampler(Measure[EventSample]):
    """The columns are the `explain` fields, a `distinct` rule's `of`, and last the key of one with `by`."""

    sketch, accuracy = "bottom-k", "a uniform sample"

    def __init__(
        self,
        fields: tuple[str, ...],
        by: tuple[str, ...],
        seed: int,
        *,
        previews: bool,
        of: str | None = None,
    ) -> None:
        self.grows = previews
        self._texts = (*fields, of) if of and of not in fields else fields
        self.of_column = self._texts.index(of) if of else None
        self.size = _SIZE_WITH_BY if by else _SIZE
        self._preview_size = _PREVIEW_SIZE_WITH_BY if by else _PREVIEW_SIZE
        self.fields, self._by, self._seed = fields, by, seed % HASH_RANGE

    def definition(self) -> tuple[str | int | float, ...]:
        return self.sketch, self.size, VALUE_BYTES, *self._texts

    def max_bytes(self, key_bytes: int) -> int:
        return OVERHEAD_BYTES + self.size * self.event_bytes()

    def preview_bytes(self, key_bytes: int) -> int:
        return 2 * self._preview_size * self.event_bytes()

    def event_bytes(self) -> int:
        return 8 + EVENT_BYTES + (len(self._texts) + bool(self._by)) * (8 + _BYTES_OBJECT)

    def usable(self, events: Events) -> Mask:
        return np.ones(len(events.times), np.bool_)

    def empty(self) -> EventSample:
        return EventSample.empty(len(self._texts) + bool(self._by))

    def update(self, events: Events, rows: Rows, spans: Sequence[tuple[EventSample, int, int]]) -> None:
        """Values are looked up only for the events that get in, which in a busy pane are few."""
        chosen: list[tuple[EventSample, Rows, Hashes]] = []
        for sample, start, stop in spans:
            if start < stop:
                priorities = self._draw(sample, events, rows[start:stop])
                if len(places := sample.make_room(priorities, self.size)):
                    chosen.append((sample, rows[start:stop][places], priorities[places]))
        if chosen:
            values, start = self._values(events, np.concatenate([picked for _, picked, _ in chosen])), 0
            for sample, picked, priorities in chosen:
                sample.extend(values[start : start + len(picked)], priorities, self.size)
                start += len(picked)

    def _draw(self, sample: EventSample, events: Events, rows: Rows) -> Hashes:
        """Count these events in. A priority follows from an event's time and place in its pane."""
        if not sample.events:
            sample.salt = xxh3_64_intdigest(events.raw(rows.item(0)), self._seed)
        times, places = (
            events.times[rows],
            np.arange(sample.events, sample.events + len(rows), dtype=np.uint64),
        )
        sample.events += len(rows)
        sample.last = max(sample.last, int(times.max()))
        return mix(mix(places ^ np.uint64(sample.salt)) + times.astype(np.uint64)) >> np.uint64(1)

    def _values(self, events: Events, rows: Rows) -> Values:
        columns = [_texts(events.text_at(field, rows), VALUE_BYTES) for field in self._texts]
        if self._by:
            keys, codes = events.keys(self._by)
            columns.append(_texts(Column(keys, codes[rows])))
        return np.stack(columns, axis=1)

    def merge(self, parts: Sequence[EventSample]) -> EventSample:
        return EventSample.merged(parts, self.size)

    def read(self, summary: EventSample, before: EventSample | None = None) -> Reading:
        return Single(exactly(summary.events))

    def preview(self, summary: EventSample, size: int = PREVIEW_KEYS) -> EventSample:
        return EventSample.merged([summary], self._preview_size)

    def dumps(self, summary: EventSample) -> bytes:
        encoded = (encode(column.tolist()) for column in summary.values.T)
        columns = [(list(distinct), codes.astype("<u2").tobytes()) for distinct, codes in encoded]
        priorities = summary.priorities.astype("<u8").tobytes()
        return _FORMAT.dumps((columns, priorities, summary.end, summary.events, summary.last, summary.salt))

    def loads(self, data: bytes) -> EventSample:
        columns, priorities, *numbers = _FORMAT.loads(data)
        values = [np.array(distinct, object)[np.frombuffer(codes, "<u2")] for distinct, codes in columns]
        return EventSample(
            np.stack(values, axis=1), np.frombuffer(priorities, "<u8").astype(np.uint64), *numbers
        )


def _texts(column: Column, longest: int | None = None) -> Values:
    codes, places = np.unique(column.codes, return_inverse=True)
    texts = list(map(str.encode, pick(column.values, codes[codes != MISSING])))
    if longest and max(map(len, texts), default=0) > longest:
        texts = [shorten(text.decode(), longest).encode() for text in texts]
    return np.array([NO_VALUE.encode()] * (len(codes) - len(texts)) + texts, object)[places]
