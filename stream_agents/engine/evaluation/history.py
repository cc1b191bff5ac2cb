"""Previews of one question's past panes, so that late events can be added to those that were on time."""

from stream_agents.engine.event_time import HOUR_MS
from stream_agents.engine.pane import Pane, StoredPane
from stream_agents.engine.plan import Question

HISTORY_BYTES = 512_000
"""In their stored form. Where an hour of them takes more, older late events are evaluated by themselves."""

_LEAST_KEYS = 8
_PANE_BYTES = 200
_EVENT_BYTES = 50


class History:
    def __init__(self, question: Question, stored: dict[int, StoredPane]) -> None:
        self._question = question
        window_ms = max(rule.window_ms for rule in question.rules)
        self.kept_ms = HOUR_MS + window_ms
        self._panes_in_window = window_ms // question.pane_ms
        self._panes: dict[int, Pane] = {}
        self._bytes = 0
        for start, pane in stored.items():
            self._keep(start, Pane.load(question.measure, pane))

    def add(self, start: int, pane: Pane) -> None:
        if pane.events > _LEAST_KEYS:
            size = self._question.preview_size(pane, 4 * self._panes_in_window, _LEAST_KEYS)
            pane = Pane.load(pane.measure, pane.preview(size).store())
        self._keep(start, pane)

    def _keep(self, start: int, pane: Pane) -> None:
        self._panes[start] = pane
        self._bytes += _size(pane)
        while self._panes and (self._bytes > HISTORY_BYTES or next(iter(self._panes)) < start - self.kept_ms):
            self._bytes -= _size(self._panes.pop(next(iter(self._panes))))

    def between(self, start: int, end: int) -> list[Pane]:
        starts = range(start, end, self._question.pane_ms)
        # Copies, so that what is kept stays in its small form.
        return [Pane.load(p.measure, p.store()) for each in starts if (p := self._panes.get(each))]

    def save(self) -> dict[int, StoredPane]:
        return {start: pane.store() for start, pane in self._panes.items()}


def _size(pane: Pane) -> int:
    """Tiny panes are guessed, since a sparse stream has too many to encode each."""
    return _PANE_BYTES + (len(pane.store()[1]) if pane.events > _LEAST_KEYS else _EVENT_BYTES * pane.events)
