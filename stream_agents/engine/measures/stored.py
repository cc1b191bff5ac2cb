"""The bytes of a summary that is not just a sketch: a version, then MessagePack."""

from typing import Generic, TypeVar

import msgspec

T = TypeVar("T")

_VERSION = b"\x01"
_encode = msgspec.msgpack.Encoder().encode


class SummaryCodec(Generic[T]):
    def __init__(self, layout: type[T]) -> None:
        self._decode = msgspec.msgpack.Decoder(layout).decode

    def dumps(self, state: T) -> bytes:
        return _VERSION + _encode(state)

    def loads(self, data: bytes) -> T:
        """Raises ValueError."""
        if data[:1] != _VERSION:
            raise ValueError("a stored summary is damaged, or was written by a later release")
        return self._decode(data[1:])
