"""Our unit of time: milliseconds since the Unix epoch."""

import time
from datetime import UTC, datetime, timedelta

UNIX_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
MS = timedelta(milliseconds=1)


def now_ms() -> int:
    """The wall clock, which the engine never reads."""
    return time.time_ns() // 1_000_000
