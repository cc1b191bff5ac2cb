"""Early firing: checking windows that are still open, so that an alert does not wait for their end."""

from stream_agents.alerts import Alert
from stream_agents.engine.evaluation.partitions import Partitions
from stream_agents.engine.evaluation.rule import RuleEvaluator
from stream_agents.engine.event_time import FOREVER, NEVER
from stream_agents.engine.measures.base import MOST_PREVIEW_KEYS, NO_KEY
from stream_agents.engine.pane import Pane
from stream_agents.engine.partial import Partial
from stream_agents.engine.plan import Plan

_MOST_UNCHECKED_PANES = 64

Unchecked = dict[str, dict[int, list[str]]]
"""By question and open pane, the keys that have changed since they were last checked."""


class EarlyFiring:
    def __init__(
        self, plan: Plan, partitions: Partitions, rules: dict[str, list[RuleEvaluator]], unchecked: Unchecked
    ) -> None:
        """`rules` is by question."""
        self._plan = plan
        self._partitions = partitions
        self._rules = rules
        self._unchecked = unchecked

    def last_safe_pane(self) -> int:
        """The start of the last pane that may be checked early.

        Beyond it, a partition that is behind could still bring a whole earlier incident. A partition that is
        caught up but quiet may trail by three gaps between events, each just short of `idle`.
        """
        config = self._plan.config.input
        limits = []
        for source in self._partitions.sources.values():
            time = max(source.clock, source.through + config.lateness_ms)
            if not source.caught_up:
                limits.append(time)
            elif time > NEVER // 2:
                limits.append(time + 3 * config.idle_ms + config.lateness_ms + self._plan.pane_sizes[-1])
        return min(limits, default=FOREVER)

    def note_changes(self, partial: Partial[Pane], received_through: int) -> None:
        """Panes that end by `received_through` are repeats."""
        open_after, last_safe = max(received_through, self._partitions.frontier), self.last_safe_pane()
        for id, rules in self._rules.items():
            if not any(rule.early for rule in rules):
                continue
            question, unchecked = self._plan.questions[id], self._unchecked[id]
            # In a backlog, whole panes are about to close anyway.
            whole = partial.panes.get(id, {}) if partial.caught_up else {}
            closed = {start: pane for start, pane in whole.items() if start <= last_safe}
            no_room_from = FOREVER
            for start, pane in (closed | partial.previews.get(id, {})).items():
                if start + question.pane_ms > open_after and start < no_room_from:
                    leaders = pane.leaders()[0] if question.rules[0].by else [NO_KEY]
                    keys = dict.fromkeys([*leaders, *unchecked.get(start, ())])
                    unchecked[start] = list(keys)[: 2 * MOST_PREVIEW_KEYS]
                    if len(unchecked) > _MOST_UNCHECKED_PANES:
                        del unchecked[no_room_from := max(unchecked)]

    def check(self, frontier: int, data: range) -> list[Alert]:
        last, alerts = max(self.last_safe_pane(), frontier), []
        for id, unchecked in self._unchecked.items():
            for start in sorted(start for start in unchecked if start <= last):
                keys, end = unchecked.pop(start), start + self._plan.questions[id].pane_ms
                for rule in self._rules[id]:
                    if rule.early and end > frontier:
                        alerts += rule.check_open(end, keys, frontier, data)
        return alerts
