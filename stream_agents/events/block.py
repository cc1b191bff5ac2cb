"""The bytes of many events in one buffer, so that clean input is never cut into an object for each."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from stream_agents import kernel
from stream_agents.events.values.columns import Mask, Rows

MAX_EVENT_BYTES = 1 << 20

_SCAN_BYTES = 1 << 18


def find_all(data: bytes, byte: str) -> Rows:
    """Where a rare byte stands. It goes in steps, as a fresh mask of megabytes costs more than the search."""
    if kernel.enabled:
        return kernel.compiled.find_all(data, ord(byte))
    buffer = np.frombuffer(data, np.uint8)
    found = []
    for at in range(0, len(data) + 1, _SCAN_BYTES):
        step = buffer[at : at + _SCAN_BYTES]
        mask = np.zeros(len(step) // 8 + 1, np.uint64)
        np.equal(step, ord(byte), out=mask.view(np.bool_)[: len(step)])
        words = (mask != 0).nonzero()[0]  # Passing over eight bytes at a time is quicker.
        hits = mask[words].view(np.bool_).nonzero()[0]
        found.append((words * 8 + at)[hits >> 3] + (hits & 7))
    return np.concatenate(found)


class Unreadable(NamedTuple):
    position: int
    reason: str
    raw: bytes


class Parsed(NamedTuple):
    """Events of a binary format, which has to parse them to tell them apart."""

    columns: Mapping[str, list[Any]]
    piece: Callable[[int], bytes]
    """Makes the Kafka value that holds just the event in this row."""


class Block(NamedTuple):
    """Pieces of `data`, in order. A piece is a line, or whatever else holds one event in its format."""

    data: bytes
    starts: Rows
    ends: Rows
    is_lines: bool = False
    """The pieces are known to be consecutive whole lines."""
    parsed: Parsed | None = None
    """If it is set, `data` is empty, and `starts` and `ends` both give each piece's row in it."""

    @classmethod
    def of(cls, pieces: Sequence[bytes]) -> Self:
        if isinstance(pieces, Pieces):
            return cls(*pieces.block)
        lines = cls.lines(b"\n".join(pieces))
        if lines.size == len(pieces):
            return lines
        sizes = np.fromiter(map(len, pieces), np.intp, len(pieces))
        ends = np.cumsum(sizes + 1) - 1
        return cls(lines.data, ends - sizes, ends)

    @classmethod
    def lines(cls, data: bytes) -> Self:
        """Every line, with the one after the last newline even if that is empty."""
        breaks = find_all(data, "\n")
        return cls(data, np.append(0, breaks + 1), np.append(breaks, len(data)), is_lines=True)

    @classmethod
    def spans(cls, data: bytes, spans: Iterable[tuple[int, int]]) -> Self:
        bounds = np.array(list(spans), np.intp).reshape(-1, 2)
        return cls(data, bounds[:, 0], bounds[:, 1])

    @property
    def size(self) -> int:
        return len(self.starts)

    def piece(self, index: int) -> bytes:
        if self.parsed:
            return self.parsed.piece(int(self.starts[index]))
        return self.data[self.starts[index] : self.ends[index]]

    def pieces(self) -> list[bytes]:
        if self.parsed:
            return list(map(self.parsed.piece, self.starts.tolist()))
        data = self.data
        return [data[start:end] for start, end in zip(self.starts.tolist(), self.ends.tolist(), strict=True)]

    def part(self, first: int, stop: int) -> "Block":
        return Block(self.data, self.starts[first:stop], self.ends[first:stop], self.is_lines, self.parsed)

    def runs(self, size: int) -> Iterator[tuple[int, "Block"]]:
        """Parts, each with the index of its first piece."""
        return ((first, self.part(first, first + size)) for first in range(0, self.size, size))

    def take(self, chosen: Rows) -> "Block":
        return Block(self.data, self.starts[chosen], self.ends[chosen], parsed=self.parsed)

    def keep(self, kept: Mask) -> "Block":
        return self if kept.all() else self.take(np.flatnonzero(kept))

    def joined(self) -> bytes:
        """The pieces with a newline between each and the next."""
        if not self.size:
            return b""
        if self.is_lines:
            return self.data[self.starts[0] : self.ends[-1]]
        gaps = self.ends[:-1]
        apart = (self.starts[1:] != gaps + 1) | (self.bytes_at(gaps) != ord("\n"))
        stretches = Block(self.data, self.starts[np.append(True, apart)], self.ends[np.append(apart, True)])
        return b"\n".join(stretches.pieces())

    def text(self) -> str:
        """`joined`, with each invalid byte kept as a surrogate."""
        return self.joined().decode(errors="surrogateescape")

    def bytes_at(self, offsets: Rows) -> NDArray[np.uint8]:
        return np.frombuffer(self.data or b"\0", np.uint8).take(offsets, mode="clip")

    def without_blanks(self) -> "Block":
        """Without the pieces that hold only white space, or the mark with which DOS ends a file."""
        kept = self.ends > self.starts
        for index in np.flatnonzero(kept & (self.bytes_at(self.starts) <= ord(" "))).tolist():
            kept[index] = bool(self.piece(index).strip(b" \t\r\n\f\v\x1a"))
        return self.keep(kept)


class Pieces(Sequence[bytes]):
    """It reads as the list of a block's pieces."""

    def __init__(self, block: Block) -> None:
        self.block = block

    def __len__(self) -> int:
        return self.block.size

    def __getitem__(self, index: Any) -> Any:
        return self.block.pieces()[index] if isinstance(index, slice) else self.block.piece(index)

    def __iter__(self) -> Iterator[bytes]:
        return iter(self.block.pieces())
