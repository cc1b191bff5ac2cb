"""OTLP's Protobuf encoding."""

from collections.abc import Iterable
from functools import partial
from typing import Any

from google.protobuf.message import DecodeError
from opentelemetry.proto.logs.v1.logs_pb2 import LogsData, ResourceLogs, ScopeLogs

from stream_agents.events.formats.binary.otlp.logs import OWN_FIELDS, TOO_MANY, Keys, LogRecord, Scope, level
from stream_agents.events.formats.binary.trees import Tree


def scopes(value: bytes, max_records: int, keys: Keys) -> list[Scope]:
    """Raises ValueError with the reason to reject the value."""
    try:
        request = LogsData.FromString(value)
    except (DecodeError, UnicodeError, RecursionError):
        raise ValueError("bad OTLP: the value is not a logs request in Protobuf or JSON") from None
    if not request.resource_logs:
        raise ValueError("bad OTLP: the value has no resource_logs; only logs are read")
    if sum(len(each.log_records) for logs in request.resource_logs for each in logs.scope_logs) > max_records:
        raise ValueError(TOO_MANY.format(max_records))
    found = []
    for logs in request.resource_logs:
        resource, size = _attributes(logs.resource.attributes), logs.resource.ByteSize()
        for scoped in logs.scope_logs:
            if records := [_record(record, keys) for record in scoped.log_records]:
                scope = scoped.scope
                named = {key: text for key in ("name", "version") if (text := getattr(scope, key))}
                fields, write = _attributes(scope.attributes) | named, partial(_request, logs, scoped)
                found.append(Scope(resource, fields, records, size + scope.ByteSize(), write))
    return found


def _request(logs: ResourceLogs, scoped: ScopeLogs, n: int) -> bytes:
    only = ScopeLogs(scope=scoped.scope, log_records=[scoped.log_records[n]])
    return LogsData(
        resource_logs=[ResourceLogs(resource=logs.resource, scope_logs=[only])]
    ).SerializeToString()


def _record(record: Any, keys: Keys) -> LogRecord:
    time = record.time_unix_nano or record.observed_time_unix_nano or None
    if keys is None:
        attributes = _attributes(record.attributes)
    else:
        attributes = {key: _value(pair.value) for pair in record.attributes if (key := pair.key) in keys}
        if keys.isdisjoint(OWN_FIELDS):
            return LogRecord(time, attributes)
    return LogRecord(
        time,
        attributes,
        record.observed_time_unix_nano or None,
        record.severity_text or level(record.severity_number),
        record.severity_number or None,
        _value(record.body),
        getattr(record, "event_name", None),  # opentelemetry-proto has it from 1.30 on
        record.trace_id.hex(),
        record.span_id.hex(),
    )


def _attributes(pairs: Iterable[Any]) -> Tree:
    return {pair.key: _value(pair.value) for pair in pairs}


def _value(value: Any) -> Any:
    if text := value.string_value:
        return text
    kind = value.WhichOneof("value")
    if kind == "array_value":
        return list(map(_value, value.array_value.values))
    if kind == "kvlist_value":
        return _attributes(value.kvlist_value.values)
    return getattr(value, kind) if kind else None
