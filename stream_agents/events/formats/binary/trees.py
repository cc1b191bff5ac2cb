"""Fields of events that are nested dicts, and their values as JSON would have them."""

from collections.abc import Iterator, Sequence
from datetime import date
from decimal import Decimal
from socket import AF_INET, AF_INET6, inet_ntop
from typing import Any

from stream_agents.config.input import InputConfig

Tree = dict[str, Any]

_PLAIN = {str, int, float, bool, type(None)}
_FAMILIES = {4: AF_INET, 16: AF_INET6}
_MAX_DEPTH = 32


def follow(value: Any, name: str) -> Any:
    """A dot is nesting or part of a key. A path through a list gives the value in each of its items."""
    if isinstance(value, list):
        return [found for item in value if (found := follow(item, name)) is not None] or None
    if not isinstance(value, dict):
        return None
    dot = name.find(".")
    while dot >= 0:
        if name[:dot] in value and (found := follow(value[name[:dot]], name[dot + 1 :])) is not None:
            return found
        dot = name.find(".", dot + 1)
    return value.get(name)


def column(trees: Sequence[Tree], name: str) -> list[Any]:
    if "." in name:
        return [follow(tree, name) for tree in trees]
    return [tree.get(name) for tree in trees]


def flatten(tree: Tree) -> Iterator[tuple[str, Any]]:
    for key, value in tree.items():
        if isinstance(value, dict):
            yield from ((f"{key}.{name}", leaf) for name, leaf in flatten(value))
        else:
            yield key, value


def plain_column(values: list[Any], *, is_address: bool) -> list[Any]:
    if set(map(type, values)) <= _PLAIN:
        return values
    return [_plain(value, is_address, _MAX_DEPTH) for value in values]


def _plain(value: Any, is_address: bool, depth: int) -> Any:
    if type(value) is bytes:
        if is_address and len(value) in _FAMILIES:
            return inet_ntop(_FAMILIES[len(value)], value)
        return value.decode(errors="surrogateescape")
    if isinstance(value, list):
        return [_plain(item, is_address, depth - 1) for item in value] if depth else None
    if isinstance(value, dict):
        return {key: _plain(item, False, depth - 1) for key, item in value.items()} if depth else None
    if isinstance(value, date):
        return value.isoformat()
    return float(value) if isinstance(value, Decimal) else value


def address_fields(input: InputConfig) -> set[str]:
    """The fields from which one of `type: ip` is derived, directly or through others."""
    found = {field.source for field in input.fields.values() if field.type == "ip"}
    while more := {input.fields[name].source for name in found if name in input.fields} - found:
        found |= more
    return found
