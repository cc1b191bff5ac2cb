"""A layout as regular expressions: one that is fast on tidy lines, and others that bear with any line."""

import re
from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

from stream_agents.config.log_formats.layout import Layout
from stream_agents.events.formats.access import variables
from stream_agents.events.formats.syslog_header import ANY_HEADER


class Slot(NamedTuple):
    """A variable with what surrounds it."""

    name: str
    before: str
    stop: str
    """The next literal character, or nothing at the end of the line."""
    next_start: str
    """The first character of a variable that follows at once, as `/` does in `$host$request_uri`."""


class Tolerance(NamedTuple):
    ragged: bool = False
    """The line may be cut short after its client and time, or have more fields than the layout."""
    raw: bool = False
    """Quotes may be unescaped, and the server's own variables may hold spaces."""


TOLERANCES = (Tolerance(), Tolerance(ragged=True), Tolerance(raw=True))


def tidy(layout: Layout, captured: Collection[str]) -> str:
    """The fast pattern, for `re`. Each variable ends at the next literal character, with no search."""
    client = variables.source("ip", layout.variables)
    place = layout.variables.index(client) + 1 if client else 0
    # Client text before the address could hold a false one, and push the true one into the last variable.
    # So that variable may then hold no separator, and such a line is left to the tolerant patterns.
    guarded = any(variables.is_client_text(name) for name in layout.variables[:place])

    def field(slot: Slot) -> str:
        if shape := variables.shape(slot.name):
            return shape
        if slot.next_start:
            return f"[^{re.escape(slot.stop + slot.next_start)}]*+"
        if slot.stop == '"' and layout.escapes:
            return r'[^"\\]*+(?:\\.[^"\\]*+)*+'
        if variables.is_client_text(slot.name):
            stop = slot.stop or slot.before[-1:] * guarded
            return f"[^{re.escape(stop)}]*+" if stop else ".*+"
        return _server_text(slot, "+")

    pattern = "".join(_parts(layout, captured, field))
    if layout.tail and not set(layout.tail.variables).isdisjoint(captured):
        pattern += "".join(f"(?:{part}|$)" for part in _parts(layout.tail, captured, field))
    return f"(?:{ANY_HEADER})?{pattern}" + "(?: .*+)?" * bool(layout.tail)


def tolerant(layout: Layout, captured: Collection[str], tolerance: Tolerance, greedy: bool) -> str:
    """For RE2, which tries every way to divide the line in time linear in its length.

    Where there are several ways, client text is as short as it can be, or if `greedy` as long.
    """
    client = variables.source("ip", layout.variables)
    escaped = layout.escapes and not tolerance.raw
    text = (r'(?:[^"\\]|\\.|\\$)*' if escaped else ".*") + "?" * (not greedy)

    def field(slot: Slot) -> str:
        if shape := variables.shape(slot.name):
            return shape
        if slot.name == client and not tolerance.raw:
            # A forwarded-for list, to which the proxy has added the client's address.
            return rf"(?:{text}, ?)?{'?' * (not greedy)}{variables.ADDRESS}(?::\d+)?|-"
        if slot.next_start and not tolerance.raw:
            return f'[^"{re.escape(slot.next_start)}]*'
        if slot.name == "remote_user":
            return f'""|{text}'
        # Without escapes, only the lack of spaces in a URL shows where it ends.
        is_word = slot.name == "request_uri" and not layout.escapes
        if tolerance.raw or (variables.is_client_text(slot.name) and not is_word):
            return text
        return _server_text(slot, "")

    parts = list(_parts(layout, captured, field))
    optional = list(_parts(layout.tail, captured, field)) if layout.tail else []
    if tolerance.ragged:
        needed = [variables.source(name, layout.variables) for name in ("ip", "time")]
        last = max((layout.variables.index(name) for name in needed if name), default=0)
        # The character after the last needed variable shows that it is whole.
        required = sum(map(len, layout.literals[: last + 1])) + last + 2
        parts, optional = parts[:required], parts[required:] + optional
    pattern = "".join(parts) + "".join(f"(?:{part}|$)" for part in optional)
    return f"(?:{ANY_HEADER})? *{pattern}" + "(?:[ \t].*)?" * (tolerance.ragged or bool(layout.tail))


def _parts(layout: Layout, captured: Collection[str], field: Callable[[Slot], str]) -> Iterator[str]:
    """A pattern for each literal character and each variable, in order."""
    for index, name in enumerate(layout.variables):
        before, after = layout.literals[index : index + 2]
        following = "" if after else "".join(layout.variables[index + 1 : index + 2])
        stop = "".join(layout.literals[index + 1 :])[:1]
        slot = Slot(name, before, stop, variables.FIRST_CHARACTERS.get(following, ""))
        is_captured = name in captured and name not in layout.variables[:index]
        yield from map(re.escape, before)
        yield f"({f'?P<v_{name}>' if is_captured else '?:'}{field(slot)})"
    yield from map(re.escape, layout.literals[-1])


def _server_text(slot: Slot, possessive: str) -> str:
    """One word, unless brackets, quotes or a delimiter such as a tab set it apart.

    `possessive` is `+` for `re`, and empty for RE2, which has no such quantifiers.
    """
    if slot.stop in ('"', "]", "\t", "|"):
        return f"[^{re.escape(slot.stop)}]*{possessive}"
    if not slot.stop and slot.before[-1:] in ("\t", "|"):
        return f"[^{re.escape(slot.before[-1])}]*{possessive}"
    word = f"[^ {re.escape(slot.stop.strip())}]*{possessive}"
    if slot.name.startswith("upstream_") and slot.stop in ("", " "):
        # nginx lists each upstream that it tried, as in `502, 504 : 200`.
        return f"[^ ,]*{possessive}(?:(?:, | : |,)[^ ,]*{possessive})*{possessive}"
    return word
