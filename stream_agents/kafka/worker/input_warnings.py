"""What a worker logs about its input, also when that is too little for a health alert."""

import logging
from math import inf

from stream_agents import text
from stream_agents.engine.event_time import NEVER
from stream_agents.engine.plan import Plan
from stream_agents.engine.tally import Tally
from stream_agents.kafka.worker.progress import Board

log = logging.getLogger(__name__)

_REPORT_S = 60


class InputWarnings:
    def __init__(self, plan: Plan, board: Board) -> None:
        self._plan = plan
        self._board = board
        self._warned: set[str] = set()
        self._tally: Tally | None = None
        self._reported_at = -inf

    def report(self, now: float) -> None:
        """A missing field is logged once, and the rest at most once a minute."""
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
