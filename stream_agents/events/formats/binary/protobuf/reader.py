"""Protobuf payloads of one type of message."""

from collections.abc import Callable, Sequence
from functools import cache, partial, reduce
from typing import Any

from google.protobuf.message import DecodeError
from google.protobuf.message_factory import GetMessageClass

from stream_agents.events.formats.binary.byte_stream import varint
from stream_agents.events.formats.binary.protobuf import fields
from stream_agents.events.formats.binary.reader import Reader
from stream_agents.events.formats.binary.trees import Tree


class ProtobufReader(Reader):
    def __init__(self, descriptor: Any) -> None:
        self.descriptor = descriptor
        self.getter = cache(partial(fields.getter, descriptor))
        self._parse: Callable[[bytes], Any] = GetMessageClass(descriptor).FromString
        self._numbers = set(descriptor.fields_by_number)

    def decode(self, payloads: Sequence[bytes]) -> list[Any]:
        messages: list[Any] = []
        attempts = map(self._parse, payloads)
        while True:
            try:
                messages.extend(attempts)  # It keeps what came before a failure, and goes on after it.
                return messages
            except (DecodeError, UnicodeError, RecursionError):
                messages.append(ValueError(f"bad Protobuf: the value is not a {self.descriptor.full_name}"))

    def column(self, events: Sequence[Any], name: str) -> list[Any]:
        getter = self.getter(name)
        return getter(events) if getter else [None] * len(events)

    def tree(self, payload: bytes) -> Tree:
        if isinstance(message := self.decode([payload])[0], ValueError):
            raise message
        return fields.as_tree(message)

    def without_length(self, value: bytes) -> bytes:
        """Some producers, goflow2 among them, put a message's length before it also on Kafka.

        The first byte of a bare message can equal its length by chance. Then the reading is taken in which
        the schema accounts for more bytes.
        """
        try:
            length, start = (value[0], 1) if value[0] < 0x80 else varint(value)
        except ValueError:
            return value
        if length != len(value) - start:
            return value
        if length >> 3 not in self._numbers or length & 7 not in (0, 1, 2, 5):  # It is no field's tag.
            return value[start:]
        return max(value, value[start:], key=self.known_bytes)

    def known_bytes(self, payload: bytes) -> int:
        """How much of it is in fields that the schema has, or -1 if it cannot be parsed."""
        (message,) = self.decode([payload])
        if isinstance(message, ValueError):
            return -1
        message.DiscardUnknownFields()
        return len(message.SerializePartialToString())

    def splitter(self, payload: bytes, path: str) -> Callable[[int], bytes]:
        items: Any = reduce(getattr, path.split("."), self._parse(payload))
        message = self._parse(payload)
        del reduce(getattr, path.split("."), message)[:]
        shell = message.SerializePartialToString()

        def only(n: int) -> bytes:
            message = self._parse(shell)
            reduce(getattr, path.split("."), message).append(items[n])
            data: bytes = message.SerializePartialToString()
            return data

        return only
