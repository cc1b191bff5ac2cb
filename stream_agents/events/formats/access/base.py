"""What all access logs have in common: the usual fields, the request line and the servers' escapes."""

import re
from collections.abc import Mapping
from typing import Any, ClassVar

from stream_agents.config.input import DerivedField
from stream_agents.events.formats.base import Format

USUAL = ("ip", "user", "time", "method", "url", "status", "bytes", "referer", "agent", "forwarded_for")
CHAIN = "forwarded_for+ip"
"""The forwarded-for list with the peer's address added on the right."""

_REQUEST = re.compile(r"([A-Z][A-Z_-]*+) ++(.*)")
_PROTOCOL = re.compile(r"(?:^| )(HTTP/\S{0,8}+)$")
_ESCAPED = re.compile(r'\\(["\\]|x22|x5[Cc])')

Columns = dict[str, list[Any]]


class AccessFormat(Format):
    time = "time"
    derived: ClassVar[Mapping[str, DerivedField]] = {
        "ip": DerivedField("ip", "ip"),
        "path": DerivedField("url", "path"),
    }
    proxy_chains: ClassVar[Mapping[str, str]] = {"forwarded_for": CHAIN}
    in_containers = True

    def needed(self) -> set[str]:
        """The fields that the wanted ones are made of."""
        return {part for name in self.wanted for part in (["url"] if name == "path" else name.split("+"))}

    def wanted_columns(self, columns: Columns) -> Columns:
        if CHAIN in self.wanted:
            columns[CHAIN] = chains(columns["forwarded_for"], columns["ip"])
        return {name: columns["url" if name == "path" else name] for name in self.wanted}


def chains(forwarded_for: list[Any], peers: list[Any]) -> list[Any]:
    hops = zip(forwarded_for, peers, strict=True)
    return [f"{before},{peer}" if before and peer else peer for before, peer in hops]


def split_request(request: str) -> tuple[str | None, str | None, str | None]:
    """The method, URL and protocol. Bytes that are no request, such as a TLS handshake, have none."""
    if not (parts := _REQUEST.fullmatch(request.strip())):
        return None, None, None
    url, *protocol = _PROTOCOL.split(parts[2])
    return parts[1], url.strip(), protocol[0] if protocol else None


def unescape(columns: Columns) -> None:
    """Undo Apache's and nginx's escapes of quotes and backslashes, which differ."""
    for column in columns.values():
        column[:] = [_ESCAPED.sub(_escaped, value) if value and "\\" in value else value for value in column]


def _escaped(match: re.Match[str]) -> str:
    return '"' if match[1] in ('"', "x22") else "\\"
