"""The compiled kernel: the loops that run for each event or key, in Cython.

Python defines what is right. Each function here has a twin there, which runs when the kernel is absent and
for every event that the kernel is not sure of. tests/kernel compares the two.
"""

import os

SWITCH = "STREAM_AGENTS_KERNEL"

try:
    from stream_agents.kernel import compiled as compiled
except ImportError:
    built = False
else:
    built = True

enabled = built and os.environ.get(SWITCH) != "off"
"""Use `compiled` only if this is true."""


def describe() -> str:
    """Which path runs, for `check` and the worker's first log line."""
    if enabled:
        return "the compiled kernel"
    if built:
        return f"plain Python, since {SWITCH} is off"
    return "plain Python, at about half the speed: the kernel was not built. Install again with a C compiler"
