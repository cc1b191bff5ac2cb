"""Many strings in one array.

A Python string is an object of its own, and those that outlive their batch end up scattered over the heap,
where each visit misses the CPU's cache. Packed, they are copied, compared and counted by NumPy.
"""

import hashlib
import os
import re
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import accumulate
from typing import Any, Self

import msgspec
import numpy as np
from numpy.typing import NDArray

from stream_agents import kernel

Rows = NDArray[np.intp]
Words = NDArray[np.uint64]

_WORD = np.dtype("<u8")
_ONES = np.uint64(0x0101010101010101)
_LOW_BYTES = np.array([(1 << 8 * count) - 1 for count in range(8)], _WORD)
_END = 0xFF
_UP = bytes([*range(1, 256), 0])
_DOWN = bytes([0, *range(254), _END])
_DOWN_TO_LINES = _DOWN[:-1] + b"\n"
_SHIFTS = np.array([0, 16, 32, 48], np.uint64)
_SURROGATE = re.compile(rb"\xed[\xa0-\xbf][\x80-\xbf]")
_FEW_ROWS = 200
_SECRET = os.urandom(16)


class Texts(Sequence[str]):
    """Immutable. A string is its UTF-8 with 1 added to each byte, then one to eight zeros to fill a word.

    Strings are told apart by `ids`, a multilinear hash with secret factors (Lemire and Kaser 2014). Whatever
    two strings a sender picks, they share an id with a chance of at most 2^-49. Ids differ from process to
    process, so they are never stored and decide no order.
    """

    __slots__ = ("bounds", "ids", "words")

    def __init__(self, words: Words, bounds: Rows, ids: Words) -> None:
        self.words, self.bounds, self.ids = words, bounds, ids

    @classmethod
    def of(cls, strings: Sequence[str]) -> "Texts":
        if isinstance(strings, Texts):
            return strings
        data = ("\n".join(strings) + "\n").encode(errors="surrogatepass")
        if len(ends := _line_ends(data)) != len(strings):
            sizes = [len(string.encode(errors="surrogatepass")) + 1 for string in strings]
            ends = np.cumsum(sizes, dtype=np.intp) - 1
        return cls._cut(data, ends)

    @classmethod
    def of_lines(cls, data: bytes) -> Self:
        """From UTF-8 with a newline after each string."""
        return cls._cut(data, _line_ends(data))

    @classmethod
    def distinct_lines(cls, data: bytes) -> tuple[Self, Rows]:
        """`of_lines` and then `distinct`."""
        if kernel.enabled:
            words, bounds, ids, places = kernel.compiled.pack_texts(data, _line_ends(data), _factors, True)
            return cls(words, bounds, ids), places
        return cls.of_lines(data).distinct()

    def distinct(self) -> tuple[Self, Rows]:
        """Each string once, in order, and each row's place among those."""
        firsts, places = group(self.ids)
        return self if len(firsts) == len(self) else self.take(firsts), places

    @classmethod
    def _cut(cls, data: bytes, ends: Rows) -> Self:
        if kernel.enabled:
            return cls(*kernel.compiled.pack_texts(data, ends, _factors, False)[:3])
        starts = np.concatenate([[0], ends + 1])[:-1]
        sizes = ends - starts
        counts = (sizes >> 3) + 1
        bounds = _bounds(counts)
        places = np.arange(bounds[-1]) - bounds[:-1].repeat(counts)
        word_at_each_byte = np.ndarray(len(data), _WORD, data + bytes(7), strides=(1,))
        words = word_at_each_byte[starts.repeat(counts) + 8 * places]
        words += _ONES
        words[bounds[1:] - 1] &= _LOW_BYTES[sizes & 7]
        terms = np.zeros(len(words) + 1, np.uint64)
        for shift, factors in zip(_SHIFTS, _factors(int(counts.max(initial=0))), strict=True):
            terms[1:] += (words >> shift) * factors.take(places)
        sums = terms.cumsum(out=terms)[bounds]
        return cls(words, bounds, sums[1:] - sums[:-1])

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        if len(filled := [part for part in parts if len(part)]) <= 1:
            return (filled or parts)[0]
        offsets = accumulate((len(part.words) for part in parts), initial=0)
        bounds = [part.bounds[1:] + offset for part, offset in zip(parts, offsets, strict=False)]
        words, ids = np.concatenate([p.words for p in parts]), np.concatenate([p.ids for p in parts])
        return cls(words, np.concatenate([[0], *bounds]), ids)

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, row: Any) -> Any:
        """One string. For many, `take` them and iterate."""
        row = range(len(self))[row]
        data = self.words[self.bounds.item(row) : self.bounds.item(row + 1)].tobytes()
        return data.translate(_DOWN, b"\0").decode(errors="surrogatepass")

    def __iter__(self) -> Iterator[str]:
        return iter(self.tolist())

    def tolist(self) -> list[str]:
        if kernel.enabled:
            return kernel.compiled.list_texts(self.words, self.bounds)
        lines = self._spelt(_DOWN_TO_LINES).decode(errors="surrogatepass").split("\n")
        lines.pop()
        if len(lines) == len(self):
            return lines
        return [data.decode(errors="surrogatepass") for data in self.encoded()]

    def stored(self) -> object:
        """What MessagePack writes as the list of the strings."""
        if kernel.enabled:
            packed = kernel.compiled.msgpack_texts(self.words, self.bounds)
            if not _SURROGATE.search(packed):  # which is no UTF-8, so the encoder must refuse it
                return msgspec.Raw(packed)
        return self.tolist()

    def encoded(self) -> list[bytes]:
        return self._spelt(_DOWN).split(bytes([_END]))[:-1]

    def _spelt(self, table: bytes) -> bytes:
        words = self.words.copy()
        words[self.bounds[1:] - 1] |= np.uint64(_END << 56)
        return words.tobytes().translate(table, b"\0")

    def take(self, rows: Rows) -> Self:
        if kernel.enabled:
            taken = kernel.compiled.take_texts(self.words, self.bounds, np.asarray(rows, np.intp))
            return type(self)(*taken, self.ids[rows])
        starts = self.bounds[rows]
        counts = self.bounds[1:][rows] - starts
        bounds = _bounds(counts)
        words = self.words[np.arange(bounds[-1]) + (starts - bounds[:-1]).repeat(counts)]
        return type(self)(words, bounds, self.ids[rows])

    def room(self) -> int:
        """A number of bytes that every string is shorter than."""
        return 8 * int(np.diff(self.bounds).max(initial=0))

    def sizes(self) -> Rows:
        """The bytes that each string takes here."""
        return 8 * np.diff(self.bounds)

    @property
    def nbytes(self) -> int:
        return self.words.nbytes

    def prefixes(self) -> Words:
        """Numbers that sort as the strings' first eight bytes do."""
        return self.words[self.bounds[:-1]].byteswap()


def text_id(string: str) -> np.uint64:
    """What `Texts.of([string]).ids` holds, in far fewer calls."""
    data = string.encode(errors="surrogatepass").translate(_UP)
    words = np.frombuffer(data + bytes(8 - len(data) % 8), _WORD)
    return np.uint64(((words >> _SHIFTS[:, None]) * _factors(len(words))[:, : len(words)]).sum())


def pick(strings: Sequence[str], rows: Rows) -> Sequence[str]:
    """Those rows of a list, or of `Texts`."""
    return strings.take(rows) if isinstance(strings, Texts) else list(map(strings.__getitem__, rows.tolist()))


def group(ids: Words) -> tuple[Rows, Rows]:
    """The row where each id first stands, in order, and each row's place among those.

    All rows race for the slots of a hash table, and the first wins. Those that lose to another id race again.
    A dict settles the last few.
    """
    if kernel.enabled:
        return kernel.compiled.group(ids)
    everyone = np.arange(len(ids))
    owners, rows, scrambled = everyone.copy(), everyone, ids
    while len(rows) > _FEW_ROWS:
        scrambled = scrambled * np.uint64(0x9E3779B97F4A7C15)
        bits = len(rows).bit_length() + 1
        slots = (scrambled >> np.uint64(64 - bits)).view(np.intp)
        table = np.full(1 << bits, len(rows), np.int32)
        np.minimum.at(table, slots, np.arange(len(rows), dtype=np.int32))
        winners = table.take(slots).astype(np.intp)
        owners[rows] = rows[winners]
        lost = (scrambled[winners] != scrambled).nonzero()[0]
        rows, scrambled = rows[lost], scrambled[lost]
    owners[rows] = list(map(dict[int, int]().setdefault, scrambled.tolist(), rows.tolist()))
    firsts = (owners == everyone).nonzero()[0]
    places = np.empty_like(everyone)
    places[firsts] = everyone[: len(firsts)]
    return firsts, places[owners]


def place_among(known: Words, more: Words) -> tuple[Rows, Rows]:
    """Extend `known`, whose ids are distinct, by the new ids in `more`.

    Returns the row where each new id first stands in `more`, and the place of each of `more` in the result.
    """
    if kernel.enabled:
        return kernel.compiled.place_among(known, more)
    near = _maybe_among(known, more)
    firsts, places = group(np.concatenate([known[near], more]))
    new = firsts[len(near) :] - len(near)
    return new, np.concatenate([near, np.arange(len(new)) + len(known)])[places[len(near) :]]


def _maybe_among(ids: Words, others: Words) -> Rows:
    """The rows of the ids that are among the others, and of a few more."""
    bits = len(others).bit_length() + 3
    marked = np.zeros(1 << bits, np.bool_)
    marked[(others >> np.uint64(64 - bits)).view(np.intp)] = True
    return marked.take((ids >> np.uint64(64 - bits)).view(np.intp)).nonzero()[0]


def _line_ends(data: bytes) -> Rows:
    if kernel.enabled:
        return kernel.compiled.find_all(data, ord("\n"))
    return np.flatnonzero(np.frombuffer(data, np.uint8) == ord("\n"))


def _bounds(counts: Rows) -> Rows:
    bounds = np.zeros(len(counts) + 1, np.intp)
    counts.cumsum(out=bounds[1:])
    return bounds


def _factors(words: int) -> Words:
    """For each of `_SHIFTS`, a secret factor for each place in a string of that many words, or more."""
    return _draw(1 << words.bit_length())


@cache
def _draw(words: int) -> Words:
    draws = np.frombuffer(hashlib.shake_128(_SECRET).digest(8 * len(_SHIFTS) * words), np.uint64)
    return draws.reshape(words, -1).T.copy()
