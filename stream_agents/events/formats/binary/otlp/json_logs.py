"""OTLP's JSON encoding. It needs no extra."""

import base64
import json
from collections.abc import Iterator
from typing import Any

import msgspec

from stream_agents.events.formats.binary.otlp.logs import TOO_MANY, Scope, level
from stream_agents.events.formats.binary.trees import Tree
from stream_agents.events.formats.json_cut import is_too_deep

_SEVERITIES: dict[Any, int] = {
    f"SEVERITY_NUMBER_{level(number)}{(number - 1) % 4 + 1}".removesuffix("1"): number
    for number in range(1, 25)
}


def scopes(text: bytes, max_records: int) -> list[Scope]:
    """Raises ValueError with the reason to reject the value."""
    try:
        try:
            request = msgspec.json.decode(text)
        except (msgspec.DecodeError, UnicodeError):  # Invalid bytes in a string must not hide its record.
            if is_too_deep(text):
                raise RecursionError from None
            request = json.loads(text.decode(errors="surrogateescape"), strict=False)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"bad JSON: {str(error)[:100] or 'it is nested too deeply'}") from None
    requests = request if isinstance(request, list) else [request]
    if not all(isinstance(each, dict) and "resourceLogs" in each for each in requests):
        raise ValueError("bad OTLP: the value has no resourceLogs; only logs are read")
    try:
        parts = list(_parts(requests))
        if sum(len(records) for _, _, records in parts) <= max_records:
            return [_Scope(*part) for part in parts]
    except (AttributeError, KeyError, TypeError, ValueError, RecursionError):
        raise ValueError("bad OTLP: the JSON does not have the structure of a logs request") from None
    raise ValueError(TOO_MANY.format(max_records))


def _parts(requests: list[Tree]) -> Iterator[tuple[Tree, Tree, list[Tree]]]:
    for request in requests:
        for logs in request["resourceLogs"] or ():
            for scoped in logs.get("scopeLogs") or ():
                if records := scoped.get("logRecords"):
                    yield logs.get("resource") or {}, scoped.get("scope") or {}, records


class _Scope(Scope):
    def __init__(self, resource: Tree, scope: Tree, records: list[Tree]) -> None:
        self._as_sent = resource, scope, records
        self._records = list(map(_record, records))
        named = {key: scope[key] for key in ("name", "version") if scope.get(key)}
        self.resource = _attributes(resource.get("attributes"))
        self.scope = _attributes(scope.get("attributes")) | named
        self.size = len(records)
        self.shared_bytes = len(json.dumps([resource, scope]))

    def own(self, field: str) -> list[Any]:
        return [record[field] for record in self._records]

    def attribute(self, key: str) -> list[Any]:
        return [record["attributes"].get(key) for record in self._records]

    def request_of(self, n: int) -> bytes:
        resource, scope, records = self._as_sent
        logs = {"resource": resource, "scopeLogs": [{"scope": scope, "logRecords": [records[n]]}]}
        return json.dumps({"resourceLogs": [logs]}, separators=(",", ":")).encode()


def _record(record: Tree) -> Tree:
    get = record.get
    observed, severity = _time(get("observedTimeUnixNano")), get("severityNumber")
    severity = _SEVERITIES.get(severity, severity)
    return {
        "time": _time(get("timeUnixNano")) or observed,
        "observed_time": observed,
        "severity_text": get("severityText") or level(severity),
        "severity_number": severity or None,
        "body": _value(get("body")),
        "event_name": get("eventName"),
        "trace_id": get("traceId"),
        "span_id": get("spanId"),
        "attributes": _attributes(get("attributes")),
    }


def _time(value: Any) -> Any:
    """Zero means unknown."""
    return None if value in (0, "0") else value


def _attributes(pairs: list[Tree] | None) -> Tree:
    return {str(pair.get("key", "")): _value(pair.get("value")) for pair in pairs or ()}


def _value(value: Tree | None) -> Any:
    if not value:
        return None
    kind, content = next(iter(value.items()))
    if kind == "arrayValue":
        return list(map(_value, content.get("values") or ()))
    if kind == "kvlistValue":
        return _attributes(content.get("values"))
    return base64.b64decode(content) if kind == "bytesValue" else content
