"""Results that are JSON Lines for a program, and tables for a person."""

import sys
from collections.abc import Iterable, Iterator, Sequence

import click
import msgspec

from stream_agents import text
from stream_agents.cli import console


def report(results: Iterable[msgspec.Struct], lines: Iterable[str], as_json: bool) -> None:
    """`lines` say the same as `results`, and are read only on a terminal."""
    if console.wants_json(as_json):
        sys.stdout.buffer.write(msgspec.json.Encoder().encode_lines(results))
    else:
        for line in lines:
            click.echo(text.printable(line, 4000))
    sys.stdout.flush()


def table(heads: Sequence[str], rows: Iterable[Sequence[str]], aligns: str) -> Iterator[str]:
    """`aligns` has `<` or `>` for each column."""
    cells = [heads, *rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        padded = (f"{cell:{align}{width}}" for cell, align, width in zip(row, aligns, widths, strict=True))
        yield "  ".join(padded).rstrip()
