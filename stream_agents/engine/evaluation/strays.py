"""One question's strays: previews of the events that came late, or from a clock that is ahead."""

from collections import defaultdict

import msgspec

from stream_agents.engine.event_time import MINUTE_MS, NEVER
from stream_agents.engine.measures.base import MOST_PREVIEW_KEYS
from stream_agents.engine.pane import Pane, StoredPane
from stream_agents.engine.partial import Stray
from stream_agents.engine.plan import Question

STRAY_BYTES = 2_000_000
"""What is kept of them, in their stored form."""

_PANE_BYTES = 400
_KEPT_MS = 15 * MINUTE_MS


class _Received(msgspec.Struct, array_like=True):
    """What one partition has sent of one pane."""

    first_offset: int
    next_offset: int
    latest: StoredPane
    """The events between those offsets. A repeat or a fuller version replaces it."""
    earlier: StoredPane | None = None
    """Those before, from a pane that the partition has since forgotten."""
    earlier_until: int = 0


class _StrayPane(msgspec.Struct, array_like=True):
    changed_at: int
    by_source: dict[str, _Received]


StrayState = dict[int, _StrayPane]
"""By start, least recently changed first."""


class StrayPanes:
    """No event is ever in two of the parts that are added up, so the sums are sound lower bounds."""

    def __init__(self, question: Question, state: StrayState) -> None:
        self._question = question
        self.state = state
        self._merged: dict[int, Pane] = {}
        self._kept_ms = _KEPT_MS + max(rule.window_ms + rule.for_ms for rule in question.rules)

    def receive(self, source: str, stray: Stray, now: int) -> bool:
        """False if it brings nothing new, as after a crash."""
        pane = self.state.get(stray.start) or _StrayPane(now, {})
        old, new = pane.by_source.get(source), _Received(stray.first_offset, stray.next_offset, stray.pane)
        if old and stray.first_offset >= old.next_offset:
            new.earlier, new.earlier_until = self._merge(_parts(old)).store(), old.next_offset
        elif old and stray.first_offset >= old.earlier_until:
            if stray.pane[0] <= old.latest[0]:
                return False
            new.earlier, new.earlier_until = old.earlier, old.earlier_until
        elif old and stray.pane[0] <= sum(events for events, _ in _parts(old)):
            return False
        pane.by_source[source], pane.changed_at = new, now
        self._forget(stray.start)
        self.state[stray.start] = pane
        return True

    def _merge(self, parts: list[StoredPane]) -> Pane:
        panes = [Pane.load(self._question.measure, part) for part in parts]
        return Pane.merged(panes).preview(MOST_PREVIEW_KEYS)

    def between(self, start: int, end: int) -> list[Pane]:
        step = self._question.pane_ms
        few = len(self.state) < (end - start) // step
        starts = sorted(self.state) if few else range(start, end, step)
        return [self._pane(each) for each in starts if start <= each < end and each in self.state]

    def _pane(self, start: int) -> Pane:
        if start not in self._merged:
            received = self.state[start].by_source.values()
            self._merged[start] = self._merge([part for each in received for part in _parts(each)])
        return self._merged[start]

    def next_start(self, time: int) -> int | None:
        return min((start for start in self.state if start >= time), default=None)

    def trim(self, now: int, before: int = NEVER) -> None:
        """Forget the panes that start before `before`, are stale, or find no room."""
        room = STRAY_BYTES
        for start, pane in reversed(list(self.state.items())):
            parts = [part for each in pane.by_source.values() for part in _parts(each)]
            room -= sum(_PANE_BYTES + len(data) for _, data in parts)
            if pane.changed_at == NEVER or pane.changed_at > now:  # time had not begun, or has come back
                pane.changed_at = now
            if room < 0 or start < before or pane.changed_at < now - self._kept_ms:
                self._forget(start)
        while len(self._merged) > 64:
            del self._merged[next(iter(self._merged))]

    def _forget(self, start: int) -> None:
        self.state.pop(start, None)
        self._merged.pop(start, None)


def _parts(received: _Received) -> list[StoredPane]:
    return [received.earlier, received.latest] if received.earlier else [received.latest]


class StrayQueue:
    """Strays wait until the frontier is where their partition was when they came.

    So a backlog raises the alerts that it would have raised live, however it is cut into batches.
    """

    def __init__(self, waiting: list[tuple[str, Stray]]) -> None:
        self._by_time: dict[int, dict[tuple[object, ...], tuple[str, Stray]]] = defaultdict(dict)
        for source, stray in waiting:
            self.add(source, stray)

    def add(self, source: str, stray: Stray) -> None:
        waiting = self._by_time[stray.at]
        key = (source, stray.question, stray.start, stray.late, stray.first_offset)
        if key not in waiting or waiting[key][1].pane[0] < stray.pane[0]:
            waiting[key] = source, stray

    def make_due(self) -> None:
        """A clock has come back, so the frontier may never reach the times that it gave."""
        waiting, self._by_time = self.save(), defaultdict(dict)
        for source, stray in waiting:
            self.add(source, msgspec.structs.replace(stray, at=NEVER))

    def due(self, time: int) -> list[int]:
        return sorted(at for at in self._by_time if at <= time)

    def take(self, at: int) -> list[tuple[str, Stray]]:
        return list(self._by_time.pop(at).values())

    def save(self) -> list[tuple[str, Stray]]:
        return [entry for waiting in self._by_time.values() for entry in waiting.values()]
