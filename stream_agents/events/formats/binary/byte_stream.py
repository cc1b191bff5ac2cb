"""A binary file, read by the byte, with no more of it in memory than was asked for."""

from collections.abc import Iterable, Iterator

VARINT_BYTES = 10


def varint(data: bytes, at: int = 0) -> tuple[int, int]:
    """The unsigned number at `at`, seven bits to a byte, and where it ends. Raises ValueError."""
    number = 0
    for index, byte in enumerate(data[at : at + VARINT_BYTES]):
        number |= (byte & 0x7F) << 7 * index
        if byte < 0x80:
            return number, at + index + 1
    raise ValueError("a number does not end")


def unzigzag(number: int) -> int:
    return (number >> 1) ^ -(number & 1)


def write_varint(number: int) -> bytes:
    data = bytearray()
    while number > 0x7F:
        data.append(number & 0x7F | 0x80)
        number >>= 7
    return bytes([*data, number])


class ByteStream:
    def __init__(self, chunks: Iterable[bytes]) -> None:
        self._chunks = iter(chunks)
        self._data = b""
        self._at = 0
        self._before = 0

    @property
    def offset(self) -> int:
        return self._before + self._at

    def peek(self, size: int) -> bytes:
        """Fewer bytes only at the end of the file."""
        if (held := len(self._data) - self._at) < size:
            parts = [self._data[self._at :]]
            while held < size and (chunk := next(self._chunks, None)) is not None:
                parts.append(chunk)
                held += len(chunk)
            self._data, self._before, self._at = b"".join(parts), self.offset, 0
        return self._data[self._at : self._at + size]

    def take(self, size: int) -> bytes:
        if len(data := self.peek(size)) < size:
            raise EOFError
        self._at += size
        return data

    def skip(self, size: int) -> None:
        while size:
            size -= len(self.take(min(size, 1 << 20)))

    def skip_past(self, mark: bytes) -> None:
        """To just after the next `mark`, or else to the end."""
        while (found := (data := self.peek(1 << 16)).find(mark)) < 0 and len(data) > len(mark):
            self._at += len(data) - len(mark)
        self._at += len(data) if found < 0 else found + len(mark)

    def chunks(self) -> Iterator[bytes]:
        """All that is left."""
        while data := self.peek(1 << 20):
            yield self.take(len(data))

    def varint(self) -> int:
        head = self.peek(VARINT_BYTES)
        if len(head) < VARINT_BYTES and min(head, default=0x80) >= 0x80:
            raise EOFError
        number, size = varint(head)
        self._at += size
        return number
