"""Any access log, read by the layout that its `log_format` gives."""

import re
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any

import re2

from stream_agents.config.input import InputConfig
from stream_agents.config.log_formats.layout import Layout, layouts
from stream_agents.events.block import Block
from stream_agents.events.formats import container
from stream_agents.events.formats.access import patterns, variables
from stream_agents.events.formats.access.base import USUAL, AccessFormat, Columns, split_request, unescape
from stream_agents.events.formats.base import Table

AMBIGUOUS = "ambiguous"
"""The client of a line that reads two ways. Its flood is still reported, and no address is accused."""

_REQUEST_PARTS = ("method", "url", "protocol")

Found = Mapping[str, str | None]
"""A line's variables, under the names of their groups."""


class LineReader:
    """Reads some fields from the lines of one layout."""

    def __init__(self, layout: Layout, fields: Collection[str]) -> None:
        self._layout = layout
        self._sources = {field: variables.source(field, layout.names) for field in fields}
        self._client = f"v_{variables.source('ip', layout.names)}"
        self._captured = set(filter(None, self._sources.values()))
        self.tidy = re.compile(patterns.tidy(layout, self._captured), re.ASCII).fullmatch

    @cached_property
    def _tolerant(self) -> dict[patterns.Tolerance, list[Any]]:
        options = re2.Options()
        options.encoding = re2.Options.Encoding.LATIN1  # So that invalid UTF-8 matches too.
        options.log_errors = False
        return {
            tolerance: [
                re2.compile(
                    patterns.tolerant(self._layout, self._captured, tolerance, greedy).encode(), options
                )
                for greedy in (False, True)
            ]
            for tolerance in patterns.TOLERANCES
        }

    def tolerant(self, line: bytes, tolerance: patterns.Tolerance) -> Found | None:
        """The line is read with client text as short and as long as it can be. Both must name one client."""
        shortest, longest = self._tolerant[tolerance]
        if not (match := shortest.fullmatch(line)):
            return None
        found = _groups(match)
        if self._client in found:
            readings = (found, _groups(longest.fullmatch(line)))
            if len({(each[self._client] or "").rpartition(",")[2] for each in readings}) > 1:
                found[self._client] = AMBIGUOUS
        return found

    def columns(self, rows: Sequence[Found | re.Match[str]]) -> Columns:
        found = {name: [row[f"v_{name}"] for row in rows] for name in self._captured}
        if self._layout.escapes:
            unescape(found)
        requests = {request: split_request(request or "") for request in set(found.get("request", ()))}
        columns: Columns = {}
        for field, source in self._sources.items():
            column: list[Any] = found[source] if source else [None] * len(rows)
            if source == "request" and field in _REQUEST_PARTS:
                place = _REQUEST_PARTS.index(field)
                column = [requests[request][place] for request in column]
            elif source != field and source in variables.PER_SECOND:
                column = [_seconds(value, variables.PER_SECOND[source]) for value in column]
            columns[field] = column
        return columns


class ByLayout(AccessFormat):
    def __init__(self, input: InputConfig, wanted: Sequence[str]) -> None:
        super().__init__(input, wanted)
        found = layouts(input.log_format or "")
        names = [name for layout in found for name in layout.names]
        aliases = [alias for alias in variables.ALIASES if variables.source(alias, names)]
        # The usual fields always exist, so that one set of rules serves every server.
        self.fields = tuple(dict.fromkeys([*USUAL, "path", "request_time", *aliases, *names]))
        self._readers = [LineReader(layout, self.needed()) for layout in found]

    def read(self, block: Block) -> Table:
        lines = [line.rstrip("\r") for line in container.payloads(block).text().split("\n")]
        first = self._readers[0]
        matches = list(map(first.tidy, lines))
        if all(matches):
            return Table(self.wanted_columns(first.columns(list(filter(None, matches)))), {})
        faults: dict[int, str] = {}
        rows: dict[LineReader, dict[int, Found | re.Match[str]]] = {reader: {} for reader in self._readers}
        for index, match in enumerate(matches):
            if found := (first, match) if match else self._read_line(lines[index]):
                rows[found[0]][index] = found[1]
            else:
                faults[index] = "not an access log: the line does not fit input.log_format"
        columns: Columns = {field: [None] * len(lines) for field in self.needed()}
        for reader, its_rows in rows.items():
            for field, values in reader.columns(list(its_rows.values())).items():
                for index, value in zip(its_rows, values, strict=True):
                    columns[field][index] = value
        return Table(self.wanted_columns(columns), faults)

    def _read_line(self, line: str) -> tuple[LineReader, Found | re.Match[str]] | None:
        for reader in self._readers[1:]:
            if match := reader.tidy(line):
                return reader, match
        data = line.encode(errors="surrogateescape")
        for tolerance in patterns.TOLERANCES:
            for reader in self._readers:
                if (found := reader.tolerant(data, tolerance)) is not None:
                    return reader, found
        return None


def _groups(match: Any) -> dict[str, str | None]:
    return {
        name if isinstance(name, str) else name.decode(): (value or b"").decode(errors="surrogateescape")
        for name, value in match.groupdict().items()
    }


def _seconds(text: str | None, per_second: int) -> float | None:
    """Servers write -1 for a step that never ended."""
    return None if not text or text.startswith("-") else float(text[:30]) / per_second
