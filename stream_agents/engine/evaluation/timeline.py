"""One question's panes at an evaluator, from their arrival until no window needs them."""

from bisect import bisect_left
from math import isqrt

import msgspec

from stream_agents.engine.evaluation.history import History
from stream_agents.engine.evaluation.strays import StrayPanes, StrayState
from stream_agents.engine.event_time import NEVER
from stream_agents.engine.measures.base import MOST_PREVIEW_KEYS
from stream_agents.engine.pane import Pane, StoredPane
from stream_agents.engine.partial import Partial
from stream_agents.engine.plan import Question

_MOST_PREVIEWED_PANES = 4_096
_FEW_PANES = 16
_FEW_EVENTS = 10_000


class TimelineState(msgspec.Struct):
    blind_until: int
    closed: dict[int, StoredPane]
    waiting: dict[int, list[StoredPane]]
    previews: dict[int, dict[str, tuple[int, StoredPane]]]
    history: dict[int, StoredPane] = {}
    late: StrayState = {}
    ahead: StrayState = {}


class Timeline:
    def __init__(self, question: Question, blind_until: int = NEVER) -> None:
        self.question = question
        self.blind_until = blind_until
        """Before this time some partition may have missed events."""
        longest_ms = max(rule.window_ms for rule in question.rules)
        self._keep_ms = longest_ms * (2 if question.measure.looks_back else 1)
        self._block_ms = isqrt(longest_ms // question.pane_ms) * question.pane_ms
        self._starts: list[int] = []
        self._closed: list[Pane] = []
        """Panes that every partition has passed, merged, in the order of `_starts`."""
        self._blocks: dict[int, Pane] = {}
        self._spans: dict[tuple[int, ...], Pane] = {}
        self._waiting: dict[int, list[Pane]] = {}
        """Panes from the partitions that are ahead."""
        self._previews: dict[int, dict[str, tuple[int, Pane]]] = {}
        self._history = History(question, {}) if question.takes_strays else None
        self.late, self.ahead = StrayPanes(question, {}), StrayPanes(question, {})

    def receive(self, partial: Partial[Pane], source_through: int, frontier: int) -> dict[int, Pane]:
        """Take the question's panes from a partition that had sent all up to `source_through`.

        After a crash a partition sends panes again, and those are dropped. Returns the panes that are new,
        but whose windows have closed.
        """
        id, pane_ms = self.question.id, self.question.pane_ms
        received_through, missed = max(source_through, frontier), {}
        if partial.through >= source_through:
            lost_until = partial.since if partial.since > received_through else NEVER
            self.blind_until = max(self.blind_until, lost_until, partial.blind_until.get(id, partial.through))
        for start, pane in partial.panes.get(id, {}).items():
            if start + pane_ms > received_through:
                self._waiting.setdefault(start, []).append(pane)
                self._previews.get(start, {}).pop(partial.source, None)
            elif start + pane_ms > source_through:
                missed[start] = pane
        for start, pane in partial.previews.get(id, {}).items():
            if start + pane_ms > received_through:
                self.preview(start, partial.source, partial.offset, pane)
        while len(self._previews) > _MOST_PREVIEWED_PANES:
            del self._previews[max(self._previews)]
        return missed

    def preview(self, start: int, source: str, offset: int, pane: Pane) -> None:
        """Of two previews of one pane from one source, the one that is complete through more input stands."""
        previews = self._previews.setdefault(start, {})
        if source not in previews or previews[source][0] <= offset:
            previews[source] = (offset, pane)

    def close(self, frontier: int) -> None:
        last = frontier - self.question.pane_ms
        for start in sorted(start for start in self._waiting if start <= last):
            self._starts.append(start)
            self._closed.append(Pane.merged(self._waiting.pop(start)))
        self._previews = {start: panes for start, panes in self._previews.items() if start > last}

    def trim(self, frontier: int) -> None:
        """Forget what no window that ends after `frontier` reaches."""
        oldest = frontier - frontier % self.question.pane_ms + self.question.pane_ms - self._keep_ms
        stale = bisect_left(self._starts, oldest)
        if self._history:
            for start, pane in zip(self._starts[:stale], self._closed[:stale], strict=True):
                if start >= frontier - self._history.kept_ms:
                    self._history.add(start, pane)
        del self._starts[:stale], self._closed[:stale]
        self.late.trim(frontier)
        self.ahead.trim(frontier, before=frontier - self.question.pane_ms)
        self._blocks = {start: pane for start, pane in self._blocks.items() if start >= oldest}

    def go_back(self) -> None:
        """The clock was wrong and has come back, so what had closed is in the future."""
        self.blind_until = NEVER
        self._starts, self._closed, self._blocks, self._spans = [], [], {}, {}
        self._history = History(self.question, {}) if self._history else None

    def drop_ahead(self, after: int) -> dict[int, Pane]:
        """Take out the panes that a clock left behind when it came back."""
        self._previews = {start: panes for start, panes in self._previews.items() if start <= after}
        return {s: Pane.merged(self._waiting.pop(s)) for s in sorted(self._waiting) if s > after}

    def strays(self, *, late: bool) -> StrayPanes:
        return self.late if late else self.ahead

    def with_late(self, start: int, end: int) -> list[Pane]:
        """Previews of all that is known of a span, late or on time, closed or open."""
        parts = self._history.between(start, end) if self._history else []
        on_time = self._between(start, end)
        for each in self._open_between(start, end):
            on_time += self._waiting.get(each, ())
            parts += [pane for _, pane in self._previews.get(each, {}).values()]
        return parts + [pane.preview(MOST_PREVIEW_KEYS) for pane in on_time] + self.late.between(start, end)

    def next_start(self, time: int) -> int | None:
        """The start of the first closed pane at or after `time`."""
        index = bisect_left(self._starts, time)
        return self._starts[index] if index < len(self._starts) else None

    def parts(self, start: int, end: int) -> list[Pane]:
        """What to merge for the closed span `[start, end)`.

        A long or busy window reuses the merges of whole blocks of panes. Blocks are aligned to the epoch,
        so the result is the same whether or not they were rebuilt after a restart.
        """
        panes = self._between(start, end)
        size = self._block_ms
        first, last = start + -start % size, end - end % size
        if first >= last or (len(panes) <= _FEW_PANES and sum([p.events for p in panes]) <= _FEW_EVENTS):
            return panes
        for block in range(first, last, size):
            if block not in self._blocks and (inside := self._between(block, block + size)):
                self._blocks[block] = Pane.merged(inside)
        blocks = [self._blocks[block] for block in range(first, last, size) if block in self._blocks]
        return self._between(start, first) + blocks + self._between(last, end)

    def parts_so_far(self, start: int, end: int, frontier: int, *, merged: bool = False) -> list[Pane]:
        """All that is known of a window that is still open.

        With `merged`, its whole panes come as one small stand-in, which is kept until another pane arrives.
        """
        step = self.question.pane_ms
        closed_end = max(start, frontier - frontier % step)
        open_starts = self._open_between(closed_end, end)
        parts = self.parts(start, closed_end) + [p for s in open_starts for p in self._waiting.get(s, ())]
        if merged and parts:
            span = (start, closed_end, end, len(parts))
            if span not in self._spans:
                self._spans = dict(list(self._spans.items())[-7:])
                self._spans[span] = Pane.merged(parts).preview(MOST_PREVIEW_KEYS)
            parts = [self._spans[span]]
        return parts + [pane for s in open_starts for _, pane in self._previews.get(s, {}).values()]

    def open_starts(self) -> list[int]:
        return sorted(self._waiting.keys() | self._previews.keys())

    def _open_between(self, start: int, end: int) -> list[int]:
        """A sparse backlog leaves thousands of panes waiting, of which a window has few."""
        step = self.question.pane_ms
        starts = range(start + -start % step, end, step)
        if len(starts) > len(self._waiting) + len(self._previews):
            return [each for each in self.open_starts() if start <= each < end]
        return [each for each in starts if each in self._waiting or each in self._previews]

    def _between(self, start: int, end: int) -> list[Pane]:
        return self._closed[bisect_left(self._starts, start) : bisect_left(self._starts, end)]

    def save(self) -> TimelineState:
        return TimelineState(
            self.blind_until,
            {start: pane.store() for start, pane in zip(self._starts, self._closed, strict=True)},
            {start: [pane.store() for pane in panes] for start, panes in self._waiting.items()},
            {
                start: {source: (offset, pane.store()) for source, (offset, pane) in panes.items()}
                for start, panes in self._previews.items()
            },
            self._history.save() if self._history else {},
            self.late.state,
            self.ahead.state,
        )

    def load(self, state: TimelineState) -> None:
        measure = self.question.measure
        self.blind_until = state.blind_until
        if self._history:
            self._history = History(self.question, state.history)
            self.late, self.ahead = (StrayPanes(self.question, each) for each in (state.late, state.ahead))
        self._starts = list(state.closed)
        self._closed = [Pane.load(measure, pane) for pane in state.closed.values()]
        for start, panes in state.waiting.items():
            self._waiting[start] = [Pane.load(measure, pane) for pane in panes]
        for start, previews in state.previews.items():
            for source, (offset, pane) in previews.items():
                self.preview(start, source, offset, Pane.load(measure, pane))
