"""`burst: {factor, baseline, min, relearn}`"""

from collections.abc import Iterable
from math import inf
from statistics import median

import msgspec

from stream_agents.config.model import Rule
from stream_agents.config.triggers import Burst
from stream_agents.engine.evaluation.triggers.base import Trigger, Verdict, WindowView
from stream_agents.engine.event_time import NEVER
from stream_agents.engine.measures.base import NO_KEY, AnyMeasure

REMEMBERED_KEYS = 512


class _Past(msgspec.Struct):
    """A closed window, by upper bounds, so that sketch error can raise a baseline and never lower it."""

    values: dict[str, float]
    rest: float | None
    """For any other key: None where the measure has no value without events."""
    masks: dict[str, float] = {}
    """For a key that was in breach, its baseline at the time, which stands in for its value."""


class _History(msgspec.Struct):
    windows: dict[int, _Past] = {}
    """By end, in order. An empty window is left out."""
    surges: dict[str, int] = {}
    """For each key in breach, when that began."""
    span_ms: int = 0
    """How far back `windows` is kept."""
    known_after: int = NEVER
    """A window that ends by this is missing because the rule was edited, and not because it was empty."""


class BurstTrigger(Trigger):
    name = "burst"
    early = True

    def __init__(self, settings: Burst, rule: Rule, measure: AnyMeasure) -> None:
        self._burst = settings
        self._window_ms = rule.window_ms
        self._span_ms = settings.baseline_ms // rule.window_ms * rule.window_ms
        self._keys = REMEMBERED_KEYS if rule.by else 1
        self._slide_ms = rule.slide_ms
        empty = measure.read(measure.empty()).get(NO_KEY)
        self._nothing = _Past({}, empty.value if empty else None)
        self._history = _History()

    def suspects(self, window: WindowView) -> Iterable[str]:
        return window.reading.over(self._burst.min)

    def evaluate(self, window: WindowView, key: str) -> Verdict | None:
        baseline = self._baseline(window, key)
        if baseline is None:
            # With no baseline an open incident could never end, so `min` alone may end it.
            verdict = Verdict.ceiling(window.reading.get(key), self._burst.min)
            return verdict if verdict.within else None
        limit = max(self._burst.limit * baseline, self._burst.min)
        return Verdict.ceiling(window.reading.get(key), limit, baseline)

    def _baseline(self, window: WindowView, key: str) -> float | None:
        earliest = window.start - self._span_ms
        if earliest < window.seen_from or earliest + self._window_ms <= self._history.known_after:
            return None
        values = []
        for end in range(window.start, window.start - self._span_ms, -self._window_ms):
            past = self._history.windows.get(end, self._nothing)
            # A window that has not closed could hold anything.
            value = inf if end > window.closed else past.masks.get(key, past.values.get(key, past.rest))
            if value is not None:
                values.append(value)
        baseline = median(values) if values else inf
        return baseline if baseline < inf else None

    def learn(self, window: WindowView, breaches: dict[str, Verdict]) -> None:
        history = self._history
        history.surges = {key: history.surges.get(key, window.end) for key in breaches}
        if window.events:
            top = window.reading.top(REMEMBERED_KEYS + 1)
            rest = self._nothing.rest
            if len(top) > REMEMBERED_KEYS:
                rest = top.pop()[1].upper
            elif window.reading.unseen:
                rest = window.reading.unseen
            past = history.windows[window.end] = _Past({key: e.upper for key, e in top}, rest)
            for key in past.values.keys() & breaches.keys():
                self._mask(key, window.end, breaches[key].baseline)
        for end in list(history.windows):
            if end > window.start - self._span_ms:
                break
            del history.windows[end]

    def _mask(self, key: str, end: int, baseline: float | None) -> None:
        history = self._history
        if baseline is not None and end - history.surges[key] < self._burst.relearn_ms:
            history.windows[end].masks[key] = baseline
        else:
            for past in history.windows.values():
                past.masks.pop(key, None)

    def max_bytes(self, key_bytes: int) -> int:
        windows = (self._burst.baseline_ms + self._window_ms) // self._slide_ms
        return windows * self._keys * (key_bytes + 400)

    def save(self) -> bytes:
        return msgspec.msgpack.encode(self._history)

    def load(self, data: bytes, closed: int) -> None:
        history = self._history = msgspec.msgpack.decode(data, type=_History) if data else _History()
        history.known_after = max(history.known_after, closed - history.span_ms)
        history.span_ms = self._span_ms + self._window_ms
