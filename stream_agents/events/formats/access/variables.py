"""What a `log_format`'s variables hold, and which of them give the usual fields."""

import re
from collections.abc import Collection

from stream_agents.config.log_formats.layout import TIME_VARIABLES

_V4 = r"\d{1,3}\.\d{1,3}\.\d{1,3}\.\d{1,3}"
_V6 = r"\[?[0-9a-fA-F]{0,4}:[0-9a-fA-F]{0,4}:[0-9a-fA-F:.]{0,39}(?:%\w+)?\]?"
ADDRESS = f"(?:{_V4}|{_V6})"
_CLOCK = r"\d\d:\d\d:\d\d(?:[.,]\d+)?"
_NUMBER = r"(?:[-+]?\d+(?:\.\d+)?|-|)"
_ZONE = r"(?: ?[-+]\d\d:?\d\d| ?Z| UTC| GMT)?"

_SHAPES = {
    "remote_addr": rf"(?:{ADDRESS}|unix:?|-)",
    "remote_host": rf"(?:{ADDRESS}|[\w.-]{{1,255}})",
    "remote_port": r"(?:\d{1,5}|-|)",
    "status": r"(?:-?\d{1,3}|-)",
    "msec": r"\d{10}(?:\.\d+)?",
    "time_iso8601": rf"\d{{4}}-\d\d-\d\d[T ]{_CLOCK}{_ZONE}",
    "time_local": rf"\d\d/\w{{3}}/\d{{4}}:{_CLOCK}{_ZONE}",
    "time_custom": rf"(?:\d{{10,19}}(?:\.\d+)?|\w[\w/,. -]{{5,30}}?[ :T]{_CLOCK}{_ZONE}(?: \d{{4}})?)",
    "is_args": r"\??",
    "scheme": r"(?:[a-z]+|-|)",
}
_NUMBERS = re.compile(
    r"(?:body_)?bytes_sent|request_length|request_time(?:_us)?|\w+_time_ms|\w+_processing_time"
)
_CLIENT_TEXT = re.compile(
    r"(?:http|cookie|arg|sent_http|upstream_http|trailer)_\w+|remote_user|request|request_(?:uri|body|filename|cookie)"
    r"|uri|document_uri|args|query|query_string|content_type|proxy_add_x_forwarded_for|captured_headers|error"
)

FIRST_CHARACTERS = {"request_uri": "/", "uri": "/", "is_args": "?", "query": "?"}

_SOURCES = {
    "ip": (
        "remote_addr", "remote_host", "realip_remote_addr", "proxy_protocol_addr", "peer_addr",
        "proxy_add_x_forwarded_for", "http_cf_connecting_ip", "http_x_real_ip", "http_x_forwarded_for",
    ),
    "user": ("remote_user",),
    "time": TIME_VARIABLES,
    "method": ("request_method", "request"),
    "url": ("request_uri", "request", "uri", "document_uri"),
    "protocol": ("server_protocol", "request"),
    "bytes": ("body_bytes_sent", "bytes_sent"),
    "referer": ("http_referer",),
    "agent": ("http_user_agent",),
    "forwarded_for": ("http_x_forwarded_for", "proxy_add_x_forwarded_for"),
    "host": ("http_host", "server_name"),
    "request_time": ("request_time_us", "request_time_ms", "target_processing_time"),
    "upstream_response_time": ("upstream_time_ms", "target_processing_time"),
}  # fmt: skip
ALIASES = tuple(_SOURCES)

PER_SECOND = {
    "request_time_us": 1_000_000,
    "request_time_ms": 1000,
    "upstream_time_ms": 1000,
    "target_processing_time": 1,
}
"""The units of durations. Under their usual names they are all in seconds, as nginx's are."""


def shape(variable: str) -> str | None:
    """The pattern of a variable that the server writes in a fixed form."""
    return _NUMBER if _NUMBERS.fullmatch(variable) else _SHAPES.get(variable)


def is_client_text(variable: str) -> bool:
    """Whether a client chooses it, so that it may hold spaces and whatever else separates the fields."""
    return _CLIENT_TEXT.fullmatch(variable) is not None


def source(field: str, variables: Collection[str]) -> str | None:
    """The variable that gives a field: the one of its own name, or the best one for a usual name."""
    return next((name for name in (field, *_SOURCES.get(field, ())) if name in variables), None)
