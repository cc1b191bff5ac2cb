"""What is holding a worker up, by name. The log, the readiness check and the last error all read it."""

import logging
import time
from collections.abc import Iterable
from typing import NamedTuple

log = logging.getLogger(__name__)


class Stall(NamedTuple):
    reason: str
    end_message: str
    """What the log says when it ends. Stalls that share it are of one kind."""
    cause: object = None
    """Tells the stalls of one kind apart. Each is logged once, however its wording changes."""
    source: str | None = None
    """The input partition that it concerns, if only one."""
    blocks: bool = True
    """Events go uncounted while it lasts, so the worker is not ready."""
    exit_message: str | None = None
    """If it is set, the worker exits with it once the stall has lasted for `connect_timeout`."""


class Stalls:
    def __init__(self) -> None:
        self._current: dict[tuple[str, object], tuple[Stall, float]] = {}
        self._blocked: list[Stall] = []
        self._blocked_at = 0.0

    @property
    def current(self) -> list[Stall]:
        """Those that block come first, and among them the newest."""
        ordered = sorted(self._current.values(), key=lambda entry: (not entry[0].blocks, -entry[1]))
        return [stall for stall, _ in ordered]

    @property
    def blocking(self) -> bool:
        return any(stall.blocks for stall in self.current)

    def of(self, source: str) -> str | None:
        return next((stall.reason for stall in self.current if stall.source in (source, None)), None)

    def update(self, found: Iterable[Stall]) -> None:
        """`found` is every stall that holds now."""
        before, self._current = self._current, {}
        for stall in found:
            if (key := (stall.end_message, stall.cause)) in self._current:
                continue
            self._current[key] = stall, before[key][1] if key in before else time.monotonic()
            if key not in before:
                log.warning("%s", stall.reason)
        if self.blocking:
            self._blocked, self._blocked_at = self.current, time.monotonic()
        for ended in sorted({message for message, _ in before} - {message for message, _ in self._current}):
            log.info("%s", ended)

    def latest(self, seconds: float) -> list[Stall]:
        """The current stalls, or else the last that blocked within that time: a cause may come and go."""
        return self._blocked if time.monotonic() - self._blocked_at < seconds else self.current

    def fatal_for(self, seconds: float) -> Stall | None:
        oldest = time.monotonic() - seconds
        lasting = (stall for stall, since in self._current.values() if since < oldest)
        return next((stall for stall in lasting if stall.exit_message), None)

    def restart_clocks(self) -> None:
        self._current = {key: (stall, time.monotonic()) for key, (stall, _) in self._current.items()}
