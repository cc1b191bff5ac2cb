"""OpenTelemetry's log records as events, whichever encoding they came in."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from stream_agents.events.formats.binary.trees import Tree, follow

TOO_MANY = "too long: the request has over {:,} log records"

_LEVELS = ("TRACE", "DEBUG", "INFO", "WARN", "ERROR", "FATAL")
_OTHER_SPELLINGS = {
    "severityText": "severity_text",
    "severityNumber": "severity_number",
    "severity": "severity_text",
}


class LogRecord(NamedTuple):
    time: Any
    """When it happened, or else when it was observed."""
    attributes: Tree
    observed_time: Any = None
    severity_text: Any = None
    severity_number: Any = None
    body: Any = None
    event_name: Any = None
    trace_id: Any = None
    span_id: Any = None


OWN_FIELDS = frozenset([*LogRecord._fields[2:], *_OTHER_SPELLINGS])
Keys = frozenset[str] | None
"""The fields and attributes that are worth building, or None for all."""


def keys_for(wanted: Sequence[str]) -> Keys:
    """`a.b` is the attribute of that name, or a key inside the attribute `a`."""
    if "attributes" in wanted:
        return None
    paths = [name.removeprefix("attributes.").split(".") for name in wanted]
    return frozenset(".".join(path[:size]) for path in paths for size in range(1, len(path) + 1))


class Scope(NamedTuple):
    """Log records that share a resource and an instrumentation scope."""

    resource: Tree
    scope: Tree
    records: list[LogRecord]
    shared_bytes: int
    request_of: Callable[[int], bytes]
    """A request that holds only the nth record."""


def level(number: object) -> str | None:
    """For a record that has a severity's number and no text. 17 to 20 are ERROR."""
    return _LEVELS[(number - 1) // 4] if isinstance(number, int) and 1 <= number <= 24 else None


def field_column(scope: Scope, name: str) -> list[Any]:
    """A bare name is the record's own field, or else its attribute, or else its resource's."""
    records = scope.records
    first, _, rest = name.partition(".")
    if name in LogRecord._fields:
        return [getattr(record, name) for record in records]
    if first == "body":
        return [follow(record.body, rest) for record in records]
    if first == "attributes":
        return [follow(record.attributes, rest) for record in records]
    if first in ("resource", "scope"):
        shared = follow(getattr(scope, first), rest.removeprefix("attributes."))
    else:
        shared = follow(scope.resource, name)
    found = [record.attributes.get(name) or follow(record.attributes, name) for record in records]
    if own := _OTHER_SPELLINGS.get(name):
        return [getattr(r, own) if value is None else value for r, value in zip(records, found, strict=True)]
    return [shared if value is None else value for value in found]


def record_tree(scope: Scope, record: LogRecord) -> Tree:
    own = {name: value for name, value in record._asdict().items() if value and name != "attributes"}
    return own | scope.resource | record.attributes | own | {"scope": scope.scope}
