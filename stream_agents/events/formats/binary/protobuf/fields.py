"""A dotted name to a function that takes that field from Protobuf messages."""

from collections.abc import Callable, Iterator, Sequence
from operator import attrgetter
from typing import Any

from google.protobuf.descriptor import FieldDescriptor

from stream_agents.events.formats.binary.trees import Tree, follow

Getter = Callable[[Sequence[Any]], list[Any]]
"""From messages to a value for each."""

_MAX_DEPTH = 8
_WRAPPED = ("Double", "Float", "Int64", "UInt64", "Int32", "UInt32", "Bool", "String", "Bytes")


def _json_value(value: Any) -> Any:
    kind = value.WhichOneof("kind")
    if kind in ("struct_value", "list_value"):
        return as_value(getattr(value, kind))
    return None if kind in (None, "null_value") else getattr(value, kind)


def _decimal(number: Any) -> float | None:
    if len(number.value) > 32 or abs(number.scale) > 100:
        return None
    return float(int.from_bytes(number.value, signed=True) / 10.0**number.scale)


_SINGLE_VALUES: dict[str, Callable[[Any], Any]] = {
    "google.protobuf.Timestamp": lambda time: time.seconds * 1000 + time.nanos // 1_000_000,
    "google.protobuf.Duration": lambda span: span.seconds + span.nanos / 1e9,
    "google.protobuf.Struct": lambda struct: {key: _json_value(v) for key, v in struct.fields.items()},
    "google.protobuf.ListValue": lambda items: list(map(_json_value, items.values)),
    "google.protobuf.Value": _json_value,
    "confluent.type.Decimal": _decimal,
    **{f"google.protobuf.{kind}Value": attrgetter("value") for kind in _WRAPPED},
}
"""Messages that stand for one value."""


def as_value(message: Any) -> Any:
    single = _SINGLE_VALUES.get(message.DESCRIPTOR.full_name)
    return single(message) if single else as_tree(message)


def as_tree(message: Any) -> Tree:
    return {field.name: _values(field, [message])[0] for field in message.DESCRIPTOR.fields}


def getter(descriptor: Any, name: str) -> Getter | None:
    """None if the message has no such field. A part of the name may also be spelt as in Protobuf's JSON."""
    first, _, rest = name.partition(".")
    field = descriptor.fields_by_name.get(first) or descriptor.fields_by_camelcase_name.get(first)
    if field is None:
        return None
    if not rest:
        return lambda messages: _values(field, messages)
    if not field.message_type:
        return None
    if _is_map(field) or (field.message_type.full_name in _SINGLE_VALUES and _holds_keys(field)):
        return lambda messages: [follow(value, rest) for value in _values(field, messages)]
    if (inner := getter(field.message_type, rest)) is None:
        return None
    get = attrgetter(field.name)
    if _is_repeated(field):
        return lambda messages: [
            [value for value in inner(get(message)) if value is not None] or None for message in messages
        ]
    return lambda messages: _where_set(field, messages, inner(list(map(get, messages))))


def names(descriptor: Any, depth: int = _MAX_DEPTH) -> Iterator[str]:
    """For a message about a wrong name."""
    for field in descriptor.fields:
        inner = field.message_type
        if inner and depth > 1 and not _is_map(field) and inner.full_name not in _SINGLE_VALUES:
            yield from (f"{field.name}.{name}" for name in names(inner, depth // 2))
        else:
            yield field.name


def _values(field: Any, messages: Sequence[Any]) -> list[Any]:
    values = list(map(attrgetter(field.name), messages))
    if _is_map(field):
        convert = _converter(field.message_type.fields_by_name["value"]) or (lambda value: value)
        return [{str(key): convert(value) for key, value in entries.items()} for entries in values]
    converter = _converter(field)
    if _is_repeated(field):
        return [list(map(converter, items) if converter else items) for items in values]
    if field.has_presence and not field.has_default_value:
        values = _where_set(field, messages, values)
    return [None if value is None else converter(value) for value in values] if converter else values


def _where_set(field: Any, messages: Sequence[Any], values: list[Any]) -> list[Any]:
    """An optional field that is not set is missing, and not zero."""
    name = field.name
    return [
        value if message.HasField(name) else None for message, value in zip(messages, values, strict=True)
    ]


def _converter(field: Any) -> Callable[[Any], Any] | None:
    if field.message_type:
        return _SINGLE_VALUES.get(field.message_type.full_name, as_tree)
    if field.enum_type:
        known = {value.number: value.name for value in reversed(field.enum_type.values)}
        return lambda number: known.get(number, number)
    if field.type == FieldDescriptor.TYPE_FLOAT:
        return lambda number: float(f"{number:.7g}")  # 0.1, and not 0.10000000149
    return None


def _is_repeated(field: Any) -> bool:
    # protobuf 7 has only the first, and protobuf 5 only the second.
    return bool(field.is_repeated if hasattr(field, "is_repeated") else field.label == 3)


def _is_map(field: Any) -> bool:
    return bool(field.message_type and field.message_type.GetOptions().map_entry)


def _holds_keys(field: Any) -> bool:
    return field.message_type.name in ("Struct", "Value", "ListValue")
