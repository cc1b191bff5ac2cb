"""How the whole sample reads with the drafted input: its rejects, its pace, and how late its events come."""

from collections import Counter
from dataclasses import dataclass, field

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from stream_agents import text
from stream_agents.errors import InputError
from stream_agents.events.decoder import Decoder
from stream_agents.tools.init.draft import Draft
from stream_agents.tools.init.sample import Sample

Times = NDArray[np.int64]

MAX_EVENTS = 250_000
_MINUTE, _HOUR = 60_000, 3_600_000
_LATENESS_MS = (10_000, 30_000, *(minutes * _MINUTE for minutes in (1, 2, 5, 10, 15, 30, 60)))
_NEIGHBOURS = 25


@dataclass
class Timing:
    streams: list[Times] = field(default_factory=list)
    rejects: Counter[str] = field(default_factory=Counter)
    """By the first reason of each kind."""
    bad_number: str | None = None

    @property
    def events(self) -> int:
        return sum(map(len, self.streams))

    def gaps(self) -> Times:
        """Between one distinct time and the next."""
        return np.diff(np.unique(np.concatenate([_without_wrong_dates(t) for t in self.streams if len(t)])))


def read_sample(sample: Sample, decoder: Decoder, most: int = MAX_EVENTS) -> Timing:
    timing, reasons = Timing(), dict[str, str]()
    for stream in sample.streams(decoder):
        times, count = [np.empty(0, np.int64)], 0
        for events in stream:
            times.append(events.times)
            for bad in events.unreadable:
                timing.rejects[reasons.setdefault(bad.reason.partition(":")[0], bad.reason)] += 1
            for value in events.bad_values[:1]:
                timing.bad_number = f"{value.reason} (in {value.field})"
            if (count := count + len(events.times) + len(events.unreadable)) >= most:
                break
        timing.streams.append(np.concatenate(times))
    return timing


def describe(timing: Timing, draft: Draft, *, timed: bool) -> None:
    if not timing.events:
        raise InputError(f"no event could be read: {next(iter(timing.rejects), 'it holds none')}")
    times = np.concatenate(timing.streams)
    span = f", from {text.instant(int(times.min()))} to {text.instant(int(times.max()))}" * timed
    draft.seen.insert(0, f"{timing.events:,} events{span}.")
    for reason, count in timing.rejects.most_common(3):
        draft.doubts.append(f"{count:,} more could not be read: {reason}")
    if timing.bad_number:
        draft.doubts.append(f"Some numbers could not be read: {timing.bad_number}")


def choose_lateness(timing: Timing, draft: Draft, least_ms: int) -> None:
    """The smallest round figure that leaves a fifth to spare."""
    streams = [times for times in timing.streams if len(times)]
    kept = list(map(_without_wrong_dates, streams))
    if ahead := sum(map(len, streams)) - sum(map(len, kept)):
        draft.doubts.append(f"{ahead:,} events are dated over 10 minutes after those around them.")
    delays = np.concatenate([np.maximum.accumulate(times) - times for times in kept])
    worst = int(delays.max())
    steps = np.concatenate([np.diff(times) for times in streams])
    if np.count_nonzero(steps < 0) > 10 * np.count_nonzero(steps > 0) + 2:
        draft.doubts.append(
            "The newest events come first. Reverse the file, as with tac, before you replay it."
        )
        worst = 0
    elif 50 * _MINUTE < -steps.min(initial=0) <= _HOUR and any("no zone" in doubt for doubt in draft.doubts):
        draft.doubts.append("The times step back by an hour, as when summer time ends. Set input.timezone.")
        worst = 0
    elif worst > 5 * _MINUTE:  # Every window waits for `lateness`, which is too much to pay for a few events.
        worst = int(np.quantile(delays, 0.999, method="lower"))
    lateness = next((ms for ms in _LATENESS_MS if ms >= max(worst * 1.2, least_ms)), _HOUR)
    if worst and (late := np.count_nonzero(delays > lateness)):
        draft.doubts.append(
            f"{late:,} events come later than input.lateness allows, by up to {_rounded(int(delays.max()))}. "
            "If the sample is several logs end to end, give them as separate files."
        )
    order = (
        f"come up to {_rounded(int(delays.max()))} out of order" if delays.any() else "are in order of time"
    )
    draft.set("lateness", text.duration(lateness), f"The sample's events {order}.")


def _without_wrong_dates(times: Times) -> Times:
    """One event from the future would make all that follow it look late."""
    windows = sliding_window_view(np.pad(times, _NEIGHBOURS, "edge"), 2 * _NEIGHBOURS + 1)
    suspects = np.flatnonzero(times - np.minimum.accumulate(times[::-1])[::-1] > 10 * _MINUTE)
    wrong = suspects[times[suspects] - np.median(windows[suspects], axis=1) > 10 * _MINUTE]
    return np.delete(times, wrong) if len(wrong) * 20 <= len(times) else times


def _rounded(ms: int) -> str:
    unit = _HOUR if ms > 3 * _HOUR else _MINUTE if ms > 5 * _MINUTE else 1000 if ms > 1000 else 1
    return text.duration(-(-ms // unit) * unit)
