"""Confluent's framing: the id of a value's schema, before the value or in a header.

    0x00, a 4-byte id        or        0x01, a 16-byte GUID

In Protobuf a list follows, which says which of the schema's messages the value is.
"""

from collections.abc import Iterable
from uuid import UUID

from stream_agents.events.formats.binary.byte_stream import unzigzag, varint

SchemaId = bytes
"""The first 5 or 17 bytes of a framed value."""

HEADER = "__value_schema_id"
_ID_BYTES = {b"\0": 5, b"\1": 17}
_MAX_NESTING = 32


def with_header_id(value: bytes | None, headers: Iterable[tuple[str, bytes | None]]) -> bytes | None:
    """The header holds the very bytes that would otherwise stand before the value."""
    prefix = b""
    for name, content in headers:
        if name == HEADER:
            prefix = content or b""
    return None if value is None else prefix + value


def schema_id(value: bytes) -> SchemaId | None:
    size = _ID_BYTES.get(value[:1])
    return value[:size] if size and len(value) >= size else None


def number(id: SchemaId) -> int:
    return int.from_bytes(id[1:])


def spell(id: SchemaId) -> str:
    return str(UUID(bytes=id[1:]) if id[0] else number(id))


def message_indexes(value: bytes, at: int) -> tuple[tuple[int, ...], int]:
    """The path to a message, and where the value goes on. (1, 0) is the first message inside the second."""
    count, at = varint(value, at)
    if not 0 <= unzigzag(count) <= _MAX_NESTING:
        raise ValueError("the list of message indexes is damaged")
    indexes = []
    for _ in range(unzigzag(count)):
        index, at = varint(value, at)
        indexes.append(unzigzag(index))
    return tuple(indexes) or (0,), at
