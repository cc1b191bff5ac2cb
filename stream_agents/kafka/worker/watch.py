"""A worker's view of its own health, so that it never hangs or stays silent while looking well."""

import logging
import time

from stream_agents import text
from stream_agents.engine.event_time import NEVER
from stream_agents.engine.plan import Plan
from stream_agents.engine.tally import Tally
from stream_agents.errors import StreamAgentsError
from stream_agents.kafka.worker.progress import Board

log = logging.getLogger(__name__)

_REPORT_S = 60


class Watch:
    def __init__(self, plan: Plan, board: Board) -> None:
        self._plan = plan
        self._board = board
        self._kafka = plan.config.kafka
        self._checked_at: float | None = None
        self._outage: tuple[float, str] | None = None
        self._worked_at: dict[str, float] = {}
        self._warned: set[str] = set()
        self._tally: Tally | None = None
        self._reported_at = -float("inf")

    @property
    def in_touch(self) -> bool:
        return self._outage is None

    def reached(self) -> None:
        if self._outage:
            log.info("Kafka answers again")
        self._outage = None

    def unreachable(self, cause: str) -> None:
        if not self._outage:
            log.warning(
                "Lost Kafka (%s). Trying for up to %s", cause, text.duration(self._kafka.connect_timeout_ms)
            )
        self._outage = (self._outage[0] if self._outage else time.monotonic(), cause)

    def worked(self, stage: str) -> None:
        self._worked_at[stage] = time.monotonic()

    def trouble(self) -> str | None:
        """Why the worker cannot go on, if it cannot."""
        now, patience_ms = time.monotonic(), self._kafka.connect_timeout_ms
        if self._outage and now - self._outage[0] > patience_ms / 1000:
            address, waited = ",".join(self._kafka.bootstrap), text.duration(patience_ms)
            return f"Kafka at {address} has been out of reach for {waited}: {self._outage[1]}"
        stuck_ms = 2 * patience_ms + 4 * self._kafka.session_timeout_ms
        if now - min(self._worked_at.values(), default=now) > stuck_ms / 1000:
            return f"a rebalance, recovery, read or write has not ended in {text.duration(stuck_ms)}"
        return None

    def check(self) -> None:
        """Once a second."""
        now = time.monotonic()
        if self._checked_at is None or now - self._checked_at > 10:
            # The process has just started or was frozen, so the time that has passed proves nothing.
            self._worked_at = dict.fromkeys(("panes", "rules"), now)
            self._outage = None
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
