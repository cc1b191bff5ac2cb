"""One shard of the rules: partials in, alerts and window results out."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Self

import msgspec

from stream_agents import text
from stream_agents.config.model import Rule
from stream_agents.engine import stored
from stream_agents.engine.evaluation.early import EarlyFiring, Unchecked
from stream_agents.engine.evaluation.partitions import PartitionProgress, Partitions
from stream_agents.engine.evaluation.rule import Output, RuleEvaluator, RuleState, WindowHandler
from stream_agents.engine.evaluation.strays import StrayQueue
from stream_agents.engine.evaluation.timeline import Timeline, TimelineState
from stream_agents.engine.evaluation.whitelisting import Whitelisting
from stream_agents.engine.evaluation.wording import ended
from stream_agents.engine.event_time import DAY_MS, FOREVER, NEVER
from stream_agents.engine.measures.base import MOST_PREVIEW_KEYS
from stream_agents.engine.pane import Pane
from stream_agents.engine.partial import Partial, Stray, Whitelisted
from stream_agents.engine.plan import Plan, Question, SampleQuestion, digest
from stream_agents.engine.status import RuleStatus


class ShardState(msgspec.Struct):
    frontier: int = NEVER
    """Every partition has passed this time."""
    topics: dict[str, int] = {}
    sources: dict[str, PartitionProgress] = {}
    unchecked: Unchecked = {}
    strays: list[tuple[str, Stray]] = []
    timelines: dict[str, TimelineState] = {}
    rules: dict[str, RuleState] = msgspec.field(default_factory=dict, name="referees")
    """These three are filled only on the way to and from bytes."""


class ShardEvaluator:
    """`results` asks for window results, and `early` lets open windows fire.

    With `handlers`, each rule's closed windows go to the handler of that name, and no rule raises alerts.
    """

    def __init__(
        self,
        plan: Plan,
        shard: int,
        state: ShardState | None = None,
        *,
        results: bool = True,
        early: bool = True,
        handlers: Mapping[str, WindowHandler] | None = None,
    ) -> None:
        self.plan = plan
        self.state = state = state or ShardState()
        self._results = results
        self._fires_early = early
        self._data_end = FOREVER
        self._partitions = Partitions(state.topics, state.sources)
        self._timelines: dict[str, Timeline] = {}
        self._rules: dict[str, list[RuleEvaluator]] = {}
        """By question."""
        questions = [question for question in plan.questions.values() if question.shard == shard]
        for question in questions:
            timeline = self._timelines[question.id] = Timeline(question, self._partitions.furthest)
            if question.id in state.timelines:
                timeline.load(state.timelines[question.id])
        for question in questions:
            self._adopt(question, handlers)
        # What is left belongs to rules that are gone or ask something else now.
        self.orphans = [
            ended(alert, None, "the rule was changed or removed")
            for rule in state.rules.values()
            for alert in rule.incidents.firing()
        ]
        """Alerts to publish before any other."""
        state.unchecked = {id: state.unchecked.get(id, {}) for id in self._timelines}
        self._strays = StrayQueue(state.strays)
        state.strays, state.timelines, state.rules = [], {}, {}
        self._early = EarlyFiring(plan, self._partitions, self._rules, state.unchecked)
        self.whitelisting = Whitelisting(plan, self.rules)

    def _adopt(self, question: Question, handlers: Mapping[str, WindowHandler] | None) -> None:
        """Take the incidents and baselines of the question's rules out of the stored state."""
        state, timeline = self.state, self._timelines[question.id]
        self._rules[question.id] = evaluators = []
        for rule in () if isinstance(question, SampleQuestion) else question.rules:
            if handlers is not None and rule.name not in handlers:
                continue
            saved = state.rules.pop(_state_key(rule, question.id), None) if rule.trigger else None
            rule_state = saved or RuleState(state.frontier, state.frontier)
            handler = handlers[rule.name] if handlers else None
            samples = self._timelines[self.plan.sample_of[rule.name].id] if rule.explain else None
            evaluators.append(
                RuleEvaluator(self.plan.config.name, rule, timeline, rule_state, handler, samples)
            )

    @property
    def rules(self) -> list[RuleEvaluator]:
        return [rule for rules in self._rules.values() for rule in rules]

    @property
    def _data(self) -> range:
        """The span of time that the input covers."""
        return range(self._partitions.first_event, self._data_end)

    def end_input(self, data_end: int, pause_ms: int) -> None:
        """No window that ends after this is covered by the data. `pause_ms` is usual between events."""
        self._data_end = data_end
        for rule in self.rules:
            if rule.incidents:
                rule.incidents.input_end = data_end + pause_ms

    def apply(self, message: Partial[Pane] | Whitelisted, output: Output) -> None:
        if isinstance(message, Whitelisted):
            now = max(self.state.frontier, self._partitions.latest_clock)
            output.alerts += self.whitelisting.resolve(message, now, self._data)
        else:
            self._receive(message, output)
            frontier = max(self.state.frontier, self._partitions.frontier)
            for at in self._strays.due(frontier):
                self._close(at, output)
                self._check_strays(at, output)
            self._close(frontier, output)
            output.alerts += self._early.check(frontier, self._data)
            if self._fires_early and message.caught_up:
                for at in self._strays.due(self._early.last_safe_pane()):
                    self._check_strays(at, output)

    def _receive(self, partial: Partial[Pane], output: Output) -> None:
        partitions = self._partitions
        partitions.update_membership(partial)
        source = partitions.sources.get(partial.source)
        if source is None:
            return
        if partitions.goes_back(partial):
            self._strays.make_due()
        self._follow_clocks_back(partial, output)
        for stray in partial.strays:
            self._strays.add(partial.source, stray)
        for timeline in self._timelines.values():
            missed = timeline.receive(partial, source.through, self.state.frontier)
            self._as_strays(timeline, missed, partial, late=True)
            if events := sum(pane.events for pane in missed.values()):
                output.warnings.append(
                    f"{events:,} events of {partial.source} came after their windows had closed without it"
                )
        received_through = max(source.through, self.state.frontier)
        partitions.advance(partial)
        if self._fires_early:
            self._early.note_changes(partial, received_through)

    def _follow_clocks_back(self, partial: Partial[Pane], output: Output) -> None:
        """Start again at an earlier time once every partition has, and clear away what was sent ahead."""
        state, furthest = self.state, self._partitions.furthest
        source = self._partitions.sources[partial.source]
        if not partial.restarts or partial.through == NEVER or source.through > NEVER:
            return
        if max(furthest, partial.through) < state.frontier:
            output.warnings.append(
                f"the clock was wrong, and has come back from {text.instant(state.frontier)} to "
                f"{text.instant(partial.through)}. Baselines start again"
            )
            state.frontier = self._partitions.frontier
            for id, timeline in self._timelines.items():
                timeline.go_back()
                for rule in self._rules[id]:
                    rule.go_back(state.frontier)
        for timeline in self._timelines.values():
            ahead = timeline.drop_ahead(max(furthest, partial.through) + DAY_MS)
            self._as_strays(timeline, ahead, partial, late=False)

    def _as_strays(
        self, timeline: Timeline, panes: dict[int, Pane], partial: Partial[Pane], *, late: bool
    ) -> None:
        """Panes that no window will take are still checked for floods."""
        for start, pane in panes.items() if timeline.question.takes_strays else ():
            stand_in = pane.preview(MOST_PREVIEW_KEYS).store()
            stray = Stray(timeline.question.id, start, late, 0, partial.offset, NEVER, stand_in)
            self._strays.add(f"{partial.source} whole" if late else partial.source, stray)

    def _check_strays(self, at: int, output: Output) -> None:
        now, changed = max(at, self.state.frontier), defaultdict[tuple[str, bool], set[int]](set)
        for source, stray in self._strays.take(at):
            timeline = self._timelines.get(stray.question)
            if timeline and timeline.strays(late=stray.late).receive(source, stray, self.state.frontier):
                changed[stray.question, stray.late].add(stray.start)
        for (id, late), starts in changed.items():
            for rule in self._rules[id]:
                output.alerts += rule.check_strays(
                    starts, now, self._data, late=late, open_windows=self._fires_early
                )
            self._timelines[id].strays(late=late).trim(self.state.frontier)

    def _close(self, frontier: int, output: Output) -> None:
        if frontier <= self.state.frontier:
            return
        self.state.frontier = frontier
        data = self._data
        for timeline in self._timelines.values():
            timeline.close(frontier)
        for rule in self.rules:
            rule.close(frontier, data, output, results=self._results)
        for timeline in self._timelines.values():
            timeline.trim(frontier)

    def status(self) -> list[RuleStatus]:
        last_pane = self._early.last_safe_pane()
        return [rule.status(last_pane, self.state.frontier, self._data) for rule in self.rules]

    def snapshot(self) -> bytes:
        timelines = {id: timeline.save() for id, timeline in self._timelines.items()}
        rules = {_state_key(each.rule, id): each.save() for id in self._rules for each in self._rules[id]}
        return stored.pack(
            msgspec.structs.replace(self.state, strays=self._strays.save(), timelines=timelines, rules=rules)
        )

    @classmethod
    def restore(cls, plan: Plan, shard: int, data: bytes) -> Self:
        return cls(plan, shard, stored.unpack(data, ShardState))


def _state_key(rule: Rule, question_id: str) -> str:
    """What a rule's stored incidents and baselines are found by. Its limit is no part of it."""
    return digest(rule.name, question_id, rule.window_ms)
