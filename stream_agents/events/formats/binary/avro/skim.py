"""A fast path for Avro: take the wanted fields, and step over the rest.

fastavro builds every field of every record, which takes five times as long as reading JSON. So for each
schema a function is written that walks a record's bytes. For `{ts: long, agent: string}` with `ts` wanted,
it decodes one number, adds the string's length to its position, and appends the row `(ts,)`.

Fields inside arrays and maps, decimals and dates are left to fastavro. The function's source holds only
numbers and our own names, never a schema's text.
"""

import struct
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

Row = tuple[Any, ...]
Skim = Callable[[bytes, int, int, list[Row]], int]
"""`skim(data, at, count, rows)` appends a row for each of `count` records, and returns where they end.

Damage raises one of ERRORS, or gives a position that is not the end of the data.
"""
ERRORS = (IndexError, ValueError, struct.error)

Paths = Mapping[int, Sequence[str]]
"""For each place in the row, what is left of its field's dotted name."""

_MAX_TYPES = 5000
_SIZES = {"null": 0, "boolean": 1, "float": 4, "double": 8}
_READ_NUMBER = ("n = data[at]", "at += 1", "if n > 127: n, at = longer(data, at, n)")
"""Leaves the number in `n`, still in zigzag form: twice its value, and odd if it is negative."""
_STEPS = [1 + byte // 2 if byte < 128 and byte % 2 == 0 else 0 for byte in range(256)]
"""From the first byte of a string of under 64 bytes to its size with that byte. 0 for any other string."""


class _NeedsLibrary(Exception):
    pass


def skimmer(schema: Any, paths: Sequence[Sequence[str]]) -> Skim | None:
    """`schema` is a record from `safe_schema`. None if the fields are of a kind that only fastavro reads."""
    writer = _Writer(schema)
    values = "".join(f"v{place}, " for place in range(len(paths)))
    try:
        body = [f"v{place} = None" for place in range(len(paths))] + writer.lines(
            schema, dict(enumerate(paths))
        )
        loop = ["for _ in range(count):", *_indented([*body, f"rows.append(({values}))"])]
        source = "\n".join(["def skim(data, at, count, rows):", *_indented([*loop, "return at"])])
        scope: dict[str, Any] = {
            "longer": _longer,
            "unpack": struct.unpack_from,
            "symbols": writer.symbols,
            "steps": _STEPS,
        }
        exec(source, scope)
    except (_NeedsLibrary, SyntaxError, RecursionError):  # Python allows only 20 nested loops.
        return None
    skim: Skim = scope["skim"]
    return skim


class _Writer:
    def __init__(self, schema: Any) -> None:
        self.symbols: list[list[str]] = []
        self._named = {each["name"]: each for each in _definitions(schema)}
        self._written = 0

    def lines(self, schema: Any, wanted: Paths) -> list[str]:
        """The statements that move `at` past one value, and set the wanted variables from it."""
        self._written += 1
        if self._written > _MAX_TYPES:
            raise _NeedsLibrary
        if isinstance(schema, list):
            lines = list(_READ_NUMBER)
            for index, branch in enumerate(schema):
                test = f"{'elif' if index else 'if'} n == {2 * index}:"
                lines += [test, *_indented(self.lines(branch, wanted))]
            return [*lines, "else: raise ValueError" if schema else "raise ValueError"]
        if isinstance(schema, str):
            schema = self._named.get(schema) or {"type": schema}
        kind = schema["type"]
        targets = "".join(f"v{place} = " for place, path in wanted.items() if not path)
        if (wanted and (kind in ("array", "map") or "logicalType" in schema)) or (
            targets and kind == "record"
        ):
            raise _NeedsLibrary
        if kind == "record":
            return [
                line
                for field in schema["fields"]
                for line in self.lines(
                    field["type"], {at: path[1:] for at, path in wanted.items() if path[0] == field["name"]}
                )
            ]
        if kind in ("array", "map"):
            key = self.lines("string", {}) if kind == "map" else []
            return _blocks(key + self.lines(schema["values" if kind == "map" else "items"], {}))
        return self._single(schema, targets)

    def _single(self, schema: dict[str, Any], targets: str) -> list[str]:
        kind = schema["type"]
        if kind in ("int", "long"):
            if targets:
                return [
                    "n = byte = data[at]",
                    *_further_bytes(1),
                    f"{targets}(n >> 1) ^ -1 if n & 1 else n >> 1",
                ]
            return ["while data[at] > 127: at += 1", "at += 1"]
        if kind == "enum":
            self.symbols.append(list(map(str, schema["symbols"])))
            symbol = f"{targets}symbols[{len(self.symbols) - 1}][n >> 1]"
            return [*_READ_NUMBER, "if n & 1: raise ValueError", symbol]
        if kind in ("string", "bytes"):
            # A client that writes an invalid byte into its user agent must still be counted.
            text = ".decode('utf-8', 'surrogateescape')" * (kind == "string")
            step = f"{targets}data[at : (at := at + (n >> 1))]{text}" if targets else "at += n >> 1"
            short = f"{targets}data[at + 1 : (at := at + n)]{text}" if targets else "at += n"
            any_length = [*_READ_NUMBER, "if n & 1: raise ValueError", step]
            return [f"if n := steps[data[at]]: {short}", "else:", *_indented(any_length)]
        size = int(schema["size"]) if kind == "fixed" else _SIZES[kind]
        value = {
            "null": "None",
            "boolean": "data[at] != 0",
            "float": "unpack('<f', data, at)[0]",
            "double": "unpack('<d', data, at)[0]",
            "fixed": f"data[at : at + {size}]",
        }[kind]
        return [targets + value] * bool(targets) + [f"at += {size}"]


def _further_bytes(read: int) -> list[str]:
    """Finishes a number of which that many bytes are in `n`. It is unrolled, as each event has a long one."""
    if read == 10:
        return ["if byte > 1: raise ValueError", "at += 10"]
    step = [
        f"byte = data[at + {read}]",
        f"n += (byte - 1) << {7 * read}",
    ]  # The 1 undoes the last byte's top bit.
    return ["if byte > 127:", *_indented(step + _further_bytes(read + 1)), f"else: at += {read}"]


def _blocks(item: list[str]) -> list[str]:
    """Arrays and maps are blocks of items, ended by an empty one. A negative count has a size after it."""
    head = [*_READ_NUMBER, "if not n: break", "if n & 1: at = longer(data, at, 128)[1]", "n = (n + 1) >> 1"]
    bounded = "if at + n > len(data): raise ValueError"  # Every item takes at least a byte.
    return ["while True:", *_indented([*head, bounded, "for _ in range(n):", *_indented(item)])]


def _longer(data: bytes, at: int, first: int) -> tuple[int, int]:
    """A number whose first byte has been read, and where it ends."""
    number, shift = first & 127, 7
    for byte in data[at : at + 9]:
        number |= (byte & 127) << shift
        if byte < 128 and not number >> 64:
            return number, at + shift // 7
        shift += 7
    raise ValueError


def _definitions(schema: Any) -> Iterator[dict[str, Any]]:
    if isinstance(schema, list):
        for branch in schema:
            yield from _definitions(branch)
    elif isinstance(schema, dict):
        if schema["type"] in ("record", "enum", "fixed"):
            yield schema
        inner = [field["type"] for field in schema.get("fields", ())]
        yield from _definitions([*inner, schema.get("items"), schema.get("values")])


def _indented(lines: list[str]) -> list[str]:
    return [f" {line}" for line in lines or ["pass"]]
