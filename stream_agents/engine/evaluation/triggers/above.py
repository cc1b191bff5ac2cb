"""`above: N`"""

from collections.abc import Iterable

from stream_agents.engine.evaluation.triggers.base import Trigger, Verdict, WindowView


class Above(Trigger):
    name = "above"
    early = True

    def __init__(self, limit: float) -> None:
        self._limit = limit

    def suspects(self, window: WindowView) -> Iterable[str]:
        return window.reading.over(self._limit)

    def judge(self, window: WindowView, key: str) -> Verdict:
        return Verdict.ceiling(window.reading.get(key), self._limit)
