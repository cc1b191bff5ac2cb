"""Prometheus metrics. A worker exports only its own partitions and rules, so sums over workers are right."""

import time
from collections.abc import Iterator

from prometheus_client import CollectorRegistry, Metric, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily
from prometheus_client.registry import Collector

from stream_agents.blocking.blocklist import Blocklist
from stream_agents.engine.memory import worker_bytes
from stream_agents.engine.status import SourceStatus
from stream_agents.wall import now_ms
from stream_agents.web.history import History
from stream_agents.web.live import known_time, split_source
from stream_agents.web.worker import Worker

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_PARTITION = ("topic", "partition")
_RULE = ("rule", "severity")
_METRICS: dict[str, tuple[tuple[str, ...], str]] = {
    "events_total": ((*_PARTITION, "outcome"), "Events read, by what became of them."),
    "left_out_events_total": ((*_PARTITION, "rule"), "Events left out of a rule for want of a field."),
    "bad_values_total": ((*_PARTITION, "field"), "Events in which a field's value could not be read."),
    "ahead_events_total": (_PARTITION, "Events whose time was over a minute in the future."),
    "lost_records_total": (_PARTITION, "Records that were deleted before they were read."),
    "lag_records": (_PARTITION, "Records that are still to be read."),
    "watermark_delay_seconds": (_PARTITION, "How far the partition's watermark is behind the wall clock."),
    "open_incidents": (_RULE, "Incidents that have fired and not resolved."),
    "rule_error": (_RULE, "How far the last closed window's results may be off, in the measure's units."),
    "rule_limit": (_RULE, "The limit of the last closed window, in the measure's units."),
    "rule_delay_seconds": (_RULE, "How far the rule's closed windows are behind the wall clock."),
    "health_problem": (("check", "rule"), "1 for each of the pipeline's own open incidents."),
    "blocklist_entries": ((), "Addresses and ranges on the blocklist, which is the same on every worker."),
    "blocklist_left_out": ((), "Blocks for which the blocklist has no room."),
    "memory_ceiling_bytes": ((), "The most memory that this worker should need for its partitions."),
    "ready": ((), "1 if this worker has its partitions and Kafka answers."),
}

_Sample = tuple[str, tuple[str, ...], float]


class Metrics(Collector):
    def __init__(self, worker: Worker, history: History, blocklist: Blocklist) -> None:
        self._blocklist = blocklist
        self._worker = worker
        self._history = history
        self._furthest: dict[str, SourceStatus] = {}
        self._registry = CollectorRegistry()
        self._registry.register(self)
        ProcessCollector(registry=self._registry)

    def render(self) -> bytes:
        return generate_latest(self._registry)

    def note_counts(self) -> None:
        """Remember each partition's highest counts. Call it when partitions are assigned.

        A new owner resumes from a checkpoint, so its counts step back: say from 1,000 to 950. Prometheus
        would take that for a reset and 950 new events, so the counter stays at 1,000 until it is passed.
        """
        for name, status in self._worker.board.sources.items():
            known = self._furthest.get(name, status)
            if status.offset >= known.offset or status.tally.read >= known.tally.read:
                self._furthest[name] = status

    def collect(self) -> Iterator[Metric]:
        families = {
            name: (CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily)(
                f"stream_agents_{name}", meaning, labels=("pipeline", *labels)
            )
            for name, (labels, meaning) in _METRICS.items()
        }
        for name, labels, value in (*self._partitions(), *self._rules(), *self._process()):
            families[name].add_metric((self._worker.plan.config.name, *labels), value)
        yield from families.values()

    def _partitions(self) -> Iterator[_Sample]:
        self.note_counts()
        sources = self._worker.board.sources
        for name in sorted(sources.keys() & self._worker.local_sources):
            labels = tuple(map(str, split_source(name)))
            status, furthest = sources[name], self._furthest[name]
            for outcome in ("counted", "whitelisted", "late", "rejected"):
                yield "events_total", (*labels, outcome), getattr(furthest.tally, outcome)
            for rule, count in furthest.tally.lacking.items():
                yield "left_out_events_total", (*labels, rule), count
            for field, count in furthest.tally.bad_values.items():
                yield "bad_values_total", (*labels, field), count
            yield "ahead_events_total", labels, furthest.tally.ahead
            yield "lost_records_total", labels, furthest.lost
            yield "lag_records", labels, status.lag
            if known_time(status.watermark) is not None:
                yield "watermark_delay_seconds", labels, time.time() - status.watermark / 1000

    def _rules(self) -> Iterator[_Sample]:
        plan, board, local = self._worker.plan, self._worker.board, set(self._worker.local_rules)
        for rule in plan.config.rules:
            if rule.name not in local or not (status := board.rules.get(rule.name)):
                continue
            labels = (rule.name, rule.severity)
            yield "open_incidents", labels, status.open_incidents
            yield "rule_error", labels, status.error
            limit = rule.trigger.fixed_limit if rule.trigger else None
            if limit is None:
                limit = self._history.series[rule.name].last_limit
            if limit is not None:
                yield "rule_limit", labels, limit
            shard = board.shards.get(plan.question_of[rule.name].shard)
            if shard and known_time(shard.frontier) is not None:
                yield "rule_delay_seconds", labels, time.time() - shard.frontier / 1000

    def _process(self) -> Iterator[_Sample]:
        yield "memory_ceiling_bytes", (), worker_bytes(self._worker.plan, len(self._worker.local_sources))
        yield "ready", (), self._worker.ready
        health = self._worker.board.health
        for alert in health.firing if health else ():
            yield "health_problem", (alert.key["check"], alert.key.get("rule", "")), 1
        if listing := self._blocklist.at(now_ms()):
            yield "blocklist_entries", (), len(listing.entries)
            yield "blocklist_left_out", (), listing.left_out
