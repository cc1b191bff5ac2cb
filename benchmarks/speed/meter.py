"""Runs a system as processes, and reads what they cost from Linux's /proc."""

import os
import subprocess
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Self

import numpy as np

from benchmarks.speed.exact import RunError

ROOT = Path(__file__).resolve().parents[2]
TIMEOUT_S = 300
WARM_UP = 0.2
"""The share of a stream that a system reads before its clock starts."""


@dataclass(frozen=True)
class Cost:
    events_per_cpu_s: float
    events_per_s: float
    peak_mb: float
    events: float
    """All that it read. This and `cpu_s` include start-up and warm-up."""
    cpu_s: float
    timed_events: float
    """Those after the warm-up, on which the rates stand."""


class Meter:
    """The processes of one run, which end when the `with` block does."""

    def __init__(
        self,
        *commands: Sequence[object],
        stdout: int | IO[bytes] = subprocess.DEVNULL,
        timeout_s: float = TIMEOUT_S,
    ) -> None:
        self._timeout_s = timeout_s
        self._log = tempfile.TemporaryFile()  # noqa: SIM115 (closed by __exit__)
        self._marks = [(0, time.monotonic())]
        self._samples = [(time.monotonic(), 0.0)]
        self._peaks: dict[int, float] = {}
        self.processes = [
            subprocess.Popen(list(map(str, command)), stdout=stdout, stderr=self._log, cwd=ROOT)
            for command in commands
        ]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for process in self.processes:
            with process:
                process.kill()
        self._log.close()

    def cpu_s(self) -> float:
        """User and system time of all threads."""
        stats = (Path(f"/proc/{process.pid}/stat").read_text() for process in self.processes)
        ticks = sum(int(field) for stat in stats for field in stat.rpartition(")")[2].split()[11:15])
        return ticks / os.sysconf("SC_CLK_TCK")

    def peak_mb(self) -> float:
        for process in self.processes:
            for line in Path(f"/proc/{process.pid}/status").read_text().splitlines():
                if line.startswith("VmHWM:"):
                    self._peaks[process.pid] = int(line.split()[1]) * 1024 / 1e6
        return sum(self._peaks.values())

    def mark(self, events: int, ago_s: float = 0) -> None:
        """Note that the system had read this many events, so long ago."""
        self._sample()
        self._marks.append((events, time.monotonic() - ago_s))

    def _sample(self) -> None:
        self._samples.append((time.monotonic(), self.cpu_s()))

    def cost(self, events: int) -> Cost:
        """The cost from the mark nearest to the end of the warm-up until now, when all is answered."""
        now, cpu_s = time.monotonic(), self.cpu_s()
        marks = [mark for mark in self._marks if 0 < mark[0] < events] or self._marks[:1]
        read, then = min(reversed(marks), key=lambda mark: abs(mark[0] - WARM_UP * events))
        cpu_then = float(np.interp(then, *zip(*self._samples, strict=True)))
        timed = events - read
        per_cpu_s = timed / max(cpu_s - cpu_then, 0.01)
        return Cost(per_cpu_s, timed / (now - then), self.peak_mb(), events, cpu_s, timed)

    def running(self, pause_s: float = 0) -> bool:
        """False once a process has ended well. Raises RunError if one has failed or is out of time."""
        time.sleep(pause_s)
        self._sample()
        if time.monotonic() - self._marks[0][1] > self._timeout_s:
            raise self.failure(f"not done in {self._timeout_s} s")
        for process in self.processes:
            # WNOWAIT leaves its entry in /proc to be read.
            if ended := os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT):
                if ended.si_status:
                    raise self.failure(f"ended with status {ended.si_status}")
                return False
        return True

    def wait(self) -> None:
        while self.running(pause_s=0.01):
            self.peak_mb()  # it cannot be read once the process has ended

    def failure(self, what: str) -> RunError:
        self._log.seek(0)
        return RunError(f"{what}\n{self._log.read()[-3_000:].decode(errors='replace')}")
