"""A pattern for lines in no known format. It finds their time, an address, and an HTTP request."""

import re
from collections import Counter
from collections.abc import Sequence

_CLOCK = r"\d\d:\d\d:\d\d(?:[.,]\d+)?(?: ?(?:Z|UTC|[-+]\d\d:?\d\d)\b)?"
_TIMES = (
    rf"\d{{4}}[-/]\d\d[-/]\d\d[T ]{_CLOCK}",
    rf"\d\d?[-/ ][A-Za-z]{{3}}[-/ ]\d{{4}}[: ]{_CLOCK}",
    rf"[A-Z][a-z]{{2}} +\d\d? {_CLOCK}(?: \d{{4}}\b)?",
    rf"\d\d?[-/.]\d\d?[-/.]\d{{4}},? {_CLOCK}",
    r"\b1\d{9}(?:\.\d+|\d{3})?\b",
)
_ADDRESS = r"\b\d{1,3}(?:\.\d{1,3}){3}\b|\b[0-9a-f]{4}:[0-9a-f]{0,4}:[0-9a-f:]*[0-9a-f]\b"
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
    by_place = Counter(filter(None, (_by_place(line[:2000], parts) for line in lines)))
    found = next((regex for regex, count in by_place.most_common(1) if count >= 0.9 * len(lines)), None)
    if not found:
        first, *others = (f"(?P<{name}>{regex})" for name, regex in parts.items())
        found = first + "".join(f"(?:.*?{other})?" for other in others)
    return found + f"(?:.*?{_REQUEST})?" * common(f"{found}.*?{_REQUEST}", 0.5)


def _by_place(line: str, parts: dict[str, str]) -> str | None:
    matches = {name: match for name, regex in parts.items() if (match := re.search(regex, line, re.ASCII))}
    if len(matches) < len(parts):
        return None
    regex, at = "^", 0
    for name, match in sorted(matches.items(), key=lambda item: item[1].start()):
        if match.start() < at:
            return None
        *words, last = re.split(" +", line[at : match.start()])
        regex += "".join(r"\S* +" for _ in words) + r"\S*?" * bool(last) + f"(?P<{name}>{parts[name]})"
        at = match.end()
    return regex
