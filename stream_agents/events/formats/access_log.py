"""The common and combined log formats of Apache and nginx."""

import re
from collections.abc import Mapping, Sequence
from typing import ClassVar

from stream_agents.config.input import DerivedField, InputConfig
from stream_agents.events.block import Block
from stream_agents.events.formats.base import Format, Table

_CHAIN = "forwarded_for+ip"
_PARTS = ("ip", "user", "time", "method", "url", "status", "bytes", "referer", "agent", "forwarded_for")

# The usual line, with a placeholder round each field. `[^x]` is the fastest loop that `re` has, but it runs
# on past a newline, so each is bounded and `read` checks that as many lines came out as went in.
_USUAL = (
    r"(?:[0-9a-zA-Z_][^ ]{0,255}+(?<!,) )??<ip [0-9a-zA-Z:][^ ]{0,255}+> - <user [^ ]{1,255}+> "
    r'\[<time \d[^\]]{18,34}+>\] "<method [A-Z]++> <url [^ ]{1,8192}+> HTTP/\d\.\d" '
    r"<status \d\d\d> <bytes \d++|->"
)
_HEADERS = r' "<referer [^"]{0,8192}+>(?<!\\)" "<agent [^"]{0,8192}+>(?<!\\)"'
_FORWARDED = r' "<forwarded_for [^"]{0,8192}+>(?<!\\)"'
_EXTRAS = r'(?=\n| ["\d-]| \w++=).*+'

# Servers escape the quotes in a user name, so a client cannot forge a time that a quote follows.
_TIME = re.compile(r'\[([^\[\]]{6,80}+)\](?= +"| *$)')
_ANY_TIME = re.compile(r"\[(\d[^\[\]]{5,79}+)\]")
_REQUEST_END = re.compile(r'(?<!\\)(?:\\\\)*+" ++(\d{3}|-)(?: ++(\d++|-))?(?= |$)')
_REQUEST = re.compile(r"([A-Z][A-Z_-]*+) ++(.*)")
_PROTOCOL = re.compile(r"(?:^| )HTTP/\S{0,8}+$")
# A quote ends a field only before a space and another field, so stray ones are borne with.
_QUOTED = re.compile(r' ++"((?:[^"\\]++|\\.?|"(?! *+$| ++["\d-]| ++\w++=))*+)"?')
_NAMED_FORWARDED = re.compile(r' (?:xff|(?:http_)?(?:x[-_])?forwarded[-_]for)=(?:"([^"]*+)|(\S++))', re.I)
_ESCAPED = re.compile(r'\\(["\\]|x22|x5[Cc])')


class AccessLog(Format):
    time = "time"
    derived: ClassVar[Mapping[str, DerivedField]] = {
        "ip": DerivedField("ip", "ip"),
        "path": DerivedField("url", "path"),
    }
    proxy_chains: ClassVar[Mapping[str, str]] = {"forwarded_for": _CHAIN}
    fields = (*_PARTS, "path")

    def __init__(self, input: InputConfig, wanted: Sequence[str]) -> None:
        super().__init__(input, wanted)
        needed = {part for name in wanted for part in _parts(name)} | {"ip"}
        self._parts = [part for part in _PARTS if part in needed]
        if "forwarded_for" in needed:
            usual = f"{_USUAL}(?:{_HEADERS}(?:{_FORWARDED}{_EXTRAS})?)?"
        elif needed & {"referer", "agent"}:
            usual = f"{_USUAL}(?:{_HEADERS}{_EXTRAS})?"
        else:
            usual = rf"{_USUAL}(?![^ \n]).*+"
        usual = re.sub(r"<(\w+) (.*?)>", lambda m: f"({'' if m[1] in needed else '?:'}{m[2]})", usual)
        self._line = re.compile(rf"(?:{usual}|.*+)\n", re.ASCII)

    def read(self, block: Block) -> Table:
        text, step = block.text() + "\n", len(self._parts) + 1
        # `split` gives the groups of all lines in one list, with no match or tuple for each.
        found = self._line.split(text)
        if len(found) != block.size * step + 1:
            lines = text.split("\n")[:-1]
            found = [group for line in lines for group in self._line.split(line + "\n")[:-1]]
        columns = {part: found[offset::step] for offset, part in enumerate(self._parts, 1)}
        faults: dict[int, str] = {}
        if not all(clients := columns["ip"]):
            for index in [index for index, client in enumerate(clients) if not client]:
                try:
                    event = parse(block.piece(index).decode(errors="surrogateescape"))
                except ValueError as error:
                    faults[index] = str(error)
                else:
                    for part, column in columns.items():
                        column[index] = event.get(part)
        if "\\" in text:
            for column in columns.values():
                column[:] = [_unescape(v) if v and "\\" in v else v for v in column]
        if _CHAIN in self.wanted:
            hops = zip(columns["forwarded_for"], columns["ip"], strict=True)
            columns[_CHAIN] = [f"{before},{peer}" if before else peer for before, peer in hops]
        return Table({name: columns["url" if name == "path" else name] for name in self.wanted}, faults)


def _parts(name: str) -> list[str]:
    return ["url"] if name == "path" else name.split("+")


def _unescape(text: str) -> str:
    """Apache and nginx escape quotes and backslashes differently."""
    return _ESCAPED.sub(lambda match: '"' if match[1] in ('"', "x22") else "\\", text)


def parse(line: str) -> dict[str, str | None]:
    """The fields of any line that gets as far as its time."""
    line = line.strip()
    if line.startswith("{"):
        raise ValueError("not an access log: it looks like JSON; set input.unwrap to the field with the line")
    time = _TIME.search(line) or _ANY_TIME.search(line)
    if time is None or not (head := re.sub(r", ++", ",", line[: time.start()]).split()):
        raise ValueError("not an access log: no client and [time] at its start")
    # What stands before the client, be it a virtual host or syslog's prefix, is passed over.
    ident = head.index("-", 1) if "-" in head[1:-1] else max(1, len(head) - 2)
    event: dict[str, str | None] = {"ip": head[ident - 1], "user": " ".join(head[ident + 1 :])}
    event["time"] = time[1]
    rest = line[time.end() :].lstrip().removeprefix('"')
    end = _REQUEST_END.search(rest)
    request = rest[: end.start() + end[0].index('"')] if end else rest.partition('" ')[0].removesuffix('"')
    if parts := _REQUEST.fullmatch(request.strip()):
        event |= {"method": parts[1], "url": _PROTOCOL.sub("", parts[2]).strip()}
    if end:
        event |= {"status": end[1], "bytes": end[2]}
        at = end.end()
        for name in _PARTS[-3:]:
            if quoted := _QUOTED.match(rest, at):
                event[name], at = quoted[1], quoted.end()
        if named := _NAMED_FORWARDED.search(rest, at):
            event.setdefault("forwarded_for", named[1] or named[2])
    return event
