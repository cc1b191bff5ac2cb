"""A stream reader for large responses. asyncio's own copies each byte three times, and this one once."""

import asyncio
from collections import deque
from collections.abc import Iterable
from typing import Any, SupportsIndex


class ChunkReader(asyncio.StreamReader):
    """It has only what aiokafka uses. It never pauses the socket, since only what we asked for can come."""

    _chunks: deque[memoryview]
    _size: int
    _wanted: int

    @classmethod
    def adopt(cls, reader: Any) -> None:
        """aiokafka has no way to pass a reader in."""
        reader.__class__ = cls
        reader._chunks, reader._size, reader._wanted = deque(), 0, 0
        reader.feed_data(bytes(reader._buffer))
        reader._buffer.clear()

    def feed_data(self, data: Iterable[SupportsIndex]) -> None:
        self._chunks.append(chunk := memoryview(bytes(data)))
        self._size += len(chunk)
        if self._size >= self._wanted:
            self._wakeup_waiter()  # type: ignore[attr-defined]

    def at_eof(self) -> bool:
        return not self._size and super().at_eof()

    async def readexactly(self, n: int) -> bytes:
        if n < 0:
            raise ValueError("a response cannot have a negative size")
        self._wanted = n
        while self._size < n:
            if error := self.exception():
                raise error
            if super().at_eof():
                partial, self._size = b"".join(self._chunks), 0
                self._chunks.clear()
                raise asyncio.IncompleteReadError(partial, n)
            await self._wait_for_data("readexactly")  # type: ignore[attr-defined]
        self._size -= n
        parts = []
        while n:
            parts.append((chunk := self._chunks.popleft())[:n])
            if len(chunk) > n:
                self._chunks.appendleft(chunk[n:])
            n -= len(parts[-1])
        return b"".join(parts)
