"""One question's summary of one slice of time."""

from collections.abc import Sequence
from typing import Any, Self

from stream_agents.engine.measures.base import MOST_PREVIEW_KEYS, PREVIEW_KEYS, AnyMeasure
from stream_agents.sketches.key_bytes import fitting
from stream_agents.sketches.tiny import TINY

StoredPane = tuple[int, bytes]

SMALL_PANE_BYTES = 32_000


class Pane:
    """Holds a summary as an object, as bytes or as both, and converts only when it must.

    Replay never pays for bytes, a checkpoint seldom encodes an unchanged pane again, and a pane that waits
    for a slower partition stays in its small form.
    """

    __slots__ = ("_checkpointed", "_data", "_leaders", "_preview", "_summary", "events", "measure")

    def __init__(
        self, measure: AnyMeasure, events: int, summary: Any = None, data: bytes | None = None
    ) -> None:
        self.measure = measure
        self.events = events
        self._summary = summary
        self._data = data
        self._checkpointed = 0
        self._leaders: tuple[dict[str, float], float] | None = None
        self._preview: tuple[int, Pane] | None = None

    @classmethod
    def load(cls, measure: AnyMeasure, stored: StoredPane) -> Self:
        return cls(measure, stored[0], data=stored[1])

    @classmethod
    def merged(cls, panes: Sequence[Self]) -> Self:
        if len(panes) == 1:
            return panes[0]
        measure = panes[0].measure
        events, summary = sum([pane.events for pane in panes]), None
        if events <= TINY * len(panes):
            stored = [pane._data for pane in panes if pane._summary is None and pane._data]
            summary = measure.merge_tiny(stored) if len(stored) == len(panes) else None
        if summary is None:
            summary = measure.merge([p.summary if p._summary is None else p._summary for p in panes])
        return cls(measure, events, summary)

    @property
    def summary(self) -> Any:
        if self._summary is None:
            self._summary = self.measure.empty() if self._data is None else self.measure.loads(self._data)
        return self._summary

    def grow(self, events: int) -> Any:
        """The summary, for the caller to add that many events to."""
        summary = self.summary
        self.events += events
        self._data = self._leaders = self._preview = None
        return summary

    def preview(self, size: int = PREVIEW_KEYS) -> "Pane":
        if self._preview is None or self._preview[0] != size:
            self._preview = size, Pane(self.measure, self.events, self.measure.preview(self.summary, size))
        return self._preview[1]

    def leaders(self) -> tuple[dict[str, float], float]:
        """Upper bounds for the leading keys, and about the most that any other has."""
        if self._leaders is None:
            reading = self.measure.read(self.summary)
            top = reading.top(MOST_PREVIEW_KEYS)
            uppers = {key: estimate.upper for key, estimate in top[: fitting([key for key, _ in top])]}
            least = min(uppers.values()) if len(uppers) < len(top) or len(top) == MOST_PREVIEW_KEYS else 0
            self._leaders = uppers, max(least, reading.unseen)
        return self._leaders

    def shelve(self) -> None:
        """Keep only the bytes, which are far smaller, until the summary is wanted again."""
        self.store()
        self._summary = self._leaders = self._preview = None

    def checkpoint(self) -> StoredPane:
        """`store`, after which a large pane is held in one form: as bytes if it has stopped growing."""
        stored = self.store()
        if len(stored[1]) > SMALL_PANE_BYTES:
            if self._checkpointed == self.events or self._summary is None:
                self.shelve()
            else:
                self._data = self._preview = None
        self._checkpointed = self.events
        return stored

    def store(self) -> StoredPane:
        if self._data is None:
            self._data = self.measure.dumps(self.summary)
        return self.events, self._data
