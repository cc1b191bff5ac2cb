"""The data behind the page. Only the page of the same release reads it, so its shape is not promised."""

import time
from collections.abc import Iterator, Sequence
from typing import Any

from stream_agents import text
from stream_agents.config.input import Condition
from stream_agents.config.model import Rule
from stream_agents.engine.clock import NEVER
from stream_agents.engine.plan import Plan
from stream_agents.engine.status import SourceStatus
from stream_agents.engine.tally import Tally
from stream_agents.web.history import History
from stream_agents.web.points import Point, shown
from stream_agents.web.series import empty_is_zero
from stream_agents.web.worker import Feed, Worker

_BLIND_EVENTS = 100
_STALE_MS = 10_000


def report_state(
    plan: Plan, history: History, tally: Tally, span: range, files: Sequence[str], failure: str | None
) -> dict[str, Any]:
    notices = [failure] if failure else []
    notices += [*tally.warnings(), *plan.blind_rules().values()]
    rules = [_definition(plan, rule) | history.view(rule.name) for rule in plan.config.rules]
    return _common(plan, tally, notices) | {
        "rules": rules,
        "files": [shown(name) for name in files],
        "covered": (span.start, span.stop) if span else None,
    }


def live_state(worker: Worker, feed: Feed, history: History, cursor: str) -> dict[str, Any]:
    plan, board, now = worker.plan, worker.board, time.time_ns() // 1_000_000
    # An incident may have been open for longer than the feed reaches back.
    history.add(alert for status in board.rules.values() for alert in status.firing)
    rules = []
    for rule in plan.config.rules:
        status, shard = board.rules.get(rule.name), board.shards.get(plan.question_of[rule.name].shard)
        news = {
            "soFar": Point.of(rule, status.so_far) if status and status.so_far else None,
            "open": status.open_incidents if status else 0,
            "frontier": _known(shard.frontier) if shard and feed.caught_up else None,
        }
        rules.append(_definition(plan, rule) | history.view(rule.name, cursor) | news)
    sources = sorted(board.sources.values(), key=lambda source: split_source(source.source))
    tally = Tally.sum(source.tally for source in sources)
    notices = [*_troubles(worker, feed, sources, now), *tally.warnings()]
    notices += plan.blind_rules(_BLIND_EVENTS).values()
    return _common(plan, tally, notices) | {
        "rules": rules,
        "sources": [_source(plan, source, now) for source in sources],
        "now": now,
        "cursor": history.cursor,
    }


def split_source(name: str) -> tuple[str, int]:
    topic, _, partition = name.rpartition(":")
    return topic, int(partition)


def _troubles(worker: Worker, feed: Feed, sources: Sequence[SourceStatus], now: int) -> Iterator[str]:
    if not worker.ready:
        yield "This worker is not ready: it is waiting for Kafka, or taking over partitions"
    if feed.trouble:
        yield f"Charts and alerts are not up to date: {feed.trouble}"
    if stale := [source.source for source in sources if now - source.at > _STALE_MS]:
        more = f" and {len(stale) - 3:,} more" if len(stale) > 3 else ""
        yield f"No worker reports on {', '.join(stale[:3])}{more}, so no window can close"
    if lost := sum(source.lost for source in sources):
        yield f"{lost:,} records were deleted from the input before they were read"


def _source(plan: Plan, source: SourceStatus, now: int) -> dict[str, Any]:
    states = {
        "no report": now - source.at > _STALE_MS,
        "held back": source.held,
        "idle": source.quiet_ms >= plan.config.input.idle_ms,
        "reading": True,
    }
    return source.tally.totals() | {
        "name": source.source,
        "worker": shown(source.worker),
        "state": next(state for state, holds in states.items() if holds),
        "at": source.at,
        "lag": source.lag,
        "watermark": _known(source.watermark),
    }


def _known(time_ms: int) -> int | None:
    return time_ms if time_ms > NEVER // 2 else None


def _common(plan: Plan, tally: Tally, notices: Sequence[str]) -> dict[str, Any]:
    losses = [("rejected", reason, count) for reason, count in tally.reasons.items()]
    for ms, count in sorted(tally.behind.items()):
        why = f"out of order by up to {text.duration(ms)}" if ms else "came after the partition was idle"
        losses.append(("late", why, count))
    losses += [("left out", f"of {rule}, for want of a field", n) for rule, n in tally.lacking.items()]
    return {
        "pipeline": plan.config.name,
        "totals": tally.totals(),
        "losses": losses,
        "notices": [shown(notice, 1000) for notice in notices],
    }


def _definition(plan: Plan, rule: Rule) -> dict[str, Any]:
    measure = plan.question_of[rule.name].measure
    limits = (rule.above, rule.below, rule.share_above)
    return {
        "name": rule.name,
        "severity": rule.severity,
        "question": shown(_question(rule), 400),
        "trigger": _trigger(rule),
        "sketch": f"{measure.sketch}: {measure.accuracy}",
        "by": shown(", ".join(rule.by)),
        "window": rule.window_ms,
        "slide": rule.slide_ms,
        "limit": next((limit for limit in limits if limit is not None), None),
        "minEvents": rule.min_events,
        "share": rule.share_above is not None,
        "below": rule.below is not None,
        "whole": rule.measure in ("count", "distinct") and rule.share_above is None,
        "zero": empty_is_zero(rule),
    }


def _question(rule: Rule) -> str:
    words = rule.measure if rule.q is None else f"quantile {rule.q}"
    words += f" of {rule.of}" if rule.of else ""
    words += f" by {', '.join(rule.by)}" if rule.by else ""
    if rule.where:
        words += " where " + " and ".join(f"{each.field} {_tests(each)}" for each in rule.where)
    words += f" in {text.duration(rule.window_ms)}"
    return words + (f", every {text.duration(rule.slide_ms)}" if rule.slide_ms < rule.window_ms else "")


def _tests(condition: Condition) -> str:
    tests = [
        condition.one_of and f"is {' or '.join(condition.one_of)}",
        condition.prefix and f"starts with {' or '.join(condition.prefix)}",
        condition.matches and f"matches {condition.matches}",
        condition.above is not None and f"> {condition.above:.15g}",
        condition.below is not None and f"< {condition.below:.15g}",
        condition.listed_in and f"is in {condition.listed_in.name}",
        condition.negated and f"not ({_tests(condition.negated)})",
    ]
    return " and ".join(test for test in tests if isinstance(test, str) and test)


def _trigger(rule: Rule) -> str | None:
    if rule.burst:
        usual = f"{text.number(rule.burst.factor)} times its {text.duration(rule.burst.baseline_ms)} baseline"
        return f"above {usual}" + (f" and {text.number(rule.burst.min)}" if rule.burst.min else "")
    if rule.share_above is not None:
        return f"above {text.percent(rule.share_above)} of all"
    if rule.above is not None:
        return f"above {text.number(rule.above)}"
    return None if rule.below is None else f"below {text.number(rule.below)}"
