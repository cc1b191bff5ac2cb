"""A batch of events as columns: all that the engine sees of the input."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Mask = NDArray[np.bool_]
Rows = NDArray[np.intp]

MISSING = -1


class Column(NamedTuple):
    """One text field, with each distinct value held once, so that work is done by value and not by event."""

    values: list[str]
    """Distinct, valid Unicode, and at most 1 KiB each."""
    codes: Rows
    """For each event, an index into `values`, or MISSING."""


class Unreadable(NamedTuple):
    position: int
    reason: str
    raw: bytes


class Events(ABC):
    """The readable events of one batch, in log order. Columns are built on first use and kept."""

    source: str
    """The file's name, or empty for Kafka records."""
    times: NDArray[np.int64]
    """Event times, in milliseconds since the Unix epoch."""
    positions: NDArray[np.int64]
    """Where each event came from: its line in the file, or the index of its record in the batch."""
    unreadable: list[Unreadable]

    @abstractmethod
    def text(self, field: str) -> Column: ...

    @abstractmethod
    def keys(self, fields: tuple[str, ...]) -> Column:
        """Several fields as one. `split_key` undoes it; for a single field it is `text`."""

    @abstractmethod
    def hashes(self, field: str) -> NDArray[np.uint64]:
        """The seeded xxh3 hash of each of `text(field).values`."""

    @abstractmethod
    def numbers(self, field: str) -> NDArray[np.float64]:
        """For each event a finite number, or NaN where it lacks one."""

    @abstractmethod
    def raw(self, row: int) -> bytes: ...

    @abstractmethod
    def field_names(self) -> Sequence[str]:
        """The fields that the first few events have, for messages."""


def split_key(key: str, parts: int) -> list[str]:
    """The values that `Events.keys` joined into `key`."""
    raise NotImplementedError
