"""A pattern for lines in no known format. It finds their time, an address, and an HTTP request."""

import re
from collections import Counter
from collections.abc import Sequence

from stream_agents.tools.init.roles import is_private

_CLOCK = r"\d\d:\d\d:\d\d(?:[.,]\d+)?(?: ?(?:Z|UTC|[-+]\d\d:?\d\d)\b)?"
_TIMES = (
    rf"\d{{4}}[-/]\d\d[-/]\d\d[T ]{_CLOCK}",
    rf"\d\d?[-/ ][A-Za-z]{{3}}[-/ ]\d{{4}}[: ]{_CLOCK}",
    rf"[A-Z][a-z]{{2}} +\d\d?,? (?:\d{{4}} )?{_CLOCK}(?: \d{{4}}\b)?",
    rf"\d\d?[-/.]\d\d?[-/.]\d{{4}},? {_CLOCK}",
    r"\b1\d{9}(?:\.\d+|\d{3})?\b",
)
_V4 = r"\d{1,3}(?:\.\d{1,3}){3}"
# It ends before a port of five digits. The clock in 05/Jan/2026:10:00:00 is no address.
_V6 = r"[0-9a-f]{4}(?:(?::[0-9a-f]{1,4}){7}|(?::[0-9a-f]{1,4})*:(?::[0-9a-f]{1,4})+)"
_ADDRESS = rf"\b(?:{_V4}|{_V6})\b"
_REQUEST = r'"(?P<method>[A-Z]+) (?P<url>\S+) HTTP/[\d.]+",? (?P<status>\d{3})'


def pattern(lines: Sequence[str], *, with_time: bool = True) -> str | None:
    def common(regex: str, share: float) -> bool:
        return sum(bool(re.search(regex, line[:2000], re.ASCII)) for line in lines) >= share * len(lines)

    time = next((time for time in _TIMES if with_time and common(time, 0.5)), None)
    parts = {"time": time} if time else {}
    if common(_ADDRESS, 0.2):
        parts["address"] = _ADDRESS
    if not parts:
        return None
    # Where each stands in the same word of every line, text that a client chooses cannot take its place.
    server = _servers_address(lines)
    by_place = Counter(filter(None, (_by_place(line[:2000], parts, server) for line in lines)))
    found = next((regex for regex, count in by_place.most_common(1) if count >= 0.9 * len(lines)), None)
    if not found:
        first, *others = (f"(?P<{name}>{regex})" for name, regex in parts.items())
        found = first + "".join(f"(?:.*?{other})?" for other in others)
    return found + f"(?:.*?{_REQUEST})?" * common(f"{found}.*?{_REQUEST}", 0.5)


def _servers_address(lines: Sequence[str]) -> str | None:
    """A private address that comes first in every line, and is followed by others, is not the client's."""
    found = [addresses for line in lines if (addresses := re.findall(_ADDRESS, line[:2000], re.ASCII))]
    firsts, seconds = ({each[place] for each in found if len(each) > place} for place in (0, 1))
    return firsts.pop() if len(firsts) == 1 < len(seconds) and all(map(is_private, firsts)) else None


def _by_place(line: str, parts: dict[str, str], passed_over: str | None) -> str | None:
    matches = {}
    for name, regex in parts.items():
        found = (match for match in re.finditer(regex, line, re.ASCII) if match[0] != passed_over)
        if not (match := next(found, None)):
            return None
        matches[name] = match
    regex, at = "^", 0
    for name, match in sorted(matches.items(), key=lambda item: item[1].start()):
        if match.start() < at:
            return None
        *words, last = re.split(r"\s+", line[at : match.start()])
        regex += "".join(r"\S*\s+" for _ in words) + r"\S*?" * bool(last) + f"(?P<{name}>{parts[name]})"
        at = match.end()
    return regex
