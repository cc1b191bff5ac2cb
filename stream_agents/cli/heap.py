"""Settings that suit a process which works by batch. A program that embeds the app keeps its own."""

import ctypes
import gc
import os
import platform

# The options of glibc's `mallopt`.
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8


def tune_heap() -> None:
    # A batch is tens of thousands of objects that hold no cycles, so collecting every 700 is in vain.
    gc.set_threshold(200_000, 10, 10)
    chosen = "GLIBC_TUNABLES" in os.environ or any(name.startswith("MALLOC_") for name in os.environ)
    if platform.libc_ver()[0] == "glibc" and not chosen:
        # By default a fetch's buffers go back to the kernel, and the next fetch faults them in again.
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_MMAP_THRESHOLD, 32 << 20)
        mallopt(_TRIM_THRESHOLD, 64 << 20)
        mallopt(_ARENA_MAX, 1)  # The consumer's thread allocates what the main one frees.
