"""The first half of the engine: one partition's events in, partials out."""

from typing import NamedTuple, Self

import msgspec
import numpy as np

from stream_agents import text
from stream_agents.engine import stored
from stream_agents.engine.event_time import FOREVER, MINUTE_MS, NEVER, Times
from stream_agents.engine.pane import Pane, StoredPane
from stream_agents.engine.partial import Partial, Stray, load_panes
from stream_agents.engine.plan import Plan, Question, SampleQuestion
from stream_agents.engine.sketching import bookmarks
from stream_agents.engine.sketching.bookmarks import Bookmark, Bookmarks
from stream_agents.engine.sketching.clock import PartitionClock, jump_ms
from stream_agents.engine.sketching.panes import (
    LatePanes,
    LateState,
    OpenPanes,
    SpillState,
    ahead_rooms,
    preview,
)
from stream_agents.engine.sketching.wall_check import check_wall
from stream_agents.engine.tally import Reject, Tally
from stream_agents.events.batch import Events, Mask
from stream_agents.events.values.local_times import LogCalendar

_DRAINS_PER_LATE_PREVIEW = 5
"""Each one makes the evaluator look at old windows again, which costs more than an open one."""


class Arrivals(NamedTuple):
    """For each readable event of a batch: when it came, by its partition's settled clock, and how."""

    positions: Times
    times: Times
    late: Mask
    ahead: Times
    """How many events it showed to be ahead of the rest."""


class SketcherState(msgspec.Struct):
    offset: int = 0
    """The next input offset to read."""
    clock: PartitionClock = msgspec.field(default_factory=PartitionClock)
    sent_through: int = NEVER
    blind_until: dict[str, int] = {}
    tally: Tally = msgspec.field(default_factory=Tally)
    lost: int = 0
    """Offsets that were deleted before they could be read."""
    bookmarks: Bookmarks = []
    calendar: LogCalendar = LogCalendar()
    strays: list[Stray] = []
    """Waiting for the next partial."""
    panes: dict[str, dict[int, StoredPane]] = {}
    late: dict[str, LateState] = {}
    spills: dict[str, SpillState] = {}
    sent_ahead: dict[str, list[int]] = {}
    """These four are filled only on the way to and from bytes."""


class Sketcher:
    def __init__(self, plan: Plan, source: str, state: SketcherState | None = None) -> None:
        self.plan = plan
        self.source = source
        self.state = state = state or SketcherState()
        self.unrecorded = False
        """Something other than the log has moved the clock. Checkpoint that before a pane is sent."""
        self.arrivals: Arrivals | None = None
        """Of the last batch, in a replay."""
        self.future_time = NEVER
        """Of the latest events that the wall clock had not reached."""
        self._lateness_ms = plan.config.input.lateness_ms
        self._restarts = state.clock.restarts
        self._came_back = False
        self._partitions = 1
        self._drains_to_wait = 0
        panes, rooms = load_panes(state.panes, plan), ahead_rooms(plan)
        self._open = {
            id: OpenPanes(question, panes.get(id, {}), state.spills.get(id), rooms[id])
            for id, question in plan.questions.items()
        }
        self._late = {
            id: LatePanes(question, state.late.get(id, {}))
            for id, question in plan.questions.items()
            if question.takes_strays
        }
        # A pane that is years ahead outlives the evaluator's memory of it. Sent again, it would alert again.
        for id, each in self._open.items():
            each.changed.difference_update(state.sent_ahead.get(id, ()))
        state.panes, state.late, state.spills, state.sent_ahead = {}, {}, {}, {}
        state.strays = [stray for stray in state.strays if stray.question in self._late]
        # A question that is new to this partition has missed all that came before.
        missed = state.clock.last + 1 if state.clock.opening else NEVER
        state.blind_until = {id: state.blind_until.get(id, missed) for id in plan.questions}
        for counts in (state.tally.lacking, state.tally.found):
            for name in counts.keys() - plan.question_of.keys():
                del counts[name]

    def feed(self, events: Events, next_offset: int, wall_ms: int | None = None) -> list[Reject]:
        """Count a batch, which takes the partition to `next_offset`. A worker gives the wall time too.

        Returns the events that were unreadable or late.
        """
        state = self.state
        bookmark, offsets = self._bookmark(), range(state.offset, next_offset)
        state.offset, self.arrivals = next_offset, None
        rejects = [
            Reject(bad.position, "rejected", bad.reason, bad.raw, events.source) for bad in events.unreadable
        ]
        for reject in rejects:
            state.tally.reject(reject.reason)
        if not len(events.times):
            return sorted(rejects)
        state.calendar = state.calendar.settle(events, self.plan.config.input)
        late, came_at = self._admit(events, wall_ms, rejects)
        listed, on_time = self.plan.whitelist.matches(events), ~late
        state.tally.whitelisted += int(np.count_nonzero(listed & on_time))
        state.tally.counted += int(np.count_nonzero(~listed & on_time))
        for bad in events.bad_values:
            state.tally.add_bad_value(bad.field, bad.reason)
        for id, question in self.plan.questions.items():
            wanted = self._choose(question, events, ~listed if question.whitelist else None, on_time)
            if len(rows := np.flatnonzero(wanted & on_time)):
                self._open[id].add(events, rows, to_store=wall_ms is not None)
            if came_at is not None and id in self._late and len(rows := np.flatnonzero(wanted & late)):
                state.strays += self._late[id].add(events, rows, came_at[rows], offsets, self._partitions)
        if len(times := events.times[on_time]):
            self._see_from(state.clock.first if self._came_back else int(times[0]))
            bookmarks.remember(state.bookmarks, bookmark, times, state.clock, self.plan.pane_sizes[0])
        self._keep_within_room()
        return sorted(rejects)

    def _admit(self, events: Events, wall_ms: int | None, rejects: list[Reject]) -> tuple[Mask, Times | None]:
        """Move the clock. Returns which events are late and, if any is, the watermark when each came."""
        clock, tally, times = self.state.clock, self.state.tally, events.times
        rows, late = np.arange(len(times)), np.zeros(len(times), bool)
        if wall_ms is not None:
            future, times, mattered = check_wall(clock, times, wall_ms, self._lateness_ms)
            self.unrecorded |= mattered
            if future.any():
                self.future_time, rows = int(np.median(events.times[future])), rows[~future]
                tally.add_ahead(int(np.count_nonzero(future)), self.future_time - wall_ms)
        watermark = clock.watermark
        admission = clock.admit(times, self._lateness_ms) if len(times) else None
        self._notice_restart()
        if admission is None:
            return late, None
        tally.add_ahead(int(admission.ahead.sum()), admission.ahead_ms)
        if wall_ms is None:
            self.arrivals = Arrivals(events.positions, admission.settled, admission.late, admission.ahead)
        if not admission.late.any():
            return late, None
        late[rows], rows = admission.late, rows[admission.late]
        settled = admission.settled[admission.late]
        behind = settled - events.times[rows]
        behind = np.where(
            behind > self._lateness_ms, behind, admission.clock[admission.late] - events.times[rows]
        )
        tally.add_late(behind, self._lateness_ms)
        for row, ms in zip(rows.tolist(), behind.tolist(), strict=True):
            seconds = text.number(ms / 1000)
            why = f"{seconds}s behind its partition" if ms > self._lateness_ms else "its partition was idle"
            position, source = int(events.positions[row]), events.source_of(row)
            rejects.append(Reject(position, "late", f"late: {why}", events.raw(row), source))
        came_at = np.zeros(len(late), np.int64)
        came_at[rows] = self.plan.boundaries(np.maximum(settled - self._lateness_ms, watermark))
        return late, came_at

    def _choose(self, question: Question, events: Events, offered: Mask | None, on_time: Mask) -> Mask:
        """The events that the question counts."""
        has_fields = question.usable(events)
        usable = has_fields if offered is None else has_fields & offered
        due = on_time if offered is None else on_time & offered
        if isinstance(question, SampleQuestion):  # Its rule's own question accounts for missing fields.
            return question.wanted(events, usable)
        lacking, rules = int(np.count_nonzero(due & ~has_fields)), [rule.name for rule in question.rules]
        self.state.tally.add_fields(rules, int(np.count_nonzero(usable)), lacking)
        question.watch.note(events, lacking, found=bool(usable.any()))
        wanted = question.wanted(events, usable)
        if any(rule.has_baseline for rule in question.rules):
            self._open[question.id].note_input(events.times[due & ~wanted])
        return wanted

    def _keep_within_room(self) -> None:
        state, clock = self.state, self.state.clock
        for late in self._late.values():
            state.strays += late.trim(clock.watermark, self._partitions)
        for id, panes in self._open.items():
            while clock.believable and panes.too_many(self._ahead_after(settled=True)):
                clock.believe(len(clock.jumps) // 2 + 1, self._lateness_ms)
                self.unrecorded = True
            after = self._ahead_after(settled=False)
            # If most events are ahead, wait for a batch that ends on their clock, which is then believed.
            if panes.too_many(after, 2 if clock.outvoted else 1):
                strays, events = panes.spill_ahead(after, state.offset, self._now_closing, self._partitions)
                state.strays += strays if id in self._late else []
                state.tally.given_up += events
            panes.shelve(after)

    def _ahead_after(self, *, settled: bool) -> int:
        """Panes that start after this are ahead of the clock, or with `settled`, of its believed part."""
        clock = self.state.clock
        now = clock.jumps[0].origin if settled and clock.jumps else clock.likely_now
        return max(now, clock.watermark + self._lateness_ms) + jump_ms(self._lateness_ms)

    @property
    def _now_closing(self) -> int:
        return self.plan.boundary(self.state.clock.watermark)

    def skip_to(self, offset: int) -> None:
        """Go on after events that are gone. Windows up to the next event are not taken for quiet ones."""
        self.state.lost += max(0, offset - self.state.offset)
        self.state.offset = offset
        self._look_away()

    def _look_away(self) -> None:
        self.state.bookmarks.clear()
        self.state.blind_until = dict.fromkeys(self.state.blind_until, FOREVER)

    def _see_from(self, time: int) -> None:
        """End a blind spell. If an earlier call gave a time that has proved to be ahead, correct that."""
        now = self.state.clock.likely_now
        for id, until in self.state.blind_until.items():
            until = time if until == FOREVER else until
            wrong = now > NEVER and until > max(now, self.state.clock.watermark) + MINUTE_MS
            self.state.blind_until[id] = max(now, self.state.clock.watermark) if wrong else until

    def advance(self, watermark: int) -> None:
        """Move time on without events: the partition is idle, or the input has ended."""
        self.state.clock.advance(watermark, self._lateness_ms)
        self.state.calendar = self.state.calendar.after_idle(watermark, self.plan.config.input)
        self.unrecorded = True
        if watermark > NEVER:
            self._see_from(watermark)

    def believe(self, jumps: int) -> None:
        """Stop waiting for that many of the clock's jumps to be taken back."""
        self.state.clock.believe(jumps, self._lateness_ms)
        self.unrecorded = True

    def follow_future(self) -> None:
        """Take the time from senders that are all ahead of the wall clock. The span skipped is no silence."""
        self._look_away()
        self.advance(self.future_time - self._lateness_ms)

    def restart_clock(self, restarts: int) -> None:
        """Follow another partition, whose clock has come back that many times."""
        self.state.clock.restart()
        self.state.clock.restarts = max(self.state.clock.restarts, restarts)
        self._notice_restart()

    def _notice_restart(self) -> None:
        if self._restarts != self.state.clock.restarts:
            self._restarts, self.unrecorded, self._came_back = self.state.clock.restarts, True, True
            self.state.sent_through = NEVER
            self._look_away()

    @property
    def closing(self) -> bool:
        """There is something to send that must not be lost, such as the end of a pane."""
        return self._now_closing > self.state.sent_through or bool(self.state.strays) or self._came_back

    def changed(self, *, only_urgent: bool = False) -> bool:
        """There is something to preview."""
        opened = (panes for panes in self._open.values() if panes.question.urgent or not only_urgent)
        return any(panes.changed for panes in opened) or any(panes.changed for panes in self._late.values())

    def drain(
        self,
        topics: dict[str, int],
        *,
        caught_up: bool = False,
        previews: bool = False,
        only_urgent: bool = False,
    ) -> dict[int, Partial[Pane]]:
        """A partial for each shard, with the panes that have closed and previews of the changed ones.

        With `only_urgent`, a preview or a partial that no alert can be waiting for is left for later.
        """
        state, clock, only_urgent = self.state, self.state.clock, only_urgent and not self.closing
        self._partitions, self._came_back = sum(topics.values()), False
        since = state.sent_through
        through = state.sent_through = max(since, self._now_closing)
        partials = {
            shard: Partial[Pane](
                *(self.source, state.offset, since, through, clock.likely_now, caught_up, clock.first),
                *(topics, {}, {}, {}),
                restarts=clock.restarts,
            )
            for shard in self.plan.shards
        }
        strays, state.strays = state.strays + self._late_news(due=through > since or not previews), []
        for id, panes in self._open.items():
            partial = partials[panes.question.shard]
            partial.blind_until[id] = min(
                state.blind_until[id], max(through, clock.watermark + self._lateness_ms)
            )
            partial.panes[id] = panes.close(through)
            if panes.spill or (previews and caught_up):
                strays += self._news_from_ahead(panes)
            if previews and (panes.question.urgent or not only_urgent):
                self._add_previews(panes, partial)
        for stray in strays:
            partials[self.plan.questions[stray.question].shard].strays.append(stray)
        starts = {start for panes in self._open.values() for start in panes.panes}
        state.bookmarks = bookmarks.needed(state.bookmarks, starts)
        if only_urgent:
            return {n: each for n, each in partials.items() if each.strays or any(each.previews.values())}
        return partials

    def _late_news(self, *, due: bool) -> list[Stray]:
        self._drains_to_wait -= 1
        if not due and self._drains_to_wait > 0:
            return []
        strays = [stray for late in self._late.values() for stray in late.take_changed(self._partitions)]
        if strays:
            self._drains_to_wait = _DRAINS_PER_LATE_PREVIEW
        return strays

    def _news_from_ahead(self, panes: OpenPanes) -> list[Stray]:
        after = self._ahead_after(settled=False)
        starts = sorted(start for start in panes.changed if start > after)
        panes.changed.difference_update(starts)
        if panes.question.id not in self._late:
            return []
        return [panes.stray(s, self.state.offset, self._now_closing, self._partitions) for s in starts]

    def _add_previews(self, panes: OpenPanes, partial: Partial[Pane]) -> None:
        question = panes.question
        after = self._ahead_after(settled=not partial.caught_up and len(self.state.clock.jumps) > 1)
        starts = sorted(start for start in panes.changed if start <= after)
        if question.measure.grows:
            partial.previews[question.id] = {
                start: preview(question, panes.panes[start], self._partitions) for start in starts
            }
        panes.changed.difference_update(starts)

    def _bookmark(self) -> Bookmark:
        state, tally = self.state, self.state.tally
        totals = (tally.counted, tally.whitelisted, tally.late, tally.rejected)
        return Bookmark(state.offset, state.clock.for_bookmark(), totals, state.calendar)

    def bookmark(self) -> bytes:
        """Small enough for an offset commit's metadata. With it, a lost changelog loses no count."""
        return stored.pack(self.state.bookmarks[0][1] if self.state.bookmarks else self._bookmark())

    @classmethod
    def from_bookmark(cls, plan: Plan, source: str, data: bytes) -> Self:
        mark = stored.unpack(data, Bookmark)
        state = SketcherState(mark.offset, mark.clock, plan.boundary(mark.clock.watermark))
        state.tally, state.calendar = Tally(*mark.totals), mark.calendar
        state.blind_until = dict.fromkeys(plan.questions, NEVER)
        return cls(plan, source, state)

    def snapshot(self) -> bytes:
        ahead = self._ahead_after(settled=False)
        state = msgspec.structs.replace(
            self.state,
            panes={
                id: {s: pane.checkpoint() for s, pane in each.panes.items()}
                for id, each in self._open.items()
            },
            late={id: each.save() for id, each in self._late.items()},
            spills={id: each.spill for id, each in self._open.items() if each.spill},
            sent_ahead={
                id: starts
                for id, each in self._open.items()
                if (starts := [start for start in each.panes if start > ahead and start not in each.changed])
            },
        )
        return stored.pack(state)

    @classmethod
    def restore(cls, plan: Plan, source: str, data: bytes) -> Self:
        return cls(plan, source, stored.unpack(data, SketcherState))
