"""Syslog lines in both RFCs, and what journalctl prints."""

import re
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from stream_agents.config.input import InputConfig
from stream_agents.events.block import Block
from stream_agents.events.formats import container, json_lenient
from stream_agents.events.formats.base import SKIP, Format, Table
from stream_agents.events.formats.regex import Patterns
from stream_agents.events.formats.syslog_header import RFC_5424, TRADITIONAL, TRADITIONAL_START
from stream_agents.events.values.columns import as_text

_FIELDS = (
    "time",
    "host",
    "program",
    "pid",
    "message",
    "repeats",
    "facility",
    "severity",
    "msgid",
    "structured",
)
_HEADERS = [
    re.compile(header, re.ASCII)
    for header in (TRADITIONAL, RFC_5424, TRADITIONAL_START + r"(?P<host>[^ ]+) ?")
]
_REPEATED = re.compile(r" ?message repeated (\d{1,9}) times: \[ ?(.*?)\]?", re.DOTALL)
LAST_REPEATED = re.compile(r"last message repeated (\d{1,9}) times?")
"""BSD's form does not say what was repeated, and on Kafka the line before it may be in another partition."""
_JOURNAL_NOTE = re.compile(r"-- (?:Boot|Reboot|Logs begin|Journal begins|No entries).*--")
_NOT_SYSLOG = "not syslog: no time and host at its start"
_JOURNAL_FIELDS = {
    "time": "__REALTIME_TIMESTAMP",
    "host": "_HOSTNAME",
    "program": "SYSLOG_IDENTIFIER",
    "pid": "_PID",
    "facility": "SYSLOG_FACILITY",
    "severity": "PRIORITY",
}


class Syslog(Format):
    """The groups of `pattern` are fields too. A line that does not match it is an event that lacks them."""

    time = "time"
    in_containers = True

    def __init__(self, input: InputConfig, wanted: Sequence[str]) -> None:
        super().__init__(input, wanted)
        self._patterns = Patterns(input.pattern or ())
        self.fields = tuple(dict.fromkeys([*_FIELDS, *self._patterns.groups]))

    def read(self, block: Block) -> Table:
        lines = container.payloads(block).text().split("\n")
        found = list(map(parse, lines))
        faults = {
            index: SKIP if _JOURNAL_NOTE.fullmatch(lines[index]) else _NOT_SYSLOG
            for index, event in enumerate(found)
            if event is None
        }
        events = [event or {} for event in found]
        columns = {name: [event.get(name) for event in events] for name in self.wanted}
        if groups := [name for name in self.wanted if name in self._patterns.groups]:
            texts = [f"{event.get('program') or ''}: {event.get('message', '')}" for event in events]
            columns |= self._patterns.read(texts, groups).columns
        return Table(columns, faults)


def parse(line: str) -> dict[str, Any] | None:
    line = line.lstrip(" ").rstrip(" \t\r\0")
    event = _journal_entry(line) if line.startswith("{") else _syslog_line(line)
    if event and (repeated := _REPEATED.fullmatch(event["message"])):
        event["repeats"], event["message"] = repeated.groups()
    elif event and not event.get("program") and (repeated := LAST_REPEATED.fullmatch(event["message"])):
        event["repeats"] = repeated[1]
    return event


def _syslog_line(line: str) -> dict[str, Any] | None:
    for header in _HEADERS:
        if match := header.match(line):
            event: dict[str, Any] = match.groupdict()
            event["message"] = line[match.end() :].removeprefix("\ufeff").lstrip(" ")
            if event["priority"]:
                event["facility"], event["severity"] = divmod(int(event["priority"]), 8)
            return event
    return None


def _journal_entry(line: str) -> dict[str, Any] | None:
    """A line of `journalctl -o json`."""
    try:
        entry = json_lenient.parse(line.encode(errors="surrogateescape"))
    except ValueError:
        return None
    if _JOURNAL_FIELDS["time"] not in entry:
        return None
    message = entry.get("MESSAGE")
    if isinstance(message, list):  # journald gives a message that is not printable as a list of its bytes.
        with suppress(TypeError, ValueError):
            message = bytes(message).decode(errors="surrogateescape")
    return {name: entry.get(key) for name, key in _JOURNAL_FIELDS.items()} | {"message": as_text(message)}
