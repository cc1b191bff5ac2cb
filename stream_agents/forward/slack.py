"""The `slack` format: a message for an incoming webhook."""

import html

from yarl import URL

from stream_agents.alerts import Alert
from stream_agents.forward.text import inert, spell_out

_MAX_CHARS = 2_000  # Slack refuses a section of more than 3,000


def recognises(url: URL) -> bool:
    return url.host in ("hooks.slack.com", "hooks.slack-gov.com")


def payload(alert: Alert) -> object:
    late = ", late" if alert.late else ""
    title = _escape(f"[{alert.state.upper()}] {alert.pipeline} ({alert.severity}{late})")
    message = _escape(alert.message)
    window = f"{alert.window.start:%Y-%m-%d %H:%M:%S} to {alert.window.end:%Y-%m-%d %H:%M:%S %Z}"
    sections = [f"{title} {message}", *([_escape(spell_out(alert.signature))] if alert.signature else [])]
    return {
        "blocks": [
            *({"type": "section", "text": _plain(section)} for section in sections),
            {"type": "context", "elements": [_plain(_escape(f"{window} | incident {alert.incident}"))]},
        ],
        # For notifications, and for servers that ignore blocks and read Markdown: hence the code span.
        "text": f"{title} `{message}`",
        "mrkdwn": False,
        "unfurl_links": False,
        "unfurl_media": False,
    }


def _plain(text: str) -> dict[str, object]:
    return {"type": "plain_text", "text": text, "emoji": False}


def _escape(text: str) -> str:
    text = html.escape(inert(text), quote=False)
    # The end of a message holds its numbers, so a long key loses its middle.
    half = _MAX_CHARS // 2
    return text if len(text) <= _MAX_CHARS else f"{text[:half]}...{text[-half:]}"
