"""The wall clock, in the unit of all our times. The engine never reads it."""

import time


def now_ms() -> int:
    return time.time_ns() // 1_000_000
