"""What the binary formats have in common: they parse first, and hand the decoder finished columns."""

import json
from abc import abstractmethod
from bisect import bisect_right
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from stream_agents.config.input import InputConfig
from stream_agents.events.block import Block, Parsed, Unreadable
from stream_agents.events.formats.base import Format, Table
from stream_agents.events.formats.binary.byte_stream import ByteStream
from stream_agents.events.formats.binary.trees import Tree, address_fields, flatten, plain_column

MAX_UNPACKED_BYTES = 64 << 20
"""The most that one value's events may take when each is written out with the parts that they share."""
TOO_LONG = "too long: over 1 MiB"
_SHOWN_BYTES = 4096


class Cut(NamedTuple):
    block: Block
    positions: NDArray[np.int64]
    unreadable: list[Unreadable]


class Collector:
    """Gathers parsed events in any order, and gives them back in order of position."""

    def __init__(self, wanted: Sequence[str]) -> None:
        self.positions: list[int] = []
        self.unreadable: list[Unreadable] = []
        self._columns: dict[str, list[Any]] = {name: [] for name in wanted}
        self._first_rows: list[int] = []
        self._writers: list[Callable[[int], bytes]] = []

    @property
    def size(self) -> int:
        return len(self.positions) + len(self.unreadable)

    def add(
        self, positions: Sequence[int], columns: Mapping[str, list[Any]], write: Callable[[int], bytes]
    ) -> None:
        """`write(n)` makes a Kafka value that holds just the nth of these events."""
        self._first_rows.append(len(self.positions))
        self._writers.append(write)
        self.positions += positions
        for name, column in self._columns.items():
            column += columns[name]

    def extend(self, other: "Collector") -> None:
        self.add(other.positions, other._columns, other._piece)
        self.unreadable += other.unreadable

    def reject(self, position: int, reason: str, raw: bytes) -> None:
        shown = raw[:_SHOWN_BYTES] if reason.startswith("too long") else raw
        self.unreadable.append(Unreadable(position, reason, shown))

    def cut(self) -> Cut:
        positions = np.array(self.positions, np.int64)
        rows = np.argsort(positions, kind="stable")
        block = Block(b"", rows, rows, parsed=Parsed(self._columns, self._piece))
        return Cut(block, positions[rows], sorted(self.unreadable))

    def _piece(self, row: int) -> bytes:
        part = bisect_right(self._first_rows, row) - 1
        return self._writers[part](row - self._first_rows[part])


class BinaryFormat(Format):
    def __init__(self, input: InputConfig, wanted: Sequence[str]) -> None:
        super().__init__(input, wanted)
        self._addresses = address_fields(input)

    @abstractmethod
    def parse(self, values: Sequence[bytes], positions: Sequence[int], into: Collector) -> None:
        """Kafka values, none of them empty. Each gives events or is rejected."""

    @abstractmethod
    def parse_file(self, stream: ByteStream) -> Iterator[Collector]:
        """Positions count a file's events from 1. Raises ValueError where it can be read no further."""

    @abstractmethod
    def tree(self, piece: bytes) -> Tree:
        """All the fields of a value's first event. Raises ValueError if it has none."""

    def cut_values(self, values: Sequence[bytes | None]) -> Cut:
        found = Collector(self.wanted)
        self.collect(values, range(len(values)), found)
        return found.cut()

    def collect(self, values: Sequence[bytes | None], positions: Sequence[int], into: Collector) -> None:
        filled = [value for value in values if value]
        if len(filled) < len(values):
            for position, value in zip(positions, values, strict=True):
                if value is None:
                    into.reject(position, "null value: the record has no value", b"")
                elif not value:
                    into.reject(position, "empty value: the record holds no event", b"")
            positions = list(compress(positions, values))
        self.parse(filled, positions, into)

    def read(self, block: Block) -> Table:
        assert block.parsed
        rows = block.starts.tolist()
        in_order = bool((np.diff(block.starts) == 1).all())
        columns = {}
        for name, column in block.parsed.columns.items():
            values = column[rows[0] : rows[-1] + 1] if in_order else [column[row] for row in rows]
            columns[name] = plain_column(values, is_address=name in self._addresses)
        return Table(columns, {})

    def split(self, value: bytes) -> list[bytes]:
        return [value]

    def names(self, piece: bytes) -> Sequence[str]:
        return list(self.readable(piece))

    def shown(self, piece: bytes) -> bytes:
        fields = self.readable(piece)
        return json.dumps(fields).encode() if fields else piece

    def readable(self, piece: bytes) -> dict[str, Any]:
        """An event's fields as JSON values, for people to read."""
        with suppress(ValueError, RecursionError):
            return {
                name: plain_column([value], is_address=name in self._addresses)[0]
                for name, value in flatten(self.tree(piece))
            }
        return {}
