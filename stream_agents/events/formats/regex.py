"""Lines read by the user's own pattern."""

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


class Regex(Format):
    def __init__(self, input: InputConfig, wanted: Sequence[str]) -> None:
        super().__init__(input, wanted)
        if not input.pattern:
            raise ConfigError("format regex needs input.pattern")
        self._pattern = compile_pattern(input.pattern)
        groups = {
            name.decode() if isinstance(name, bytes) else name: number
            for name, number in self._pattern.groupindex.items()
        }
        self.fields = sorted(groups, key=groups.__getitem__)
        self._groups = groups

    def read(self, block: Block) -> Table:
        # No class of characters matches an invalid byte, so those are spelt out first.
        matches = list(map(self._pattern.search, as_text(block.text()).encode().split(b"\n")))
        columns: dict[str, list[Any]] = {}
        for name in self.wanted:
            group = self._groups[name]
            found = [match[group] or b"" if match else b"" for match in matches]
            columns[name] = b"\n".join(found).decode(errors="surrogateescape").split("\n")
        reason = "no match: the line does not match input.pattern"
        return Table(columns, {index: reason for index, match in enumerate(matches) if match is None})
