"""Sketchers and evaluators joined in one process, as replay runs them."""

from collections.abc import Mapping
from datetime import datetime

from stream_agents.alerts import Alert
from stream_agents.engine.evaluation.rule import Output, WindowHandler
from stream_agents.engine.evaluation.shard import ShardEvaluator
from stream_agents.engine.event_time import FOREVER, NEVER
from stream_agents.engine.health.replayed import ReplayedHealth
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
        self._health = None if handlers else ReplayedHealth(plan)
        self._data_end, self._last_event = FOREVER, NEVER

    @property
    def tally(self) -> Tally:
        return Tally.sum(sketcher.state.tally for sketcher in self._sketchers.values())

    @property
    def span(self) -> range:
        """The time that the events cover, by the clocks, which a wrong timestamp does not move."""
        clocks = [sketcher.state.clock for sketcher in self._sketchers.values()]
        return range(min(clock.first for clock in clocks), max(clock.likely_now for clock in clocks))

    def clock(self, topic: str, partition: int) -> int:
        return self._sketchers[topic, partition].state.clock.likely_now

    def feed(self, topic: str, partition: int, events: Events) -> tuple[Output, list[Reject]]:
        sketcher = self._sketchers[topic, partition]
        before = Tally.sum([sketcher.state.tally])
        rejects = sketcher.feed(events, sketcher.state.offset + 1)
        if self._health:
            self._health.take_batch(sketcher.state.tally.since(before), sketcher.arrivals, rejects)
        return self._evaluate([sketcher] if sketcher.closing else []), rejects

    def cut_short(self, topic: str, partition: int) -> None:
        """The partition has later events that will not be fed, so no later window is whole."""
        self._end_data(self.clock(topic, partition))

    def end_partition(self, topic: str, partition: int) -> Output:
        """It has no more events, so it holds no window open. Call `finish` for the last one."""
        sketcher = self._sketchers[topic, partition]
        self._run_out(sketcher)
        return self._evaluate([sketcher])

    def finish(self) -> Output:
        """Close every window that has events."""
        for sketcher in self._sketchers.values():
            self._run_out(sketcher)
        self._end_data(self._last_event)
        return self._evaluate(list(self._sketchers.values()))

    def _run_out(self, sketcher: Sketcher) -> None:
        if sketcher.state.clock.watermark < FOREVER // 2:
            self._last_event = max(self._last_event, sketcher.state.clock.last)
        sketcher.advance(FOREVER // 2)

    def _end_data(self, last: int) -> None:
        self._data_end = min(self._data_end, last + 1)
        pause_ms = min(sketcher.state.clock.usual_pause_ms for sketcher in self._sketchers.values())
        for evaluator in self._evaluators.values():
            evaluator.end_input(self._data_end, pause_ms)

    def _evaluate(self, sketchers: list[Sketcher]) -> Output:
        output = Output()
        for sketcher in sketchers:
            for shard, partial in sketcher.drain(self._topics).items():
                self._evaluators[shard].apply(partial, output)
        if self._health:
            frontier = min(evaluator.state.frontier for evaluator in self._evaluators.values())
            self._health.advance(frontier, self.tally, output)
        output.alerts = self._in_order(output.alerts)
        output.windows.sort(key=lambda result: (result.window.end, self._order[result.rule]))
        return output

    def _in_order(self, alerts: list[Alert]) -> list[Alert]:
        """By window and rule. A late alert names an old window, but stays behind its rule's earlier ones."""
        reached: dict[str, datetime] = {}
        places = []
        for alert in alerts:
            reached[alert.rule] = max(reached.get(alert.rule, alert.window.end), alert.window.end)
            places.append((reached[alert.rule], self._order.get(alert.rule, -1)))
        return [alerts[n] for n in sorted(range(len(alerts)), key=places.__getitem__)]
