"""Delimited rows, with a header or with `columns` given."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from stream_agents.config.input import InputConfig
from stream_agents.config.node import suggest
from stream_agents.errors import ConfigError
from stream_agents.events.block import Block, find_all
from stream_agents.events.columns import as_text, quote
from stream_agents.events.formats.base import SKIP, Format, Table
from stream_agents.events.formats.csv_dialect import Dialect

DELIMITERS = "\t;,| "
MAX_TITLE_LINES = 50
MAX_ROW_LINES = 100

_ZEEK = "#fields"


class Csv(Format):
    def __init__(
        self,
        input: InputConfig,
        wanted: Sequence[str],
        header: Sequence[str] = (),
        delimiter: str | None = None,
        title: Sequence[str] = (),
    ) -> None:
        super().__init__(input, wanted)
        self.fields = header or input.columns or None
        self._dialect = Dialect(delimiter or input.delimiter or ",")
        self._keys = [self.key(name) for name in self.fields or ()]
        self._title = set(title)
        self._zeek = any(line.startswith(_ZEEK) for line in title)

    def key(self, name: str) -> str:
        return name.strip().casefold()

    def has(self, field: str) -> bool:
        return self.fields is None or self.key(field) in self._keys

    def check_records(self) -> None:
        if not self.input.columns:
            raise ConfigError("format csv needs input.columns to read a row on its own, as on Kafka")

    def for_file(self, head: bytes) -> Format:
        """Find the header: the first row that names the fields, under any delimiter."""
        lines = head.decode(errors="surrogateescape").split("\n", MAX_TITLE_LINES + 1)[:MAX_TITLE_LINES]
        delimiters = self.input.delimiter or DELIMITERS
        wanted = {self.key(name) for name in self.wanted or self.input.columns}
        best: tuple[tuple[int, int], list[str]] = (0, 0), []
        for number, line in enumerate(lines):
            names = re.sub(r"^#(?:fields:?\s)?\s*", "", line, flags=re.IGNORECASE)
            rows = {delimiter: Dialect(delimiter).cells(names) for delimiter in delimiters}
            scores = {d: len(wanted.intersection(map(self.key, cells))) for d, cells in rows.items()}
            # Spaces also stand inside names, so they are the delimiter only when no other will do.
            delimiter = max(rows, key=lambda d: (scores[d], d != " " and len(rows[d])))
            header = [as_text(name) for name in rows[delimiter]]
            if (
                scores[delimiter] == len(wanted)
                and header
                and not _is_title(delimiter, header, lines[number:])
            ):
                keys = [self.key(name) for name in header]
                if twice := [name for name in sorted(wanted) if keys.count(name) > 1]:
                    raise ValueError(f"the header has the column {twice[0]!r} more than once")
                return Csv(self.input, self.wanted, header, delimiter, lines[: number + 1])
            if (score := (scores[delimiter], len(header) > 1)) > best[0]:
                best = score, header
        if self.input.columns or not head.strip():
            width = len(self.input.columns)
            fits = {d: sum(len(Dialect(d).cells(line)) == width for line in lines) for d in delimiters}
            return Csv(self.input, self.wanted, (), max(fits, key=fits.__getitem__))
        header = best[1] or [lines[0]]
        absent = next((n for n in self.wanted if self.key(n) not in map(self.key, header)), "")
        raise ValueError(
            f"no header names the column {absent!r}; {suggest(absent, [quote(n)[1:-1] for n in header])} "
            f"(the first line is {quote(lines[0])}; for a file with no header, set input.columns)"
        )

    def cut(self, lines: Block, last: bool) -> tuple[Block, int]:
        """Join the lines of a row that has a newline in a quoted cell."""
        whole, used = super().cut(lines, last)
        if b'"' not in lines.data:
            return whole, used
        quotes = find_all(lines.data, '"')
        unpaired = np.flatnonzero((quotes.searchsorted(whole.ends) - quotes.searchsorted(whole.starts)) % 2)
        ends, kept = whole.ends.copy(), np.ones(whole.size, bool)
        for first, final in zip(unpaired.tolist(), [*unpaired[1:].tolist(), None], strict=False):
            if not kept[first]:
                continue
            if final is None and not last and whole.size - first < MAX_ROW_LINES:
                kept[first:], used = False, int(whole.starts[first])
            elif final is not None and self._is_one_row(whole.part(first, final + 1)):
                ends[first], kept[first + 1 : final + 1] = ends[final], False
        return (whole if kept.all() else Block(whole.data, whole.starts, ends).keep(kept)), used

    def _is_one_row(self, lines: Block) -> bool:
        """Two stray quotes must not swallow the rows between them, so no line may be a row by itself."""
        if lines.size > MAX_ROW_LINES:
            return False
        text, width = lines.text(), len(self._keys)
        if self._dialect.is_open(text) or len(self._dialect.cells(text)) != width:
            return False
        return all(len(self._dialect.cells(line)) < max(width, 2) for line in text.split("\n")[1:])

    def read(self, block: Block) -> Table:
        table = Table({name: [] for name in self.wanted}, {})
        places = [self._keys.index(self.key(name)) for name in self.wanted]
        width = len(self._keys)
        for first, run in block.runs():
            text = run.text()
            rows = text.split("\n")
            if len(rows) != run.size:
                rows = [piece.decode(errors="surrogateescape") for piece in run.pieces()]
            cells = self._plain_cells(text, rows, places[0] if places else 0)
            if cells is None:
                cells = []
                for index, row in enumerate(rows, first):
                    found = self._cells(row)
                    if isinstance(found, str):
                        table.faults[index], found = found, [""] * width
                    cells += found
            for place, column in zip(places, table.columns.values(), strict=True):
                column += map(str.strip, cells[place::width])
        if self._zeek:
            for column in table.columns.values():
                column[:] = ["" if cell == "(empty)" else cell for cell in column]
        return table

    def _plain_cells(self, text: str, rows: list[str], place: int) -> list[str] | None:
        """The cells of all the rows, if none of them needs a closer look."""
        width, key = len(self._keys), self._keys[place]
        if ("#" in text and "\n#" in "\n" + text) or (self._title and not self._title.isdisjoint(rows)):
            return None
        if (cells := self._dialect.all_cells(text, rows, width)) is None:
            return None
        # An empty row or a header would show in any one column.
        sample = cells[place::width]
        if not all(map(str.strip, sample)) or key in "".join(sample).casefold():
            return None
        return cells

    def _cells(self, row: str) -> list[str] | str:
        """A row's cells, or why it is no event."""
        cells, width = self._dialect.cells(row), len(self._keys)
        if row in self._title or not any(cells):
            return SKIP
        if row.startswith("#") and (self._zeek or len(cells) != width):
            return SKIP
        if self.key(cells[0]) == self._keys[0] and list(map(self.key, cells)) == self._keys:
            return SKIP
        if any(cells[width:]) or (len(cells) == 1 and width > 1):
            return (
                f"bad row: {len(cells)} cells for {width} columns, split at {self._dialect.delimiter!r}; "
                "check its quotes, and input.delimiter"
            )
        return cells[:width] + [""] * (width - len(cells))

    def record(self, piece: bytes) -> bytes:
        if not self.input.columns or isinstance(
            cells := self._cells(piece.decode(errors="surrogateescape")), str
        ):
            return piece
        values: dict[str, Any] = dict(zip(self._keys, cells, strict=True))
        row = [values.get(self.key(name), "") for name in self.input.columns]
        row = ["" if self._zeek and cell == "(empty)" else cell for cell in row]
        return Dialect(self.input.delimiter or ",").row(row).encode(errors="surrogateescape")


def _is_title(delimiter: str, header: list[str], lines: list[str]) -> bool:
    """A title may happen to hold the fields' names as words. The rows below it then have another width."""
    below = [line for line in lines[1:] if line.strip() and not line.startswith("#")]
    if delimiter != " " or not below:
        return False
    return sum(len(Dialect(" ").cells(line)) == len(header) for line in below) * 2 < len(below)
