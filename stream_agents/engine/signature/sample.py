"""A uniform sample of events, with their values of the fields that a rule explains by.

Each event draws a random priority, and the lowest stay (bottom-k sampling). Samples of different panes and
partitions merge into a uniform sample of them all.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from stream_agents.engine.event_time import NEVER
from stream_agents.sketches.hashing import NO_HASHES, Hashes

Values = NDArray[np.object_]

EVERY_PRIORITY = 2**63
EVENT_BYTES = 320
"""What a sample has for the values of each event, on average."""
_LONGEST_VALUE = 1_024


@dataclass(slots=True)
class EventSample:
    values: Values
    """A row for each sampled event and a column for each field, in UTF-8, which is smaller than `str`."""
    priorities: Hashes
    end: int = EVERY_PRIORITY
    """It holds every event whose priority is below this, and no other."""
    events: int = 0
    """How many it was drawn from."""
    last: int = NEVER
    """The time of the latest of them."""
    salt: int = 0
    """Sets this pane's priorities apart from those of other partitions."""

    @classmethod
    def empty(cls, columns: int) -> Self:
        return cls(np.empty((0, columns), object), NO_HASHES)

    @classmethod
    def merged(cls, parts: Sequence[Self], size: int) -> Self:
        """A sample of at most `size` of all the parts' events."""
        end = min(part.end for part in parts)
        end = _end(np.concatenate([part.priorities[part.priorities < end] for part in parts]), end, size)
        kept = [part.priorities < end for part in parts]
        sample = cls(
            np.concatenate([part.values[rows] for part, rows in zip(parts, kept, strict=True)]),
            np.concatenate([part.priorities[rows] for part, rows in zip(parts, kept, strict=True)]),
            end,
            sum(part.events for part in parts),
            max(part.last for part in parts),
        )
        sample._fit(size)
        return sample

    @property
    def exact(self) -> bool:
        return self.end == EVERY_PRIORITY

    @property
    def rate(self) -> float:
        """The share of the events that it holds."""
        return len(self.priorities) / self.events if self.events else 1

    def make_room(self, priorities: Hashes, size: int) -> NDArray[np.intp]:
        """Which of these new events get in. It drops the ones that they displace."""
        rows = np.flatnonzero(priorities < self.end)
        if len(self.priorities) + len(rows) > size:
            self._cut(_end(np.concatenate([self.priorities, priorities[rows]]), self.end, size))
            rows = rows[priorities[rows] < self.end]
        return rows

    def extend(self, values: Values, priorities: Hashes, size: int) -> None:
        self.values = np.concatenate([self.values, values])
        self.priorities = np.concatenate([self.priorities, priorities])
        self._fit(size)

    def _fit(self, size: int) -> None:
        """Where values are long, keep fewer events than `size`. The sample stays uniform."""
        room = size * EVENT_BYTES
        if len(self.values) * self.values.shape[1] * _LONGEST_VALUE <= room:
            return
        lengths = list(map(len, self.values.ravel().tolist()))
        if sum(lengths) > room:
            order = np.argsort(self.priorities)
            taken = np.reshape(lengths, self.values.shape).sum(axis=1)[order].cumsum()
            self._cut(int(self.priorities[order[taken.searchsorted(room, "right")]]))

    def _cut(self, end: int) -> None:
        kept = self.priorities < end
        self.values, self.priorities, self.end = self.values[kept], self.priorities[kept], end

    def where(self, wanted: NDArray[np.bool_]) -> Self:
        """A sample of the events that are like the wanted rows. Their number is an estimate."""
        events = round(np.count_nonzero(wanted) / self.rate) if wanted.any() else 0
        return type(self)(self.values[wanted], self.priorities[wanted], self.end, events, self.last)


def _end(priorities: Hashes, end: int, size: int) -> int:
    """The priority that has `size` of these below it, if there are more than that."""
    return int(np.partition(priorities, size)[size]) if len(priorities) > size else end
