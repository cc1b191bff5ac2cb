"""A signature in words, for an alert's message."""

from stream_agents import text
from stream_agents.alerts import Signature
from stream_agents.engine.signature.sampler import NO_VALUE

_REQUEST = ("method", "path", "url")
_SENDERS = ("ip", "net", "src", "client", "agent", "user_agent")
_LONGEST = 60


def describe(signature: Signature, value_share: float | None = None, of: str | None = None) -> str:
    """Such as "86% are POST /login from one agent, which is 1% of usual traffic".

    `value_share` is the share of the distinct values of `of` that match. It is said if it is far larger.
    """
    match = dict(signature.match)
    request = [match.pop(field) for field in _REQUEST if match.get(field, NO_VALUE) != NO_VALUE]
    senders = [
        _value(field, match.pop(field)) for field in _SENDERS if match.get(field, NO_VALUE) != NO_VALUE
    ]
    others = _listed([_field(field, value) for field, value in match.items()])
    parts = [text.printable(value, 2 * _LONGEST) for value in request]
    parts += [f"from {_listed(senders)}"] if senders else []
    what = " ".join(["are", *parts, *(["with", others] if others else [])] if parts else ["have", others])
    share, usual = _percent(signature.share.value), _percent(signature.usual_share.value)
    words = f"{share} {what}, which is {usual} of usual traffic"
    if value_share and value_share > 2 * signature.share.value:
        words += f"; these events have {_percent(value_share)} of the distinct {of}"
    return words


def _value(field: str, value: str) -> str:
    """A long value, and any user agent, would bury the rest. `signature.match` has it."""
    return f"one {field}" if "agent" in field or len(value) > _LONGEST else text.printable(value)


def _field(field: str, value: str) -> str:
    if value == NO_VALUE:
        return f"no {field}"
    return f"one {field}" if len(value) > _LONGEST else f"{field} {text.printable(value)}"


def _listed(phrases: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(phrases[:-1]), *phrases[-1:]]))


def _percent(share: float) -> str:
    return "under 1%" if share < 0.005 else f"{share:.0%}"
