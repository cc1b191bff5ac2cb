"""Recordings: Kafka records as they stood in their partitions. docs/tools.md gives the format."""

import logging
import os
import shutil
import struct
import sys
import tempfile
import zlib
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import IO, NamedTuple

import msgspec
import zstandard

from stream_agents.errors import InputError
from stream_agents.events.batch import Events
from stream_agents.events.decoder import Decoder
from stream_agents.events.formats.binary.framing import SchemaId, with_header_id
from stream_agents.events.formats.binary.registry.client import Source
from stream_agents.events.formats.binary.with_schema import registry_of

log = logging.getLogger(__name__)

MAGIC = b"\x89stream-agents recording\n"
VERSION = 1
SCHEMA_VERSION = 1
"""Of a schema frame. A reader passes over frames that it does not know, so VERSION can stay as it is."""
BATCH_RECORDS = 10_000
BATCH_BYTES = 1 << 20

_FRAME = struct.Struct(">cHII")
"""Kind, topic, partition and payload size. It is outside the compression, so a reader can skip a frame."""
_FRAME_BYTES = _FRAME.size + 4
_TOPICS, _RECORDS, _SCHEMA, _END = b"T", b"R", b"S", b"E"
_LARGEST_PAYLOAD = 1 << 28

Partition = tuple[str, int]


class Record(msgspec.Struct, array_like=True, gc=False):
    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None
    headers: Sequence[tuple[str, bytes | None]] = ()

    @property
    def size(self) -> int:
        size = len(self.key or b"") + len(self.value or b"")
        if self.headers:
            size += sum(len(name) + len(value or b"") for name, value in self.headers)
        return size


class Run(NamedTuple):
    """Records that follow each other in one partition."""

    records: list[Record]
    behind: bool
    """The partition had more, so if none follow, the recording lacks its later events."""
    schemas: Mapping[SchemaId, Source | None] = {}

    def events(self, decoder: Decoder) -> Events:
        """As a worker reads them. Their positions are indices into `records`."""
        timestamps = [record.timestamp for record in self.records] if decoder.needs_timestamps else None
        if registry := registry_of(decoder.format):
            registry.preload(self.schemas)
            return decoder.records(framed_values(self.records), timestamps)
        return decoder.records([record.value for record in self.records], timestamps)


def framed_values(records: Sequence[Record]) -> list[bytes | None]:
    """Each with its schema's id in front, also where that came in a header."""
    return [with_header_id(record.value, record.headers) for record in records]


class RecordingWriter:
    """Only appends, and flushes each frame, so the file can be read whenever it is left."""

    def __init__(self, file: IO[bytes], topics: Mapping[str, int]) -> None:
        self._file = file
        self._topics = list(topics)
        self._compressor = zstandard.ZstdCompressor(write_checksum=True)
        file.write(MAGIC + bytes([VERSION]))
        self._frame(_TOPICS, 0, 0, list(topics.items()))

    def write(self, partition: Partition, records: Sequence[Record], *, behind: bool) -> None:
        topic, first, size = self._topics.index(partition[0]), 0, 0
        for index, record in enumerate(records):
            if size >= BATCH_BYTES or index - first == BATCH_RECORDS:
                self._frame(_RECORDS, topic, partition[1], (records[first:index], True))
                first, size = index, 0
            size += record.size
        self._frame(_RECORDS, topic, partition[1], (records[first:], behind))

    def write_schema(self, id: SchemaId, source: Source | None) -> None:
        self._frame(_SCHEMA, 0, 0, (SCHEMA_VERSION, id, source))

    def end(self) -> None:
        self._frame(_END, 0, 0, None)

    def _frame(self, kind: bytes, topic: int, partition: int, content: object) -> None:
        payload = self._compressor.compress(msgspec.msgpack.encode(content))
        head = _FRAME.pack(kind, topic, partition, len(payload))
        self._file.write(head + zlib.crc32(head).to_bytes(4) + payload)
        self._file.flush()


class Recording:
    """Each partition is read at its own pace, since they may lie hours apart in the file."""

    def __init__(self, name: str, file: IO[bytes], progress: Callable[[int], None] | None = None) -> None:
        self.name = name
        self.topics: dict[str, int] = {}
        self.schemas: dict[SchemaId, Source | None] = {}
        """None for an id that the registry did not know."""
        self._file = file
        self._progress = progress
        self._frames: dict[Partition, array[int]] = defaultdict(lambda: array("q"))
        self._damage: str | None = None
        file.seek(len(MAGIC))
        if (version := file.read(1)) and version[0] != VERSION:
            raise InputError(f"{name}: a recording of version {version[0]}; this release reads {VERSION}")
        self._index(file.tell(), file.seek(0, os.SEEK_END))
        if not self.topics:
            raise InputError(f"{name}: the recording {self._damage or 'is cut short'}, and holds nothing")

    @property
    def partitions(self) -> list[Partition]:
        return [(topic, number) for topic, count in self.topics.items() for number in range(count)]

    def read(self, partition: Partition) -> Iterator[Run]:
        """A slow partition's small frames are joined, since the engine's cost is by the batch."""
        records: list[Record] = []
        size, behind = 0, False
        for position in self._frames[partition]:
            try:
                data = self._payload(position)
                more, behind = msgspec.msgpack.decode(data, type=tuple[list[Record], bool])
            except (zstandard.ZstdError, msgspec.DecodeError, UnicodeError):
                self._damage, behind = f"is damaged at byte {position:,}", True
                break
            records += more
            size += len(data)
            if len(records) >= BATCH_RECORDS or size >= BATCH_BYTES:
                yield Run(records, behind, self.schemas)
                records, size = [], 0
        yield Run(records, behind, self.schemas)

    def check_whole(self) -> None:
        """Call it after reading."""
        if self._damage:
            raise InputError(f"{self.name}: the recording {self._damage}; the events before that were read")

    def _index(self, position: int, end: int) -> None:
        while position < end:
            self._file.seek(position)
            head = self._file.read(_FRAME_BYTES).ljust(_FRAME_BYTES, b"\0")
            kind, topic, partition, size = _FRAME.unpack_from(head)
            sound = head[-4:] == zlib.crc32(head[:-4]).to_bytes(4)
            if position + _FRAME_BYTES + size * sound > end:
                self._damage = "is cut short"
                return
            if not (sound and self._note(position, kind, topic, partition)):
                self._damage = f"is damaged at byte {position:,}"
                return
            position += _FRAME_BYTES + size
            if kind == _END:
                self._damage = "has other bytes after its end" if position < end else None
                return
        log.warning("%s has no end mark: `record` was killed, or is still running", self.name)

    def _note(self, position: int, kind: bytes, topic: int, partition: int) -> bool:
        try:
            if kind == _TOPICS:
                self.topics = dict(msgspec.msgpack.decode(self._payload(position), type=list[Partition]))
            elif kind == _SCHEMA:
                if (frame := msgspec.msgpack.decode(self._payload(position), type=list))[0] == SCHEMA_VERSION:
                    _, id, source = msgspec.convert(frame, tuple[int, bytes, Source | None])
                    self.schemas[id] = source
            elif kind == _RECORDS:
                name = list(self.topics)[topic]
                self.topics[name] = max(self.topics[name], partition + 1)  # it may have been added since
                self._frames[name, partition].append(position)
        except (zstandard.ZstdError, msgspec.DecodeError, UnicodeError, IndexError):
            return False
        return True

    def _payload(self, position: int) -> bytes:
        self._file.seek(position)
        payload = self._file.read(_FRAME.unpack_from(self._file.read(_FRAME_BYTES))[-1])
        if self._progress:
            self._progress(_FRAME_BYTES + len(payload))
        if zstandard.frame_content_size(payload) > _LARGEST_PAYLOAD:
            raise zstandard.ZstdError
        return zstandard.decompress(payload)


def is_recording(name: str) -> bool:
    if name == "-":
        peek = getattr(sys.stdin.buffer, "peek", None)
        return bool(peek and peek(len(MAGIC)).startswith(MAGIC))
    if not (os.path.isfile(name) and os.access(name, os.R_OK)):
        return False
    with open(name, "rb") as file:
        return file.read(len(MAGIC)) == MAGIC


@contextmanager
def open_recording(
    names: Sequence[str], *, rate: float | None = None, progress: Callable[[int], None] | None = None
) -> Iterator[Recording | None]:
    """The recording that `names` stand for, or None if they are ordinary files."""
    name = next(filter(is_recording, names), None)
    if name is None:
        yield None
        return
    if len(names) > 1:
        raise InputError(f"{name}: a recording has partitions of its own, so give it without other files")
    if rate is not None:
        raise InputError("--rate is for events with no time, and a recording keeps Kafka's timestamps")
    with tempfile.TemporaryFile() if name == "-" else open(name, "rb") as file:
        if name == "-":
            shutil.copyfileobj(sys.stdin.buffer, file)
        yield Recording("stdin" if name == "-" else name, file, progress)
