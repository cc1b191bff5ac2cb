"""Lines read by the user's own patterns."""

from collections.abc import Sequence
from typing import Any

import re2

from stream_agents.config.input import InputConfig
from stream_agents.errors import ConfigError
from stream_agents.events.block import Block
from stream_agents.events.formats.base import Format, Table
from stream_agents.events.values.columns import as_text


def compile_pattern(pattern: str) -> Any:
    """A pattern for UTF-8 bytes. RE2 takes time linear in its input, so no event can make it run away."""
    options = re2.Options()
    options.log_errors = False
    try:
        return re2.compile(pattern.encode(), options)
    except re2.error as error:
        raise ConfigError(f"bad pattern {pattern!r}: {error}") from None


class Patterns:
    """One or more patterns, of which the first that matches a text gives its fields."""

    def __init__(self, patterns: str | Sequence[str]) -> None:
        self._patterns = list(map(compile_pattern, [patterns] if isinstance(patterns, str) else patterns))
        self._numbers = [
            {name.decode() if isinstance(name, bytes) else name: n for name, n in pattern.groupindex.items()}
            for pattern in self._patterns
        ]
        names = (name for numbers in self._numbers for name in sorted(numbers, key=numbers.__getitem__))
        self.groups = list(dict.fromkeys(names))

    def read(self, texts: Sequence[str], wanted: Sequence[str]) -> Table:
        # No class of characters matches an invalid byte, so those are spelt out first.
        unmatched = {index: as_text(text).encode() for index, text in enumerate(texts)}
        columns: dict[str, list[Any]] = {name: [""] * len(texts) for name in wanted}
        for pattern, numbers in zip(self._patterns, self._numbers, strict=True):
            found = zip(unmatched, map(pattern.search, unmatched.values()), strict=True)
            matches = {index: match for index, match in found if match}
            for name in numbers.keys() & columns.keys():
                column, number = columns[name], numbers[name]
                for index, match in matches.items():
                    column[index] = (match[number] or b"").decode(errors="surrogateescape")
            unmatched = {index: text for index, text in unmatched.items() if index not in matches}
        return Table(columns, dict.fromkeys(unmatched, "no match: the line does not match input.pattern"))


class Regex(Format):
    def __init__(self, input: InputConfig, wanted: Sequence[str]) -> None:
        super().__init__(input, wanted)
        if not input.pattern:
            raise ConfigError("format regex needs input.pattern")
        self._patterns = Patterns(input.pattern)
        self.fields = self._patterns.groups

    def read(self, block: Block) -> Table:
        return self._patterns.read(block.text().split("\n"), self.wanted)
