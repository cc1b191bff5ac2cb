"""The prefix that containerd and CRI-O put before each line: `2026-01-05T10:00:00Z stdout F the line`.

They cut a long line into parts of about 16 KiB, and mark all but the last with `P` in place of `F`. The parts
are joined again, since a client could otherwise choose the text with which a part begins.
"""

import re
from typing import Any

import numpy as np

from stream_agents.events.block import MAX_EVENT_BYTES, Block
from stream_agents.events.values.columns import Mask

_PREFIX = re.compile(rb"(\d{4}-\d\d-\d\dT[\d:.]{8,18}+(?:Z|[-+][\d:]{5})) (stdout|stderr) ([FP])(?: |$)")
_FIELDS = {"time": 1, "stream": 2}
_MOST_LINES = 200
"""How far to look for the last part of a line."""


def has_prefix(block: Block) -> Mask:
    found: Mask = block.bytes_at(block.starts + 10) == ord("T")
    if found.any():
        found &= block.bytes_at(block.starts + 4) == ord("-")
        found[found] = list(map(bool, _prefixes(block.keep(found))))
    return found


def _prefixes(block: Block) -> list[re.Match[bytes] | None]:
    match, data = _PREFIX.match, block.data
    return [
        match(data, start, end) for start, end in zip(block.starts.tolist(), block.ends.tolist(), strict=True)
    ]


def payload(piece: bytes) -> bytes:
    """What the program wrote. If there is no prefix, it is the same object."""
    if not (first := _PREFIX.match(piece)):
        return piece
    if b"\n" not in piece:
        return piece[first.end() :]
    return b"".join(map(payload, own_lines(piece).split(b"\n")))


def own_lines(piece: bytes) -> bytes:
    """Without any lines of the other stream that came between the parts of a long one."""
    if b"\n" not in piece or not (first := _PREFIX.match(piece)):
        return piece
    parts = filter(None, map(_PREFIX.match, piece.split(b"\n")))
    return b"\n".join(part.string for part in parts if part[2] == first[2])


def payloads(block: Block) -> Block:
    if not (block.bytes_at(block.starts + 10) == ord("T")).any():
        return block
    return Block.of(list(map(payload, block.pieces())))


def fill_in(columns: dict[str, list[Any]], block: Block) -> None:
    """Give events that have no `time` or `stream` those of their prefix."""
    for name, group in _FIELDS.items():
        if name in columns and None in columns[name]:
            for index, prefix in enumerate(_prefixes(block)):
                if prefix and columns[name][index] is None:
                    columns[name][index] = prefix[group].decode()


def rejoined(lines: Block, used: int, last: bool) -> tuple[Block, int]:
    """As `Format.cut` returns them, with the parts of each long line as one piece."""
    maybe = lines.bytes_at(lines.starts + 10) == ord("T")
    if not maybe.any() or (b"stdout P " not in lines.data and b"stderr P " not in lines.data):
        return lines, used
    prefixes = _prefixes(lines)
    ends, kept = lines.ends.copy(), np.ones(lines.size, bool)
    for first, prefix in enumerate(prefixes):
        if not (kept[first] and prefix and prefix[3] == b"P"):
            continue
        for index in range(first + 1, min(first + _MOST_LINES, lines.size)):
            if (part := prefixes[index]) and part[2] == prefix[2]:
                ends[first], kept[index] = ends[index], False
                if part[3] == b"F":
                    break
        else:
            start = int(lines.starts[first])
            if not last and lines.size - first < _MOST_LINES and len(lines.data) - start <= MAX_EVENT_BYTES:
                kept[first:], used = False, start
    return Block(lines.data, lines.starts, ends).keep(kept), used


def split(value: bytes) -> list[bytes]:
    """The lines of a Kafka value, with the parts of each long one together."""
    if b" P " not in value:
        return value.split(b"\n")
    return rejoined(Block.lines(value), len(value), last=True)[0].pieces()
