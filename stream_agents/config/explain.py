"""A rule's `explain`."""

from stream_agents.config.node import Node

MAX_FIELDS = 8
"""The search for a signature doubles with each field."""


def read_explain(node: Node, rule: Node) -> tuple[str, ...]:
    fields, options = node.names(), rule.entries()
    if len(fields) > MAX_FIELDS:
        raise node.error(f"explain takes up to {MAX_FIELDS} fields, not {len(fields)}")
    if not options.keys() & {"above", "burst", "share_above"}:
        raise node.error("explain describes an excess, so it needs 'above', 'burst' or 'share_above'")
    return fields
