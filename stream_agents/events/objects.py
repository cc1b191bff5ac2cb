"""Python mappings as events. They go through JSON, so that they mean just what they would mean on a topic."""

import json
from collections.abc import Mapping
from datetime import date

import numpy as np

from stream_agents.charsets import utf8_to_record
from stream_agents.events.block import Block
from stream_agents.events.formats.base import Format, Table
from stream_agents.events.formats.json import Json, JsonText, either
from stream_agents.events.values.columns import as_text


class Mappings(JsonText):
    """Mappings of fields, in place of the lines of another format."""

    def __init__(self, format: Format) -> None:
        super().__init__(format.input, format.wanted)
        # A forwarded-for list stands for its chain, and a derived field for the one that it comes from.
        self._others = {chain: header for header, chain in format.proxy_chains.items()}
        self._others |= {field.source: name for name, field in format.derived.items()}
        keys = {key for name in format.wanted for key in (name, self._others.get(name, name))}
        self._json = Json(format.input, sorted(keys))

    def read(self, block: Block) -> Table:
        found, faults = self._json.read(block)
        return Table({n: either(found[n], found[self._others.get(n, n)]) for n in self.wanted}, faults)


def serialise(item: object, encoding: str | None) -> bytes:
    """An item as it would stand in a Kafka value."""
    if isinstance(item, bytes):
        return item
    try:
        text = as_text(item) if isinstance(item, str) else _ENCODER.encode(item)
    except (ValueError, RecursionError):
        text = f"<a {type(item).__name__} that cannot be written as JSON>"
    return utf8_to_record(text.encode(), encoding)


def _plain(value: object) -> object:
    match value:
        case Mapping():
            return dict(value)
        case date():
            return value.isoformat()
        case bytes():
            return value.decode(errors="surrogateescape")
        case np.integer() | np.floating() | np.bool_():
            return value.item()
    return str(value)


_ENCODER = json.JSONEncoder(default=_plain, skipkeys=True)
