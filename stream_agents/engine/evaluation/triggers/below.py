"""`below: N`"""

from collections.abc import Iterable

import msgspec

from stream_agents.config.model import Rule
from stream_agents.config.triggers import Below
from stream_agents.engine.evaluation.triggers.base import Trigger, Verdict, WindowView
from stream_agents.engine.measures.base import NO_KEY, AnyMeasure


class BelowTrigger(Trigger):
    """With `by`, a key that was in the last window and is not in this one has fallen to nothing."""

    name = "below"

    def __init__(self, settings: Below, rule: Rule, measure: AnyMeasure) -> None:
        self._limit = settings.limit
        self._keyed = bool(rule.by)
        self._watched: list[str] = []

    def suspects(self, window: WindowView) -> Iterable[str]:
        return dict.fromkeys(self._watched + _keys(window)) if self._keyed else (NO_KEY,)

    def evaluate(self, window: WindowView, key: str) -> Verdict:
        estimate = window.reading.get(key)
        if estimate is None:
            return Verdict(None, self._limit, False, True)
        breach = window.whole and estimate.upper < self._limit
        return Verdict(estimate, self._limit, breach, estimate.lower >= self._limit)

    def learn(self, window: WindowView, breaches: dict[str, Verdict]) -> None:
        if self._keyed:
            self._watched = _keys(window)

    def save(self) -> bytes:
        return msgspec.msgpack.encode(self._watched)

    def load(self, data: bytes, closed: int) -> None:
        self._watched = msgspec.msgpack.decode(data, type=list[str]) if data else []


def _keys(window: WindowView) -> list[str]:
    return [key for key, _ in window.reading.top()]
