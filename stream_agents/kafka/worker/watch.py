"""The watchdog: it names a stall that nothing else explains, and ends a worker that stays stuck."""

import time

from stream_agents import text
from stream_agents.engine.plan import Plan
from stream_agents.errors import StreamAgentsError
from stream_agents.kafka.worker.input_warnings import InputWarnings
from stream_agents.kafka.worker.progress import Board
from stream_agents.kafka.worker.stalls import Stall, Stalls

_SLOW_S = 15
"""Beyond `session_timeout`, for which a rebalance may have to wait."""


class Watch:
    def __init__(self, plan: Plan, board: Board, stalls: Stalls) -> None:
        self._input_warnings = InputWarnings(plan, board)
        self._stalls = stalls
        self._kafka = plan.config.kafka
        self._checked_at: float | None = None
        self._worked_at: dict[str, float] = {}
        self._waits: dict[str, str] = {}

    def note(self, stage: str, waits_for: str | None) -> None:
        """A stage has had its turn. `waits_for` is what kept it from working, if anything did."""
        self._waits[stage] = waits_for or "A write or commit"
        if not waits_for:
            self._worked_at[stage] = time.monotonic()

    def slowness(self) -> list[Stall]:
        """A stall for each stage that has been stuck for long, for when no cause is known."""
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
            return stall.exit_message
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
        self._input_warnings.report(now)
