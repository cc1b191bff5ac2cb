"""One line of the common or combined format, with any prefix, extra fields, stray quotes or lost end."""

import re

from stream_agents.events.formats.access.base import split_request
from stream_agents.events.formats.syslog_header import ANY_HEADER
from stream_agents.events.values.addresses import parse_address

_HEADER = re.compile(ANY_HEADER, re.ASCII)
_TIME_THEN_QUOTE = re.compile(r'\[([^\[\]]{6,80}+)\](?= ++"| *+$)')
_DATE = re.compile(r"\[(\d[^\[\]]{0,24}?\d:\d\d[^\[\]]{0,40}+|\d{10}[\d.]{0,10}+)\]")
# Apache writes an empty user name as two quotes.
_BEFORE_QUOTE = re.compile(r'(?:[^"\\]++|\\.?|(?<= )"" (?=\[))*+')
_HOST_NAME = re.compile(r"(?![\d.-]*+$)[\w.-]++|-|unix:")
# A virtual host or a scheme may stand between the time and the request.
_REQUEST_START = re.compile(r' *+(?:(?:"?[a-zA-Z][\w.:-]*+"?|"-"|-) ++){1,3}"(?=[A-Z]++ )| *+"')
_REQUEST_END = re.compile(r'(?<!\\)(?:\\\\)*+" ++(\d{3}|-)(?: ++(\d++|-))?(?= |$)')
# A quote ends a field only before a space and another field, so stray ones are borne with.
_QUOTED = re.compile(r' ++"((?:[^"\\]++|\\.?|"(?! *+$| ++["\d-]| ++\w++=))*+)"?')
# Other quoted text is passed over whole, since a client may have written `xff=` in it.
_NAMED_FORWARDED = re.compile(
    r' (?:xff|(?:http_)?(?:x[-_])?forwarded[-_]for)=(?:"((?:[^"\\]++|\\.)*+)|(\S++))|"(?:[^"\\]++|\\.)*+"?',
    re.IGNORECASE,
)


def parse(line: str) -> dict[str, str | None]:
    """The fields of a line that gets as far as its time. Raises ValueError unless its client is certain."""
    line = line.strip()
    if header := _HEADER.match(line):
        line = line[header.end() :].lstrip()
    time = None if line.startswith("{") else _time(line)
    if time is None or not (head := re.sub(r", ++", ",", line[: time.start()]).split()):
        raise ValueError("not an access log: no client and [time] at its start")
    rest = line[time.end() :]
    start = _REQUEST_START.match(rest)
    client, user = _client_and_user(head, has_request=bool(start) or not rest)
    event: dict[str, str | None] = {"ip": client, "user": user, "time": time[1]}
    return event | _from_request_on(rest[start.end() :]) if start else event


def _time(line: str) -> re.Match[str] | None:
    """A user name may hold a date, but no bare quote. So the time is the last date before the first quote."""
    before = _BEFORE_QUOTE.match(line)
    assert before
    usual = _TIME_THEN_QUOTE.search(line)
    if usual and usual.start() < before.end():
        return usual
    dates = list(_DATE.finditer(line, 0, before.end()))
    return dates[-1] if dates else usual


def _client_and_user(head: list[str], has_request: bool) -> tuple[str, str]:
    """`head` is the words before the time: any prefix, the client, the ident (nearly always -), the user."""
    if "-" in head[1:]:
        ident = head.index("-", 1)
        *prefix, client = head[:ident]
        user = " ".join(head[ident + 1 :])
        if not any('"' in word or _DATE.match(word) for word in prefix):
            if _is_address(client):
                return client, user
            # A virtual host may also follow the client.
            if prefix and parse_address(prefix[-1]) and prefix[-1].count(":") != 1:
                return prefix[-1], user
            if _is_host(client.rpartition(",")[2]):
                return client, user
    elif has_request:
        place = max(0, len(head) - 3)
        if _is_address(client := head[place]) or (len(head) == 3 and "." in client and _is_host(client)):
            return client, " ".join(head[place + 2 :])
    raise ValueError("not an access log: the words before its [time] are not a client, an ident and a user")


def _is_address(word: str) -> bool:
    """It may be a forwarded-for list, of which only the last hop is the server's own word."""
    return parse_address(word.rpartition(",")[2]) is not None


def _is_host(word: str) -> bool:
    return _HOST_NAME.fullmatch(word) is not None


def _from_request_on(rest: str) -> dict[str, str | None]:
    end = _REQUEST_END.search(rest)
    request = rest[: end.start() + end[0].index('"')] if end else rest.partition('" ')[0].removesuffix('"')
    method, url, _ = split_request(request)
    event = {"method": method, "url": url}
    if end:
        event |= {"status": end[1], "bytes": end[2]}
        at = end.end()
        for name in ("referer", "agent", "forwarded_for"):
            if quoted := _QUOTED.match(rest, at):
                event[name], at = quoted[1], quoted.end()
        if named := next((found for found in _NAMED_FORWARDED.finditer(rest, at) if found.lastindex), None):
            event.setdefault("forwarded_for", named[1] or named[2])
    return event
