"""Rows of cells: the delimiter, and the header if there is one."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import takewhile

from stream_agents.events.formats.csv import MAX_TITLE_LINES
from stream_agents.events.formats.csv_dialect import Dialect
from stream_agents.tools.init.draft import Guess
from stream_agents.tools.init.roles import is_address

_DELIMITERS = {"\t": "tab", ",": "comma", ";": "semicolon", "|": "|", " ": "space"}
_NAME = re.compile(r"#?[^\W\d][^=\[\]\"]{0,60}|@\w+")
_VALUE = re.compile(r"\d[-/.:]\d|^[-+]?\d+$|^/|::")
_SERVER_TEXT = re.compile(r"[\d\[][-+\w/:.\] ]{0,44}")
"""A number, a time or an address."""
_VPC_COLUMNS = """version account-id interface-id srcaddr dstaddr srcport dstport protocol packets bytes
start end action log-status"""
_VPC_ROW = re.compile(r"2 \w+ eni-\w+( \S+){11}")


def guess(data: Sequence[bytes], from_kafka: bool) -> Guess | None:
    lines = [line.decode(errors="replace").rstrip("\r") for line in data]
    rows = [line for line in lines if not line.startswith("#")]
    for line in lines[:MAX_TITLE_LINES]:
        if line.startswith("#Fields:"):
            delimiter = "\t" if rows and "\t" in rows[0] else " "
            columns = [*line.split()[1:], "..."]  # CloudFront adds columns from time to time.
            return _table(columns, delimiter, "a W3C log, as IIS and CloudFront write it")
        if line.startswith("#fields\t"):
            return _table(line.split("\t")[1:], "\t", "a Zeek log")
    if rows and _VPC_ROW.fullmatch(rows[0]):
        return _table(_VPC_COLUMNS.split(), " ", "an AWS VPC flow log in its default format")
    regular = _regular(rows)
    for delimiter, width in regular:
        if header := _header(lines, Dialect(delimiter), width, from_kafka):
            return _table(header, delimiter, f"rows separated by {_DELIMITERS[delimiter]}, under a header")
    for delimiter, width in regular:
        if delimiter != " " and (width > 2 or _all_values(Dialect(delimiter), rows)):
            name = f"rows separated by {_DELIMITERS[delimiter]}, with no header"
            doubt = "The columns' names. Rename them in input.columns, and where they are used."
            # A server that quotes nothing lets a client add cells. Those must not get its row rejected.
            columns = [""] * width + ["..."] * _client_comes_first(Dialect(delimiter), rows)
            return _table(columns, delimiter, name)._replace(doubt=doubt, weak=True)
    return None


def _header(lines: Sequence[str], dialect: Dialect, width: int, from_kafka: bool) -> list[str]:
    """The fullest line of names above the rows. On Kafka it may stand anywhere, if it was sent at all."""
    best: list[str] = []
    for line in lines[: None if from_kafka else MAX_TITLE_LINES]:
        cells = dialect.cells(line)
        if _is_header(cells, width) and sum(map(bool, cells)) >= sum(map(bool, best)):
            best = cells
        elif not from_kafka and len(cells) == width and sum(map(bool, map(_VALUE.search, cells))) > 1:
            break
    # Rows of words alone look like headers too, but a header is unlike the rows below it.
    alike = sum(_is_header(dialect.cells(line), width) for line in lines)
    return best if alike <= max(len(lines) // 2, 1) or dialect.delimiter != " " else []


def _regular(rows: Sequence[str]) -> list[tuple[str, int]]:
    """The delimiters at which most rows have one number of cells, with that number. Space comes last."""
    found = []
    for delimiter in _DELIMITERS:
        widths = Counter(len(Dialect(delimiter).cells(row)) for row in rows)
        for width, count in widths.most_common(1):
            if width > 1 and count >= 0.7 * len(rows) - 2:
                found.append((delimiter, width))
    return sorted(found, key=lambda pair: (pair[0] == " ", -pair[1]))


def _is_header(cells: Sequence[str], width: int) -> bool:
    named = list(filter(None, cells))
    plausible = all(_NAME.fullmatch(cell) and not _VALUE.search(cell) for cell in named)
    return plausible and max(2, width - 2) <= len(named) and len(cells) <= width + 20


def _all_values(dialect: Dialect, rows: Sequence[str]) -> bool:
    """Two cells may as well be a sentence with a comma, as in `10:00:00,250 INFO Started`."""
    return all(cell.count(" ") <= 1 for row in rows[:20] for cell in dialect.cells(row))


def _client_comes_first(dialect: Dialect, rows: Sequence[str]) -> bool:
    """Whether an address stands before any text, so that no added cell can take its place."""
    starts = (takewhile(_SERVER_TEXT.fullmatch, dialect.cells(row)) for row in rows)
    return sum(any(map(is_address, cells)) for cells in starts) >= 0.9 * len(rows)


def _table(columns: Sequence[str], delimiter: str, name: str) -> Guess:
    """A worker sees no header, so the config names the columns. Each needs a name of its own."""
    names: list[str] = []
    for number, column in enumerate(columns, 1):
        taken = column.lower() in map(str.lower, names)
        names.append(column if column and not taken else f"column{number}")
    return Guess({"format": "csv", "delimiter": _DELIMITERS[delimiter], "columns": names}, name)
