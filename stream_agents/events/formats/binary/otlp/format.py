"""`format: otlp`. A value is a request with many log records, in JSON or in Protobuf."""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from typing import Any

from stream_agents.charsets import record_to_utf8, to_utf8
from stream_agents.config.input import InputConfig
from stream_agents.errors import ConfigError
from stream_agents.events.formats.binary.base import MAX_UNPACKED_BYTES, BinaryFormat, Collector
from stream_agents.events.formats.binary.byte_stream import ByteStream
from stream_agents.events.formats.binary.extras import require
from stream_agents.events.formats.binary.otlp import json_logs
from stream_agents.events.formats.binary.otlp.logs import Scope
from stream_agents.events.formats.binary.protobuf.delimited import parse_delimited
from stream_agents.events.formats.binary.trees import Tree

MAX_REQUEST_BYTES = 16 << 20
MAX_REQUEST_RECORDS = 100_000
_NEXT_DOCUMENT = re.compile(rb"\n(?![\s}\]]|\Z)")
"""In JSON Lines and in indented JSON alike, a document begins at the left margin."""


def _is_protobuf(data: bytes) -> bool:
    """0x12 is the tag of a list of scopes, so every request with a record has it. JSON never does."""
    return b"\x12" in data


class Otlp(BinaryFormat):
    time = "time"

    def __init__(self, input: InputConfig, wanted: Sequence[str]) -> None:
        super().__init__(input, wanted)
        self._last_request = lru_cache(1)(_scopes)

    def parse(self, values: Sequence[bytes], positions: Sequence[int], into: Collector) -> None:
        for position, value in zip(positions, values, strict=True):
            try:
                scopes = _scopes(value)
                columns = [{name: scope.column(name) for name in self.wanted} for scope in scopes]
            except ValueError as error:
                into.reject(position, str(error), value)
                continue
            for index, scope in enumerate(scopes):
                into.add([position] * scope.size, columns[index], partial(self._alone, value, index))

    def _alone(self, value: bytes, scope: int, record: int) -> bytes:
        return self._last_request(value)[scope].request_of(record)

    def tree(self, piece: bytes) -> Tree:
        return next((scope.first_tree() for scope in _scopes(piece)), {})

    def parse_file(self, stream: ByteStream) -> Iterator[Collector]:
        head = stream.peek(1 << 16)
        if not _is_protobuf(head):
            return self._parse_json_file(stream)
        _require_protobuf()
        read_length: Any = None
        if head[0] == 0:  # The Collector's file exporter writes lengths in four bytes.
            read_length = partial(_four_byte_length, stream)
        elif head[0] == 0x0A:  # One request with no length. Each of its resources is a request too.
            read_length = partial(_field_length, stream)
        return parse_delimited(self, stream, MAX_REQUEST_BYTES, read_length)

    def _parse_json_file(self, stream: ByteStream) -> Iterator[Collector]:
        """Positions are lines, as in any text."""
        rest, line, skipped = b"", 1, 0
        for text in _with_end(to_utf8(stream.chunks(), None)):
            *documents, rest = _NEXT_DOCUMENT.split(rest + text) if text is not None else (rest, b"")
            found = Collector(self.wanted)
            for document in documents:
                if document.strip():
                    self.parse([document], [line], found)
                line, skipped = line + skipped + document.count(b"\n") + 1, 0
            if len(rest) > MAX_REQUEST_BYTES + 2:  # It will be rejected, so its middle is not held.
                skipped += rest.count(b"\n", MAX_REQUEST_BYTES + 1, -1)
                rest = rest[: MAX_REQUEST_BYTES + 1] + rest[-1:]
            yield found


def _with_end(texts: Iterator[bytes]) -> Iterator[bytes | None]:
    yield from texts
    yield None


def _scopes(value: bytes) -> list[Scope]:
    """Raises ValueError with the reason to reject the value."""
    if len(value) > MAX_REQUEST_BYTES:
        raise ValueError(f"too long: over {MAX_REQUEST_BYTES >> 20} MiB")
    if _is_protobuf(value) or (value[:1] == b"\n" and not value.rstrip().endswith(b"}")):
        try:
            _require_protobuf()
        except ConfigError as error:
            raise ValueError(f"bad OTLP: {error}") from None
        from stream_agents.events.formats.binary.otlp import protobuf_logs

        scopes = protobuf_logs.scopes(value, MAX_REQUEST_RECORDS)
    else:
        scopes = json_logs.scopes(record_to_utf8(value, None), MAX_REQUEST_RECORDS)
    if sum(scope.size * scope.shared_bytes for scope in scopes) > MAX_UNPACKED_BYTES:
        raise ValueError("too long: its log records repeat over 64 MiB of resource attributes")
    return scopes


def _require_protobuf() -> None:
    require("opentelemetry.proto.logs.v1.logs_pb2", "protobuf", "OTLP in Protobuf")


def _four_byte_length(stream: ByteStream) -> int:
    return int.from_bytes(stream.take(4))


def _field_length(stream: ByteStream) -> int:
    """Of a tag, a length and that many bytes. It consumes none of them."""
    head = ByteStream([stream.peek(11)])
    head.take(1)
    return head.varint() + head.offset
