"""When each event is due, so that `produce` sends them as they once came."""

import heapq
from collections.abc import Iterable, Iterator
from itertools import pairwise
from operator import itemgetter

import numpy as np

from stream_agents.engine.event_time import NEVER, Times
from stream_agents.engine.sketching.clock import PartitionClock
from stream_agents.events.batch import Events
from stream_agents.events.decoder import Decoder
from stream_agents.events.files.recording import Partition, Record, Recording

_STEP_MS = 20
"""Events that are due within this much wall time go together."""


def pace_files(batches: Iterable[Events], speed: float | None) -> Iterator[tuple[int, list[bytes]]]:
    """Values, with the event time at which they are due. Unreadable ones go too, to be rejected."""
    clock = PartitionClock()
    for events in batches:
        yield NEVER, [bad.raw for bad in events.unreadable]
        for due, first, end in _steps(_clocked(clock, events.times), speed):
            yield due, list(map(events.raw, range(first, end)))


def pace_recording(
    recording: Recording, decoder: Decoder, speed: float | None
) -> Iterator[tuple[int, tuple[Partition, list[Record]]]]:
    """Partitions are kept abreast at any speed, or a worker would take one that waits its turn for idle."""

    def pace(partition: Partition) -> Iterator[tuple[int, tuple[Partition, list[Record]]]]:
        clock = PartitionClock()
        for run in recording.read(partition):
            times, events = np.full(len(run.records), clock.now), run.events(decoder)
            times[events.positions] = _clocked(clock, events.times)
            for due, first, end in _steps(np.maximum.accumulate(times), speed):
                yield due, (partition, run.records[first:end])

    return heapq.merge(*map(pace, recording.partitions), key=itemgetter(0))


def _clocked(clock: PartitionClock, times: Times) -> Times:
    """By the partition's own clock, so that one wrong timestamp does not hold up the rest."""
    if not len(times):
        return times
    clocked = clock.admit(times, 0).clock
    # The clock starts at the third event. Until then, the events' own times are used.
    known = clocked[clocked > NEVER]
    return clocked.clip(min=int(known[0] if len(known) else times.min()))


def _steps(times: Times, speed: float | None) -> Iterator[tuple[int, int, int]]:
    """Spans of rows that go together, each with its time."""
    steps = times // (_STEP_MS * speed) if speed else times > NEVER
    edges = np.flatnonzero(steps[1:] != steps[:-1]) + 1
    for first, end in pairwise([0, *edges.tolist(), len(times)] if len(times) else []):
        yield int(times[first]), first, end
