"""OTLP's Protobuf encoding. Python touches only the fields that are wanted."""

from collections.abc import Callable, Iterable
from typing import Any

from google.protobuf.descriptor_pb2 import FileDescriptorProto
from google.protobuf.descriptor_pool import DescriptorPool
from google.protobuf.message import DecodeError
from google.protobuf.message_factory import GetMessageClass
from opentelemetry.proto.common.v1 import common_pb2
from opentelemetry.proto.logs.v1 import logs_pb2
from opentelemetry.proto.resource.v1 import resource_pb2

from stream_agents.events.formats.binary.otlp.logs import TOO_MANY, Scope, level
from stream_agents.events.formats.binary.trees import Tree


def _request_class() -> Any:
    """OpenTelemetry's `LogsData`, with two changes that keep its wire format.

    It is proto2, in which one string with invalid UTF-8 does not make the whole request unreadable. And a
    record's attributes are a map, so that the library finds a key without a loop in Python.
    """
    common, _, logs = files = [
        FileDescriptorProto.FromString(module.DESCRIPTOR.serialized_pb)
        for module in (common_pb2, resource_pb2, logs_pb2)
    ]
    pair = next(message for message in common.message_type if message.name == "KeyValue")
    record = next(message for message in logs.message_type if message.name == "LogRecord")
    record.nested_type.add(name="AttributesEntry", field=pair.field[:2]).options.map_entry = True
    attributes = next(field for field in record.field if field.name == "attributes")
    attributes.type_name = f".{logs.package}.LogRecord.AttributesEntry"
    pool = DescriptorPool()
    for file in files:
        file.syntax = "proto2"
        pool.AddSerializedFile(file.SerializeToString())
    return GetMessageClass(pool.FindMessageTypeByName(f"{logs.package}.LogsData"))


_Request = _request_class()


def scopes(value: bytes, max_records: int) -> list[Scope]:
    """Raises ValueError with the reason to reject the value."""
    try:
        request = _Request.FromString(value)
    except (DecodeError, UnicodeError, RecursionError):
        raise ValueError("bad OTLP: the value is not a logs request in Protobuf or JSON") from None
    if not request.resource_logs:
        raise ValueError("bad OTLP: the value has no resource_logs; only logs are read")
    if sum(len(each.log_records) for logs in request.resource_logs for each in logs.scope_logs) > max_records:
        raise ValueError(TOO_MANY.format(max_records))
    found: list[Scope] = []
    for logs in request.resource_logs:
        resource, size = _pairs(logs.resource.attributes), logs.resource.ByteSize()
        found += [_Scope(logs, each, resource, size) for each in logs.scope_logs if each.log_records]
    return found


class _Scope(Scope):
    def __init__(self, logs: Any, scoped: Any, resource: Tree, resource_bytes: int) -> None:
        self._logs, self._scoped = logs, scoped
        self._records = list(scoped.log_records)
        named = {key: text for key in ("name", "version") if (text := getattr(scoped.scope, key))}
        self.resource = resource
        self.scope = _pairs(scoped.scope.attributes) | named
        self.size = len(self._records)
        self.shared_bytes = resource_bytes + scoped.scope.ByteSize()

    def own(self, field: str) -> list[Any]:
        return list(map(_OWN[field], self._records))

    def attribute(self, key: str) -> list[Any]:
        values = [record.attributes.get(key) for record in self._records]
        return [None if value is None else value.string_value or _value(value) for value in values]

    def request_of(self, n: int) -> bytes:
        request = _Request()
        logs = request.resource_logs.add(resource=self._logs.resource)
        logs.scope_logs.add(scope=self._scoped.scope, log_records=[self._records[n]])
        return bytes(request.SerializeToString(deterministic=True))


_OWN: dict[str, Callable[[Any], Any]] = {
    "time": lambda record: record.time_unix_nano or record.observed_time_unix_nano or None,
    "observed_time": lambda record: record.observed_time_unix_nano or None,
    "severity_text": lambda record: record.severity_text or level(record.severity_number),
    "severity_number": lambda record: record.severity_number or None,
    "body": lambda record: _value(record.body),
    "event_name": lambda record: getattr(record, "event_name", None),  # From opentelemetry-proto 1.30 on.
    "trace_id": lambda record: record.trace_id.hex(),
    "span_id": lambda record: record.span_id.hex(),
    # The library cannot look up a key that is not UTF-8, and gives the others in no fixed order.
    "attributes": lambda record: {
        key: _value(record.attributes[key])
        for key in sorted(key for key in record.attributes if isinstance(key, str))
    },
}


def _pairs(pairs: Iterable[Any]) -> Tree:
    return {pair.key: _value(pair.value) for pair in pairs if isinstance(pair.key, str)}


def _value(value: Any) -> Any:
    kind = value.WhichOneof("value")
    if kind == "array_value":
        return list(map(_value, value.array_value.values))
    if kind == "kvlist_value":
        return _pairs(value.kvlist_value.values)
    return getattr(value, kind) if kind else None
