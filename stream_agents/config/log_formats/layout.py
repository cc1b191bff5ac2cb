"""From what the user wrote under `log_format` to the layout of each kind of line."""

import re
from typing import NamedTuple

from stream_agents.config.log_formats import apache
from stream_agents.config.log_formats.presets import PRESETS
from stream_agents.config.node import suggest

STANDARD = ("common", "combined")
"""Names for what `access-log` reads with no `log_format`."""
TIME_VARIABLES = ("msec", "time_iso8601", "time_local", "time_custom", "time")

_VARIABLE = re.compile(r"\$(?:\{(\w+)\}|(\w+))", re.ASCII)
_STRING = r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\""""
_NGINX_DIRECTIVE = re.compile(rf"log_format\s+\S+\s+(?:escape=\w+\s+)?((?:(?:{_STRING})\s*)+);?")
_NGINX_STRINGS = re.compile(r"((?:'[^']*'\s*)+);?")
_APACHE_DIRECTIVE = re.compile(rf"LogFormat\s+({_STRING})(?:\s+\S+)?", re.IGNORECASE)


class Layout(NamedTuple):
    """A line is `literals[0]`, `variables[0]`, `literals[1]` and so on, and ends in a literal."""

    literals: tuple[str, ...]
    variables: tuple[str, ...]
    escapes: bool = True
    tail: "Layout | None" = None
    """What may follow, in part or in whole, and be followed by anything."""

    @property
    def has_time(self) -> bool:
        return not set(self.variables).isdisjoint(TIME_VARIABLES)

    @property
    def names(self) -> tuple[str, ...]:
        return self.variables + (self.tail.variables if self.tail else ())


def layouts(log_format: str) -> list[Layout]:
    """Raises ValueError if it is neither a preset nor a format string."""
    if preset := PRESETS.get(log_format.lower()):
        parts = (line.partition(" ...") for line in preset.lines)
        return [
            _layout(line)._replace(escapes=preset.escapes, tail=_layout(tail) if is_open else None)
            for line, is_open, tail in parts
        ]
    text = _unquoted(log_format.strip())
    if not _VARIABLE.search(text):
        if "%" not in text:
            hint = suggest(text, [*PRESETS, *STANDARD])
            raise ValueError(f"it is no preset, and has no $variable or %directive; {hint}")
        text = apache.to_nginx(text)
    if "\n" in text:
        raise ValueError("it has a line break, and an event must be one line")
    return [_layout(text)]


def _unquoted(text: str) -> str:
    """The format itself, where the whole directive was pasted from the server's config."""
    text = text.replace("\\\n", "")
    for form in (_NGINX_DIRECTIVE, _NGINX_STRINGS, _APACHE_DIRECTIVE):
        if match := form.fullmatch(text):
            text = "".join(string[1:-1] for string in re.findall(_STRING, match[1]))
            break
    return re.sub(r"""\\(["'\\t])""", lambda escape: escape[1].replace("t", "\t"), text).strip(" ")


def _layout(text: str) -> Layout:
    parts = _VARIABLE.split(text)
    names = (braced or bare for braced, bare in zip(parts[1::3], parts[2::3], strict=True))
    return Layout(tuple(parts[::3]), tuple(name.lower() for name in names))
