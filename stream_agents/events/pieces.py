"""A block's pieces to columns of values: by the kernel where it is sure, and else by the format's `read`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from stream_agents.events.block import Block
from stream_agents.events.formats.base import Format, Positions
from stream_agents.events.values.gathered import Gathered, Run, packed, unpacked

Columns = Mapping[str, Sequence[Any]]

RUN = 1024
"""Pieces that are parsed in one call. A run stays in the CPU's cache, and a bad piece slows only its own."""


def read_pieces(
    format: Format, block: Block, positions: Positions
) -> tuple[Block, Positions, Columns, dict[int, str]]:
    """Read the pieces, and in place of one that turns out to hold several events, each of those."""
    columns, faults = read_runs(format, block)
    # Twice, since a value's lines may each hold several objects.
    for _ in range(2):
        parts = {index: list(filter(None, format.split(block.piece(index)))) for index in faults}
        if not (several := {index: found for index, found in parts.items() if len(found) > 1}):
            break
        counts = np.ones(block.size, np.intp)
        counts[list(several)] = list(map(len, several.values()))
        pieces = [part for at, piece in enumerate(block.pieces()) for part in several.get(at, (piece,))]
        block, positions = Block.of(pieces), positions.repeat(counts)
        columns, faults = read_runs(format, block)
    return block, positions, columns, faults


def read_runs(format: Format, block: Block) -> tuple[Columns, dict[int, str]]:
    columns = {name: Gathered() for name in format.wanted}
    faults: dict[int, str] = {}
    for first, pieces in block.runs(RUN):
        runs, its_faults = _read_run(format, pieces)
        for name, column in columns.items():
            column.add(runs[name], pieces.size)
        faults |= {first + index: reason for index, reason in its_faults.items()}
    return columns, faults


def _read_run(format: Format, pieces: Block) -> tuple[dict[str, Run], dict[int, str]]:
    scan = format.scan(pieces)
    if scan is None or len(scan.unsure) == pieces.size:
        table = format.read(pieces)
        return {name: packed(table.columns[name]) for name in format.wanted}, table.faults
    if not scan.unsure:
        return scan.runs, {}
    table, runs = format.read(pieces.take(np.array(scan.unsure))), {}
    for name, run in scan.runs.items():
        values = unpacked(run)
        for index, value in zip(scan.unsure, table.columns[name], strict=True):
            values[index] = value
        runs[name] = packed(values)
    return runs, {scan.unsure[index]: reason for index, reason in table.faults.items()}
