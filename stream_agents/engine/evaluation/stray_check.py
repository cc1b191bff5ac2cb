"""Evaluating one rule on windows that hold strays: late events, or events from a clock that is ahead."""

from collections.abc import Collection
from math import ceil

from stream_agents.alerts import Alert
from stream_agents.config.model import Rule
from stream_agents.engine.evaluation.incidents import Incidents
from stream_agents.engine.evaluation.timeline import Timeline
from stream_agents.engine.evaluation.triggers.base import Trigger, Verdict, WindowView
from stream_agents.engine.event_time import FOREVER
from stream_agents.engine.pane import Pane

_MOST_STEPS = 12
"""A window of more panes than this is checked for strays only at every few slides."""

Found = tuple[WindowView, dict[str, Verdict]]


class StrayCheck:
    """More events may still come for such a window, so only its lower bound means anything."""

    def __init__(self, rule: Rule, trigger: Trigger, incidents: Incidents, timeline: Timeline) -> None:
        self._rule = rule
        self._trigger = trigger
        self._incidents = incidents
        self._timeline = timeline
        self._step_ms = ceil(rule.window_ms / rule.slide_ms / _MOST_STEPS) * rule.slide_ms

    def check(
        self, starts: Collection[int], *, late: bool, last_end: int, closed: int, seen_from: int, now: int
    ) -> list[Alert]:
        """Evaluate the windows up to `last_end` that hold one of the panes that have changed."""
        rule, step = self._rule, self._step_ms
        ends = {max(starts) + rule.slide_ms}
        for start in starts:
            ends.update(range(start - start % step + step, start + rule.window_ms + rule.for_ms + 1, step))
        alerts, seen = [], dict[int, Found | None]()
        for end in sorted(end for end in ends if end <= last_end):
            if found := self._lasting(end, late, closed, seen_from, seen, revise=late):
                alerts += self._incidents.report_strays(*found, now, late=late)
            seen = {each: found for each, found in seen.items() if each > end - rule.for_ms}
        return alerts

    def next_late_end(self, closed: int) -> int:
        """The first window after `closed` that holds late events."""
        rule = self._rule
        end = closed - closed % rule.slide_ms + rule.slide_ms
        start = self._timeline.late.next_start(end - rule.window_ms)
        return FOREVER if start is None else max(end, start + rule.slide_ms)

    def closing(self, end: int, seen_from: int) -> Found | None:
        """The breaches in a window that is closing, if it holds late events."""
        if (
            end % self._step_ms
            or not self._timeline.late.state
            or self.next_late_end(end - self._rule.slide_ms) > end
        ):
            return None
        return self._lasting(end, True, end, seen_from, {}, revise=False)

    def closed(self, window: WindowView, breaches: dict[str, Verdict]) -> list[Alert]:
        """Report what `closing` found, once the events that were on time have had their turn."""
        self._trigger.revise(window, breaches)
        return self._incidents.report_strays(window, breaches, window.end, late=True)

    def _lasting(
        self,
        end: int,
        late: bool,
        closed: int,
        seen_from: int,
        seen: dict[int, Found | None],
        *,
        revise: bool,
    ) -> Found | None:
        """The window, with the keys that have been in breach for the rule's `for`."""
        found = seen[end] = self._evaluate(end, late, closed, seen_from)
        if found is None:
            return None
        window, breaches = found
        if revise and end <= closed:
            self._trigger.revise(window, breaches)
        if late and breaches:
            # A key with no late event is left to the windows that close on time.
            parts = self._timeline.late.between(window.start, end)
            alone = self._timeline.question.measure.read(Pane.merged(parts).summary) if parts else None
            breaches = {k: v for k, v in breaches.items() if alone and (e := alone.get(k)) and e.lower > 0}
        for earlier in range(end - self._step_ms, end - self._rule.for_ms - self._step_ms, -self._step_ms):
            if not breaches:
                break
            if earlier not in seen:
                seen[earlier] = self._evaluate(earlier, late, closed, seen_from)
            before = seen[earlier]
            breaches = {key: verdict for key, verdict in breaches.items() if before and key in before[1]}
        return window, breaches

    def _evaluate(self, end: int, late: bool, closed: int, seen_from: int) -> Found | None:
        rule, timeline = self._rule, self._timeline
        start = end - rule.window_ms
        parts = timeline.with_late(start, end) if late else timeline.ahead.between(start, end)
        if not parts:
            return None
        reading = timeline.question.measure.read(Pane.merged(parts).summary)
        events = sum(pane.events for pane in parts)
        window = WindowView(start, end, events, reading, seen_from, start >= seen_from, False, closed, True)
        breaches = self._incidents.breaches(window, self._trigger.suspects(window))
        return window, breaches
