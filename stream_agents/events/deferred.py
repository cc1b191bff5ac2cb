"""Fields that are wanted of only a few events, and so are not parsed with the rest.

`explain` samples some thousand events of a pane. Parsing a user agent out of every line for that would cost a
quarter of a worker's rate, so the chosen lines are read a second time instead.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from stream_agents.events.block import Block
from stream_agents.events.formats.base import Format
from stream_agents.events.pieces import Columns, read_runs
from stream_agents.events.values.columns import Rows


class SecondReading:
    """`block` has a piece for each event, and `format` reads all the fields."""

    def __init__(self, format: Format, block: Block) -> None:
        self._format, self.block = format, block
        self._rows = np.empty(0, np.intp)
        self._columns: Columns = {}
        """The last answer, since the other fields of the same events are asked for next."""

    def values(self, field: str, rows: Rows) -> Sequence[Any]:
        """`rows` are in order, with no repeats."""
        if not self._columns or not np.array_equal(rows, self._rows):
            self._rows, (self._columns, _) = rows, read_runs(self._format, self.block.take(rows))
        return self._columns[field]


class Deferred(Sequence[Any]):
    """It reads as the list of a field's values."""

    def __init__(self, reading: SecondReading, field: str) -> None:
        self._reading, self._field = reading, field

    def take(self, rows: Rows) -> Sequence[Any]:
        return self._reading.values(self._field, rows)

    def __len__(self) -> int:
        return self._reading.block.size

    def __getitem__(self, index: Any) -> Any:
        return self._list[index]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._list)

    @cached_property
    def _list(self) -> list[Any]:
        return list(self.take(np.arange(len(self))))
