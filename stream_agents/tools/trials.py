"""One rule under several limits at once. They share its windows, and nothing else."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from math import inf

from stream_agents.alerts import Alert
from stream_agents.config.model import Rule
from stream_agents.config.triggers import Above, TriggerSettings
from stream_agents.engine.evaluation.incidents import Incidents, IncidentState
from stream_agents.engine.evaluation.triggers.base import WindowView
from stream_agents.engine.evaluation.triggers.table import build_trigger
from stream_agents.engine.evaluation.wording import Wording
from stream_agents.engine.measures.base import NO_KEY, AnyMeasure

_EVALUATED_KEYS = 10
_KEPT_KEYS = 1_000


def tuned_trigger(rule: Rule) -> TriggerSettings:
    """A rule with no trigger is tried with `above`."""
    return rule.trigger or Above(inf)


def setting(rule: Rule) -> tuple[str, float | None]:
    """The option that is tuned, and its value."""
    return tuned_trigger(rule).option, rule.trigger.limit if rule.trigger else None


class Trial(Incidents):
    """The engine's own incidents at one limit, counted."""

    def __init__(self, rule: Rule, measure: AnyMeasure, limit: float) -> None:
        rule = replace(rule, trigger=tuned_trigger(rule).with_limit(limit))
        trigger = build_trigger(rule, measure)
        assert trigger
        super().__init__(rule, trigger, Wording("", rule, trigger), IncidentState())
        self.limit = limit
        self.incidents = 0
        self._firing_ms = 0
        self._firing_since: int | None = None

    def close(self, window: WindowView) -> list[Alert]:
        alerts = super().close(window)
        if alerts:
            self.incidents += sum(alert.state == "firing" for alert in alerts)
            self._firing_ms = self.firing_ms(window.end)
            self._firing_since = window.end if self.state.open else None
        return alerts

    def firing_ms(self, until: int) -> int:
        """For how long at least one incident was open."""
        return self._firing_ms + (0 if self._firing_since is None else max(0, until - self._firing_since))


class Trials:
    """Hands each window to all the trials."""

    def __init__(self, rule: Rule, measure: AnyMeasure, limits: Iterable[float]) -> None:
        self.trials = [Trial(rule, measure, limit) for limit in limits]

    @property
    def timing(self) -> bool:
        return any(trial.timing for trial in self.trials)

    def close(self, window: WindowView) -> list[Alert]:
        return [alert for trial in self.trials for alert in trial.close(window)]


class Survey(Trial):
    """Notes the values that a rule's trigger compares with its limit, and the keys that have them."""

    def __init__(self, rule: Rule, measure: AnyMeasure) -> None:
        limit = setting(rule)[1]
        super().__init__(rule, measure, inf if limit is None else limit)
        self.values: Counter[float] = Counter()
        """Of each window that has events, the value nearest to a breach."""
        self.scores: Counter[float] = Counter()
        """As the limit has them: for `burst` a multiple of the baseline, and for `below` with silences."""
        self.peaks: dict[str, float] = {}
        self.led: Counter[str] = Counter()
        self._sign = -1 if rule.falling else 1

    def close(self, window: WindowView) -> list[Alert]:
        rule = self._rule
        if window.events >= rule.min_events and (window.whole or not rule.falling):
            self._note(window)
        return super().close(window)

    def key(self, key: str) -> dict[str, str]:
        return self._wording.key(key)

    def leaders(self, count: int) -> list[str]:
        """The keys with the most extreme values, and those that led most often, which may be others."""
        ranked = sorted(self.peaks, key=lambda key: (-self._sign * self.peaks[key], key))
        chosen = {*ranked[:count], *(key for key, _ in self.led.most_common(count))}
        return [key for key in ranked if key in chosen]

    def _note(self, window: WindowView) -> None:
        rule, sign = self._rule, self._sign
        keys: Iterable[str] = (NO_KEY,)
        if rule.by:
            top = window.reading.top
            keys = self._trigger.suspects(window) if sign < 0 else [key for key, _ in top(_EVALUATED_KEYS)]
        values, scores = {}, []
        for key in keys:
            verdict = self._trigger.evaluate(window, key)
            if estimate := (verdict.estimate if verdict else window.reading.get(key)):
                values[key] = estimate.value
                if not rule.has_baseline:
                    scores.append(estimate.value)
                elif verdict and verdict.baseline is not None and verdict.baseline > 0:
                    scores.append(estimate.value / verdict.baseline)
        if scores:
            self.scores[sign * max(sign * score for score in scores)] += 1
        if values and window.events:
            leader = max(values, key=lambda key: sign * values[key])
            self.values[values[leader]] += 1
            if rule.by:
                self._note_keys(leader, values)

    def _note_keys(self, leader: str, values: dict[str, float]) -> None:
        self.led[leader] += 1
        for key, value in values.items():
            if key not in self.peaks or self._sign * (value - self.peaks[key]) > 0:
                self.peaks[key] = value
        if len(self.peaks) > 10 * _KEPT_KEYS:
            self.peaks = {key: self.peaks[key] for key in self.leaders(_KEPT_KEYS)}
            self.led = Counter({key: n for key, n in self.led.items() if key in self.peaks})
