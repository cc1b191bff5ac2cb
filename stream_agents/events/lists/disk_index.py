"""Sorted arrays and a set of strings that live in temporary files, so that their size costs no heap."""

import mmap
import tempfile
from collections.abc import Iterator, Sequence
from typing import IO, Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from stream_agents.events.values.columns import Mask
from stream_agents.sketches.hashing import Hashes

STEP = 1 << 16

_END = b"\xff"  # UTF-8 never holds this byte.
_OFFSET_BITS = 36
_OFFSET = np.uint64((1 << _OFFSET_BITS) - 1)


def _mapped(file: IO[bytes]) -> mmap.mmap | bytearray:
    """The mapping outlives the file, which has no name, and frees its space when it is dropped."""
    file.flush()
    return mmap.mmap(file.fileno(), 0) if file.tell() else bytearray()


class DiskArray:
    """Appended to, then mapped into memory."""

    def __init__(self, dtype: DTypeLike) -> None:
        self._dtype = dtype
        self._file = tempfile.TemporaryFile()  # noqa: SIM115

    def close(self) -> None:
        self._file.close()

    def append(self, items: NDArray[Any]) -> None:
        self._file.write(items.tobytes())

    def mapped(self) -> NDArray[Any]:
        return np.frombuffer(_mapped(self._file), self._dtype)

    def sorted(self) -> NDArray[Any]:
        items = self.mapped()
        items.sort()
        return items

    def steps(self) -> Iterator[NDArray[Any]]:
        items = self.mapped()
        return (items[first : first + STEP] for first in range(0, len(items), STEP))


class DiskSet:
    """An exact set of strings. A key is the top of a value's hash, then where the value's bytes are."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        self._pending = DiskArray(np.uint64)
        self._keys: Hashes = np.empty(0, np.uint64)
        self._text: mmap.mmap | bytearray = bytearray()

    def close(self) -> None:
        """Let go of the files. A sealed set stays usable."""
        self._file.close()
        self._pending.close()

    def add(self, values: Sequence[str], hashes: Hashes) -> None:
        if values:
            # The surrogate encodes as _END.
            data = ("\udcff".join(values) + "\udcff").encode(errors="surrogateescape")
            ends = np.flatnonzero(np.frombuffer(data, np.uint8) == _END[0])
            offsets = (np.append(0, ends[:-1] + 1) + self._file.tell()).astype(np.uint64)
            self._file.write(data)
            self._pending.append(hashes & ~_OFFSET | offsets)

    def seal(self) -> None:
        self._keys, self._text = self._pending.sorted(), _mapped(self._file)

    def holds(self, values: Sequence[str], hashes: Hashes) -> Mask:
        found = np.zeros(len(values), bool)
        rows, tops = np.arange(len(values)), hashes & ~_OFFSET
        places = self._keys.searchsorted(tops)
        # Keys with the same top stand side by side, and are tried in turn.
        while len(rows := rows[places[rows] < len(self._keys)]):
            rows = rows[self._keys[places[rows]] & ~_OFFSET == tops[rows]]
            for row, offset in zip(rows.tolist(), (self._keys[places[rows]] & _OFFSET).tolist(), strict=True):
                wanted = values[row].encode() + _END
                found[row] = self._text[offset : offset + len(wanted)] == wanted
            rows = rows[~found[rows]]
            places[rows] += 1
        return found
