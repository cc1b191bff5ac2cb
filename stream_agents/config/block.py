"""A rule's `block` option."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

from stream_agents.config.node import Node, Readers, suggest

_DEFAULT_MAX_FACTOR = 16
_CLIENT_TEXT = ("url", "path", "agent", "referer", "user", "method", "forwarded_for")
"""Fields in which a client could write another's address, and so have that one blocked."""


@dataclass(frozen=True)
class BlockSettings:
    field: str
    """The one of the rule's `by` fields that holds the address or network."""
    for_ms: int
    max_ms: int

    def duration_ms(self, offence: int) -> int:
        """How long the block outlasts the incident: `for` after offence 1, twice that after offence 2."""
        return min(self.for_ms << min(offence - 1, 64), self.max_ms)


def read_block(node: Node, rule: Node, ip_fields: Collection[str]) -> BlockSettings:
    if "by" not in rule.entries():
        raise node.error("'block' applies only to a rule with 'by', the field that holds the address")
    by = rule.entries()["by"].names()
    readers: Readers = {"field": Node.text, "for": Node.positive_duration, "max": Node.positive_duration}
    in_full = isinstance(node.value, dict)
    values: dict[str, Any] = node.read(readers, ["for"]) if in_full else {"for": node.positive_duration()}
    field = values.get("field") or _only_address(node, by, ip_fields)
    if field not in by:
        raise node.entries()["field"].error(f"block's field must be in the rule's 'by'; {suggest(field, by)}")
    if field in _CLIENT_TEXT and field not in ip_fields:
        raise node.error(f"block needs an address, and {field!r} is text that the client chooses")
    max_ms = values.get("max", _DEFAULT_MAX_FACTOR * values["for"])
    if max_ms < values["for"]:
        raise node.entries()["max"].must_be(f"at least as long as 'for' ({node.entries()['for'].value})")
    return BlockSettings(field, values["for"], max_ms)


def _only_address(node: Node, by: tuple[str, ...], ip_fields: Collection[str]) -> str:
    fields = [field for field in by if field in ip_fields]
    fields = fields or [field for field in by if field not in _CLIENT_TEXT] or [by[0]]
    if len(fields) > 1:
        raise node.error(
            f"block must say which of {' and '.join(fields)} to block, "
            f"as in block: {{field: {fields[0]}, for: 1h}}"
        )
    return fields[0]
