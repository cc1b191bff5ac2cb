"""A field's values, packed run by run as they are parsed."""

import struct
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int64]

Run = bytes | Integers | list[Any]
"""Some of a field's values: text with a newline between each and the next, integers, or any objects."""

_LONG_BYTES = 128
"""Text that is longer on average is left to a dict, which takes less time and memory for it."""


class Gathered(Sequence[Any]):
    """It reads as the list of all the values, except that a missing text is empty and not None.

    A run's objects are dropped while they are still in the CPU's cache, and the next run reuses their memory.
    If every run is text, or every run is integers, no object need be made for a value again.
    """

    def __init__(self) -> None:
        self._runs: list[Run] = []
        self._size = 0

    def add(self, run: Run, size: int) -> None:
        self._runs.append(run)
        self._size += size

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, index: Any) -> Any:
        return self._list[index]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._list)

    @cached_property
    def _list(self) -> list[Any]:
        return list(chain.from_iterable(map(unpacked, self._runs)))


def lines(values: Sequence[Any]) -> bytes | None:
    """The UTF-8 of each value and a newline, if that is at hand."""
    runs = _runs(values, bytes)
    return b"\n".join([*runs, b""]) if runs else None


def is_text(values: Sequence[Any]) -> bool:
    return bool(_runs(values, bytes))


def integers(values: Sequence[Any]) -> Integers | None:
    runs = _runs(values, np.ndarray)
    return np.concatenate(runs) if runs else None


def _runs(values: Sequence[Any], kind: type) -> list[Any]:
    if isinstance(values, Gathered) and all(isinstance(run, kind) for run in values._runs):
        return values._runs
    return []


def unpacked(run: Run) -> list[Any]:
    if isinstance(run, bytes):
        return run.decode().split("\n")
    return run if isinstance(run, list) else run.tolist()


def packed(values: list[Any]) -> Run:
    kind = type(next((value for value in values if value is not None), None))
    with suppress(TypeError, UnicodeEncodeError, struct.error):
        if kind is str:
            data = _joined(values).encode()
            breaks = np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n"))
            if breaks == len(values) - 1 and len(data) <= _LONG_BYTES * len(values):
                return data
        elif kind is int:
            numbers = np.frombuffer(struct.pack(f"{len(values)}q", *values), np.int64)
            if numbers.min() > 1 or bool not in set(map(type, values)):
                return numbers
    return values


def _joined(values: list[Any]) -> str:
    try:
        return "\n".join(values)
    except TypeError:
        return "\n".join(["" if value is None else value for value in values])
