"""JSON objects, of which only the wanted fields are built."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import msgspec
import numpy as np

from stream_agents import kernel
from stream_agents.config.input import InputConfig
from stream_agents.errors import ConfigError
from stream_agents.events.block import MAX_EVENT_BYTES, Block
from stream_agents.events.formats import container, json_cut
from stream_agents.events.formats.base import Format, Scan, Table
from stream_agents.events.formats.json_lenient import parse
from stream_agents.events.values.columns import Mask, as_text

MAX_PATH_PARTS = 8

Route = tuple[str, ...]
_ERRORS = (ValueError, RecursionError)


class JsonText(Format):
    """What the formats whose pieces are JSON objects have in common."""

    in_containers = True

    def cut(self, lines: Block, last: bool) -> tuple[Block, int]:
        return container.rejoined(*json_cut.cut(lines, last, self.max_piece_bytes), last)

    def is_single(self, records: Block) -> Mask:
        pretty = records.bytes_at(records.starts + 1) <= ord(" ")
        small = records.ends - records.starts <= MAX_EVENT_BYTES
        one_line, braced = super().is_single(records), json_cut.is_braced(records)
        single = braced & (pretty | one_line)
        if not braced.all():
            single |= container.has_prefix(records) & one_line
        return single & small

    def split(self, value: bytes) -> list[bytes]:
        if container.payload(value) is not value:
            return container.split(value)
        lines = value.split(b"\n")
        if len(lines) > 1 and all(
            line[:1] + line[-1:] in (b"{}", b"") and len(line) <= MAX_EVENT_BYTES for line in lines
        ):
            return lines
        spans: list[tuple[int, int]] = []
        json_cut.scan(value, 0, len(value), spans)
        return [value[start:end] for start, end in spans]

    def names(self, piece: bytes) -> Sequence[str]:
        try:
            return list(_names(parse(container.payload(piece))))
        except ValueError:
            return ()


class Json(JsonText):
    def __init__(self, input: InputConfig, wanted: Sequence[str]) -> None:
        super().__init__(input, wanted)
        for name in wanted:
            if name.count(".") >= MAX_PATH_PARTS:
                raise ConfigError(f"the field {name!r} has more than {MAX_PATH_PARTS} parts")
        self._routes = {name: list(_routes(name)) for name in wanted}
        row_type, attributes = _struct([route for routes in self._routes.values() for route in routes])
        self._decoder = msgspec.json.Decoder(row_type)
        self._blank = row_type()
        self._getters = {
            name: [_getter(attributes[route]) for route in routes if route in attributes]
            for name, routes in self._routes.items()
        }
        self._scanner = None
        if kernel.enabled:
            with suppress(ValueError):  # too many fields for it
                self._scanner = kernel.compiled.JsonScanner(wanted)

    def scan(self, block: Block) -> Scan | None:
        if not self._scanner:
            return None
        runs, unsure = self._scanner.scan(block.data, block.starts, block.ends)
        return Scan(dict(zip(self.wanted, runs, strict=True)), unsure)

    def read(self, block: Block) -> Table:
        sound, prefixed = json_cut.is_braced(block), block
        if not sound.all() and (block := container.payloads(block)) is not prefixed:
            sound = json_cut.is_braced(block)
        if deep := json_cut.too_deep(block):
            sound[deep] = False
        rows, odd = self._decode(block, sound)
        table = Table({name: self._column(name, rows) for name in self.wanted}, {})
        for index in odd:
            self._read_odd(block.piece(index), index, table)
        if block is not prefixed:
            container.fill_in(table.columns, prefixed)
        return table

    def _decode(self, run: Block, sound: Mask) -> tuple[list[Any], list[int]]:
        """A row for each piece, and the pieces for which it is blank."""
        odd = np.flatnonzero(~sound).tolist()
        try:
            rows = self._decoder.decode_lines(run.keep(sound).joined())
            # No value can span two pieces, so as many values as pieces means one for each.
            if len(rows) + len(odd) == run.size:
                for index in odd:
                    rows.insert(index, self._blank)
                return rows, odd
        except _ERRORS:
            pass
        pieces = run.pieces()
        for index in odd:
            pieces[index] = b""
        rows, odd = [], []
        attempts = map(self._decoder.decode, pieces)
        while True:
            try:
                rows.extend(attempts)  # It keeps what came before a failure, and goes on after it.
                return rows, odd
            except _ERRORS:
                odd.append(len(rows))
                rows.append(self._blank)

    def _column(self, name: str, rows: list[Any]) -> list[Any]:
        first, *others = self._getters[name]
        values = first(rows)
        for getter in others:
            if not all(values):
                values = either(values, getter(rows))
        return values

    def _read_odd(self, piece: bytes, index: int, table: Table) -> None:
        try:
            event = parse(piece)
        except ValueError as error:
            table.faults[index] = str(error)
        else:
            for name, column in table.columns.items():
                found = (_follow(event, route) for route in self._routes[name])
                column[index] = next((value for value in found if value is not None), None)


def either(first: list[Any], second: list[Any]) -> list[Any]:
    """Each value of `first`, or where that is None, of `second`."""
    return [b if a is None else a for a, b in zip(first, second, strict=True)]


def _routes(name: str) -> Iterator[Route]:
    """Each way to read the dots in a name, as nesting or as part of a key. The most nested comes first."""
    for dot in (index for index, char in enumerate(name) if char == "."):
        for rest in _routes(name[dot + 1 :]):
            yield (name[:dot], *rest)
    yield (name,)


def _struct(routes: Sequence[Route]) -> tuple[type[msgspec.Struct], dict[Route, str]]:
    """A type that holds just these routes, and the attribute for each.

    An event with another structure fails to decode as it, and is then read in full by `parse`.
    """
    fields: list[tuple[str, Any, Any]] = []
    keys = {f"f{number}": key for number, key in enumerate(dict.fromkeys(route[0] for route in routes))}
    attributes: dict[Route, str] = {}
    for attribute, key in keys.items():
        deeper = [route[1:] for route in routes if route[0] == key and route[1:]]
        if (key,) in routes:
            fields.append((attribute, str | int | float | bool | None if deeper else Any, None))
            attributes[key,] = attribute
        else:
            inner, below = _struct(deeper)
            fields.append((attribute, inner, inner()))
            attributes |= {(key, *route): f"{attribute}.{path}" for route, path in below.items()}
    try:
        return msgspec.defstruct("Row", fields, rename=keys, gc=False, frozen=True), attributes
    except ValueError:
        raise ConfigError("a field's name cannot hold a quote, a backslash or a control character") from None


def _getter(attribute: str) -> Callable[[list[Any]], list[Any]]:
    """Written out, this is over twice as fast as `attrgetter`. `attribute` is ours, such as `f0.f2`."""
    getter: Callable[[list[Any]], list[Any]] = eval(f"lambda rows: [row.{attribute} for row in rows]")
    return getter


def _follow(value: Any, route: Route) -> Any:
    for key in route:
        while isinstance(value, list) and len(value) == 1:
            value = value[0]
        value = value.get(key) if isinstance(value, dict) else None
    return value


def _names(event: dict[str, Any]) -> Iterator[str]:
    for key, value in event.items():
        if isinstance(value, dict):
            yield from (f"{as_text(key)}.{name}" for name in _names(value))
        else:
            yield as_text(key)
