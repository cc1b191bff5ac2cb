"""The config as `init` builds it up, with what it saw and what it could not tell."""

import json
import re
import textwrap
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from stream_agents.config.input import InputConfig
from stream_agents.config.node import Node
from stream_agents.config.read_input import read_input
from stream_agents.text import printable

_WIDTH = 110
_PLAIN = re.compile(r"(?!(?:null|Null|NULL)$)[\w/][\w./-]*|\.\.\.", re.ASCII)


class Guess(NamedTuple):
    """A format to try."""

    options: dict[str, Any]
    name: str
    doubt: str = ""
    weak: bool = False
    """It would read much that is not in this format, so without a time in its events it is a last resort."""


@dataclass
class Draft:
    input: dict[str, Any] = field(default_factory=dict)
    comments: dict[str, str] = field(default_factory=dict)
    """For options of `input`, and as `fields.NAME` for its fields."""
    written: dict[str, str] = field(default_factory=dict)
    """The lines for an option that is not to be written from its value."""
    seen: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def set(self, option: str, value: Any, comment: str = "") -> None:
        self.input[option] = value
        self.comments[option] = comment

    def derive(self, name: str, definition: Any, comment: str = "") -> None:
        self.input.setdefault("fields", {})[name] = definition
        self.comments[f"fields.{name}"] = comment

    def config(self, **more: Any) -> InputConfig:
        """Raises ConfigError."""
        return read_input(_node("input", self.input | more))

    def input_lines(self) -> list[str]:
        lines = []
        for option in sorted(self.input, key=lambda option: option == "fields"):
            lines += comment_lines(self.comments.get(option, ""), 2)
            if option in self.written:
                lines.append(self.written[option])
            elif option == "fields":
                lines.append("  fields:")
                for name, definition in self.input[option].items():
                    lines += comment_lines(self.comments[f"fields.{name}"], 4)
                    lines.append(f"    {as_yaml(name)}: {as_yaml(definition)}")
            else:
                lines.append(f"  {option}: {as_yaml(self.input[option])}")
        return lines


def as_yaml(value: Any) -> str:
    """On one line. Text from a sample stays text: it can neither end its quotes nor name a variable."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{as_yaml(key)}: {as_yaml(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(as_yaml, value)) + "]"
    text = _text(value)
    if _PLAIN.fullmatch(text):
        return text
    text = text.replace("${", "$${")
    if text.isprintable():
        return "'" + text.replace("'", "''") + "'"
    return '"' + "".join(json.dumps(c)[1:-1] if ord(c) < 0x10000 else f"\\U{ord(c):08x}" for c in text) + '"'


def comment_lines(text: str, indent: int = 0, bullet: str = "") -> list[str]:
    start = f"{' ' * indent}# "
    return textwrap.wrap(
        printable(text, 1500),
        _WIDTH,
        initial_indent=start + bullet,
        subsequent_indent=start + " " * len(bullet),
        break_on_hyphens=False,
        break_long_words=False,
    )


def _text(value: Any) -> str:
    return str(value).lower() if isinstance(value, bool) else str(value)


def _node(name: str, value: Any) -> Node:
    content: Any = _text(value)
    if isinstance(value, dict):
        content = {key: _node(key, each) for key, each in value.items()}
    elif isinstance(value, list | tuple):
        content = [_node(name, each) for each in value]
    return Node(content, name, Path("init"), 1)
