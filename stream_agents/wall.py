"""Our unit of time: milliseconds since the Unix epoch."""

import time
from datetime import UTC, datetime, timedelta

UNIX_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
MS = timedelta(milliseconds=1)


def to_ms(when: datetime) -> int:
    """Rounds down. A time with no zone is UTC, whatever the host's zone."""
    return (when.replace(tzinfo=when.tzinfo or UTC) - UNIX_EPOCH) // MS


def now_ms() -> int:
    """The wall clock, which the engine never reads."""
    return time.time_ns() // 1_000_000
