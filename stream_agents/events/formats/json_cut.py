"""Finding the objects in JSON text: one to a line, pretty-printed, run together or in an array."""

import re

import numpy as np

from stream_agents.events.block import Block
from stream_agents.events.formats import container
from stream_agents.events.values.columns import Mask

MAX_DEPTH = 64

_STRING = rb'"(?:[^"\\\n]++|\\.)*+"'
_NEXT_BRACKET = re.compile(rb'(?:[^"{}\[\]]++|' + _STRING + rb")*+(?:([{\[])|([}\]]))?")
_NEXT_BRACKET_ON_ANY_LINE = re.compile(rb'(?s)(?:[^"{}\[\]]++|"(?:[^"\\]++|\\.)*+")*+(?:([{\[])|([}\]]))?')
_BETWEEN = re.compile(rb"(?:[\s,\]\x1e]++|\[(?=(?:\s*+\[){0,8}+\s*+(?:[{\]]|\Z)))*+")
_NEXT_LINE = re.compile(rb"\n")
_NEXT_OBJECT = re.compile(rb"\n(?=[ \t]*+\{)|(?<=\}),(?= ?\{)")
_OPENS_ALONE = re.compile(rb"\{[ \t\r]*+\n")
_UNFINISHED, _BROKEN = -1, -2


def is_braced(block: Block) -> Mask:
    """Which pieces begin with `{` and end with `}`.

    JSON never has `}` and then `{` with only space between, so two such pieces cannot be read as one value.
    """
    braced: Mask = (block.bytes_at(block.starts) == ord("{")) & (block.bytes_at(block.ends - 1) == ord("}"))
    return braced & (block.ends > block.starts)


def cut(lines: Block, last: bool, max_bytes: int) -> tuple[Block, int]:
    """A line in braces is a piece whatever surrounds it. Only what lies between such lines is scanned."""
    data = lines.data
    plain = is_braced(lines)
    if not plain[:-1].all():
        plain |= container.has_prefix(lines)
    plain &= lines.ends - lines.starts <= max_bytes
    plain[-1] &= last
    if plain[:-1].all() and not last and lines.ends[-1] - lines.starts[-1] <= max_bytes:
        return lines.part(0, -1), int(lines.starts[-1])
    edges = np.flatnonzero(np.diff(plain, prepend=True, append=True)).tolist()
    spans: list[tuple[int, int]] = []
    used = len(data)
    for first, stop in zip(edges[::2], edges[1::2], strict=True):
        start, end = int(lines.starts[first]), int(lines.ends[stop - 1])
        if last or stop < lines.size:
            scan(data, start, end, spans)
        elif first == lines.size - 1 and end - start <= max_bytes:
            used = start
        else:
            used = scan(data, start, end, spans, hold_bytes=max_bytes)
    found = Block.spans(data, spans)
    starts, ends = np.append(lines.starts[plain], found.starts), np.append(lines.ends[plain], found.ends)
    return Block(data, starts, ends).take(np.argsort(starts, kind="stable")), used


def scan(data: bytes, at: int, end: int, spans: list[tuple[int, int]], hold_bytes: int = 0) -> int:
    """Add the span of each object, and of whatever else lies between them. Returns where it stopped.

    With `hold_bytes`, more data is to come, and an unfinished object of up to that size is left for then.
    """
    more = hold_bytes > 0
    # An unfinished last line may yet turn out to be a plain one, so it is left for next time.
    last_line = data.rfind(b"\n", max(at, end - hold_bytes), end) + 1 or -1 if more else -1
    while True:
        between = _BETWEEN.match(data, at, end)
        assert between
        if more and between.end() == last_line and data.startswith(b"{", last_line):
            return last_line
        if (at := between.end()) == end:
            return end
        # What is carried over keeps the comma before it, which says that this is an array.
        again = at - min(len(between[0]), 8)
        stop = close(data, at, end) if data.startswith(b"{", at) else _BROKEN
        if stop == _UNFINISHED and more and end - at <= hold_bytes:
            return again
        if stop < 0:
            in_array = b"," in between[0] or b"[" in between[0]
            resume = _NEXT_OBJECT if in_array or _OPENS_ALONE.match(data, at, end) else _NEXT_LINE
            if following := resume.search(data, at + 1, end):
                stop = following.start()
            elif more:
                return again
            else:
                stop = end
        spans.append((at, stop))
        at = stop


def close(data: bytes, at: int, end: int) -> int:
    """Where the bracket at `at` is closed. Negative if it never is, or if what it holds nests too deep."""
    expected: list[bytes] = []
    while (match := _NEXT_BRACKET.match(data, at, end)) and match.lastindex:
        at = match.end()
        if match[1] and len(expected) < MAX_DEPTH:
            expected.append(b"}" if match[1] == b"{" else b"]")
        elif match[2] != expected.pop():
            return _BROKEN
        if not expected:
            return at
    # The scan stopped at the end, or at a string that its line does not close.
    return _BROKEN if match and data.find(b"\n", match.end(), end) >= 0 else _UNFINISHED


def pruned(piece: bytes) -> bytes:
    """With `null` for whatever nests deeper than MAX_DEPTH. If nothing does, it is the same object."""
    if piece.count(b"{") + piece.count(b"[") <= MAX_DEPTH:
        return piece
    kept = []
    depth = at = start = 0
    while (match := _NEXT_BRACKET_ON_ANY_LINE.match(piece, at)) and match.lastindex:
        at = match.end()
        depth += 1 if match[1] else -1
        if match[1] and depth == MAX_DEPTH + 1:
            kept.append(piece[start : at - 1] + b"null")
            start = len(piece)
        elif match[2] and depth == MAX_DEPTH:
            start = at
    return b"".join([*kept, piece[start:]]) if kept else piece


def is_too_deep(piece: bytes) -> bool:
    return pruned(piece) is not piece


def too_deep(block: Block) -> list[int]:
    """The pieces that nest deeper than MAX_DEPTH. Few have the length and the brackets to need a look."""
    start, end = int(block.starts[0]), int(block.ends[-1])
    level_bytes = len("[]") if block.data.find(b"[", start, end) >= 0 else len('{"":}')
    if (block.ends - block.starts).max() <= MAX_DEPTH * level_bytes:
        return []
    # `[` and `{` differ in one bit.
    opens = np.flatnonzero(np.frombuffer(block.data, np.uint8)[start:end] | 0x20 == ord("{")) + start
    crowded = np.flatnonzero(opens.searchsorted(block.ends) - opens.searchsorted(block.starts) > MAX_DEPTH)
    return [index for index in crowded.tolist() if is_too_deep(block.piece(index))]
