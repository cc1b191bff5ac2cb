"""The first half of the engine: one partition's events in, partials out."""

from bisect import bisect_left
from itertools import pairwise
from typing import Self

import msgspec
import numpy as np

from stream_agents import text
from stream_agents.engine import stored
from stream_agents.engine.event_time import DAY_MS, FOREVER, NEVER
from stream_agents.engine.measures.base import MOST_PREVIEW_KEYS, PREVIEW_KEYS
from stream_agents.engine.pane import Pane, StoredPane
from stream_agents.engine.partial import Partial, load_panes
from stream_agents.engine.plan import Plan, Question
from stream_agents.engine.sketching.clock import PartitionClock
from stream_agents.engine.tally import Reject, Tally
from stream_agents.events.batch import Events, Mask


class Bookmark(msgspec.Struct):
    """A place in the input from which reading again rebuilds every open pane."""

    offset: int
    clock: PartitionClock
    totals: tuple[int, int, int, int]


class SketcherState(msgspec.Struct):
    offset: int = 0
    """The next input offset to read."""
    clock: PartitionClock = msgspec.field(default_factory=PartitionClock)
    sent_through: int = NEVER
    blind_until: dict[str, int] = {}
    tally: Tally = msgspec.field(default_factory=Tally)
    lost: int = 0
    """Offsets that were deleted before they could be read."""
    bookmarks: list[tuple[int, Bookmark]] = []
    """In order, each with the latest event time that was read before the next one."""
    panes: dict[str, dict[int, StoredPane]] = {}
    """Filled only on the way to and from bytes."""


class Sketcher:
    def __init__(self, plan: Plan, source: str, state: SketcherState | None = None) -> None:
        self.plan = plan
        self.source = source
        self.state = state = state or SketcherState()
        self._panes = {id: dict[int, Pane]() for id in plan.questions} | load_panes(state.panes, plan)
        self._changed = {id: set(panes) for id, panes in self._panes.items()}
        state.panes = {}
        # A question that is new to this partition has missed all that came before.
        missed = state.clock.last + 1 if state.clock.opening else NEVER
        state.blind_until = {id: state.blind_until.get(id, missed) for id in plan.questions}
        state.tally.lacking = {name: n for name, n in state.tally.lacking.items() if name in plan.question_of}

    def feed(self, events: Events, next_offset: int) -> list[Reject]:
        """Count a batch, which takes the partition to `next_offset`.

        Returns the events that were left out.
        """
        state = self.state
        bookmark = self._bookmark()
        state.offset = next_offset
        rejects = [
            Reject(bad.position, "rejected", bad.reason, bad.raw, events.source) for bad in events.unreadable
        ]
        if len(events.times):
            admitted = self._admit(events, rejects)
            listed = self.plan.whitelist.matches(events) & admitted
            unlisted = admitted & ~listed
            state.tally.whitelisted += int(np.count_nonzero(listed))
            state.tally.counted += int(np.count_nonzero(unlisted))
            for question in self.plan.questions.values():
                self._sketch(question, events, unlisted if question.whitelist else admitted)
            self._remember(bookmark, events, admitted)
        for reject in rejects:
            if reject.outcome == "rejected":
                state.tally.reject(reject.reason)
        return sorted(rejects)

    def _admit(self, events: Events, rejects: list[Reject]) -> Mask:
        lateness_ms = self.plan.config.input.lateness_ms
        clock, late, early = self.state.clock.admit(events.times, lateness_ms, self.plan.pane_sizes[0])
        admitted = ~late
        admitted[early] = False
        for row in early:
            reason = (
                f"too far ahead: {text.instant(int(events.times[row]))}, and the room for such events is full"
            )
            rejects.append(_reject(events, row, "rejected", reason))
        if late.any():
            rows = np.flatnonzero(late)
            behind = clock[rows] - events.times[rows]
            self.state.tally.add_late(behind, lateness_ms)
            for row, ms in zip(rows.tolist(), behind.tolist(), strict=True):
                why = (
                    f"{text.number(ms / 1000)}s behind its partition"
                    if ms > lateness_ms
                    else "its partition was idle"
                )
                rejects.append(_reject(events, row, "late", f"late: {why}"))
        return admitted

    def _sketch(self, question: Question, events: Events, offered: Mask) -> None:
        usable = question.usable(events) & offered
        if lacking := int(np.count_nonzero(offered)) - int(np.count_nonzero(usable)):
            self.state.tally.add_lacking([rule.name for rule in question.rules], lacking)
        question.watch.note(events, lacking, found=bool(usable.any()))
        wanted = question.wanted(events, usable)
        if any(rule.has_baseline for rule in question.rules):
            # An empty pane tells a baseline that there was input, and so that its zero is no outage.
            for number in np.unique(events.times[offered & ~wanted] // question.pane_ms).tolist():
                self._panes[question.id].setdefault(number * question.pane_ms, Pane(question.measure, 0))
        rows = np.flatnonzero(wanted)
        if not len(rows):
            return
        numbers = events.times[rows] // question.pane_ms
        if (numbers[1:] < numbers[:-1]).any():
            order = np.argsort(numbers, kind="stable")
            rows, numbers = rows[order], numbers[order]
        edges = [0, *(np.flatnonzero(numbers[1:] != numbers[:-1]) + 1).tolist(), len(rows)]
        starts = (numbers[edges[:-1]] * question.pane_ms).tolist()
        panes = self._panes[question.id]
        spans = []
        for start, (low, high) in zip(starts, pairwise(edges), strict=True):
            if start not in panes:
                panes[start] = Pane(question.measure, 0)
            spans.append((panes[start].grow(high - low), low, high))
        question.measure.update(events, rows, spans)
        self._changed[question.id].update(starts)

    def _bookmark(self) -> Bookmark:
        state, tally = self.state, self.state.tally
        totals = (tally.counted, tally.whitelisted, tally.late, tally.rejected)
        return Bookmark(state.offset, msgspec.structs.replace(state.clock), totals)

    def _remember(self, bookmark: Bookmark, events: Events, admitted: Mask) -> None:
        state = self.state
        times = events.times[admitted]
        if not len(times):
            return
        self._see_from(int(times[0]))
        # A nonsense date would hold its bookmark for ever.
        latest = int(times.max(where=times < max(state.clock.now, state.clock.first) + DAY_MS, initial=NEVER))
        if not state.bookmarks or latest > state.bookmarks[-1][0]:
            step = self.plan.pane_sizes[0]
            state.bookmarks.append((latest - latest % step + step - 1, bookmark))

    def skip_to(self, offset: int) -> None:
        """Go on after events that are gone. Windows up to the next event are not taken for quiet ones."""
        self.state.lost += max(0, offset - self.state.offset)
        self.state.offset = offset
        self.state.bookmarks.clear()
        self.state.blind_until = dict.fromkeys(self.state.blind_until, FOREVER)

    def _see_from(self, time: int) -> None:
        for id, until in self.state.blind_until.items():
            if until == FOREVER:
                self.state.blind_until[id] = time

    def advance(self, watermark: int) -> None:
        """Move time on without events: the partition is idle, or the input has ended."""
        self.state.clock.watermark = max(self.state.clock.watermark, watermark)
        if watermark > NEVER:
            self._see_from(watermark)

    @property
    def closing(self) -> bool:
        """The watermark has passed the end of a pane that the evaluators have not been told of."""
        return self.plan.boundary(self.state.clock.watermark) > self.state.sent_through

    @property
    def changed(self) -> bool:
        return any(self._changed.values())

    def drain(
        self, topics: dict[str, int], *, caught_up: bool = False, previews: bool = False
    ) -> dict[int, Partial[Pane]]:
        """A partial for each shard, with the panes that have closed and previews of the changed ones."""
        state = self.state
        since = state.sent_through
        through = state.sent_through = max(since, self.plan.boundary(state.clock.watermark))
        partials = {
            shard: Partial[Pane](
                self.source,
                state.offset,
                since,
                through,
                state.clock.now,
                caught_up,
                state.clock.first,
                topics,
                {},
                {},
                {},
            )
            for shard in self.plan.shards
        }
        for id, question in self.plan.questions.items():
            partial, panes, changed = partials[question.shard], self._panes[id], self._changed[id]
            closed = [start for start in sorted(panes) if start + question.pane_ms <= through]
            partial.blind_until[id] = min(state.blind_until[id], max(through, state.clock.now))
            partial.panes[id] = {start: panes.pop(start) for start in closed}
            changed.difference_update(closed)
            if previews:
                if question.measure.grows:
                    partial.previews[id] = {
                        start: _preview(question, panes[start], sum(topics.values()))
                        for start in sorted(changed)
                    }
                changed.clear()
        self._thin_bookmarks()
        return partials

    def _thin_bookmarks(self) -> None:
        """Keep the one before each open pane's first event, and the last, for panes that are yet to open."""
        marks, starts = self.state.bookmarks, {start for panes in self._panes.values() for start in panes}
        latest = [time for time, _ in marks]
        needed = {bisect_left(latest, start) for start in starts} - {len(marks)}
        self.state.bookmarks = [marks[n] for n in sorted(needed | {len(marks) - 1})] if needed else []

    def bookmark(self) -> bytes:
        """Small enough for an offset commit's metadata. With it, a lost changelog loses no count."""
        return stored.pack(self.state.bookmarks[0][1] if self.state.bookmarks else self._bookmark())

    @classmethod
    def from_bookmark(cls, plan: Plan, source: str, data: bytes) -> Self:
        mark = stored.unpack(data, Bookmark)
        state = SketcherState(mark.offset, mark.clock, plan.boundary(mark.clock.watermark))
        state.tally = Tally(*mark.totals)
        state.blind_until = dict.fromkeys(plan.questions, NEVER)
        return cls(plan, source, state)

    def snapshot(self) -> bytes:
        panes = {id: {start: p.store() for start, p in panes.items()} for id, panes in self._panes.items()}
        return stored.pack(msgspec.structs.replace(self.state, panes=panes))

    @classmethod
    def restore(cls, plan: Plan, source: str, data: bytes) -> Self:
        return cls(plan, source, stored.unpack(data, SketcherState))


def _preview(question: Question, pane: Pane, sources: int) -> Pane:
    """It grows to hold each key that has a fair part of a limit, so that many floods hide no other."""
    triggers = [rule.trigger for rule in question.rules if rule.by and rule.trigger and not rule.falling]
    limits = [trigger.fixed_limit for trigger in triggers if trigger.fixed_limit is not None]
    if not limits:
        return pane.preview()
    near = sum(1 for _ in question.measure.read(pane.summary).over(min(limits) / (2 * sources)))
    return pane.preview(min(max(near, PREVIEW_KEYS), MOST_PREVIEW_KEYS))


def _reject(events: Events, row: int, outcome: str, reason: str) -> Reject:
    return Reject(int(events.positions[row]), outcome, reason, events.raw(row), events.source_of(row))
