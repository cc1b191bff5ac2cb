"""The bytes of many events in one buffer, so that clean input is never cut into an object for each."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from stream_agents.events.columns import Mask, Rows

MAX_EVENT_BYTES = 1 << 20


class Block(NamedTuple):
    """Pieces of `data`, in order. A piece is a line, or whatever else holds one event in its format."""

    data: bytes
    starts: Rows
    ends: Rows

    @classmethod
    def of(cls, pieces: Sequence[bytes]) -> Self:
        """The pieces, with a newline between each and the next."""
        lines = cls.lines(b"\n".join(pieces))
        if len(lines.ends) == len(pieces):
            return lines
        sizes = np.fromiter(map(len, pieces), np.intp, len(pieces))
        ends = np.cumsum(sizes + 1) - 1
        return cls(lines.data, ends - sizes, ends)

    @classmethod
    def lines(cls, data: bytes) -> Self:
        """Every line, with the one after the last newline even if that is empty."""
        breaks = np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n"))
        return cls(data, np.append(0, breaks + 1), np.append(breaks, len(data)))

    @classmethod
    def spans(cls, data: bytes, spans: Iterable[tuple[int, int]]) -> Self:
        bounds = np.array(list(spans), np.intp).reshape(-1, 2)
        return cls(data, bounds[:, 0], bounds[:, 1])

    @property
    def size(self) -> int:
        return len(self.starts)

    def piece(self, index: int) -> bytes:
        return self.data[self.starts[index] : self.ends[index]]

    def pieces(self) -> list[bytes]:
        data = self.data
        return [data[start:end] for start, end in zip(self.starts.tolist(), self.ends.tolist(), strict=True)]

    def take(self, chosen: Rows | Mask | slice) -> "Block":
        return Block(self.data, self.starts[chosen], self.ends[chosen])

    def joined(self) -> bytes:
        """The pieces with a newline between each and the next, in one copy where they already lie so."""
        if not self.size:
            return b""
        gaps = self.ends[:-1]
        if (self.starts[1:] == gaps + 1).all() and (self.bytes_at(gaps) == ord("\n")).all():
            return self.data[self.starts[0] : self.ends[-1]]
        return b"\n".join(self.pieces())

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
        return self.take(kept)
