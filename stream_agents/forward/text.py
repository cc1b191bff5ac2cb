"""Keys are written by whoever sends the traffic, so they are made inert before anyone's screen shows them."""

import re

from stream_agents.alerts import Signature
from stream_agents.text import percent, printable

# Tags and Slack's mentions, the end of a code span, Markdown links, URLs, and @names.
_ACTIVE = re.compile(r"[<>`]|\](?=\()|:(?=//)|(?<![A-Za-z0-9])@")


def inert(text: str) -> str:
    r"""`text` with control characters and active markup written as escapes, such as `\x1b`."""
    return _ACTIVE.sub(lambda match: f"\\x{ord(match[0]):02x}", printable(text, len(text)))


def spell_out(signature: Signature) -> str:
    """Each field with its value, which the alert's message shortens or leaves out. It is not yet inert."""
    match = ", ".join(f'{field}="{printable(value, 300)}"' for field, value in signature.match.items())
    return (
        f"{match}: {percent(signature.share.value)} of events, usually {percent(signature.usual_share.value)}"
    )
