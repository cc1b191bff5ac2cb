"""Sketchers and judges joined in one process, as replay runs them."""

from stream_agents.engine.clock import FOREVER, NEVER
from stream_agents.engine.judge import Judge
from stream_agents.engine.partial import source_name
from stream_agents.engine.plan import Plan
from stream_agents.engine.referee import Output
from stream_agents.engine.sketcher import Sketcher
from stream_agents.engine.tally import Reject, Tally
from stream_agents.events.batch import Events


class Pipeline:
    """`topics` gives the partition count of each input. Only closed windows are judged."""

    def __init__(self, plan: Plan, topics: dict[str, int], *, results: bool) -> None:
        self._topics = topics
        self._order = {rule.name: index for index, rule in enumerate(plan.config.rules)}
        self._sketchers = {
            (topic, partition): Sketcher(plan, source_name(topic, partition))
            for topic, count in topics.items()
            for partition in range(count)
        }
        self._judges = {shard: Judge(plan, shard, results=results, early=False) for shard in plan.shards}

    @property
    def tally(self) -> Tally:
        return Tally.sum(sketcher.state.tally for sketcher in self._sketchers.values())

    def feed(self, topic: str, partition: int, events: Events) -> tuple[Output, list[Reject]]:
        sketcher = self._sketchers[topic, partition]
        rejects = sketcher.feed(events, sketcher.state.offset + 1)
        return self._judge([sketcher] if sketcher.closing else []), rejects

    def end_partition(self, topic: str, partition: int) -> Output:
        """It has no more events, so it holds no window open. Call `finish` for the last one."""
        sketcher = self._sketchers[topic, partition]
        sketcher.advance(FOREVER // 2)
        return self._judge([sketcher])

    def finish(self) -> Output:
        """Close every window that has events."""
        clocks = [sketcher.state.clock for sketcher in self._sketchers.values()]
        data_end = max((max(clock.now, *clock.recent) for clock in clocks), default=NEVER)
        for judge in self._judges.values():
            judge.end_input(data_end + 1)
        for sketcher in self._sketchers.values():
            sketcher.advance(FOREVER // 2)
        return self._judge(list(self._sketchers.values()))

    def _judge(self, sketchers: list[Sketcher]) -> Output:
        output = Output()
        for sketcher in sketchers:
            for shard, partial in sketcher.drain(self._topics).items():
                self._judges[shard].apply(partial, output)
        output.alerts.sort(key=lambda alert: (alert.window.end, self._order[alert.rule]))
        output.windows.sort(key=lambda result: (result.window.end, self._order[result.rule]))
        return output
