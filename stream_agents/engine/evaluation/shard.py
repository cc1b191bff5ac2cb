"""The second half of the engine: partials in, alerts and window results out."""

from itertools import starmap
from typing import Self

import msgspec

from stream_agents.alerts import Alert
from stream_agents.config.model import Rule
from stream_agents.engine import stored
from stream_agents.engine.evaluation.rule import Output, RuleEvaluator, RuleState
from stream_agents.engine.evaluation.timeline import Timeline, TimelineState
from stream_agents.engine.evaluation.wording import ended
from stream_agents.engine.event_time import FOREVER, NEVER
from stream_agents.engine.measures.base import MOST_PREVIEW_KEYS, NO_KEY
from stream_agents.engine.pane import Pane
from stream_agents.engine.partial import Partial, Whitelisted, source_name
from stream_agents.engine.plan import Plan, Question, digest
from stream_agents.engine.status import RuleStatus

_EARLY_PANES = 64


class Source(msgspec.Struct):
    through: int = NEVER
    clock: int = NEVER
    caught_up: bool = False
    first: int = FOREVER
    partitions: int = 0
    """How many it last said that its topic has."""


class ShardState(msgspec.Struct):
    frontier: int = NEVER
    """Every source has passed this time."""
    topics: dict[str, int] = {}
    sources: dict[str, Source] = {}
    unchecked: dict[str, dict[int, list[str]]] = {}
    """By question and open pane, the keys that have news which has not been checked for an early firing."""
    timelines: dict[str, TimelineState] = {}
    referees: dict[str, RuleState] = {}
    """These two are filled only on the way to and from bytes."""


class ShardEvaluator:
    """Judges the rules of one shard.

    `results` asks for window results, and `early` lets open windows fire.
    """

    def __init__(
        self,
        plan: Plan,
        shard: int,
        state: ShardState | None = None,
        *,
        results: bool = True,
        early: bool = True,
    ) -> None:
        self.plan = plan
        self.state = state = state or ShardState()
        self._results = results
        self._early = early
        self._data_end = FOREVER
        self._unlisted: dict[str, int] = {}
        """Firing alerts that were not whitelisted, with the whitelist's edits at the time."""
        self._timelines: dict[str, Timeline] = {}
        self._referees: dict[str, list[RuleEvaluator]] = {}
        for question in plan.questions.values():
            if question.shard == shard:
                self._adopt(question)
        # What is left belongs to rules that are gone or ask something else now.
        self.orphans = [
            ended(alert, None, "the rule was changed or removed")
            for referee in state.referees.values()
            for alert in referee.incidents.firing()
        ]
        """Alerts to publish before any other."""
        state.unchecked = {id: state.unchecked.get(id, {}) for id in self._timelines}
        state.timelines, state.referees = {}, {}

    def _adopt(self, question: Question) -> None:
        state = self.state
        passed = max((source.through for source in state.sources.values()), default=NEVER)
        timeline = self._timelines[question.id] = Timeline(question, passed)
        if question.id in state.timelines:
            timeline.load(state.timelines[question.id])
        self._referees[question.id] = referees = []
        for rule in question.rules:
            fresh = RuleState(state.frontier, state.frontier)
            key = _referee_key(rule, question.id)
            referee = RuleEvaluator(self.plan.config.name, rule, timeline, state.referees.get(key, fresh))
            if referee.incidents:
                state.referees.pop(key, None)
            else:
                referee.state = fresh
            referees.append(referee)

    def apply(self, message: Partial[Pane] | Whitelisted, output: Output) -> None:
        if isinstance(message, Whitelisted):
            output.alerts += self._pardon(message)
        else:
            self._take(message, output)
            self._close(min(source.through for source in self.state.sources.values()), output)
            self._check_open(output)

    def end_input(self, data_end: int) -> None:
        """No window that ends after this is covered by the data."""
        self._data_end = data_end

    def _take(self, partial: Partial[Pane], output: Output) -> None:
        state = self.state
        self._expect(partial)
        source = state.sources.get(partial.source)
        if source is None:
            return
        if partial.through >= source.through and partial.clock >= source.clock:
            source.first = partial.first
        # After a crash a source says again what it said before. What it said first stands.
        heard = max(source.through, state.frontier)
        for id, timeline in self._timelines.items():
            if partial.through >= source.through:
                lost_until = partial.since if partial.since > heard else NEVER
                missed_until = partial.blind_until.get(id, partial.through)
                timeline.blind_until = max(timeline.blind_until, lost_until, missed_until)
            last_heard = heard - timeline.question.pane_ms
            for start, pane in partial.panes.get(id, {}).items():
                if start > last_heard:
                    timeline.add(start, partial.source, pane)
                elif start + timeline.question.pane_ms > source.through:
                    output.warnings.append(
                        f"{pane.events:,} events of {partial.source} came after their windows had "
                        "closed without it"
                    )
            for start, pane in partial.previews.get(id, {}).items():
                if start > last_heard:
                    timeline.preview(start, partial.source, partial.offset, pane)
        source.through = max(source.through, partial.through)
        source.clock = max(source.clock, partial.clock)
        source.caught_up = partial.caught_up
        if self._early:
            self._note_news(partial, heard)

    def _expect(self, partial: Partial[Pane]) -> None:
        """One source's word adds partitions. A topic made anew loses some only if all the rest agree."""
        state, own = self.state, partial.source.rpartition(":")[0]
        said = partial.topics.get(own, 0)
        if partial.source in state.sources:
            state.sources[partial.source].partitions = said
        if partial.topics == state.topics:
            return
        topics = {topic: max(count, state.topics.get(topic, 0)) for topic, count in partial.topics.items()}
        if said < topics.get(own, 0) and all(
            state.sources[source_name(own, n)].partitions == said for n in range(said)
        ):
            topics[own] = said
        sources = {}
        for topic, count in topics.items():
            for name in (source_name(topic, n) for n in range(count)):
                sources[name] = source = state.sources.get(name) or Source()
                if count != state.topics.get(topic):
                    source.partitions = count
        state.topics, state.sources = topics, sources

    def _close(self, frontier: int, output: Output) -> None:
        if frontier <= self.state.frontier:
            return
        self.state.frontier = frontier
        data = self._data
        for id, timeline in self._timelines.items():
            timeline.close(frontier)
            for referee in self._referees[id]:
                referee.close(frontier, data, output, results=self._results)
            timeline.trim(frontier)

    @property
    def _data(self) -> range:
        return range(min((s.first for s in self.state.sources.values()), default=FOREVER), self._data_end)

    def _reach(self) -> int:
        """The start of the last pane that may be judged early.

        Further on, a partition that is behind could still bring a whole earlier incident. One that is merely
        quiet may trail by two events and a wait for the next, each just short of `idle`.
        """
        config = self.plan.config.input
        reaches = []
        for source in self.state.sources.values():
            time = max(source.clock, source.through + config.lateness_ms)
            if not source.caught_up:
                reaches.append(time)
            elif time > NEVER // 2:
                reaches.append(time + 3 * config.idle_ms + config.lateness_ms + self.plan.pane_sizes[-1])
        return min(reaches, default=FOREVER)

    def _note_news(self, partial: Partial[Pane], heard: int) -> None:
        frontier = min(source.through for source in self.state.sources.values())
        reach = self._reach()
        for id, timeline in self._timelines.items():
            if not any(referee.early for referee in self._referees[id]):
                continue
            question, unchecked = timeline.question, self.state.unchecked[id]
            first = max(heard, frontier) - question.pane_ms
            # In a backlog, whole panes are about to close anyway.
            whole = partial.panes.get(id, {}) if partial.caught_up else {}
            closed = {start: pane for start, pane in whole.items() if start <= reach}
            for start, pane in (closed | partial.previews.get(id, {})).items():
                if start > first:
                    keys = [
                        *(pane.leaders()[0] if question.rules[0].by else [NO_KEY]),
                        *unchecked.get(start, ()),
                    ]
                    unchecked[start] = list(dict.fromkeys(keys))[: 2 * MOST_PREVIEW_KEYS]
                    if len(unchecked) > _EARLY_PANES:
                        del unchecked[max(unchecked)]

    def _check_open(self, output: Output) -> None:
        frontier, reach = self.state.frontier, self._reach()
        for id, unchecked in self.state.unchecked.items():
            for start in sorted(start for start in unchecked if start <= max(reach, frontier)):
                keys, end = unchecked.pop(start), start + self._timelines[id].question.pane_ms
                for referee in self._referees[id]:
                    if referee.early and end > frontier:
                        output.alerts += referee.check_open(end, keys, frontier, self._data)

    def _pardon(self, pardon: Whitelisted) -> list[Alert]:
        config = self.plan.config.input
        now = max([self.state.frontier, *(source.clock for source in self.state.sources.values())])
        for referee in self.referees:
            if referee.rule.name == pardon.rule and referee.incidents:
                slide_ms = referee.rule.slide_ms
                end = now - now % slide_ms + slide_ms if now > NEVER else None
                until = max(now, self._data.start) + config.lateness_ms
                return referee.incidents.pardon(pardon.key, pardon.incident, end, until)
        return []

    @property
    def referees(self) -> list[RuleEvaluator]:
        return [referee for referees in self._referees.values() for referee in referees]

    def pardons(self) -> list[Whitelisted]:
        """For each open incident whose key is whitelisted now, the message that will resolve it."""
        whitelist, edits = self.plan.whitelist, self.plan.whitelist.edits
        pardons, unlisted = [], {}
        for referee in (referee for referee in self.referees if referee.rule.whitelist):
            for key, incident in referee.state.incidents.open.items():
                alert = incident.firing
                if self._unlisted.get(alert.id) != edits and any(
                    starmap(whitelist.contains, alert.key.items())
                ):
                    pardons.append(Whitelisted(referee.rule.name, key, alert.incident))
                else:
                    unlisted[alert.id] = edits
        self._unlisted = unlisted
        return pardons

    def status(self) -> list[RuleStatus]:
        reach, statuses = self._reach(), []
        for id, timeline in self._timelines.items():
            starts = [start for start in timeline.open_starts() if start <= reach]
            for referee in self._referees[id]:
                end = starts[-1] + referee.rule.slide_ms if starts else None
                so_far = referee.so_far(end, self.state.frontier, self._data) if end else None
                firing = referee.state.incidents.firing()
                brief = [msgspec.structs.replace(alert, samples=None) for alert in firing[:100]]
                statuses.append(
                    RuleStatus(referee.rule.name, referee.state.error, len(firing), brief, so_far)
                )
        return statuses

    def snapshot(self) -> bytes:
        timelines = {id: timeline.save() for id, timeline in self._timelines.items()}
        referees = {
            _referee_key(referee.rule, id): referee.save()
            for id, referees in self._referees.items()
            for referee in referees
        }
        return stored.pack(msgspec.structs.replace(self.state, timelines=timelines, referees=referees))

    @classmethod
    def restore(cls, plan: Plan, shard: int, data: bytes) -> Self:
        return cls(plan, shard, stored.unpack(data, ShardState))


def _referee_key(rule: Rule, question_id: str) -> str:
    """What a rule's stored incidents and baselines are found by. Its limit is no part of it."""
    return digest(rule.name, question_id, rule.window_ms)
