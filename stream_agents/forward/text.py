"""Keys are written by whoever sends the traffic, so they are made inert before anyone's screen shows them."""

import re

from stream_agents.text import printable

# Tags and Slack's mentions, the end of a code span, Markdown links, URLs, and @names.
_ACTIVE = re.compile(r"[<>`]|\](?=\()|:(?=//)|(?<![A-Za-z0-9])@")


def inert(text: str) -> str:
    r"""`text` with control characters and active markup written as escapes, such as `\x1b`."""
    return _ACTIVE.sub(lambda match: f"\\x{ord(match[0]):02x}", printable(text, len(text)))
