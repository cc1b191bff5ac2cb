"""Sketchers and evaluators joined in one process, as replay runs them."""

from collections.abc import Mapping
from statistics import median_high

from stream_agents.engine.evaluation.rule import Output, WindowHandler
from stream_agents.engine.evaluation.shard import ShardEvaluator
from stream_agents.engine.event_time import FOREVER, NEVER
from stream_agents.engine.partial import source_name
from stream_agents.engine.plan import Plan
from stream_agents.engine.sketching.sketcher import Sketcher
from stream_agents.engine.tally import Reject, Tally
from stream_agents.events.batch import Events


class Pipeline:
    """`topics` gives the partition count of each input. Only closed windows are evaluated."""

    def __init__(
        self,
        plan: Plan,
        topics: dict[str, int],
        *,
        results: bool,
        handlers: Mapping[str, WindowHandler] | None = None,
    ) -> None:
        self._topics = topics
        self._order = {rule.name: index for index, rule in enumerate(plan.config.rules)}
        self._sketchers = {
            (topic, partition): Sketcher(plan, source_name(topic, partition))
            for topic, count in topics.items()
            for partition in range(count)
        }
        self._evaluators = {
            shard: ShardEvaluator(plan, shard, results=results, early=False, handlers=handlers)
            for shard in plan.shards
        }
        self._began = self._data_end = FOREVER

    @property
    def tally(self) -> Tally:
        return Tally.sum(sketcher.state.tally for sketcher in self._sketchers.values())

    @property
    def span(self) -> range:
        """The time that the events cover, by the clocks, which a wrong timestamp does not move."""
        return range(self._began, max(sketcher.state.clock.now for sketcher in self._sketchers.values()))

    def clock(self, topic: str, partition: int) -> int:
        return self._sketchers[topic, partition].state.clock.now

    def feed(self, topic: str, partition: int, events: Events) -> tuple[Output, list[Reject]]:
        sketcher = self._sketchers[topic, partition]
        if sketcher.state.clock.now == NEVER and len(events.times):
            self._began = min(self._began, median_high(events.times[:5].tolist()))
        rejects = sketcher.feed(events, sketcher.state.offset + 1)
        return self._evaluate([sketcher] if sketcher.closing else []), rejects

    def cut_short(self, topic: str, partition: int) -> None:
        """The partition has later events that will not be fed, so no later window is whole."""
        self._end_data(self.clock(topic, partition))

    def end_partition(self, topic: str, partition: int) -> Output:
        """It has no more events, so it holds no window open. Call `finish` for the last one."""
        sketcher = self._sketchers[topic, partition]
        sketcher.advance(FOREVER // 2)
        return self._evaluate([sketcher])

    def finish(self) -> Output:
        """Close every window that has events."""
        clocks = [sketcher.state.clock for sketcher in self._sketchers.values()]
        self._end_data(max((clock.last for clock in clocks), default=NEVER))
        for sketcher in self._sketchers.values():
            sketcher.advance(FOREVER // 2)
        return self._evaluate(list(self._sketchers.values()))

    def _end_data(self, last: int) -> None:
        self._data_end = min(self._data_end, last + 1)
        for evaluator in self._evaluators.values():
            evaluator.end_input(self._data_end)

    def _evaluate(self, sketchers: list[Sketcher]) -> Output:
        output = Output()
        for sketcher in sketchers:
            for shard, partial in sketcher.drain(self._topics).items():
                self._evaluators[shard].apply(partial, output)
        output.alerts.sort(key=lambda alert: (alert.window.end, self._order[alert.rule]))
        output.windows.sort(key=lambda result: (result.window.end, self._order[result.rule]))
        return output
