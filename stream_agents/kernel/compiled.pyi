from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

_Rows = NDArray[np.intp]
_Words = NDArray[np.uint64]
_Integers = NDArray[np.int64]

def find_all(data: bytes, byte: int) -> _Rows:
    """The twin of `events.block.find_all`."""

def record_values(
    batches: list[tuple[bytes | memoryview, int, int, int, bool]], first_offset: int
) -> tuple[bytes, _Integers, _Integers, _Integers, bool] | None:
    """The values of the records from `first_offset` on. None if any is null, or if a batch is malformed.

    A batch is its uncompressed records, their count, its base offset, its base timestamp, and whether that
    stands for all of them. It returns the values with a newline after each and padding after the last, where
    each ends, their offsets, their timestamps, and whether no value holds a newline.
    """

class Scanner:
    def scan(
        self, data: bytes, starts: _Rows, ends: _Rows
    ) -> tuple[list[bytes | _Integers | list[Any]], list[int]]:
        """Each field's values as a run of `events.values.gathered`, and the events that it is not sure of."""

class JsonScanner(Scanner):
    def __init__(self, names: Sequence[str]) -> None:
        """Raises ValueError for no name, or for more than 64."""

class AccessLogScanner(Scanner):
    def __init__(self, parts: Sequence[str]) -> None: ...

def pack_texts(
    data: bytes, ends: _Rows, factors_for: Callable[[int], _Words], distinct: bool
) -> tuple[_Words, _Rows, _Words, _Rows]:
    """The words, bounds and ids of a `sketches.texts.Texts`. The next functions read the first two.

    With `distinct` it leaves out repeats, and the last array has each string's place among the rest.
    """

def take_texts(words: _Words, bounds: _Rows, rows: _Rows) -> tuple[_Words, _Rows]: ...
def list_texts(words: _Words, bounds: _Rows) -> list[str]: ...
def msgpack_texts(words: _Words, bounds: _Rows) -> bytes: ...
def hash_texts(
    words: _Words, bounds: _Rows, hash_function: Callable[[bytes, int], int], seed: int
) -> _Words: ...
def spell_v4(numbers: NDArray[np.uint32], suffix: bytes) -> bytes:
    """A line for each address, with the suffix after it."""

def spell_v6(addresses: bytes, suffix: bytes) -> bytes | None:
    """The same for addresses of 16 bytes. None if it is not sure of one."""

def plain_v4(words: _Words, bounds: _Rows) -> tuple[NDArray[np.uint32], NDArray[np.bool_]]:
    """The twin of `events.values.addresses.plain_v4`."""

def group(ids: _Words) -> tuple[_Rows, _Rows]:
    """The twin of `sketches.texts.group`."""

def place_among(known: _Words, more: _Words) -> tuple[_Rows, _Rows]:
    """The twin of `sketches.texts.place_among`."""

def all_bits_set(
    bits: NDArray[np.uint8], hashes: _Words, steps: _Words, cells: int, probes: int
) -> NDArray[np.bool_]:
    """The twin of a Bloom filter's `contains_hashes`."""
