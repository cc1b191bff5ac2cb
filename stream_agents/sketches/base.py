"""What all sketches have in common: a shape, merging, and bytes.

The bytes are a tag for the kind of sketch, a version, `[shape, state]` in MessagePack, and a CRC-32.
"""

import math
import zlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any, ClassVar, Self

import msgspec
import numpy as np
from numpy.typing import NDArray

from stream_agents.sketches.hashing import HASH_RANGE

VERSION = 1
EXACT_UP_TO = 1_000
"""A sketch that has seen no more values than this still holds them all, whatever its size."""
STR_BYTES = 49
OVERHEAD_BYTES = 1_500
"""Room for an object, its empty containers and its arrays' headers."""

_VERSION_BYTE = bytes([VERSION])
_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(tuple[tuple[int, ...], list[Any]]).decode


class Sketch(ABC):
    __slots__ = ("_shape", "key_allowance")

    _TAG: ClassVar[bytes]
    _SHAPE: ClassVar[tuple[str, ...]]
    """The names of the sizes and the seed, which two sketches must share to merge."""
    key_allowance: int | None
    """Bytes for each key, on average, so longer keys mean fewer. The engine sets it. It is not stored."""

    def __init__(self, *shape: int) -> None:
        _check_shape(self._SHAPE, shape)
        self._shape, self.key_allowance = shape, None
        self._clear()

    @property
    def shape(self) -> dict[str, int]:
        """Its sizes and seed, by name."""
        return dict(zip(self._SHAPE, self._shape, strict=True))

    def empty(self) -> Self:
        """A new sketch of the same size and seed."""
        sketch = object.__new__(type(self))
        sketch._shape, sketch.key_allowance = self._shape, self.key_allowance
        sketch._clear()
        return sketch

    def merge(self, *others: Self) -> None:
        """Take in all that the others have seen. They stay as they are."""
        for other in others:
            if type(other) is not type(self) or other._shape != self._shape:
                raise self._mismatch(other)
        if self in others:
            before = self.from_bytes(self.to_bytes())
            others = tuple(before if other is self else other for other in others)
        self._merge(others)

    @abstractmethod
    def max_bytes(self, key_bytes: int = 0) -> int:
        """The most heap that it can come to hold, when keys are `key_bytes` of ASCII."""

    def to_bytes(self) -> bytes:
        return self._bytes_of(self._state())

    def _bytes_of(self, state: Sequence[object]) -> bytes:
        body = self._TAG + _VERSION_BYTE + _encode((self._shape, state))
        return body + zlib.crc32(body).to_bytes(4)

    def _state_in(self, data: bytes) -> list[Any] | None:
        """None unless the bytes are sound, and of this kind, version and shape."""
        if data[:3] != self._TAG + _VERSION_BYTE or zlib.crc32(data[:-4]) != int.from_bytes(data[-4:]):
            return None
        shape, state = _decode(data[3:-4])
        return state if shape == self._shape else None

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """The sketch that `to_bytes` saved. Raises ValueError for anything else."""
        return cls._opened(data, None)

    def load_alike(self, data: bytes) -> Self:
        """`from_bytes`, with this sketch's `key_allowance`."""
        return self._opened(data, self.key_allowance)

    @classmethod
    def _opened(cls, data: bytes, key_allowance: int | None) -> Self:
        body = data[:-4]
        try:
            if len(body) < 3 or zlib.crc32(body) != int.from_bytes(data[-4:]):
                raise ValueError("the bytes are damaged")
            if body[:2] != cls._TAG:
                raise ValueError("the bytes hold another kind of sketch")
            if body[2] != VERSION:
                raise ValueError(f"the bytes are of version {body[2]}, and this release reads {VERSION}")
            shape, state = _decode(body[3:])
            sketch = object.__new__(cls)
            _check_stored_shape(cls._SHAPE, shape)
            sketch._shape, sketch.key_allowance = shape, key_allowance
            sketch._clear()
            sketch._restore(*state)
        except (ValueError, TypeError, IndexError, OverflowError, MemoryError) as error:
            raise ValueError(f"cannot load a {cls.__name__}: {error}") from None
        return sketch

    def __reduce__(self) -> tuple[object, ...]:
        """For `multiprocessing` and `copy`: some of what a sketch holds means nothing in another process."""
        return self.from_bytes, (self.to_bytes(),)

    def __repr__(self) -> str:
        shape = ", ".join(f"{name}={number}" for name, number in self.shape.items())
        return f"<{type(self).__name__} {shape}>"

    def _mismatch(self, other: object) -> ValueError:
        shown = repr(other) if isinstance(other, Sketch) else type(other).__name__
        return ValueError(f"cannot combine {self!r} with {shown}: the kind, size and seed must be the same")

    @abstractmethod
    def _clear(self) -> None: ...

    @abstractmethod
    def _merge(self, others: Sequence[Self]) -> None: ...

    @abstractmethod
    def _state(self) -> Sequence[object]:
        """All that later behaviour depends on, as the arguments of `_restore`."""

    @abstractmethod
    def _restore(self, *args: Any, **kwargs: Any) -> None: ...


def _check_shape(names: tuple[str, ...], shape: tuple[int, ...]) -> None:
    for name, number in zip(names, shape, strict=True):
        least = 0 if name == "seed" else 1
        if not isinstance(number, int) or not least <= number < HASH_RANGE:
            raise ValueError(f"{name} must be a whole number from {least} to 2^64 - 1, not {number!r}")


_check_stored_shape = lru_cache(_check_shape)


def fraction(name: str, value: float, most: float = 0.5) -> float:
    """`value`, once it is known to be a usable error or probability."""
    if not 1e-12 <= value <= most:
        raise ValueError(f"{name} must be between 1e-12 and {most}, not {value!r}")
    return value


def size_for(error: float, power: int, scale: float = 1) -> int:
    """The least whole number at or above `(scale / error) ** power`, forgiving a float's last digits."""
    return math.ceil((scale / fraction("error", error)) ** power - 1e-6)


def entry_bytes(key_bytes: int) -> int:
    """A string, and its place in a dict that has just doubled."""
    return STR_BYTES + key_bytes + 56


def listed(values: Iterable[str]) -> list[str]:
    if isinstance(values, str):
        raise TypeError("expected many values, not one string: use add() for one")
    return list(values)


def pack(numbers: NDArray[Any]) -> tuple[str, bytes]:
    """Numbers in the narrowest type that keeps them as they are."""
    kind = "<f8"
    if not numbers.size or np.array_equal(numbers, np.floor(numbers)):
        least, most = int(numbers.min(initial=0)), int(numbers.max(initial=0))
        fits = (f"<i{size}" for size in (1, 2, 4, 8) if max(-least, most) < 1 << (8 * size - 1))
        kind = next(fits, kind)
    return kind, numbers.astype(kind).tobytes()


def unpack(packed: Sequence[Any], dtype: type[np.generic]) -> NDArray[Any]:
    kind, data = packed
    return np.frombuffer(data, kind).astype(dtype)
