"""One rule: it slides the rule's window over a timeline, and turns each window into alerts."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import msgspec

from stream_agents import text
from stream_agents.alerts import Alert, WindowResult
from stream_agents.config.model import Rule
from stream_agents.engine.evaluation.coarseness import too_coarse
from stream_agents.engine.evaluation.explainer import Explainer
from stream_agents.engine.evaluation.incidents import Incidents, IncidentState
from stream_agents.engine.evaluation.stray_check import StrayCheck
from stream_agents.engine.evaluation.timeline import Timeline
from stream_agents.engine.evaluation.triggers.base import WindowView
from stream_agents.engine.evaluation.triggers.table import build_trigger
from stream_agents.engine.evaluation.wording import Wording
from stream_agents.engine.event_time import FOREVER, NEVER
from stream_agents.engine.measures.base import NO_KEY, Reading
from stream_agents.engine.pane import Pane
from stream_agents.engine.signature.calm import CalmState
from stream_agents.engine.status import Coarseness, RuleStatus
from stream_agents.sketches.estimate import Estimate


@dataclass
class Output:
    alerts: list[Alert] = field(default_factory=list)
    windows: list[WindowResult] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    coarse: list[tuple[int, str, Coarseness]] = field(default_factory=list)
    """The window end at which a rule became too coarse, or stopped being so."""
    health: list[Alert] = field(default_factory=list)
    """In a replay, the health alerts, whether or not they are among `alerts`."""


class RuleState(msgspec.Struct):
    closed: int = NEVER
    """The end of the last closed window."""
    blind_until: int = NEVER
    """When the rule was added."""
    incidents: IncidentState = msgspec.field(default_factory=IncidentState)
    trigger: tuple[str, bytes] = ("", b"")
    error: float = 0
    """How far the last window's results may be off."""
    coarse: Coarseness | None = None
    calm: CalmState | None = None
    """What `explain` has learnt."""


class WindowHandler(Protocol):
    """What is given a rule's closed windows: its own incidents, or the trials of `tune`."""

    @property
    def timing(self) -> bool:
        """Something will change with time alone, so empty windows must not be skipped."""

    def close(self, window: WindowView) -> list[Alert]: ...


class RuleEvaluator:
    def __init__(
        self,
        pipeline: str,
        rule: Rule,
        timeline: Timeline,
        state: RuleState,
        handler: WindowHandler | None,
        samples: Timeline | None = None,
    ) -> None:
        self.rule = rule
        self.state = state
        self._pipeline = pipeline
        self._timeline = timeline
        self._own_handler = handler
        self._samples = None if handler else samples
        self._measure = timeline.question.measure
        self._warned = False
        self._start()

    def _start(self) -> None:
        rule, state = self.rule, self.state
        self._trigger = trigger = build_trigger(rule, self._measure)
        self._wording = Wording(self._pipeline, rule, trigger)
        self.incidents = Incidents(rule, trigger, self._wording, state.incidents) if trigger else None
        self._handler = self._own_handler or self.incidents
        self.early = bool(trigger and trigger.early and self._measure.grows and not rule.for_ms)
        self._strays = None
        if trigger and self.incidents and rule.takes_strays and not self._own_handler:
            self._strays = StrayCheck(rule, trigger, self.incidents, self._timeline)
        self._explainer = self._samples and Explainer(rule, self._samples, state.incidents, state.calm)
        self._settled = False
        """More empty windows would change nothing, so a gap of any length can be skipped."""
        if trigger:
            trigger.load(state.trigger[1] if state.trigger[0] == trigger.name else b"", state.closed)

    def go_back(self, frontier: int) -> None:
        """The clock was wrong and has come back. What the trigger learnt lies in the future, so it goes."""
        state = self.state
        state.closed, state.blind_until, state.trigger = frontier, frontier, ("", b"")
        state.calm = None
        state.incidents.go_back()
        self._start()

    def save(self) -> RuleState:
        if self._trigger:
            self.state.trigger = (self._trigger.name, self._trigger.save())
        self.state.calm = self._explainer.calm.save() if self._explainer else None
        return self.state

    def close(self, frontier: int, data: range, output: Output, *, results: bool) -> None:
        """Evaluate the windows that end by `frontier`. `data` is the span of time that the input covers."""
        rule, state = self.rule, self.state
        while (end := self._next_end(data)) <= frontier:
            state.closed = end
            with_late = self._strays and self._strays.closing(end, self._seen_from(data))
            if with_late and self.incidents:
                self.incidents.keep_open(with_late[1], end)
            window = self._view(end, self._timeline.parts(end - rule.window_ms, end), data)
            alerts = self._handler.close(window) if self._handler else []
            if with_late and self._strays:
                alerts += self._strays.closed(*with_late)
            if self._explainer:
                alerts = self._explainer.closed(window, alerts)
                output.warnings += self._explainer.warnings()
            output.alerts += alerts
            self._settled = window.whole and not (window.events or alerts or self._timing())
            warning = self._check_error(window, output)
            if results and window.events:
                output.windows.append(self._wording.result(window, warning))
        state.closed = max(state.closed, frontier - frontier % rule.slide_ms)

    def _timing(self) -> bool:
        return self._handler is not None and self._handler.timing

    def _next_end(self, data: range) -> int:
        """The next window that has events, or that could change an incident by having none."""
        rule = self.rule
        end = self.state.closed - self.state.closed % rule.slide_ms + rule.slide_ms
        start = self._timeline.next_start(end - rule.window_ms)
        with_events = FOREVER if start is None else max(end, start + rule.slide_ms)
        if self._strays and with_events > end and self._timeline.late.state:
            with_events = min(with_events, self._strays.next_late_end(self.state.closed))
        if with_events == end or self._settled or not self._handler:
            return with_events
        seen_from = self._seen_from(data)
        whole = max(end, seen_from + -seen_from % rule.slide_ms + rule.window_ms)
        return min(with_events, whole if whole <= data.stop else FOREVER)

    def _seen_from(self, data: range) -> int:
        return max(data.start, self._timeline.blind_until, self.state.blind_until)

    def _view(
        self, end: int, parts: Sequence[Pane], data: range, reading: Reading | None = None
    ) -> WindowView:
        measure, window_ms = self._measure, self.rule.window_ms
        start, seen_from = end - window_ms, self._seen_from(data)
        if reading is None:
            before = None
            if measure.looks_back and start - window_ms >= seen_from:
                before = self._merge(self._timeline.parts(start - window_ms, start))
            reading = measure.read(self._merge(parts), before)
        whole = start >= seen_from and end <= data.stop
        blind = start < seen_from > data.start
        events = sum([pane.events for pane in parts])
        return WindowView(
            start, end, events, reading, seen_from, whole, blind, self.state.closed, bool(parts)
        )

    def _merge(self, parts: Sequence[Pane]) -> object:
        return Pane.merged(parts).summary if parts else self._measure.empty()

    def _check_error(self, window: WindowView, output: Output) -> str | None:
        """The warning for this window's result, if any."""
        state, reading = self.state, window.reading
        estimate = None if self.rule.by else reading.get(NO_KEY)
        state.error = estimate.upper - estimate.lower if estimate else reading.unseen
        old, new = (
            state.coarse,
            too_coarse(self.rule, self._trigger, window) if state.error or reading.overflow else None,
        )
        if new:
            state.coarse = msgspec.structs.replace(new, windows=old.windows + 1 if old else 1)
        elif old and old.now:
            state.coarse = msgspec.structs.replace(old, now=False)
        if state.coarse and state.coarse.now != bool(old and old.now):
            output.coarse.append((window.end, self.rule.name, state.coarse))
        warning = new.warning if new else None
        if self._trigger and not warning:
            warning = self._trigger.notice(window)
        if warning and not self._warned:
            output.warnings.append(f"rule {self.rule.name!r}, at {text.instant(window.end)}: {warning}")
        self._warned = warning is not None
        return warning

    def check_open(self, end: int, keys: Collection[str], frontier: int, data: range) -> list[Alert]:
        """Fire if the open window up to `end` already puts one of `keys` in breach.

        This runs for every preview, so two ever closer sums over the panes rule keys out before any merge.
        """
        assert self._trigger
        assert self.incidents
        incidents, start = self.incidents, end - self.rule.window_ms
        keys = [key for key in keys if incidents.may_fire_early(key, end)]
        if keys and self.rule.by:
            parts = self._timeline.parts_so_far(start, end, frontier)
            keys = incidents.breaches(self._view(end, parts, data, _sums_of_leaders(parts)), keys)
            if keys:
                keys = incidents.breaches(self._view(end, parts, data, _sums(parts)), keys)
        if not keys:
            return []
        window = self._view(end, self._timeline.parts_so_far(start, end, frontier, merged=True), data)
        suspects = (key for key in self._trigger.suspects(window) if incidents.may_fire_early(key, end))
        alerts = incidents.fire_early(window, incidents.breaches(window, suspects))
        return self._explainer.still_open(window, alerts, frontier) if self._explainer else alerts

    def check_strays(
        self, starts: Collection[int], now: int, data: range, *, late: bool, open_windows: bool
    ) -> list[Alert]:
        """Evaluate the windows that hold these panes. Of late ones, the open windows only if asked."""
        if not self._strays:
            return []
        closed = self.state.closed
        last_end = FOREVER if not late else max(closed, now + self.rule.window_ms) if open_windows else closed
        seen_from = self._seen_from(data)
        return self._strays.check(
            starts, late=late, last_end=last_end, closed=closed, seen_from=seen_from, now=now
        )

    def status(self, last_pane: int, frontier: int, data: range) -> RuleStatus:
        """It shows the newest open window whose last pane starts by `last_pane`."""
        starts = [start for start in self._timeline.open_starts() if start <= last_pane]
        so_far = self._so_far(starts[-1] + self.rule.slide_ms, frontier, data) if starts else None
        firing = self.state.incidents.firing()
        brief = [msgspec.structs.replace(alert, samples=None) for alert in firing[:100]]
        return RuleStatus(
            self.rule.name, self.state.error, len(firing), brief, so_far, coarse=self.state.coarse
        )

    def _so_far(self, end: int, frontier: int, data: range) -> WindowResult:
        parts = self._timeline.parts_so_far(end - self.rule.window_ms, end, frontier)
        if self._measure.grows:
            parts = [pane.preview() for pane in parts]
        return self._wording.result(self._view(end, parts, data))


class _Rough(Reading):
    """Sums over panes, which stand in for their merge but are good only for ruling keys out."""

    def __init__(self, value: Callable[[str], float]) -> None:
        self._value = value

    def get(self, key: str) -> Estimate:
        value = self._value(key)
        return Estimate(value, value, value)

    def over(self, limit: float) -> Iterable[str]:
        return ()

    def top(self, n: int | None = None) -> list[tuple[str, Estimate]]:
        return []


def _sums_of_leaders(parts: Sequence[Pane]) -> Reading:
    leaders = [pane.leaders() for pane in parts]
    return _Rough(lambda key: sum([uppers.get(key, rest) for uppers, rest in leaders]))


def _sums(parts: Sequence[Pane]) -> Reading:
    readings = [pane.measure.read(pane.summary) for pane in parts]
    return _Rough(lambda key: sum([estimate.lower for reading in readings if (estimate := reading.get(key))]))
