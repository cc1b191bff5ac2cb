"""Editing a YAML file's text in place, so that comments and all else stay as typed."""

import codecs
import os
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

import yaml

from stream_agents.errors import ConfigError, StreamAgentsError

Edit = tuple[int, int, str]
"""Start, end, and what replaces that text."""


@dataclass
class Span:
    """Where a value stands in the text. A mapping's children are its keys and values in turn."""

    start: int
    end: int
    scalar: str | None = None
    block: bool = False
    mapping: bool = False
    children: "list[Span]" = field(default_factory=list)

    def entries(self) -> "list[tuple[Span, Span]]":
        return list(zip(self.children[::2], self.children[1::2], strict=True)) if self.mapping else []

    def entry(self, name: str) -> "tuple[Span, Span] | None":
        return next((pair for pair in self.entries() if pair[0].scalar == name), None)


class YamlText:
    """A file's text with plain newlines. It is saved with the encoding and line ends that it had."""

    def __init__(self, path: Path, option: str) -> None:
        """`option` is the command's option that asked for the edit, for messages."""
        data = path.read_bytes()
        self._encoding = "utf-16" if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) else "utf-8"
        try:
            text = data.decode(self._encoding)
            self._newline = "\r\n" if "\r\n" in text else "\r" if "\n" not in text and "\r" in text else "\n"
            self.text = text.replace(self._newline, "\n").removesuffix("\n") + "\n"
            self.root()
        except (UnicodeError, yaml.YAMLError):
            raise ConfigError(f"{path}: save it as UTF-8 for {option}") from None
        self._path = path

    def root(self) -> Span:
        events = yaml.parse(self.text, yaml.SafeLoader)
        return self._span(
            next(event for event in events if isinstance(event, yaml.MappingStartEvent)), events
        )

    def _span(self, event: yaml.Event, events: Iterator[yaml.Event]) -> Span:
        assert event.start_mark
        assert event.end_mark
        span = Span(event.start_mark.index, event.end_mark.index, getattr(event, "value", None))
        if isinstance(event, yaml.CollectionStartEvent):
            while not isinstance(last := next(events), yaml.CollectionEndEvent):
                span.children.append(self._span(last, events))
            assert last.end_mark
            span.block, span.mapping = not event.flow_style, isinstance(event, yaml.MappingStartEvent)
            # The parser's end of a block includes the comments that follow it.
            span.end = span.children[-1].end if span.block else last.end_mark.index
        elif getattr(event, "style", None) in ("|", ">"):
            span.end = span.start + len(self.text[span.start : span.end].rstrip())
        return span

    def line_start(self, index: int) -> int:
        return self.text.rfind("\n", 0, index) + 1

    def indent(self, mapping: Span) -> int:
        return mapping.children[0].start - self.line_start(mapping.children[0].start)

    def below(self, index: int, indent: int, lines: Iterable[str]) -> Edit:
        """New lines after the one that holds `index`."""
        end = self.text.index("\n", index) + 1
        return end, end, "".join(f"{' ' * indent}{line}\n" for line in lines)

    def added(self, mapping: Span, entry: str) -> Edit:
        """One more `key: value` at the end of a mapping."""
        if mapping.block:
            return self.below(mapping.end, self.indent(mapping), [entry])
        return mapping.children[-1].end, mapping.children[-1].end, f", {entry}"

    def apply(self, edits: Iterable[Edit]) -> None:
        for start, end, new in sorted(edits, reverse=True):
            self.text = self.text[:start] + new + self.text[end:]

    @contextmanager
    def draft(self, target: Path) -> Iterator[tuple[str, Callable[[], None]]]:
        """A copy beside `target`, to be read back, and a function that puts it in the target's place."""

        def keep() -> None:
            shutil.copymode(target if target.is_file() else self._path, file.name)
            shutil.move(file.name, target.resolve())

        try:
            with tempfile.NamedTemporaryFile(dir=target.parent, prefix=".draft-", delete=False) as file:
                file.write(self.text.replace("\n", self._newline).encode(self._encoding))
            try:
                yield file.name, keep
            finally:
                with suppress(FileNotFoundError):
                    os.remove(file.name)
        except OSError as error:
            raise StreamAgentsError(f"cannot write {target}: {error.strerror}") from None
