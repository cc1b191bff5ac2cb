"""An event inside a field of a JSON object, as Filebeat and Fluent Bit send it."""

import json
from collections.abc import Sequence

from stream_agents.config.input import InputConfig
from stream_agents.events.block import Block
from stream_agents.events.formats.base import Format, Table
from stream_agents.events.formats.json import Json, JsonText, either
from stream_agents.events.formats.recognise import with_advice
from stream_agents.events.values.columns import quote


class Envelope(JsonText):
    """A field that the inner event lacks is read from the envelope."""

    def __init__(self, input: InputConfig, wanted: Sequence[str], kind: type[Format], field: str) -> None:
        super().__init__(input, wanted)
        probe = kind(input, ())
        probe.check_records()
        outer = [name for name in wanted if probe.fields is None or not probe.has(name)]
        self._field = field
        self._inner = kind(input, [name for name in wanted if probe.has(name)])
        self._outer = Json(input, list(dict.fromkeys([field, *outer])))

    def read(self, block: Block) -> Table:
        outer = self._outer.read(block)
        pieces = list(map(_piece, outer.columns[self._field]))
        inner = self._inner.read(Block.of([piece or b"-" for piece in pieces]))
        faults = {
            at: with_advice(reason, pieces[at], self.input) or "no event: the envelope holds a header"
            for at, reason in inner.faults.items()
        }
        for index in [index for index, piece in enumerate(pieces) if not piece]:
            names = quote(", ".join(self._outer.names(block.piece(index))))
            faults[index] = f"no event: input.unwrap is {self._field!r}, and the envelope has {names}"
        columns = outer.columns | inner.columns
        if self._inner.fields is None:
            for name in inner.columns:
                columns[name] = either(inner.columns[name], outer.columns[name])
        return Table({name: columns[name] for name in self.wanted}, faults | outer.faults)

    def names(self, piece: bytes) -> Sequence[str]:
        inner = _piece(self._outer.read(Block.of([piece])).columns[self._field][0])
        return [*self._inner.names(inner), *self._outer.names(piece)]


def _piece(value: object) -> bytes:
    if isinstance(value, list) and len(value) == 1:
        value = value[0]
    if not isinstance(value, str):
        return b"" if value is None else json.dumps(value).encode()
    value = value.strip("\r\n").replace("\n", " ")
    try:
        return value.encode(errors="surrogateescape")
    except UnicodeEncodeError:
        return value.encode(errors="backslashreplace")
