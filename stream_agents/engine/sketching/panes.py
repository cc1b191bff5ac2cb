"""One question's panes in one partition: the open ones, and those of late events."""

from itertools import pairwise

import msgspec
import numpy as np

from stream_agents.engine.event_time import MINUTE_MS, Times
from stream_agents.engine.measures.base import PREVIEW_KEYS
from stream_agents.engine.pane import SMALL_PANE_BYTES, Pane, StoredPane
from stream_agents.engine.partial import Stray
from stream_agents.engine.plan import Plan, Question
from stream_agents.events.batch import Events, Rows
from stream_agents.sketches.hashing import run_starts
from stream_agents.sketches.tiny import TINY

AHEAD_BYTES = 6_000_000
"""What a partition's panes ahead of the clock may take, in their stored form. Its questions share it."""
LATE_PANES = 512
LATE_BYTES = 1_000_000
FULL_LATE_PANES = 2
"""This many late panes may be of any size. The others share `LATE_BYTES`, in their stored form."""

_PANE_BYTES = 400
_EVENT_BYTES = 4_000
"""More than one event adds to a stored pane."""
_LATE_KEPT_MS = 2 * MINUTE_MS


def ahead_rooms(plan: Plan) -> dict[str, int]:
    """Each question's part of `AHEAD_BYTES`. One whose panes are always small gets less."""
    parts = {id: 1 if q.measure.max_bytes(0) < SMALL_PANE_BYTES else 4 for id, q in plan.questions.items()}
    return {id: AHEAD_BYTES * part // sum(parts.values()) for id, part in parts.items()}


def _add(
    question: Question, panes: dict[int, Pane], events: Events, rows: Rows, *, to_store: bool = False
) -> list[int]:
    """Add each row to the pane of its time. Returns the starts of those panes.

    `to_store` says that the panes will be wanted as bytes.
    """
    numbers = events.times[rows] // question.pane_ms
    if (numbers[1:] < numbers[:-1]).any():
        order = np.argsort(numbers, kind="stable")
        rows, numbers = rows[order], numbers[order]
    edges = [0, *(np.flatnonzero(numbers[1:] != numbers[:-1]) + 1).tolist(), len(rows)]
    starts: list[int] = (numbers[edges[:-1]] * question.pane_ms).tolist()
    measure, spans = question.measure, dict(zip(starts, pairwise(edges), strict=True))
    if to_store and len(rows) <= TINY * len(spans):
        tiny = {
            start: span for start, span in spans.items() if span[1] - span[0] <= TINY and start not in panes
        }
        if tiny and (stored := measure.dumps_tiny(events, rows, list(tiny.values()))):
            for (start, (low, high)), data in zip(tiny.items(), stored, strict=True):
                panes[start] = Pane(measure, high - low, None, data)
                del spans[start]
    for start in spans:
        if start not in panes:
            panes[start] = Pane(measure, 0)
    if spans:
        measure.update(
            events, rows, [(panes[s].grow(high - low), low, high) for s, (low, high) in spans.items()]
        )
    return starts


def preview(question: Question, pane: Pane, partitions: int) -> Pane:
    """It grows to hold each key that has a fair part of a limit, so that many floods hide no other."""
    size = question.preview_size(pane, 2 * partitions, PREVIEW_KEYS)
    return Pane(pane.measure, pane.events, pane.measure.preview(pane.summary, size))


class SpillState(msgspec.Struct):
    """Set once panes ahead of the clock have been given up for want of room."""

    offset: int
    """When that last happened. A pane that opens later has no event from before it."""
    opened: dict[int, int]
    """The same for each pane that was kept then."""


class OpenPanes:
    def __init__(
        self, question: Question, panes: dict[int, Pane], spill: SpillState | None, room: int
    ) -> None:
        self.question = question
        self.panes = panes
        self.spill = spill
        self._room = room
        self.changed = set(panes)

    def add(self, events: Events, rows: Rows, *, to_store: bool) -> None:
        self.changed.update(_add(self.question, self.panes, events, rows, to_store=to_store))

    def note_input(self, times: Times) -> None:
        """An empty pane tells a baseline that there was input, and so that its zero is no outage."""
        numbers = times // (pane_ms := self.question.pane_ms)
        for number in np.unique(numbers[run_starts(numbers)]).tolist():
            self.panes.setdefault(number * pane_ms, Pane(self.question.measure, 0))

    def close(self, through: int) -> dict[int, Pane]:
        last = through - self.question.pane_ms
        closed = sorted(start for start in self.panes if start <= last)
        self.changed.difference_update(closed)
        return {start: self.panes.pop(start) for start in closed}

    def too_many(self, after: int, rooms: int = 1) -> bool:
        """Whether the panes that start after that time have outgrown their room."""
        ahead = [pane for start, pane in self.panes.items() if start > after]
        room = rooms * self._room - _PANE_BYTES * len(ahead)
        if _EVENT_BYTES * sum([pane.events for pane in ahead]) <= room:
            return False
        return sum([len(pane.store()[1]) for pane in ahead]) > room

    def shelve(self, after: int) -> None:
        """Keep only the bytes of the panes after that time, but for the newest, which is still filling."""
        for start in sorted([start for start in self.panes if start > after])[:-1]:
            self.panes[start].shelve()

    def spill_ahead(self, after: int, offset: int, at: int, partitions: int) -> tuple[list[Stray], int]:
        """Give up the panes that are furthest ahead. Returns what is sent of them, and their event count."""
        room, given_up = self._room // 2, []
        for start in sorted(start for start in self.panes if start > after):
            room -= _PANE_BYTES + len(self.panes[start].store()[1])
            if room < 0:
                given_up.append(start)
        strays = [self.stray(start, offset, at, partitions) for start in given_up]
        events = sum(self.panes.pop(start).events for start in given_up)
        self.changed.difference_update(given_up)
        self.spill = SpillState(offset, {start: self._opened(start) for start in self.panes})
        return strays, events

    def stray(self, start: int, offset: int, at: int, partitions: int) -> Stray:
        stand_in = preview(self.question, self.panes[start], partitions).store()
        return Stray(self.question.id, start, False, self._opened(start), offset, at, stand_in)

    def _opened(self, start: int) -> int:
        return self.spill.opened.get(start, self.spill.offset) if self.spill else 0


class LateSpan(msgspec.Struct, array_like=True):
    """A late pane has every late event of its time between these offsets."""

    first_offset: int
    next_offset: int
    at: int
    """The partition's watermark when the last of them came."""


LateState = dict[int, tuple[LateSpan, StoredPane]]


class LatePanes:
    """They are sent as previews, again whenever they have grown, so a repeat replaces and never adds."""

    def __init__(self, question: Question, state: LateState) -> None:
        self._question = question
        self._panes = {start: Pane.load(question.measure, pane) for start, (_, pane) in state.items()}
        self._spans = {start: span for start, (span, _) in state.items()}
        """Least recently changed first."""
        self.changed = set(state)

    def add(self, events: Events, rows: Rows, at: Times, offsets: range, partitions: int) -> list[Stray]:
        """`at` is the watermark when each row came. What came at an earlier one than the next is returned."""
        strays = []
        edges = [0, *(np.flatnonzero(at[1:] != at[:-1]) + 1).tolist(), len(rows)]
        for low, high in pairwise(edges):
            now = int(at[low])
            strays += self.take_changed(partitions, unless_at=now)
            for start in _add(self._question, self._panes, events, rows[low:high]):
                old = self._spans.pop(start, None)
                self._spans[start] = LateSpan(old.first_offset if old else offsets.start, offsets.stop, now)
                self.changed.add(start)
        return strays

    def take_changed(self, partitions: int, unless_at: int | None = None) -> list[Stray]:
        starts = sorted(start for start in self.changed if self._spans[start].at != unless_at)
        return [self._take(start, partitions) for start in starts]

    def _take(self, start: int, partitions: int) -> Stray:
        self.changed.discard(start)
        span, stand_in = self._spans[start], preview(self._question, self._panes[start], partitions).store()
        return Stray(self._question.id, start, True, span.first_offset, span.next_offset, span.at, stand_in)

    def trim(self, watermark: int, partitions: int) -> list[Stray]:
        """Forget the panes that are stale or find no room. Returns the news that they still had."""
        strays, room = [], LATE_BYTES
        for rank, start in enumerate(reversed(list(self._spans))):
            pane = self._panes[start]
            if rank >= FULL_LATE_PANES:
                pane.shelve()
                room -= _PANE_BYTES + len(pane.store()[1])
            if room < 0 or rank >= LATE_PANES or self._spans[start].at < watermark - _LATE_KEPT_MS:
                if start in self.changed:
                    strays.append(self._take(start, partitions))
                del self._panes[start], self._spans[start]
        return strays

    def save(self) -> LateState:
        return {start: (span, self._panes[start].checkpoint()) for start, span in self._spans.items()}
