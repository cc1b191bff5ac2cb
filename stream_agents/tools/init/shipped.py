"""The configs in configs/, cut into the parts that `init` puts together, each with its comments."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from stream_agents.config.document import read_document
from stream_agents.config.node import Node
from stream_agents.config.read_input import read_input

_PACKAGE = Path(__file__).parents[2]
_FOLDERS = (_PACKAGE / "configs", _PACKAGE.parent / "configs")
"""Where a wheel has them, and where a checkout does."""


class Sections:
    """A YAML file whose entries can be had as they were typed."""

    def __init__(self, path: Path) -> None:
        self.entries = read_document(path).entries()
        self._lines = path.read_text(encoding="utf-8-sig").splitlines()

    def typed(self, node: Node) -> str:
        """A block-style entry or list item, with the comments directly above it."""
        first = start = node.line - 1
        indent = _indent(self._lines[start])
        while first and self._lines[first - 1].startswith(" " * indent + "#"):
            first -= 1
        end = start + 1
        for number in range(start + 1, len(self._lines)):
            line = self._lines[number]
            if line.strip() and _indent(line) <= indent and not line.lstrip().startswith("#"):
                break
            if line.strip() and _indent(line) > indent:
                end = number + 1
        return "\n".join(self._lines[first:end])


class Shipped(Sections):
    def __init__(self, name: str) -> None:
        super().__init__(next(filter(Path.is_dir, _FOLDERS)) / f"{name}.yaml")
        self.name = name
        self.options = self.entries["input"].entries()
        self.input = read_input(self.entries["input"])

    def sections(self, names: Iterable[str]) -> list[str]:
        return [self.typed(self.entries[name]) for name in names if name in self.entries]


def plain(node: Node) -> Any:
    if isinstance(node.value, dict):
        return {name: plain(each) for name, each in node.value.items()}
    return list(map(plain, node.value)) if isinstance(node.value, list) else node.value


def _indent(line: str) -> int:
    return len(line) - len(line.lstrip(" "))
