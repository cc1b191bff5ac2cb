"""The events' times, from the field or fields that hold them."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from stream_agents.config.input import InputConfig
from stream_agents.events.block import Block
from stream_agents.events.formats.base import Format
from stream_agents.events.values.columns import ABSENT, as_text, quote
from stream_agents.events.values.times import UNREADABLE, TimeReader, Times

_DATE_THEN_CLOCK = re.compile(r"[^:]*[-/.][^:]* \d\d?:\d\d:\d\d\S*")


class TimeField:
    def __init__(self, input: InputConfig, names: Sequence[str]) -> None:
        self._names = names
        self._reader = TimeReader(input)
        self._has_format = bool(input.time_format)

    def read(
        self, format: Format, block: Block, values: Mapping[str, Sequence[Any]], faults: dict[int, str]
    ) -> tuple[Times, Sequence[Any]]:
        """Each piece's time, and that time as it is written. A piece that has none is added to `faults`."""
        column = self._written(format, values)
        if faults and len(faults) < len(column):
            # A column of one kind is read fastest, so the pieces that are lost anyway borrow a value.
            stand_in = next(value for index, value in enumerate(column) if index not in faults)
            column = list(column)
            for index in faults:
                column[index] = stand_in
        times = self._reader.read(column)
        for index in np.flatnonzero(times == UNREADABLE).tolist():
            if index in faults:
                continue
            if absent := [name for name in self._names if as_text(values[name][index]) in ABSENT]:
                advice = _advice(absent[0], format.names(block.piece(index)))
                faults[index] = f"no time: the event has no {absent[0]!r}{advice}"
            else:
                faults[index] = self._reader.explain(column[index])
        return times, column

    def _written(self, format: Format, values: Mapping[str, Sequence[Any]]) -> Sequence[Any]:
        first = values[self._names[0]]
        if len(self._names) > 1:
            return _joined([values[name] for name in self._names])
        if format.time_of_day and not self._has_format:
            # A date alone would put a whole day's events into one window, and accuse a calm client.
            joined = _joined([first, values[format.time_of_day]])
            return [
                both if _DATE_THEN_CLOCK.fullmatch(both) else one
                for both, one in zip(joined, first, strict=True)
            ]
        return first


def _joined(columns: Sequence[Sequence[Any]]) -> list[str]:
    """Empty where a part is missing, since the rest alone would be another time."""
    rows = zip(*(map(as_text, column) for column in columns), strict=True)
    return ["" if "" in parts or "-" in parts else " ".join(parts) for parts in rows]


def _advice(time: str, names: Sequence[str]) -> str:
    if not names or time in names:
        return ""
    wrapper = next((name for name in ("message", "log") if name in names), None)
    setting = f"input.time, or input.unwrap if the event is inside {wrapper!r}" if wrapper else "input.time"
    return f", only {quote(', '.join(names))}; check {setting}"
