"""`format: avro`"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any

from stream_agents.charsets import to_utf8
from stream_agents.config.input import InputConfig
from stream_agents.errors import ConfigError
from stream_agents.events.block import MAX_EVENT_BYTES
from stream_agents.events.formats.binary import framing
from stream_agents.events.formats.binary.avro import container
from stream_agents.events.formats.binary.base import MAX_UNPACKED_BYTES, Collector
from stream_agents.events.formats.binary.byte_stream import ByteStream
from stream_agents.events.formats.binary.extras import require
from stream_agents.events.formats.binary.registry.client import Source
from stream_agents.events.formats.binary.trees import Tree
from stream_agents.events.formats.binary.with_schema import NO_ID, FormatWithSchema

if TYPE_CHECKING:
    from stream_agents.events.formats.binary.avro.reader import AvroReader

_FILE_BATCH_EVENTS = 20_000
_FILE_BATCH_BYTES = 4 << 20


class Avro(FormatWithSchema["AvroReader"]):
    schema_type = "AVRO"

    def __init__(self, input: InputConfig, wanted: Sequence[str]) -> None:
        require("fastavro", "avro", "format avro")
        from stream_agents.events.formats.binary.avro.reader import AvroReader

        super().__init__(input, wanted)
        self._new_reader = partial(AvroReader, wanted)
        self._container_reader = lru_cache(16)(self._new_reader)
        self._payloads = lru_cache(1)(AvroReader.cut_block)
        self._reader = None
        if input.schema:
            try:
                self._reader = self._new_reader(b"".join(to_utf8([input.schema.read_bytes()], None)))
            except (OSError, ValueError) as error:
                raise ConfigError(f"{input.schema}: input.schema cannot be used: {error}") from None
            self.fields = None if input.records else self._reader.first_names()

    def has(self, field: str) -> bool:
        return self.fields is None or field.partition(".")[0] in self.fields

    def check_records(self) -> None:
        if not (self._reader or self.registry):
            raise ConfigError("format avro needs input.schema or input.registry to read Kafka values")

    def compile(self, source: Source) -> "AvroReader":
        return self._new_reader(source.text, [text for _, text in source.references])

    def after_id(self, schema: Any, value: bytes, at: int) -> tuple["AvroReader", int]:
        return schema, at

    def parse_without_id(self, values: Sequence[bytes], positions: Sequence[int], into: Collector) -> None:
        bare = [row for row, value in enumerate(values) if value[:4] != container.MAGIC]
        if len(bare) < len(values):
            for position, value in zip(positions, values, strict=True):
                if value[:4] == container.MAGIC:
                    self._parse_container_value(value, position, into)
            values, positions = [values[row] for row in bare], [positions[row] for row in bare]
        if not self._reader:
            for position, value in zip(positions, values, strict=True):
                into.reject(position, NO_ID, value)
            return
        known = len(into.unreadable)
        self.read_with(self._reader, values, values, positions, into)
        # A bare value may begin with a zero too, so only one that does not fit is taken for a framed one.
        failed, into.unreadable = into.unreadable[known:], into.unreadable[:known]
        for bad in failed:
            if id := framing.schema_id(bad.raw):
                self.read_with(self._reader, [bad.raw], [bad.raw[len(id) :]], [bad.position], into)
                if into.unreadable and into.unreadable[-1].position == bad.position:
                    advice = f". If it names schema {framing.spell(id)} of a registry, set input.registry"
                    into.unreadable[-1] = bad._replace(reason=bad.reason + advice)
            else:
                into.unreadable.append(bad)

    def _parse_container_value(self, value: bytes, position: int, into: Collector) -> None:
        """NiFi and others send whole containers. A value is read whole or not at all."""
        found, stream, size = Collector(self.wanted), ByteStream([value]), 0
        try:
            header, reader = self._open(stream)
            for block in container.read_blocks(stream, header, MAX_EVENT_BYTES):
                if (size := size + len(block.data)) > MAX_EVENT_BYTES:
                    raise ValueError("the container inflates to over 1 MiB")
                self._parse_block(header, reader, block, [position] * block.events, found)
            if not found.size:
                raise ValueError("the container holds no event")
        except ValueError as error:
            into.reject(position, f"bad Avro: {error}", value)
        else:
            into.extend(found)

    def parse_file(self, stream: ByteStream) -> Iterator[Collector]:
        found, number, since, damage = Collector(self.wanted), 1, 0, ""
        if stream.peek(4) not in (container.MAGIC, b""):
            raise ValueError("it is not an Avro container file, which begins with the letters Obj")
        while stream.peek(1):  # Files may have been joined with `cat`.
            header, reader = self._open(stream)
            for block in container.read_blocks(stream, header, MAX_UNPACKED_BYTES):
                try:
                    self._parse_block(header, reader, block, range(number, number + block.events), found)
                except ValueError as error:
                    damage = damage or str(error)
                    found.reject(number, f"bad Avro: {error}", b"")
                number, since = number + max(block.events, 1), since + len(block.data)
                if found.size >= _FILE_BATCH_EVENTS or since >= _FILE_BATCH_BYTES:
                    yield found
                    found, since = Collector(self.wanted), 0
            yield found
            found = Collector(self.wanted)
        if damage:
            raise ValueError(damage)

    def _open(self, stream: ByteStream) -> tuple[container.Header, "AvroReader"]:
        try:
            header = container.read_header(stream)
        except ValueError as error:
            raise ValueError(f"the container {error}") from None
        try:
            return header, self._container_reader(header.schema)
        except ValueError as error:
            raise ValueError(f"the container's schema cannot be used: {error}") from None

    def _parse_block(
        self,
        header: container.Header,
        reader: "AvroReader",
        block: container.DataBlock,
        positions: Sequence[int],
        into: Collector,
    ) -> None:
        """Damage shifts every event after it, and shows only later, so a block counts whole or not at all."""
        columns: dict[str, list[Any]] = {name: [] for name in self.wanted}
        try:
            if block.damage:
                raise ValueError(block.damage)
            for events in reader.decode_block(block.data, block.events):
                for name, column in columns.items():
                    column += reader.column(events, name)
        except ValueError as error:
            raise ValueError(f"the block at byte {block.offset:,} is damaged: {error}") from None
        # A value for Kafka is bare if the config's schema reads it, and otherwise carries its own.
        wrap: Callable[[bytes], bytes] = partial(container.write_container, header.schema)
        if self._reader and self._reader.layout == reader.layout:
            wrap = bytes
        if not self.lists:
            into.add(positions, columns, lambda n: wrap(self._payloads(reader, block.data, block.events)[n]))
            return
        for position, payload in zip(positions, reader.cut_block(block.data, block.events), strict=True):
            self.lists.add(reader, payload, wrap, position, into)

    def tree(self, piece: bytes) -> Tree:
        if piece.startswith(container.MAGIC):
            header, reader = self._open(stream := ByteStream([piece]))
            for block in container.read_blocks(stream, header, MAX_EVENT_BYTES):
                list(reader.decode_block(block.data, block.events))
                for payload in reader.cut_block(block.data, min(block.events, 1)):
                    return self.first_event(reader, payload)
            raise ValueError("the container holds no event")
        id = framing.schema_id(piece) or b""
        if self._reader:
            with suppress(ValueError):
                return self.first_event(self._reader, piece)
        return self.first_event(self._reader or self.schema_of(id), piece[len(id) :])
