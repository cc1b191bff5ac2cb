"""The problems of a running pipeline, as its parts' statuses show them."""

from collections.abc import Iterator, Mapping

from stream_agents import text
from stream_agents.engine.event_time import NEVER
from stream_agents.engine.health.input_checks import InputChecks
from stream_agents.engine.health.monitor import Problem, period_ms
from stream_agents.engine.plan import Plan
from stream_agents.engine.sketching.live import STALE_MS
from stream_agents.engine.status import RuleStatus, ShardStatus, SourceStatus
from stream_agents.engine.tally import Tally

_FROZEN_MS = 10_000
"""A longer pause between two checks means that this worker was frozen, so it counts as only this long."""

Sources = Mapping[str, SourceStatus | None]
"""Every input partition, with None for one that has never reported."""


class LiveChecks:
    """Every worker runs them, so that the one that takes over the health incidents has the recent counts."""

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._input = InputChecks(plan)
        self._looked_at: int | None = None
        self._tallies: dict[str, Tally] = {}
        self._counts: dict[str, int] = {}
        self._frontier = NEVER
        self._still_ms = 0
        """For how long the frontier has not moved."""
        self._missing_ms: dict[str | None, int] = {}

    def look(
        self, sources: Sources, shards: Mapping[int, ShardStatus], rules: Mapping[str, RuleStatus], now: int
    ) -> tuple[list[Problem], int]:
        """The problems, and the time since the last look. In a backlog that passes as fast as event time."""
        first, known = self._looked_at is None, {name: s for name, s in sources.items() if s}
        wall_ms = min(max(0, now - (self._looked_at or now)), _FROZEN_MS)
        frontier = min(shards[n].frontier if n in shards else NEVER for n in self._plan.shards)
        elapsed_ms = max(wall_ms, frontier - self._frontier if self._frontier > NEVER else 0)
        self._still_ms = self._still_ms + wall_ms if frontier == self._frontier else 0
        self._looked_at, self._frontier = now, frontier

        increases = [s.tally.since(self._tallies.get(name, Tally())) for name, s in known.items()]
        self._tallies = {name: status.tally for name, status in known.items()}
        self._input.add(Tally() if first else Tally.sum(increases), elapsed_ms)
        total = Tally.sum(self._tallies.values())
        problems = [
            *self._delay_missing_fields(list(self._input.problems(total)), wall_ms),
            *self._losses(known, shards),
            *self._coarse_rules(rules),
            *self._stuck(sources, shards, total, now),
        ]
        return [] if first else problems, elapsed_ms

    def _delay_missing_fields(self, problems: list[Problem], wall_ms: int) -> Iterator[Problem]:
        """A new pipeline's first events may lack a field that later ones have."""
        missing = [problem.rule for problem in problems if problem.check == "missing-field"]
        self._missing_ms = {rule: self._missing_ms.get(rule, -wall_ms) + wall_ms for rule in missing}
        for problem in problems:
            too_soon = problem.rule and self._missing_ms[problem.rule] < period_ms(self._plan.config) // 2
            yield problem._replace(serious=False) if too_soon else problem

    def _rise(self, name: str, count: int) -> int:
        before, self._counts[name] = self._counts.get(name, 0), count
        return max(0, count - before)

    def _losses(
        self, sources: Mapping[str, SourceStatus], shards: Mapping[int, ShardStatus]
    ) -> Iterator[Problem]:
        partials = self._plan.config.topic("partials")
        counts = {name: s.lost for name, s in sources.items()}
        counts |= {f"{partials}:{n}": shard.lost for n, shard in shards.items()}
        if lost := {name: rise for name, count in counts.items() if (rise := self._rise(name, count))}:
            message = (
                f"records of {', '.join(sorted(lost)[:3])} were deleted before they were read, or the topic "
                "was truncated or made anew, so an attack in them goes unseen. Raise the topic's retention, "
                "or keep the workers running and caught up"
            )
            yield Problem("input-lost", message, sum(lost.values()), 0)

    def _coarse_rules(self, rules: Mapping[str, RuleStatus]) -> Iterator[Problem]:
        for name, status in rules.items():
            coarse = status.coarse
            if coarse and (self._rise(f"rule {name}", coarse.windows) or coarse.now):
                yield Problem("rule-too-coarse", coarse.message, coarse.sure_to_see, coarse.limit, name)

    def _stuck(
        self, sources: Sources, shards: Mapping[int, ShardStatus], total: Tally, now: int
    ) -> Iterator[Problem]:
        config = self._plan.config
        stalls = [status.stall for status in sources.values() if status and status.stall]
        # A sparse partition may hold windows for three gaps between its events, each just short of `idle`.
        patience_ms = period_ms(config) // 4 if stalls else 3 * config.input.idle_ms + period_ms(config)
        patience_ms += self._plan.pane_sizes[0] + config.input.lateness_ms
        if self._still_ms > patience_ms and (stalls or total.read > total.rejected):
            message = (
                f"no window has closed for {self._still_ms // 1000:,}s, so incidents do not resolve and only "
                f"early alerts fire. {stalls[0] if stalls else self._cause(sources, shards, now)}"
            )
            yield Problem("windows-not-closing", message, self._still_ms // 1000, patience_ms // 1000)

    def _cause(self, sources: Sources, shards: Mapping[int, ShardStatus], now: int) -> str:
        known = [status for status in sources.values() if status and now - status.at <= STALE_MS]
        if absent := sorted(sources.keys() - {status.source for status in known}):
            return f"No worker reports on {absent[0]}: start one, and see the workers' logs"
        last = min(known, key=lambda status: status.watermark)
        if self._plan.boundary(last.watermark) > self._frontier:
            return "The partitions have moved on and the rules have not: see the workers' logs"
        if last.lag:
            return f"{last.source} has {last.lag:,} records still to be read: add workers, and see their logs"
        where = "has no time yet" if last.watermark == NEVER else f"stands at {text.instant(last.watermark)}"
        return f"{last.source} {where}: check its senders' clocks, or use `arrival_time: true`"
