"""The `input` section."""

import difflib
import re
import zoneinfo
from datetime import UTC, datetime

import re2

from stream_agents.config.input import DerivedField, InputConfig
from stream_agents.config.node import Node, Readers, suggest, with_ms
from stream_agents.config.read_filters import network, pattern
from stream_agents.config.read_kafka import topic_name

# Each format, with the options that are its alone.
_FORMATS = {
    "json": (),
    "access-log": (),
    "csv": ("columns", "delimiter"),
    "regex": ("pattern",),
    "text": (),
}
_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", r"\t": "\t", "space": " "}


def read_input(node: Node) -> InputConfig:
    readers: Readers = {
        "topics": _topics,
        "format": lambda n: n.choice(_FORMATS),
        "time": Node.text,
        "arrival_time": Node.boolean,
        "weight": Node.text,
        "time_format": _time_format,
        "timezone": _timezone,
        "year": lambda n: n.integer(1970, 9999),
        "lateness": Node.duration,
        "idle": Node.positive_duration,
        "fields": lambda n: {name: _field(spec) for name, spec in n.entries().items()},
        "pattern": pattern,
        "columns": Node.names,
        "delimiter": _delimiter,
        "decimal": lambda n: n.matching("[.,]", "'.' or ','"),
        "encoding": _encoding,
        "unwrap": Node.text,
    }
    config = InputConfig(**with_ms(node.read(readers), "lateness", "idle"))
    for name, own in _FORMATS.items():
        if name != config.format:
            node.refuse(own, f"applies only to format {name}, and this input is {config.format}")
    if config.arrival_time:
        node.refuse(("time", "time_format", "timezone", "year"), "does not apply with 'arrival_time'")
    if config.time is None and config.format != "access-log":
        node.refuse(("time_format", "timezone", "year"), "needs 'time', the field that holds the time")
    if config.format == "regex":
        _check_groups(node, config)
    if config.format == "text" and config.unwrap is None:
        node.refuse(("time",), "does not apply to format text, whose only field is 'line'; use format regex")
    return config


def ip_fields(config: InputConfig) -> set[str]:
    """The fields that are known to hold addresses."""
    built_in = {"ip"} if config.format == "access-log" and "ip" not in config.fields else set()
    return built_in | {name for name, field in config.fields.items() if field.type == "ip"}


def _check_groups(node: Node, config: InputConfig) -> None:
    if config.pattern is None:
        raise node.entries()["format"].error("format regex needs 'pattern'")
    groups = list(re2.compile(config.pattern).groupindex)
    if not groups:
        raise node.entries()["pattern"].error(
            "pattern needs a named group for each field, as in (?P<ip>\\S+)"
        )
    if config.time and config.unwrap is None and config.time not in (*groups, *config.fields):
        time = node.entries()["time"]
        raise time.error(f"the pattern has no group {time.value!r}; {suggest(config.time, groups)}")


def _topics(node: Node) -> tuple[str, ...]:
    node.names()
    return tuple(topic_name(item) for item in node.items())


def _field(node: Node) -> DerivedField:
    if not isinstance(node.value, dict):
        return DerivedField(node.text())
    readers: Readers = {
        "from": Node.text,
        "type": lambda n: n.choice(("text", "ip", "path")),
        "trusted_proxies": lambda n: tuple(network(item) for item in n.items()),
        "prefix": lambda n: n.read({"v4": lambda v: v.integer(0, 32), "v6": lambda v: v.integer(0, 128)}),
    }
    values = node.read(readers)
    if values.get("type") != "ip":
        node.refuse(("trusted_proxies", "prefix"), "applies only to a field of type ip")
    prefixes = {f"prefix_{version}": bits for version, bits in values.pop("prefix", {}).items()}
    return DerivedField(values.pop("from", node.name), **values, **prefixes)


def _time_format(node: Node) -> str:
    text = node.text()
    try:
        datetime.strptime(datetime(2001, 2, 3, 4, 5, 6, tzinfo=UTC).strftime(text), text)
    except (ValueError, re.error):
        pass
    else:
        if "%" in text:
            return text
    raise node.must_be("a strptime format such as '%d/%m/%Y %H:%M:%S'")


def _timezone(node: Node) -> str:
    name = node.text()
    # `localtime` is a link to the host's zone, which must never matter.
    zones = {zone.lower(): zone for zone in zoneinfo.available_timezones() - {"localtime"}}
    if name.lower() in zones:
        return zones[name.lower()]
    cities = {zone.rpartition("/")[2]: zones[zone] for zone in sorted(zones)} | zones
    close = difflib.get_close_matches(name.lower(), cities, 1)
    hint = f"did you mean {cities[close[0]]!r}?" if close else "use an IANA name such as Europe/Berlin"
    raise node.error(f"unknown timezone {node.value!r}; {hint}")


def _delimiter(node: Node) -> str:
    delimiter = _DELIMITERS.get(node.text(), node.text())
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise node.must_be("one character, or comma, semicolon, tab or space")
    return delimiter


def _encoding(node: Node) -> str:
    name = node.text()
    try:
        b"text".decode(name, "replace")
    except (LookupError, UnicodeError):
        raise node.must_be("a text encoding such as utf-8, utf-16, cp1252 or shift_jis") from None
    return name
