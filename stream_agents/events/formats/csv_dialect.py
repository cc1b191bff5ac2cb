"""Delimiters and quotes."""

import csv
import re
from collections.abc import Sequence
from itertools import chain, repeat

_CLOSED = r'"((?:[^"]++|"")*+)"'


class Dialect:
    """How a row is cut into cells."""

    def __init__(self, delimiter: str, width: int = 0) -> None:
        self.delimiter = delimiter
        self._width = width
        mark = re.escape(delimiter)
        after = " ++" if delimiter == " " else mark
        self._cell = re.compile(rf" *+(?:{_CLOSED} *?(?:{after}|\Z)|([^{mark}]*+)(?:{after}|\Z))")
        self._special = re.compile(rf'[{mark}"\r\n]|^#' + "|^$" * (delimiter == " "))

    def cells(self, row: str) -> list[str]:
        """A quote that does not enclose a whole cell is an ordinary character."""
        if self.delimiter == " ":
            row = row.strip()
        if '"' not in row:
            plain = row.split(self.delimiter)
            return [cell.strip() for cell in plain if cell or self.delimiter != " "]
        # The added cell shows where the row ends, which an empty last match would not.
        found = self._cell.findall(row + self.delimiter + "$")[:-2]
        # Servers that separate by spaces or tabs may not quote at all, and a client's quotes then join cells.
        if self.delimiter in " \t" and len(found) < self._width == row.count(self.delimiter) + 1:
            return [cell.strip() for cell in row.split(self.delimiter)]
        return [(quoted.replace('""', '"') or bare).strip() for quoted, bare in found]

    def are_alike(self, row: str, other: str) -> bool:
        """Whether two lines are each a whole row: they have all the cells, and begin in the same way."""
        first, second = (line.split(self.delimiter) for line in (row, other))
        begin_alike = first[0] == second[0] or (first[0][:1].isdigit() and second[0][:1].isdigit())
        return min(len(first), len(second)) >= self._width > 1 and begin_alike and '"' not in second[0]

    def all_cells(self, text: str, rows: list[str], width: int) -> list[str] | None:
        """The unstripped cells of all the rows of `text`, if each is well formed and has `width` of them."""
        if '"' not in text:
            if set(map(str.count, rows, repeat(self.delimiter))) != {width - 1}:
                return None
            cells = text.replace("\n", self.delimiter).split(self.delimiter)
        else:
            reader = csv.reader(rows, delimiter=self.delimiter, skipinitialspace=True, strict=True)
            try:
                found = list(reader)
            except csv.Error:
                return None
            if len(found) != len(rows) or set(map(len, found)) != {width}:
                return None
            cells = list(chain.from_iterable(found))
        return None if self.delimiter == " " and not all(map(str.strip, cells)) else cells

    def is_open(self, row: str) -> bool:
        """Whether some cell begins with a quote that is not closed."""
        return any(bare.startswith('"') for _, bare in self._cell.findall(row))

    def row(self, cells: Sequence[str]) -> str:
        """Undo `cells`."""
        return self.delimiter.join(
            '"' + cell.replace('"', '""') + '"' if self._special.search(cell) else cell for cell in cells
        )
