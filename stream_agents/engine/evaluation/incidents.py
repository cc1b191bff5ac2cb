"""One rule's incidents: when a verdict becomes an alert, and when it does not."""

from collections.abc import Iterable
from itertools import chain

import msgspec

from stream_agents import text
from stream_agents.alerts import Alert
from stream_agents.config.model import Rule
from stream_agents.engine.evaluation.triggers.base import Trigger, Verdict, WindowView
from stream_agents.engine.evaluation.wording import Wording, ended
from stream_agents.engine.event_time import NEVER


class Incident(msgspec.Struct):
    firing: Alert
    early: int | None = None
    """The end of the open window that raised it, until a closed window bears it out."""
    calm_since: int | None = None


class IncidentState(msgspec.Struct):
    open: dict[str, Incident] = {}
    overflow: Alert | None = None
    """The alert that counts the keys beyond `max_incidents`."""
    breached_since: dict[str, int] = {}
    """Keys that are waiting out `for`."""
    muted_until: dict[str, int] = {}
    """Whitelisted keys: windows that start before this still hold their earlier events."""
    raised_early: dict[str, int] = {}
    """Keys whose early incident was over before the window that raised it had closed."""
    crowded: int = NEVER
    """The end of the last open window that had more keys in breach than there was room for."""

    def firing(self) -> list[Alert]:
        alerts = [incident.firing for incident in self.open.values()]
        return [*alerts, self.overflow] if self.overflow else alerts


class Incidents:
    """Closed windows alone decide how many incidents there are and when each ends.

    An open window only brings the firing forward, which is why workers agree with replay.
    """

    def __init__(self, rule: Rule, trigger: Trigger, wording: Wording, state: IncidentState) -> None:
        self._rule = rule
        self._trigger = trigger
        self._wording = wording
        self.state = state

    @property
    def timing(self) -> bool:
        """Something will change with time alone."""
        return bool(self.state.breached_since) or any(
            incident.calm_since is not None or incident.early is not None
            for incident in self.state.open.values()
        )

    def close(self, window: WindowView) -> list[Alert]:
        state = self.state
        breaches = self.breaches(window, chain(self._trigger.suspects(window), state.breached_since))
        alerts = [alert for key in list(state.open) if (alert := self._follow(window, key, key in breaches))]
        if breaches or state.breached_since or state.overflow:
            alerts += self._fire(window, breaches)
        self._trigger.learn(window, breaches)
        if state.muted_until or state.raised_early:
            state.muted_until = {key: end for key, end in state.muted_until.items() if end > window.start}
            state.raised_early = {key: end for key, end in state.raised_early.items() if end > window.end}
        return alerts

    def breaches(self, window: WindowView, keys: Iterable[str]) -> dict[str, Verdict]:
        if window.events < self._rule.min_events:
            return {}
        muted, evaluate = self.state.muted_until, self._trigger.evaluate
        return {
            key: verdict
            for key in keys
            if muted.get(key, NEVER) <= window.start and (verdict := evaluate(window, key)) and verdict.breach
        }

    def _follow(self, window: WindowView, key: str, breach: bool) -> Alert | None:
        incident = self.state.open[key]
        if incident.early is not None:
            if not breach and window.end < incident.early:
                return None
            if window.end < incident.early:
                self.state.raised_early[key] = incident.early
            incident.early = None
        verdict = self._trigger.evaluate(window, key)
        if not verdict or window.blind or not (verdict.within or window.events < self._rule.min_events):
            incident.calm_since = None
            return None
        if incident.calm_since is None:
            incident.calm_since = window.end
        if window.end - incident.calm_since < self._rule.resolve_after_ms:
            return None
        del self.state.open[key]
        return self._wording.resolved(incident.firing, window, key, verdict)

    def _fire(self, window: WindowView, breaches: dict[str, Verdict]) -> list[Alert]:
        state = self.state
        due = [key for key in breaches if key not in state.open]
        if self._rule.for_ms:
            state.breached_since = {key: state.breached_since.get(key, window.end) for key in due}
            due = [key for key in due if window.end - state.breached_since[key] >= self._rule.for_ms]
        else:
            state.breached_since = {}
        due = self._worst_first(due, breaches)
        room = max(0, self._rule.max_incidents - len(state.open))
        alerts = [self._open(window, key, breaches[key]) for key in due[:room]]
        if len(due) > room and not state.overflow:
            state.overflow = self._wording.overflow(window, breaches[due[room]], len(due) - room)
            alerts.append(state.overflow)
        elif len(due) <= room and state.overflow:
            alerts.append(ended(state.overflow, window.end, "no keys past the limit are left unreported"))
            state.overflow = None
        return alerts

    def may_fire_early(self, key: str, end: int) -> bool:
        state = self.state
        return key not in state.open and len(state.open) < self._rule.max_incidents and end > state.crowded

    def fire_early(self, window: WindowView, breaches: dict[str, Verdict]) -> list[Alert]:
        """With more keys than room, it waits for the window to close, which shows the largest."""
        if len(breaches) > self._rule.max_incidents - len(self.state.open):
            self.state.crowded = window.end
            return []
        keys = self._worst_first(breaches, breaches)
        return [self._open(window, key, breaches[key], early=window.end) for key in keys]

    def _worst_first(self, keys: Iterable[str], breaches: dict[str, Verdict]) -> list[str]:
        sign = 1 if self._rule.falling else -1

        def rank(key: str) -> tuple[float, str]:
            estimate = breaches[key].estimate
            return sign * estimate.value if estimate else 0, key

        return sorted(keys, key=rank)

    def _open(self, window: WindowView, key: str, verdict: Verdict, early: int | None = None) -> Alert:
        again = self.state.raised_early.get(key) == window.end
        alert = self._wording.firing(window, key, verdict, again=again)
        self.state.open[key] = Incident(alert, early)
        self.state.breached_since.pop(key, None)
        return alert

    def resolve_whitelisted(self, key: str, incident_id: str, end: int | None, until: int) -> list[Alert]:
        incident = self.state.open.get(key)
        if incident is None or incident.firing.incident != incident_id:
            return []
        del self.state.open[key]
        self.state.muted_until[key] = until
        who = ", ".join(text.printable(value) for value in incident.firing.key.values())
        return [ended(incident.firing, end, f"{who} is whitelisted")]
