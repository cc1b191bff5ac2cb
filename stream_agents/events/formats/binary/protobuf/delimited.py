"""Files of Protobuf messages, each with its length before it."""

from collections.abc import Callable, Iterator
from contextlib import suppress

from stream_agents.events.formats.binary.base import BinaryFormat, Collector
from stream_agents.events.formats.binary.byte_stream import ByteStream, varint

_BATCH_BYTES = 1 << 20
_NEWLINE = 0x0A
_HEAD_BYTES = 1 << 16


def parse_delimited(
    format: BinaryFormat, stream: ByteStream, limit: int, read_length: Callable[[], int] | None = None
) -> Iterator[Collector]:
    """`read_length` is for a file whose lengths are not varints. A message over `limit` is skipped."""
    gap = 0 if read_length else _separator_bytes(stream.peek(_HEAD_BYTES))
    number = 1
    while data := stream.peek(_BATCH_BYTES):
        found, offset = Collector(format.wanted), stream.offset
        messages, used = ([], 0) if read_length else _whole_messages(data, gap)
        stream.skip(used)
        try:
            if not messages:
                size = (read_length or stream.varint)()
                if size <= limit:
                    messages = [stream.take(size)]
                else:
                    head = stream.peek(_HEAD_BYTES)
                    stream.skip(size)
                    found.reject(number, f"too long: over {limit >> 20} MiB", head)
                stream.skip(len(stream.peek(gap)))
        except (EOFError, ValueError):
            raise ValueError(
                f"message {number:,}, at byte {offset:,}, is cut short or has a damaged length "
                "(each message must have its length before it, as a varint)"
            ) from None
        format.collect(messages, range(number, number + len(messages)), found)
        number += max(len(messages), 1)
        yield found


def _whole_messages(data: bytes, gap: int) -> tuple[list[bytes], int]:
    """Those at the start of `data`, and the bytes that they use up."""
    messages, at, size = [], 0, len(data)
    with suppress(IndexError, ValueError):
        while True:
            if (length := data[at]) < 0x80:
                start = at + 1
            elif (high := data[at + 1]) < 0x80:
                length, start = length & 0x7F | high << 7, at + 2
            else:
                length, start = varint(data, at)
            if (end := start + length) + gap > size:
                break
            messages.append(data[start:end])
            at = end + gap
    return messages, at


def _separator_bytes(head: bytes) -> int:
    """1 if a newline follows each message, as in goflow2's files unless it is told otherwise."""
    at = seen = 0
    with suppress(ValueError):
        while seen < 20:
            length, start = varint(head, at)
            if (at := start + length + 1) > len(head):
                break
            if head[at - 1] != _NEWLINE:
                return 0
            seen += 1
    return int(seen > 0)
