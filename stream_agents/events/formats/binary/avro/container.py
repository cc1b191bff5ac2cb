"""Avro's object container: a header with the schema, and then blocks of events.

fastavro's own reader trusts a block's sizes, and stops at the first damaged one. This one bounds them, and
goes on from the next sync mark.
"""

import bz2
import lzma
import zlib
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import cramjam
import zstandard

from stream_agents.events.formats.binary.byte_stream import ByteStream, unzigzag, write_varint
from stream_agents.text import printable

MAGIC = b"Obj\x01"
_SYNC_BYTES = 16
_MAX_HEADER_BYTES = 1 << 22


class Header(NamedTuple):
    schema: bytes
    codec: str
    sync: bytes


class DataBlock(NamedTuple):
    offset: int
    events: int
    data: bytes
    damage: str | None = None


def _streamed(start: Callable[[], Any]) -> Callable[[bytes, int], bytes]:
    return lambda data, limit: start().decompress(data, limit + 1)


def _snappy(data: bytes, limit: int) -> bytes:
    if cramjam.snappy.decompress_raw_len(data[:-4]) > limit:
        raise ValueError("it is too large")
    plain = bytes(cramjam.snappy.decompress_raw(data[:-4]))
    if zlib.crc32(plain).to_bytes(4) != data[-4:]:
        raise ValueError("its checksum is wrong")
    return plain


_CODECS: dict[str, Callable[[bytes, int], bytes]] = {
    "null": lambda data, _: data,
    "deflate": _streamed(lambda: zlib.decompressobj(wbits=-15)),
    "bzip2": _streamed(bz2.BZ2Decompressor),
    "xz": _streamed(lambda: lzma.LZMADecompressor(memlimit=1 << 28)),
    "snappy": _snappy,
    "zstandard": lambda data, limit: zstandard.ZstdDecompressor().stream_reader(data).read(limit + 1),
}
_CODEC_ERRORS = (
    ValueError,
    OSError,
    zlib.error,
    lzma.LZMAError,
    zstandard.ZstdError,
    cramjam.DecompressionError,
)


def read_header(stream: ByteStream) -> Header:
    """Raises ValueError, whose text completes "the container …"."""
    start, entries = stream.offset, {}

    def sized() -> bytes:
        if not 0 <= (size := unzigzag(stream.varint())) <= _MAX_HEADER_BYTES - (stream.offset - start):
            raise ValueError
        return stream.take(size)

    try:
        stream.take(len(MAGIC))
        while count := unzigzag(stream.varint()):
            if count < 0:  # The size of these entries follows.
                stream.varint()
            for _ in range(abs(count)):
                key = sized()
                entries[key] = sized()
        schema, sync = entries[b"avro.schema"], stream.take(_SYNC_BYTES)
    except (EOFError, KeyError, ValueError):
        raise ValueError("has a damaged header") from None
    codec = entries.get(b"avro.codec", b"null").decode(errors="replace")
    if codec not in _CODECS:
        raise ValueError(f"is compressed with {printable(codec, 20)}; only {', '.join(_CODECS)} are read")
    return Header(schema, codec, sync)


def read_blocks(stream: ByteStream, header: Header, limit: int) -> Iterator[DataBlock]:
    """Up to the end, or to the header of another container. `limit` is for a block's bytes, once inflated."""
    while (head := stream.peek(len(MAGIC))) and head != MAGIC:
        offset = stream.offset
        try:
            count, size = unzigzag(stream.varint()), unzigzag(stream.varint())
            if count < 0 or not 0 <= size <= limit:
                raise ValueError("it claims an impossible size")
            data = stream.peek(size + _SYNC_BYTES)
            if data[size:] != header.sync:
                raise ValueError("it is cut short" if len(data) < size + _SYNC_BYTES else "its end is wrong")
        except (EOFError, ValueError) as error:
            stream.skip_past(header.sync)
            yield DataBlock(offset, 0, b"", str(error) or "it is cut short")
            continue
        stream.skip(len(data))
        try:
            if len(data := _CODECS[header.codec](data[:size], limit)) > limit:
                raise ValueError("it is too large")
            if count > len(data):
                raise ValueError("it claims more events than it has bytes")
        except _CODEC_ERRORS as error:
            yield DataBlock(offset, 0, b"", printable(str(error), 80))
        else:
            yield DataBlock(offset, count, data)


def write_container(schema: bytes, payload: bytes) -> bytes:
    """A container of one event."""

    def sized(data: bytes) -> bytes:
        return write_varint(2 * len(data)) + data

    sync, one = bytes(_SYNC_BYTES), b"\x02"
    return MAGIC + one + sized(b"avro.schema") + sized(schema) + b"\0" + sync + one + sized(payload) + sync
