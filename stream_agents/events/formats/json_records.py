"""A list of events inside each JSON value, as in CloudTrail's `{"Records": [...]}`."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

import msgspec
import numpy as np

from stream_agents.events.block import Block, Unreadable
from stream_agents.events.formats import container, json_lenient
from stream_agents.events.formats.base import Format, Positions, Table
from stream_agents.events.formats.json import JsonText
from stream_agents.events.values.columns import as_text, quote

_MOST_SHARED_BYTES = 1024
"""A field of the whole value is copied into each of its events, so it must be small."""
_SHOWN_BYTES = 4096

_object = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode
_list = msgspec.json.Decoder(list[msgspec.Raw]).decode


class Records(JsonText):
    """A field that an event lacks is read from the value around the list."""

    max_piece_bytes = 64 << 20

    def __init__(self, inner: Format, path: str) -> None:
        super().__init__(inner.input, inner.wanted)
        self._inner = inner
        self._path = path
        self._shared = {key for name in self.wanted for key in (name, name.partition(".")[0])}

    def expand(self, block: Block, positions: Positions) -> tuple[Block, Positions, list[Unreadable]]:
        pieces: list[bytes] = []
        owners: list[int] = []
        unreadable = []
        for whole, position in zip(block.pieces(), positions.tolist(), strict=True):
            for value, found in self._lists(container.payload(whole)):
                if isinstance(found, str):
                    unreadable.append(Unreadable(position, found, value[:_SHOWN_BYTES]))
                else:
                    pieces += found
                    owners += [position] * len(found)
        return Block.of(pieces), np.array(owners, np.int64), unreadable

    def _lists(self, piece: bytes) -> Iterator[tuple[bytes, list[bytes] | str]]:
        """Each value in a piece, with its events or the reason why it has none."""
        found = self._events(piece)
        if (
            isinstance(found, str)
            and len(piece) <= self.max_piece_bytes
            and len(values := self.split(piece)) > 1
        ):
            yield from ((value, self._events(value)) for value in values)
        else:
            yield piece, found

    def _events(self, value: bytes) -> list[bytes] | str:
        if len(value) > self.max_piece_bytes:
            return "too long: a list of records over 64 MiB"
        try:
            try:
                outer = _object(value)
            except (ValueError, RecursionError):
                outer = _object(_mended(value))
            events = _follow(outer, self._path)
        except ValueError as error:
            return str(error)
        if events is None:
            return f"no event: input.records is {self._path!r}, and the value has {quote(', '.join(outer))}"
        shared = {k: raw for k, raw in outer.items() if k in self._shared and len(raw) <= _MOST_SHARED_BYTES}
        if not shared:
            return events
        # Of a key that an object has twice, the last counts.
        start = msgspec.json.encode(shared)[:-1] + b","
        return [
            start + event[1:] if event[1:].lstrip()[:1] == b'"' and event[:1] == b"{" else event
            for event in events
        ]

    def read(self, block: Block) -> Table:
        return self._inner.read(block)

    def record(self, piece: bytes) -> bytes:
        return b"{%s:[%s]}" % (msgspec.json.encode(self._path), piece)

    def names(self, piece: bytes) -> Sequence[str]:
        return self._inner.names(piece)


def _mended(value: bytes) -> bytes:
    """One event's odd bytes must not cost the others in its list."""
    event: Any = json_lenient.parse(value)
    return json.dumps(_spelt(event), ensure_ascii=False).encode()


def _spelt(value: Any) -> Any:
    if isinstance(value, dict):
        return {as_text(key): _spelt(each) for key, each in value.items()}
    if isinstance(value, list):
        return list(map(_spelt, value))
    return as_text(value) if isinstance(value, str) else value


def _follow(outer: dict[str, msgspec.Raw], path: str) -> list[bytes] | None:
    """The events at a path. A dot is nesting or part of a key, and the path may lead through lists."""
    for key, raw in outer.items():
        if key != path and not path.startswith(key + "."):
            continue
        value = bytes(raw)
        items = list(map(bytes, _list(value))) if value[:1] == b"[" else [value] * (value != b"null")
        if key == path:
            return items
        found = [_follow(_object(item), path[len(key) + 1 :]) for item in items if item[:1] == b"{"]
        if not items or any(events is not None for events in found):
            return [event for events in found for event in events or ()]
    return None
