"""A worker's view of its own health, so that it never hangs or stays silent while looking well."""

import logging
import time

from stream_agents import text
from stream_agents.engine.event_time import NEVER
from stream_agents.engine.plan import Plan
from stream_agents.engine.tally import Tally
from stream_agents.errors import StreamAgentsError
from stream_agents.kafka.worker.progress import Board
from stream_agents.kafka.worker.stalls import Stall, Stalls

log = logging.getLogger(__name__)

_REPORT_S = 60
_SLOW_S = 15
"""Beyond `session_timeout`, for which a rebalance may have to wait."""


class Watch:
    def __init__(self, plan: Plan, board: Board, stalls: Stalls) -> None:
        self._plan = plan
        self._board = board
        self._stalls = stalls
        self._kafka = plan.config.kafka
        self._checked_at: float | None = None
        self._worked_at: dict[str, float] = {}
        self._waits: dict[str, str] = {}
        self._warned: set[str] = set()
        self._tally: Tally | None = None
        self._reported_at = -float("inf")

    def note(self, stage: str, waits_for: str | None) -> None:
        """A stage has had its turn. `waits_for` is what kept it from working, if anything did."""
        self._waits[stage] = waits_for or "A write or commit"
        if not waits_for:
            self._worked_at[stage] = time.monotonic()

    def slowness(self) -> list[Stall]:
        """The name of last resort, for a stall whose cause is not known."""
        waits = self._stuck_for(_SLOW_S + self._kafka.session_timeout_ms / 1000)
        return [
            Stall(f"{wait} is taking long, so nothing is counted", "Counting goes on", wait) for wait in waits
        ]

    def _stuck_for(self, seconds: float) -> list[str]:
        oldest = time.monotonic() - seconds
        return [self._waits.get(stage, "The start") for stage, at in self._worked_at.items() if at < oldest]

    def trouble(self) -> str | None:
        """Why the worker cannot go on, if it cannot."""
        patience_ms = self._kafka.connect_timeout_ms
        if stall := self._stalls.fatal_for(patience_ms / 1000):
            return stall.last_words
        stuck_ms = 2 * patience_ms + 4 * self._kafka.session_timeout_ms
        if waits := self._stuck_for(stuck_ms / 1000):
            stalls = self._stalls.latest(stuck_ms / 1000)
            causes = [stall.reason for stall in stalls] or [f"{waits[0]} has not ended"]
            return f"nothing has moved for {text.duration(stuck_ms)}. {'. '.join(causes[:3])}"
        return None

    def check(self) -> None:
        """Once a second."""
        now = time.monotonic()
        if self._checked_at is None or now - self._checked_at > 10:
            # The process has just started or was frozen, so the time that has passed proves nothing.
            self._worked_at = dict.fromkeys(("panes", "rules"), now)
            self._stalls.restart_clocks()
        self._checked_at = now
        if trouble := self.trouble():
            raise StreamAgentsError(trouble)
        for warning in self._plan.missing_fields():
            if warning not in self._warned:
                self._warned.add(warning)
                log.warning("%s", warning)
        if now - self._reported_at >= _REPORT_S:
            self._report_losses(now)
            self._report_straggler(now)

    def _report_losses(self, now: float) -> None:
        total = Tally.sum(source.tally for source in self._board.sources.values())
        recent = total.since(self._tally or total)
        self._tally = total
        for warning in recent.warnings():
            self._reported_at = now
            log.warning("%s (see %s)", warning, self._plan.config.topic("rejects"))

    def _report_straggler(self, now: float) -> None:
        """A partition that is read to its end and yet far behind has a producer with a slow clock."""
        sources = [source for source in self._board.sources.values() if source.watermark > NEVER]
        if not sources:
            return
        last = min(sources, key=lambda source: source.watermark)
        behind_ms = max(source.watermark for source in sources) - last.watermark
        allowed_ms = 3 * self._plan.config.input.idle_ms + self._plan.pane_sizes[-1] + 60_000
        if not last.lag and last.quiet_ms < self._plan.config.input.idle_ms and behind_ms > allowed_ms:
            self._reported_at = now
            log.warning(
                "%s is %ss behind another partition in event time, and holds windows open",
                *(last.source, text.number(behind_ms // 1000)),
            )
